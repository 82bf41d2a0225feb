//! The stages that find each packet's flow.
//!
//! With many flows, both the index and the flow are cache misses. Each stage is a short loop over the whole burst
//! that asks for what the next one needs, so the misses overlap instead of following one another.

use super::parse::{Parsed, Parser};
use crate::driver::{BURST, Packet};
use crate::shared::cpu::{self, Kernel, Words};
use crate::shared::signalling;
use crate::shared::table::{FlowTable, Flows, Key, Leads, Scope, View};
use crate::shared::wire::udp::Layout;
use crate::shared::wire::{be16, chunk, protocol};
use crate::worker::batch::{AHEAD, Batch, Overhead};
use crate::worker::packets::Packets;
use crate::worker::pipeline::Pipeline;
use crate::{DropReason, FlowId};

/// A burst on its way through the stages. Each list has a packet's item at the packet's place.
pub(crate) struct Probes<P> {
    pub(crate) packets: Packets<P>,
    pub(crate) batch: Batch,
    pub(crate) parsed: Parsed,
    /// Only on a relay port: the port that each packet leaves by.
    pub(crate) exits: [u8; BURST],
}

impl<P> Default for Probes<P> {
    fn default() -> Self {
        Self { packets: Packets::default(), batch: Batch::default(), parsed: Parsed::default(), exits: [0; _] }
    }
}

impl<P: Packet> Probes<P> {
    #[inline(always)]
    pub(crate) fn parse<const RELAY: bool>(&mut self, parser: &Parser<'_, RELAY>) {
        parser.parse(&self.packets.together, &mut self.parsed, &mut self.batch.arrivals);
    }

    /// Picks the likeliest flow from each bucket, and asks for it.
    #[inline(always)]
    pub(crate) fn guess(&mut self, table: &FlowTable, count: usize) {
        let (index, flows) = (table.index.view(), table.store.flows());
        cpu::run(Guess { index, flows, leads: &self.parsed.leads, guesses: &mut self.batch.flows, count });
    }

    /// Replaces a guess with what a full search finds.
    #[cold]
    #[inline(never)]
    pub(crate) fn search(&mut self, place: usize, table: &FlowTable) -> FlowId {
        let key = self.parsed.key(place);
        let found = (key != Key::NO_FLOW).then(|| table.find_hashed(self.parsed.hash(place), key.without_sender()));
        self.batch.flows[place] = found.flatten().unwrap_or(FlowId::NONE);
        self.batch.flows[place]
    }

    #[inline(always)]
    pub(crate) fn layout(&self, place: usize) -> Layout {
        self.parsed.layout(place, &self.batch.arrivals)
    }

    /// Whether the packet may belong to an ETS or emergency call, or be signalling.
    fn may_be_vital(&self, place: usize, table: &FlowTable, frame: &[u8]) -> bool {
        let ports = || chunk::<4>(frame, self.layout(place).udp.into()).map(|ports| [0, 2].map(|at| be16(ports, at)));
        self.parsed.key(place) == Key::NO_FLOW
            || table.index.may_be_vital(self.parsed.hash(place))
            || ports().is_some_and(|ports| signalling::by_ports(protocol::UDP, ports).is_some())
    }
}

struct Guess<'a> {
    index: View<'a>,
    flows: Flows<'a>,
    leads: &'a Leads,
    guesses: &'a mut [FlowId; BURST + AHEAD],
    count: usize,
}

impl Kernel for Guess<'_> {
    type Output = ();

    #[inline(always)]
    fn run<W: Words>(self) {
        let is_large = self.index.is_large();
        for place in 0..self.count.min(BURST) {
            if is_large {
                self.index.prefetch(self.leads, place + AHEAD);
            }
            self.guesses[place] = self.index.guess::<W>(self.leads, place);
            self.flows.prefetch(self.guesses[place]);
        }
    }
}

impl<P: Packet> Pipeline<P> {
    /// Parses the packets that `probes` has received, and guesses at their flows. Returns how many are left.
    #[inline(always)]
    pub(crate) fn look_up<const RELAY: bool>(
        &mut self,
        (scope, overhead): (Scope<RELAY>, Overhead),
        probes: &mut Probes<P>,
        overloaded: bool,
    ) -> usize {
        let (mut count, framing) = (probes.packets.together.len(), self.ports[scope.0.index()].framing);
        probes.parse(&Parser::new(&self.table, scope, framing, overhead));
        if overloaded {
            count = self.keep_vital(scope, count, probes);
        }
        probes.guess(&self.table, count);
        count
    }

    /// When the CPU is the bottleneck, drops all that is plainly not vital before it costs a look at its flow.
    #[inline(never)]
    fn keep_vital<const RELAY: bool>(&mut self, scope: Scope<RELAY>, count: usize, probes: &mut Probes<P>) -> usize {
        let mut kept = 0;
        for place in 0..count {
            let Some(packet) = probes.packets.apart()[place].take() else { continue };
            if probes.may_be_vital(place, &self.table, packet.bytes()) {
                probes.packets.apart()[kept] = Some(packet);
                probes.parsed.copy(&mut probes.batch.arrivals, place, kept);
                kept += 1;
            } else {
                self.bin.push(packet);
            }
        }
        self.ports[scope.0.index()].egress.cells().count_drops(DropReason::CpuOverload, (count - kept) as u64);
        kept
    }
}
