//! Ending a call for one of higher precedence (T1.619a; TS 22.067 clauses 4 e and 5.9).

use std::collections::BTreeSet;

use bluelight_fastpath::CallClass;
use foldhash::HashMap;

use super::bearers::Bearer;
use super::call::{Call, CallId, Circuit};
use super::treatment::Treatment;
use super::{EmlppLevel, Ending, GatewayId, Node, Side};
use crate::drill::isup::{Body, Cause, Domain};

/// The calls that may be pre-empted. A domain's last is its lowest, and of equals the newest.
#[derive(Default)]
pub(super) struct Candidates(HashMap<Domain, BTreeSet<(EmlppLevel, CallId)>>);

impl Candidates {
    pub(super) fn insert(&mut self, id: CallId, treatment: &Treatment) {
        if let Some(rank) = treatment.as_victim() {
            self.0.entry(rank.domain).or_default().insert((rank.level, id));
        }
    }

    pub(super) fn remove(&mut self, id: CallId, treatment: &Treatment) {
        let Some(rank) = treatment.as_victim() else { return };
        if self.0.get_mut(&rank.domain).is_some_and(|calls| calls.remove(&(rank.level, id)) && calls.is_empty()) {
            self.0.remove(&rank.domain);
        }
    }
}

impl Node {
    fn choose_victim(&self, id: CallId, has_what_is_needed: impl Fn(&Call) -> bool) -> Option<CallId> {
        let rank = self.calls.get(&id)?.treatment.as_preemptor()?;
        let lower = self.candidates.0.get(&rank.domain)?.iter().rev().take_while(|(level, _)| *level > rank.level);
        lower.map(|&(_, victim)| victim).find(|victim| self.calls.get(victim).is_some_and(&has_what_is_needed))
    }

    /// False if there is nobody to pre-empt. A call that may look ahead makes sure of its bearer first, so that no
    /// call is ended for one that then fails.
    pub(super) fn preempt_for_circuit(&mut self, id: CallId) -> bool {
        let victim = self.choose_victim(id, |call| call.circuit != Circuit::None);
        let Some((victim, call)) = victim.zip(self.calls.get(&id)) else { return false };
        match (call.bearer, call.treatment.rank.is_some_and(|rank| rank.looks_ahead)) {
            (None, true) => self.seek_bearer(id, None),
            (None, false) => {
                let inherited = self.preempt(victim, id);
                self.seek_bearer(id, inherited.map(|(bearer, _)| bearer));
            }
            (Some(_), _) => {
                self.preempt(victim, id).into_iter().for_each(|(bearer, class)| self.pass_bearer_on(bearer, class));
                self.proceed(id);
            }
        }
        true
    }

    /// False if there is nobody to pre-empt on the gateways that are `full`.
    pub(super) fn preempt_for_bearer(&mut self, id: CallId, full: &[GatewayId]) -> bool {
        let is_of_use = |bearer: Bearer| full.contains(&bearer.gateway) && self.is_answering(bearer.gateway);
        let is_hopeless = self.calls.get(&id).is_some_and(|call| call.hunt.has_replaced_in_vain);
        let victim = self.choose_victim(id, |call| call.bearer.is_some_and(is_of_use)).filter(|_| !is_hopeless);
        let inherited = victim.and_then(|victim| self.preempt(victim, id));
        inherited.map(|(bearer, _)| self.ask(id, bearer.gateway, Some(bearer.context))).is_some()
    }

    /// Returns the victim's bearer, which is not yet freed. If `by` needs the victim's circuit, that is released with
    /// cause 9 and kept for it. Every other circuit is released with cause 8.
    fn preempt(&mut self, victim: CallId, by: CallId) -> Option<(Bearer, CallClass)> {
        let preemptor = self.calls.get_mut(&by)?;
        preemptor.victims += 1;
        let needs_circuit = preemptor.circuit == Circuit::None;
        let call = self.remove(victim, Ending::Preempted, &Cause::PREEMPTION)?;
        self.send(Side::Preceding, call.incoming, Body::Rel(Cause::PREEMPTION));
        match call.circuit {
            Circuit::Held(cic) if needs_circuit && call.onward.is_some() => self.assign_circuit(cic, by),
            Circuit::Held(cic) if needs_circuit => {
                self.send(Side::Succeeding, cic, Body::Rel(Cause::PREEMPTION_CIRCUIT_RESERVED));
                self.rest_circuit(cic);
                self.reserve_circuit(cic, by);
            }
            Circuit::Reserved(cic) if needs_circuit => self.reserve_circuit(cic, by),
            _ => self.release_circuit(&call, Body::Rel(Cause::PREEMPTION), Vec::new()),
        }
        call.bearer.map(|bearer| (bearer, call.treatment.claim.class))
    }
}
