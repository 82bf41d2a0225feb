//! The `[[calls]]` of a drill: who calls, how often and for how long.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use bluelight_control::drill::isup::{
    self, Body, Category, Cic, Domain, Iam, IepsInformation, IepsLevel, LookAhead, Message, MlppLevel, Origin,
    PartyNumber, Precedence,
};
use bluelight_control::drill::mgc::{EmlppLevel, MobileCaller, Subscription};
use toml::de::DeValue;

use super::LONGEST_RUN;
use super::node::read_domain;
use crate::config::scenario::time;
use crate::config::section::{Checked, Section};
use crate::config::value::Value;

/// Calls a second.
const HIGHEST_RATE: f64 = 20_000.0;
/// Kept for fiction in North America.
const USUAL_NUMBER: &str = "2025550100";
const EMERGENCY_NUMBER: &str = "112";
/// No country has it.
const USUAL_ORIGIN: &str = "x121:001";

/// What a call claims to be, spelt as in the priority table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Routine,
    Emergency,
    Ieps(Option<IepsLevel>),
    Mlpp(MlppLevel),
    Emlpp(Option<EmlppLevel>),
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = text.trim().to_lowercase().replace(['_', ' '], "-");
        let kind = match plain.split_once('.').unwrap_or((&plain, "default")) {
            ("routine", "default") => Some(Self::Routine),
            ("emergency" | "sos", "default") => Some(Self::Emergency),
            ("ieps", "default") => Some(Self::Ieps(None)),
            ("ieps", level) => level.parse().ok().and_then(IepsLevel::new).map(Some).map(Self::Ieps),
            ("mlpp", level) => MlppLevel::ALL.into_iter().find(|own| own.name() == level).map(Self::Mlpp),
            ("emlpp", "default") => Some(Self::Emlpp(None)),
            ("emlpp", level) => level.parse().ok().map(Some).map(Self::Emlpp),
            _ => None,
        };
        kind.ok_or_else(|| {
            format!(
                "`{text}` is not a class: write routine, emergency, ieps, ieps.0 to ieps.15, emlpp, emlpp.a, emlpp.b, \
                 emlpp.0 to emlpp.4, or mlpp. and one of {}",
                MlppLevel::ALL.map(MlppLevel::name).join(", ")
            )
        })
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Routine => f.write_str("routine"),
            Self::Emergency => f.write_str("emergency"),
            Self::Ieps(None) => f.write_str("ieps"),
            Self::Ieps(Some(level)) => write!(f, "ieps.{}", level.get()),
            Self::Mlpp(level) => write!(f, "mlpp.{}", level.name()),
            Self::Emlpp(None) => f.write_str("emlpp"),
            Self::Emlpp(Some(level)) => write!(f, "emlpp.{level}"),
        }
    }
}

/// What the node gets of a call.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) iam: Message,
    pub(crate) mobile: Option<MobileCaller>,
}

/// What may be said of a caller beyond its kind.
#[derive(Default)]
struct Details {
    called: Option<PartyNumber>,
    origin: Option<Origin>,
    domain: Domain,
    look_ahead: Option<LookAhead>,
    subscription: Option<Subscription>,
    expects_cot: bool,
    offers_codecs: bool,
}

impl Caller {
    pub(crate) fn of(kind: Kind) -> Self {
        Self::new(kind, Details::default())
    }

    fn new(kind: Kind, details: Details) -> Self {
        let usual = PartyNumber::national(if kind == Kind::Emergency { EMERGENCY_NUMBER } else { USUAL_NUMBER });
        let category = if matches!(kind, Kind::Ieps(_)) { Category::IEPS } else { Category::ORDINARY };
        let mut iam = Iam::new(category, details.called.or(usual).expect("the usual numbers are digits"));
        iam.set_expects_cot(details.expects_cot);
        let mut iam = Message::new(Cic(0), Body::Iam(iam));
        iam.optional.extend(details.offers_codecs.then(isup::offer_of_codecs));
        let mut mobile = None;
        match kind {
            Kind::Ieps(Some(level)) => {
                let origin = details.origin.or(USUAL_ORIGIN.parse().ok());
                iam.optional.extend(origin.map(|origin| (&IepsInformation { origin, level }).into()));
            }
            Kind::Mlpp(level) => {
                let look_ahead = details.look_ahead.unwrap_or(LookAhead::Allowed);
                iam.optional.push(Precedence { level, look_ahead, domain: details.domain }.into());
            }
            Kind::Emlpp(Some(level)) if level < EmlppLevel::Zero && details.subscription.is_none() => {
                mobile = Some(MobileCaller::Network(level))
            }
            Kind::Emlpp(selected) => {
                // Whoever names a level and no subscription means one that allows it.
                let subscription = details.subscription.or_else(|| Subscription::new(selected?, selected?).ok());
                mobile = Some(MobileCaller::User { subscription, selected });
            }
            Kind::Routine | Kind::Emergency | Kind::Ieps(None) => {}
        }
        Self { iam, mobile }
    }

