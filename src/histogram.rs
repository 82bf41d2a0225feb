//! An HDR histogram of delays, for the percentiles in reports.

use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;

use crate::format::millis;

/// It counts whole microseconds, to a chosen number of significant digits.
#[derive(Clone)]
pub(crate) struct DelayHistogram(Histogram<u64>);

impl DelayHistogram {
    /// A histogram that never allocates again. A delay above `max` counts as about `max`.
    pub(crate) fn bounded(max: Duration, significant_digits: u8) -> Result<Self> {
        Ok(Self(Histogram::new_with_max(max.as_micros() as u64, significant_digits)?))
    }

    /// A histogram of three significant digits that grows to hold any delay.
    pub(crate) fn unbounded() -> Self {
        Self(Histogram::new(3).expect("three digits are within the library's range"))
    }

    pub(crate) fn record(&mut self, delay: Duration) {
        let micros = delay.as_micros() as u64;
        if self.0.is_auto_resize() {
            self.0 += micros;
        } else {
            self.0.saturating_record(micros);
        }
    }

    /// How many delays it has recorded.
    pub(crate) fn samples(&self) -> u64 {
        self.0.len()
    }

    /// The delay in milliseconds at a `quantile` from 0 to 1, or `None` without a sample.
    pub(crate) fn millis_at(&self, quantile: f64) -> Option<f64> {
        if self.0.is_empty() {
            return None;
        }
        Some(millis(Duration::from_micros(self.0.value_at_quantile(quantile))))
    }
}
