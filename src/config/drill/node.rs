//! The sections of a drill that set the node's policy: `[node]`, `[timers]`, `[ieps]`, `[[agreement]]` and `[emlpp]`.

use std::ops::RangeInclusive;
use std::time::Duration;

use bluelight_control::drill::isup::{Domain, IepsLevel, NetworkIdentity, Origin, PartyNumber, Variant};
use bluelight_control::drill::mgc::{Agreement, EmlppLevel, EmlppSettings, NodeSettings, Role, SetUpClass, Timers};
use toml::de::DeValue;

use crate::config::section::{Checked, Section, allow_any, distinct};
use crate::config::value::Value;

/// The ranges of T44 and T45 are those of Q.1902.4 Table A.1.
const T44_RANGE: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(180);
const T45_RANGE: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(32);
const QUEUE_RANGE: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(180);
const NO_REPLY_RANGE: RangeInclusive<Duration> = Duration::from_millis(50)..=Duration::from_secs(20);
const GATEWAY_LOST_RANGE: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(3600);
const GAP_RANGE: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(600);

/// A [`Role`] without its settings.
#[derive(Clone, Copy, PartialEq)]
enum RoleName {
    Outgoing,
    Intermediate,
    Incoming,
}

const ROLES: [(&str, RoleName); 3] =
    [("outgoing", RoleName::Outgoing), ("intermediate", RoleName::Intermediate), ("incoming", RoleName::Incoming)];

pub(super) fn read_node(section: &mut Section<'_>, node: &mut NodeSettings) -> Checked<()> {
    node.circuits = section.number("circuits", 1..=u32::MAX)?.unwrap_or(node.circuits);
    node.gap = section.time("gap", GAP_RANGE)?.unwrap_or(node.gap);
    let prefixes: Vec<PartyNumber> = section.list("hard_to_reach", distinct)?;
    node.hard_to_reach = prefixes.iter().map(|prefix| prefix.digits().into()).collect();
    Ok(())
}

pub(super) fn read_timers(section: &mut Section<'_>, timers: &mut Timers) -> Checked<()> {
    timers.t44 = section.time("t44", T44_RANGE)?.unwrap_or(timers.t44);
    let t45 = section.list("t45", check_t45_step)?;
    if section.has("t45") {
        if t45.is_empty() {
            return Err(section.problem("t45", "it needs at least one time"));
        }
        timers.t45 = t45;
    }
    timers.queue = section.time("queue", QUEUE_RANGE)?.unwrap_or(timers.queue);
    timers.no_reply = section.time("no_reply", NO_REPLY_RANGE)?.unwrap_or(timers.no_reply);
    timers.gateway_lost = section.time("gateway_lost", GATEWAY_LOST_RANGE)?.unwrap_or(timers.gateway_lost);
    Ok(())
}

fn check_t45_step(step: &Duration, earlier: &[Duration]) -> Result<(), String> {
    if !T45_RANGE.contains(step) {
        return Err(format!("{step:?} is not from {:?} to {:?}", T45_RANGE.start(), T45_RANGE.end()));
    }
    if earlier.last().is_some_and(|previous| step <= previous) {
        return Err("each time has to be longer than the one before".into());
    }
    Ok(())
}

/// Returns the node's role. [`with_agreements`] completes it.
pub(super) fn read_ieps(section: &mut Section<'_>, node: &mut NodeSettings) -> Checked<Role> {
    section.set("early_acm", &mut node.early_acm)?;
    let origin = section.get("origin")?;
    let default_level = section.get("default_level")?.unwrap_or(IepsLevel::USUAL);
    let role = section.choice("role", &ROLES)?.unwrap_or(RoleName::Intermediate);
    if role != RoleName::Outgoing
        && let Some(key) = section.first_set(&["origin", "default_level"])
    {
        return Err(section.problem(key, "this needs role = \"outgoing\""));
    }
    Ok(match role {
        RoleName::Outgoing => Role::Outgoing { origin, default_level },
        RoleName::Intermediate => Role::Intermediate,
        RoleName::Incoming => Role::Incoming(Vec::new()),
    })
}

