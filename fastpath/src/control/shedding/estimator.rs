//! What each flow really sends, and whether it slows down when it is marked.

use std::hint::select_unpredictable;
use std::time::Duration;

use crate::Time;
use crate::shared::table::Activity;
use crate::shared::wire::link::ETHERNET_HEADER;

/// Ten packets of voice. A shorter sample would be mostly jitter.
pub(super) const SHORTEST_SAMPLE: Duration = Duration::from_millis(200);
/// A marked flow has slowed down if it sends less than this part of its peak.
const SLOWED: f32 = 0.75;
/// What is left of the peak after each sample without marks.
const PEAK_DECAY: f32 = 0.95;

#[derive(Clone, Copy, Default)]
pub(super) struct Gauge {
    /// In milliseconds, which wrap long after the next sample, or 0 before the first.
    sampled_at: u16,
    packets: u32,
    bytes: u32,
    marked: u8,
    /// Bytes a second on the wire.
    rate: f32,
    peak: f32,
    was_marked: bool,
}

impl Gauge {
    #[inline(always)]
    pub(super) fn sample(&mut self, now: Time, activity: Activity, overhead: u8) {
        let millis = (now.nanos() / 1_000_000) as u16 | 1;
        let elapsed = millis.wrapping_sub(self.sampled_at);
        if self.sampled_at != 0 {
            if elapsed < SHORTEST_SAMPLE.as_millis() as u16 {
                return;
            }
            let per_second = |new: u32, old| new.wrapping_sub(old) as f32 * (1000.0 / f32::from(elapsed));
            let (packets, bytes) = (per_second(activity.packets, self.packets), per_second(activity.bytes, self.bytes));
            // Excess is served last whatever happens here, so shedding a flood frees only its allowance.
            let allowances_used = (bytes * activity.seconds_per_byte).max(1.0);
            self.rate = (bytes + packets * (ETHERNET_HEADER as f32 + f32::from(overhead))) / allowances_used;
            self.was_marked = (activity.marked != self.marked) | self.has_slowed();
            self.peak = self.rate.max(self.peak * select_unpredictable(self.was_marked, 1.0, PEAK_DECAY));
        }
        (self.sampled_at, self.packets) = (millis, activity.packets);
        (self.bytes, self.marked) = (activity.bytes, activity.marked);
    }

    pub(super) fn rate(&self) -> f64 {
        self.rate.into()
    }

    /// Whether it was marked, and has sent clearly less since.
    pub(super) fn has_slowed(&self) -> bool {
        self.was_marked & (self.rate < self.peak * SLOWED)
    }
}
