//! The sections that say how calls are admitted and marked.

use bluelight_control::gateway::GatewaySettings;
use bluelight_control::server::ServerSettings;
use bluelight_fastpath::{CallClass, Priority, Settings};
use toml::de::DeValue;

use super::priority::class_and_priority;
use super::section::{Checked, Section, any, distinct};
use super::value::Value;

pub(super) fn read_ets(
    section: &mut Section<'_>,
    fast_path: &mut Settings,
    gateway: &mut GatewaySettings,
) -> Checked<()> {
    section.set("share", &mut fast_path.ets_share)?;
    // Whoever lowers only the share means the reserve to follow.
    gateway.ets_reserve = section.get("reserve")?.unwrap_or(gateway.ets_reserve.min(fast_path.ets_share));
    section.set("default_priority", &mut gateway.ets_default_priority)?;
    gateway.ets_priorities = section.list("priorities", |priority, earlier| match *priority {
        Priority::LOWEST => Err("every call without a priority has 0, and would be ETS".into()),
        _ => distinct(priority, earlier),
    })?;
    section.set("ecn", &mut gateway.ets_ecn)
}

pub(super) fn check_ets(section: &Section<'_>, fast_path: &Settings, gateway: &GatewaySettings) -> Checked<()> {
    let (reserve, share) = (gateway.ets_reserve, fast_path.ets_share);
    if reserve > share {
        let cause = format!("{reserve} is more than ets.share, {share}, so no call could use the difference");
        return Err(section.problem("reserve", cause));
    }
    Ok(())
}

pub(super) fn read_admission(
    section: &mut Section<'_>,
    gateway: &mut GatewaySettings,
    server: &mut ServerSettings,
) -> Checked<()> {
    section.set("enabled", &mut gateway.admission)?;
    gateway.max_contexts = section.number("max_contexts", 1..=Settings::MAX_FLOWS as u32)?;
    gateway.may_preempt = section.list::<Levels>("preempt", any)?.into_iter().flat_map(|levels| levels.0).collect();
    server.records = section.get("records")?;
    Ok(())
}

pub(super) fn read_dscp(
    section: &mut Section<'_>,
    fast_path: &mut Settings,
    gateway: &mut GatewaySettings,
    server: &mut ServerSettings,
) -> Checked<()> {
    section.set("ets", &mut fast_path.ets_dscp)?;
    section.set("emergency", &mut gateway.emergency_dscp)?;
    section.set("audio", &mut gateway.audio_dscp)?;
    section.set("video", &mut gateway.video_dscp)?;
    section.set("signalling", &mut server.dscp)?;
    section.set("ets_signalling", &mut server.ets_dscp)
}

pub(super) fn read_pcp(section: &mut Section<'_>, gateway: &mut GatewaySettings) -> Checked<()> {
    section.set("ets", &mut gateway.pcp.ets)?;
    section.set("emergency", &mut gateway.pcp.emergency)?;
    section.set("audio", &mut gateway.pcp.audio)?;
    section.set("video", &mut gateway.pcp.video)
}

/// A class of calls, at all its priorities or at one: `ets`, `ets:15`, `emergency`, `routine` or `routine:9`.
struct Levels(Vec<CallClass>);

impl Value for Levels {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const CHOICES: &str = "write \"ets\", \"emergency\" or \"routine\", or one priority as in \"ets:15\"";
        let text = value.as_str().ok_or(CHOICES)?.to_lowercase();
        let (class, level) = class_and_priority(&text)?;
        let all = (0..=Priority::HIGHEST.get()).filter_map(Priority::new);
        let priorities = all.filter(|&priority| level.is_none_or(|level| level == priority));
        match (class, level) {
            ("ets", _) => Ok(Self(priorities.map(CallClass::Ets).collect())),
            ("routine", _) => Ok(Self(priorities.map(CallClass::Routine).collect())),
            ("emergency", None) => Ok(Self(vec![CallClass::Emergency])),
            _ => Err(format!("`{text}` is not a level: {CHOICES}")),
        }
    }
}
