//! Marking, queueing and dropping the packets of calls.
//!
//! Whether a flow is shed or ECN-capable is as good as random, so a branch on it would be mispredicted for every other
//! packet. A burst is therefore sorted into groups that share a band and a fate, and each group has a loop to itself.

use super::aqm::{Episode, Marking, Tick, Zone};
use super::queues::{Backlog, QueueId, Slot};
use super::{Batch, Egress, Lane, Packets};
use crate::driver::{BURST, Burst, Driver, Packet};
use crate::shared::mask::Members;
use crate::shared::table::{Flows, Group};
use crate::shared::wire::tos::Tos;
use crate::{DropReason, Time};

/// The last step for a packet that is kept.
pub(crate) trait Finish: Copy {
    /// Writes `tos`, and whatever else is due, into the packet that was at `place` of `batch`.
    fn finish<P: Packet>(&self, packet: &mut P, batch: &Batch, place: usize, tos: Tos);
}

/// Packets of calls that are bound for one link.
pub(crate) struct Offer<'a, P, F> {
    pub(crate) now: Time,
    pub(crate) flows: Flows<'a>,
    pub(crate) batch: &'a Batch,
    pub(crate) packets: &'a mut Packets<P>,
    /// Gets at most one packet for each that is offered: that one, or the one that made room for it.
    pub(crate) bin: &'a mut Burst<P>,
    pub(crate) finish: F,
}

impl<P: Packet> Egress<P> {
    /// Takes all of `members`.
    #[inline(always)]
    pub(crate) fn offer_calls<D: Driver<Packet = P>>(
        &mut self,
        mut offer: Offer<'_, P, impl Finish>,
        mut members: Members,
        driver: &mut D,
    ) {
        let groups = &offer.batch.groups;
        for place in members.take_equal(groups, Group::EXCESS.0) {
            self.offer_excess(&mut offer, place);
        }
        if self.busy.is_empty() && self.send_at_once(&mut offer, members, driver) {
            return;
        }
        offer.packets.apart();
        for (group, members) in members.split(groups) {
            self.offer_group(&mut offer, Group(group), members);
        }
    }

    /// Each packet meets the backlog that those before it have left, as if they came one by one.
    #[inline(always)]
    fn offer_group(&mut self, offer: &mut Offer<'_, P, impl Finish>, group: Group, mut members: Members) {
        let (band, mut congested) = (group.lane(), Members::default());
        while !members.is_empty() {
            let backlog = self.queues.backlog(QueueId::of_band(band));
            match self.aqm[band.index()].zone(backlog, group.is_shed()) {
                (Zone::Passing(marking), room) => {
                    let admitted = self.admit(offer, group, &mut members, marking, room);
                    match marking {
                        Marking::NONE => {}
                        Marking::ALL => congested = congested.or(admitted),
                        _ => self.count_marks::<false>(offer, band, admitted, marking),
                    }
                }
                (Zone::Doomed, room) => {
                    // A verdict that was drawn at random holds for one packet.
                    let doomed = if room.packets == 0 {
                        members.and(Members::first(members.peek().unwrap_or(0) + 1))
                    } else {
                        members
                    };
                    members = members.without(doomed);
                    let spared = self.spare(offer, group, doomed);
                    self.drop_all(offer, group, doomed.without(spared));
                }
            }
        }
        if !congested.is_empty() {
            self.count_marks::<true>(offer, band, congested, Marking::ALL);
        }
    }

    /// Queues the first of `members`, and more while they have added no more than `room`. Returns those queued.
    #[inline(always)]
    fn admit(
        &mut self,
        offer: &mut Offer<'_, P, impl Finish>,
        group: Group,
        members: &mut Members,
        marking: Marking,
        room: Backlog,
    ) -> Members {
        if self.queues.is_full() && !self.make_room_for_call(offer, group, members) {
            return Members::default();
        }
        let (band, tos, offered) = (group.lane(), offer.batch.leaving_tos(marking), *members);
        self.queues.extend(
            QueueId::of_band(band),
            #[inline(always)]
            |slots| {
                let most = slots.len().min((room.packets as usize).saturating_add(1));
                let added = fill(
                    (offer.batch, offer.packets),
                    offer.finish,
                    members,
                    &mut slots[..most],
                    &tos,
                    (offer.now, band, room.bytes),
                );
                self.ledger.port.lane(band).count_offers(group.is_shed(), added.packets, added.bytes);
                added
            },
        );
        self.busy.insert(band);
        offered.without(*members)
    }

    /// Counts the marks that `marking` has given to `admitted`. Those for `CONGESTION` go on with an [`Episode`].
    #[inline(always)]
    fn count_marks<const CONGESTION: bool>(
        &self,
        offer: &Offer<'_, P, impl Finish>,
        band: Lane,
        admitted: Members,
        marking: Marking,
    ) {
        let (flows, batch, tick, mut marks) = (offer.flows, offer.batch, Tick::of(offer.now), 0);
        for place in admitted.and(batch.markable(marking)) {
            let flow = flows.at(batch.flows[place]);
            flows.count_mark(flow);
            if CONGESTION {
                Episode::continued(flow, tick);
            }
            marks += 1;
        }
        self.ledger.port.lane(band).marked.add(marks);
    }

