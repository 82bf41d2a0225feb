//! The flow key: a packet's addresses and ports, packed into 128 bits.

use std::net::{IpAddr, SocketAddr};

use super::hash::{Hash, Hasher};
use crate::PortId;
use crate::shared::cpu::{Scalar, Simd, Wide};
use crate::shared::wire::link::Vlan;
use crate::shared::wire::rows::{Headers, Ipv6Addresses};
use crate::shared::wire::{Ends, mapped_octets};

/// A flow's two ends. An IPv6 flow has the halves of a [fingerprint](Hasher::fingerprint) in place of its addresses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Key {
    /// From the low end: the address, the UDP port, and on a relay port that port's number.
    pub(crate) source: u64,
    /// From the low end: the address, on a relay port the VLAN, the kind of flow, and the UDP port.
    pub(crate) destination: u64,
}

/// Bits of a destination's high word.
mod kind {
    pub(super) const IN_USE: u32 = 1 << 12;
    pub(super) const IPV6: u32 = 1 << 13;
    pub(super) const RELAYED: u32 = 1 << 14;
}

/// A [`Key`] in each SIMD lane.
pub(crate) type KeyVectors<V> = Ends<Wide<V>>;

impl Key {
    /// For a packet that is not UDP. It equals neither a flow's key nor the zeros of an unused entry.
    pub(crate) const NO_FLOW: Self = Self { source: 0, destination: u64::MAX };

    /// The bits of a source that hold the relay port's number. Those above them are the relay's to use.
    pub(crate) const RELAY_PORT: u64 = (crate::Settings::MAX_PORTS as u64 - 1) << 48;

    #[inline(always)]
    fn is(self, kind: u32) -> bool {
        self.destination & u64::from(kind) << 32 != 0
    }

    #[inline(always)]
    pub(crate) fn is_relayed(self) -> bool {
        self.is(kind::RELAYED)
    }

    /// The key that the flow is looked up by.
    ///
    /// A relayed flow is found whoever sends to it. That frees most of its key's source, and the relay keeps the
    /// expected sender there. This clears those bits.
    #[inline(always)]
    pub(crate) fn without_sender(self) -> Self {
        let fingerprint = if self.is(kind::IPV6) { u32::MAX.into() } else { 0 };
        if self.is_relayed() { Self { source: self.source & (Self::RELAY_PORT | fingerprint), ..self } } else { self }
    }

    /// The UDP ports. One that the flow does not match on is zero.
    pub(crate) fn ports(self) -> Ends<u16> {
        let in_network_order =
            Ends { source: (self.source >> 32) as u16, destination: (self.destination >> 48) as u16 };
        in_network_order.map(u16::swap_bytes)
    }

    /// The same key for the odd destination port after this even one.
    pub(crate) fn on_next_port(self) -> Self {
        let lowest_port_bit = u64::from(1_u16.swap_bytes()) << 48;
        Self { destination: self.destination | lowest_port_bit, ..self }
    }

    /// The key of packets from `source` to `destination` on an inline port.
    pub(crate) fn inline(hasher: &Hasher, source: SocketAddr, destination: SocketAddr) -> Self {
        KeyBuilder::<false> { port: PortId(0) }.key_between(hasher, Vlan::NONE, Ends { source, destination })
    }

    /// The key of packets from anywhere to `local` on a relay port.
    pub(crate) fn relayed(hasher: &Hasher, port: PortId, vlan: Vlan, local: SocketAddr) -> Self {
        let ends = Ends { source: local, destination: local };
        KeyBuilder::<true> { port }.key_between(hasher, vlan, ends).without_sender()
    }

    /// The hash that places this key in the index.
    #[inline(always)]
    pub(crate) fn hash(self, hasher: &Hasher) -> Hash {
        let vectors = Ends { source: self.source, destination: self.destination }.map(Wide::from_u64);
        Hash(hasher.hashes(vectors).0)
    }
}

