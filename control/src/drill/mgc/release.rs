//! Ending a call, and giving back what it holds.

use super::call::{Call, CallId, Circuit};
use super::{Ending, Node, Output, Side, Timer};
use crate::drill::isup::{Body, Cause, Message, Parameter, Variant};

impl Node {
    /// Ends a call that has not got what it needs.
    pub(super) fn refuse(&mut self, id: CallId, ending: Ending) {
        let cause = match ending {
            _ if self.calls.get(&id).is_some_and(|call| call.treatment.is_precedence_call()) => {
                Cause::PRECEDENCE_CALL_BLOCKED
            }
            Ending::Restricted => Cause::CONGESTION,
            Ending::NoCircuit => Cause::NO_CIRCUIT,
            _ => Cause::RESOURCE_UNAVAILABLE,
        };
        self.release(id, ending, cause);
    }

    /// Ends a call towards both neighbours.
    pub(super) fn release(&mut self, id: CallId, ending: Ending, cause: Cause) {
        let Some(call) = self.remove(id, ending, &cause) else { return };
        self.send(Side::Preceding, call.incoming, Body::Rel(cause.clone()));
        self.release_circuit(&call, Body::Rel(cause), Vec::new());
        match call.bearer {
            // A gateway that has ended a call has already given its room to another.
            Some(bearer) if ending != Ending::NoContinuity => self.subtract(bearer),
            Some(bearer) => self.pass_bearer_on(bearer, call.treatment.claim.class),
            None => {}
        }
    }

    /// Passes a neighbour's REL to the other.
    pub(super) fn release_from(&mut self, from: Side, id: CallId, rel: &Message) {
        let Body::Rel(received) = &rel.body else { return };
        let modern =
            received.pre_1994().filter(|_| self.settings.variant == Variant::Ansi).map(|(complaint, cause)| {
                tracing::warn!("{complaint}");
                cause
            });
        let received = modern.as_ref().unwrap_or(received);
        // Cause 9 reserves the circuit that it comes on, and no other.
        let is_reserved = received.value() == Cause::PREEMPTION_CIRCUIT_RESERVED.value();
        let cause = if is_reserved { Cause::PREEMPTION } else { received.clone() };
        let ending = if cause.value() == Cause::PREEMPTION.value() { Ending::Preempted } else { Ending::Cleared };
        let Some(call) = self.remove(id, ending, &cause) else { return };
        // A congestion level is its sender's own.
        let optional = rel.clone().without(Parameter::CONGESTION_LEVEL).optional;
        match (from, call.circuit) {
            (Side::Succeeding, Circuit::Held(cic)) => {
                self.signal(Side::Preceding, Message { cic: call.incoming, body: Body::Rel(cause), optional });
                if is_reserved { self.rest_circuit(cic) } else { self.free_circuit(cic) }
            }
            _ => self.release_circuit(&call, Body::Rel(cause), optional),
        }
        call.bearer.into_iter().for_each(|bearer| self.pass_bearer_on(bearer, call.treatment.claim.class));
    }

    /// The succeeding exchange is told only if it has had the IAM.
    pub(super) fn release_circuit(&mut self, call: &Call, body: Body, optional: Vec<Parameter>) {
        let Circuit::Held(cic) = call.circuit else { return };
        if call.onward.is_some() {
            return self.free_circuit(cic);
        }
        self.signal(Side::Succeeding, Message { cic, body, optional });
        self.rest_circuit(cic);
    }

    /// Writes the call's record and forgets it. Its circuit and bearer are for the caller to deal with.
    pub(super) fn remove(&mut self, id: CallId, ending: Ending, cause: &Cause) -> Option<Call> {
        let mut call = self.calls.remove(&id)?;
        self.incoming.remove(&call.incoming);
        self.candidates.remove(id, &call.treatment);
        self.circuit_queue.remove(&call.place(id));
        self.bearer_queue.remove(&call.place(id));
        self.agenda.set(Timer::Deadline(id), &mut call.deadline, None);
        self.agenda.set(Timer::Poll(id), &mut call.hunt.next_round, None);
        if let Some(bearer) = call.bearer {
            self.links[bearer.gateway.0].contexts.remove(&bearer.context);
        }
        self.outputs.push_back(Output::Record(call.record(ending, cause.clone())));
        Some(call)
    }
}
