//! Bearer selection: a round-robin hunt over the gateways.
//!
//! If every gateway refuses, an IEPS call polls them again in rounds. The "steps" below are those of that procedure
//! (Q.1902.4 clause 7.4.6). Another call pre-empts or queues, if it has the right to.

use std::mem;
use std::ops::RangeBounds;

use bluelight_fastpath::CallClass;

use super::call::{CallId, Circuit, QueueKey};
use super::requests::Purpose;
use super::timers::{Timer, TimerSlot};
use super::{Ending, GatewayId, Node};
use crate::frontend::h248::{ContextId, TransactionId};

/// A call's context on a gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bearer {
    pub(super) gateway: GatewayId,
    pub(super) context: ContextId,
}

/// The bearer of a call that has ended. Its context has not been subtracted yet.
#[derive(Clone, Copy)]
pub(super) struct VacatedBearer {
    pub(super) bearer: Bearer,
    /// The class of the call that had it.
    pub(super) class: CallClass,
}

/// Why a gateway has not given a bearer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Refusal {
    /// It has no room until a call ends.
    Full,
    /// It is overloaded, out of service or silent.
    Unavailable,
    /// Asking again would not help.
    Permanent,
}

/// The request for a bearer that a call is waiting for.
#[derive(Clone, Copy)]
struct Attempt {
    transaction: TransactionId,
    gateway: GatewayId,
    /// Whether the request also subtracts another call's bearer to make room.
    is_replacing: bool,
}

/// The state of one call's hunt.
#[derive(Default)]
pub(super) struct Hunt {
    /// The gateways, in the order in which they are asked.
    order: Vec<GatewayId>,
    /// The index in `order` of the next gateway to ask in this round.
    next_index: usize,
    /// The gateways that were full in this round.
    full: Vec<GatewayId>,
    /// The gateways that have refused permanently.
    excluded: Vec<GatewayId>,
    /// Whether a gateway was still full after another call had been pre-empted for this one.
    /// All calls book the same bandwidth, so further victims would not help.
    pub(super) has_replaced_in_vain: bool,
    completed_rounds: usize,
    attempt: Option<Attempt>,
    /// All of the call's requests that may still be open, including those that it no longer waits for.
    transactions: Vec<TransactionId>,
    pub(super) t45: TimerSlot,
}

impl Hunt {
    fn next_gateway(&mut self) -> Option<GatewayId> {
        let gateway = *self.order.get(self.next_index)?;
        self.next_index += 1;
        Some(gateway)
    }

    /// A gateway's latest refusal replaces any earlier one.
    fn record_refusal(&mut self, attempt: Attempt, refusal: Refusal) {
        self.full.retain(|&gateway| gateway != attempt.gateway);
        self.excluded.retain(|&gateway| gateway != attempt.gateway);
        match refusal {
            Refusal::Full => {
                self.full.push(attempt.gateway);
                self.has_replaced_in_vain |= attempt.is_replacing;
            }
            Refusal::Permanent => self.excluded.push(attempt.gateway),
            Refusal::Unavailable => {}
        }
    }
}

impl Node {
    /// Starts the call's first round. A call that has `inherited` a pre-empted call's bearer asks that gateway first.
    pub(super) fn seek_bearer(&mut self, id: CallId, inherited: Option<Bearer>) {
        let order = self.next_hunt_order();
        let Some(call) = self.calls.existing_mut(id) else { return };
        call.hunt.order = order;
        if let Some(bearer) = inherited {
            if self.is_answering(bearer.gateway) {
                self.replace_bearer(id, bearer);
                return;
            }
            self.subtract(bearer);
        }
        self.continue_hunt(id);
    }

    /// Each hunt starts one gateway further on than the last. Gateways that do not answer go to the end.
    fn next_hunt_order(&mut self) -> Vec<GatewayId> {
        let count = self.associations.len();
        if count == 0 {
            return Vec::new();
        }
        self.last_hunt_start = (self.last_hunt_start + 1) % count;
        let mut order: Vec<_> = (0..count).map(GatewayId).collect();
        order.rotate_left(self.last_hunt_start);
        order.sort_by_key(|&gateway| !self.is_answering(gateway));
        order
    }

