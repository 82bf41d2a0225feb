//! Restrictive network management controls: call gapping, hard-to-reach numbers and automatic congestion control.

use std::time::Duration;

use bluelight_fastpath::Time;

use super::NodeSettings;

/// How long an automatic congestion level stays in force.
const CONGESTION_TIMEOUT: Duration = Duration::from_secs(5);
/// Congestion level 1 blocks half of the calls, and level 2 blocks all.
const PERCENT_PER_CONGESTION_LEVEL: u8 = 50;

/// Percentage blocking. An accumulator spreads the blocked calls evenly.
#[derive(Default)]
pub(super) struct Throttle {
    percent: u8,
    /// It gains `percent` with each call, and a call is blocked each time that it reaches 100.
    accumulator: u8,
}

impl Throttle {
    /// Sets the percentage of calls to block.
    pub(super) fn set_percent(&mut self, percent: u8) {
        self.percent = percent.min(100);
    }

    /// Counts a call, and returns whether it may pass.
    pub(super) fn admit(&mut self) -> bool {
        self.accumulator += self.percent;
        if self.accumulator < 100 {
            return true;
        }
        self.accumulator -= 100;
        false
    }
}

#[derive(Default)]
pub(super) struct Controls {
    gap_ends_at: Time,
    congestion: Throttle,
    congestion_ends_at: Time,
}

impl Controls {
    /// Counts a call that is not exempt, and returns whether it may pass.
    pub(super) fn admit(&mut self, now: Time, called: &str, settings: &NodeSettings) -> bool {
        let is_hard_to_reach = settings.hard_to_reach.iter().any(|prefix| called.starts_with(prefix));
        if now < self.gap_ends_at || is_hard_to_reach {
            return false;
        }
        if now < self.congestion_ends_at && !self.congestion.admit() {
            return false;
        }
        self.gap_ends_at = now + settings.gap;
        true
    }

    /// Applies the automatic congestion level that the succeeding exchange has put in a REL.
    pub(super) fn note_congestion(&mut self, now: Time, level: u8) {
        self.congestion.set_percent(level.saturating_mul(PERCENT_PER_CONGESTION_LEVEL));
        self.congestion_ends_at = now + CONGESTION_TIMEOUT;
    }
}
