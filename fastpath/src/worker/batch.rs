//! A burst as the egress takes it: a list for each fact, so that a vector instruction works on 16 packets at once.

use crate::driver::BURST;
use crate::shared::cpu::Words;
use crate::shared::table::{Flow, Flows, Group};
use crate::shared::wire::link::MIN_FRAME;
use crate::shared::wire::rows::Headers;
use crate::shared::wire::tos::{IpHeader, Tos};
use crate::{FlowId, PortId, Time};

/// How many places ahead a stage asks for a flow once more.
pub(crate) const AHEAD: usize = 16;

/// What parsing has found out. Each list has a packet's item at the packet's place in the burst.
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
        let (headers, tos) = ([IpHeader::default(); _], [Tos::default(); _]);
        Self { costs: [0; _], ip_lengths: [0; _], checksums: [0; _], headers, tos }
    }
}

impl Arrivals {
    #[inline(always)]
    pub(crate) fn note<W: Words>(&mut self, place: usize, headers: &Headers<W>, overhead: Overhead) {
        overhead.costs(headers.frame_length()).store(&mut self.costs, place);
        headers.ip_length().store(&mut self.ip_lengths, place);
        headers.tos().store_low_bytes(bytemuck::cast_mut(&mut self.tos), place);
    }

    #[inline(always)]
    pub(crate) fn note_checksums<W: Words>(&mut self, place: usize, headers: &Headers<W>) {
        // Folding gives 1 to 0xFFFF, and IP wants 0 to 0xFFFE (RFC 1624).
        ((headers.checksum_without_tos() + W::all(1)).sum_of_halves() - W::all(1)).store(&mut self.checksums, place);
    }

    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        (self.costs[to], self.ip_lengths[to]) = (self.costs[from], self.ip_lengths[from]);
        (self.checksums[to], self.headers[to], self.tos[to]) =
            (self.checksums[from], self.headers[from], self.tos[from]);
    }
}

/// Each list has a packet's item at the packet's place in the burst.
#[repr(C, align(64))]
pub(crate) struct Batch {
    pub(crate) arrivals: Arrivals,
    /// Until the look-up's last stage, only guesses. Those past the burst's end are there to be asked for.
    pub(crate) flows: [FlowId; BURST + AHEAD],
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
            groups: [Group::NO_CALL.0; _],
        }
    }
}

impl Batch {
    /// The flow that the packet at `place` is thought to have.
    ///
    /// A processor drops prefetches when it has too many at once. So this asks again for a later packet's flow, now that
    /// they come slowly.
    #[inline(always)]
    pub(crate) fn guessed<'a>(&self, place: usize, flows: Flows<'a>) -> Option<&'a Flow> {
        flows.prefetch(self.flows[place + AHEAD]);
        flows.get(self.flows[place])
    }

    /// Meters a packet of `flow` that is to leave by `exit`, and notes how it is to be treated.
    #[inline(always)]
    pub(crate) fn meter(&mut self, place: usize, now: Time, flow: &Flow, exit: PortId) {
        let conforms = flow.conforms(now, self.arrivals.ip_lengths[place]);
        flow.note_exit(exit);
        (self.groups[place], self.tos_rules[place]) = (flow.group().0, flow.tos_rule());
        if !conforms {
            std::hint::cold_path();
            self.groups[place] = Group::EXCESS.0;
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
    fn costs<W: Words>(self, lengths: W) -> W {
        lengths.larger(W::all(MIN_FRAME as u32)) + W::all(self.0.into())
    }

    pub(crate) fn bytes(self) -> u8 {
        self.0
    }
}
