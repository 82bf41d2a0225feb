//! eMLPP (3GPP TS 22.067): levels, subscriptions, and what the operator allots to each level.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::drill::isup::{Domain, MlppLevel};

/// A level of eMLPP. **The lesser is the higher.**
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EmlppLevel {
    /// The highest, for the network's own use within one area.
    A,
    /// Likewise.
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
    /// From the highest down.
    pub const ALL: [Self; 7] = [Self::A, Self::B, Self::Zero, Self::One, Self::Two, Self::Three, Self::Four];

    /// What it is outside the area: A and B become 0, and the others stay (clauses 4 a and 9).
    pub fn outside(self) -> MlppLevel {
        MlppLevel::ALL[(self as usize).saturating_sub(Self::Zero as usize)]
    }
}

impl From<MlppLevel> for EmlppLevel {
    fn from(level: MlppLevel) -> Self {
        Self::ALL[Self::Zero as usize + level as usize]
    }
}

impl fmt::Display for EmlppLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["a", "b", "0", "1", "2", "3", "4"][*self as usize])
    }
}

impl FromStr for EmlppLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::ALL.into_iter().find(|level| level.to_string().eq_ignore_ascii_case(text));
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
        Duration::from_secs([2, 5, 10][self as usize])
    }
}

/// What the operator allots to a level (clause 4 g).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LevelService {
    /// Its set-up class.
    pub set_up: SetUpClass,
    /// If not, its calls only queue.
    pub may_preempt: bool,
}

/// The eMLPP service of the node's area.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EmlppSettings {
    /// In the order of [`EmlppLevel::ALL`]. By default as in the standard's Table 1.
    pub services: [LevelService; 7],
    /// That of a call without a subscription or a precedence.
    pub default_level: EmlppLevel,
    /// That of a mobile's emergency call, whatever its subscription (clause 5.1).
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
        let (default_level, emergency_level) = (EmlppLevel::Three, EmlppLevel::Zero);
        Self { services, default_level, emergency_level, domain: Domain::default(), mobile_terminated: false }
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
    /// Clause 4 a.
    #[error("levels A and B are for the network's own use, and cannot be subscribed to")]
    Reserved,
    /// Clause 5.3.
    #[error("the default level is above the maximum")]
    DefaultAboveMaximum,
}

impl Subscription {
    /// `default` is for calls that select no level.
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
        /// Theirs, if they have one.
        subscription: Option<Subscription>,
        /// The level that they ask for, if any.
        selected: Option<EmlppLevel>,
    },
}

impl MobileCaller {
    /// Clauses 4 b, 5.1 and 5.8.
    pub(super) fn level(self, is_emergency: bool, settings: &EmlppSettings) -> EmlppLevel {
        match self {
            Self::Network(level) => level,
            Self::User { .. } if is_emergency => settings.emergency_level,
            Self::User { subscription: None, .. } => settings.default_level,
            Self::User { subscription: Some(own), selected } => selected.unwrap_or(own.default).max(own.maximum),
        }
    }

    pub(super) fn selected(self) -> Option<EmlppLevel> {
        match self {
            Self::Network(level) => Some(level),
            Self::User { selected, .. } => selected,
        }
    }
}
