//! The circuit group to the succeeding exchange: FIFO selection of idle circuits, and a priority queue of calls.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use foldhash::HashMap;

use super::call::{CallId, Circuit};
use super::timers::{Timer, TimerSlot};
use super::{Ending, Node};
use crate::drill::isup::Cic;

/// How long a circuit waits for its RLC, or stays reserved for the succeeding exchange.
const RELEASE_GUARD: Duration = Duration::from_secs(15);

enum CircuitState {
    Busy(CallId),
    /// Out of use until its RLC comes or its guard timer expires.
    Releasing {
        guard: TimerSlot,
        /// The pre-empting call that then gets it, if that call still exists.
        reserved_for: Option<CallId>,
    },
}

pub(super) struct Circuits {
    /// The codes that have never been used. BICC has too many to list.
    unused: RangeInclusive<u32>,
    /// The circuits that have been freed, the longest idle first.
    idle: VecDeque<Cic>,
    seized: HashMap<Cic, CircuitState>,
}

impl Circuits {
    pub(super) fn new(count: u32) -> Self {
        Self { unused: 1..=count, idle: VecDeque::new(), seized: HashMap::default() }
    }

    pub(super) fn owner(&self, cic: Cic) -> Option<CallId> {
        match self.seized.get(&cic)? {
            CircuitState::Busy(id) => Some(*id),
            CircuitState::Releasing { .. } => None,
        }
    }

    fn take_idle(&mut self) -> Option<Cic> {
        self.idle.pop_front().or_else(|| self.unused.next().map(Cic))
    }
}

impl Node {
    /// Gives the call an idle circuit. Failing that it pre-empts, and failing that it queues.
    pub(super) fn seek_circuit(&mut self, id: CallId) {
        if let Some(cic) = self.circuits.take_idle() {
            self.assign_circuit(cic, id);
            self.continue_set_up(id);
            return;
        }
        let has_found_victim = self.preempt_for_circuit(id);
        if !has_found_victim {
            self.queue_for_circuit(id);
        }
    }

    /// Q.1902.4 clause 7.2.2.3 b iii and iv, and TS 22.067 clause 4 e. A call that may not queue is refused.
    fn queue_for_circuit(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if !call.begin_queueing(&mut self.circuit_queue, &mut self.timers, &self.settings) {
            self.refuse(id, Ending::NoCircuit);
        } else if call.treatment.is_ieps && self.settings.early_acm {
            self.announce_delay(id);
        }
    }

    /// Gives idle circuits to the calls at the head of the queue.
    pub(super) fn serve_circuit_queue(&mut self) {
        while let Some(&first) = self.circuit_queue.first()
            && let Some(cic) = self.circuits.take_idle()
        {
            self.circuit_queue.remove(&first);
            if let Some(call) = self.calls.existing_mut(first.id) {
                self.timers.stop(Timer::Deadline(first.id), &mut call.deadline);
            }
            self.assign_circuit(cic, first.id);
            self.continue_set_up(first.id);
        }
    }

    pub(super) fn assign_circuit(&mut self, cic: Cic, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        call.circuit = Circuit::Held(cic);
        self.circuits.seized.insert(cic, CircuitState::Busy(id));
    }

    /// Keeps the circuit out of use until its release is complete.
    pub(super) fn guard_circuit(&mut self, cic: Cic) {
        let mut guard = TimerSlot::default();
        self.timers.start(Timer::Circuit(cic), &mut guard, self.now + RELEASE_GUARD);
        self.circuits.seized.insert(cic, CircuitState::Releasing { guard, reserved_for: None });
    }

    /// Promises a circuit that is being released to the call `id`.
    pub(super) fn reserve_circuit(&mut self, cic: Cic, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        let Some(CircuitState::Releasing { reserved_for, .. }) = self.circuits.seized.get_mut(&cic) else {
            debug_assert!(false, "only a circuit that is being released is reserved");
            return;
        };
        *reserved_for = Some(id);
        call.circuit = Circuit::Reserved(cic);
    }

    /// An RLC on a circuit that is not being released is ignored.
    pub(super) fn handle_rlc(&mut self, cic: Cic) {
        if let Some(CircuitState::Releasing { .. }) = self.circuits.seized.get(&cic) {
            self.free_circuit(cic);
        }
    }

    /// Gives the circuit to the call that it is reserved for, or else makes it idle.
    pub(super) fn free_circuit(&mut self, cic: Cic) {
        let reserved_for = match self.circuits.seized.remove(&cic) {
            Some(CircuitState::Busy(_)) => None,
            Some(CircuitState::Releasing { mut guard, reserved_for }) => {
                self.timers.stop(Timer::Circuit(cic), &mut guard);
                reserved_for
            }
            None => {
                debug_assert!(false, "only a seized circuit is freed");
                return;
            }
        };
        let Some(call) = reserved_for.and_then(|id| self.calls.get(id)) else {
            self.circuits.idle.push_back(cic);
            return;
        };
        let id = call.id;
        // A call that has no bearer yet is still hunting for one, and continues when it gets it.
        let has_bearer = call.bearer.is_some();
        self.assign_circuit(cic, id);
        if has_bearer {
            self.continue_set_up(id);
        }
    }
}
