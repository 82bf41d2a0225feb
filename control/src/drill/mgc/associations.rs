//! The H.248 control association with each gateway: liveness by heartbeat, and the dispatch of its messages.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use bluelight_fastpath::Time;

use super::bearers::Bearer;
use super::call::CallId;
use super::controls::Throttle;
use super::requests::Purpose;
use super::timers::{Timer, TimerSlot};
use super::{Ending, GatewayId, Node, Output};
use crate::drill::isup::Cause;
use crate::frontend::h248::{self, Body, ContextId, Form, Message, Transaction, TransactionId};

/// The highest version of H.248 that the node speaks.
pub(super) const MAX_VERSION: u8 = 3;
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// The least time between two warnings about one gateway's messages.
const WARNING_INTERVAL: Duration = Duration::from_secs(1);
/// More requests than a gateway ever has unanswered.
const MAX_RECENT_REQUESTS: usize = 256;

/// What the node knows of one gateway.
pub(super) struct Association {
    pub(super) is_answering: bool,
    /// The negotiated version of H.248.
    pub(super) version: u8,
    /// The reduction of load that the gateway has asked for (H.248.10).
    pub(super) throttle: Throttle,
    /// The call in each of its contexts.
    pub(super) contexts: BTreeMap<ContextId, CallId>,
    /// Whether it has answered the node's request for congestion reports.
    pub(super) is_subscribed: bool,
    last_heard: Time,
    /// The highest context id that it has issued. If it issues a lower one, it may have restarted unannounced.
    highest_context: ContextId,
    /// The ids of its latest requests, newest first.
    recent_requests: VecDeque<TransactionId>,
    heartbeat: TimerSlot,
    next_warning_at: Time,
}

impl Association {
    pub(super) fn new(now: Time) -> Self {
        Self {
            is_answering: false,
            version: MAX_VERSION,
            throttle: Throttle::default(),
            contexts: BTreeMap::new(),
            is_subscribed: false,
            last_heard: now,
            highest_context: ContextId::NULL,
            recent_requests: VecDeque::new(),
            heartbeat: TimerSlot::default(),
            next_warning_at: now,
        }
    }

    /// The gateway is silent or out of service. It may come back without its subscription.
    pub(super) fn mark_down(&mut self) {
        self.is_answering = false;
        self.is_subscribed = false;
    }

    /// Remembers a request from the gateway. Returns `false` if it is a retransmission.
    pub(super) fn remember_request(&mut self, id: TransactionId) -> bool {
        if self.recent_requests.contains(&id) {
            return false;
        }
        self.recent_requests.push_front(id);
        self.recent_requests.truncate(MAX_RECENT_REQUESTS);
        true
    }
}

impl Node {
    /// Runs once in each heartbeat interval: asks a quiet gateway for a sign of life, and gives up on a lost one.
    pub(super) fn check_gateway(&mut self, gateway: GatewayId) {
        let association = &mut self.associations[gateway.0];
        self.timers.start(Timer::Heartbeat(gateway), &mut association.heartbeat, self.now + HEARTBEAT_INTERVAL);
        let quiet_for = self.now - association.last_heard;
        let is_lost = !association.is_answering && quiet_for >= self.settings.timers.gateway_lost;
        if !association.is_subscribed {
            self.send_request(gateway, Purpose::Subscribe);
        } else if quiet_for >= HEARTBEAT_INTERVAL / 2 {
            self.send_request(gateway, Purpose::Heartbeat);
        }
        if is_lost {
            self.release_calls_on(gateway, "is still silent");
        }
        // A gateway does not announce that it is no longer busy.
        self.serve_bearer_queue(gateway, 1);
    }

    /// A request has had no reply in time. The gateway is down if nothing else has come from it since `sent_at`.
    pub(super) fn note_silence(&mut self, gateway: GatewayId, sent_at: Time) {
        let association = &mut self.associations[gateway.0];
        if association.is_answering && association.last_heard <= sent_at {
            tracing::warn!("{gateway} does not answer");
            association.mark_down();
        }
    }

