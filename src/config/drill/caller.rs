//! A drill's callers: the class that each claims, and the initial address message (IAM) that carries the claim.

use std::fmt::{self, Display};
use std::str::FromStr;

use bluelight_control::drill::isup::{
    self, Body, Category, Cic, Domain, Iam, IepsInformation, IepsLevel, LookAhead, Message, MlppLevel, Origin,
    PartyNumber, Precedence,
};
use bluelight_control::drill::mgc::{EmlppLevel, MobileCaller, Subscription};
use toml::de::DeValue;

use super::node::read_domain;
use crate::config::section::{Checked, Section};
use crate::config::value::Value;

/// A number that North America reserves for fiction.
const DEFAULT_NUMBER: &str = "2025550100";
const EMERGENCY_NUMBER: &str = "112";
/// A code that no country has.
const DEFAULT_ORIGIN: &str = "x121:001";
const LOOK_AHEADS: [LookAhead; 3] = [LookAhead::Allowed, LookAhead::NotAllowed, LookAhead::PathReserved];

/// What a call claims to be. It is spelt as in the priority table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CallerClass {
    Routine,
    Emergency,
    Ieps(Option<IepsLevel>),
    Mlpp(MlppLevel),
    Emlpp(Option<EmlppLevel>),
}

impl CallerClass {
    fn from_parts(scheme: &str, level: &str) -> Option<Self> {
        let class = match (scheme, level) {
            ("routine", "default") => Self::Routine,
            ("emergency" | "sos", "default") => Self::Emergency,
            ("ieps", "default") => Self::Ieps(None),
            ("ieps", _) => Self::Ieps(Some(IepsLevel::new(level.parse().ok()?)?)),
            ("mlpp", _) => Self::Mlpp(MlppLevel::ALL.into_iter().find(|known| known.name() == level)?),
            ("emlpp", "default") => Self::Emlpp(None),
            ("emlpp", _) => Self::Emlpp(Some(level.parse().ok()?)),
            _ => return None,
        };
        Some(class)
    }
}

impl FromStr for CallerClass {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase().replace(['_', ' '], "-");
        let (scheme, level) = name.split_once('.').unwrap_or((&name, "default"));
        Self::from_parts(scheme, level).ok_or_else(|| {
            format!(
                "`{text}` is not a class: write routine, emergency, ieps, ieps.0 to ieps.15, emlpp, emlpp.a, emlpp.b, \
                 emlpp.0 to emlpp.4, or mlpp. and one of {}",
                MlppLevel::ALL.map(MlppLevel::name).join(", ")
            )
        })
    }
}

impl Display for CallerClass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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

impl Value for CallerClass {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}

/// What the node is given when a call arrives.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) iam: Message,
    /// An eMLPP call comes from a mobile network, whose priority is not in the IAM.
    pub(crate) mobile: Option<MobileCaller>,
}

impl Caller {
    /// A caller of `class`, with defaults for all else.
    pub(crate) fn of(class: CallerClass) -> Self {
        Self::new(class, Details::default())
    }

    pub(super) fn read(section: &mut Section<'_>, class: CallerClass) -> Checked<Self> {
        let details = Details::read(section)?;
        refuse_keys_of_other_classes(section, class)?;
        Ok(Self::new(class, details))
    }

    fn new(class: CallerClass, details: Details) -> Self {
        let mobile = mobile_caller(class, details.subscription);
        Self { iam: build_iam(class, details), mobile }
    }
}

/// What a drill may say of a caller beyond its class.
#[derive(Default)]
struct Details {
    subscription: Option<Subscription>,
    called: Option<PartyNumber>,
    origin: Option<Origin>,
    domain: Domain,
    look_ahead: Option<LookAhead>,
    /// Whether a continuity message (COT) follows the IAM.
    expects_cot: bool,
    offers_codecs: bool,
}

impl Details {
    fn read(section: &mut Section<'_>) -> Checked<Self> {
        let look_aheads = LOOK_AHEADS.map(|look_ahead| (look_ahead.name(), look_ahead));
        Ok(Self {
            subscription: read_subscription(section)?,
            called: section.get("called")?,
            origin: section.get("origin")?,
            domain: read_domain(section)?,
            look_ahead: section.choice("look_ahead", &look_aheads)?,
            expects_cot: section.get("cot")?.unwrap_or(false),
            offers_codecs: section.get("codecs")?.unwrap_or(false),
        })
    }
}

fn read_subscription(section: &mut Section<'_>) -> Checked<Option<Subscription>> {
    let maximum = section.get("maximum")?;
    let default = section.get("default")?;
    match (maximum, default) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(section.problem("default", "a subscription needs its `maximum` as well")),
        (Some(maximum), default) => {
            let subscription = Subscription::new(maximum, default.unwrap_or(EmlppLevel::Four));
            subscription.map(Some).map_err(|refusal| section.problem("maximum", refusal))
        }
    }
}

fn refuse_keys_of_other_classes(section: &Section<'_>, class: CallerClass) -> Checked<()> {
    let refuse = |keys: &[&str], needed: &str| match section.first_set(keys) {
        Some(key) => Err(section.problem(key, format!("this needs {needed}, and the class is \"{class}\""))),
        None => Ok(()),
    };
    if !matches!(class, CallerClass::Ieps(Some(_))) {
        refuse(&["origin"], "an IEPS class with a level, such as \"ieps.2\"")?;
    }
    if !matches!(class, CallerClass::Mlpp(_)) {
        refuse(&["network", "domain", "look_ahead"], "an MLPP class")?;
    }
    if !matches!(class, CallerClass::Emlpp(_)) {
        refuse(&["maximum"], "an eMLPP class")?;
    }
    Ok(())
}

/// The IAM is on circuit 0 until the call is placed.
fn build_iam(class: CallerClass, details: Details) -> Message {
    let default_number = if class == CallerClass::Emergency { EMERGENCY_NUMBER } else { DEFAULT_NUMBER };
    let called = details.called.or(PartyNumber::national(default_number)).expect("the default numbers are digits");
    let category = if matches!(class, CallerClass::Ieps(_)) { Category::IEPS } else { Category::ORDINARY };
    let mut mandatory = Iam::new(category, called);
    mandatory.set_expects_cot(details.expects_cot);

    let mut message = Message::new(Cic(0), Body::Iam(mandatory));
    if details.offers_codecs {
        message.optional.push(isup::offer_of_codecs());
    }
    match class {
        CallerClass::Ieps(Some(level)) => {
            let origin = details.origin.unwrap_or_else(|| DEFAULT_ORIGIN.parse().expect("the default origin is valid"));
            message.optional.push((&IepsInformation { origin, level }).into());
        }
        CallerClass::Mlpp(level) => {
            let look_ahead = details.look_ahead.unwrap_or(LookAhead::Allowed);
            message.optional.push(Precedence { level, look_ahead, domain: details.domain }.into());
        }
        CallerClass::Routine | CallerClass::Emergency | CallerClass::Ieps(None) | CallerClass::Emlpp(_) => {}
    }
    message
}

fn mobile_caller(class: CallerClass, subscription: Option<Subscription>) -> Option<MobileCaller> {
    let CallerClass::Emlpp(selected) = class else { return None };
    let caller = match (selected, subscription) {
        // Levels A and B are for the network's own use.
        (Some(level), None) if level < EmlppLevel::Zero => MobileCaller::Network(level),
        // A level without a subscription means a subscription that allows that level.
        (Some(level), None) => MobileCaller::User { subscription: Subscription::new(level, level).ok(), selected },
        _ => MobileCaller::User { subscription, selected },
    };
    Some(caller)
}
