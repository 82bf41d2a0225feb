//! What each flow really sends, and whether it slows down when it is marked.

use std::hint::select_unpredictable;
use std::time::Duration;

use crate::table::Activity;
use crate::wire::link::ETHERNET_HEADER;
use crate::{Allowance, Time};

/// Ten packets of voice. A shorter sample would be mostly jitter.
pub(super) const SHORTEST_SAMPLE: Duration = Duration::from_millis(200);
/// A marked flow has slowed down if it sends less than this part of its peak.
const SLOWED: f32 = 0.75;
/// What is left of the peak after each sample without marks.
const PEAK_DECAY: f32 = 0.95;

#[derive(Clone, Copy, Default)]
pub(super) struct Gauge {
    /// In milliseconds, or 0 before the first sample.
    sampled_at: u32,
    packets: u32,
    bytes: u32,
    marked: u16,
    /// Bytes a second: allowed from the IP header up, and measured on the wire.
    allowed: f32,
    rate: f32,
    peak: f32,
    was_marked: bool,
}

impl Gauge {
    pub(super) fn set_allowance(&mut self, allowance: Allowance) {
        self.allowed = allowance.rate.bits_per_second() as f32 / 8.0;
    }

    #[inline(always)]
    pub(super) fn sample(&mut self, now: Time, activity: Activity, overhead: u8) {
        let millis = (now.nanos() / 1_000_000) as u32 | 1;
        let elapsed = millis.wrapping_sub(self.sampled_at);
        if self.sampled_at != 0 {
            if elapsed < SHORTEST_SAMPLE.as_millis() as u32 {
                return;
            }
            let per_second = |new: u32, old| new.wrapping_sub(old) as f32 * (1000.0 / elapsed as f32);
            let (packets, bytes) = (per_second(activity.packets, self.packets), per_second(activity.bytes, self.bytes));
            // Excess is served last whatever happens here, so shedding a flood frees only its allowance.
            let conforming = if bytes > self.allowed { self.allowed / bytes } else { 1.0 };
            self.rate = (bytes + packets * (ETHERNET_HEADER as f32 + f32::from(overhead))) * conforming;
            self.was_marked = (activity.marked != self.marked) | self.has_slowed();
            self.peak = self.rate.max(self.peak * select_unpredictable(self.was_marked, 1.0, PEAK_DECAY));
        }
        (self.sampled_at, self.packets) = (millis, activity.packets);
        (self.bytes, self.marked) = (activity.bytes, activity.marked);
    }

    /// Bytes a second on the wire.
    pub(super) fn rate(&self) -> f64 {
        self.rate.into()
    }

    /// Whether it was marked, and has sent clearly less since.
    pub(super) fn has_slowed(&self) -> bool {
        self.was_marked & (self.rate < self.peak * SLOWED)
    }
}
