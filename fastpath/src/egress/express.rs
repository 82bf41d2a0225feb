//! A burst of calls that finds the link idle, with time for all of it, skips the queues.

use std::time::Duration;

use super::aqm::Marking;
use super::calls::{Finish, Offer};
use super::queues::QueueId;
use super::shaper::{Account, CATCH_UP};
use super::{Batch, Egress};
use crate::Time;
use crate::driver::{BURST, Burst, Driver, Packet};
use crate::members::Members;
use crate::table::Group;
use crate::wire::tos::Tos;

impl<P: Packet> Egress<P> {
    /// Call it before offering a burst. If it has several packets, an idle link could have been sending them since the
    /// last poll.
    #[inline(always)]
    pub(crate) fn expect(&mut self, now: Time, burst: Members) {
        if self.busy.is_empty() {
            self.waiting_since = Some(if burst.has_several() { self.last_poll } else { now });
        }
    }

    /// False, with nothing taken, if the packets have to wait. Only while nothing is queued.
    #[inline(always)]
    pub(super) fn send_at_once<D: Driver<Packet = P>>(
        &mut self,
        offer: &mut Offer<'_, P, impl Finish>,
        members: Members,
        driver: &mut D,
    ) -> bool {
        let (Some(first), now) = (members.peek(), offer.now) else { return true };
        let waiting_since = self.waiting_since.unwrap_or(now);
        // Other workers have charged the link since `now` was read, up to later times. The link waits off any overdraft.
        let lead = if self.peers.exist() { (now - waiting_since).min(CATCH_UP) } else { Duration::ZERO };
        let credit = self.shaper.credit(now, lead, waiting_since);
        // A packet may start while there is any credit. Counting other links' packets too is quicker, and errs on the safe side.
        let needed: u64 =
            offer.batch.arrivals.costs[first..members.end() - 1].iter().map(|&cost| u64::from(cost)).sum();
        let has_time = credit.bytes[Account::Link as usize] >= needed as i64;
        if !has_time || (self.peers.exist() && !self.peers.waiting().busy.is_empty()) {
            return false;
        }

        let (mut burst, groups, mut total) = (Burst::new(), offer.batch.groups, 0);
        let tos = offer.batch.leaving_tos(Marking::NONE);
        for (group, members) in members.split(&groups) {
            let (group, before) = (Group(group), burst.len());
            let bytes = gather(offer.batch, offer.finish, members, &tos, &mut burst);
            self.ledger.port.lane(group.lane()).count_offers(group.is_shed(), (burst.len() - before) as u32, bytes);
            self.sent_at_once.push((group.lane(), (burst.len() - before) as u32, bytes));
            total += bytes;
        }
        let count = burst.len();
        driver.transmit(self.port, &mut burst);
        if !burst.is_empty() {
            total -= self.queue_unsent(offer, members, count - burst.len(), burst);
        }
        for (lane, packets, bytes) in self.sent_at_once.drain(..) {
            self.ledger.port.lane(lane).sent.add(packets.into());
            self.ledger.port.lane(lane).sent_bytes.add(bytes);
        }
        // No share is charged: it bounds a class only while others wait.
        self.shaper.charge(&credit, [total, 0, 0]);
        true
    }

    /// Queues what the port had no room for, and returns its cost. The empty buffer holds a whole burst.
    #[cold]
    fn queue_unsent<F>(&mut self, offer: &Offer<'_, P, F>, members: Members, sent: usize, unsent: Burst<P>) -> u64 {
        let groups = members.split(&offer.batch.groups).enumerate();
        let places = groups.flat_map(|(group, (_, members))| members.map(move |place| (group, place)));
        let mut total = 0;
        for ((group, place), packet) in places.skip(sent).zip(unsent) {
            let (lane, packets, bytes) = &mut self.sent_at_once[group];
            let label = offer.batch.label(place, offer.now, *lane);
            (*packets, *bytes) = (*packets - 1, *bytes - u64::from(label.cost));
            total += u64::from(label.cost);
            self.queues.push_back(QueueId::of_band(*lane), packet, label);
            self.busy.insert(*lane);
        }
        total
    }
}

/// Finishes the packets and appends them to `burst`. Returns their cost.
#[inline(always)]
fn gather<P: Packet>(
    batch: &mut Batch<P>,
    finish: impl Finish,
    members: Members,
    tos: &[Tos; BURST],
    burst: &mut Burst<P>,
) -> u64 {
    let mut bytes = 0;
    for place in members {
        let Some(mut packet) = batch.packets[place].take() else { break };
        bytes += u64::from(batch.arrivals.costs[place]);
        finish.finish(&mut packet, batch, place, tos[place]);
        burst.push(packet);
    }
    bytes
}
