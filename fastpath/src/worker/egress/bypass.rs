//! A burst of calls that finds the link idle, with time for all of it, skips the queues.

use std::time::Duration;

use super::Egress;
use super::aqm::Marking;
use super::calls::{Finish, Offer};
use super::queues::QueueId;
use super::shaper::{Account, CATCH_UP};
use crate::Time;
use crate::driver::{BURST, Driver, Packet};
use crate::shared::mask::Members;
use crate::shared::table::Group;

impl<P: Packet> Egress<P> {
    /// Call it before offering a burst. If it has several packets, an idle link could have been sending them since the
    /// last poll.
    ///
    /// A shared link keeps as much time again for a worker that is held up with a burst in hand. Were that time lost, the
    /// burst would start a queue that a full link never drains.
    #[inline(always)]
    pub(crate) fn expect(&mut self, now: Time, burst: Members) {
        if self.busy.is_empty() {
            let idle = if burst.has_several() { now.nanos().saturating_sub(self.last_poll.nanos()) } else { 0 };
            self.waiting_since =
                Some(Time::from_nanos(now.nanos().saturating_sub(idle << u8::from(self.peers.exist()))));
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
        let (Some(last), now, batch) = (members.end().checked_sub(1), offer.now, offer.batch) else { return true };
        let waiting_since = self.waiting_since.unwrap_or(now);
        // Other workers have charged the link since `now` was read, up to later times. The link waits off any overdraft.
        let lead = if self.peers.exist() { ((now - waiting_since) / 2).min(CATCH_UP) } else { Duration::ZERO };
        let credit = self.shaper.credit(now, lead, waiting_since);
        // A packet may start while there is any credit.
        let mut total = members.sum(&batch.arrivals.costs);
        let has_time = credit.bytes[Account::Link as usize] >= i64::from(total - batch.arrivals.costs[last]);
        if !has_time || (self.peers.exist() && !self.peers.waiting().busy.is_empty()) {
            return false;
        }

        offer.packets.gather(members);
        let (burst, finish, tos) = (&mut offer.packets.together, offer.finish, batch.leaving_tos(Marking::NONE));
        if members == Members::first(burst.len()) {
            for (place, packet) in (0..BURST).zip(burst.iter_mut()) {
                finish.finish(packet, batch, place, tos[place]);
            }
        } else {
            for (place, packet) in members.zip(burst.iter_mut()) {
                finish.finish(packet, batch, place, tos[place]);
            }
        }
        driver.transmit(self.port, burst);
        let sent = if burst.is_empty() { members } else { self.queue_unsent(offer, members, &mut total) };
        for (group, members) in sent.split(&batch.groups) {
            let (cells, bytes) =
                (self.ledger.port.lane(Group(group).lane()), members.sum(&batch.arrivals.costs).into());
            cells.count_offers(Group(group).is_shed(), members.len(), bytes);
            cells.sent.add(members.len().into());
            cells.sent_bytes.add(bytes);
        }
        // No share is charged: it bounds a class only while others wait.
        self.shaper.charge(&credit, [total.into(), 0, 0]);
        true
    }

    /// Queues the last of `members`, which the port had no room for, takes their cost off `total`, and returns the
    /// others. The empty buffer holds a whole burst.
    #[cold]
    fn queue_unsent<F>(&mut self, offer: &mut Offer<'_, P, F>, mut members: Members, total: &mut u32) -> Members {
        let unsent = &mut offer.packets.together;
        for (place, packet) in members.skip(members.len() as usize - unsent.len()).zip(unsent.drain(..)) {
            let group = Group(offer.batch.groups[place]);
            let label = offer.batch.label(place, offer.now, group.lane());
            self.ledger.port.lane(label.lane).count_offers(group.is_shed(), 1, label.cost.into());
            self.queues.push_back(QueueId::of_band(label.lane), packet, label);
            self.busy.insert(label.lane);
            (members, *total) = (members.without(Members::only(place)), *total - label.cost);
        }
        members
    }
}