    /// A new subscription cancels any reduction that the gateway asked for under the old one.
    pub(super) fn note_subscribed(&mut self, gateway: GatewayId) {
        let association = &mut self.associations[gateway.0];
        if !association.is_subscribed {
            association.is_subscribed = true;
            association.throttle.set_percent(0);
        }
    }

    pub(super) fn note_answer(&mut self, gateway: GatewayId) {
        let association = &mut self.associations[gateway.0];
        if !association.is_answering {
            association.is_answering = true;
            tracing::info!("{gateway} answers");
            self.retransmit_now(gateway);
        }
    }

    /// The gateway has issued a context id. Whatever had that id before is gone, and must not be subtracted.
    pub(super) fn note_new_context(&mut self, bearer: Bearer) {
        let association = &mut self.associations[bearer.gateway.0];
        let may_be_reused = bearer.context <= association.highest_context;
        association.highest_context = association.highest_context.max(bearer.context);
        if let Some(id) = association.contexts.remove(&bearer.context)
            && let Some(call) = self.calls.existing_mut(id)
        {
            call.bearer = None;
            self.release_lost_call(id);
        }
        if may_be_reused {
            self.cancel_subtracts(bearer.gateway, |context| context == bearer.context);
        }
    }

    /// Releases every call on `gateway`. `state` completes the log line that begins with the gateway's name.
    pub(super) fn release_calls_on(&mut self, gateway: GatewayId, state: &str) {
        let lost: Vec<_> = self.associations[gateway.0].contexts.values().copied().collect();
        if !lost.is_empty() {
            tracing::warn!("{gateway} {state}: releasing its {} calls", lost.len());
        }
        for id in lost {
            self.release_lost_call(id);
        }
    }

    pub(super) fn release_lost_call(&mut self, id: CallId) {
        self.release(id, Ending::GatewayLost, Cause::TEMPORARY_FAILURE);
    }

    /// Logs a rate-limited warning. `detail` comes from the network, so it is escaped.
    pub(super) fn warn_about(&mut self, gateway: GatewayId, what: &str, detail: &dyn fmt::Display) {
        let association = &mut self.associations[gateway.0];
        if self.now >= association.next_warning_at {
            association.next_warning_at = self.now + WARNING_INTERVAL;
            tracing::warn!("{gateway} {what} {}", detail.to_string().escape_debug());
        }
    }

    pub(super) fn handle_h248(&mut self, from: GatewayId, bytes: &[u8]) {
        let message = match h248::decode(bytes) {
            Ok(message) => message,
            Err(error) => {
                self.warn_about(from, "sends bad H.248:", &error);
                return;
            }
        };
        self.associations[from.0].last_heard = self.now;
        if let Body::Error(error) = &message.body {
            self.warn_about(from, "reports", error);
        }
        for transaction in message.transactions() {
            match transaction {
                Transaction::Reply(reply) => {
                    if reply.needs_ack {
                        self.respond(from, message.version, Transaction::Ack(vec![reply.id..=reply.id]));
                    }
                    self.handle_reply(from, reply);
                }
                Transaction::Pending(id) => self.handle_pending(from, *id),
                Transaction::Request(id, actions) => self.handle_gateway_request(from, message.version, *id, actions),
                Transaction::Ack(_) | Transaction::SegmentReply(..) => {}
            }
        }
    }

    /// Sends a transaction in response to a message of `version`.
    pub(super) fn respond(&mut self, to: GatewayId, version: u8, transaction: Transaction) {
        let text = self.encode(version.clamp(1, MAX_VERSION), transaction);
        self.outputs.push_back(Output::Control(to, text));
    }

    pub(super) fn encode(&self, version: u8, transaction: Transaction) -> String {
        let message = Message::new(version, self.settings.mid.clone(), vec![transaction]);
        h248::encode(&message, Form::Compact)
    }
}
