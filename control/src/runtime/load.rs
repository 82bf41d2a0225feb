//! Loss-based overload control: from the calls that were refused to the percentage that a controller should hold back.
//! The percentage rises at once, and falls step by step so that the load returns gently.

use std::time::Duration;

use bluelight_fastpath::Time;

const PERIOD: Duration = Duration::from_millis(500);
/// A report for each refusal of a flood would be a flood itself.
const REPORT_INTERVAL: Duration = Duration::from_millis(10);
/// The percentage falls by this much in each period without a refusal.
const RECOVERY_STEP: u8 = 20;

#[derive(Default)]
pub(crate) struct LoadMeter {
    period_start: Time,
    offered: u64,
    refused: u64,
    reduction_percent: u8,
    next_report: Time,
}

impl LoadMeter {
    /// Counts a request for a new routine call.
    pub(crate) fn count(&mut self, is_refused: bool) {
        self.offered += 1;
        self.refused += u64::from(is_refused);
    }

    /// Whether a refusal may be reported now. If so, the next one may not be for a while.
    pub(crate) fn may_report(&mut self, now: Time) -> bool {
        if now < self.next_report {
            return false;
        }
        self.next_report = now + REPORT_INTERVAL;
        true
    }

    /// At the end of each period, returns the percentage of new calls to hold back.
    pub(crate) fn poll(&mut self, now: Time) -> Option<u8> {
        if now - self.period_start < PERIOD {
            return None;
        }
        let refused_percent = (self.refused * 100).div_ceil(self.offered.max(1)) as u8;
        self.reduction_percent = match refused_percent {
            0 => self.reduction_percent.saturating_sub(RECOVERY_STEP),
            _ => self.reduction_percent.max(refused_percent),
        };
        self.period_start = now;
        self.offered = 0;
        self.refused = 0;
        Some(self.reduction_percent)
    }
}
