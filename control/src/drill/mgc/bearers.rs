//! Getting a call its bearer: a round of the gateways, and then polling (Q.1902.4 clause 7.4.6), pre-emption or a queue.

use std::ops::RangeBounds;

use bluelight_fastpath::{CallClass, Time};

use super::call::{CallId, Circuit, Place};
use super::requests::Purpose;
use super::{Ending, GatewayId, Node, Timer};
use crate::frontend::h248::{ContextId, TransactionId};

/// A call's context on a gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bearer {
    pub(super) gateway: GatewayId,
    pub(super) context: ContextId,
}

/// Why a gateway has not given a bearer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Refusal {
    /// It has no room until a call ends.
    Full,
    /// It is overloaded, not in service, or silent.
    Unavailable,
    /// Asking again would be no use.
    Permanent,
}

/// How far a call has got with the gateways.
#[derive(Default)]
pub(super) struct Hunt {
    order: Vec<GatewayId>,
    /// How many of them have been asked in this round.
    asked: usize,
    /// Those that said so in this round.
    full: Vec<GatewayId>,
    /// Those that it is no use to ask again.
    hopeless: Vec<GatewayId>,
    /// Whether the latest request gave up another call's bearer for this one.
    is_replacing: bool,
    /// Whether that has ever failed to make room. All calls book the same, so more victims would not help.
    pub(super) has_replaced_in_vain: bool,
    rounds: usize,
    /// The request that it waits for, and whom that went to.
    pub(super) request: Option<(TransactionId, GatewayId)>,
    /// Its requests that may still be open, waited for or not.
    sent: Vec<TransactionId>,
    /// T45.
    pub(super) next_round: Option<Time>,
}

impl Node {
    /// Starts the call's first round, with the gateway on which it has `inherited` another call's bearer.
    pub(super) fn seek_bearer(&mut self, id: CallId, inherited: Option<Bearer>) {
        let count = self.links.len();
        self.last_start = (self.last_start + 1) % count.max(1);
        let mut order: Vec<_> = (0..count).map(|step| GatewayId((self.last_start + step) % count)).collect();
        order.sort_by_key(|&gateway| !self.is_answering(gateway));
        if let Some(call) = self.calls.get_mut(&id) {
            call.hunt.order = order;
        }
        match inherited {
            Some(bearer) if self.is_answering(bearer.gateway) => self.ask(id, bearer.gateway, Some(bearer.context)),
            _ => {
                inherited.into_iter().for_each(|bearer| self.subtract(bearer));
                self.ask_next(id);
            }
        }
    }

    /// One transaction frees `in_place_of` and adds the call, so that no other call can come between.
    pub(super) fn ask(&mut self, id: CallId, gateway: GatewayId, in_place_of: Option<ContextId>) {
        let Some(call) = self.calls.get(&id) else { return };
        let (class, place) = (call.treatment.claim.class, call.place(id));
        if in_place_of.is_some() {
            self.bearer_queue.remove(&place);
        }
        let request = self.request(gateway, Purpose::Add { call: id, class, in_place_of });
        if let Some(hunt) = self.calls.get_mut(&id).map(|call| &mut call.hunt) {
            (hunt.request, hunt.is_replacing) = (Some((request, gateway)), in_place_of.is_some());
            hunt.sent.retain(|earlier| self.requests.contains_key(earlier));
            hunt.sent.push(request);
        }
    }