/// Builds the keys of packets that arrive on one port.
///
/// A relay port matches on the destination and the VLAN, whoever sent the packet. Inline ports all match on both ends,
/// whatever the VLAN.
#[derive(Clone, Copy)]
pub(crate) struct KeyBuilder<const RELAY: bool> {
    pub(crate) port: PortId,
}

impl<const RELAY: bool> KeyBuilder<RELAY> {
    /// The fingerprint of the IPv6 addresses that this port matches on: the destination alone on a relay port.
    #[inline(always)]
    pub(crate) fn fingerprint(self, hasher: &Hasher, addresses: &Ipv6Addresses) -> u64 {
        hasher.fingerprint(&addresses.as_chunks().0[usize::from(RELAY)..])
    }

    /// The packets' keys, with their senders.
    #[inline(always)]
    pub(crate) fn keys<V: Simd>(self, headers: &Headers<V>) -> KeyVectors<V> {
        let addresses = Ends { source: headers.source, destination: headers.destination };
        self.pack(addresses, headers.ports, headers.vlan(), headers.is_ipv6())
    }

    /// As [`Key::without_sender`].
    #[inline(always)]
    pub(crate) fn without_senders<V: Simd>(self, keys: KeyVectors<V>, is_ipv6: V) -> KeyVectors<V> {
        if !RELAY {
            return keys;
        }
        let source = Wide { low: keys.source.low & is_ipv6, high: self.port_bits() };
        Ends { source, ..keys }
    }

    #[inline(always)]
    fn port_bits<V: Simd>(self) -> V {
        V::splat(if RELAY { u32::from(self.port.0) << 16 } else { 0 })
    }

    #[inline(always)]
    fn pack<V: Simd>(self, addresses: Ends<V>, ports: V, vlan: V, is_ipv6: V) -> KeyVectors<V> {
        let kind_and_vlan = if RELAY { vlan | V::splat(kind::IN_USE | kind::RELAYED) } else { V::splat(kind::IN_USE) };
        Ends {
            source: Wide { low: addresses.source, high: ports.masked(0xFFFF) | self.port_bits() },
            destination: Wide {
                low: addresses.destination,
                high: ports.masked(0xFFFF_0000) | kind_and_vlan | is_ipv6.masked(kind::IPV6),
            },
        }
    }

    /// The key that [`KeyBuilder::keys`] gives for a packet between `ends`.
    fn key_between(self, hasher: &Hasher, vlan: Vlan, ends: Ends<SocketAddr>) -> Key {
        let hosts = ends.map(|end| end.ip());
        let is_ipv6 = hosts.source.is_ipv6() || hosts.destination.is_ipv6();
        let is_ipv6 = Scalar::splat(if is_ipv6 { u32::MAX } else { 0 });
        let ports = ends.map(|end| u32::from(end.port().swap_bytes()));
        let ports = Scalar::splat(ports.source | ports.destination << 16);
        let key = self.pack(self.address_words(hasher, hosts), ports, Scalar::splat(vlan.0.into()), is_ipv6);
        Key { source: key.source.to_u64(), destination: key.destination.to_u64() }
    }

    /// What stands for two addresses in a key: themselves if they are IPv4, or else the halves of their fingerprint.
    fn address_words(self, hasher: &Hasher, hosts: Ends<IpAddr>) -> Ends<Scalar> {
        if let (IpAddr::V4(source), IpAddr::V4(destination)) = (hosts.source, hosts.destination) {
            return Ends { source, destination }.map(|host| Scalar::splat(u32::from_le_bytes(host.octets())));
        }
        let fingerprint = Wide::from_u64(self.fingerprint(hasher, &ipv6_addresses(hosts)));
        Ends { source: fingerprint.low, destination: fingerprint.high }
    }
}

/// The two addresses as they would lie in an IPv6 header.
pub(crate) fn ipv6_addresses(hosts: Ends<IpAddr>) -> Ipv6Addresses {
    bytemuck::cast([mapped_octets(hosts.source), mapped_octets(hosts.destination)])
}
