//! Estimates each flow's real rate from samples of its counters, and tells whether it slows down when it is marked.

use std::hint::select_unpredictable;
use std::time::Duration;

use crate::Time;
use crate::shared::table::Activity;
use crate::shared::wire::link::ETHERNET_HEADER;

/// Ten packets of voice. A shorter sample would be mostly jitter.
pub(super) const MIN_SAMPLE_INTERVAL: Duration = Duration::from_millis(200);
/// A marked flow has slowed down if it sends less than this part of its peak.
const SLOWED_FRACTION: f32 = 0.75;
/// What is left of the peak after each sample without marks.
const PEAK_DECAY: f32 = 0.95;

/// One flow's rate and recent peak, from the differences between samples.
#[derive(Clone, Copy, Default)]
pub(super) struct RateEstimator {
    /// The time of the last sample in milliseconds, or 0 before the first. It wraps after 65 s, which is far longer
    /// than the interval between samples.
    sampled_at: u16,
    packets: u32,
    bytes: u32,
    marked: u8,
    /// Bytes a second on the wire.
    rate: f32,
    peak: f32,
    was_marked: bool,
}

impl RateEstimator {
    #[inline(always)]
    pub(super) fn sample(&mut self, now: Time, activity: Activity, overhead: u8) {
        let millis = (now.nanos() / 1_000_000) as u16 | 1;
        let elapsed = millis.wrapping_sub(self.sampled_at);
        if self.sampled_at != 0 {
            if elapsed < MIN_SAMPLE_INTERVAL.as_millis() as u16 {
                return;
            }
            self.update_rate(activity, elapsed, overhead);
        }
        self.sampled_at = millis;
        self.packets = activity.packets;
        self.bytes = activity.bytes;
        self.marked = activity.marked;
    }

    #[inline(always)]
    fn update_rate(&mut self, activity: Activity, elapsed_millis: u16, overhead: u8) {
        let per_second = |new: u32, old| new.wrapping_sub(old) as f32 * (1000.0 / f32::from(elapsed_millis));
        let packets = per_second(activity.packets, self.packets);
        let bytes = per_second(activity.bytes, self.bytes);
        // The rate is capped at the flow's allowance. What it sends beyond that is served last, shed or not.
        let allowances_used = (bytes * activity.seconds_per_byte).max(1.0);
        self.rate = (bytes + packets * (ETHERNET_HEADER as f32 + f32::from(overhead))) / allowances_used;
        self.was_marked = (activity.marked != self.marked) | self.has_slowed();
        let decay = select_unpredictable(self.was_marked, 1.0, PEAK_DECAY);
        self.peak = self.rate.max(self.peak * decay);
    }

    pub(super) fn rate(&self) -> f64 {
        self.rate.into()
    }

    /// Whether it was marked, and has sent clearly less since.
    pub(super) fn has_slowed(&self) -> bool {
        self.was_marked & (self.rate < self.peak * SLOWED_FRACTION)
    }
}
