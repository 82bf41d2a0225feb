//! How a call gets its class: ETS, emergency or routine (H.248.81 clause 8.5).

use bluelight_fastpath::{CallClass, Priority};

use crate::settings::GatewaySettings;

/// What a controller has said about a call's importance. The default is a routine call of the lowest priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Indicators {
    /// The priority within its class, if one is given.
    pub priority: Option<Priority>,
    /// Whether it is a call from the public to the emergency services.
    pub emergency: bool,
    /// Whether it is an ETS call. If that is not said, [`GatewaySettings::ets_priorities`] decides.
    pub ets: Option<bool>,
}

impl Indicators {
    /// The class that the call is served as. The emergency indicator never makes a call ETS.
    pub fn class(self, settings: &GatewaySettings) -> CallClass {
        let has_ets_priority = self.priority.is_some_and(|priority| settings.ets_priorities.contains(&priority));
        let is_ets = self.ets.unwrap_or(has_ets_priority && !self.emergency);
        if is_ets {
            CallClass::Ets(self.priority.unwrap_or(settings.ets_default_priority))
        } else if self.emergency {
            CallClass::Emergency
        } else {
            CallClass::Routine(self.priority.unwrap_or_default())
        }
    }

    /// The priority in force, which may be a default.
    pub(crate) fn effective_priority(self, settings: &GatewaySettings) -> Priority {
        match self.class(settings) {
            CallClass::Ets(priority) => priority,
            _ => self.priority.unwrap_or_default(),
        }
    }
}

impl From<CallClass> for Indicators {
    fn from(class: CallClass) -> Self {
        match class {
            CallClass::Ets(priority) => Self { priority: Some(priority), emergency: false, ets: Some(true) },
            CallClass::Emergency => Self { priority: None, emergency: true, ets: Some(false) },
            CallClass::Routine(priority) => Self { priority: Some(priority), emergency: false, ets: Some(false) },
        }
    }
}

/// A class without its priority. The greater is the more important.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClassKind {
    #[default]
    Routine,
    Emergency,
    Ets,
}

impl ClassKind {
    pub(crate) fn of(class: CallClass) -> Self {
        match class {
            CallClass::Routine(_) => Self::Routine,
            CallClass::Emergency => Self::Emergency,
            CallClass::Ets(_) => Self::Ets,
        }
    }

    pub(crate) fn is_ets(self) -> bool {
        self == Self::Ets
    }

    /// As the configuration and the event records write it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Routine => "routine",
            Self::Emergency => "emergency",
            Self::Ets => "ets",
        }
    }
}

/// One value for each kind of class. It is indexed by a class, whose priority plays no part.
#[derive(Default)]
pub(crate) struct ByClass<T>([T; 3]);

impl<T> std::ops::Index<CallClass> for ByClass<T> {
    type Output = T;

    fn index(&self, class: CallClass) -> &T {
        &self.0[ClassKind::of(class) as usize]
    }
}

impl<T> std::ops::IndexMut<CallClass> for ByClass<T> {
    fn index_mut(&mut self, class: CallClass) -> &mut T {
        &mut self.0[ClassKind::of(class) as usize]
    }
}