    /// Makes room for the first of `members`, or else drops it.
    #[cold]
    fn make_room_for_call<F>(&mut self, offer: &mut Offer<'_, P, F>, group: Group, members: &mut Members) -> bool {
        let Some(place) = members.peek() else { return false };
        let label = offer.batch.label(place, offer.now, group.lane());
        let has_room = self.make_room(label, offer.bin);
        if !has_room {
            members.next();
            self.ledger.port.lane(group.lane()).count_offers(group.is_shed(), 1, label.cost.into());
            offer.bin.extend(offer.packets.take_parted(place));
        }
        has_room
    }

    /// Marks and queues those of `doomed` whose senders may yet slow down. Returns those that it has taken.
    #[inline(always)]
    fn spare(&mut self, offer: &mut Offer<'_, P, impl Finish>, group: Group, doomed: Members) -> Members {
        let (tick, band, mut new, mut overdue) =
            (Tick::of(offer.now), group.lane(), Members::default(), Members::default());
        let markable = doomed.and(offer.batch.markable(Marking::ALL));
        for place in markable {
            let episode = Episode::continued(offer.flows.at(offer.batch.flows[place]), tick);
            new = new.or(Members::only_if(place, episode == Episode::New));
            overdue = overdue.or(Members::only_if(place, episode == Episode::Overdue));
        }
        let mut waiting = markable.without(overdue);
        let (mut taken, mut admitted) = (waiting, Members::default());
        while !waiting.is_empty() {
            let room = self.aqm[band.index()].room_for_grace(self.queues.backlog(QueueId::of_band(band)));
            if room.is_none() {
                // A flow's first mark goes out even then.
                (taken, waiting) = (taken.without(waiting.without(new)), waiting.and(new));
            }
            if !waiting.is_empty() {
                let room = room.unwrap_or(Backlog::BOUNDLESS);
                admitted = admitted.or(self.admit(offer, group, &mut waiting, Marking::ALL, room));
            }
        }
        if !admitted.is_empty() {
            self.count_marks::<false>(offer, band, admitted, Marking::ALL);
        }
        taken
    }

    #[inline(always)]
    fn drop_all<F>(
        &self,
        Offer { flows, batch, packets, bin, .. }: &mut Offer<'_, P, F>,
        group: Group,
        doomed: Members,
    ) {
        let (flows, batch, mut bytes, before) = (*flows, *batch, 0, bin.len());
        for place in doomed {
            let Some(packet) = packets.take_parted(place) else { break };
            bin.push(packet);
            bytes += u64::from(batch.arrivals.costs[place]);
            flows.count_drop(flows.at(batch.flows[place]), batch.arrivals.ip_lengths[place]);
        }
        let (cells, dropped) = (self.ledger.port.lane(group.lane()), (bin.len() - before) as u32);
        cells.count_offers(group.is_shed(), dropped, bytes);
        cells.dropped.add(dropped.into());
        self.ledger.port.count_drops(DropReason::Congestion, dropped.into());
    }

    /// A packet above its flow's allowance.
    #[inline(never)]
    fn offer_excess(
        &mut self,
        Offer { now, flows, batch, packets, bin, finish }: &mut Offer<'_, P, impl Finish>,
        place: usize,
    ) {
        let Some(mut packet) = packets.apart()[place].take() else { return };
        let label = batch.label(place, *now, Lane::EXCESS);
        let flow = flows.at(label.flow);
        if flow.treatment().is_policed() {
            self.count_offer(label);
            self.ledger.count_drop(label, DropReason::Policed);
            return bin.push(packet);
        }
        let queue = QueueId::fair(label.flow.scattered());
        let Some(marked) = self.judge_last_level(queue, label, batch.is_markable(place, Marking::ALL), bin) else {
            return bin.push(packet);
        };
        if marked {
            flows.count_mark(flow);
        }
        finish.finish(&mut packet, batch, place, batch.leaving_tos_of(place, Marking::NONE).marked_if(marked));
        self.push_fair(queue, packet, label);
    }
}

/// Finishes packets and moves them into `slots`, while those before have cost no more than `most_bytes`.
#[inline(always)]
fn fill<P: Packet>(
    (batch, packets): (&Batch, &mut Packets<P>),
    finish: impl Finish,
    members: &mut Members,
    slots: &mut [Slot<P>],
    tos: &[Tos; BURST],
    (now, band, most_bytes): (Time, Lane, u64),
) -> Backlog {
    let (mut rest, mut bytes) = (*members, 0);
    let (count, mut slots) = (slots.len(), slots.iter_mut());
    while bytes <= most_bytes
        && let Some(place) = rest.peek()
        && let Some(slot) = slots.next()
    {
        rest.next();
        let (mut packet, label) = (packets.take_parted(place), batch.label(place, now, band));
        bytes += u64::from(label.cost);
        slot.label = label;
        match &mut packet {
            Some(packet) => finish.finish(packet, batch, place, tos[place]),
            None => std::hint::cold_path(),
        }
        slot.put(packet);
    }
    *members = rest;
    Backlog { bytes, packets: (count - slots.len()) as u32 }
}
