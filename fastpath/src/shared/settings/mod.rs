//! What a fast path is built from.

mod tap;

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

pub use self::tap::{TapPeer, TapSettings};
use crate::{BitRate, Dscp, MacAddress, PortId, Share, VlanId};

/// Everything that workers need to know before they start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// At most [`Settings::MAX_PORTS`].
    pub ports: Vec<PortSettings>,
    /// Each worker polls one queue of every port and keeps its own copy of the flow table.
    pub workers: usize,
    /// The flow table's size. Memory is taken as flows arrive, apart from 15 bytes each for the index.
    pub max_flows: usize,
    /// The part of each link that ETS calls get ahead of other calls.
    pub ets_share: Share,
    /// The code point that traffic of no call may not claim.
    pub ets_dscp: Dscp,
    /// The part of each link that signalling gets ahead of everything.
    pub signalling_share: Share,
    /// If not empty, only IP traffic from these networks counts as signalling.
    pub signalling_peers: Vec<IpNet>,
    /// If set, workers copy signalling that passes inline for [`Handle::poll_copy`](crate::Handle::poll_copy).
    pub tap: Option<TapSettings>,
    /// Who bears the loss when the calls of one level do not fit.
    pub overload: Overload,
    /// If set, ECT(1) packets of calls are marked from this queueing delay on, well before anything is dropped (L4S).
    pub l4s_threshold: Option<Duration>,
    /// Fixes the hash key, for repeatable runs. `None` draws a secret one, which live traffic needs: whoever knows the
    /// key can work out IPv6 addresses that pass for a call's.
    pub seed: Option<u64>,
}

impl Settings {
    /// The most ports of one fast path.
    pub const MAX_PORTS: usize = 64;
    /// The most workers of one fast path.
    pub const MAX_WORKERS: usize = 64;
    /// The largest flow table.
    pub const MAX_FLOWS: usize = 1 << 26;

    /// One worker on `ports`, with the default shares and room for 1,048,576 flows.
    pub fn new(ports: Vec<PortSettings>) -> Self {
        Self {
            ports,
            workers: 1,
            max_flows: 1 << 20,
            ets_share: Share::percent(30),
            ets_dscp: Dscp::VOICE_ADMIT,
            signalling_share: Share::percent(5),
            signalling_peers: Vec::new(),
            tap: None,
            overload: Overload::ShedNewest,
            l4s_threshold: None,
            seed: None,
        }
    }

    /// One inline port whose packets leave by its own link, as in a replay.
    pub fn single_link(rate: BitRate) -> Self {
        Self::new(vec![PortSettings::new("link", PortMode::Inline { peer: PortId(0) }, rate)])
    }

    /// The most packets that one worker holds at a time. Its driver needs this many buffers beyond its own rings.
    pub fn packets_held(&self) -> usize {
        self.ports.iter().map(|port| port.buffer).sum::<usize>() + MAX_HELD + 4 * crate::shared::BURST
    }

    /// The room that the control thread's lists start with, so that they do not stall it by growing. It takes no
    /// memory until it is used.
    pub(crate) fn flows_to_expect(&self) -> usize {
        self.max_flows.min(1 << 22)
    }

    pub(crate) fn check(&self) -> Result<(), SetupError> {
        let within = |what, value, lowest, highest| match (lowest..=highest).contains(&value) {
            true => Ok(()),
            false => Err(SetupError::OutOfRange { what, value, lowest, highest }),
        };
        within("the number of ports", self.ports.len(), 1, Self::MAX_PORTS)?;
        within("the number of workers", self.workers, 1, Self::MAX_WORKERS)?;
        within("the flow table's size", self.max_flows, 1, Self::MAX_FLOWS)?;
        for port in &self.ports {
            within("a link's buffer", port.buffer, 64, 1 << 24)?;
            let fault = match &port.mode {
                _ if port.rate == BitRate::ZERO => "its rate is zero",
                PortMode::Inline { peer } => match self.ports.get(peer.index()).map(|peer| &peer.mode) {
                    Some(PortMode::Inline { .. }) => continue,
                    _ => "its peer is not an inline port",
                },
                PortMode::Relay(_) if port.framing != Framing::Ethernet => "a relay port must be Ethernet",
                PortMode::Relay(realm) if realm.addresses.is_empty() => "a relay port needs an address",
                PortMode::Relay(_) => continue,
            };
            return Err(SetupError::Port { name: port.name.clone(), fault });
        }
        Ok(())
    }

