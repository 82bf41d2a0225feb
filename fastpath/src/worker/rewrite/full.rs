//! Replacing a packet's headers. The relay is an end point on both sides, so options and extension headers stop here.

use std::net::IpAddr;

use crate::MacAddress;
use crate::driver::Packet;
use crate::shared::relay::{RelayLink, Rewrite};
use crate::shared::wire::checksum::Sum;
use crate::shared::wire::link::ethertype;
use crate::shared::wire::tos::Tos;
use crate::shared::wire::udp::{self, Layout};
use crate::shared::wire::{Family, be16, chunk, chunk_mut, field, ipv4, ipv6, protocol};

/// What is kept of an arriving packet's headers.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) source: IpAddr,
    pub(crate) source_port: u16,
    pub(crate) tos: Tos,
    pub(crate) hop_limit: u8,
    dont_fragment: u16,
    udp_length: u16,
    /// The UDP checksum's sum without the addresses and ports, or `None` if the sender gave no checksum.
    rest_of_sum: Option<Sum>,
}

impl Arrival {
    /// `None` if a checksum is wrong or missing: new headers must not make a damaged packet look sound.
    #[inline(always)]
    pub(crate) fn read(frame: &[u8], layout: Layout) -> Option<Self> {
        let (ip, udp) = (usize::from(layout.ip), chunk::<{ udp::HEADER }>(frame, layout.udp.into())?);
        let checksum = field(udp, udp::at::CHECKSUM);
        let (source, tos, hop_limit, dont_fragment, addresses) = match layout.family {
            Family::V4 => {
                let header = chunk::<{ ipv4::HEADER }>(frame, ip)?;
                let sum = if usize::from(layout.udp) == ip + ipv4::HEADER {
                    Sum::of(header)
                } else {
                    Sum::of(frame.get(ip..layout.udp.into())?)
                };
                if !sum.is_intact() {
                    return None;
                }
                let dont_fragment = be16(header, ipv4::at::FRAGMENT) & ipv4::DONT_FRAGMENT;
                let source = IpAddr::from(field::<4, _>(header, ipv4::at::SOURCE));
                (source, header[1], header[ipv4::at::TTL], dont_fragment, Sum::of(&header[ipv4::at::SOURCE..]))
            }
            // RFC 8200 section 8.1: over IPv6 the checksum is not optional.
            Family::V6 => {
                let header = chunk::<{ ipv6::HEADER }>(frame, ip).filter(|_| checksum != [0, 0])?;
                let source = IpAddr::from(field::<16, _>(header, ipv6::at::SOURCE));
                (
                    source,
                    (be16(header, 0) >> 4) as u8,
                    header[ipv6::at::HOP_LIMIT],
                    0,
                    Sum::of(&header[ipv6::at::SOURCE..]),
                )
            }
        };
        Some(Self {
            source,
            source_port: be16(udp, 0),
            tos: Tos(tos),
            hop_limit,
            dont_fragment,
            udp_length: be16(udp, udp::at::LENGTH),
            rest_of_sum: (checksum != [0, 0]).then(|| Sum::behind(checksum) - (addresses + Sum::of(&udp[..4]))),
        })
    }

    /// Makes room for the new headers in front of UDP and cuts off any padding. Returns the new length, if it fits.
    #[inline(always)]
    pub(crate) fn reframe(
        &self,
        packet: &mut impl Packet,
        layout: Layout,
        rewrite: &Rewrite,
        link: &RelayLink,
    ) -> Option<usize> {
        let ip_header = if rewrite.family() == Family::V4 { ipv4::HEADER } else { ipv6::HEADER };
        let ip_length = ip_header + usize::from(self.udp_length);
        let offset = layout.udp as isize - (link.header_length() + ip_header) as isize;
        let length = link.header_length() + ip_length;
        let fits = ip_length <= link.mtu.into()
            && (offset == 0 && length == packet.length() || packet.reframe(offset, length));
        fits.then_some(length)
    }

