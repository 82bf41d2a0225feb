//! The order in which requests are served under overload (H.248.81 Appendix I.2.3).

use bluelight_fastpath::CallClass;

/// Which requests are served first when there are too many. The lesser is the more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Urgency {
    /// About a call that is ETS, or is to become so.
    Ets,
    /// About an emergency call.
    Emergency,
    /// Frees resources.
    Release,
    /// About a call that is up, or about the gateway itself.
    Existing,
    /// Sets up any other call.
    NewRoutine,
}

impl Urgency {
    pub(super) const ALL: [Self; 5] = [Self::Ets, Self::Emergency, Self::Release, Self::Existing, Self::NewRoutine];

    /// The urgency of a message about a call of `class`. For a routine call that depends on the message.
    pub(crate) fn of(class: CallClass, if_routine: Self) -> Self {
        match class {
            CallClass::Ets(_) => Self::Ets,
            CallClass::Emergency => Self::Emergency,
            CallClass::Routine(_) => if_routine,
        }
    }
}
