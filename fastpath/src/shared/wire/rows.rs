//! SIMD header parsing: the IP and UDP headers of a burst are copied into rows, and several rows are checked at once.
//!
//! A row holds an IPv4 header without options, the UDP header, and the payload's first word. For IPv6 it holds the
//! first two words of the header, and a fingerprint of the addresses where IPv4 has its own.
//!
//! A packet is *plain* if it is one whole UDP datagram with no IP option or extension header, in an Ethernet frame with
//! at most one VLAN tag. A row describes a plain packet in full. Any other needs the full parser.

use super::link::{ETHERNET_HEADER, TAG, Vlan, ethertype};
use super::tos::IpHeader;
use super::udp::{self, Layout};
use super::{Family, be16, chunk, field, ipv4, ipv6, protocol};
use crate::shared::BURST;
use crate::shared::cpu::{Row, Simd};

/// Where IP starts in an untagged frame.
pub(crate) const UNTAGGED: usize = ETHERNET_HEADER;
/// Where IP starts behind one VLAN tag.
pub(crate) const TAGGED: usize = ETHERNET_HEADER + TAG;

/// What a row has from the UDP header on.
const TAIL: usize = size_of::<Row>() - ipv4::HEADER;

/// An IPv6 source and destination, as they lie in the header.
pub(crate) type Ipv6Addresses = [u8; 32];

/// The fields of a frame's shape: a word that has these above the frame's length in its low half.
mod shape {
    pub(super) const IS_TAGGED: u32 = 1 << 16;
    pub(super) const IS_IPV6: u32 = 1 << 17;
    pub(super) const VLAN_SHIFT: usize = 20;
}

#[repr(C, align(64))]
pub(crate) struct Rows {
    rows: [Row; BURST],
    shapes: [u32; BURST],
}

impl Default for Rows {
    fn default() -> Self {
        Self { rows: [Row::default(); _], shapes: [0; _] }
    }
}

impl Rows {
    /// As [`Rows::copy`], for [`IpHeader::UNTAGGED_IPV4`] alone.
    #[inline(always)]
    pub(crate) fn copy_untagged_ipv4(&mut self, index: usize, frame: &[u8]) -> Option<()> {
        let start = frame.first_chunk::<{ UNTAGGED + size_of::<Row>() }>()?;
        let length = u16::try_from(frame.len()).ok()?;
        if field(start, UNTAGGED - 2) != ethertype::IPV4.to_be_bytes() {
            return None;
        }
        self.rows[index] = field(start, UNTAGGED);
        self.shapes[index] = length.into();
        Some(())
    }

    /// Copies the headers of a whole Ethernet frame whose IP header is at `IP`, trusting that UDP follows it at once.
    /// [`Headers::are_plain`] tells whether that was right.
    #[inline(always)]
    pub(crate) fn copy<const IP: usize>(
        &mut self,
        index: usize,
        frame: &[u8],
        fingerprint: impl Fn(&Ipv6Addresses) -> u64,
    ) -> Option<IpHeader> {
        let (link, rest) = frame.split_first_chunk::<IP>()?;
        let row = chunk(rest, 0)?;
        let mut shape = u32::from(u16::try_from(frame.len()).ok()?);
        if IP == TAGGED {
            if be16(link, IP - 6) != ethertype::VLAN {
                return None;
            }
            let vlan = Vlan::from_tag(be16(link, IP - 4));
            shape |= shape::IS_TAGGED | u32::from(vlan.0) << shape::VLAN_SHIFT;
        }
        let family = if field(link, IP - 2) == ethertype::IPV4.to_be_bytes() {
            self.rows[index] = *row;
            Family::V4
        } else if field(link, IP - 2) == ethertype::IPV6.to_be_bytes() {
            let (header, tail) = rest.split_first_chunk()?;
            self.put_ipv6(index, header, chunk(tail, 0)?, fingerprint);
            shape |= shape::IS_IPV6;
            Family::V6
        } else {
            return None;
        };
        self.shapes[index] = shape;
        Some(IpHeader { offset: IP as u8, family })
    }