    /// Subtracts `vacated` and adds the call in one transaction, so that no other call can take the room.
    pub(super) fn replace_bearer(&mut self, id: CallId, vacated: Bearer) {
        let Some(call) = self.calls.existing(id) else { return };
        self.bearer_queue.remove(&call.queue_key());
        self.request_bearer(id, vacated.gateway, Some(vacated.context));
    }

    fn request_bearer(&mut self, id: CallId, gateway: GatewayId, replaces: Option<ContextId>) {
        let Some(call) = self.calls.existing(id) else { return };
        let class = call.treatment.claim.class;
        let transaction = self.send_request(gateway, Purpose::Add { call: id, class, replaces });

        let Some(call) = self.calls.existing_mut(id) else { return };
        call.hunt.attempt = Some(Attempt { transaction, gateway, is_replacing: replaces.is_some() });
        call.hunt.transactions.retain(|earlier| self.requests.contains_key(earlier));
        call.hunt.transactions.push(transaction);
    }

    /// Steps 2 and 3: asks the next gateway that will take the request, or ends the round.
    fn continue_hunt(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        let mut was_throttled = false;
        while let Some(gateway) = call.hunt.next_gateway() {
            let association = &mut self.associations[gateway.0];
            // Only an IEPS call waits for a gateway that has stopped answering.
            if !association.is_answering && !call.treatment.is_ieps {
                continue;
            }
            if !call.treatment.is_exempt() && !association.throttle.admit() {
                was_throttled = true;
                continue;
            }
            // Room can appear unannounced, so a queued call that is ahead of this one asks first.
            let key = call.queue_key();
            self.serve_bearer_queue_within(gateway, 1, ..key);
            self.request_bearer(id, gateway, None);
            return;
        }
        self.end_round(id, was_throttled);
    }