    /// Returns the sum of the new addresses.
    #[inline(always)]
    fn write_ipv4(&self, header: &mut [u8; ipv4::HEADER], rewrite: &Rewrite, tos: Tos, id: u16) -> Sum {
        let length = self.udp_length.wrapping_add(ipv4::HEADER as u16);
        let words = [
            u32::from(ipv4::PLAIN) << 24 | u32::from(tos.0) << 16 | u32::from(length),
            u32::from(id) << 16 | u32::from(self.dont_fragment),
            u32::from(self.hop_limit.wrapping_sub(1)) << 24 | u32::from(protocol::UDP) << 16,
        ]
        .map(u32::to_be_bytes);
        let addresses = Sum::of(&rewrite.addresses()[..8]);
        header[..ipv4::at::SOURCE].copy_from_slice(words.as_flattened());
        header[ipv4::at::SOURCE..].copy_from_slice(&rewrite.addresses()[..8]);
        let checksum = (Sum::of(words.as_flattened()) + addresses).checksum();
        header[ipv4::at::CHECKSUM..ipv4::at::SOURCE].copy_from_slice(&checksum);
        addresses
    }

    /// Writes the new headers into a frame that [`Arrival::reframe`] has prepared.
    ///
    /// The hop limit is carried across and lowered, so that a loop through other gateways ends too.
    #[inline(always)]
    pub(crate) fn write(
        &self,
        frame: &mut [u8],
        rewrite: &Rewrite,
        link: &RelayLink,
        to: MacAddress,
        tos: Tos,
        id: u16,
    ) -> Option<()> {
        let hop_limit = self.hop_limit.saturating_sub(1);
        let (addresses, udp) = match rewrite.family() {
            Family::V4 => {
                let ip = link.write(frame, to, rewrite.pcp, ethertype::IPV4)?;
                let (header, udp) = ip.split_first_chunk_mut::<{ ipv4::HEADER }>()?;
                (self.write_ipv4(header, rewrite, tos, id), udp)
            }
            Family::V6 => {
                let ip = link.write(frame, to, rewrite.pcp, ethertype::IPV6)?;
                let (header, udp) = ip.split_first_chunk_mut::<{ ipv6::HEADER }>()?;
                let first = u64::from(6 << 28 | u32::from(tos.0) << 20) << 32
                    | u64::from(
                        u32::from(self.udp_length) << 16 | u32::from(protocol::UDP) << 8 | u32::from(hop_limit),
                    );
                header[..ipv6::at::SOURCE].copy_from_slice(&first.to_be_bytes());
                header[ipv6::at::SOURCE..].copy_from_slice(rewrite.addresses());
                (Sum::of(rewrite.addresses()), udp)
            }
        };
        let rest_of_sum = match self.rest_of_sum {
            None if rewrite.family() == Family::V6 => Some(sum_from_length_on(udp)),
            known => known,
        };
        write_udp(udp, rewrite, rest_of_sum, addresses)
    }
}

#[inline(always)]
fn write_udp(udp: &mut [u8], rewrite: &Rewrite, rest_of_sum: Option<Sum>, addresses: Sum) -> Option<()> {
    let header = chunk_mut::<{ udp::HEADER }>(udp, 0)?;
    header[..4].copy_from_slice(&rewrite.ports);
    if let Some(rest) = rest_of_sum {
        header[udp::at::CHECKSUM..].copy_from_slice(&(rest + addresses + Sum::of(&rewrite.ports)).udp_checksum());
    }
    Some(())
}

/// All that a UDP checksum covers but the addresses and ports, for a datagram whose checksum field is zero.
#[inline(never)]
fn sum_from_length_on(udp: &[u8]) -> Sum {
    let [high, low] = (udp.len() as u16).to_be_bytes();
    Sum::of(&[0, protocol::UDP, high, low]) + Sum::of(udp.get(udp::at::LENGTH..).unwrap_or_default())
}
