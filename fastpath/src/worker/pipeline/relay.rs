//! Relay mode: packets to the gateway's own addresses leave with new headers.

use std::ops::Range;

use super::Pipeline;
use super::inline::set_tos;
use super::slow_path::{Rewritten, Visit};
use crate::driver::{BURST, Driver, Packet};
use crate::shared::cpu;
use crate::shared::mask::Members;
use crate::shared::relay::RelayLink;
use crate::shared::relay::plain::{Way, Ways};
use crate::shared::table::{Flows, Scope};
use crate::shared::wire::rows::{TAGGED, UNTAGGED};
use crate::shared::wire::tos::Tos;
use crate::worker::batch::{Batch, Overhead};
use crate::worker::egress::{Finish, Offer};
use crate::worker::ingress::lookup::Probes;
use crate::worker::rewrite::{Changes, write_tag};
use crate::{FlowId, PortId, Time};

/// In place of a port, for a packet that has gone some other way.
const NO_EXIT: u8 = u8::MAX;

/// For packets that leave with their IP header at `IP`.
#[derive(Clone, Copy)]
struct NewHeaders<'a, const IP: usize> {
    flows: Flows<'a>,
    changes: &'a Changes,
    ways: &'a Ways,
    link: RelayLink,
}

impl<const IP: usize> Finish for NewHeaders<'_, IP> {
    #[inline(always)]
    fn finish<P: Packet>(&self, packet: &mut P, batch: &Batch, place: usize, tos: Tos) {
        let Some(way) = self.changes.way(place, self.ways) else {
            std::hint::cold_path();
            return set_tos(packet, IP, batch.arrivals.headers[place].family, tos);
        };
        self.changes.write::<IP>(place, packet.bytes_mut(), way, tos);
        if IP == TAGGED {
            write_tag(packet.bytes_mut(), self.flows.at(batch.flows[place]), &self.link);
        }
    }
}

impl<P: Packet> Probes<P> {
    pub(crate) fn put_rewritten(&mut self, place: usize, flows: Flows<'_>, rewritten: Option<Rewritten<P>>) {
        let batch = &mut self.batch;
        (self.exits[place], batch.arrivals.costs[place]) =
            rewritten.as_ref().map_or((NO_EXIT, 0), |it| (it.exit.0, it.cost));
        let Some(Rewritten { packet, visit, exit, family, tos, .. }) = rewritten else { return };
        self.parsed.changes.leave_out(place);
        self.packets.apart()[place] = Some(packet);
        (batch.flows[place], batch.arrivals.ip_lengths[place]) = (visit.flow, visit.layout.ip_length);
        (batch.arrivals.headers[place].family, batch.arrivals.tos[place]) = (family, tos);
        batch.meter(place, visit.since, flows.at(visit.flow), exit);
    }
}

impl<P: Packet> Pipeline<P> {
    #[inline(never)]
    pub(crate) fn relay_burst<D: Driver<Packet = P>>(
        &mut self,
        now: Time,
        port: PortId,
        probes: &mut Probes<P>,
        overloaded: bool,
        driver: &mut D,
    ) {
        // The overhead is that of each packet's exit, and is added once that is known.
        let count = self.look_up((Scope::<true>(port), Overhead::default()), probes, overloaded);
        let (mut next, mut has_prefetched) = (0, false);
        while let Some(place) = self.meter_plain(now, probes, next..count) {
            let (flows, key) = (self.table.store.flows(), probes.parsed.key(place).without_sender());
            let is_confirmed = flows.get(probes.batch.flows[place]).is_some_and(|guessed| guessed.key() == key);
            if !is_confirmed && probes.search(place, &self.table) != FlowId::NONE {
                next = place;
                continue;
            }
            if is_confirmed && !std::mem::replace(&mut has_prefetched, true) {
                let later = probes.batch.flows[place..count].iter().filter_map(|&id| flows.get(id));
                later.for_each(|flow| self.relay.prefetch(flow));
            }
            let visit = Visit { port, since: now, flow: probes.batch.flows[place], layout: probes.layout(place) };
            let rewritten = probes.packets.apart()[place].take().and_then(|packet| self.relay_any(now, visit, packet));
            probes.put_rewritten(place, self.table.store.flows(), rewritten);
            next = place + 1;
        }
        probes.parsed.changes.settle(count);
        self.offer_relayed(now, probes, Members::first(count), driver);
    }

    /// Confirms and meters packets that can take the [shortcut](crate::shared::relay::plain), up to the first that needs more
    /// or whose guess was wrong. It returns that one's place.
    #[inline(never)]
    #[expect(clippy::needless_range_loop, reason = "the place indexes several lists")]
    fn meter_plain(&self, now: Time, probes: &mut Probes<P>, places: Range<usize>) -> Option<usize> {
        let (Probes { batch, parsed, exits, .. }, flows, ways) = (probes, self.table.store.flows(), self.relay.ways());
        for place in places.start..places.end.min(BURST) {
            let Some(flow) = batch.guessed(place, flows) else { return Some(place) };
            let ip_length = batch.arrivals.ip_lengths[place];
            let Some((hop, way)) = Way::of(flow, parsed.key(place), ip_length, ways) else { return Some(place) };
            let exit = way.port();
            exits[place] = exit.0;
            parsed.changes.route(place, flow, hop);
            batch.arrivals.costs[place] += u32::from(way.overhead);
            batch.meter(place, now, flow, exit);
            flows.count_arrival(flow, ip_length);
        }
        None
    }

    #[inline(always)]
    pub(crate) fn offer_relayed<D: Driver<Packet = P>>(
        &mut self,
        now: Time,
        probes: &mut Probes<P>,
        members: Members,
        driver: &mut D,
    ) {
        for (exit, members) in members.split(&{ probes.exits }) {
            match self.ports.get(usize::from(exit)).map(|port| port.link.header_length()) {
                Some(TAGGED) => self.offer_to::<TAGGED, D>(now, PortId(exit), probes, members, driver),
                Some(_) => self.offer_to::<UNTAGGED, D>(now, PortId(exit), probes, members, driver),
                None => {}
            }
        }
    }

    #[inline(always)]
    fn offer_to<const IP: usize, D: Driver<Packet = P>>(
        &mut self,
        now: Time,
        exit: PortId,
        Probes { packets, batch, parsed, .. }: &mut Probes<P>,
        members: Members,
        driver: &mut D,
    ) {
        let port = &mut self.ports[exit.index()];
        let (flows, ways) = (self.table.store.flows(), self.relay.ways());
        let finish = NewHeaders::<IP> { flows, changes: &parsed.changes, ways, link: port.link };
        let offer = Offer { now, flows, batch, packets, bin: &mut self.bin, finish };
        port.egress.expect(now, members);
        cpu::tuned(
            #[inline(always)]
            move || port.egress.offer_calls(offer, members, driver),
        );
    }
}
