//! The three kinds of call, as reports, scenarios and the command line name them.

use bluelight_fastpath::{CallClass, Priority};
use serde::{Deserialize, Serialize};

/// A [`CallClass`] without its priority. The most important kind sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum CallKind {
    Ets,
    Emergency,
    Routine,
}

impl CallKind {
    pub(crate) const ALL: [Self; 3] = [Self::Ets, Self::Emergency, Self::Routine];

    pub(crate) fn of(class: CallClass) -> Self {
        match class {
            CallClass::Ets(_) => Self::Ets,
            CallClass::Emergency => Self::Emergency,
            CallClass::Routine(_) => Self::Routine,
        }
    }

    /// The class of this kind that has the lowest priority.
    pub(crate) fn lowest_class(self) -> CallClass {
        match self {
            Self::Ets => CallClass::Ets(Priority::LOWEST),
            Self::Emergency => CallClass::Emergency,
            Self::Routine => CallClass::Routine(Priority::LOWEST),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ets => "ets",
            Self::Emergency => "emergency",
            Self::Routine => "routine",
        }
    }
}

/// The priority of `class` as a number. An emergency call has none.
pub(crate) fn priority_of(class: CallClass) -> Option<u8> {
    match class {
        CallClass::Ets(priority) | CallClass::Routine(priority) => Some(priority.get()),
        CallClass::Emergency => None,
    }
}
