//! The node's H.248 client transactions, retransmitted with exponential backoff (H.248.1 Annex D.1.3).
//!
//! A request is tracked even after its call has moved on, so that no context is left behind on a gateway.

use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};

use super::bearers::{Bearer, Refusal};
use super::call::CallId;
use super::timers::{Timer, TimerSlot};
use super::{GatewayId, Node, Output, commands};
use crate::frontend::h248::{Action, ContextId, ErrorCode, ErrorDescriptor, Reply, Transaction, TransactionId};

const MIN_RETRANSMIT_INTERVAL: Duration = Duration::from_millis(200);
const MAX_RETRANSMIT_INTERVAL: Duration = Duration::from_secs(4);
/// Gateways keep a reply for 30 s. An Add that is retransmitted after that might be carried out twice.
const ADD_TIMEOUT: Duration = Duration::from_secs(25);
/// H.248.8's "insufficient bandwidth", which Bluelight's own gateway does not send.
const INSUFFICIENT_BANDWIDTH: ErrorCode = ErrorCode(526);

/// What a request is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Makes a context for `call`, having first subtracted the context that it `replaces`.
    Add { call: CallId, class: CallClass, replaces: Option<ContextId> },
    /// Removes a context.
    Subtract {
        context: ContextId,
        /// Whether the context is what a refused Add left. Removing it frees no room that the Add did not have, so
        /// the queue must not be served again for it, or that would never end.
        is_rollback: bool,
    },
    /// Asks for congestion reports.
    Subscribe,
    /// Asks only for a reply.
    Heartbeat,
}

impl Purpose {
    fn subtract(context: ContextId) -> Self {
        Self::Subtract { context, is_rollback: false }
    }

    /// The context that the request removes, if any.
    fn subtracted_context(self) -> Option<ContextId> {
        match self {
            Self::Add { replaces, .. } => replaces,
            Self::Subtract { context, .. } => Some(context),
            Self::Subscribe | Self::Heartbeat => None,
        }
    }
}

/// A request that awaits its reply.
pub(super) struct Request {
    gateway: GatewayId,
    purpose: Purpose,
    text: String,
    sent_at: Time,
    interval: Duration,
    retransmit_at: Time,
    /// When the lack of a reply counts as a refusal. It is `None` after that, and after a Pending.
    overdue_at: Option<Time>,
    /// When retransmission stops. It is `None` for a Subtract, which is never abandoned.
    abandon_at: Option<Time>,
    /// Runs until the earliest of those three times.
    timer: TimerSlot,
}

impl Request {
    pub(super) fn concerns_context_on(&self, gateway: GatewayId) -> bool {
        self.gateway == gateway && matches!(self.purpose, Purpose::Add { .. } | Purpose::Subtract { .. })
    }

    fn next_deadline(&self) -> Time {
        [self.overdue_at, self.abandon_at].into_iter().flatten().fold(self.retransmit_at, Time::min)
    }

    fn to_output(&self) -> Output {
        Output::Control(self.gateway, self.text.clone())
    }

    fn set_interval(&mut self, now: Time, interval: Duration) {
        self.interval = interval;
        self.retransmit_at = now + interval;
    }
}

impl From<&ErrorDescriptor> for Refusal {
    fn from(error: &ErrorDescriptor) -> Self {
        match error.code {
            ErrorCode::INSUFFICIENT_RESOURCES
            | INSUFFICIENT_BANDWIDTH
            | ErrorCode::NO_CONTEXT_IDS
            | ErrorCode::NO_TERMINATION_IDS => Self::Full,
            ErrorCode::BUSY | ErrorCode::NOT_READY | ErrorCode::UNAVAILABLE | ErrorCode::NOT_REGISTERED => {
                Self::Unavailable
            }
            // The context that was to make room has already gone.
            ErrorCode::UNKNOWN_CONTEXT => Self::Unavailable,
            _ => Self::Permanent,
        }
    }
}

impl Node {
    pub(super) fn subtract(&mut self, bearer: Bearer) {
        self.send_request(bearer.gateway, Purpose::subtract(bearer.context));
    }

    pub(super) fn send_request(&mut self, gateway: GatewayId, purpose: Purpose) -> TransactionId {
        let id = self.schedule_request(gateway, purpose);
        self.outputs.push_back(self.requests[&id].to_output());
        id
    }

