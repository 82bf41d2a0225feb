//! The messages of the two neighbours, and the steps of a call's set-up.

use super::bearers::Hunt;
use super::call::{Call, CallId, Circuit, EarlyAcm};
use super::treatment::Treatment;
use super::{Ending, MobileCaller, Node, Side};
use crate::drill::isup::{self, Body, Cause, Iam, Message, Parameter, Variant};

/// The events of a CPG.
const ALERTING: u8 = 1;
const PROGRESS: u8 = 2;
/// In the first octet of the backward call indicators.
const STATUS_BITS: u8 = 0x0C;
const SUBSCRIBER_FREE: u8 = 0x04;

impl Node {
    pub(super) fn take_forward(&mut self, message: Message, mobile: Option<MobileCaller>) {
        match (&message.body, self.incoming.get(&message.cic).copied()) {
            (Body::Iam(iam), None) => self.admit(&iam.clone(), message, mobile),
            (Body::Rel(_), id) => {
                self.send(Side::Preceding, message.cic, Body::Rlc);
                id.into_iter().for_each(|id| self.release_from(Side::Preceding, id, &message));
            }
            (&Body::Cot(indicators), Some(id)) => self.take_cot(id, indicators & 1 == 1, message),
            // An IAM on a busy circuit changes nothing, so neither can it change a call's level.
            (Body::Iam(_) | Body::Rlc, _) | (_, None) => {}
            (_, Some(id)) => self.pass_forward(id, message),
        }
    }

    pub(super) fn take_backward(&mut self, mut message: Message) {
        let cic = message.cic;
        let owner = self.circuits.owner(cic).filter(|id| self.calls.get(id).is_some_and(|call| call.onward.is_none()));
        match (&message.body, owner.and_then(|id| Some((id, self.calls.get_mut(&id)?)))) {
            (Body::Rlc, _) => self.take_rlc(cic),
            (Body::Rel(_), _) => {
                if let Some(&[level]) = message.parameter(Parameter::CONGESTION_LEVEL) {
                    self.controls.note_congestion(self.now, level);
                }
                self.send(Side::Succeeding, cic, Body::Rlc);
                owner.into_iter().for_each(|id| self.release_from(Side::Succeeding, id, &message));
            }
            (Body::Iam(_), _) | (_, None) => {}
            (body, Some((_, call))) => {
                call.is_answered |= *body == Body::Anm;
                match (body, call.early_acm) {
                    // A call has only one ACM.
                    (Body::Acm([first, _]), EarlyAcm::Sent) => {
                        message.body =
                            Body::Cpg(if first & STATUS_BITS == SUBSCRIBER_FREE { ALERTING } else { PROGRESS })
                    }
                    (Body::Acm(_) | Body::Anm, EarlyAcm::AwaitsCot) => call.early_acm = EarlyAcm::Needless,
                    _ => {}
                }
                message.cic = call.incoming;
                self.signal(Side::Preceding, message);
            }
        }
    }

    fn admit(&mut self, iam: &Iam, message: Message, mobile: Option<MobileCaller>) {
        let incoming = message.cic;
        let (treatment, mut onward) = Treatment::decide(iam, message, mobile, &self.settings);
        // Q.1902.4 clause 7.2.2.3 b ii.
        let selection = treatment.is_ieps.then(|| isup::end_negotiation(&mut onward)).flatten();
        if let Some(selection) = selection.filter(|_| self.settings.variant == Variant::Bicc) {
            self.signal(Side::Preceding, Message::new(incoming, Body::Apm).with(selection));
        }
        let is_let_through =
            treatment.is_exempt() || self.controls.admit(self.now, iam.called.digits(), &self.settings);
        self.last_call.0 += 1;
        let id = self.last_call;
        self.candidates.insert(id, &treatment);
        self.incoming.insert(incoming, id);
        let call = Call {
            treatment,
            incoming,
            onward: Some(onward),
            awaits_cot: iam.expects_cot(),
            early_acm: EarlyAcm::Needless,
            circuit: Circuit::None,
            bearer: None,
            hunt: Hunt::default(),
            deadline: None,
            arrived: self.now,
            selected: mobile.and_then(MobileCaller::selected),
            set_up: None,
            is_answered: false,
            has_waited: false,
            victims: 0,
        };
        self.calls.insert(id, call);
        if is_let_through { self.seek_circuit(id) } else { self.refuse(id, Ending::Restricted) }
    }

    /// Takes the next step for a call that has just got a circuit or a bearer.
    pub(super) fn proceed(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id) else { return };
        match (call.circuit, call.bearer) {
            (_, None) => self.seek_bearer(id, None),
            (Circuit::None, _) => self.seek_circuit(id),
            (Circuit::Reserved(_), _) => {}
            (Circuit::Held(cic), _) => {
                let Some(mut onward) = call.onward.take() else { return };
                if let Body::Iam(iam) = &mut onward.body {
                    iam.set_expects_cot(call.awaits_cot);
                }
                (onward.cic, call.set_up) = (cic, Some(self.now - call.arrived));
                self.signal(Side::Succeeding, onward);
            }
        }
    }

    /// Sends the early ACM, once, and not before a COT that is expected (clauses 7.2.2.3 b iv and 7.4.6, step 1).
    pub(super) fn announce_delay(&mut self, id: CallId) {
        let Some(call) = self.calls.get_mut(&id).filter(|call| call.early_acm != EarlyAcm::Sent) else { return };
        call.early_acm = if call.awaits_cot { EarlyAcm::AwaitsCot } else { EarlyAcm::Sent };
        if !call.awaits_cot {
            let acm = Message::early_acm(call.incoming, self.settings.variant);
            self.signal(Side::Preceding, acm);
        }
    }

    fn take_cot(&mut self, id: CallId, is_through: bool, cot: Message) {
        let Some(call) = self.calls.get_mut(&id).filter(|call| call.awaits_cot) else { return };
        if !is_through {
            return self.release(id, Ending::NoContinuity, Cause::TEMPORARY_FAILURE);
        }
        call.awaits_cot = false;
        if call.early_acm == EarlyAcm::AwaitsCot {
            self.announce_delay(id);
        }
        self.pass_forward(id, cot);
    }

    /// Before the IAM has gone on there is nobody to pass a message to.
    fn pass_forward(&mut self, id: CallId, mut message: Message) {
        if let Some(Call { onward: None, circuit: Circuit::Held(cic), .. }) = self.calls.get(&id) {
            message.cic = *cic;
            self.signal(Side::Succeeding, message);
        }
    }
}
