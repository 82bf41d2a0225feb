//! What describes a relayed flow: its source filter, its new headers, its next hop and its latch (H.248.37).

pub(crate) mod fast_route;
mod link;
mod rewrite;

use std::net::SocketAddr;

use bytemuck::{Pod, Zeroable};

pub(crate) use self::link::RelayLink;
pub(crate) use self::rewrite::Rewrite;
use crate::shared::wire::leading_octets;
use crate::{Latch, MacAddress, PortId};

/// An entry of the table of next hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct HopId(pub(crate) u32);

/// The state of a next hop in the neighbour cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Zeroable)]
#[repr(u8, align(8))]
pub(crate) enum Hop {
    /// Its Ethernet address is being resolved, and packets wait.
    Pending = 0,
    Known(MacAddress),
    /// It has not answered in time, and packets are dropped until it does.
    Unreachable,
    /// One of the gateway's own addresses, on this port.
    Own(PortId),
}

/// What an armed latch needs. Only a call's first packets look at it, so it stays out of [`Rewrite`]'s cache line.
#[derive(Clone, Copy, Debug, Zeroable)]
pub(crate) struct LatchState {
    pub(crate) revision: u16,
    /// The sender latched before, or zeros.
    previous: Sender,
}

/// A socket address in a form for which zeros are valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Zeroable)]
struct Sender {
    address: [u8; 16],
    port: u16,
}

impl From<SocketAddr> for Sender {
    fn from(sender: SocketAddr) -> Self {
        Self { address: leading_octets(sender.ip()), port: sender.port() }
    }
}

impl LatchState {
    pub(crate) fn new(latch: Latch, revision: u16) -> Self {
        let previous = match latch {
            Latch::Armed { previous: Some(sender) } => sender.into(),
            _ => Sender::zeroed(),
        };
        Self { revision, previous }
    }

    pub(crate) fn was_latched_to(&self, sender: SocketAddr) -> bool {
        self.previous == sender.into()
    }
}
