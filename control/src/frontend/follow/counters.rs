//! What a follower counts.

use bluelight_fastpath::CallClass;
use serde::Serialize;

/// What a [`Follower`](super::Follower) holds now, and has seen since its start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FollowCounters {
    /// ETS calls that are up.
    pub ets_calls: u64,
    /// Emergency calls that are up.
    pub emergency_calls: u64,
    /// Other calls that are up.
    pub routine_calls: u64,
    /// Calls that it has seen since its start.
    pub seen: u64,
    /// Calls that fell silent without an end.
    pub expired: u64,
    /// Calls that were given up for lack of room.
    pub forgotten: u64,
    /// Calls whose claim was refused or lowered, and INVITEs with a claim that did not pass between peers.
    pub refused_claims: u64,
    /// Messages between peers.
    pub messages: u64,
    /// Messages that could not be read. They are not among `messages`.
    pub unreadable: u64,
    /// Packets that the workers could not copy, since the control thread was behind.
    pub copies_lost: u64,
    /// Parts of messages, and H.248 transactions, that were given up for lack of room.
    pub reassembly_overflows: u64,
}

impl FollowCounters {
    /// The count of the calls of `class` that are up.
    pub(super) fn up_mut(&mut self, class: CallClass) -> &mut u64 {
        match class {
            CallClass::Ets(_) => &mut self.ets_calls,
            CallClass::Emergency => &mut self.emergency_calls,
            CallClass::Routine(_) => &mut self.routine_calls,
        }
    }
}