    /// Creates a request without sending it. It first goes out when its first retransmission is due.
    fn schedule_request(&mut self, gateway: GatewayId, purpose: Purpose) -> TransactionId {
        let id = self.next_transaction;
        // The id 0 is skipped, because it stands for a request whose id could not be read.
        self.next_transaction = TransactionId(id.0.checked_add(1).unwrap_or(1));

        let version = self.associations[gateway.0].version;
        let actions = self.actions_for(gateway, purpose);
        let overdue_at = self.now + self.settings.timers.no_reply;
        let abandon_at = match purpose {
            Purpose::Add { .. } => Some(overdue_at.max(self.now + ADD_TIMEOUT)),
            Purpose::Subtract { .. } => None,
            Purpose::Subscribe | Purpose::Heartbeat => Some(overdue_at),
        };
        let request = Request {
            gateway,
            purpose,
            text: self.encode(version, Transaction::Request(id, actions)),
            sent_at: self.now,
            interval: MIN_RETRANSMIT_INTERVAL,
            retransmit_at: self.now + MIN_RETRANSMIT_INTERVAL,
            overdue_at: Some(overdue_at),
            abandon_at,
            timer: TimerSlot::default(),
        };
        self.insert_request(id, request);
        id
    }

    fn actions_for(&self, gateway: GatewayId, purpose: Purpose) -> Vec<Action> {
        match purpose {
            Purpose::Add { class, replaces, .. } => {
                let version = self.associations[gateway.0].version;
                let add = commands::add(class, &self.settings.gateways[gateway.0], version);
                match replaces {
                    Some(context) => vec![commands::subtract(context), add],
                    None => vec![add],
                }
            }
            Purpose::Subtract { context, .. } => vec![commands::subtract(context)],
            Purpose::Subscribe => vec![commands::subscribe()],
            Purpose::Heartbeat => vec![commands::heartbeat()],
        }
    }

    /// Puts a request into the table, and starts its timer.
    fn insert_request(&mut self, id: TransactionId, mut request: Request) {
        let deadline = request.next_deadline();
        self.timers.start(Timer::Request(id), &mut request.timer, deadline);
        self.requests.insert(id, request);
    }

    /// Takes a request out of the table and stops its timer, but only if it was sent to `gateway`.
    fn remove_request(&mut self, id: TransactionId, gateway: GatewayId) -> Option<Request> {
        if self.requests.get(&id)?.gateway != gateway {
            return None;
        }
        let mut request = self.requests.remove(&id)?;
        self.timers.stop(Timer::Request(id), &mut request.timer);
        Some(request)
    }

    fn find_requests(&self, predicate: impl Fn(&Request) -> bool) -> Vec<TransactionId> {
        self.requests.iter().filter(|(_, request)| predicate(request)).map(|(&id, _)| id).collect()
    }

    /// Retransmits the request, abandons it or treats it as refused, whichever of these are due.
    pub(super) fn handle_request_timer(&mut self, id: TransactionId) {
        let Some(mut request) = self.requests.remove(&id) else { return };
        let Request { gateway, purpose, sent_at, .. } = request;
        let is_overdue = request.overdue_at.is_some_and(|at| at <= self.now);
        if is_overdue {
            request.overdue_at = None;
        }

        if request.abandon_at.is_some_and(|at| at <= self.now) {
            // The context that the request was to replace may still be there.
            if let Some(context) = purpose.subtracted_context() {
                self.subtract(Bearer { gateway, context });
            }
        } else {
            if request.retransmit_at <= self.now {
                request.set_interval(self.now, (2 * request.interval).min(MAX_RETRANSMIT_INTERVAL));
                self.outputs.push_back(request.to_output());
            }
            self.insert_request(id, request);
        }

        if is_overdue {
            self.note_silence(gateway, sent_at);
            if let Purpose::Add { call, .. } = purpose {
                self.handle_bearer_refused(call, id, Refusal::Unavailable);
            }
        }
    }

    /// The gateway is back, so its Adds and Subtracts need not wait for their backoff.
    pub(super) fn retransmit_now(&mut self, gateway: GatewayId) {
        for id in self.find_requests(|request| request.concerns_context_on(gateway)) {
            if let Some(mut request) = self.remove_request(id, gateway) {
                self.outputs.push_back(request.to_output());
                request.set_interval(self.now, MIN_RETRANSMIT_INTERVAL);
                self.insert_request(id, request);
            }
        }
    }

