//! Split counters: narrow enough for a flow's cache line, and yet they never lose a count.
//!
//! The flow's line holds the low bits. Whenever those pass half or all of their range, the worker saves the total in a
//! line that packets otherwise leave alone. A reader adds what the low bits have gained since, and retries as under a
//! sequence lock if the total changes meanwhile.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::fence;

use bytemuck::Zeroable;

use crate::shared::cell::{Cell8, Cell32, Cell64};

/// Packets and bytes in one wrapping word. Each packet adds its length, and a one above [`TrafficCounter::BYTE_BITS`].
#[derive(Zeroable)]
pub(super) struct TrafficCounter(Cell32);

/// A saved [`TrafficCounter`], rounded down: its packets in units of 256, above its bytes in MiB.
#[derive(Zeroable)]
pub(super) struct TrafficTotal(Cell64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Traffic {
    pub(super) packets: u64,
    pub(super) bytes: u64,
}

impl TrafficCounter {
    const BYTE_BITS: u32 = 22;
    const PACKET_BITS: u32 = u32::BITS - Self::BYTE_BITS;
    /// The low bits that a saved total leaves out.
    ///
    /// Rounding takes less than a quarter of each field's range, and half of the range passes between saves. The
    /// quarter that remains is more than the longest IP packet.
    const PACKET_ROUNDING: u32 = Self::PACKET_BITS - 2;
    const BYTE_ROUNDING: u32 = Self::BYTE_BITS - 2;
    const TOTAL_BYTE_BITS: u32 = 34;

    /// Counts one packet. True if the total must be saved now.
    #[inline(always)]
    #[must_use]
    pub(super) fn count(&self, ip_length: u32) -> bool {
        let before = self.0.get();
        let after = before.wrapping_add(ip_length).wrapping_add(1 << Self::BYTE_BITS);
        self.0.set(after);
        let top_bit_of_each_field = 1 << (u32::BITS - 1) | 1 << (Self::BYTE_BITS - 1);
        (before ^ after) & top_bit_of_each_field != 0
    }

    /// True until the first packet, and after that once in 2^32 times.
    #[inline(always)]
    pub(super) fn is_zero(&self) -> bool {
        self.0.get() == 0
    }

    pub(super) fn save(&self, total: &TrafficTotal) {
        let traffic = self.read(total);
        let packets = traffic.packets >> Self::PACKET_ROUNDING;
        let bytes = traffic.bytes >> Self::BYTE_ROUNDING & low_bits(Self::TOTAL_BYTE_BITS);
        in_order(|| total.0.set(packets << Self::TOTAL_BYTE_BITS | bytes));
    }

    pub(super) fn read(&self, total: &TrafficTotal) -> Traffic {
        let Snapshot { total, low } = snapshot(|| total.0.get(), || u64::from(self.0.get()));
        let saved_bytes = (total & low_bits(Self::TOTAL_BYTE_BITS)) << Self::BYTE_ROUNDING;
        let saved_packets = total >> Self::TOTAL_BYTE_BITS << Self::PACKET_ROUNDING;
        let bytes = extended(saved_bytes, low, Self::BYTE_BITS);
        // The bytes have carried into the packets' field, so they are taken out first.
        let low_packets = low.wrapping_sub(bytes) >> Self::BYTE_BITS;
        let packets = extended(saved_packets, low_packets, Self::PACKET_BITS);
        Traffic { packets, bytes }
    }

    pub(super) fn clear(&self, total: &TrafficTotal) {
        self.0.set(0);
        total.0.set(0);
    }
}

/// The low byte of a count.
#[derive(Zeroable)]
pub(super) struct EventCounter(Cell8);

/// A saved [`EventCounter`].
#[derive(Zeroable)]
pub(super) struct EventTotal(Cell32);

impl EventCounter {
    /// Counts one packet. True if the total must be saved now.
    #[inline(always)]
    #[must_use]
    pub(super) fn count(&self) -> bool {
        let after = self.0.get().wrapping_add(1);
        self.0.set(after);
        after.is_multiple_of(1 << (u8::BITS - 1))
    }

    #[inline(always)]
    pub(super) fn low_byte(&self) -> u8 {
        self.0.get()
    }

    pub(super) fn save(&self, total: &EventTotal) {
        let count = self.read(total);
        in_order(|| total.0.set(count));
    }

    pub(super) fn read(&self, total: &EventTotal) -> u32 {
        let Snapshot { total, low } = snapshot(|| total.0.get().into(), || self.0.get().into());
        extended(total, low, u8::BITS) as u32
    }

    pub(super) fn clear(&self, total: &EventTotal) {
        self.0.set(0);
        total.0.set(0);
    }
}

const fn low_bits(bits: u32) -> u64 {
    (1 << bits) - 1
}

/// Widens a counter: returns the least number that is at least `earlier`, and whose last `bits` are those of `low`.
fn extended(earlier: u64, low: u64, bits: u32) -> u64 {
    earlier + (low.wrapping_sub(earlier) & low_bits(bits))
}

/// A reader sees what `write` does after all the worker's earlier counts, and before any later one.
fn in_order(write: impl FnOnce()) {
    fence(Release);
    write();
    fence(Release);
}

/// A saved total, and the low bits at a time when that total was the latest.
struct Snapshot {
    total: u64,
    low: u64,
}

/// Reads a total and its low bits. It retries if the worker saves a new total meanwhile.
fn snapshot(total: impl Fn() -> u64, low: impl Fn() -> u64) -> Snapshot {
    loop {
        let before = total();
        fence(Acquire);
        let low = low();
        fence(Acquire);
        if total() == before {
            return Snapshot { total: before, low };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_IP_PACKET: u32 = 40 + 0xFFFF;

    #[test]
    fn narrow_counters_read_as_wide_ones_before_and_after_each_save() {
        let mut random = fastrand::Rng::with_seed(8);
        let traffic = TrafficCounter::zeroed();
        let total = TrafficTotal::zeroed();
        let count = EventCounter::zeroed();
        let count_total = EventTotal::zeroed();
        let mut wanted = Traffic::default();
        for step in 0..2_000_000_u32 {
            let ranges = [0..=0, 28..=200, 0..=MAX_IP_PACKET, 4090..=4100, MAX_IP_PACKET..=MAX_IP_PACKET];
            let length = random.u32(ranges[step as usize / 5003 % ranges.len()].clone());
            wanted = Traffic { packets: wanted.packets + 1, bytes: wanted.bytes + u64::from(length) };
            let is_traffic_due = traffic.count(length);
            let is_count_due = count.count();
            assert_eq!((traffic.read(&total), count.read(&count_total)), (wanted, step + 1));
            if is_traffic_due {
                traffic.save(&total);
            }
            if is_count_due {
                count.save(&count_total);
            }
            assert_eq!((traffic.read(&total), count.read(&count_total)), (wanted, step + 1));
        }
        assert!(wanted.bytes > u32::MAX.into());
    }

    #[test]
    fn a_reader_on_another_thread_sees_only_states_that_were() {
        const PACKETS: u64 = 3_000_000;
        let traffic = TrafficCounter::zeroed();
        let total = TrafficTotal::zeroed();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in 0..PACKETS {
                    if traffic.count(1500) {
                        traffic.save(&total);
                    }
                }
            });
            let mut packets = 0;
            while packets != PACKETS {
                let seen = traffic.read(&total);
                assert!((packets..=PACKETS).contains(&seen.packets) && seen.bytes == 1500 * seen.packets, "{seen:?}");
                packets = seen.packets;
            }
        });
    }
}
