//! What is known of a queued packet without touching it.

use super::Lane;
use crate::{FlowId, Time};

#[derive(Clone, Copy, Debug)]
pub(super) struct Label {
    pub(super) since: Time,
    /// Bytes on the wire.
    pub(super) cost: u32,
    /// [`FlowId::NONE`] for a packet of no call.
    pub(super) flow: FlowId,
    /// As it arrived, from the IP header up.
    pub(super) ip_length: u32,
    /// What it is counted as.
    pub(super) lane: Lane,
}

impl Label {
    pub(super) const UNUSED: Self = Self::of_stranger(Time::ZERO, 0, Lane::OTHER);

    pub(super) const fn of_stranger(since: Time, cost: u32, lane: Lane) -> Self {
        Self { since, cost, flow: FlowId::NONE, ip_length: 0, lane }
    }
}
