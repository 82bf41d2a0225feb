//! Call release: tells the adjacent exchanges, and gives back the circuit and the bearer.

use super::call::{Call, CallId, Circuit};
use super::{Ending, Node, Output, Side};
use crate::drill::isup::{Body, Cause, Message, Parameter, Variant};

impl Node {
    /// Releases a call that has not got what it needs, with the cause that suits `ending`.
    pub(super) fn refuse(&mut self, id: CallId, ending: Ending) {
        let Some(call) = self.calls.existing(id) else { return };
        let cause = match ending {
            _ if call.treatment.is_precedence_call() => Cause::PRECEDENCE_CALL_BLOCKED,
            Ending::Restricted => Cause::CONGESTION,
            Ending::NoCircuit => Cause::NO_CIRCUIT,
            _ => Cause::RESOURCE_UNAVAILABLE,
        };
        self.release(id, ending, cause);
    }

    /// Releases a call in both directions.
    pub(super) fn release(&mut self, id: CallId, ending: Ending, cause: Cause) {
        let Some(call) = self.remove_call(id, ending, &cause) else { return };
        self.send_plain(Side::Preceding, call.incoming, Body::Rel(cause.clone()));
        self.release_forward(&call, cause, Vec::new());
        let Some(vacated) = call.vacated_bearer() else { return };
        if ending == Ending::NoContinuity {
            self.recycle_bearer(vacated);
        } else {
            // The gateway has ended the call, so it has no room to pass on.
            self.subtract(vacated.bearer);
        }
    }

    /// Passes a REL from one adjacent exchange to the other. `received` is the cause in `rel`.
    pub(super) fn relay_release(&mut self, from: Side, id: CallId, received: &Cause, rel: &Message) {
        let received = self.modernise(received);
        // Cause 9 reserves only the circuit that it arrives on, so it goes on as cause 8.
        let reserves_circuit = received.value() == Cause::PREEMPTION_CIRCUIT_RESERVED.value();
        let cause = if reserves_circuit { Cause::PREEMPTION } else { received };
        let ending = if cause.value() == Cause::PREEMPTION.value() { Ending::Preempted } else { Ending::Cleared };
        let Some(call) = self.remove_call(id, ending, &cause) else { return };

        // A congestion level describes only the exchange that sent it.
        let optional = rel.clone().without(Parameter::CONGESTION_LEVEL).optional;
        match from {
            Side::Preceding => self.release_forward(&call, cause, optional),
            Side::Succeeding => {
                debug_assert!(call.circuit == Circuit::Held(rel.cic), "the call was found by this circuit");
                self.send(Side::Preceding, Message { cic: call.incoming, body: Body::Rel(cause), optional });
                if reserves_circuit {
                    self.guard_circuit(rel.cic);
                } else {
                    self.free_circuit(rel.cic);
                }
            }
        }
        if let Some(vacated) = call.vacated_bearer() {
            self.recycle_bearer(vacated);
        }
    }

    /// Replaces a pre-1994 ANSI cause with its present form, and warns the operator.
    fn modernise(&self, cause: &Cause) -> Cause {
        if self.settings.variant == Variant::Ansi
            && let Some((explanation, replacement)) = cause.pre_1994()
        {
            tracing::warn!("{explanation}");
            return replacement;
        }
        cause.clone()
    }

    /// Releases the call's outgoing circuit. The succeeding exchange gets a REL only if it has had the IAM.
    pub(super) fn release_forward(&mut self, call: &Call, cause: Cause, optional: Vec<Parameter>) {
        let Circuit::Held(cic) = call.circuit else { return };
        if call.has_sent_iam() {
            self.send(Side::Succeeding, Message { cic, body: Body::Rel(cause), optional });
            self.guard_circuit(cic);
        } else {
            self.free_circuit(cic);
        }
    }

    /// Removes the call from every table, and outputs its record. The caller must release its circuit and its bearer.
    pub(super) fn remove_call(&mut self, id: CallId, ending: Ending, cause: &Cause) -> Option<Call> {
        let mut call = self.calls.remove(id)?;
        self.incoming.remove(&call.incoming);
        self.candidates.remove(id, &call.treatment);
        self.circuit_queue.remove(&call.queue_key());
        self.bearer_queue.remove(&call.queue_key());
        call.stop_timers(&mut self.timers);
        if let Some(bearer) = call.bearer {
            self.associations[bearer.gateway.0].contexts.remove(&bearer.context);
        }
        self.outputs.push_back(Output::Record(call.record(ending, cause.clone())));
        Some(call)
    }
}