    /// Steps 2 and 3. Only IEPS waits for a gateway that has stopped answering.
    fn ask_next(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id) else { return };
        let place = call.place(id);
        let (hunt, treatment) = (&mut call.hunt, &call.treatment);
        let mut is_restricted = false;
        while let Some(&gateway) = hunt.order.get(hunt.asked) {
            hunt.asked += 1;
            let link = &mut self.links[gateway.0];
            if treatment.is_ieps || link.is_answering && (treatment.is_exempt() || link.throttle.admits()) {
                // Room can come unannounced, and must not go to a call that is behind one in the queue.
                self.serve_bearer_queue(gateway, 1, ..place);
                return self.ask(id, gateway, None);
            }
            is_restricted |= link.is_answering;
        }
        if hunt.order.iter().all(|gateway| hunt.hopeless.contains(gateway)) {
            return self.refuse(id, Ending::NoBearer);
        }
        if treatment.is_ieps {
            let steps = &self.settings.timers.t45;
            let t45 = steps.get(hunt.rounds).or(steps.last());
            return self.agenda.set(Timer::Poll(id), &mut hunt.next_round, t45.map(|&t45| self.now + t45));
        }
        if hunt.full.is_empty() && is_restricted {
            return self.refuse(id, Ending::Restricted);
        }
        let full = hunt.full.clone();
        if full.is_empty() || !self.preempt_for_bearer(id, &full) {
            self.queue_for_bearer(id);
        }
    }

    /// TS 22.067 clause 4 e.
    fn queue_for_bearer(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id) else { return };
        let Some(patience) = call.treatment.patience(&self.settings) else { return self.refuse(id, Ending::NoBearer) };
        call.has_waited = true;
        self.bearer_queue.insert(call.place(id));
        self.agenda.set(Timer::Deadline(id), &mut call.deadline, Some(call.arrived + patience));
    }

    /// Has the first `count` queued calls in `places` ask a gateway that may have room. They keep their places meanwhile.
    pub(super) fn serve_bearer_queue(&mut self, gateway: GatewayId, count: usize, places: impl RangeBounds<Place>) {
        if !self.is_answering(gateway) {
            return;
        }
        let is_open = |request| self.requests.get(request).is_some_and(|own| own.concerns_context_on(gateway));
        let queued = self.bearer_queue.range(places).filter_map(|&(.., id)| Some((id, self.calls.get(&id)?)));
        let chosen: Vec<_> = queued
            .filter(|(_, call)| !call.hunt.hopeless.contains(&gateway) && !call.hunt.sent.iter().any(is_open))
            .map(|(id, call)| (id, call.treatment.is_exempt()))
            .take(count)
            .collect();
        for (id, is_exempt) in chosen {
            if is_exempt || self.links[gateway.0].throttle.admits() {
                self.ask(id, gateway, None);
            }
        }
    }

    /// Step 4: T45 has expired.
    pub(super) fn poll_again(&mut self, id: CallId) {
        let Some(hunt) = self.calls.get_mut(&id).map(|call| &mut call.hunt) else { return };
        *hunt = Hunt { order: std::mem::take(&mut hunt.order), rounds: hunt.rounds + 1, ..Hunt::default() };
        self.ask_next(id);
    }

    /// Step 1, for IEPS. Any other call only gets a limit to its wait.
    fn start_guard(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id).filter(|call| call.deadline.is_none()) else { return };
        let (is_ieps, timers) = (call.treatment.is_ieps, &self.settings.timers);
        let until = self.now + if is_ieps { timers.t44 } else { timers.queue };
        self.agenda.set(Timer::Deadline(id), &mut call.deadline, Some(until));
        if is_ieps {
            call.has_waited = true;
            self.announce_delay(id);
        }
    }

    fn waits_for(&self, id: CallId, request: TransactionId) -> bool {
        self.calls.get(&id).and_then(|call| call.hunt.request).is_some_and(|(awaited, _)| awaited == request)
    }

    /// Nothing more happens until the gateway responds further, or the guard runs out.
    pub(super) fn bearer_pending(&mut self, id: CallId, request: TransactionId) {
        if self.waits_for(id, request) {
            self.start_guard(id);
        }
    }

    pub(super) fn bearer_refused(&mut self, id: CallId, request: TransactionId, refusal: Refusal) {
        let is_awaited = self.waits_for(id, request);
        let Some(call) = self.calls.get_mut(&id).filter(|_| is_awaited) else { return };
        let hunt = &mut call.hunt;
        let gateway = hunt.request.take().map(|(_, gateway)| gateway);
        hunt.full.retain(|&other| Some(other) != gateway);
        hunt.full.extend(gateway.filter(|_| refusal == Refusal::Full));
        hunt.has_replaced_in_vain |= hunt.is_replacing && refusal == Refusal::Full;
        hunt.hopeless.retain(|&other| Some(other) != gateway);
        hunt.hopeless.extend(gateway.filter(|_| refusal == Refusal::Permanent));
        if call.treatment.is_ieps && refusal != Refusal::Permanent {
            self.start_guard(id);
        }
        self.ask_next(id);
    }

    /// A bearer that comes late is as good as any, unless the call is over or has another.
    pub(super) fn bearer_granted(&mut self, id: CallId, bearer: Bearer) {
        let Some(call) = self.calls.get_mut(&id).filter(|call| call.bearer.is_none()) else {
            return self.subtract(bearer);
        };
        (call.bearer, call.hunt.request) = (Some(bearer), None);
        self.agenda.set(Timer::Deadline(id), &mut call.deadline, None);
        self.agenda.set(Timer::Poll(id), &mut call.hunt.next_round, None);
        self.links[bearer.gateway.0].contexts.insert(bearer.context, id);
        if self.bearer_queue.remove(&call.place(id)) {
            self.serve_bearer_queue(bearer.gateway, 1, ..);
        }
        self.proceed(id);
    }

    /// Hands an ended call's bearer to the first in the queue, or else frees it. What ETS leaves may be for ETS alone.
    pub(super) fn pass_bearer_on(&mut self, bearer: Bearer, class: CallClass) {
        let is_of_use = self.is_answering(bearer.gateway) && !matches!(class, CallClass::Ets(_));
        match is_of_use.then(|| self.bearer_queue.pop_first()).flatten() {
            Some((.., id)) => self.ask(id, bearer.gateway, Some(bearer.context)),
            None => self.subtract(bearer),
        }
    }

    /// T44 has expired, or the call has queued for as long as it may.
    pub(super) fn give_up(&mut self, id: CallId) {
        let lacks_circuit = self.calls.get(&id).is_some_and(|call| call.circuit == Circuit::None);
        self.refuse(id, if lacks_circuit { Ending::NoCircuit } else { Ending::NoBearer });
    }
}
