//! What identifies a flow.

use std::net::{IpAddr, SocketAddr};

use super::Hasher;
use crate::PortId;
use crate::shared::cpu::{Word, Words};
use crate::shared::wire::link::Vlan;
use crate::shared::wire::rows::{Headers, WideAddresses};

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

/// A [`Key`] for each of several packets: the low and the high word of each end.
#[derive(Clone, Copy)]
pub(crate) struct KeyWords<W> {
    pub(crate) source: [W; 2],
    pub(crate) destination: [W; 2],
}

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

    /// A relayed flow is found whoever sends to it, so the relay keeps the sender that it expects in the key's place.
    #[inline(always)]
    pub(crate) fn without_sender(self) -> Self {
        let fingerprint = if self.is(kind::IPV6) { u32::MAX.into() } else { 0 };
        if self.is_relayed() { Self { source: self.source & (Self::RELAY_PORT | fingerprint), ..self } } else { self }
    }

    /// The source and destination port, as they lie in the header.
    pub(crate) fn ports(self) -> [[u8; 2]; 2] {
        [self.source >> 32, self.destination >> 48].map(|port| (port as u16).to_le_bytes())
    }

    /// The same key for the odd destination port after this even one.
    pub(crate) fn on_next_port(self) -> Self {
        Self { destination: self.destination | u64::from(u16::from_le_bytes([0, 1])) << 48, ..self }
    }

    /// The key of packets from `source` to `destination` on an inline port.
    pub(crate) fn inline(hasher: &Hasher, source: SocketAddr, destination: SocketAddr) -> Self {
        Scope::<false>(PortId(0)).key_between(hasher, Vlan::NONE, [source, destination])
    }

    /// The key of packets from anywhere to `local` on a relay port.
    pub(crate) fn relayed(hasher: &Hasher, port: PortId, vlan: Vlan, local: SocketAddr) -> Self {
        Scope::<true>(port).key_between(hasher, vlan, [local; 2]).without_sender()
    }

    #[inline(always)]
    pub(super) fn words(self) -> KeyWords<Word> {
        let halves = |end: u64| [Word::all(end as u32), Word::all((end >> 32) as u32)];
        KeyWords { source: halves(self.source), destination: halves(self.destination) }
    }
}

/// The port that packets arrived on. A relay port matches on their destination and VLAN, whoever sent them;
/// inline ports all match on both ends, whatever the VLAN.
#[derive(Clone, Copy)]
pub(crate) struct Scope<const RELAY: bool>(pub(crate) PortId);

impl<const RELAY: bool> Scope<RELAY> {
    /// Of those of the addresses that it matches on.
    #[inline(always)]
    pub(crate) fn fingerprint(self, hasher: &Hasher, addresses: &WideAddresses) -> u64 {
        hasher.fingerprint(&addresses.as_chunks().0[usize::from(RELAY)..])
    }

    /// The packets' keys, with their senders.
    #[inline(always)]
    pub(crate) fn keys<W: Words>(self, headers: &Headers<W>) -> KeyWords<W> {
        self.key_words([headers.source, headers.destination], headers.ports, headers.vlan(), headers.is_ipv6())
    }

    /// As [`Key::without_sender`].
    #[inline(always)]
    pub(crate) fn without_senders<W: Words>(self, keys: KeyWords<W>, is_ipv6: W) -> KeyWords<W> {
        if RELAY { KeyWords { source: [keys.source[0] & is_ipv6, self.port_bits()], ..keys } } else { keys }
    }

    #[inline(always)]
    fn port_bits<W: Words>(self) -> W {
        W::all(if RELAY { u32::from(self.0.0) << 16 } else { 0 })
    }

    #[inline(always)]
    fn key_words<W: Words>(self, [source, destination]: [W; 2], ports: W, vlan: W, is_ipv6: W) -> KeyWords<W> {
        let scope = if RELAY { vlan | W::all(kind::IN_USE | kind::RELAYED) } else { W::all(kind::IN_USE) };
        KeyWords {
            source: [source, ports.masked(0xFFFF) | self.port_bits()],
            destination: [destination, ports.masked(0xFFFF_0000) | scope | is_ipv6.masked(kind::IPV6)],
        }
    }

    fn key_between(self, hasher: &Hasher, vlan: Vlan, ends: [SocketAddr; 2]) -> Key {
        let (addresses, is_ipv6) = self.addresses(hasher, ends.map(|end| end.ip()));
        let ports = u32::from_le_bytes(bytemuck::cast(ends.map(|end| end.port().to_be_bytes())));
        let [ports, vlan, is_ipv6] = [ports, vlan.0.into(), u32::from(is_ipv6).wrapping_neg()].map(Word::all);
        let words = self.key_words([addresses as u32, (addresses >> 32) as u32].map(Word::all), ports, vlan, is_ipv6);
        let [source, destination] =
            [words.source, words.destination].map(|[low, high]| u64::from(high.0) << 32 | u64::from(low.0));
        Key { source, destination }
    }

    /// What stands for two addresses in a key, and whether they are IPv6.
    pub(crate) fn addresses(self, hasher: &Hasher, hosts: [IpAddr; 2]) -> (u64, bool) {
        match hosts {
            [IpAddr::V4(source), IpAddr::V4(destination)] => {
                (u64::from_le_bytes(bytemuck::cast([source.octets(), destination.octets()])), false)
            }
            _ => (self.fingerprint(hasher, &widened(hosts)), true),
        }
    }
}

/// IPv4 addresses are mapped into IPv6.
pub(crate) fn widened(hosts: [IpAddr; 2]) -> WideAddresses {
    bytemuck::cast(hosts.map(|host| match host {
        IpAddr::V4(host) => host.to_ipv6_mapped().octets(),
        IpAddr::V6(host) => host.octets(),
    }))
}
