//! The common case of relaying: IPv4 without options, to IPv4, behind a link header of the same size. Such a flow has
//! all that it needs in its own cache line.
//!
//! Only the fields that change are written, and both checksums are updated by the difference, as a NAT does. So a
//! damaged header needs no check here: it leaves as recognisably damaged as it came.

use bytemuck::Zeroable;

use super::RelayLink;
use crate::cpu::Words;
use crate::driver::BURST;
use crate::table::{Flow, Key};
use crate::wire::checksum::fold;
use crate::wire::headers::{Headers, TAGGED};
use crate::wire::tos::Tos;
use crate::wire::{chunk_mut, ipv4, udp};
use crate::{MacAddress, PortId};

/// The top bits of a relayed [`Key`]'s source. A packet has its sender there, and a flow the sender that it expects, so
/// one comparison is the source filter and also tells whether the shortcut applies.
mod sender {
    /// Of a flow that is not plain. No packet has it.
    pub(super) const IS_DETOUR: u64 = 1 << 54;
    /// Of a packet that is not plain. No flow has it.
    pub(super) const IS_UNFIT: u64 = 1 << 55;
    /// Of a packet as it comes, and of a flow's exit.
    pub(super) const IS_TAGGED: u64 = 1 << 56;
    /// Of a packet. It is compared if the flow sends muxed RTCP another way.
    pub(super) const IS_RTCP: u64 = 1 << 57;
    /// A flow's 802.1p priority, which is never compared.
    pub(super) const PCP_SHIFT: u32 = 61;
}

/// What is compared of a sender: a prefix of the address, and perhaps the port and whether it sends RTCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Filter(u8);

impl Filter {
    const BY_PORT: u8 = 1 << 6;
    const IS_MUXED: u8 = 1 << 7;

    pub(super) fn new(prefix: u8, by_port: bool, is_muxed: bool) -> Self {
        Self(prefix | (u8::from(by_port) * Self::BY_PORT) | (u8::from(is_muxed) * Self::IS_MUXED))
    }

    pub(super) const fn prefix(self) -> u8 {
        self.0 % Self::BY_PORT
    }

    pub(super) const fn is_by_port(self) -> bool {
        self.0 & Self::BY_PORT != 0
    }

    pub(super) const fn is_muxed(self) -> bool {
        self.0 & Self::IS_MUXED != 0
    }

    #[inline(always)]
    fn mask(self) -> u64 {
        static MASKS: [u64; 256] = {
            let (mut masks, mut index) = ([0; _], 0);
            while index < masks.len() {
                let filter = Filter(index as u8);
                let network = !u32::MAX.unbounded_shr(filter.prefix() as u32);
                masks[index] = network.swap_bytes() as u64
                    | if filter.is_by_port() { 0xFFFF << 32 } else { 0 }
                    | if filter.is_muxed() { sender::IS_RTCP } else { 0 }
                    | (Key::RELAY_PORT | sender::IS_DETOUR | sender::IS_UNFIT | sender::IS_TAGGED);
                index += 1;
            }
            masks
        };
        MASKS[usize::from(self.0)]
    }
}

/// A plain flow's filter and new headers. Addresses and ports are as they lie in a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plain {
    pub(super) sender: ([u8; 4], [u8; 2]),
    pub(super) filter: Filter,
    pub(super) addresses: [u8; 8],
    pub(super) ports: [u8; 4],
    /// An index into [`Ways`].
    pub(super) hop: u16,
    pub(super) is_tagged: bool,
    pub(super) pcp: u8,
}

/// What a relayed flow's line holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lodged {
    Plain(Plain),
    /// The place of its [`Rewrite`](super::Rewrite) among those that fit no line.
    Detour(u32),
}

impl Lodged {
    /// `None` if the flow is not relayed.
    #[inline(always)]
    pub(super) fn of(flow: &Flow) -> Option<Self> {
        let (key, route) = (Some(flow.key_with_sender()).filter(|key| key.is_relayed())?, &flow.route);
        let [a, b, c, d, port @ .., _, _] = key.source.to_le_bytes();
        Some(match key.source & sender::IS_DETOUR {
            0 => Self::Plain(Plain {
                sender: ([a, b, c, d], port),
                filter: Filter(route.filter.get()),
                addresses: route.addresses.get().to_le_bytes(),
                ports: route.ports.get().to_le_bytes(),
                hop: route.hop.get(),
                is_tagged: key.source & sender::IS_TAGGED != 0,
                pcp: (key.source >> sender::PCP_SHIFT) as u8,
            }),
            _ => Self::Detour(route.ports.get()),
        })
    }

    /// Only for a flow whose key is a relayed one.
    pub(super) fn put(self, flow: &Flow) {
        let route = &flow.route;
        match self {
            Self::Plain(Plain { sender: ([a, b, c, d], [e, f]), filter, addresses, ports, hop, is_tagged, pcp }) => {
                let exit = (u64::from(is_tagged) * sender::IS_TAGGED) | u64::from(pcp) << sender::PCP_SHIFT;
                flow.set_sender(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) | exit);
                route.filter.set(filter.0);
                route.addresses.set(u64::from_le_bytes(addresses));
                route.ports.set(u32::from_le_bytes(ports));
                route.hop.set(hop);
            }
            Self::Detour(place) => {
                flow.set_sender(sender::IS_DETOUR);
                route.ports.set(place);
            }
        }
    }
}

