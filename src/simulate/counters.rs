//! The counters of a simulation: for a set of packets, for one call's audio, and for the quality of a set of calls.

use std::time::Duration;

use anyhow::Result;

use super::report::{Delays, StreamReport};
use super::voice::{self, PACKET_TIME};
use crate::config::scenario::Group;
use crate::histogram::DelayHistogram;

const MAX_DELAY: Duration = Duration::from_secs(600);
/// A call is usable if less than this part of its audio is lost or late.
const MAX_USABLE_LOSS: f64 = 0.01;

/// What became of some packets of one group. Bytes are counted as on the wire.
#[derive(Clone)]
pub(super) struct TrafficCounters {
    sent: u64,
    sent_bytes: u64,
    delivered: u64,
    delivered_bytes: u64,
    marked: u64,
    delays: DelayHistogram,
}

impl TrafficCounters {
    /// Delays are kept to `significant_digits`.
    pub(super) fn new(significant_digits: u8) -> Result<Self> {
        let delays = DelayHistogram::bounded(MAX_DELAY, significant_digits)?;
        Ok(Self { sent: 0, sent_bytes: 0, delivered: 0, delivered_bytes: 0, marked: 0, delays })
    }

    pub(super) fn count_sent(&mut self, bytes: u64) {
        self.sent += 1;
        self.sent_bytes += bytes;
    }

    pub(super) fn count_delivered(&mut self, bytes: u64, delay: Duration, is_marked: bool) {
        self.delivered += 1;
        self.delivered_bytes += bytes;
        self.marked += u64::from(is_marked);
        self.delays.record(delay);
    }

    /// `duration` is the time over which the packets were sent.
    pub(super) fn report(&self, duration: Duration) -> StreamReport {
        let rate = |bytes: u64| (bytes as f64 * 8.0 / duration.as_secs_f64()) as u64;
        let percent = |packets: u64| (self.sent > 0).then(|| packets as f64 * 100.0 / self.sent as f64);
        let lost = self.sent - self.delivered;
        StreamReport {
            sent: self.sent,
            lost,
            marked: self.marked,
            loss_percent: percent(lost),
            marked_percent: percent(self.marked),
            offered_bits_per_second: rate(self.sent_bytes),
            delivered_bits_per_second: rate(self.delivered_bytes),
            delay_ms: self.percentiles(),
        }
    }

    fn percentiles(&self) -> Option<Delays> {
        Some(Delays {
            p50: self.delays.millis_at(0.5)?,
            p95: self.delays.millis_at(0.95)?,
            p99: self.delays.millis_at(0.99)?,
            max: self.delays.millis_at(1.0)?,
        })
    }
}

/// What became of one call's audio packets. Its fields are small, since there may be a million calls.
#[derive(Clone, Copy, Default)]
pub(super) struct AudioCounters {
    sent: u32,
    sent_in_low_mode: u32,
    /// The packets that were delivered, and were not late.
    in_time: u32,
    /// The longest delay among those, which is the jitter buffer that the call needs.
    max_delay_micros: u32,
}

impl AudioCounters {
    pub(super) fn count_sent(&mut self, is_low_mode: bool) {
        self.sent += 1;
        self.sent_in_low_mode += u32::from(is_low_mode);
    }

    pub(super) fn count_in_time(&mut self, delay: Duration) {
        self.in_time += 1;
        self.max_delay_micros = self.max_delay_micros.max(delay.as_micros() as u32);
    }
}

/// How some calls of one group sounded.
#[derive(Clone, Default)]
pub(super) struct CallQuality {
    calls: u32,
    pub(super) usable_calls: u32,
    total_mos: f64,
}

impl CallQuality {
    /// Adds one sender of `group`, unless it is a transfer or has sent nothing.
    pub(super) fn add(&mut self, group: &Group, audio: AudioCounters) {
        let Some(call) = group.traffic.call() else { return };
        if audio.sent == 0 {
            return;
        }
        let part_of_sent = |packets: u32| f64::from(packets) / f64::from(audio.sent);
        let loss = part_of_sent(audio.sent - audio.in_time);
        let jitter_buffer = Duration::from_micros(audio.max_delay_micros.into());
        let mouth_to_ear = PACKET_TIME + group.round_trip / 2 + jitter_buffer;

        // Each mode's score counts for the part of the time that the call spent in it.
        let modes = voice::modes(call.codec);
        let low_part = part_of_sent(audio.sent_in_low_mode);
        let mos = modes.high.mos(loss, mouth_to_ear) * (1.0 - low_part) + modes.low.mos(loss, mouth_to_ear) * low_part;

        self.calls += 1;
        self.usable_calls += u32::from(loss < MAX_USABLE_LOSS);
        self.total_mos += mos;
    }

    /// To two decimals.
    pub(super) fn mean_mos(&self) -> Option<f64> {
        (self.calls > 0).then(|| (self.total_mos / f64::from(self.calls) * 100.0).round() / 100.0)
    }
}
