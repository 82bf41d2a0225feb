//! What a link does every few milliseconds: measure how fast each band drains, and drop what has waited too long.

use std::time::Duration;

use super::metadata::Label;
use super::queues::QueueId;
use super::{Egress, Lane};
use crate::driver::{Burst, Driver};
use crate::shared::band::Bands;
use crate::{DropReason, Time};

const PERIOD: Duration = Duration::from_millis(5);
/// A period this many times too long means that the worker itself was held up, which says nothing of the link.
const STALL: u32 = 4;

pub(super) struct Period {
    start: Time,
    end: Time,
    /// The bands that the scheduler has emptied in it.
    pub(super) emptied: Bands,
    /// The levels that had a queue in the period before.
    active_before: Bands,
    /// Each level's count of sent bytes at its start.
    sent_before: [u64; Lane::SLOTS],
}

impl Default for Period {
    fn default() -> Self {
        Self {
            start: Time::ZERO,
            end: Time::ZERO,
            emptied: Bands::default(),
            active_before: Bands::default(),
            sent_before: [0; _],
        }
    }
}

impl<P> Egress<P> {
    #[inline(always)]
    pub(crate) fn keep_up<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) {
        if now >= self.period.end {
            self.end_period(now, driver);
        }
    }

    #[cold]
    fn end_period<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) {
        let length = PERIOD + self.scale.frame_time;
        let stalled = now - self.period.start > STALL * length;
        self.measure(now, stalled);
        if !stalled {
            self.expire(now, driver);
        }
        (self.period.start, self.period.end, self.period.emptied) = (now, now + length, Bands::default());
    }

    /// Looks only at levels that had a queue in this period or the one before.
    fn measure(&mut self, now: Time, stalled: bool) {
        let per_second = 1e9 / now.nanos().saturating_sub(self.period.start.nanos()).max(1) as f64;
        let mut left_over = self.scale.rate.bits_per_second() / 8;
        let active = self.busy.or(self.period.emptied);
        for level in active.or(self.period.active_before).iter() {
            let sent = level.members().map(|lane| self.ledger.port.lane(lane).sent_bytes.get()).sum();
            let drained = ((sent - std::mem::replace(&mut self.period.sent_before[level.index()], sent)) as f64
                * per_second) as u64;
            let aqm = &mut self.aqm[level.index()];
            // What it has sent since it was last looked at spans more than this period.
            if !self.period.active_before.contains(level) {
                aqm.note_empty(self.period.start);
                continue;
            }
            // A band that ran empty could have had all that the bands above it left.
            let emptied = stalled || self.period.emptied.contains(level) || !self.busy.contains(level);
            if emptied {
                aqm.note_empty(now);
            }
            aqm.update(level, &self.scale, now, if emptied { left_over } else { drained });
            left_over = left_over.saturating_sub(drained);
        }
        // A rate measured under congestion must not judge the first burst after it.
        if active.is_empty() && !self.period.active_before.is_empty() {
            self.reset_aqm();
        }
        self.period.active_before = active;
    }

    fn expire<D: Driver<Packet = P>>(&mut self, now: Time, driver: &mut D) {
        let mut bin = Burst::new();
        for level in self.busy.iter() {
            let expiry = self.scale.expiry(level);
            let is_stale = |label: &Label| now - label.since > expiry;
            let mut discard = |packet, label| {
                self.ledger.count_drop(label, DropReason::Expired);
                bin.push(packet);
                if bin.is_full() {
                    driver.release(&mut bin);
                }
            };
            match level {
                Lane::LAST_LEVEL => self.fair.expire(&mut self.queues, is_stale, discard),
                band => {
                    while let Some((packet, label)) = self.queues.pop_if(QueueId::of_band(band), is_stale) {
                        discard(packet, label);
                    }
                }
            }
            self.refresh_busy(level);
        }
        driver.release(&mut bin);
    }
}
