//! A scenario for `bluelight simulate`: a configuration, and the traffic to try it on. `docs/congestion.md` lists the keys.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use bluelight_fastpath::{BitRate, Priority};

use super::section::{Checked, Section};
use super::{Config, read_toml};
use crate::call_kind::CallKind;
use crate::text::TextFile;

/// Calls and transfers together.
const MOST_SENDERS: u32 = 1_000_000;
const MOST_GROUPS: usize = 64;
const LONGEST_RUN: Duration = Duration::from_secs(24 * 3600);
/// The most that `late` may be.
pub(crate) const LATEST: Duration = Duration::from_secs(1);

pub(crate) struct Scenario {
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    pub(crate) duration: Duration,
    /// Packets sent before this are in the plots, but not in the totals.
    pub(crate) settle: Duration,
    /// A packet that is queued for longer is as good as lost to its call.
    pub(crate) late: Duration,
    pub(crate) seed: u64,
    pub(crate) rate: BitRate,
    /// The link's later rates, in order of time.
    pub(crate) changes: Vec<(Duration, BitRate)>,
    pub(crate) groups: Vec<Group>,
    pub(crate) config: Config,
}

/// Senders that are alike, and are reported together.
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) count: u32,
    pub(crate) start: Duration,
    /// The senders start one after another over this time.
    pub(crate) ramp: Duration,
    pub(crate) stop: Duration,
    pub(crate) round_trip: Duration,
    pub(crate) ecn: Ecn,
    pub(crate) reacts_to: Signals,
    pub(crate) traffic: Traffic,
}

#[derive(Clone, Copy)]
pub(crate) enum Traffic {
    Call(Call),
    /// Of no call, at up to this rate.
    Data(BitRate),
}

#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) class: CallKind,
    pub(crate) priority: Option<Priority>,
    pub(crate) codec: Codec,
    pub(crate) video: Option<BitRate>,
    /// The mean time without congestion after which it tries the next higher rate.
    pub(crate) recovery: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Codec {
    G711,
    G729,
    /// That of H.248.81 clause II.2.2: 60 or 20 kbit/s.
    TwoMode,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ecn {
    Off,
    Classic,
    L4s,
}

/// What makes a sender slow down.
#[derive(Clone, Copy)]
pub(crate) struct Signals {
    pub(crate) marks: bool,
    pub(crate) loss: bool,
}

/// What `[scenario]` says for all groups.
#[derive(Clone, Copy)]
struct Defaults {
    duration: Duration,
    round_trip: Duration,
    ecn: bool,
}

impl Traffic {
    pub(crate) fn class_name(self) -> &'static str {
        match self {
            Self::Call(Call { class: CallKind::Ets, .. }) => "ets",
            Self::Call(Call { class: CallKind::Emergency, .. }) => "emergency",
            Self::Call(Call { class: CallKind::Routine, .. }) => "routine",
            Self::Data(_) => "other",
        }
    }
}

impl Scenario {
    pub(crate) fn load(path: &Path) -> anyhow::Result<Self> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        Ok(read_toml(&TextFile::read(path)?, |root| Self::read(root, &name))?)
    }

    fn read(root: &mut Section<'_>, file_name: &str) -> Checked<Self> {
        let millis = Duration::from_millis;
        let (name, description, settle, late, seed, defaults) = root.section("scenario", |section| {
            let duration = time(section, "duration", millis(1000)..=LONGEST_RUN)?.unwrap_or(millis(20_000));
            let round_trip = round_trip(section)?.unwrap_or(millis(100));
            Ok((
                section.get("name")?.unwrap_or_else(|| file_name.to_owned()),
                section.get("description")?,
                time(section, "settle", Duration::ZERO..=duration - millis(500))?.unwrap_or_default(),
                time(section, "late", millis(1)..=LATEST)?.unwrap_or(millis(100)),
                section.number("seed", 0..=u64::from(u32::MAX))?.unwrap_or(1),
                Defaults { duration, round_trip, ecn: section.get("ecn")?.unwrap_or(false) },
            ))
        })?;
        let duration = defaults.duration;
        let changes = root.sections("change", |section| {
            Ok((time(section, "at", Duration::ZERO..=duration)?, section.get::<BitRate>("rate")?))
        })?;
        let mut groups = root.sections("calls", |section| {
            let call = read_call(section)?;
            Group::read(section, defaults, Traffic::Call(call))
        })?;
        groups.extend(root.sections("data", |section| {
            let rate = section.get("rate")?.unwrap_or(BitRate::mbit(10));
            Group::read(section, defaults, Traffic::Data(rate))
        })?);
        let config = Config::read(root)?;

        // What is missing comes last, since it may only be misspelt.
        let complete = |((at, rate), section): ((Option<_>, Option<_>), &Section<'_>)| {
            at.zip(rate).ok_or_else(|| section.problem("at", "a change needs both `at` and `rate`"))
        };
        let mut changes: Vec<_> =
            changes.into_iter().zip(root.inner("change")).map(complete).collect::<Checked<_>>()?;
        changes.sort_by_key(|&(at, _)| at);
        let rate = config.link.rate.ok_or_else(|| root.problem("link", "a scenario needs `rate` under [link]"))?;
        if !(1..=MOST_GROUPS).contains(&groups.len()) {
            return Err(root.problem("calls", format!("a scenario has 1 to {MOST_GROUPS} of [[calls]] and [[data]]")));
        }
        if groups.iter().map(|group| group.count).sum::<u32>() > MOST_SENDERS {
            return Err(root.problem("calls", format!("there may be at most {MOST_SENDERS} senders in all")));
        }
        Ok(Self { name, description, duration, settle, late, seed, rate, changes, groups, config })
    }
}

