//! The common case of relaying: IPv4 without options, to IPv4, behind a link header of the same size. Such a flow has
//! all that it needs in its own cache line.

use bytemuck::Zeroable;

use super::{HopId, RelayLink};
use crate::shared::cpu::Words;
use crate::shared::table::{Flow, Key};
use crate::shared::wire::rows::Headers;
use crate::{MacAddress, PortId};

/// The top bits of a relayed [`Key`]'s source. A packet has its sender there, and a flow the sender that it expects, so
/// one comparison is the source filter and also tells whether the shortcut applies.
mod sender {
    /// Of a flow that is not plain. No packet has it.
    pub(crate) const IS_DETOUR: u64 = 1 << 54;
    /// Of a packet that is not plain. No flow has it.
    pub(crate) const IS_UNFIT: u64 = 1 << 55;
    /// Of a packet as it comes, and of a flow's exit.
    pub(crate) const IS_TAGGED: u64 = 1 << 56;
    /// Of a packet. It is compared if the flow sends muxed RTCP another way.
    pub(crate) const IS_RTCP: u64 = 1 << 57;
    /// A flow's 802.1p priority, which is never compared.
    pub(crate) const PCP_SHIFT: u32 = 61;
}

/// What is compared of a sender: a prefix of the address, and perhaps the port and whether it sends RTCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Filter(u8);

impl Filter {
    const BY_PORT: u8 = 1 << 6;
    const IS_MUXED: u8 = 1 << 7;

    pub(crate) fn new(prefix: u8, by_port: bool, is_muxed: bool) -> Self {
        Self(prefix | (u8::from(by_port) * Self::BY_PORT) | (u8::from(is_muxed) * Self::IS_MUXED))
    }

    pub(crate) const fn prefix(self) -> u8 {
        self.0 % Self::BY_PORT
    }

    pub(crate) const fn is_by_port(self) -> bool {
        self.0 & Self::BY_PORT != 0
    }

    pub(crate) const fn is_muxed(self) -> bool {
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
pub(crate) struct Plain {
    pub(crate) sender: ([u8; 4], [u8; 2]),
    pub(crate) filter: Filter,
    pub(crate) addresses: [u8; 8],
    pub(crate) ports: [u8; 4],
    /// An index into [`Ways`].
    pub(crate) hop: u16,
    pub(crate) is_tagged: bool,
    pub(crate) pcp: u8,
}

/// What a relayed flow's line holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lodged {
    Plain(Plain),
    /// The place of its [`Rewrite`](super::Rewrite) among those that fit no line.
    Detour(u32),
}

impl Lodged {
    /// `None` if the flow is not relayed.
    #[inline(always)]
    pub(crate) fn of(flow: &Flow) -> Option<Self> {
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
                pcp: pcp_of(flow),
            }),
            _ => Self::Detour(route.ports.get()),
        })
    }

    /// Only for a flow whose key is a relayed one.
    pub(crate) fn put(self, flow: &Flow) {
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

/// A plain flow's 802.1p priority.
#[inline(always)]
pub(crate) fn pcp_of(flow: &Flow) -> u8 {
    (flow.key_with_sender().source >> sender::PCP_SHIFT) as u8
}

/// What the shortcut needs of a next hop and of the port that leads there.
#[derive(Clone, Copy, Zeroable)]
#[repr(C, align(16))]
pub(crate) struct Way {
    /// The destination and the source.
    pub(crate) macs: [u8; 12],
    /// Zero until the hop's address is known, so that no packet fits.
    mtu: u16,
    port: u8,
    pub(crate) overhead: u8,
}

/// By the id of the hop. Flows of any further hops are not plain.
pub(crate) type Ways = [Way; 1 << u16::BITS];

impl Way {
    pub(crate) fn new(port: PortId, link: &RelayLink, overhead: u8, to: Option<MacAddress>) -> Self {
        let macs = bytemuck::cast([to.unwrap_or_default().0, link.mac.0]);
        Self { macs, mtu: to.map_or(0, |_| link.mtu), port: port.0, overhead }
    }

    #[inline(always)]
    pub(crate) fn port(&self) -> PortId {
        PortId(self.port)
    }

    /// The hop and the way of a packet with `key`, if that is `flow`'s, passes its filter, and can take the shortcut.
    #[inline(always)]
    pub(crate) fn of<'a>(flow: &Flow, key: Key, ip_length: u32, ways: &'a Ways) -> Option<(HopId, &'a Self)> {
        let expected = flow.key_with_sender();
        if expected.destination != key.destination
            || (expected.source ^ key.source) & Filter(flow.route.filter.get()).mask() != 0
        {
            return None;
        }
        let hop = flow.route.hop.get();
        Some((HopId(hop.into()), &ways[usize::from(hop)])).filter(|(_, way)| ip_length <= way.mtu.into())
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
