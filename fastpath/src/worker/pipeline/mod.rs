//! The paths that a packet takes through the stages.

mod half_open;
pub(crate) mod inline;
mod punt;
mod relay;
mod slow_path;
mod unclassified;

use ipnet::IpNet;

pub(crate) use self::punt::HostGate;
pub(crate) use self::slow_path::WaitingRoom;
use super::egress::Egress;
use super::rewrite::RelayTables;
use crate::driver::Burst;
use crate::shared::command::WorkerEnd;
use crate::shared::relay::RelayLink;
use crate::shared::table::FlowTable;
use crate::tap::Tap;
use crate::{Dscp, Framing, PortId};

pub(crate) struct Port<P> {
    pub(crate) framing: Framing,
    /// `None` on a relay port.
    pub(crate) peer: Option<PortId>,
    pub(crate) link: RelayLink,
    pub(crate) host: HostGate,
    pub(crate) egress: Egress<P>,
}

/// Everything that a packet passes through between the driver's two ends.
pub(crate) struct Pipeline<P> {
    pub(crate) table: FlowTable,
    pub(crate) relay: RelayTables,
    pub(crate) ports: Box<[Port<P>]>,
    pub(crate) rings: WorkerEnd,
    pub(crate) ets_dscp: Dscp,
    pub(crate) signalling_peers: Box<[IpNet]>,
    pub(crate) tap: Option<Box<Tap>>,
    /// Packets to be freed together. It has room for one per packet of a burst.
    pub(crate) bin: Burst<P>,
    /// Packets relayed to the gateway's own addresses, with the port that owns the address.
    pub(crate) looped: Burst<(PortId, P)>,
    pub(crate) held: WaitingRoom<P>,
    pub(crate) next_ipv4_id: u16,
    pub(crate) trace: crate::shared::trace::Order,
}
