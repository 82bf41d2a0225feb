//! Counters that are narrow enough for a flow's cache line, and still never lose a count.
//!
//! The line has the low bits. Whenever those pass half or all of their range, the worker notes the total in a line that
//! packets otherwise leave alone. A reader adds what the low bits have gained since.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::fence;

use bytemuck::Zeroable;

use crate::shared::cell::{Cell8, Cell32, Cell64};

/// The wrapping sum of all packets' lengths, and above [`Tally::BYTE_BITS`] of a one for each.
#[derive(Zeroable)]
pub(super) struct Tally(Cell32);

/// A [`Tally`] at some time, rounded down: its packets in units of 256, above its bytes in MiB.
#[derive(Zeroable)]
pub(super) struct TallyTotal(Cell64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Traffic {
    pub(super) packets: u64,
    pub(super) bytes: u64,
}

impl Tally {
    const BYTE_BITS: u32 = 22;
    const PACKET_BITS: u32 = u32::BITS - Self::BYTE_BITS;
    /// Rounding takes less than a quarter of each field's range, and half passes between notes. The rest is more than
    /// the longest IP packet.
    const ROUNDING: [u32; 2] = [Self::PACKET_BITS - 2, Self::BYTE_BITS - 2];
    const TOTAL_BYTE_BITS: u32 = 34;

    /// True if the total is to be noted now.
    #[inline(always)]
    #[must_use]
    pub(super) fn count(&self, ip_length: u32) -> bool {
        let before = self.0.get();
        let after = before.wrapping_add(ip_length).wrapping_add(1 << Self::BYTE_BITS);
        self.0.set(after);
        (before ^ after) & (1 << (u32::BITS - 1) | 1 << (Self::BYTE_BITS - 1)) != 0
    }

    /// True until the first packet, and after that once in 2^32 times.
    #[inline(always)]
    pub(super) fn is_zero(&self) -> bool {
        self.0.get() == 0
    }

    pub(super) fn note(&self, total: &TallyTotal) {
        let Traffic { packets, bytes } = self.read(total);
        let bytes = bytes >> Self::ROUNDING[1] & low_bits(Self::TOTAL_BYTE_BITS);
        in_order(|| total.0.set(packets >> Self::ROUNDING[0] << Self::TOTAL_BYTE_BITS | bytes));
    }

    pub(super) fn read(&self, total: &TallyTotal) -> Traffic {
        let (total, low) = together(|| total.0.get(), || u64::from(self.0.get()));
        let bytes = extended((total & low_bits(Self::TOTAL_BYTE_BITS)) << Self::ROUNDING[1], low, Self::BYTE_BITS);
        // The bytes have carried into the packets.
        let low_packets = low.wrapping_sub(bytes) >> Self::BYTE_BITS;
        let packets = extended(total >> Self::TOTAL_BYTE_BITS << Self::ROUNDING[0], low_packets, Self::PACKET_BITS);
        Traffic { packets, bytes }
    }

    pub(super) fn clear(&self, total: &TallyTotal) {
        self.0.set(0);
        total.0.set(0);
    }
}

/// The low byte of a count.
#[derive(Zeroable)]
pub(super) struct Count(Cell8);

/// A [`Count`] at some time.
#[derive(Zeroable)]
pub(super) struct CountTotal(Cell32);

impl Count {
    /// True if the total is to be noted now.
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

    pub(super) fn note(&self, total: &CountTotal) {
        let count = self.read(total);
        in_order(|| total.0.set(count));
    }

    pub(super) fn read(&self, total: &CountTotal) -> u32 {
        let (total, low) = together(|| total.0.get().into(), || self.0.get().into());
        extended(total, low, u8::BITS) as u32
    }

    pub(super) fn clear(&self, total: &CountTotal) {
        self.0.set(0);
        total.0.set(0);
    }
}

const fn low_bits(bits: u32) -> u64 {
    (1 << bits) - 1
}

/// The first number from `earlier` on whose last `bits` are those of `low`.
fn extended(earlier: u64, low: u64, bits: u32) -> u64 {
    earlier + (low.wrapping_sub(earlier) & low_bits(bits))
}

/// A reader sees what `write` does after all the worker's earlier counts, and before any later one.
fn in_order(write: impl FnOnce()) {
    fence(Release);
    write();
    fence(Release);
}

/// A total, and the low bits at a time when it was the latest. It tries again only if the worker has got on.
fn together(total: impl Fn() -> u64, low: impl Fn() -> u64) -> (u64, u64) {
    loop {
        let before = total();
        fence(Acquire);
        let low = low();
        fence(Acquire);
        if total() == before {
            return (before, low);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONGEST_IP_PACKET: u32 = 40 + 0xFFFF;

    #[test]
    fn narrow_counters_read_as_wide_ones_before_and_after_each_note() {
        let mut random = fastrand::Rng::with_seed(8);
        let (tally, total, count, count_total): (Tally, TallyTotal, Count, CountTotal) = Zeroable::zeroed();
        let mut wanted = Traffic::default();
        for step in 0..2_000_000_u32 {
            let ranges = [0..=0, 28..=200, 0..=LONGEST_IP_PACKET, 4090..=4100, LONGEST_IP_PACKET..=LONGEST_IP_PACKET];
            let length = random.u32(ranges[step as usize / 5003 % ranges.len()].clone());
            wanted = Traffic { packets: wanted.packets + 1, bytes: wanted.bytes + u64::from(length) };
            let due = (tally.count(length), count.count());
            assert_eq!((tally.read(&total), count.read(&count_total)), (wanted, step + 1));
            due.0.then(|| tally.note(&total));
            due.1.then(|| count.note(&count_total));
            assert_eq!((tally.read(&total), count.read(&count_total)), (wanted, step + 1));
        }
        assert!(wanted.bytes > u32::MAX.into());
    }

    #[test]
    fn a_reader_on_another_thread_sees_only_states_that_were() {
        const PACKETS: u64 = 3_000_000;
        let (tally, total): (Tally, TallyTotal) = Zeroable::zeroed();
        std::thread::scope(|scope| {
            scope.spawn(|| (0..PACKETS).for_each(|_| _ = tally.count(1500).then(|| tally.note(&total))));
            let mut packets = 0;
            while packets != PACKETS {
                let seen = tally.read(&total);
                assert!((packets..=PACKETS).contains(&seen.packets) && seen.bytes == 1500 * seen.packets, "{seen:?}");
                packets = seen.packets;
            }
        });
    }
}