    /// Copies headers that the full parser has found. They do not count as plain, and their lengths mean nothing.
    pub(crate) fn copy_located(
        &mut self,
        index: usize,
        frame: &[u8],
        layout: Layout,
        fingerprint: impl Fn(&Ipv6Addresses) -> u64,
    ) -> Option<()> {
        let ip = usize::from(layout.ip);
        let mut tail = [0; TAIL];
        tail[..udp::HEADER].copy_from_slice(chunk::<{ udp::HEADER }>(frame, layout.udp.into())?);
        self.shapes[index] = u32::from(layout.vlan.0) << shape::VLAN_SHIFT;
        if layout.family == Family::V4 {
            self.rows[index][..ipv4::HEADER].copy_from_slice(chunk::<{ ipv4::HEADER }>(frame, ip)?);
            self.rows[index][ipv4::HEADER..].copy_from_slice(&tail);
        } else {
            self.put_ipv6(index, chunk(frame, ip)?, &tail, fingerprint);
            self.shapes[index] |= shape::IS_IPV6;
        }
        Some(())
    }

    /// Marks the row of a frame that has not been copied, so that it does not count as plain.
    pub(crate) fn skip(&mut self, index: usize) {
        self.shapes[index] = 0;
    }

    #[inline(always)]
    fn put_ipv6(
        &mut self,
        index: usize,
        header: &[u8; ipv6::HEADER],
        tail: &[u8; TAIL],
        fingerprint: impl Fn(&Ipv6Addresses) -> u64,
    ) {
        let row = &mut self.rows[index];
        let fingerprint = fingerprint(&field(header, ipv6::at::SOURCE));
        row[..ipv6::at::SOURCE].copy_from_slice(&header[..ipv6::at::SOURCE]);
        row[ipv4::at::SOURCE..ipv4::HEADER].copy_from_slice(&fingerprint.to_le_bytes());
        row[ipv4::HEADER..].copy_from_slice(tail);
    }

    #[inline(always)]
    pub(crate) fn headers<V: Simd>(&self, index: usize) -> Headers<V> {
        let [first, second, third, source, destination, ports, udp, payload] = V::columns(&self.rows, index);
        Headers { first, second, third, source, destination, ports, udp, payload, shape: V::load(&self.shapes, index) }
    }
}

/// Several packets' rows, transposed: each field is one little-endian word of every row.
#[derive(Clone, Copy)]
pub(crate) struct Headers<V> {
    /// The first three words of the IP header.
    first: V,
    second: V,
    third: V,
    pub(crate) source: V,
    pub(crate) destination: V,
    /// The UDP ports, with the source port in the low half.
    pub(crate) ports: V,
    /// UDP's length and checksum.
    udp: V,
    payload: V,
    shape: V,
}

const fn word(bytes: [u8; 4]) -> u32 {
    u32::from_le_bytes(bytes)
}

impl<V: Simd> Headers<V> {
    /// The same, for frames that are all [`IpHeader::UNTAGGED_IPV4`].
    /// Knowing that, the compiler leaves out the other kinds.
    #[inline(always)]
    pub(crate) fn as_untagged_ipv4(self) -> Self {
        Self { shape: self.frame_length(), ..self }
    }

    #[inline(always)]
    pub(crate) fn is_ipv6(&self) -> V {
        self.shape.has(shape::IS_IPV6, shape::IS_IPV6)
    }

    #[inline(always)]
    pub(crate) fn is_tagged(&self) -> V {
        self.shape.has(shape::IS_TAGGED, shape::IS_TAGGED)
    }

    #[inline(always)]
    pub(crate) fn vlan(&self) -> V {
        self.shape >> shape::VLAN_SHIFT
    }

    #[inline(always)]
    pub(crate) fn frame_length(&self) -> V {
        self.shape.masked(0xFFFF)
    }

    #[inline(always)]
    fn udp_length(&self) -> V {
        self.udp.swap_halves_bytes().masked(0xFFFF)
    }

    /// From the IP header up.
    #[inline(always)]
    pub(crate) fn ip_length(&self) -> V {
        self.udp_length() + self.is_ipv6().select(V::splat(ipv6::HEADER as u32), V::splat(ipv4::HEADER as u32))
    }

    /// Where the IP packet ends in the frame.
    #[inline(always)]
    pub(crate) fn end(&self) -> V {
        self.ip_length() + V::splat(UNTAGGED as u32) + self.is_tagged().masked(TAG as u32)
    }

