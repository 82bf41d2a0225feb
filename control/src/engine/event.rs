//! What the engine tells front ends about their calls.

use bluelight_fastpath::{Media, PortId};

use crate::call::{Call, CallNumber, LegId};

/// Something that has happened to calls without their controller asking for it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// This call has lost its ports and flows to a more important one. It can only be ended, and the engine does that
    /// itself after a minute. Until then it keeps its statistics.
    Preempted(Box<Call>),
    /// This call was in the store, but the present configuration cannot carry it, so it has ended.
    #[doc(hidden)]
    NotRestored(Box<Call>),
    /// The link is too congested for one medium of a call, which loses nearly all its packets until there is room.
    Shed {
        /// The call.
        call: CallNumber,
        /// The medium.
        media: Media,
    },
    /// The link of this port has gone down. Its calls stay.
    LinkDown(PortId),
    /// A leg still exists, and its controller has asked to hear so from time to time.
    #[doc(hidden)]
    Heartbeat {
        /// The leg's call.
        call: CallNumber,
        /// The leg.
        leg: LegId,
    },
}
