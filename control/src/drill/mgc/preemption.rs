//! MLPP and eMLPP pre-emption: ends a call for one of higher precedence (T1.619a; TS 22.067 clauses 4 e and 5.9).
//!
//! The victim is the call of the lowest level in the same domain that has what is needed, and of those the newest.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::bearers::{Bearer, VacatedBearer};
use super::call::{Call, CallId, Circuit};
use super::treatment::{Rank, Treatment};
use super::{EmlppLevel, Ending, GatewayId, Node, Side};
use crate::drill::isup::{Body, Cause, Domain};

/// The greatest candidate is the first victim: that of the lowest precedence, and then the newest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    level: EmlppLevel,
    id: CallId,
}

/// The calls that may be pre-empted, by domain.
#[derive(Default)]
pub(super) struct Candidates(HashMap<Domain, BTreeSet<Candidate>>);

impl Candidates {
    /// Adds the call, if it may be pre-empted.
    pub(super) fn insert(&mut self, id: CallId, treatment: &Treatment) {
        let Some(rank) = treatment.victim_rank() else { return };
        self.0.entry(rank.domain).or_default().insert(Candidate { level: rank.level, id });
    }

    pub(super) fn remove(&mut self, id: CallId, treatment: &Treatment) {
        let Some(rank) = treatment.victim_rank() else { return };
        let in_domain = self.0.entry(rank.domain).or_default();
        let was_present = in_domain.remove(&Candidate { level: rank.level, id });
        debug_assert!(was_present, "a call's treatment never changes");
        if in_domain.is_empty() {
            self.0.remove(&rank.domain);
        }
    }

    /// The calls of lower precedence than `rank`, in the order in which they are pre-empted.
    fn below(&self, rank: Rank) -> impl Iterator<Item = CallId> {
        let in_domain = self.0.get(&rank.domain).into_iter().flatten();
        in_domain.rev().take_while(move |candidate| candidate.level > rank.level).map(|candidate| candidate.id)
    }
}

impl Node {
    fn choose_victim(&self, preemptor: &Call, is_suitable: impl Fn(&Call) -> bool) -> Option<CallId> {
        let rank = preemptor.treatment.preemptor_rank()?;
        self.candidates.below(rank).find(|&id| self.calls.existing(id).is_some_and(&is_suitable))
    }

    /// Returns `false` if there is no call to pre-empt.
    pub(super) fn preempt_for_circuit(&mut self, id: CallId) -> bool {
        let Some(call) = self.calls.existing(id) else { return false };
        let Some(victim) = self.choose_victim(call, |other| other.circuit != Circuit::None) else { return false };
        let may_look_ahead = call.treatment.rank.is_some_and(|rank| rank.may_look_ahead);
        if call.bearer.is_some() {
            if let Some(vacated) = self.preempt(victim, id) {
                self.recycle_bearer(vacated);
            }
            self.continue_set_up(id);
        } else if may_look_ahead {
            // It secures its bearer first, so that no call is ended for one that then fails.
            self.seek_bearer(id, None);
        } else {
            let vacated = self.preempt(victim, id);
            self.seek_bearer(id, vacated.map(|vacated| vacated.bearer));
        }
        true
    }

    /// Returns `false` if there is no call to pre-empt on the gateways that are `full`.
    pub(super) fn preempt_for_bearer(&mut self, id: CallId, full: &[GatewayId]) -> bool {
        let Some(call) = self.calls.existing(id) else { return false };
        if call.hunt.has_replaced_in_vain {
            return false;
        }
        let is_useful = |bearer: Bearer| full.contains(&bearer.gateway) && self.is_answering(bearer.gateway);
        let Some(victim) = self.choose_victim(call, |other| other.bearer.is_some_and(is_useful)) else { return false };
        let vacated = self.preempt(victim, id);
        debug_assert!(vacated.is_some(), "the victim was chosen for its bearer");
        let Some(vacated) = vacated else { return false };
        self.replace_bearer(id, vacated.bearer);
        true
    }

    /// Releases the victim with cause 8, and returns its bearer. If the pre-empting call has no circuit, it gets the
    /// victim's, which is then released with cause 9 instead.
    fn preempt(&mut self, victim_id: CallId, preemptor_id: CallId) -> Option<VacatedBearer> {
        let preemptor = self.calls.existing_mut(preemptor_id)?;
        preemptor.victims += 1;
        let needs_circuit = preemptor.circuit == Circuit::None;

        let victim = self.remove_call(victim_id, Ending::Preempted, &Cause::PREEMPTION)?;
        self.send_plain(Side::Preceding, victim.incoming, Body::Rel(Cause::PREEMPTION));
        if needs_circuit {
            self.transfer_circuit(&victim, preemptor_id);
        } else {
            self.release_forward(&victim, Cause::PREEMPTION, Vec::new());
        }
        victim.vacated_bearer()
    }

    fn transfer_circuit(&mut self, victim: &Call, to: CallId) {
        match victim.circuit {
            Circuit::Held(cic) if victim.has_sent_iam() => {
                self.send_plain(Side::Succeeding, cic, Body::Rel(Cause::PREEMPTION_CIRCUIT_RESERVED));
                self.guard_circuit(cic);
                self.reserve_circuit(cic, to);
            }
            // The succeeding exchange has not heard of the victim, so the circuit can be used at once.
            Circuit::Held(cic) => self.assign_circuit(cic, to),
            Circuit::Reserved(cic) => self.reserve_circuit(cic, to),
            Circuit::None => {}
        }
    }
}
