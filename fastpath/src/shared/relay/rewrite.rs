//! Any relayed flow's filter and new headers.

use std::net::{IpAddr, SocketAddr};

use bytemuck::{Pod, Zeroable};

use super::HopId;
use super::plain::{Filter, Plain};
use crate::shared::wire::{Family, field};
use crate::{Latch, PortId, RelayRoute, SourceFilter};

/// It fills one cache line.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Rewrite {
    /// The new source and destination as they will lie in the header. IPv4 uses the first eight bytes.
    addresses: [u64; 4],
    pub(crate) ports: [u8; 4],
    pub(crate) hop: HopId,
    allowed_network: [u8; 16],
    allowed_ports: [u16; 2],
    allowed_prefix: u8,
    port: u8,
    pub(crate) pcp: u8,
    flags: u8,
}

impl Rewrite {
    const OPEN: u8 = 1;
    const TO_IPV6: u8 = 2;
    const ARMED: u8 = 4;
    const MUXED: u8 = 8;
    const FROM_IPV6: u8 = 16;
    const TAGGED: u8 = 32;
    const ANY_PORT: [u16; 2] = [0, u16::MAX];

    /// `is_tagged` says whether the port that the route forwards to has a VLAN.
    pub(crate) fn new(route: &RelayRoute, hop: HopId, is_tagged: bool) -> Self {
        let flags = (u8::from(route.local.is_ipv6()) * Self::FROM_IPV6) | (u8::from(is_tagged) * Self::TAGGED);
        let mut rewrite = Self { hop, flags, ..Self::zeroed() };
        if route.latch != Latch::Off {
            rewrite.flags |= Self::ARMED;
        }
        if route.has_muxed_rtcp {
            rewrite.flags |= Self::MUXED;
        }
        if let Some(forward) = route.forward {
            let (source, destination) = (forward.source, forward.destination);
            let (size, addresses) =
                (if source.is_ipv4() { 4 } else { 16 }, bytemuck::bytes_of_mut(&mut rewrite.addresses));
            addresses[..size].copy_from_slice(&leading_octets(source.ip())[..size]);
            addresses[size..2 * size].copy_from_slice(&leading_octets(destination.ip())[..size]);
            rewrite.ports = bytemuck::cast([source.port().to_be_bytes(), destination.port().to_be_bytes()]);
            (rewrite.port, rewrite.pcp) = (forward.port.0, forward.pcp.get());
            rewrite.flags |= if source.is_ipv4() { Self::OPEN } else { Self::OPEN | Self::TO_IPV6 };
        }
        rewrite.set_filter(&route.filter, Family::of(route.local.ip()));
        rewrite
    }

    #[inline(always)]
    pub(crate) fn addresses(&self) -> &[u8; 32] {
        bytemuck::cast_ref(&self.addresses)
    }

    /// The same in the form that fits a flow's line, if it is of that kind.
    pub(crate) fn plain(&self) -> Option<Plain> {
        let [first, last] = self.allowed_ports;
        let is_plain = self.flags & !(Self::MUXED | Self::TAGGED) == Self::OPEN
            && (first == last || self.allowed_ports == Self::ANY_PORT);
        is_plain.then_some(Plain {
            sender: (field(&self.allowed_network, 0), first.to_be_bytes()),
            filter: Filter::new(self.allowed_prefix, first == last, self.has_muxed_rtcp()),
            addresses: field(self.addresses(), 0),
            ports: self.ports,
            hop: self.hop.0.try_into().ok()?,
            is_tagged: self.flags & Self::TAGGED != 0,
            pcp: self.pcp,
        })
    }

    /// Undoes [`Rewrite::plain`], for a flow that leaves by `port`.
    #[inline]
    pub(crate) fn of_plain(plain: Plain, port: PortId) -> Self {
        let Plain { sender: (network, sender_port), filter, addresses, ports, hop, is_tagged, pcp } = plain;
        Self {
            addresses: [u64::from_ne_bytes(addresses), 0, 0, 0],
            ports,
            hop: HopId(hop.into()),
            allowed_network: leading_octets(network.into()),
            allowed_ports: if filter.is_by_port() { [u16::from_be_bytes(sender_port); 2] } else { Self::ANY_PORT },
            allowed_prefix: filter.prefix(),
            port: port.0,
            pcp,
            flags: Self::OPEN | (u8::from(filter.is_muxed()) * Self::MUXED) | (u8::from(is_tagged) * Self::TAGGED),
        }
    }

    fn set_filter(&mut self, filter: &SourceFilter, family: Family) {
        const NOBODY: [u16; 2] = [1, 0];
        self.allowed_ports = filter.ports.as_ref().map_or(Self::ANY_PORT, |ports| [*ports.start(), *ports.end()]);
        match filter.network {
            Some(network) if Family::of(network.addr()) == family => {
                (self.allowed_network, self.allowed_prefix) = (leading_octets(network.addr()), network.prefix_len());
            }
            Some(_) => self.allowed_ports = NOBODY,
            None => self.allowed_prefix = 0,
        }
    }

    /// From now on only `sender` passes.
    pub(crate) fn latch(&mut self, sender: SocketAddr) {
        self.set_filter(&SourceFilter::only(sender), Family::of(sender.ip()));
        self.flags &= !Self::ARMED;
    }

    #[inline(always)]
    pub(crate) fn accepts(&self, address: IpAddr, port: u16) -> bool {
        let prefix = u32::from(self.allowed_prefix);
        let in_network = match address {
            IpAddr::V4(address) => {
                let difference = address.to_bits() ^ u32::from_be_bytes(field(&self.allowed_network, 0));
                u64::from(difference).wrapping_shl(prefix) >> 32 == 0
            }
            IpAddr::V6(address) => {
                (address.to_bits() ^ u128::from_be_bytes(self.allowed_network)).leading_zeros() >= prefix
            }
        };
        in_network & (self.allowed_ports[0] <= port) & (port <= self.allowed_ports[1])
    }

    #[inline(always)]
    pub(crate) fn is_armed(&self) -> bool {
        self.flags & Self::ARMED != 0
    }

    #[inline(always)]
    pub(crate) fn has_muxed_rtcp(&self) -> bool {
        self.flags & Self::MUXED != 0
    }

    /// The port that packets leave by, if the gate is open.
    #[inline(always)]
    pub(crate) fn port(&self) -> Option<PortId> {
        (self.flags & Self::OPEN != 0).then_some(PortId(self.port))
    }

    #[inline(always)]
    pub(crate) fn family(&self) -> Family {
        if self.flags & Self::TO_IPV6 == 0 { Family::V4 } else { Family::V6 }
    }
}

/// The address's bytes, followed by zeros if it is IPv4.
pub(crate) fn leading_octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(address) => address.octets(),
    }
}
