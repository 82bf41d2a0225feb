//! A burst as the egress takes it: a list for each fact, so that a vector instruction works on 16 packets at once.

use super::aqm::Marking;
use super::label::Label;
use super::{Lane, Overhead};
use crate::cpu::Words;
use crate::driver::BURST;
use crate::members::Members;
use crate::table::{Flow, Flows, Group};
use crate::wire::headers::Headers;
use crate::wire::tos::{IpHeader, Tos};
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
    tos_rules: [Tos; BURST],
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

    #[inline(always)]
    pub(super) fn label(&self, place: usize, since: Time, lane: Lane) -> Label {
        Label {
            since,
            cost: self.arrivals.costs[place],
            flow: self.flows[place],
            ip_length: self.arrivals.ip_lengths[place],
            lane,
        }
    }

    #[inline(always)]
    pub(super) fn is_markable(&self, place: usize, marking: Marking) -> bool {
        marking.applies(self.tos_rules[place], self.arrivals.tos[place])
    }

    /// The packets that `marking` would mark.
    #[inline(always)]
    pub(super) fn markable(&self, marking: Marking) -> Members {
        Members::first(BURST).take_equal(&std::array::from_fn(|place| self.is_markable(place, marking).into()), 1)
    }

    #[inline(always)]
    pub(super) fn leaving_tos_of(&self, place: usize, marking: Marking) -> Tos {
        self.arrivals.tos[place].with_dscp(self.tos_rules[place].dscp()).marked_if(self.is_markable(place, marking))
    }

    /// The TOS bytes that the packets leave with under `marking`.
    #[inline(always)]
    pub(super) fn leaving_tos(&self, marking: Marking) -> [Tos; BURST] {
        let mut leaving = [Tos::default(); BURST];
        leaving.iter_mut().enumerate().for_each(|(place, tos)| *tos = self.leaving_tos_of(place, marking));
        leaving
    }
}