impl Group {
    fn read(section: &mut Section<'_>, defaults: Defaults, traffic: Traffic) -> Checked<Self> {
        let start = time(section, "start", Duration::ZERO..=defaults.duration)?.unwrap_or_default();
        let stop = time(section, "stop", start..=defaults.duration)?.unwrap_or(defaults.duration);
        let signals = [
            ("marks-and-loss", Signals { marks: true, loss: true }),
            ("marks", Signals { marks: true, loss: false }),
            ("loss", Signals { marks: false, loss: true }),
            ("nothing", Signals { marks: false, loss: false }),
        ];
        Ok(Self {
            name: section.get("name")?.unwrap_or_else(|| traffic.class_name().to_owned()),
            count: section.number("count", 1..=MOST_SENDERS)?.unwrap_or(1),
            start,
            ramp: time(section, "ramp", Duration::ZERO..=stop - start)?.unwrap_or_default(),
            stop,
            round_trip: round_trip(section)?.unwrap_or(defaults.round_trip),
            ecn: match (section.get("ecn")?.unwrap_or(defaults.ecn), section.get("l4s")?) {
                (false, _) => Ecn::Off,
                (true, Some(true)) => Ecn::L4s,
                (true, _) => Ecn::Classic,
            },
            reacts_to: section.choice("reacts_to", &signals)?.unwrap_or(signals[0].1),
            traffic,
        })
    }
}

fn read_call(section: &mut Section<'_>) -> Checked<Call> {
    let classes = [("ets", CallKind::Ets), ("emergency", CallKind::Emergency), ("routine", CallKind::Routine)];
    let codecs = [("g711", Codec::G711), ("g729", Codec::G729), ("two-mode", Codec::TwoMode)];
    let video = section.get("video")?;
    if video.is_some_and(|rate| !(BitRate::kbit(64)..=BitRate::mbit(100)).contains(&rate)) {
        return Err(section.problem("video", "a call's video is from 64kbit to 100mbit"));
    }
    Ok(Call {
        class: section.choice("class", &classes)?.unwrap_or(CallKind::Routine),
        priority: section.get("priority")?,
        codec: section.choice("codec", &codecs)?.unwrap_or(Codec::G711),
        video,
        recovery: time(section, "recovery", Duration::from_millis(100)..=LONGEST_RUN)?
            .unwrap_or(Duration::from_secs(10)),
    })
}

fn round_trip(section: &mut Section<'_>) -> Checked<Option<Duration>> {
    time(section, "round_trip", Duration::from_millis(1)..=Duration::from_secs(10))
}

pub(super) fn time(
    section: &mut Section<'_>,
    key: &'static str,
    range: RangeInclusive<Duration>,
) -> Checked<Option<Duration>> {
    match section.get(key)? {
        Some(time) if !range.contains(&time) => {
            Err(section.problem(key, format!("{time:?} is not from {:?} to {:?}", range.start(), range.end())))
        }
        time => Ok(time),
    }
}
