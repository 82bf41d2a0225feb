//! Inline mode: every frame goes on to the peer port, and only its DSCP and ECN may change.

use super::Pipeline;
use crate::driver::{BURST, Driver, Packet};
use crate::shared::cpu;
use crate::shared::mask::Members;
use crate::shared::table::{FlowTable, Group, Scope};
use crate::shared::wire::Family;
use crate::shared::wire::tos::{IpHeader, Tos, TosField};
use crate::worker::batch::Batch;
use crate::worker::egress::{Finish, Offer};
use crate::worker::ingress::lookup::Probes;
use crate::{PortId, Time};

impl<P: Packet> Pipeline<P> {
    #[inline(never)]
    pub(crate) fn pass_inline<D: Driver<Packet = P>>(
        &mut self,
        now: Time,
        [port, peer]: [PortId; 2],
        probes: &mut Probes<P>,
        overloaded: bool,
        driver: &mut D,
    ) {
        let overhead = self.ports[peer.index()].egress.overhead();
        let count = self.look_up((Scope::<false>(port), overhead), probes, overloaded);
        meter(now, &self.table, peer, probes, count);
        let mut calls = Members::first(count);
        self.ports[peer.index()].egress.expect(now, calls);
        for place in calls.take_equal(&probes.batch.groups, Group::NO_CALL.0) {
            let batch = &mut probes.batch;
            let packet = probes.packets.apart()[place].take();
            if let Some((packet, id)) =
                packet.and_then(|packet| self.pass_stranger(now, port, peer, packet, overloaded))
            {
                let (flows, flow) = (self.table.store.flows(), self.table.store.flow(id));
                (batch.flows[place], batch.arrivals.costs[place]) = (id, overhead.cost(packet.length()));
                flows.count_arrival(flow, batch.arrivals.ip_lengths[place]);
                batch.meter(place, now, flow, peer);
                probes.packets.apart()[place] = Some(packet);
                calls = calls.or(Members::only(place));
            }
        }
        self.offer_inline(now, peer, probes, calls, driver);
    }

    #[inline(always)]
    pub(crate) fn offer_inline<D: Driver<Packet = P>>(
        &mut self,
        now: Time,
        peer: PortId,
        probes: &mut Probes<P>,
        calls: Members,
        driver: &mut D,
    ) {
        if probes.batch.arrivals.headers.iter().fold(true, |all, header| all & header.is_usual()) {
            self.offer_with(OnlyTos::<true>, (now, peer), probes, calls, driver);
        } else {
            self.offer_with(OnlyTos::<false>, (now, peer), probes, calls, driver);
        }
    }

    #[inline(always)]
    fn offer_with<D: Driver<Packet = P>>(
        &mut self,
        finish: impl Finish,
        (now, peer): (Time, PortId),
        Probes { batch, packets, .. }: &mut Probes<P>,
        calls: Members,
        driver: &mut D,
    ) {
        let offer = Offer { now, flows: self.table.store.flows(), batch, packets, bin: &mut self.bin, finish };
        let egress = &mut self.ports[peer.index()].egress;
        cpu::tuned(
            #[inline(always)]
            move || egress.offer_calls(offer, calls, driver),
        );
    }
}

/// If the headers `ARE_USUAL`, all offsets are constants.
#[derive(Clone, Copy)]
struct OnlyTos<const ARE_USUAL: bool>;

impl<const ARE_USUAL: bool> Finish for OnlyTos<ARE_USUAL> {
    #[inline(always)]
    fn finish<P: Packet>(&self, packet: &mut P, batch: &Batch, place: usize, tos: Tos) {
        let IpHeader { at, family } = if ARE_USUAL { IpHeader::USUAL } else { batch.arrivals.headers[place] };
        match TosField::new(packet.bytes_mut(), at.into(), family) {
            Some(mut field) => field.set_from(tos, batch.arrivals.checksums[place]),
            None => std::hint::cold_path(),
        }
    }
}

/// Confirms each packet's flow, counts and meters it, and so finds its group.
#[inline(never)]
pub(crate) fn meter<P: Packet>(now: Time, table: &FlowTable, exit: PortId, probes: &mut Probes<P>, count: usize) {
    let flows = table.store.flows();
    for place in 0..count.min(BURST) {
        let guessed = probes.batch.guessed(place, flows).filter(|flow| flow.has_inline_key(probes.parsed.key(place)));
        match guessed.or_else(|| flows.get(probes.search(place, table))) {
            Some(flow) => {
                flows.count_arrival(flow, probes.batch.arrivals.ip_lengths[place]);
                probes.batch.meter(place, now, flow, exit);
            }
            None => probes.batch.groups[place] = Group::NO_CALL.0,
        }
    }
}

#[inline(always)]
pub(crate) fn set_tos(packet: &mut impl Packet, ip: usize, family: Family, tos: Tos) {
    if let Some(mut field) = TosField::new(packet.bytes_mut(), ip, family) {
        field.set(tos);
    }
}
