//! The operator's policy for a node.

use std::time::Duration;

use super::EmlppSettings;
use crate::drill::isup::{IepsLevel, Origin, Variant};
use crate::frontend::h248::{MessageId, TransactionId};
use crate::priority::PriorityTable;

/// The node's place on an international call's path, which decides what it does with the IEPS call information
/// (Q.1902.4 clause 8.23).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It adds the parameter, with the call's national level.
    Outgoing {
        /// Its own country or network. `None` if it has no agreement to send the parameter.
        origin: Option<Origin>,
        /// For a call that comes without a level.
        default_level: IepsLevel,
    },
    /// It passes the parameter on.
    Intermediate,
    /// It maps the level by these agreements.
    Incoming(Vec<Agreement>),
}

/// What the levels of another country or network are worth here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agreement {
    /// The other party.
    pub origin: Origin,
    /// Ours for their level 0, their level 1 and so on. Their further levels are not agreed.
    pub levels: Vec<IepsLevel>,
}

/// One relay gateway, as the node needs to know it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GatewayProfile {
    /// Where a call comes in, and where it goes out.
    pub realms: [String; 2],
    /// Whether to ask for IPv6 addresses in them.
    pub ipv6: bool,
}

impl Default for GatewayProfile {
    fn default() -> Self {
        Self { realms: ["access", "core"].map(String::from), ipv6: false }
    }
}

/// How long a node waits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timers {
    /// T44: for a bearer for an IEPS call, from the first refusal, silence or Pending.
    pub t44: Duration,
    /// T45: between one round of the gateways and the next. The last value is repeated.
    pub t45: Vec<Duration>,
    /// For a circuit, with an IEPS or emergency call. Also, with any call but IEPS, for a reply after a Pending.
    pub queue: Duration,
    /// For a gateway's reply, before it tries another.
    pub no_reply: Duration,
    /// For any word from a gateway, before it releases the calls that the gateway carries.
    pub gateway_lost: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        let [t44, queue, no_reply, gateway_lost] = [60, 30, 1, 5].map(Duration::from_secs);
        // The example of Q.1902.4 Table A.1.
        Self { t44, t45: [2, 4, 6, 10, 16, 32].map(Duration::from_secs).into(), queue, no_reply, gateway_lost }
    }
}

/// All that a [`Node`](super::Node) is told at its start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeSettings {
    /// Its name in H.248.
    pub mid: MessageId,
    /// Gateways remember an earlier run's ids for a while, so each run needs another start.
    pub first_transaction: TransactionId,
    /// By [`GatewayId`](super::GatewayId).
    pub gateways: Vec<GatewayProfile>,
    /// What claims earn.
    pub priorities: PriorityTable,
    /// What it speaks to both neighbours.
    pub variant: Variant,
    /// Its place.
    pub role: Role,
    /// The circuits to the succeeding exchange, numbered from 1. Never more than the variant can name.
    pub circuits: u32,
    /// Whether an IEPS call that queues for a circuit gets an early ACM. One that polls always does.
    pub early_acm: bool,
    /// Call gapping: the least time between two calls that are not exempt.
    pub gap: Duration,
    /// Beginnings of called numbers that are hard to reach, and to which only exempt calls are let through.
    pub hard_to_reach: Vec<String>,
    /// Its patience.
    pub timers: Timers,
    /// For calls of its own area.
    pub emlpp: EmlppSettings,
}

impl NodeSettings {
    /// An intermediate BICC node with one gateway, and neither a shortage of circuits nor restrictive controls.
    pub fn new(mid: MessageId, priorities: PriorityTable) -> Self {
        Self {
            mid,
            first_transaction: TransactionId(1),
            gateways: vec![GatewayProfile::default()],
            priorities,
            variant: Variant::Bicc,
            role: Role::Intermediate,
            circuits: u32::MAX,
            early_acm: true,
            gap: Duration::ZERO,
            hard_to_reach: Vec::new(),
            timers: Timers::default(),
            emlpp: EmlppSettings::default(),
        }
    }
}