    /// Whether this is one whole datagram with no option or extension header. If so, the full parser finds the same.
    #[inline(always)]
    pub(crate) fn are_plain(&self) -> V {
        const FRAGMENT: [u8; 2] = (ipv4::MORE_FRAGMENTS | ipv4::FRAGMENT_OFFSET).to_be_bytes();
        let is_ipv4_plain = self.first.has(0xFF, ipv4::PLAIN.into())
            & self.second.has(word([0, 0, FRAGMENT[0], FRAGMENT[1]]), 0)
            & self.third.has(word([0, 0xFF, 0, 0]), word([0, protocol::UDP, 0, 0]))
            & (self.first.swap_halves_bytes() >> 16).simd_eq(self.ip_length());
        let is_ipv6_plain = self.first.has(0xF0, 6 << 4)
            & self.second.has(word([0, 0, 0xFF, 0]), word([0, 0, protocol::UDP, 0]))
            & (self.second ^ self.udp).has(0xFFFF, 0);
        self.is_ipv6().select(is_ipv6_plain, is_ipv4_plain)
            & self.udp_length().simd_gt(V::splat(udp::HEADER as u32 - 1))
            & !self.end().simd_gt(self.frame_length())
    }

    /// The TOS byte or traffic class, in the low byte.
    #[inline(always)]
    pub(crate) fn tos(&self) -> V {
        self.is_ipv6().select(self.first.swap_halves_bytes() >> 4, self.first >> 8)
    }

    /// IPv4's time to live.
    #[inline(always)]
    pub(crate) fn hop_limit(&self) -> V {
        self.third.masked(0xFF)
    }

    /// IPv4's checksum if the TOS byte were zero, in 17 bits whose carry has not been folded.
    #[inline(always)]
    pub(crate) fn checksum_without_tos(&self) -> V {
        (self.third >> 16) + self.first.masked(0xFF00)
    }

    #[inline(always)]
    pub(crate) fn udp_checksum(&self) -> V {
        self.udp >> 16
    }

    /// As [`udp::holds_rtcp`].
    #[inline(always)]
    pub(crate) fn holds_rtcp(&self) -> V {
        self.payload.has(word([0xC0, 0xE0, 0, 0]), word([0x80, 192, 0, 0]))
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{PacketBuilder, VlanId};

    use super::*;
    use crate::Framing;
    use crate::shared::cpu::Scalar;
    use crate::shared::wire::tos::Tos;

    /// What a row says of the frame, if it holds it to be plain.
    fn read_row(frame: &[u8]) -> Option<(Layout, Tos, bool)> {
        let mut rows = Rows::default();
        let IpHeader { offset: ip, family } =
            rows.copy::<UNTAGGED>(0, frame, |_| 0).or_else(|| rows.copy::<TAGGED>(0, frame, |_| 0))?;
        let headers = rows.headers::<Scalar>(0);
        if headers.are_plain().0 == 0 {
            return None;
        }
        let ip_length = headers.ip_length().0;
        let vlan = Vlan(headers.vlan().0 as u16);
        let udp = (headers.end() - headers.udp_length()).0 as u16;
        let layout = Layout { ip_length, udp, vlan, ip, family, fragmented: false };
        Some((layout, Tos(headers.tos().0 as u8), headers.holds_rtcp().0 != 0))
    }

    #[test]
    fn a_row_agrees_with_the_full_parser_on_damaged_frames() {
        let link = || PacketBuilder::ethernet2([2; 6], [4; 6]);
        let tagged = || link().single_vlan(VlanId::try_new(7).unwrap());
        let builders = [
            link().ipv4([1; 4], [2; 4], 9),
            link().ipv6([1; 16], [2; 16], 9),
            tagged().ipv4([1; 4], [2; 4], 9),
            tagged().ipv6([1; 16], [2; 16], 9),
        ];
        let mut random = fastrand::Rng::with_seed(2);
        for builder in builders {
            let mut whole = Vec::new();
            builder.udp(5000, 6000).write(&mut whole, &[0x80, 200, 0, 0, 0, 0]).unwrap();
            assert!(read_row(&whole).is_some());
            for _ in 0..50_000 {
                let mut frame = whole.clone();
                for _ in 0..random.usize(1..=2) {
                    frame[random.usize(..whole.len())] ^= 1 << random.u8(..8);
                }
                frame.truncate(random.usize(..2 * whole.len()));
                let full = udp::locate(Framing::Ethernet, &frame, frame.len()).map(|layout| {
                    let tos = Tos::read(layout.family, *chunk(&frame, layout.ip.into()).unwrap());
                    (layout, tos, udp::holds_rtcp(&frame, layout.udp.into()))
                });
                assert!(read_row(&frame).is_none_or(|quick| Some(quick) == full), "{frame:02x?}");
            }
        }
    }
}
