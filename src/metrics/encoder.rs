//! Writes metric families through `prometheus-client`, in version 0.0.4 of the Prometheus text format.
//!
//! The library's own format is OpenMetrics, which leaves `_total` out of a counter's `HELP` and `TYPE` lines and
//! appends it to each sample. Version 0.0.4 has the whole name in all three. So a counter is declared here under its
//! whole name, and its samples are written with the method for gauges, which appends nothing.

use std::fmt;

use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder};
use prometheus_client::metrics::MetricType;

/// One series of a family, with its present value.
pub(super) struct Sample {
    labels: Vec<(&'static str, String)>,
    value: f64,
}

impl Sample {
    pub(super) fn new(value: impl Into<f64>) -> Self {
        Self { labels: Vec::new(), value: value.into() }
    }

    pub(super) fn count(value: u64) -> Self {
        Self::new(value as f64)
    }

    pub(super) fn label(mut self, name: &'static str, value: impl ToString) -> Self {
        self.labels.push((name, value.to_string()));
        self
    }

    fn encode(&self, family: &mut MetricEncoder<'_>) -> fmt::Result {
        let mut series = family.encode_family(&self.labels)?;
        // The library would write a whole `f64` as `1.0`.
        let whole = self.value as u64;
        if whole as f64 == self.value { series.encode_gauge(&whole) } else { series.encode_gauge(&self.value) }
    }
}

pub(super) struct FamilyEncoder<'a>(pub(super) DescriptorEncoder<'a>);

impl FamilyEncoder<'_> {
    pub(super) fn gauge(&mut self, name: &str, help: &str, samples: impl AsRef<[Sample]>) -> fmt::Result {
        debug_assert!(!name.ends_with("_total"), "only a counter's name ends in _total");
        self.family(name, help, MetricType::Gauge, samples.as_ref())
    }

    pub(super) fn counter(&mut self, name: &str, help: &str, samples: impl AsRef<[Sample]>) -> fmt::Result {
        debug_assert!(name.ends_with("_total"), "a counter's name ends in _total");
        self.family(name, help, MetricType::Counter, samples.as_ref())
    }

    /// A gauge that has one series and no label.
    pub(super) fn scalar(&mut self, name: &str, help: &str, value: impl Into<f64>) -> fmt::Result {
        self.gauge(name, help, [Sample::new(value)])
    }

    fn family(&mut self, name: &str, help: &str, kind: MetricType, samples: &[Sample]) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        for sample in samples {
            sample.encode(&mut family)?;
        }
        Ok(())
    }
}
