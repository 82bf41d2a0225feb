//! The node's H.248 requests: repeated until they are answered (H.248.1 Annex D.1.3), and followed up even after their
//! call has moved on, so that no context is left behind.

use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};

use super::bearers::{Bearer, Refusal};
use super::call::CallId;
use super::{GatewayId, Node, Output, Timer, commands};
use crate::frontend::h248::{
    self, Action, ContextId, ErrorCode, ErrorDescriptor, Form, Message, Reply, Transaction, TransactionId,
};

const FIRST_INTERVAL: Duration = Duration::from_millis(200);
const LONGEST_INTERVAL: Duration = Duration::from_secs(4);
/// Gateways keep a reply for 30 s. An Add that is repeated later might be carried out twice.
const REPEAT_ADDS_FOR: Duration = Duration::from_secs(25);
/// H.248.8's "insufficient bandwidth", which Bluelight's own gateway does not send.
const NO_BANDWIDTH: ErrorCode = ErrorCode(526);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Add { call: CallId, class: CallClass, in_place_of: Option<ContextId> },
    Subtract(ContextId),
    Greeting,
    Probe,
}

pub(super) struct Request {
    gateway: GatewayId,
    purpose: Purpose,
    text: String,
    sent: Time,
    interval: Duration,
    repeat_at: Time,
    /// When the lack of a reply counts as one. `None` once it has, or after a Pending.
    silent_at: Option<Time>,
    /// A Subtract is never given up.
    give_up_at: Option<Time>,
    /// Whether it subtracts what a refused Add left. That makes no new room, and to ask again for it would never end.
    is_undoing: bool,
    timer: Option<Time>,
}

impl Request {
    pub(super) fn concerns_context_on(&self, gateway: GatewayId) -> bool {
        self.gateway == gateway && matches!(self.purpose, Purpose::Add { .. } | Purpose::Subtract(_))
    }
}

impl Refusal {
    fn of(error: &ErrorDescriptor) -> Self {
        use ErrorCode as Code;
        match error.code {
            Code::INSUFFICIENT_RESOURCES | NO_BANDWIDTH | Code::NO_CONTEXT_IDS | Code::NO_TERMINATION_IDS => Self::Full,
            Code::BUSY | Code::NOT_READY | Code::UNAVAILABLE | Code::NOT_REGISTERED => Self::Unavailable,
            // The context that was to make room has gone by itself.
            Code::UNKNOWN_CONTEXT => Self::Unavailable,
            _ => Self::Permanent,
        }
    }
}

impl Node {
    pub(super) fn subtract(&mut self, bearer: Bearer) {
        self.request(bearer.gateway, Purpose::Subtract(bearer.context));
    }

    fn undo(&mut self, half_made: Bearer) {
        let id = self.request(half_made.gateway, Purpose::Subtract(half_made.context));
        self.requests.entry(id).and_modify(|request| request.is_undoing = true);
    }

    pub(super) fn request(&mut self, gateway: GatewayId, purpose: Purpose) -> TransactionId {
        let id = self.prepare(gateway, purpose);
        self.outputs.extend(self.requests.get(&id).map(|request| Output::Control(gateway, request.text.clone())));
        id
    }

    /// A request that is first sent when it is due to be repeated.
    fn prepare(&mut self, gateway: GatewayId, purpose: Purpose) -> TransactionId {
        let id = self.next_transaction;
        self.next_transaction = TransactionId(id.0.checked_add(1).unwrap_or(1));
        let (version, silent_at) = (self.links[gateway.0].version, self.now + self.settings.timers.no_reply);
        let (actions, give_up_at) = match purpose {
            Purpose::Add { class, in_place_of, .. } => {
                let add = commands::add(class, &self.settings.gateways[gateway.0], version);
                let actions = in_place_of.map(commands::subtract).into_iter().chain([add]).collect();
                (actions, Some(silent_at.max(self.now + REPEAT_ADDS_FOR)))
            }
            Purpose::Subtract(context) => (vec![commands::subtract(context)], None),
            Purpose::Greeting => (vec![commands::greeting()], Some(silent_at)),
            Purpose::Probe => (vec![commands::probe()], Some(silent_at)),
        };
        let request = Request {
            gateway,
            purpose,
            text: self.encode(version, Transaction::Request(id, actions)),
            sent: self.now,
            interval: FIRST_INTERVAL,
            repeat_at: self.now + FIRST_INTERVAL,
            silent_at: Some(silent_at),
            give_up_at,
            is_undoing: false,
            timer: None,
        };
        self.keep(id, request);
        id
    }

    pub(super) fn encode(&self, version: u8, transaction: Transaction) -> String {
        h248::encode(&Message::new(version, self.settings.mid.clone(), vec![transaction]), Form::Compact)
    }

    fn keep(&mut self, id: TransactionId, mut request: Request) {
        let next = [Some(request.repeat_at), request.silent_at, request.give_up_at].into_iter().flatten().min();
        self.agenda.set(Timer::Request(id), &mut request.timer, next);
        self.requests.insert(id, request);
    }

    fn take(&mut self, id: TransactionId, from: GatewayId) -> Option<Request> {
        self.requests.get(&id).filter(|request| request.gateway == from)?;
        let mut request = self.requests.remove(&id)?;
        self.agenda.set(Timer::Request(id), &mut request.timer, None);
        Some(request)
    }

