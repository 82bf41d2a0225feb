//! What a node decides about a call once, on its IAM: its rights, and the IAM that it sends on.

use std::time::Duration;

use bluelight_fastpath::CallClass;

use super::claim::{self, Claim};
use super::{EmlppLevel, LevelService, MobileCaller, NodeSettings, Role};
use crate::drill::isup::{
    Body, Category, Domain, Iam, IepsInformation, IepsLevel, LookAhead, Message, Parameter, Precedence,
};

/// Nothing changes it while the call lasts (TS 22.067 clause 5.9).
#[derive(Clone, Debug)]
pub(super) struct Treatment {
    pub(super) claim: Claim,
    pub(super) is_ieps: bool,
    pub(super) is_emergency: bool,
    pub(super) rank: Option<Rank>,
}

/// Where an MLPP or eMLPP call stands, on the scale that holds both.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rank {
    pub(super) domain: Domain,
    pub(super) level: EmlppLevel,
    pub(super) looks_ahead: bool,
    /// `None` for MLPP.
    pub(super) service: Option<LevelService>,
}

impl Treatment {
    /// `message` is `iam` with its optional parameters. Returns the message to send on as well.
    pub(super) fn decide(
        iam: &Iam,
        mut message: Message,
        mobile: Option<MobileCaller>,
        settings: &NodeSettings,
    ) -> (Self, Message) {
        let (table, emlpp) = (&settings.priorities, &settings.emlpp);
        let (is_ieps, is_emergency) = (claim::is_ieps(iam, table), claim::is_emergency(iam, table));
        let received = message.precedence();
        let area_level = match mobile {
            Some(caller) => Some(caller.level(is_emergency, emlpp)),
            None => emlpp.mobile_terminated.then(|| received.map_or(emlpp.default_level, |own| own.level.into())),
        };
        if let Some(level) = area_level.filter(|_| mobile.is_some()) {
            message = message.with(Precedence {
                level: level.outside(),
                look_ahead: LookAhead::Allowed,
                domain: emlpp.domain,
            });
        }
        let looks_ahead = message.precedence().is_none_or(|own| own.look_ahead == LookAhead::Allowed);
        let (rank, row) = match (area_level, received) {
            (Some(level), _) => {
                let service = Some(emlpp.services[level as usize]);
                Some((Rank { domain: emlpp.domain, level, looks_ahead, service }, format!("emlpp.{level}")))
            }
            (None, Some(Precedence { level, domain, .. })) => {
                let rank = Rank { domain, level: level.into(), looks_ahead, service: None };
                Some((rank, format!("mlpp.{}", level.name())))
            }
            (None, None) => None,
        }
        .unzip();
        let (level, message) = if is_ieps { apply_role(message, &settings.role) } else { (None, message) };
        (Self { claim: Claim::best(iam, level, row, table), is_ieps, is_emergency, rank }, message)
    }

    /// From restrictive network management controls (Q.1902.4 clause 7.2.2.3 b i), and from being pre-empted.
    pub(super) fn is_exempt(&self) -> bool {
        self.is_ieps || self.is_emergency
    }

    /// Its rank, if it may end other calls. IEPS waits instead.
    pub(super) fn as_preemptor(&self) -> Option<Rank> {
        let has_right = |rank: &Rank| rank.service.is_none_or(|service| service.may_preempt);
        self.rank.filter(|rank| !self.is_ieps && rank.level < EmlppLevel::Four && has_right(rank))
    }

    /// Its rank, if other calls may end it.
    pub(super) fn as_victim(&self) -> Option<Rank> {
        self.rank.filter(|_| !self.is_exempt() && matches!(self.claim.class, CallClass::Routine(_)))
    }

    /// How long it may queue, if at all.
    pub(super) fn patience(&self, settings: &NodeSettings) -> Option<Duration> {
        if self.is_exempt() { Some(settings.timers.queue) } else { self.set_up_limit() }
    }

    pub(super) fn set_up_limit(&self) -> Option<Duration> {
        Some(self.rank?.service?.set_up.limit())
    }

    /// Whether it is told that it was blocked with cause 46 (T1.619a clause 7.1.1.2.2).
    pub(super) fn is_precedence_call(&self) -> bool {
        !self.is_ieps && self.rank.is_some_and(|rank| rank.level < EmlppLevel::Four)
    }
}

/// Q.1902.4 clause 8.23. Returns the level that holds here, which is `None` for the default.
fn apply_role(mut message: Message, role: &Role) -> (Option<IepsLevel>, Message) {
    let received = message.ieps_information();
    let level = received.as_ref().map(|information| information.level);
    let (level, onward) = match role {
        Role::Intermediate => return (level, message),
        Role::Outgoing { origin, default_level } => {
            if let Body::Iam(iam) = &mut message.body {
                iam.category = Category::IEPS;
            }
            (level, origin.clone().map(|origin| IepsInformation { origin, level: level.unwrap_or(*default_level) }))
        }
        Role::Incoming(agreements) => {
            let mapped = received.and_then(|IepsInformation { origin, level }| {
                let agreement = agreements.iter().find(|agreement| agreement.origin == origin)?;
                Some(IepsInformation { level: *agreement.levels.get(usize::from(level.get()))?, origin })
            });
            (mapped.as_ref().map(|information| information.level), mapped)
        }
    };
    let message = message.without(Parameter::IEPS_INFORMATION);
    (level, onward.iter().fold(message, Message::with))
}
