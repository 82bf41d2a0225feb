//! The basic call procedure: handles ISUP or BICC from the two adjacent exchanges, and steps each call's set-up.

use super::call::{Call, CallId, Circuit, EarlyAcm};
use super::treatment::Treatment;
use super::{Ending, MobileCaller, Node, Side};
use crate::drill::isup::{self, Body, Cause, Iam, Message, Parameter, Variant};

// The event indicators of a CPG.
const EVENT_ALERTING: u8 = 1;
const EVENT_PROGRESS: u8 = 2;
/// The called party's status, in the first octet of the backward call indicators.
const CALLED_STATUS_MASK: u8 = 0x0C;
const SUBSCRIBER_FREE: u8 = 0x04;
/// The continuity indicator of a COT.
const CONTINUITY_SUCCESSFUL: u8 = 0x01;

impl Node {
    /// Handles a message from the preceding exchange. `mobile` is the caller of a call from the node's own area.
    pub(super) fn handle_forward(&mut self, message: Message, mobile: Option<MobileCaller>) {
        let call = self.incoming.get(&message.cic).copied();
        match (&message.body, call) {
            (Body::Iam(iam), None) => {
                let iam = iam.clone();
                self.handle_iam(&iam, message, mobile);
            }
            (Body::Rel(cause), _) => {
                self.send_plain(Side::Preceding, message.cic, Body::Rlc);
                if let Some(id) = call {
                    self.relay_release(Side::Preceding, id, cause, &message);
                }
            }
            (&Body::Cot(indicators), Some(id)) => self.handle_cot(id, indicators, message),
            // An IAM on a busy circuit is ignored, so it cannot change a call's level either.
            (Body::Iam(_) | Body::Rlc, Some(_)) => {}
            (_, Some(id)) => self.relay_forward(id, message),
            (_, None) => {}
        }
    }

    /// Handles a message from the succeeding exchange.
    pub(super) fn handle_backward(&mut self, message: Message) {
        // Until a call's IAM has gone out, no message from the succeeding exchange can be about that call.
        let owner = self.circuits.owner(message.cic);
        let call = owner.filter(|&id| self.calls.existing(id).is_some_and(Call::has_sent_iam));
        match (&message.body, call) {
            (Body::Rlc, _) => self.handle_rlc(message.cic),
            (Body::Rel(cause), _) => {
                if let Some(&[level]) = message.parameter(Parameter::CONGESTION_LEVEL) {
                    self.controls.note_congestion(self.now, level);
                }
                self.send_plain(Side::Succeeding, message.cic, Body::Rlc);
                if let Some(id) = call {
                    self.relay_release(Side::Succeeding, id, cause, &message);
                }
            }
            (Body::Iam(_), _) | (_, None) => {}
            (_, Some(id)) => self.relay_backward(id, message),
        }
    }

    /// Creates a call. `iam` is the body of `message`.
    fn handle_iam(&mut self, iam: &Iam, mut message: Message, mobile: Option<MobileCaller>) {
        let incoming = message.cic;
        let treatment = Treatment::decide(iam, &mut message, mobile, &self.settings);
        if treatment.is_ieps {
            self.end_codec_negotiation(&mut message);
        }
        let is_admitted = treatment.is_exempt() || self.controls.admit(self.now, iam.called.digits(), &self.settings);

        let id = self.calls.next_id();
        self.candidates.insert(id, &treatment);
        self.incoming.insert(incoming, id);
        let mut call = Call::new(id, self.now, treatment, message);
        call.awaits_cot = iam.expects_cot();
        call.selected = mobile.and_then(MobileCaller::selected);
        self.calls.insert(call);

        if is_admitted {
            self.seek_circuit(id);
        } else {
            self.refuse(id, Ending::Restricted);
        }
    }

    /// An IEPS call goes on without codec negotiation (Q.1902.4 clause 7.2.2.3 b ii).
    fn end_codec_negotiation(&mut self, iam: &mut Message) {
        let Some(selection) = isup::end_negotiation(iam) else { return };
        if self.settings.variant == Variant::Bicc {
            self.send(Side::Preceding, Message::new(iam.cic, Body::Apm).with(selection));
        }
    }

    /// Takes the next step for a call that has just got a circuit or a bearer.
    pub(super) fn continue_set_up(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if call.bearer.is_none() {
            self.seek_bearer(id, None);
            return;
        }
        match call.circuit {
            Circuit::None => self.seek_circuit(id),
            // The set-up continues when the pre-empted call's release is complete.
            Circuit::Reserved(_) => {}
            Circuit::Held(cic) => {
                let Some(mut message) = call.unsent_iam.take() else { return };
                if let Body::Iam(iam) = &mut message.body {
                    iam.set_expects_cot(call.awaits_cot);
                }
                message.cic = cic;
                call.set_up = Some(self.now - call.arrived);
                self.send(Side::Succeeding, message);
            }
        }
    }

    /// Sends the early ACM once, and not before an expected COT (Q.1902.4 clauses 7.2.2.3 b iv and 7.4.6, step 1).
    pub(super) fn announce_delay(&mut self, id: CallId) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if call.early_acm == EarlyAcm::Sent {
            return;
        }
        if call.awaits_cot {
            call.early_acm = EarlyAcm::AwaitsCot;
            return;
        }
        call.early_acm = EarlyAcm::Sent;
        let acm = Message::early_acm(call.incoming, self.settings.variant);
        self.send(Side::Preceding, acm);
    }

    fn handle_cot(&mut self, id: CallId, indicators: u8, cot: Message) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if !call.awaits_cot {
            return;
        }
        if indicators & CONTINUITY_SUCCESSFUL == 0 {
            self.release(id, Ending::NoContinuity, Cause::TEMPORARY_FAILURE);
            return;
        }
        call.awaits_cot = false;
        if call.early_acm == EarlyAcm::AwaitsCot {
            self.announce_delay(id);
        }
        self.relay_forward(id, cot);
    }

    /// A message that comes before the IAM has gone on is dropped, because the succeeding exchange knows no such call.
    fn relay_forward(&mut self, id: CallId, mut message: Message) {
        let Some(call) = self.calls.existing(id) else { return };
        if let Circuit::Held(cic) = call.circuit
            && call.has_sent_iam()
        {
            message.cic = cic;
            self.send(Side::Succeeding, message);
        }
    }

    fn relay_backward(&mut self, id: CallId, mut message: Message) {
        let Some(call) = self.calls.existing_mut(id) else { return };
        if message.body == Body::Anm {
            call.is_answered = true;
        }
        match (&message.body, call.early_acm) {
            // A call has only one ACM, so after an early one the real one goes on as a CPG.
            (Body::Acm([indicators, _]), EarlyAcm::Sent) => {
                let is_alerting = indicators & CALLED_STATUS_MASK == SUBSCRIBER_FREE;
                message.body = Body::Cpg(if is_alerting { EVENT_ALERTING } else { EVENT_PROGRESS });
            }
            (Body::Acm(_) | Body::Anm, EarlyAcm::AwaitsCot) => call.early_acm = EarlyAcm::NotNeeded,
            _ => {}
        }
        message.cic = call.incoming;
        self.send(Side::Preceding, message);
    }
}
