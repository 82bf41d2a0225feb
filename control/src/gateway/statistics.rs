//! A termination's statistics, from the counters of the flows that feed it and that it feeds.

use std::time::Duration;

use bluelight_fastpath::FlowCounters;

use super::context::{Component, Context, InstalledFlow, StreamRef, Termination};
use super::packages::{self, ON_TERMINATIONS};
use super::{Gateway, Outcome};
use crate::frontend::h248::{ErrorCode, Parameter, Parameters};

pub(super) const STATISTICS: [&str; 6] = ["nt/dur", "nt/os", "nt/or", "rtp/ps", "rtp/pr", "gm/dp"];

/// RTP packets and their UDP payload. A stream keeps what to add to its present flows' counts to get its own:
/// flows that it no longer has add to that, and flows that came with counts subtract.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    octets_sent: i64,
    octets_received: i64,
    packets_sent: i64,
    packets_received: i64,
    refused: i64,
}

impl Tally {
    /// Adds `sign` times what `flow` has done for `stream`.
    pub(super) fn count(&mut self, stream: StreamRef, flow: &InstalledFlow, counters: &FlowCounters, sign: i64) {
        let payload =
            |bytes: u64, packets: u64| bytes.saturating_sub(packets * if flow.is_ipv4 { 28 } else { 48 }) as i64;
        let is_received = flow.slot.stream == stream && !flow.slot.is_outward;
        self.refused += sign * i64::from(is_received) * counters.refused as i64;
        if flow.slot.component == Component::Rtp && is_received {
            self.packets_received += sign * counters.packets as i64;
            self.octets_received += sign * payload(counters.bytes, counters.packets);
        }
        if flow.slot.component == Component::Rtp && flow.sender == Some(stream) {
            let packets = counters.packets.saturating_sub(counters.dropped);
            self.packets_sent += sign * packets as i64;
            self.octets_sent += sign * payload(counters.bytes.saturating_sub(counters.dropped_bytes), packets);
        }
    }

    /// In the order of [`STATISTICS`].
    fn values(&self, duration: Duration) -> [i64; STATISTICS.len()] {
        [
            duration.as_millis() as i64,
            self.octets_sent,
            self.octets_received,
            self.packets_sent,
            self.packets_received,
            self.refused,
        ]
    }
}

/// Refuses the names of statistics that the gateway does not keep.
pub(super) fn check(wanted: &[Parameter]) -> Outcome<()> {
    for name in wanted.iter().map(packages::name) {
        if matches!(name, "rtp/pl" | "rtp/jit" | "rtp/delay" | "rtp/cpl") {
            return Err(ErrorCode::NOT_IMPLEMENTED.because(format_args!("{name} is for an RTP end point to measure")));
        }
        if !STATISTICS.iter().any(|known| packages::covers(name, known)) {
            return Err(packages::unknown(name, ON_TERMINATIONS, ErrorCode::NO_SUCH_STATISTIC));
        }
    }
    Ok(())
}

impl Gateway {
    /// Those of `wanted`, or all if it is empty, for one stream or summed over all.
    pub(super) fn statistics(
        &self,
        context: &Context,
        termination: &Termination,
        only: Option<u16>,
        wanted: &[Parameter],
    ) -> Outcome<Parameters> {
        check(wanted)?;
        let mut totals = Tally::default().values(termination.age(self.now));
        for stream in termination.streams.iter().filter(|stream| only.is_none_or(|only| only == stream.id)) {
            let mut tally = stream.tally.as_deref().copied().unwrap_or_default();
            for flow in &context.flows {
                tally.count(termination.stream_ref(stream), flow, &self.fast_path.flow_counters(flow.id), 1);
            }
            totals.iter_mut().zip(tally.values(Duration::ZERO)).for_each(|(total, value)| *total += value.max(0));
        }
        let is_wanted =
            |name| wanted.is_empty() || wanted.iter().any(|pattern| packages::covers(packages::name(pattern), name));
        Ok(STATISTICS
            .into_iter()
            .zip(totals)
            .filter(|(name, _)| is_wanted(name))
            .map(|(name, value)| Parameter::named(name, value))
            .collect())
    }
}
