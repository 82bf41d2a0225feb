//! What the fast path reports to its user.

use std::net::SocketAddr;

use crate::{CallId, FlowId, Media};

/// Something that the workers have seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An armed flow has learnt its sender.
    /// Other workers, and the opposite direction, know only once the flows are updated.
    Latched {
        /// The flow.
        flow: FlowId,
        /// Its sender.
        source: SocketAddr,
    },
    /// A call is losing packets on purpose, so that older calls of its level stay clean.
    Shed {
        /// The call.
        call: CallId,
        /// Which of its streams: each kind is shed by itself.
        media: Media,
    },
    /// There is room again for a call that was reported as shed.
    Restored {
        /// The call.
        call: CallId,
        /// Which of its streams.
        media: Media,
    },
}
