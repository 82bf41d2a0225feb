//! The operator's policy for a node.

use std::time::Duration;

use super::EmlppSettings;
use crate::drill::isup::{IepsLevel, Origin, Variant};
use crate::frontend::h248::{MessageId, TransactionId};
use crate::priority::PriorityTable;

/// The node's position on an international call's path, which decides what it does with the IEPS call information
/// (Q.1902.4 clause 8.23).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It adds the parameter, with the call's national level.
    Outgoing {
        /// Its own country or network. `None` if it has no agreement to send the parameter.
        origin: Option<Origin>,
        /// The level of a call that comes without one.
        default_level: IepsLevel,
    },
    /// It passes the parameter on.
    Intermediate,
    /// It maps the level by these agreements.
    Incoming(Vec<Agreement>),
}

/// A bilateral agreement, which maps the levels of another country or network to ours.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Agreement {
    /// The other party.
    pub origin: Origin,
    /// Our level for each of theirs, from their level 0 on. Levels beyond the end are not agreed.
    pub levels: Vec<IepsLevel>,
}

/// One relay gateway, as the node needs to know it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GatewayProfile {
    /// The realm in which a call comes in, and then the realm in which it goes out.
    pub realms: [String; 2],
    /// Whether to ask for IPv6 addresses in them.
    pub ipv6: bool,
}

impl Default for GatewayProfile {
    fn default() -> Self {
        Self { realms: ["access", "core"].map(String::from), ipv6: false }
    }
}

/// The values of a node's timers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timers {
    /// T44: how long an IEPS call waits for a bearer, from the first refusal, silence or Pending.
    pub t44: Duration,
    /// T45: the pauses between rounds of polling the gateways. The last value is repeated.
    pub t45: Vec<Duration>,
    /// How long an IEPS or emergency call queues. It is also how long a call that is not IEPS waits after a Pending.
    pub queue: Duration,
    /// How long the node waits for a gateway's reply before it tries another gateway.
    pub no_reply: Duration,
    /// How long a gateway may be silent before the node releases the calls on it.
    pub gateway_lost: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t44: Duration::from_secs(60),
            // These are the example values of Q.1902.4 Table A.1.
            t45: [2, 4, 6, 10, 16, 32].map(Duration::from_secs).into(),
            queue: Duration::from_secs(30),
            no_reply: Duration::from_secs(1),
            gateway_lost: Duration::from_secs(5),
        }
    }
}

/// The configuration of a [`Node`](super::Node).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeSettings {
    /// Its mId in H.248.
    pub mid: MessageId,
    /// Its first transaction id. Gateways remember an earlier run's ids for a while, so each run needs a different one.
    pub first_transaction: TransactionId,
    /// Its gateways, indexed by [`GatewayId`](super::GatewayId).
    pub gateways: Vec<GatewayProfile>,
    /// The class that each claim to priority earns.
    pub priorities: PriorityTable,
    /// The protocol that it speaks to both adjacent exchanges.
    pub variant: Variant,
    /// Its position on the path of international calls.
    pub role: Role,
    /// How many circuits lead to the succeeding exchange. They are numbered from 1, up to the variant's highest CIC.
    pub circuits: u32,
    /// Whether an IEPS call that queues for a circuit gets an early ACM. One that polls always does.
    pub early_acm: bool,
    /// Call gapping: the least time between two calls that are not exempt.
    pub gap: Duration,
    /// The prefixes of hard-to-reach numbers, to which only exempt calls are let through.
    pub hard_to_reach: Vec<String>,
    /// Its timers.
    pub timers: Timers,
    /// The eMLPP service of its own area.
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
