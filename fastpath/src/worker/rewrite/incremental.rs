//! New headers for the [plain](super::plain) packets of a burst.
//!
//! Only the fields that change are written, and both checksums are updated by the difference, as a NAT does. So a
//! damaged header needs no check here: it leaves as recognisably damaged as it came.

use crate::driver::BURST;
use crate::shared::cpu::{self, Kernel, Words};
use crate::shared::relay::plain::{self, Way, Ways};
use crate::shared::relay::{HopId, RelayLink};
use crate::shared::table::Flow;
use crate::shared::wire::rows::{Headers, TAGGED};
use crate::shared::wire::tos::{Tos, TosField};
use crate::shared::wire::{Family, chunk_mut, ipv4, udp};

/// Each list has a packet's item at the packet's place. Words are little-endian.
#[repr(C, align(64))]
pub(crate) struct Changes {
    addresses: [u64; BURST],
    ports: [u32; BURST],
    /// Without the old addresses and the TOS byte, and with the new addresses once [`Changes::settle`] has run.
    ip_checksums: [u32; BURST],
    /// Likewise with the addresses and ports. Zero if the sender gave no checksum.
    udp_checksums: [u32; BURST],
    /// Past the end of the [`Ways`] for a packet that is not plain.
    hops: [HopId; BURST],
}

impl Default for Changes {
    fn default() -> Self {
        let (addresses, hops) = ([0; _], [HopId::default(); _]);
        Self { addresses, ports: [0; _], ip_checksums: [0; _], udp_checksums: [0; _], hops }
    }
}

impl Changes {
    /// Takes what is to change out of the checksums of the packets from `place` on.
    #[inline(always)]
    pub(crate) fn begin<W: Words>(&mut self, place: usize, headers: &Headers<W>) {
        let addresses = headers.source.sum_of_halves() + headers.destination.sum_of_halves();
        // The hop limit, which is the low byte of its word, falls by one.
        (headers.checksum_without_tos() + addresses + W::all(1)).store(&mut self.ip_checksums, place);
        let (checksum, ports) = (headers.udp_checksum(), headers.ports.sum_of_halves());
        ((checksum + addresses + ports) & !checksum.equals(W::all(0))).store(&mut self.udp_checksums, place);
    }

    /// Copies what [`Changes::begin`] has noted.
    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        (self.ip_checksums[to], self.udp_checksums[to]) = (self.ip_checksums[from], self.udp_checksums[from]);
    }

    #[inline(always)]
    pub(crate) fn route(&mut self, place: usize, flow: &Flow, hop: HopId) {
        (self.addresses[place], self.ports[place]) = (flow.route.addresses.get(), flow.route.ports.get());
        self.hops[place] = hop;
    }

    /// For a packet that has its new headers already.
    pub(crate) fn leave_out(&mut self, place: usize) {
        self.hops[place] = HopId(u32::MAX);
    }

    /// Puts the new addresses and ports into the checksums of the first `count` packets.
    #[inline(always)]
    pub(crate) fn settle(&mut self, count: usize) {
        cpu::run(Settle(self, count));
    }

    /// `None` if the packet has been left out.
    #[inline(always)]
    pub(crate) fn way<'a>(&self, place: usize, ways: &'a Ways) -> Option<&'a Way> {
        ways.get(self.hops[place].0 as usize)
    }

    /// Rewrites a frame whose IP header is at `IP`, but for any VLAN tag.
    #[inline(always)]
    pub(crate) fn write<const IP: usize>(&self, place: usize, frame: &mut [u8], way: &Way, tos: Tos) -> Option<()> {
        let (link, rest) = frame.split_first_chunk_mut::<IP>()?;
        let headers = chunk_mut::<{ ipv4::HEADER + udp::HEADER }>(rest, 0)?;
        link[..way.macs.len()].copy_from_slice(&way.macs);
        TosField::new(headers, 0, Family::V4)?.set_from(tos, self.ip_checksums[place]);
        headers[ipv4::at::TTL] = headers[ipv4::at::TTL].wrapping_sub(1);
        headers[ipv4::at::SOURCE..ipv4::HEADER].copy_from_slice(&self.addresses[place].to_le_bytes());
        headers[ipv4::HEADER..][..4].copy_from_slice(&self.ports[place].to_le_bytes());
        headers[ipv4::HEADER + udp::at::CHECKSUM..].copy_from_slice(&(self.udp_checksums[place] as u16).to_le_bytes());
        Some(())
    }
}

/// Gives a tagged frame of the plain `flow` the tag of `link`.
#[inline(always)]
pub(crate) fn write_tag(frame: &mut [u8], flow: &Flow, link: &RelayLink) {
    if let Some(header) = frame.first_chunk_mut::<TAGGED>() {
        header[12..16].copy_from_slice(&link.tag(plain::pcp_of(flow)));
    }
}

struct Settle<'a>(&'a mut Changes, usize);

impl Kernel for Settle<'_> {
    type Output = ();

    #[inline(always)]
    fn run<W: Words>(self) {
        let Self(changes, count) = self;
        for place in (0..count.min(BURST)).step_by(W::COUNT) {
            let [source, destination] = W::load_pairs(&changes.addresses, place);
            let addresses = (!source).sum_of_halves() + (!destination).sum_of_halves();
            // Folding gives 1 to 0xFFFF, which is what UDP wants (RFC 768). IP wants 0 to 0xFFFE (RFC 1624).
            let ip = W::load(&changes.ip_checksums, place) + addresses + W::all(1);
            (ip.sum_of_halves().sum_of_halves() - W::all(1)).store(&mut changes.ip_checksums, place);
            let (udp, ports) = (W::load(&changes.udp_checksums, place), !W::load(&changes.ports, place));
            let folded = (udp + addresses + ports.sum_of_halves()).sum_of_halves().sum_of_halves();
            (folded & !udp.equals(W::all(0))).store(&mut changes.udp_checksums, place);
        }
    }
}
