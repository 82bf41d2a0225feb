//! The metadata of a burst's packets, as a structure of arrays, so that one vector instruction works on many packets.
//!
//! Every array has a packet's item at the packet's index in the burst.

use crate::driver::BURST;
use crate::shared::cpu::Simd;
use crate::shared::table::{Flow, Flows, Group};
use crate::shared::wire::link::MIN_FRAME;
use crate::shared::wire::rows::Headers;
use crate::shared::wire::tos::{IpHeader, Tos};
use crate::{FlowId, PortId, Time};

/// How many packets ahead a stage prefetches.
pub(crate) const PREFETCH_AHEAD: usize = 16;

/// What the parse stage has found out.
#[repr(C, align(64))]
pub(crate) struct Arrivals {
    /// Bytes on the wire.
    pub(crate) costs: [u32; BURST],
    /// From the IP header up.
    pub(crate) ip_lengths: [u32; BURST],
    /// Only inline: what IPv4's checksum would be with a TOS byte of zero.
    pub(crate) checksums: [u32; BURST],
    pub(crate) headers: [IpHeader; BURST],
    pub(crate) tos: [Tos; BURST],
}

impl Default for Arrivals {
    fn default() -> Self {
        Self {
            costs: [0; _],
            ip_lengths: [0; _],
            checksums: [0; _],
            headers: [IpHeader::default(); _],
            tos: [Tos::default(); _],
        }
    }
}

impl Arrivals {
    #[inline(always)]
    pub(crate) fn record<V: Simd>(&mut self, index: usize, headers: &Headers<V>, overhead: Overhead) {
        overhead.costs(headers.frame_length()).store(&mut self.costs, index);
        headers.ip_length().store(&mut self.ip_lengths, index);
        headers.tos().store_low_bytes(bytemuck::cast_mut(&mut self.tos), index);
    }

    #[inline(always)]
    pub(crate) fn record_checksums<V: Simd>(&mut self, index: usize, headers: &Headers<V>) {
        // Folding gives 1 to 0xFFFF, and IP wants 0 to 0xFFFE (RFC 1624).
        let folded = (headers.checksum_without_tos() + V::splat(1)).sum_of_halves();
        (folded - V::splat(1)).store(&mut self.checksums, index);
    }

    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        self.costs[to] = self.costs[from];
        self.ip_lengths[to] = self.ip_lengths[from];
        self.checksums[to] = self.checksums[from];
        self.headers[to] = self.headers[from];
        self.tos[to] = self.tos[from];
    }
}

/// What the egress needs to know of each packet.
#[repr(C, align(64))]
pub(crate) struct Batch {
    pub(crate) arrivals: Arrivals,
    /// Only guesses, until the meter stage confirms them. The extra items let a loop prefetch past the burst's end.
    pub(crate) flows: [FlowId; BURST + PREFETCH_AHEAD],
    /// Each is a [`Flow::tos_rule`].
    pub(crate) tos_rules: [Tos; BURST],
    /// Each is a [`Group`].
    pub(crate) groups: [u8; BURST],
}

impl Default for Batch {
    fn default() -> Self {
        Self {
            arrivals: Arrivals::default(),
            flows: [FlowId(0); _],
            tos_rules: [Tos::default(); _],
            groups: [Group::UNCLASSIFIED.0; _],
        }
    }
}

impl Batch {
    /// The flow that the look-up has guessed for the packet at `index`.
    ///
    /// It also prefetches a later packet's flow for a second time. A processor drops prefetches when it has too many at
    /// once, as it may have had during the look-up.
    #[inline(always)]
    pub(crate) fn guessed<'a>(&self, index: usize, flows: Flows<'a>) -> Option<&'a Flow> {
        flows.prefetch(self.flows[index + PREFETCH_AHEAD]);
        flows.get(self.flows[index])
    }

    /// Meters a packet of `flow` that is to leave by `exit`, and notes how it is to be treated.
    #[inline(always)]
    pub(crate) fn meter(&mut self, index: usize, now: Time, flow: &Flow, exit: PortId) {
        let conforms = flow.conforms(now, self.arrivals.ip_lengths[index]);
        flow.note_exit(exit);
        self.groups[index] = flow.group().0;
        self.tos_rules[index] = flow.tos_rule();
        if !conforms {
            std::hint::cold_path();
            self.groups[index] = Group::EXCESS.0;
        }
    }
}

/// What a link adds to every frame, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overhead(pub(crate) u8);

impl Overhead {
    /// What a frame of `length` bytes costs on the wire.
    #[inline(always)]
    pub(crate) fn cost(self, length: usize) -> u32 {
        // A capture may claim any length; the cap keeps sums of costs from overflowing.
        length.clamp(MIN_FRAME, 1 << 24) as u32 + u32::from(self.0)
    }

    /// As [`Overhead::cost`], for lengths of 16 bits.
    #[inline(always)]
    fn costs<V: Simd>(self, lengths: V) -> V {
        lengths.simd_max(V::splat(MIN_FRAME as u32)) + V::splat(self.0.into())
    }

    #[inline]
    pub(crate) fn bytes(self) -> u8 {
        self.0
    }
}
