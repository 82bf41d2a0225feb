//! Relaying one packet that cannot take the [shortcut](crate::shared::relay::plain): any family, latches, loops, and the wait for
//! a next hop.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use ringbuf::traits::Producer;

use super::Pipeline;
use crate::driver::{BURST, Driver, Packet};
use crate::shared::command::Latched;
use crate::shared::mask::Members;
use crate::shared::relay::{Hop, Rewrite};
use crate::shared::settings::MAX_HELD;
use crate::shared::table::Key;
use crate::shared::wire::Family;
use crate::shared::wire::tos::Tos;
use crate::shared::wire::udp::{self, Layout};
use crate::worker::ingress::lookup::Probes;
use crate::worker::rewrite::Arrival;
use crate::{DropReason, FlowId, MacAddress, Malformation, PortId, Time};

/// How many of the gateway's own contexts one packet may cross after its first.
const MAX_LOOPS: usize = 8;

/// A packet's place in the relay: where and when it came, and whose it is.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub(crate) port: PortId,
    pub(crate) since: Time,
    pub(crate) flow: FlowId,
    pub(crate) layout: Layout,
}

/// A packet with its new headers, which lacks only its final TOS byte.
pub(crate) struct Rewritten<P> {
    pub(crate) packet: P,
    /// With the flow that it goes on as.
    pub(crate) visit: Visit,
    pub(crate) exit: PortId,
    pub(crate) cost: u32,
    pub(crate) family: Family,
    pub(crate) tos: Tos,
}

impl<P: Packet> Pipeline<P> {
    #[inline(never)]
    pub(crate) fn relay_any(&mut self, now: Time, visit: Visit, packet: P) -> Option<Rewritten<P>> {
        if visit.flow == FlowId::NONE || visit.layout.fragmented {
            self.punt_or_drop(now, visit.port, packet);
            return None;
        }
        let is_whole = packet.bytes().len() == packet.length();
        match Arrival::read(packet.bytes(), visit.layout).filter(|_| is_whole) {
            Some(arrival) => return self.admit(visit, packet, arrival),
            None if is_whole => self.drop_malformed(visit.port, packet, Malformation::Checksum),
            None => self.drop_at(visit.port, packet, DropReason::TooLarge),
        }
        None
    }

    /// The source filter and the latch.
    #[inline(always)]
    fn admit(&mut self, mut visit: Visit, packet: P, arrival: Arrival) -> Option<Rewritten<P>> {
        let mut rewrite = self.rewrite_of(visit)?;
        if !rewrite.accepts(arrival.source, arrival.source_port) {
            self.table.store.count_refusal(visit.flow);
            self.drop_at(visit.port, packet, DropReason::WrongSource);
            return None;
        }
        let is_muxed_rtcp = rewrite.has_muxed_rtcp() && udp::holds_rtcp(packet.bytes(), visit.layout.udp.into());
        if rewrite.is_armed() {
            self.latch(visit.flow, SocketAddr::new(arrival.source, arrival.source_port));
        }
        if is_muxed_rtcp {
            let next_port = self.table.store.flow(visit.flow).key().on_next_port();
            visit.flow = self.table.find(next_port).unwrap_or(visit.flow);
            rewrite = self.rewrite_of(visit)?;
        }
        let flows = self.table.store.flows();
        flows.count_arrival(flows.at(visit.flow), visit.layout.ip_length);
        self.forward(visit, &rewrite, packet, arrival)
    }

    /// Every flow that a relay port finds has one.
    #[inline(always)]
    fn rewrite_of(&self, visit: Visit) -> Option<Rewrite> {
        self.relay.rewrite(self.table.store.flow(visit.flow))
    }

    /// If the control thread cannot be told just now, the flow stays armed and its next packet tries again.
    #[cold]
    fn latch(&mut self, id: FlowId, source: SocketAddr) {
        let flow = self.table.store.flow(id);
        let Some(state) = self.relay.latch_state(flow) else { return };
        let is_candidate = source.port() != 0 && !state.was_latched_to(source);
        if is_candidate && self.rings.latches.try_push(Latched { flow: id, revision: state.revision, source }).is_ok() {
            self.relay.latch(flow, source);
        }
    }

    /// `None` if the packet is dropped, held or looped back.
    #[inline(always)]
    fn forward(&mut self, visit: Visit, rewrite: &Rewrite, packet: P, arrival: Arrival) -> Option<Rewritten<P>> {
        match (rewrite.port(), self.relay.hop(rewrite.hop)) {
            (None, _) => self.drop_of_flow(visit, packet, DropReason::GateClosed),
            _ if arrival.hop_limit <= 1 => self.drop_of_flow(visit, packet, DropReason::Loop),
            (Some(exit), Hop::Known(to)) => return self.rewrite(visit, rewrite, (exit, to), packet, arrival),
            (_, Hop::Pending) => self.hold(visit, packet),
            (_, Hop::Silent) => self.drop_of_flow(visit, packet, DropReason::NoNextHop),
            (_, Hop::Own(port)) => self.loop_back(visit, rewrite, port, packet, arrival),
        }
        None
    }

    #[inline(always)]
    fn rewrite(
        &mut self,
        visit: Visit,
        rewrite: &Rewrite,
        (exit, to): (PortId, MacAddress),
        mut packet: P,
        arrival: Arrival,
    ) -> Option<Rewritten<P>> {
        let port = &self.ports[exit.index()];
        let Some(length) = arrival.reframe(&mut packet, visit.layout, rewrite, &port.link) else {
            self.drop_of_flow(visit, packet, DropReason::TooLarge);
            return None;
        };
        self.next_ipv4_id = self.next_ipv4_id.wrapping_add(1);
        arrival.write(packet.bytes_mut(), rewrite, &port.link, to, arrival.tos, self.next_ipv4_id);
        Some(Rewritten {
            packet,
            visit,
            exit,
            cost: port.egress.cost(length),
            family: rewrite.family(),
            tos: arrival.tos,
        })
    }

