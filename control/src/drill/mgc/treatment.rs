//! Call classification: what a node decides once, from a call's IAM, about its rights and about the IAM to send on.

use std::time::Duration;

use bluelight_fastpath::CallClass;

use super::claim::{self, Claim};
use super::{Agreement, EmlppLevel, EmlppSettings, LevelService, MobileCaller, NodeSettings, Role};
use crate::drill::isup::{
    Body, Category, Domain, Iam, IepsInformation, IepsLevel, LookAhead, Message, Parameter, Precedence,
};

/// A call's rights. They never change while the call lasts (TS 22.067 clause 5.9).
#[derive(Clone, Debug)]
pub(super) struct Treatment {
    pub(super) claim: Claim,
    pub(super) is_ieps: bool,
    pub(super) is_emergency: bool,
    /// It is `None` unless the call is an MLPP or an eMLPP call.
    pub(super) rank: Option<Rank>,
}

/// The precedence of an MLPP or eMLPP call, on the eMLPP scale, which holds both.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rank {
    pub(super) domain: Domain,
    pub(super) level: EmlppLevel,
    pub(super) may_look_ahead: bool,
    /// What the operator allots to an eMLPP call's level. It is `None` for an MLPP call.
    pub(super) service: Option<LevelService>,
}

impl Rank {
    /// The rank of the call whose IAM is `message`, if that has a precedence or the call ends at a mobile.
    fn of_incoming(message: &Message, emlpp: &EmlppSettings) -> Option<Self> {
        let precedence = message.precedence();
        let may_look_ahead = precedence.is_none_or(|precedence| precedence.look_ahead == LookAhead::Allowed);
        if emlpp.mobile_terminated {
            let level = precedence.map_or(emlpp.default_level, |precedence| precedence.level.into());
            return Some(Self::emlpp(level, may_look_ahead, emlpp));
        }
        let Precedence { level, domain, .. } = precedence?;
        Some(Self { domain, level: level.into(), may_look_ahead, service: None })
    }

    fn emlpp(level: EmlppLevel, may_look_ahead: bool, settings: &EmlppSettings) -> Self {
        Self { domain: settings.domain, level, may_look_ahead, service: Some(settings.services[level as usize]) }
    }

    /// Its row in the priority table.
    fn row(self) -> String {
        match self.service {
            Some(_) => format!("emlpp.{}", self.level),
            None => claim::mlpp_row(self.level.outside()),
        }
    }

    fn is_above_routine(self) -> bool {
        self.level < EmlppLevel::Four
    }
}

impl Treatment {
    /// Classifies a call, and turns `message` into the IAM to send on. `iam` is the body that `message` arrived with.
    pub(super) fn decide(
        iam: &Iam,
        message: &mut Message,
        mobile: Option<MobileCaller>,
        settings: &NodeSettings,
    ) -> Self {
        let emlpp = &settings.emlpp;
        let is_ieps = claim::is_ieps(iam, &settings.priorities);
        let is_emergency = claim::is_emergency(iam, &settings.priorities);
        let rank = match mobile {
            Some(caller) => {
                // A call from the node's own area goes on as an MLPP call.
                let level = caller.level(is_emergency, emlpp);
                message.set(Precedence {
                    level: level.outside(),
                    look_ahead: LookAhead::Allowed,
                    domain: emlpp.domain,
                });
                Some(Rank::emlpp(level, true, emlpp))
            }
            None => Rank::of_incoming(message, emlpp),
        };
        let ieps_level = if is_ieps { apply_role(message, &settings.role) } else { None };
        let claim = Claim::best(iam, ieps_level, rank.map(Rank::row), &settings.priorities);
        Self { claim, is_ieps, is_emergency, rank }
    }

    /// Whether it is exempt from restrictive network management controls (Q.1902.4 clause 7.2.2.3 b i), and from
    /// pre-emption.
    pub(super) fn is_exempt(&self) -> bool {
        self.is_ieps || self.is_emergency
    }

    /// Its rank, if it may pre-empt other calls. An IEPS call waits instead.
    pub(super) fn preemptor_rank(&self) -> Option<Rank> {
        let rank = self.rank?;
        let has_right = rank.service.is_none_or(|service| service.may_preempt);
        (self.is_precedence_call() && has_right).then_some(rank)
    }

    /// Its rank, if other calls may pre-empt it.
    pub(super) fn victim_rank(&self) -> Option<Rank> {
        let is_routine = matches!(self.claim.class, CallClass::Routine(_));
        if is_routine && !self.is_exempt() { self.rank } else { None }
    }

    /// How long after its arrival it may still queue, or `None` if it may not queue.
    pub(super) fn queue_timeout(&self, settings: &NodeSettings) -> Option<Duration> {
        if self.is_exempt() { Some(settings.timers.queue) } else { self.set_up_limit() }
    }

    /// The set-up time that an eMLPP call's class allows.
    pub(super) fn set_up_limit(&self) -> Option<Duration> {
        Some(self.rank?.service?.set_up.limit())
    }

    /// Whether it is an MLPP call above the routine level. Such a call is refused with cause 46 (T1.619a clause
    /// 7.1.1.2.2).
    pub(super) fn is_precedence_call(&self) -> bool {
        !self.is_ieps && self.rank.is_some_and(Rank::is_above_routine)
    }
}

/// Rewrites the IEPS call information as the node's role requires (Q.1902.4 clause 8.23).
/// Returns the level that applies at this node, or `None` for the default.
fn apply_role(message: &mut Message, role: &Role) -> Option<IepsLevel> {
    let received = message.ieps_information();
    let received_level = received.as_ref().map(|information| information.level);
    match role {
        Role::Intermediate => received_level,
        Role::Outgoing { origin, default_level } => {
            if let Body::Iam(iam) = &mut message.body {
                iam.category = Category::IEPS;
            }
            message.remove(Parameter::IEPS_INFORMATION);
            if let Some(origin) = origin {
                let level = received_level.unwrap_or(*default_level);
                message.set(&IepsInformation { origin: origin.clone(), level });
            }
            received_level
        }
        Role::Incoming(agreements) => {
            message.remove(Parameter::IEPS_INFORMATION);
            let mapped = map_by_agreement(received?, agreements)?;
            message.set(&mapped);
            Some(mapped.level)
        }
    }
}

/// Translates a foreign level into ours. Returns `None` if no agreement covers it.
fn map_by_agreement(foreign: IepsInformation, agreements: &[Agreement]) -> Option<IepsInformation> {
    let agreement = agreements.iter().find(|agreement| agreement.origin == foreign.origin)?;
    let level = *agreement.levels.get(usize::from(foreign.level.get()))?;
    Some(IepsInformation { origin: foreign.origin, level })
}
