//! What a worker needs to relay: new headers, the next hops, and packets that wait for one.

mod link;
pub(crate) mod plain;
mod rewrite;

use std::net::SocketAddr;

use bytemuck::{Pod, Zeroable};

pub(crate) use self::link::RelayLink;
pub(crate) use self::rewrite::Rewrite;
use crate::{Latch, MacAddress, PortId};

/// An entry of the table of next hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct HopId(pub(crate) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Zeroable)]
#[repr(u8, align(8))]
pub(crate) enum Hop {
    /// Asked for; packets wait.
    Pending = 0,
    Known(MacAddress),
    /// Has not answered in time; packets are dropped until it does.
    Silent,
    /// One of the gateway's own addresses, on this port.
    Own(PortId),
}

/// What an armed latch needs. Only a call's first packets look at it, so it stays out of [`Rewrite`]'s cache line.
#[derive(Clone, Copy, Debug, Zeroable)]
pub(crate) struct LatchState {
    pub(crate) revision: u16,
    /// The sender latched before, or zeros.
    previous: ([u8; 16], u16),
}

impl LatchState {
    pub(crate) fn new(latch: Latch, revision: u16) -> Self {
        let previous = match latch {
            Latch::Armed { previous: Some(sender) } => Self::pack(sender),
            _ => Zeroable::zeroed(),
        };
        Self { revision, previous }
    }

    pub(crate) fn was_latched_to(&self, sender: SocketAddr) -> bool {
        self.previous == Self::pack(sender)
    }

    fn pack(sender: SocketAddr) -> ([u8; 16], u16) {
        (rewrite::leading_octets(sender.ip()), sender.port())
    }
}