/// `None` if the section lacks its origin or its levels.
pub(super) fn read_agreement(section: &mut Section<'_>) -> Checked<Option<Agreement>> {
    let origin = section.get("origin")?;
    let levels = section.list("levels", allow_any)?;
    if levels.is_empty() {
        return Ok(None);
    }
    Ok(origin.map(|origin| Agreement { origin, levels }))
}

/// Gives an incoming node its agreements. No other role has any.
pub(super) fn with_agreements(role: Role, agreements: Vec<Agreement>) -> Result<Role, &'static str> {
    match role {
        Role::Incoming(_) => Ok(Role::Incoming(agreements)),
        role if agreements.is_empty() => Ok(role),
        _ => Err("this needs role = \"incoming\" under [ieps]"),
    }
}

pub(super) fn read_emlpp(section: &mut Section<'_>, emlpp: &mut EmlppSettings) -> Checked<()> {
    section.set("default_level", &mut emlpp.default_level)?;
    if emlpp.default_level < EmlppLevel::Zero {
        return Err(section.problem("default_level", "A and B are for the network's own use"));
    }
    section.set("emergency_level", &mut emlpp.emergency_level)?;
    section.set("mobile_terminated", &mut emlpp.mobile_terminated)?;
    emlpp.domain = read_domain(section)?;

    let preempting: Vec<EmlppLevel> = section.list("preempt", distinct)?;
    if section.has("preempt") {
        for (level, service) in EmlppLevel::ALL.iter().zip(&mut emlpp.services) {
            service.may_preempt = preempting.contains(level);
        }
    }

    let classes: Vec<SetUpClass> = section.list("set_up_classes", allow_any)?;
    if section.has("set_up_classes") && classes.len() != emlpp.services.len() {
        return Err(section.problem("set_up_classes", "write one for each of the seven levels, from A down to 4"));
    }
    for (class, service) in classes.into_iter().zip(&mut emlpp.services) {
        service.set_up = class;
    }
    Ok(())
}

/// The MLPP service domain that the keys `network` and `domain` name.
pub(super) fn read_domain(section: &mut Section<'_>) -> Checked<Domain> {
    let network = section.get("network")?.unwrap_or_default();
    let number = section.number("domain", 0..=Domain::HIGHEST_NUMBER)?.unwrap_or(0);
    Ok(Domain::new(network, number).expect("the number was checked against its range"))
}

/// Implements [`Value`] for types that implement `FromStr`.
macro_rules! from_text {
    ($($type:ty),*) => {$(
        impl Value for $type {
            fn read(value: &DeValue<'_>) -> Result<Self, String> {
                String::read(value)?.trim().parse()
            }
        }
    )*};
}

from_text!(Variant, Origin, NetworkIdentity);

impl Value for EmlppLevel {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        // Levels 0 to 4 may be written as numbers, but A and B need quotes.
        let text = match i64::read(value) {
            Ok(number) => number.to_string(),
            Err(_) => String::read(value)?,
        };
        text.trim().parse()
    }
}

impl Value for IepsLevel {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let number = i64::read(value)?;
        let level = number.try_into().ok().and_then(Self::new);
        level.ok_or_else(|| format!("{number} is not an IEPS level from 0 to 15, where 0 is the highest"))
    }
}

impl Value for SetUpClass {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        match i64::read(value)? {
            1 => Ok(Self::Fast),
            2 => Ok(Self::Normal),
            3 => Ok(Self::Slow),
            other => Err(format!("{other} is not a set-up class: they are 1, 2 and 3")),
        }
    }
}

impl Value for PartyNumber {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let text = String::read(value)?;
        Self::national(text.trim()).ok_or_else(|| format!("`{text}` is not a number of 1 to 30 digits"))
    }
}