/// What the shortcut needs of a next hop and of the port that leads there.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(16))]
pub(crate) struct Way {
    /// The destination and the source.
    macs: [u8; 12],
    /// Zero until the hop's address is known, so that no packet fits.
    mtu: u16,
    port: u8,
    pub(crate) overhead: u8,
}

/// By the id of the hop. Flows of any further hops are not plain.
pub(crate) type Ways = [Way; 1 << u16::BITS];

impl Way {
    pub(super) fn new(port: PortId, link: &RelayLink, overhead: u8, to: Option<MacAddress>) -> Self {
        let macs = bytemuck::cast([to.unwrap_or_default().0, link.mac.0]);
        Self { macs, mtu: to.map_or(0, |_| link.mtu), port: port.0, overhead }
    }

    #[inline(always)]
    pub(crate) fn port(&self) -> PortId {
        PortId(self.port)
    }

    /// The way of a packet with `key`, if that is `flow`'s, passes its filter, and can take the shortcut.
    #[inline(always)]
    pub(crate) fn of<'a>(flow: &Flow, key: Key, ip_length: u32, ways: &'a Ways) -> Option<&'a Self> {
        let expected = flow.key_with_sender();
        let passes = expected.destination == key.destination
            && (expected.source ^ key.source) & Filter(flow.route.filter.get()).mask() == 0;
        passes.then(|| &ways[usize::from(flow.route.hop.get())]).filter(|way| ip_length <= way.mtu.into())
    }
}

/// The top bits of the packets' senders, for the high word of their keys' source.
#[inline(always)]
pub(crate) fn sender_bits<W: Words>(headers: &Headers<W>, are_plain: W) -> W {
    let is_fit = are_plain
        & !headers.is_ipv6()
        & headers.end().equals(headers.frame_length())
        & headers.hop_limit().exceeds(W::all(1));
    (!is_fit).masked((sender::IS_UNFIT >> 32) as u32)
        | headers.is_tagged().masked((sender::IS_TAGGED >> 32) as u32)
        | headers.holds_rtcp().masked((sender::IS_RTCP >> 32) as u32)
}

/// A burst's checksums with all that is to change taken out. Their carries have not been folded.
pub(crate) struct Remainders {
    /// Zero for a packet that is not to take the shortcut.
    ip: [u32; BURST],
    /// Zero if the sender gave no checksum.
    udp: [u32; BURST],
}

impl Default for Remainders {
    fn default() -> Self {
        Self { ip: [0; _], udp: [0; _] }
    }
}

impl Remainders {
    #[inline(always)]
    pub(crate) fn note<W: Words>(&mut self, place: usize, headers: &Headers<W>) {
        let addresses = headers.source.sum_of_halves() + headers.destination.sum_of_halves();
        // The hop limit falls by one, another one is taken off after folding, and the zero leaves room for the new TOS.
        (headers.checksum_without_tos() + addresses + W::all(1 + 1 + 0xFFFF)).store(&mut self.ip, place);
        let has_none = headers.udp_checksum().equals(W::all(0));
        ((headers.udp_checksum() + addresses + headers.ports.sum_of_halves()) & !has_none).store(&mut self.udp, place);
    }

    /// For a packet that has its new headers already.
    pub(crate) fn forget(&mut self, place: usize) {
        self.ip[place] = 0;
    }

    #[inline(always)]
    pub(crate) fn has(&self, place: usize) -> bool {
        self.ip[place] != 0
    }

    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        (self.ip[to], self.udp[to]) = (self.ip[from], self.udp[from]);
    }

    /// Rewrites the frame at `place`, for which [`Way::of`] has found a way.
    #[inline(always)]
    pub(crate) fn write<const IP: usize>(
        &self,
        (frame, place): (&mut [u8], usize),
        flow: &Flow,
        (ways, link): (&Ways, &RelayLink),
        tos: Tos,
    ) -> Option<()> {
        let add = |a: u32, b: u32| {
            let (sum, carry) = a.overflowing_add(b);
            sum + u32::from(carry)
        };
        let (head, rest) = frame.split_first_chunk_mut::<IP>()?;
        let headers = chunk_mut::<{ ipv4::HEADER + udp::HEADER }>(rest, 0)?;
        let (addresses, ports) = (flow.route.addresses.get(), flow.route.ports.get());
        let addresses_sum = !(addresses.wrapping_add(addresses.rotate_left(32)) >> 32) as u32;

        // Folding gives 1 to 0xFFFF, which is what UDP wants (RFC 768). IP wants 0 to 0xFFFE (RFC 1624).
        let checksum = fold(add(addresses_sum, self.ip[place].wrapping_sub(u32::from(tos.0) << 8))).wrapping_sub(1);
        headers[ipv4::at::CHECKSUM..][..2].copy_from_slice(&checksum.to_le_bytes());
        if self.udp[place] != 0 {
            let checksum = fold(add(add(addresses_sum, !ports), self.udp[place]));
            headers[ipv4::HEADER + udp::at::CHECKSUM..].copy_from_slice(&checksum.to_le_bytes());
        }
        headers[1] = tos.0;
        headers[ipv4::at::TTL] = headers[ipv4::at::TTL].wrapping_sub(1);
        headers[ipv4::at::SOURCE..][..8].copy_from_slice(&addresses.to_le_bytes());
        headers[ipv4::HEADER..][..4].copy_from_slice(&ports.to_le_bytes());
        head[..12].copy_from_slice(&ways[usize::from(flow.route.hop.get())].macs);
        if IP == TAGGED {
            head[12..16].copy_from_slice(&link.tag((flow.key_with_sender().source >> sender::PCP_SHIFT) as u8));
        }
        Some(())
    }
}