    /// Cancels the Subtracts of contexts that are gone, because a restarted gateway gives their ids to new calls.
    pub(super) fn cancel_subtracts(&mut self, gateway: GatewayId, is_gone: impl Fn(ContextId) -> bool) {
        let is_obsolete =
            |request: &Request| matches!(request.purpose, Purpose::Subtract { context, .. } if is_gone(context));
        for id in self.find_requests(is_obsolete) {
            self.remove_request(id, gateway);
        }
    }

    pub(super) fn handle_pending(&mut self, from: GatewayId, id: TransactionId) {
        let Some(mut request) = self.remove_request(id, from) else { return };
        let purpose = request.purpose;
        request.overdue_at = None;
        // It is still retransmitted now and then, in case the reply is lost.
        request.retransmit_at = self.now + MAX_RETRANSMIT_INTERVAL;
        if let Some(abandon_at) = &mut request.abandon_at {
            let max_call_wait = self.settings.timers.t44.max(self.settings.timers.queue);
            *abandon_at = self.now + max_call_wait + ADD_TIMEOUT;
        }
        self.insert_request(id, request);
        if let Purpose::Add { call, .. } = purpose {
            self.handle_bearer_pending(call, id);
        }
    }

    pub(super) fn handle_reply(&mut self, from: GatewayId, reply: &Reply) {
        let Some(Request { purpose, .. }) = self.remove_request(reply.id, from) else { return };
        let has_resubscribed = purpose == Purpose::Subscribe && reply.error().is_none();
        let is_back_in_service = has_resubscribed || !self.is_answering(from);
        self.note_reply(from, purpose, reply.error());

        let is_retryable = is_refused_for_now(reply);
        if is_retryable && let Some(context) = purpose.subtracted_context() {
            self.schedule_request(from, Purpose::subtract(context));
        }
        if let Purpose::Add { call, replaces, .. } = purpose {
            // The Add is the second action if a Subtract goes before it.
            let add_index = if replaces.is_some() { 1 } else { 0 };
            self.handle_add_reply(from, call, reply, add_index);
        }

        let has_freed_room = matches!(purpose, Purpose::Subtract { is_rollback: false, .. }) && !is_retryable;
        if is_back_in_service {
            self.serve_bearer_queue(from, usize::MAX);
        } else if has_freed_room {
            self.serve_bearer_queue(from, 1);
        }
    }

    /// Updates what is known of the gateway's health.
    fn note_reply(&mut self, from: GatewayId, purpose: Purpose, error: Option<&ErrorDescriptor>) {
        // A gateway that has not registered yet does not count as answering.
        if error.is_some_and(|error| error.code == ErrorCode::NOT_REGISTERED) {
            return;
        }
        let refusal = error.map(Refusal::from);
        // A gateway that cannot report congestion at all is not asked again.
        if purpose == Purpose::Subscribe && refusal != Some(Refusal::Unavailable) {
            self.note_subscribed(from);
        }
        self.note_answer(from);
        if let Some(error) = error
            && refusal == Some(Refusal::Permanent)
        {
            self.warn_about(from, "answers with", error);
        }
    }

    fn handle_add_reply(&mut self, gateway: GatewayId, call: CallId, reply: &Reply, add_index: usize) {
        let refusal = reply.error().map(Refusal::from);
        if let Some(context) = created_context(reply, add_index) {
            let bearer = Bearer { gateway, context };
            self.note_new_context(bearer);
            if refusal.is_none() {
                self.handle_bearer_granted(call, bearer);
                return;
            }
            // The first termination was added, and the second was refused.
            self.send_request(gateway, Purpose::Subtract { context, is_rollback: true });
        }
        self.handle_bearer_refused(call, reply.id, refusal.unwrap_or(Refusal::Permanent));
    }
}

/// Whether the whole transaction was refused for a passing reason, so that none of its actions was carried out.
fn is_refused_for_now(reply: &Reply) -> bool {
    let Err(error) = &reply.result else { return false };
    error.code != ErrorCode::UNKNOWN_CONTEXT && Refusal::from(error) != Refusal::Permanent
}

/// The context that the reply's action at `index` has created, if any.
fn created_context(reply: &Reply, index: usize) -> Option<ContextId> {
    match reply.result.as_ref().ok()?.get(index)?.context {
        ContextId::NULL | ContextId::CHOOSE | ContextId::ALL => None,
        context => Some(context),
    }
}
