//! eMLPP (3GPP TS 22.067): levels, subscriptions, and what the operator allots to each level.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::drill::isup::{Domain, MlppLevel};

/// A level of eMLPP. **A level that compares as less has the higher precedence.**
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EmlppLevel {
    /// The highest, for the network's own use within one area.
    A,
    /// The second highest, also for the network's own use.
    B,
    /// The highest that can be subscribed to.
    Zero,
    /// MLPP's flash.
    One,
    /// MLPP's immediate.
    Two,
    /// MLPP's priority.
    Three,
    /// The lowest.
    Four,
}

impl EmlppLevel {
    /// Every level, from the highest down.
    pub const ALL: [Self; 7] = [Self::A, Self::B, Self::Zero, Self::One, Self::Two, Self::Three, Self::Four];

    /// The MLPP level that it has outside the area, where A and B become level 0 (clauses 4 a and 9).
    pub fn outside(self) -> MlppLevel {
        match self {
            Self::A | Self::B | Self::Zero => MlppLevel::FlashOverride,
            Self::One => MlppLevel::Flash,
            Self::Two => MlppLevel::Immediate,
            Self::Three => MlppLevel::Priority,
            Self::Four => MlppLevel::Routine,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::A => "a",
            Self::B => "b",
            Self::Zero => "0",
            Self::One => "1",
            Self::Two => "2",
            Self::Three => "3",
            Self::Four => "4",
        }
    }
}

impl From<MlppLevel> for EmlppLevel {
    fn from(level: MlppLevel) -> Self {
        match level {
            MlppLevel::FlashOverride => Self::Zero,
            MlppLevel::Flash => Self::One,
            MlppLevel::Immediate => Self::Two,
            MlppLevel::Priority => Self::Three,
            MlppLevel::Routine => Self::Four,
        }
    }
}

impl fmt::Display for EmlppLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for EmlppLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::ALL.into_iter().find(|level| level.name().eq_ignore_ascii_case(text));
        named.ok_or_else(|| format!("`{text}` is not an eMLPP level: they are A, B and 0 to 4"))
    }
}

/// How quickly a call is to be set up (clause 4 c).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetUpClass {
    /// Class 1.
    Fast,
    /// Class 2.
    Normal,
    /// Class 3.
    Slow,
}

impl SetUpClass {
    /// The time within which a call of the class is set up. It queues no longer than that.
    pub const fn limit(self) -> Duration {
        match self {
            Self::Fast => Duration::from_secs(2),
            Self::Normal => Duration::from_secs(5),
            Self::Slow => Duration::from_secs(10),
        }
    }
}

/// What the operator allots to a level (clause 4 g).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelService {
    /// Its set-up class.
    pub set_up: SetUpClass,
    /// Whether its calls may pre-empt. If not, they only queue.
    pub may_preempt: bool,
}

/// The eMLPP service of the node's area.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EmlppSettings {
    /// The service of each level, in the order of [`EmlppLevel::ALL`]. The default is the standard's Table 1.
    pub services: [LevelService; 7],
    /// The level of a call without a subscription or a precedence.
    pub default_level: EmlppLevel,
    /// The level of a mobile's emergency call, whatever its subscription (clause 5.1).
    pub emergency_level: EmlppLevel,
    /// The MLPP domain in which the area's calls go on.
    pub domain: Domain,
    /// Whether calls from the preceding exchange end at mobiles, and so are eMLPP calls too (clause 4 b).
    pub mobile_terminated: bool,
}

impl Default for EmlppSettings {
    fn default() -> Self {
        let services = EmlppLevel::ALL.map(|level| LevelService {
            set_up: match level {
                EmlppLevel::A => SetUpClass::Fast,
                EmlppLevel::B | EmlppLevel::Zero => SetUpClass::Normal,
                _ => SetUpClass::Slow,
            },
            may_preempt: level <= EmlppLevel::One,
        });
        Self {
            services,
            default_level: EmlppLevel::Three,
            emergency_level: EmlppLevel::Zero,
            domain: Domain::default(),
            mobile_terminated: false,
        }
    }
}

/// The levels that a subscriber may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subscription {
    maximum: EmlppLevel,
    default: EmlppLevel,
}

/// Why a subscription is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubscriptionError {
    /// Its maximum is level A or B (clause 4 a).
    #[error("levels A and B are for the network's own use, and cannot be subscribed to")]
    Reserved,
    /// Its default level is higher than its maximum (clause 5.3).
    #[error("the default level is above the maximum")]
    DefaultAboveMaximum,
}

impl Subscription {
    /// A subscription up to `maximum`. A call that selects no level gets `default`.
    pub fn new(maximum: EmlppLevel, default: EmlppLevel) -> Result<Self, SubscriptionError> {
        if maximum < EmlppLevel::Zero {
            Err(SubscriptionError::Reserved)
        } else if default < maximum {
            Err(SubscriptionError::DefaultAboveMaximum)
        } else {
            Ok(Self { maximum, default })
        }
    }
}

/// Who makes a call in the node's own area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MobileCaller {
    /// The network itself, at any level.
    Network(EmlppLevel),
    /// A user.
    User {
        /// The user's subscription, if any.
        subscription: Option<Subscription>,
        /// The level that they ask for, if any.
        selected: Option<EmlppLevel>,
    },
}

impl MobileCaller {
    /// The level that the call gets (clauses 4 b, 5.1 and 5.8).
    pub(super) fn level(self, is_emergency: bool, settings: &EmlppSettings) -> EmlppLevel {
        match self {
            Self::Network(level) => level,
            Self::User { .. } if is_emergency => settings.emergency_level,
            Self::User { subscription: None, .. } => settings.default_level,
            Self::User { subscription: Some(subscription), selected } => {
                let wanted = selected.unwrap_or(subscription.default);
                // Higher levels compare as less, so `max` lowers the level to the subscription's limit.
                wanted.max(subscription.maximum)
            }
        }
    }

    /// The level that the caller asked for.
    pub(super) fn selected(self) -> Option<EmlppLevel> {
        match self {
            Self::Network(level) => Some(level),
            Self::User { selected, .. } => selected,
        }
    }
}