    fn read(section: &mut Section<'_>, kind: Kind) -> Checked<Self> {
        let look_aheads = [LookAhead::Allowed, LookAhead::NotAllowed, LookAhead::PathReserved];
        let subscription = match (section.get("maximum")?, section.get("default")?) {
            (None, None) => None,
            (None, Some(_)) => return Err(section.problem("default", "a subscription needs its `maximum` as well")),
            (Some(maximum), default) => {
                let subscription = Subscription::new(maximum, default.unwrap_or(EmlppLevel::Four));
                Some(subscription.map_err(|refusal| section.problem("maximum", refusal))?)
            }
        };
        let details = Details {
            called: section.get("called")?,
            origin: section.get("origin")?,
            domain: read_domain(section)?,
            look_ahead: section.choice("look_ahead", &look_aheads.map(|own| (own.name(), own)))?,
            subscription,
            expects_cot: section.get("cot")?.unwrap_or(false),
            offers_codecs: section.get("codecs")?.unwrap_or(false),
        };
        let keys_of_some = [
            (&["origin"][..], matches!(kind, Kind::Ieps(Some(_))), "an IEPS class with a level, such as \"ieps.2\""),
            (&["network", "domain", "look_ahead"], matches!(kind, Kind::Mlpp(_)), "an MLPP class"),
            (&["maximum"], matches!(kind, Kind::Emlpp(_)), "an eMLPP class"),
        ];
        for (keys, _, class) in keys_of_some.into_iter().filter(|(_, applies, _)| !applies) {
            if let Some(key) = keys.iter().find(|key| section.has(key)) {
                return Err(section.problem(key, format!("this needs {class}, and the class is \"{kind}\"")));
            }
        }
        Ok(Self::new(kind, details))
    }
}

/// How times are spread around their mean.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Timing {
    /// Exponentially, as with many independent callers.
    Random,
    Even,
}

/// Calls that are alike, and are reported together.
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) caller: Caller,
    /// The mean time between two calls.
    pub(crate) interval: Duration,
    /// The mean time from answer to release.
    pub(crate) hold: Duration,
    pub(crate) timing: Timing,
    pub(crate) span: Range<Duration>,
}

impl Group {
    /// `None` if it lacks its rate.
    pub(super) fn read(section: &mut Section<'_>, duration: Duration) -> Checked<Option<Self>> {
        let kind = section.get("class")?.unwrap_or(Kind::Routine);
        let name = section.get("name")?.unwrap_or_else(|| kind.to_string());
        let rate = section.get("rate")?;
        let hold = time(section, "hold", Duration::ZERO..=LONGEST_RUN)?.unwrap_or(Duration::from_secs(10));
        let timing = section.choice("timing", &[("random", Timing::Random), ("even", Timing::Even)])?;
        let start = time(section, "start", Duration::ZERO..=duration)?.unwrap_or_default();
        let span = start..time(section, "stop", start..=duration)?.unwrap_or(duration);
        let (caller, timing) = (Caller::read(section, kind)?, timing.unwrap_or(Timing::Random));
        Ok(rate.map(|Rate(interval)| Self { name, caller, interval, hold, timing, span }))
    }
}

impl Value for Kind {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}

/// `20/s`, `90/min` or `1200/h`, as the time between two calls.
struct Rate(Duration);

impl Value for Rate {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const FORMS: &str = "write calls and a time in quotes, as in \"20/s\", \"90/min\" or \"1200/h\"";
        let text = value.as_str().ok_or(FORMS)?.to_lowercase();
        let (count, unit) = text.split_once('/').ok_or(FORMS)?;
        let seconds = [("s", 1.0), ("min", 60.0), ("h", 3600.0)].into_iter().find(|(name, _)| *name == unit.trim());
        let per_second = count.trim().parse::<f64>().map_err(|_| FORMS)? / seconds.ok_or(FORMS)?.1;
        let interval = Duration::try_from_secs_f64(per_second.recip()).ok();
        let interval = interval.filter(|&interval| per_second <= HIGHEST_RATE && interval <= LONGEST_RUN);
        interval.map(Self).ok_or_else(|| format!("`{text}` is not from one call a day to {HIGHEST_RATE} a second"))
    }
}