    pub(super) fn chase_request(&mut self, id: TransactionId) {
        let Some(mut request) = self.requests.remove(&id) else { return };
        let Request { gateway, purpose, sent, .. } = request;
        let is_silent = request.silent_at.take_if(|at| *at <= self.now).is_some();
        if request.give_up_at.is_none_or(|at| self.now < at) {
            if request.repeat_at <= self.now {
                request.interval = (2 * request.interval).min(LONGEST_INTERVAL);
                request.repeat_at = self.now + request.interval;
                self.outputs.push_back(Output::Control(gateway, request.text.clone()));
            }
            self.keep(id, request);
        } else if let Purpose::Add { in_place_of: Some(context), .. } = purpose {
            self.subtract(Bearer { gateway, context });
        }
        if is_silent {
            self.note_silence(gateway, sent);
            if let Purpose::Add { call, .. } = purpose {
                self.bearer_refused(call, id, Refusal::Unavailable);
            }
        }
    }

    /// The gateway is back, so what has waited for it need not wait out its interval.
    pub(super) fn hasten_requests(&mut self, gateway: GatewayId) {
        let waiting = self.requests.iter().filter(|(_, request)| request.concerns_context_on(gateway));
        for id in waiting.map(|(&id, _)| id).collect::<Vec<_>>() {
            if let Some(request) = self.take(id, gateway) {
                self.outputs.push_back(Output::Control(gateway, request.text.clone()));
                self.keep(id, Request { repeat_at: self.now + FIRST_INTERVAL, interval: FIRST_INTERVAL, ..request });
            }
        }
    }

    /// Drops the Subtracts of contexts that are gone, whose numbers a restarted gateway gives to new calls.
    pub(super) fn forget_subtracts(&mut self, gateway: GatewayId, is_gone: impl Fn(ContextId) -> bool) {
        let is_void = |request: &Request| matches!(request.purpose, Purpose::Subtract(context) if is_gone(context));
        let void: Vec<_> = self.requests.iter().filter(|(_, request)| is_void(request)).map(|(&id, _)| id).collect();
        void.into_iter().for_each(|id| drop(self.take(id, gateway)));
    }

    pub(super) fn take_pending(&mut self, from: GatewayId, id: TransactionId) {
        let Some(request) = self.take(id, from) else { return };
        let purpose = request.purpose;
        let longest_wait = self.settings.timers.t44.max(self.settings.timers.queue);
        let give_up_at = request.give_up_at.map(|_| self.now + longest_wait + REPEAT_ADDS_FOR);
        // Still repeated now and then, in case the reply is lost.
        self.keep(id, Request { silent_at: None, repeat_at: self.now + LONGEST_INTERVAL, give_up_at, ..request });
        if let Purpose::Add { call, .. } = purpose {
            self.bearer_pending(call, id);
        }
    }

    pub(super) fn take_reply(&mut self, from: GatewayId, reply: &Reply) {
        let Some(Request { purpose, is_undoing, .. }) = self.take(reply.id, from) else { return };
        let is_back = !self.is_answering(from) || purpose == Purpose::Greeting && reply.error().is_none();
        let refusal = reply.error().map(Refusal::of);
        if reply.error().is_none_or(|error| error.code != ErrorCode::NOT_REGISTERED) {
            self.note_answer(from, purpose == Purpose::Greeting && refusal != Some(Refusal::Unavailable));
        }
        if let Some(error) = reply.error().filter(|_| refusal == Some(Refusal::Permanent)) {
            self.complain(from, format_args!("answers with {}", error.to_string().escape_debug()));
        }
        let actions = reply.result.as_deref().unwrap_or_default();
        // Refused as a whole, and only for now: the context to be subtracted is still there.
        let is_untouched = reply.result.as_ref().is_err_and(|error| error.code != ErrorCode::UNKNOWN_CONTEXT)
            && refusal != Some(Refusal::Permanent);
        if let (Purpose::Subtract(context) | Purpose::Add { in_place_of: Some(context), .. }, true) =
            (purpose, is_untouched)
        {
            self.prepare(from, Purpose::Subtract(context));
        }
        if let Purpose::Add { call, in_place_of, .. } = purpose {
            let made = actions.get(usize::from(in_place_of.is_some())).and_then(new_context);
            let made = made.map(|context| Bearer { gateway: from, context });
            made.into_iter().for_each(|bearer| self.note_new_context(bearer));
            match (made, refusal) {
                (Some(bearer), None) => self.bearer_granted(call, bearer),
                (half_made, refusal) => {
                    half_made.into_iter().for_each(|bearer| self.undo(bearer));
                    self.bearer_refused(call, reply.id, refusal.unwrap_or(Refusal::Permanent));
                }
            }
        }
        if is_back {
            self.serve_bearer_queue(from, usize::MAX, ..);
        } else if matches!(purpose, Purpose::Subtract(_)) && !is_untouched && !is_undoing {
            self.serve_bearer_queue(from, 1, ..);
        }
    }
}

fn new_context(action: &Action) -> Option<ContextId> {
    Some(action.context).filter(|context| ![ContextId::NULL, ContextId::CHOOSE, ContextId::ALL].contains(context))
}
