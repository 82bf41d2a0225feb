//! The transmit stage: a strict-priority scheduler, in which signalling and ETS go first only within their shares.

use std::time::Duration;

use super::Egress;
use super::descriptor::Descriptor;
use super::fair::Popped;
use super::peers::{PeerBacklog, YIELD_TIMEOUT};
use super::queues::{Backlog, QueueId, Slot, SlotIndex};
use super::shaper::{Account, PerAccount};
use crate::Time;
use crate::driver::{BURST, Burst, Driver, Packet};
use crate::shared::band::{Band, BandSet};

/// More than a poll receives from one port, so that a backlog can shrink.
const BURSTS_PER_POLL: usize = 2;

/// Packets of one band that lay side by side in a queue. They have been handed to the driver, and may come back.
#[derive(Clone, Copy)]
pub(super) struct Run {
    queue: QueueId,
    first_slot: SlotIndex,
    band: Band,
    account: Account,
    size: Backlog,
    oldest: Time,
    /// The sum of their times of arrival, in nanoseconds. It may have wrapped.
    arrival_sum: u64,
}

/// The order of service. Signalling and ETS come first while their shares last, and then after the other calls.
#[inline(always)]
fn next_level(busy: BandSet, credit: &PerAccount<i64>) -> Option<(Band, Account)> {
    if let Some(band) = busy.and(BandSet::SIGNALLING).first()
        && credit[Account::Signalling] >= 0
    {
        return Some((band, Account::Signalling));
    }
    let ets = busy.and(BandSet::ETS);
    if let Some(band) = ets.first()
        && credit[Account::Ets] >= 0
    {
        return Some((band, Account::Ets));
    }
    let level = busy.and(BandSet::OTHER_CALLS).first().or_else(|| ets.first()).or_else(|| busy.first())?;
    Some((level, Account::Link))
}