    /// Decides what becomes of a call that no gateway has taken.
    fn end_round(&mut self, id: CallId, was_throttled: bool) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        let hunt = &mut call.hunt;
        if hunt.order.iter().all(|gateway| hunt.excluded.contains(gateway)) {
            self.refuse(id, Ending::NoBearer);
        } else if call.treatment.is_ieps {
            let pauses = &self.settings.timers.t45;
            // With no value for T45 there is no further round, and T44 ends the call.
            if let Some(&pause) = pauses.get(hunt.completed_rounds).or(pauses.last()) {
                self.timers.start(Timer::Poll(id), &mut hunt.t45, self.now + pause);
            }
        } else if !hunt.full.is_empty() {
            let full = hunt.full.clone();
            let has_found_victim = self.preempt_for_bearer(id, &full);
            if !has_found_victim {
                self.queue_for_bearer(id);
            }
        } else if was_throttled {
            self.refuse(id, Ending::Restricted);
        } else {
            self.queue_for_bearer(id);
        }
    }

    /// Step 4: T45 has expired.
    pub(super) fn begin_next_round(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        let previous = mem::take(&mut call.hunt);
        call.hunt = Hunt { order: previous.order, completed_rounds: previous.completed_rounds + 1, ..Hunt::default() };
        self.continue_hunt(id);
    }

    /// TS 22.067 clause 4 e. A call that may not queue is refused.
    fn queue_for_bearer(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if !call.begin_queueing(&mut self.bearer_queue, &mut self.timers, &self.settings) {
            self.refuse(id, Ending::NoBearer);
        }
    }

    /// Has up to `count` queued calls ask a gateway that may have room. They stay in the queue until they succeed.
    pub(super) fn serve_bearer_queue(&mut self, gateway: GatewayId, count: usize) {
        self.serve_bearer_queue_within(gateway, count, ..);
    }

    fn serve_bearer_queue_within(&mut self, gateway: GatewayId, count: usize, keys: impl RangeBounds<QueueKey>) {
        if !self.is_answering(gateway) {
            return;
        }
        let queued = self.bearer_queue.range(keys).map(|key| key.id);
        let chosen: Vec<_> = queued.filter(|&id| self.may_ask_again(id, gateway)).take(count).collect();
        for id in chosen {
            let is_exempt = self.calls.existing(id).is_some_and(|call| call.treatment.is_exempt());
            if is_exempt || self.associations[gateway.0].throttle.admit() {
                self.request_bearer(id, gateway, None);
            }
        }
    }

    /// A queued call does not ask a gateway that has refused it permanently, or that has yet to answer it.
    fn may_ask_again(&self, id: CallId, gateway: GatewayId) -> bool {
        let Some(call) = self.calls.existing(id) else { return false };
        let mut open_requests = call.hunt.transactions.iter().filter_map(|transaction| self.requests.get(transaction));
        !call.hunt.excluded.contains(&gateway) && !open_requests.any(|request| request.concerns_context_on(gateway))
    }

    /// Step 1: starts T44 and sends the early ACM. A call that is not IEPS only gets a limit on its wait.
    fn start_deadline(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if call.deadline.is_set() {
            return;
        }
        let limit = if call.treatment.is_ieps { self.settings.timers.t44 } else { self.settings.timers.queue };
        self.timers.start(Timer::Deadline(id), &mut call.deadline, self.now + limit);
        if call.treatment.is_ieps {
            call.has_waited = true;
            self.announce_delay(id);
        }
    }

    /// The call now waits for the gateway's reply, until its deadline.
    pub(super) fn handle_bearer_pending(&mut self, id: CallId, transaction: TransactionId) {
        let attempt = self.calls.get(id).and_then(|call| call.hunt.attempt);
        if attempt.is_some_and(|attempt| attempt.transaction == transaction) {
            self.start_deadline(id);
        }
    }

    /// The refusal is ignored if the call has ended, or has moved on to another request.
    pub(super) fn handle_bearer_refused(&mut self, id: CallId, transaction: TransactionId, refusal: Refusal) {
        let Some(call) = self.calls.get_mut(id) else { return };
        let Some(attempt) = call.hunt.attempt.take_if(|attempt| attempt.transaction == transaction) else { return };
        call.hunt.record_refusal(attempt, refusal);
        if call.treatment.is_ieps && refusal != Refusal::Permanent {
            self.start_deadline(id);
        }
        self.continue_hunt(id);
    }

    /// A bearer that comes late is as good as any, unless the call has ended or has another.
    pub(super) fn handle_bearer_granted(&mut self, id: CallId, bearer: Bearer) {
        let Some(call) = self.calls.get_mut(id).filter(|call| call.bearer.is_none()) else {
            self.subtract(bearer);
            return;
        };
        call.bearer = Some(bearer);
        call.hunt.attempt = None;
        call.stop_timers(&mut self.timers);
        self.associations[bearer.gateway.0].contexts.insert(bearer.context, id);
        let was_queued = self.bearer_queue.remove(&call.queue_key());
        if was_queued {
            // The gateway may have room for the next call too.
            self.serve_bearer_queue(bearer.gateway, 1);
        }
        self.continue_set_up(id);
    }

    /// Hands an ended call's bearer to the first call in the queue, or else subtracts it.
    pub(super) fn recycle_bearer(&mut self, vacated: VacatedBearer) {
        let VacatedBearer { bearer, class } = vacated;
        // The room that an ETS call leaves may be reserved for ETS, and so be useless to a queued call.
        let is_reusable = self.is_answering(bearer.gateway) && !matches!(class, CallClass::Ets(_));
        match self.bearer_queue.first() {
            Some(first) if is_reusable => self.replace_bearer(first.id, bearer),
            _ => self.subtract(bearer),
        }
    }

    /// T44 has expired, or the call has queued for as long as it may.
    pub(super) fn handle_deadline(&mut self, id: CallId) {
        let Some(call) = self.calls.existing(id) else { return };
        let ending = if call.circuit == Circuit::None { Ending::NoCircuit } else { Ending::NoBearer };
        self.refuse(id, ending);
    }
}
