//! The `[[calls]]` sections of a drill: how often a class of caller calls, and for how long.

use std::ops::Range;
use std::time::Duration;

use toml::de::DeValue;

use super::caller::{Caller, CallerClass};
use crate::config::section::{Checked, Section};
use crate::config::value::Value;

/// The limit for a drill, and so for a call and for the time between two calls.
pub(super) const MAX_DURATION: Duration = Duration::from_secs(24 * 3600);
const MAX_CALLS_PER_SECOND: f64 = 20_000.0;
const DEFAULT_HOLD: Duration = Duration::from_secs(10);
const TIMINGS: [(&str, Timing); 2] = [("random", Timing::Random), ("even", Timing::Even)];

/// How intervals and holding times are spread around their mean.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Timing {
    /// Exponentially, which makes the arrivals a Poisson process, as with many independent callers.
    Random,
    Even,
}

/// Calls that are alike, and are reported together.
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) caller: Caller,
    /// The mean time between two calls.
    pub(crate) interval: Duration,
    /// The mean holding time, from answer to release.
    pub(crate) hold: Duration,
    pub(crate) timing: Timing,
    /// The part of the drill in which the calls arrive.
    pub(crate) span: Range<Duration>,
}

impl Group {
    /// `None` if the section lacks its rate.
    pub(super) fn read(section: &mut Section<'_>, duration: Duration) -> Checked<Option<Self>> {
        let class = section.get("class")?.unwrap_or(CallerClass::Routine);
        let name = section.get("name")?.unwrap_or_else(|| class.to_string());
        let rate: Option<CallRate> = section.get("rate")?;
        let hold = section.time("hold", Duration::ZERO..=MAX_DURATION)?.unwrap_or(DEFAULT_HOLD);
        let timing = section.choice("timing", &TIMINGS)?.unwrap_or(Timing::Random);
        let start = section.time("start", Duration::ZERO..=duration)?.unwrap_or_default();
        let stop = section.time("stop", start..=duration)?.unwrap_or(duration);
        let caller = Caller::read(section, class)?;
        Ok(rate.map(|rate| Self { name, caller, interval: rate.interval, hold, timing, span: start..stop }))
    }
}

/// Such as `20/s`, `90/min` or `1200/h`.
struct CallRate {
    interval: Duration,
}

impl Value for CallRate {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const FORMS: &str = "write calls and a time in quotes, as in \"20/s\", \"90/min\" or \"1200/h\"";
        let text = value.as_str().ok_or(FORMS)?.to_lowercase();
        let (calls, unit) = text.split_once('/').ok_or(FORMS)?;
        let calls: f64 = calls.trim().parse().map_err(|_| FORMS)?;
        let seconds = match unit.trim() {
            "s" => 1.0,
            "min" => 60.0,
            "h" => 3600.0,
            _ => return Err(FORMS.into()),
        };

        let per_second = calls / seconds;
        match Duration::try_from_secs_f64(per_second.recip()) {
            Ok(interval) if per_second <= MAX_CALLS_PER_SECOND && interval <= MAX_DURATION => Ok(Self { interval }),
            _ => Err(format!("`{text}` is not from one call a day to {MAX_CALLS_PER_SECOND} a second")),
        }
    }
}