impl<P: Packet> Egress<P> {
    /// Sends what the link has time for. True if anything left.
    #[inline]
    pub(crate) fn transmit<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) -> bool {
        self.last_poll = now;
        let mut any_sent = false;
        for _ in 0..BURSTS_PER_POLL {
            let sent = if self.busy.is_empty() { 0 } else { self.transmit_burst(now, driver) };
            any_sent |= sent > 0;
            if sent < BURST {
                break;
            }
        }
        if self.busy.is_empty() {
            self.waiting_since = None;
        }
        if self.peers.exist() {
            self.peers.publish(self.busy, |band| {
                self.queues.front(QueueId::of_band(band)).map(|descriptor| descriptor.since)
            });
        }
        any_sent
    }

    /// Sends up to one burst, and returns how many packets left.
    fn transmit_burst<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) -> usize {
        let waiting_since = *self.waiting_since.get_or_insert(now);
        let mut others = if self.peers.exist() { self.peers.backlog() } else { PeerBacklog::EMPTY };
        // If another worker has packets queued, the link has had work for longer than this one knows.
        let busy_since = if others.busy.is_empty() { waiting_since } else { Time::ZERO };
        let credit = self.shaper.credit(now, Duration::ZERO, busy_since);
        if credit.lag > YIELD_TIMEOUT {
            others = PeerBacklog::EMPTY;
        }

        let mut burst = Burst::new();
        self.select(credit.bytes, &others, &mut burst);
        let selected = burst.len();
        if selected == 0 {
            return 0;
        }
        driver.transmit(self.port, &mut burst);
        let sent = selected - burst.len();
        if sent < selected {
            self.put_back(&mut burst);
        }
        let charges = self.count_sent(now);
        self.shaper.charge(&credit, charges);
        sent
    }

    /// Fills `burst` in the order of service, as far as `credit` goes.
    #[inline(always)]
    fn select(&mut self, mut credit: PerAccount<i64>, others: &PeerBacklog, burst: &mut Burst<P>) {
        while credit[Account::Link] >= 0 && !burst.is_full() {
            let Some((level, account)) = next_level(self.busy.or(others.busy), &credit) else { return };
            let allowed = credit[Account::Link].min(credit[account]);
            let run = match level {
                Band::LAST_LEVEL => self.take_fair(burst),
                band => self.take_from(band, account, allowed as u64, others.turn_ends(band), burst),
            };
            // If nothing could be taken, it is another worker's turn.
            let Some(run) = run else { return };
            self.runs.push(run);
            credit[Account::Link] -= run.size.bytes as i64;
            if account != Account::Link {
                credit[account] -= run.size.bytes as i64;
            }
            if self.is_empty(level) {
                self.busy.remove(level);
                self.period.emptied.insert(level);
            }
        }
    }

    #[inline(always)]
    fn take_from(
        &mut self,
        band: Band,
        account: Account,
        allowed: u64,
        turn_ends: Time,
        burst: &mut Burst<P>,
    ) -> Option<Run> {
        let queue = QueueId::of_band(band);
        let first_slot = self.queues.head(queue);
        let first = self.queues.front(queue)?;
        if first.since > turn_ends {
            return None;
        }
        let mut arrival_sum = 0;
        let size = self.queues.shorten(queue, |slots| {
            let taken = take_run(slots, first.band, allowed, turn_ends, burst);
            arrival_sum = taken.arrival_sum;
            taken.size
        });
        Some(Run { queue, first_slot, band: first.band, account, size, oldest: first.since, arrival_sum })
    }

    fn take_fair(&mut self, burst: &mut Burst<P>) -> Option<Run> {
        let Popped { packet, descriptor, queue, slot } = self.fair.pop(&mut self.queues)?;
        burst.push(packet);
        Some(Run {
            queue,
            first_slot: slot,
            band: descriptor.band,
            account: Account::Link,
            size: Backlog::of_one(descriptor.cost),
            oldest: descriptor.since,
            arrival_sum: descriptor.since.nanos(),
        })
    }

    /// Returns what the port had no room for to the front of its queues, where a later ETS packet still overtakes it.
    #[cold]
    fn put_back(&mut self, unsent: &mut Burst<P>) {
        let runs = self.runs.iter();
        let mut descriptors: Burst<Descriptor> =
            runs.flat_map(|run| self.queues.descriptors_at(run.first_slot, run.size.packets as usize)).collect();
        while let Some(packet) = unsent.pop() {
            let (Some(descriptor), Some(run)) = (descriptors.pop(), self.runs.last_mut()) else {
                debug_assert!(false, "the driver leaves only packets that it was given");
                break;
            };
            run.size.bytes -= u64::from(descriptor.cost);
            run.size.packets -= 1;
            run.arrival_sum = run.arrival_sum.wrapping_sub(descriptor.since.nanos());
            let queue = run.queue;
            if run.size.packets == 0 {
                self.runs.pop();
            }
            let level = queue.level();
            match level {
                Band::LAST_LEVEL => self.fair.put_back(&mut self.queues, queue, packet, descriptor),
                _ => self.queues.push_front(queue, packet, descriptor),
            }
            self.busy.insert(level);
            self.period.emptied.remove(level);
        }
    }

    /// Counts the runs as sent, and returns what they cost each account.
    #[inline(always)]
    fn count_sent(&mut self, now: Time) -> PerAccount<u64> {
        let mut charges = PerAccount::default();
        for run in &self.runs {
            let cells = self.counters.port.band(run.band);
            let packets = u64::from(run.size.packets);
            let delays = now.nanos().wrapping_mul(packets).wrapping_sub(run.arrival_sum) as i64;
            let longest_delay = now.nanos().saturating_sub(run.oldest.nanos());
            cells.sent.add(packets);
            cells.sent_bytes.add(run.size.bytes);
            cells.delay_nanos.add(delays.max(0) as u64);
            cells.max_delay_nanos.set(cells.max_delay_nanos.get().max(longest_delay));
            charges[Account::Link] += run.size.bytes;
            if run.account != Account::Link {
                charges[run.account] += run.size.bytes;
            }
        }
        self.runs.clear();
        charges
    }
}

/// What [`take_run`] has taken. The fields are those of a [`Run`].
struct Taken {
    size: Backlog,
    arrival_sum: u64,
}

/// Moves packets of `band` that came by `turn_ends` to `burst`, while those before have cost no more than `allowed`.
#[inline(never)]
fn take_run<P: Packet>(
    slots: &mut [Slot<P>],
    band: Band,
    allowed: u64,
    turn_ends: Time,
    burst: &mut Burst<P>,
) -> Taken {
    let max_packets = slots.len().min(burst.remaining_capacity());
    let length_before = burst.len();
    let mut bytes = 0;
    let mut arrival_sum = 0_u64;
    // One `extend` keeps the burst's length in a register, which a `push` for each packet would not.
    burst.extend(slots[..max_packets].iter_mut().map_while(|Slot { descriptor, packet }| {
        if bytes > allowed || descriptor.since > turn_ends || descriptor.band != band {
            return None;
        }
        bytes += u64::from(descriptor.cost);
        arrival_sum = arrival_sum.wrapping_add(descriptor.since.nanos());
        debug_assert!(packet.is_some(), "every slot of a queue has a packet");
        let packet = packet.take()?;
        packet.prefetch();
        Some(packet)
    }));
    let packets = (burst.len() - length_before) as u32;
    Taken { size: Backlog { bytes, packets }, arrival_sum }
}
