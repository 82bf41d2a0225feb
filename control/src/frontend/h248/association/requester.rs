//! The gateway's own requests. Over UDP each is repeated with exponential back-off and jitter, until it is answered or
//! given up (H.248.1 Annex D.1.3).

use std::collections::VecDeque;
use std::time::Duration;

use bluelight_fastpath::Time;

use super::endpoint::{Endpoint, Environment, Transmit, TransportAddress};
use crate::frontend::h248::settings::Transport;
use crate::frontend::h248::{Action, Notification, Reply, Transaction, TransactionId};
use crate::runtime::Urgency;

const MAX_REPEAT_INTERVAL: Duration = Duration::from_secs(4);
/// The requests that may await their replies. Further notifications wait in their queue.
const WINDOW: usize = 128;

/// A controller, and the protocol version to use with it.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Controller {
    pub(super) peer: TransportAddress,
    pub(super) version: u8,
}

pub(super) enum Purpose {
    Register,
    /// Tells of going out of service.
    Leave,
    /// The notification is kept, so that the next controller is told if this one fails.
    Notify(Box<Notification>),
}

struct Outstanding {
    id: TransactionId,
    purpose: Purpose,
    transmit: Transmit,
    repeat_at: Time,
    repeat_interval: Duration,
    give_up_at: Time,
    pendings: u32,
}

impl Outstanding {
    fn is_answered_by(&self, from: TransportAddress, id: TransactionId) -> bool {
        self.id == id && self.transmit.to.address.ip() == from.address.ip()
    }
}

pub(super) struct Requester {
    outstanding: Vec<Outstanding>,
    /// Notifications that a controller left unanswered when it failed.
    undelivered: VecDeque<Notification>,
    pub(super) last_id: TransactionId,
}

impl Requester {
    pub(super) fn new(endpoint: &mut Endpoint) -> Self {
        // A controller remembers the ids from before a restart, and would take the same ones for repeats.
        let last_id = TransactionId(endpoint.random.u32(..1 << 30));
        Self { outstanding: Vec::new(), undelivered: VecDeque::new(), last_id }
    }

    pub(super) fn send(&mut self, env: &mut Environment<'_>, to: Controller, action: Action, purpose: Purpose) {
        self.last_id = TransactionId(self.last_id.0.checked_add(1).unwrap_or(1));
        let settings = &env.endpoint.settings;
        let transmit = Transmit {
            to: to.peer,
            message: env.endpoint.encode(to.version, &Transaction::Request(self.last_id, vec![action])),
            is_ets: matches!(&purpose, Purpose::Notify(notification) if notification.urgency == Urgency::Ets),
            may_connect: !settings.controllers.is_empty(),
        };
        let repeat_interval = env.state.timers().controller_execution;
        self.outstanding.push(Outstanding {
            id: self.last_id,
            purpose,
            transmit: transmit.clone(),
            repeat_at: env.now + repeat_interval,
            repeat_interval,
            give_up_at: env.now + settings.give_up,
            pendings: 0,
        });
        env.endpoint.send(transmit);
    }

    /// Acknowledges a reply if it asks for that. Returns the purpose of its request, unless that is not outstanding.
    pub(super) fn handle_reply(
        &mut self,
        env: &mut Environment<'_>,
        from: TransportAddress,
        version: u8,
        reply: &Reply,
    ) -> Option<Purpose> {
        let receipt = match reply.segment {
            Some(segment) => Some(Transaction::SegmentReply(reply.id, segment)),
            None => reply.needs_ack.then(|| Transaction::Ack(vec![reply.id..=reply.id])),
        };
        if let Some(receipt) = receipt {
            let message = env.endpoint.encode(version, &receipt);
            env.endpoint.reply(from, message, false);
        }
        let index = self.outstanding.iter().position(|request| request.is_answered_by(from, reply.id))?;
        Some(self.outstanding.remove(index).purpose)
    }

    /// The controller is alive and at work, so the request waits longer and is repeated less often.
    pub(super) fn handle_pending(&mut self, env: &Environment<'_>, from: TransportAddress, id: TransactionId) {
        let Some(request) = self.outstanding.iter_mut().find(|request| request.is_answered_by(from, id)) else {
            return;
        };
        let timers = env.state.timers();
        request.pendings += 1;
        request.repeat_at = env.now + timers.controller_provisional;
        request.give_up_at = if request.pendings > timers.controller_pending_limit {
            env.now
        } else {
            request.repeat_at + env.endpoint.settings.give_up
        };
    }

    pub(super) fn has_timed_out(&self, now: Time) -> bool {
        self.outstanding.iter().any(|request| request.give_up_at <= now)
    }

    pub(super) fn awaits_reply_to_leave(&self) -> bool {
        self.outstanding.iter().any(|request| matches!(request.purpose, Purpose::Leave))
    }

    pub(super) fn repeat_due(&mut self, env: &mut Environment<'_>) {
        for request in &mut self.outstanding {
            if request.repeat_at <= env.now && request.transmit.to.transport == Transport::Udp {
                request.repeat_interval = (2 * request.repeat_interval).min(MAX_REPEAT_INTERVAL);
                // Without jitter, gateways that lost a controller together would all come back together.
                let jitter = 1.0 - env.endpoint.random.f32() / 4.0;
                request.repeat_at = env.now + request.repeat_interval.mul_f32(jitter);
                env.endpoint.send(request.transmit.clone());
            }
        }
    }

    pub(super) fn send_notifications(&mut self, env: &mut Environment<'_>, to: Controller) {
        while self.outstanding.len() < WINDOW {
            let Some(notification) = self.undelivered.pop_front().or_else(|| env.state.poll_notification()) else {
                return;
            };
            self.send(env, to, notification.action.clone(), Purpose::Notify(Box::new(notification)));
        }
    }

    /// Gives up every request. Notifications wait for the next controller, if there can be one.
    pub(super) fn abandon(&mut self, env: &Environment<'_>) {
        let has_controllers = !env.endpoint.settings.controllers.is_empty();
        for request in self.outstanding.drain(..).rev() {
            if has_controllers && let Purpose::Notify(notification) = request.purpose {
                self.undelivered.push_front(*notification);
            }
        }
    }
}
