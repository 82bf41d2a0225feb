//! The scheduler: which packets leave next.

use std::time::Duration;

use super::fair::Popped;
use super::metadata::Label;
use super::peers::{PATIENCE, Waiting};
use super::queues::{Backlog, Place, QueueId, Slot};
use super::shaper::{Account, PerAccount};
use super::{Egress, Lane};
use crate::Time;
use crate::driver::{BURST, Burst, Driver, Packet};
use crate::shared::band::Bands;

/// More than a poll receives from one port, so that a backlog can shrink.
const BURSTS_PER_POLL: usize = 2;

/// Packets of one lane that lay side by side in a queue. They have been handed to the driver, and may come back.
#[derive(Clone, Copy)]
pub(super) struct Run {
    queue: QueueId,
    place: Place,
    lane: Lane,
    account: Account,
    size: Backlog,
    oldest: Time,
    /// The sum of their times of arrival, in nanoseconds. It may have wrapped.
    arrivals: u64,
}

/// The order of service. Signalling and ETS come first while their shares last, and then after the other calls.
#[inline(always)]
fn next_level(busy: Bands, credit: &PerAccount<i64>) -> Option<(Lane, Account)> {
    let within_share = |bands, account: Account| {
        busy.and(bands).first().filter(|_| credit[account as usize] >= 0).map(|band| (band, account))
    };
    within_share(Bands::SIGNALLING, Account::Signalling).or_else(|| within_share(Bands::ETS, Account::Ets)).or_else(
        || {
            let first = busy.and(Bands::OTHER_CALLS).first().or_else(|| busy.and(Bands::ETS).first());
            Some((first.or_else(|| busy.first())?, Account::Link))
        },
    )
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
            self.peers.post(self.busy, |band| self.queues.front(QueueId::of_band(band)).map(|label| label.since));
        }
        any_sent
    }

    fn transmit_burst<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) -> usize {
        let waiting_since = *self.waiting_since.get_or_insert(now);
        let mut others = if self.peers.exist() { self.peers.waiting() } else { Waiting::NOTHING };
        let credit =
            self.shaper.credit(now, Duration::ZERO, if others.busy.is_empty() { waiting_since } else { Time::ZERO });
        if credit.lag > PATIENCE {
            others = Waiting::NOTHING;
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

    #[inline(always)]
    fn select(&mut self, mut credit: PerAccount<i64>, others: &Waiting, burst: &mut Burst<P>) {
        const LINK: usize = Account::Link as usize;
        while credit[LINK] >= 0 && !burst.is_full() {
            let Some((level, account)) = next_level(self.busy.or(others.busy), &credit) else { return };
            let allowed = credit[LINK].min(credit[account as usize]);
            let run = match level {
                Lane::LAST_LEVEL => self.take_fair(burst),
                band => self.take_from(band, account, allowed as u64, others.turn_ends(band), burst),
            };
            // Without one, it is another worker's turn.
            let Some(run) = run else { return };
            self.runs.push(run);
            credit[LINK] -= run.size.bytes as i64;
            if account != Account::Link {
                credit[account as usize] -= run.size.bytes as i64;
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
        band: Lane,
        account: Account,
        allowed: u64,
        turn_ends: Time,
        burst: &mut Burst<P>,
    ) -> Option<Run> {
        let queue = QueueId::of_band(band);
        let (place, first) =
            (self.queues.head(queue), self.queues.front(queue).filter(|first| first.since <= turn_ends)?);
        let mut arrivals = 0;
        let size = self.queues.shorten(queue, |slots| {
            let size;
            (size, arrivals) = take_run(slots, first.lane, allowed, turn_ends, burst);
            size
        });
        Some(Run { queue, place, lane: first.lane, account, size, oldest: first.since, arrivals })
    }

    fn take_fair(&mut self, burst: &mut Burst<P>) -> Option<Run> {
        let Popped { packet, label, queue, place } = self.fair.pop(&mut self.queues)?;
        burst.push(packet);
        let (size, oldest) = (Backlog::of_one(label.cost), label.since);
        Some(Run { queue, place, lane: label.lane, account: Account::Link, size, oldest, arrivals: oldest.nanos() })
    }

    /// Returns what the port had no room for to the front of its queues, where a later ETS packet still overtakes it.
    #[cold]
    fn put_back(&mut self, unsent: &mut Burst<P>) {
        let runs = self.runs.iter();
        let mut labels: Burst<Label> =
            runs.flat_map(|run| self.queues.labels_at(run.place, run.size.packets as usize)).collect();
        while let (Some(packet), Some(label), Some(run)) = (unsent.pop(), labels.pop(), self.runs.last_mut()) {
            run.size = Backlog { bytes: run.size.bytes - u64::from(label.cost), packets: run.size.packets - 1 };
            run.arrivals = run.arrivals.wrapping_sub(label.since.nanos());
            let (queue, level) = (run.queue, run.queue.level());
            if run.size.packets == 0 {
                self.runs.pop();
            }
            match level {
                Lane::LAST_LEVEL => self.fair.put_back(&mut self.queues, queue, packet, label),
                _ => self.queues.push_front(queue, packet, label),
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
            let (cells, packets) = (self.ledger.port.lane(run.lane), u64::from(run.size.packets));
            let delays = now.nanos().wrapping_mul(packets).wrapping_sub(run.arrivals) as i64;
            cells.sent.add(packets);
            cells.sent_bytes.add(run.size.bytes);
            cells.delay_nanos.add(delays.max(0) as u64);
            cells.max_delay_nanos.set(cells.max_delay_nanos.get().max(now.nanos().saturating_sub(run.oldest.nanos())));
            charges[Account::Link as usize] += run.size.bytes;
            if run.account != Account::Link {
                charges[run.account as usize] += run.size.bytes;
            }
        }
        self.runs.clear();
        charges
    }
}

/// Moves packets of `lane` that came by `turn_ends` to `burst`, while those before have cost no more than `allowed`.
/// Returns their size, and the sum of their times of arrival.
#[inline(never)]
fn take_run<P: Packet>(
    slots: &mut [Slot<P>],
    lane: Lane,
    allowed: u64,
    turn_ends: Time,
    burst: &mut Burst<P>,
) -> (Backlog, u64) {
    let (most, before) = (slots.len().min(burst.remaining_capacity()), burst.len());
    let (mut bytes, mut arrivals) = (0, 0_u64);
    burst.extend(slots[..most].iter_mut().map_while(|Slot { label, packet }| {
        if bytes > allowed || label.since > turn_ends || label.lane != lane {
            return None;
        }
        (bytes, arrivals) = (bytes + u64::from(label.cost), arrivals.wrapping_add(label.since.nanos()));
        packet.take().inspect(P::prefetch)
    }));
    (Backlog { bytes, packets: (burst.len() - before) as u32 }, arrivals)
}
