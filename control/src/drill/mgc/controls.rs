//! Restrictive network management controls: call gapping, hard-to-reach numbers and automatic congestion control.

use std::time::Duration;

use bluelight_fastpath::Time;

use super::NodeSettings;

/// How long a neighbour's report of congestion holds.
const CONGESTION_LASTS: Duration = Duration::from_secs(5);

/// Holds back a percentage of calls, evenly spread.
#[derive(Default)]
pub(super) struct Throttle {
    percent: u8,
    owed: u8,
}

impl Throttle {
    pub(super) fn set(&mut self, percent: u8) {
        self.percent = percent.min(100);
    }

    pub(super) fn admits(&mut self) -> bool {
        self.owed += self.percent;
        let is_held = self.owed >= 100;
        self.owed %= 100;
        !is_held
    }
}

#[derive(Default)]
pub(super) struct Controls {
    gap_ends: Time,
    congestion: Throttle,
    congestion_ends: Time,
}

impl Controls {
    /// For a call that is not exempt.
    pub(super) fn admit(&mut self, now: Time, called: &str, settings: &NodeSettings) -> bool {
        let is_held = now < self.gap_ends
            || settings.hard_to_reach.iter().any(|start| called.starts_with(start))
            || now < self.congestion_ends && !self.congestion.admits();
        if !is_held {
            self.gap_ends = now + settings.gap;
        }
        !is_held
    }

    /// The succeeding exchange has put its automatic congestion level in a REL. Level 1 halves calls, and 2 stops them.
    pub(super) fn note_congestion(&mut self, now: Time, level: u8) {
        self.congestion.set(level.saturating_mul(50));
        self.congestion_ends = now + CONGESTION_LASTS;
    }
}
