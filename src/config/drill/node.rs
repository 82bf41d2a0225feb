//! The sections of a drill that set the node's policy.

use std::time::Duration;

use bluelight_control::drill::isup::{Domain, IepsLevel, NetworkIdentity, Origin, PartyNumber, Variant};
use bluelight_control::drill::mgc::{Agreement, EmlppLevel, EmlppSettings, NodeSettings, Role, SetUpClass, Timers};
use toml::de::DeValue;

use crate::config::scenario::time;
use crate::config::section::{Checked, Section, any, distinct};
use crate::config::value::Value;

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(super) fn read_node(section: &mut Section<'_>, node: &mut NodeSettings) -> Checked<()> {
    node.circuits = section.number("circuits", 1..=u32::MAX)?.unwrap_or(node.circuits);
    node.gap = time(section, "gap", Duration::ZERO..=seconds(600))?.unwrap_or(node.gap);
    let beginnings = section.list::<PartyNumber>("hard_to_reach", distinct)?;
    node.hard_to_reach = beginnings.iter().map(|number| number.digits().into()).collect();
    Ok(())
}

/// The ranges of T44 and T45 are those of Q.1902.4 Table A.1.
pub(super) fn read_timers(section: &mut Section<'_>, timers: &mut Timers) -> Checked<()> {
    timers.t44 = time(section, "t44", seconds(1)..=seconds(180))?.unwrap_or(timers.t44);
    let t45 = section.list("t45", |step: &Duration, earlier| match earlier.last() {
        _ if !(seconds(1)..=seconds(32)).contains(step) => Err(format!("{step:?} is not from 1s to 32s")),
        Some(last) if step <= last => Err("each time has to be longer than the one before".into()),
        _ => Ok(()),
    })?;
    match t45.is_empty() {
        true if section.has("t45") => return Err(section.problem("t45", "it needs at least one time")),
        true => {}
        false => timers.t45 = t45,
    }
    timers.queue = time(section, "queue", Duration::from_millis(1)..=seconds(180))?.unwrap_or(timers.queue);
    timers.no_reply = time(section, "no_reply", Duration::from_millis(50)..=seconds(20))?.unwrap_or(timers.no_reply);
    timers.gateway_lost = time(section, "gateway_lost", seconds(1)..=seconds(3600))?.unwrap_or(timers.gateway_lost);
    Ok(())
}

/// Returns the role, as yet without agreements.
pub(super) fn read_ieps(section: &mut Section<'_>, node: &mut NodeSettings) -> Checked<Role> {
    section.set("early_acm", &mut node.early_acm)?;
    let (origin, default_level) = (section.get("origin")?, section.get("default_level")?.unwrap_or(IepsLevel::USUAL));
    let roles = [Role::Outgoing { origin, default_level }, Role::Intermediate, Role::Incoming(Vec::new())];
    let chosen = section.choice("role", &[("outgoing", 0), ("intermediate", 1), ("incoming", 2)])?;
    let role = roles[chosen.unwrap_or(1)].clone();
    match ["origin", "default_level"].into_iter().find(|key| section.has(key)) {
        Some(key) if !matches!(role, Role::Outgoing { .. }) => {
            Err(section.problem(key, "this needs role = \"outgoing\""))
        }
        _ => Ok(role),
    }
}

pub(super) fn read_agreement(section: &mut Section<'_>) -> Checked<Option<Agreement>> {
    let (origin, levels) = (section.get("origin")?, section.list("levels", any)?);
    Ok(origin.filter(|_| !levels.is_empty()).map(|origin| Agreement { origin, levels }))
}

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
    let preempting = section.list::<EmlppLevel>("preempt", distinct)?;
    let classes = section.list::<SetUpClass>("set_up_classes", any)?;
    if section.has("set_up_classes") && classes.len() != emlpp.services.len() {
        return Err(section.problem("set_up_classes", "write one for each of the seven levels, from A down to 4"));
    }
    for (at, (level, service)) in EmlppLevel::ALL.into_iter().zip(&mut emlpp.services).enumerate() {
        service.may_preempt = if section.has("preempt") { preempting.contains(&level) } else { service.may_preempt };
        service.set_up = classes.get(at).copied().unwrap_or(service.set_up);
    }
    Ok(())
}

pub(super) fn read_domain(section: &mut Section<'_>) -> Checked<Domain> {
    let network = section.get("network")?.unwrap_or_default();
    let number = section.number("domain", 0..=Domain::HIGHEST_NUMBER)?.unwrap_or(0);
    Ok(Domain::new(network, number).unwrap_or_default())
}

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
        i64::read(value).map(|level| level.to_string()).or_else(|_| String::read(value))?.trim().parse()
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
