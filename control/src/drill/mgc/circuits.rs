//! The circuits to the succeeding exchange, and the queue for them.

use std::collections::VecDeque;
use std::time::Duration;

use bluelight_fastpath::Time;
use foldhash::HashMap;

use super::call::{CallId, Circuit};
use super::{Ending, Node, Timer};
use crate::drill::isup::Cic;

/// How long a circuit waits for its RLC, or stays reserved for the other exchange.
const GUARD: Duration = Duration::from_secs(15);

enum State {
    Busy(CallId),
    /// Out of use until its RLC comes or the time is up. Then it goes to `heir`, if that call still exists.
    Resting {
        until: Option<Time>,
        heir: Option<CallId>,
    },
}

pub(super) struct Circuits {
    unused: std::ops::RangeInclusive<u32>,
    /// Freed longest ago first.
    idle: VecDeque<Cic>,
    taken: HashMap<Cic, State>,
}

impl Circuits {
    pub(super) fn new(count: u32) -> Self {
        Self { unused: 1..=count, idle: VecDeque::new(), taken: HashMap::default() }
    }

    pub(super) fn owner(&self, cic: Cic) -> Option<CallId> {
        if let Some(&State::Busy(id)) = self.taken.get(&cic) { Some(id) } else { None }
    }

    fn take_idle(&mut self) -> Option<Cic> {
        self.idle.pop_front().or_else(|| self.unused.next().map(Cic))
    }
}

impl Node {
    /// An idle circuit, else one by pre-emption, else a place in the queue.
    pub(super) fn seek_circuit(&mut self, id: CallId) {
        if let Some(cic) = self.circuits.take_idle() {
            self.assign_circuit(cic, id);
            return self.proceed(id);
        }
        if self.preempt_for_circuit(id) {
            return;
        }
        let Some(call) = self.calls.get_mut(&id) else { return };
        let Some(patience) = call.treatment.patience(&self.settings) else { return self.refuse(id, Ending::NoCircuit) };
        // Q.1902.4 clause 7.2.2.3 b iii and iv; TS 22.067 clause 4 e.
        call.has_waited = true;
        self.circuit_queue.insert(call.place(id));
        self.agenda.set(Timer::Deadline(id), &mut call.deadline, Some(call.arrived + patience));
        if call.treatment.is_ieps && self.settings.early_acm {
            self.announce_delay(id);
        }
    }

    pub(super) fn serve_circuit_queue(&mut self) {
        while let Some(&(.., id)) = self.circuit_queue.first() {
            let Some(cic) = self.circuits.take_idle() else { return };
            self.circuit_queue.pop_first();
            if let Some(call) = self.calls.get_mut(&id) {
                self.agenda.set(Timer::Deadline(id), &mut call.deadline, None);
            }
            self.assign_circuit(cic, id);
            self.proceed(id);
        }
    }

    /// It stays idle if the call is gone.
    pub(super) fn assign_circuit(&mut self, cic: Cic, id: CallId) {
        let Some(call) = self.calls.get_mut(&id) else { return self.circuits.idle.push_back(cic) };
        call.circuit = Circuit::Held(cic);
        self.circuits.taken.insert(cic, State::Busy(id));
    }

    pub(super) fn rest_circuit(&mut self, cic: Cic) {
        let mut until = None;
        self.agenda.set(Timer::Circuit(cic), &mut until, Some(self.now + GUARD));
        self.circuits.taken.insert(cic, State::Resting { until, heir: None });
    }

    /// A circuit that is resting will go to this call.
    pub(super) fn reserve_circuit(&mut self, cic: Cic, id: CallId) {
        if let (Some(State::Resting { heir, .. }), Some(call)) =
            (self.circuits.taken.get_mut(&cic), self.calls.get_mut(&id))
        {
            (*heir, call.circuit) = (Some(id), Circuit::Reserved(cic));
        }
    }

    pub(super) fn take_rlc(&mut self, cic: Cic) {
        if let Some(State::Resting { .. }) = self.circuits.taken.get(&cic) {
            self.free_circuit(cic);
        }
    }

    pub(super) fn free_circuit(&mut self, cic: Cic) {
        let heir = match self.circuits.taken.remove(&cic) {
            None => return,
            Some(State::Busy(_)) => None,
            Some(State::Resting { mut until, heir }) => {
                self.agenda.set(Timer::Circuit(cic), &mut until, None);
                heir
            }
        };
        let Some(heir) = heir else { return self.circuits.idle.push_back(cic) };
        self.assign_circuit(cic, heir);
        // Otherwise it is still after its bearer, and goes on from there.
        if self.calls.get(&heir).is_some_and(|call| call.bearer.is_some()) {
            self.proceed(heir);
        }
    }
}