    /// Rewrites a packet for another of the gateway's own flows. It uses no link, so only policing applies.
    #[inline(never)]
    fn loop_back(&mut self, visit: Visit, rewrite: &Rewrite, owner: PortId, mut packet: P, arrival: Arrival) {
        let flow = self.table.store.flow(visit.flow);
        if flow.treatment().is_policed() && !flow.conforms(visit.since, visit.layout.ip_length) {
            return self.drop_of_flow(visit, packet, DropReason::Policed);
        }
        let link = &self.ports[owner.index()].link;
        if arrival.reframe(&mut packet, visit.layout, rewrite, link).is_none() {
            return self.drop_of_flow(visit, packet, DropReason::TooLarge);
        }
        arrival.write(packet.bytes_mut(), rewrite, link, MacAddress::default(), arrival.tos, 0);
        self.looped.push((owner, packet));
    }

    /// Takes looped packets in again at the ports that own their destinations.
    #[cold]
    pub(crate) fn relay_looped<D: Driver<Packet = P>>(&mut self, now: Time, probes: &mut Probes<P>, driver: &mut D) {
        for _ in 0..MAX_LOOPS {
            let mut looped = std::mem::take(&mut self.looped).into_iter().peekable();
            while let Some(&(port, _)) = looped.peek() {
                let same_port = std::iter::from_fn(|| looped.next_if(|(next, _)| *next == port));
                probes.packets.together.extend(same_port.map(|(_, packet)| packet));
                self.relay_burst(now, port, probes, false, driver);
            }
        }
        while let Some((port, packet)) = self.looped.pop() {
            self.drop_at(port, packet, DropReason::Loop);
        }
    }

    #[cold]
    fn hold(&mut self, Visit { port, since, flow, layout }: Visit, packet: P) {
        if self.held.len() == MAX_HELD {
            self.give_up_oldest();
        }
        let key = self.table.store.flow(flow).key();
        self.held.push_back(Held { packet, since, port, flow, key, layout });
    }

    fn give_up_oldest(&mut self) {
        if let Some(held) = self.held.pop_front() {
            let reason = DropReason::NoNextHop;
            match self.visit_of(&held) {
                Some(visit) => self.drop_of_flow(visit, held.packet, reason),
                None => self.drop_at(held.port, held.packet, reason),
            }
        }
    }

    /// `None` if the packet's flow has gone meanwhile.
    fn visit_of(&self, held: &Held<P>) -> Option<Visit> {
        let is_same_flow = self.table.store.flow(held.flow).key() == held.key;
        is_same_flow.then_some(Visit { port: held.port, since: held.since, flow: held.flow, layout: held.layout })
    }

    /// Drops up to a burst of the packets that have been held too long.
    pub(crate) fn expire_held(&mut self, now: Time) {
        for _ in 0..BURST {
            if self.held.front().is_none_or(|oldest| now - oldest.since < HOLD_TIME) {
                break;
            }
            self.give_up_oldest();
        }
    }

    /// Tries the oldest held packet again. If its next hop is still pending it goes to the back.
    pub(crate) fn retry_held<D: Driver<Packet = P>>(&mut self, now: Time, probes: &mut Probes<P>, driver: &mut D) {
        let Some(held) = self.held.pop_front() else { return };
        let visit = self.visit_of(&held).and_then(|visit| Some((visit, self.rewrite_of(visit)?)));
        match visit.zip(Arrival::read(held.packet.bytes(), held.layout)) {
            Some(((visit, rewrite), arrival)) => {
                let rewritten = self.forward(visit, &rewrite, held.packet, arrival);
                probes.put_rewritten(0, self.table.store.flows(), rewritten);
                self.offer_relayed(now, probes, Members::first(1), driver);
            }
            None => self.drop_at(held.port, held.packet, DropReason::NoCall),
        }
    }

    #[inline(never)]
    fn drop_of_flow(&mut self, visit: Visit, packet: P, reason: DropReason) {
        let flows = self.table.store.flows();
        flows.count_drop(flows.at(visit.flow), visit.layout.ip_length);
        self.drop_at(visit.port, packet, reason);
    }

    pub(crate) fn drop_malformed(&mut self, port: PortId, packet: P, fault: Malformation) {
        self.ports[port.index()].egress.cells().count_malformed(fault);
        self.drop_at(port, packet, DropReason::Malformed);
    }

    #[inline(never)]
    pub(crate) fn drop_at(&mut self, port: PortId, packet: P, reason: DropReason) {
        self.ports[port.index()].egress.cells().count_drop(reason);
        self.bin.push(packet);
    }
}

/// A packet, still unchanged, whose next hop is being looked up.
pub(crate) struct Held<P> {
    pub(crate) packet: P,
    pub(crate) since: Time,
    pub(crate) port: PortId,
    pub(crate) flow: FlowId,
    /// Tells whether `flow` is still the same flow.
    pub(crate) key: Key,
    pub(crate) layout: Layout,
}

/// How long one is held.
pub(crate) const HOLD_TIME: Duration = Duration::from_secs(1);

pub(crate) type WaitingRoom<P> = VecDeque<Held<P>>;