    /// The realm of `port`, if it is a relay port.
    pub fn realm(&self, port: PortId) -> Option<&Realm> {
        match &self.ports.get(port.index())?.mode {
            PortMode::Relay(realm) => Some(realm),
            PortMode::Inline { .. } => None,
        }
    }
}

/// Why a fast path could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the fields")]
pub enum SetupError {
    #[error("{what} is {value}, but must be from {lowest} to {highest}")]
    OutOfRange { what: &'static str, value: usize, lowest: usize, highest: usize },
    #[error("port `{name}`: {fault}")]
    Port { name: String, fault: &'static str },
    #[error("no memory for the flow table (choose a smaller one): {0}")]
    Memory(#[from] std::io::Error),
    #[error(
        "cannot pin a worker to core {0}: it does not exist, or this process may not use it (see `taskset -cp PID`)"
    )]
    Core(usize),
    #[error("cannot start a worker thread: {0}")]
    Thread(std::io::Error),
}

/// Who bears the loss when the calls of one level do not fit the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Overload {
    /// The fewest calls, newest first, so that the others stay clean. It needs [`Handle::poll`](crate::Handle::poll).
    ShedNewest,
    /// All calls of the level alike.
    SpreadEvenly,
}

/// One port and the link that leaves it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PortSettings {
    /// For logs and reports; also a relay port's realm.
    pub name: String,
    /// What happens to arriving packets.
    pub mode: PortMode,
    /// What precedes the IP header. Relay ports are Ethernet.
    pub framing: Framing,
    /// The egress rate.
    pub rate: BitRate,
    /// Bytes that a frame costs on the link beyond `max(length, 60)`.
    pub overhead: u8,
    /// The most packets that each worker queues for this link.
    pub buffer: usize,
}

impl PortSettings {
    /// An Ethernet port. The overhead of 24 is the checksum, preamble and gap between frames.
    pub fn new(name: impl Into<String>, mode: PortMode, rate: BitRate) -> Self {
        Self { name: name.into(), mode, framing: Framing::Ethernet, rate, overhead: 24, buffer: 8192 }
    }
}

/// What a port does with the packets it receives.
#[derive(Clone, Debug)]
pub enum PortMode {
    /// Passes every frame on, changing only DSCP and ECN.
    Inline {
        /// The port by which they leave.
        peer: PortId,
    },
    /// Owns addresses and relays the flows sent to them.
    Relay(Realm),
}

/// The network that a relay port is a host on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Realm {
    /// The port's Ethernet address.
    pub mac: MacAddress,
    /// The port's own addresses, each with the prefix that is on the link.
    pub addresses: Vec<IpNet>,
    /// Routers for everything else, one per address family. Without one, every destination counts as on the link.
    pub next_hops: Vec<IpAddr>,
    /// The tag that the realm's frames carry.
    pub vlan: Option<VlanId>,
    /// The largest IP packet that may leave.
    pub mtu: u16,
    /// Neighbours whose Ethernet address is given, and so never asked for.
    pub neighbours: Vec<(IpAddr, MacAddress)>,
}

impl Realm {
    /// An untagged realm with no router and an MTU of 1,500.
    pub fn new(mac: MacAddress, addresses: Vec<IpNet>) -> Self {
        Self { mac, addresses, next_hops: Vec::new(), vlan: None, mtu: 1500, neighbours: Vec::new() }
    }

    pub(crate) fn owns(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|own| own.addr() == address)
    }
}

/// The link-layer header in front of each packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// Ethernet II, with any VLAN tags.
    Ethernet,
    /// Linux cooked capture, version 1.
    LinuxCooked,
    /// Linux cooked capture, version 2.
    LinuxCooked2,
    /// No header: IPv4 or IPv6 from the first byte.
    RawIp,
    /// BSD loopback: four bytes of address family, in either byte order.
    Loopback,
}

/// The most packets that a worker holds for next hops. The oldest gives way.
pub(crate) const MAX_HELD: usize = 1024;

/// A link's rate and the shares of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rates {
    pub(crate) link: BitRate,
    pub(crate) signalling: Share,
    pub(crate) ets: Share,
}

impl Rates {
    pub(crate) fn of(settings: &Settings, port: PortId) -> Self {
        Self { link: settings.ports[port.index()].rate, signalling: settings.signalling_share, ets: settings.ets_share }
    }
}
