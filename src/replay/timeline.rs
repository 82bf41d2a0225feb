//! Turns a capture's timestamps into a monotonic clock.

use std::time::Duration;

use bluelight_fastpath::Time;

/// A step back of up to this is packets out of order, as several receive queues give. A longer one is a clock that was
/// set back, or another capture that was appended.
const MAX_REORDERING: Duration = Duration::from_millis(100);

pub(super) struct Timeline {
    /// The first packet's timestamp, which becomes [`Time::ZERO`].
    start: Duration,
    /// The latest arrival, on the scale of `start`.
    now: Duration,
    previous_stamp: Duration,
    /// What is added to timestamps since their clock was set back, so that packets keep their spacing.
    shift: Duration,
    /// The shift before that, to return to if the step back was only a few stray timestamps.
    earlier_shift: Duration,
    /// How many timestamps were earlier than the one before.
    pub(super) steps_back: u64,
}

impl Timeline {
    pub(super) fn starting_at(start: Duration) -> Self {
        Self {
            start,
            now: start,
            previous_stamp: start,
            shift: Duration::ZERO,
            earlier_shift: Duration::ZERO,
            steps_back: 0,
        }
    }

    /// When the next packet in the file arrives.
    pub(super) fn arrival(&mut self, stamp: Duration) -> Time {
        if stamp < self.previous_stamp {
            self.steps_back += 1;
        }
        if !self.is_in_order(stamp + self.shift) {
            self.earlier_shift = self.shift;
            self.shift = self.now - stamp;
        } else if stamp > self.previous_stamp + MAX_REORDERING {
            self.undo_shift(stamp);
        }
        self.previous_stamp = stamp;
        self.now = self.now.max(stamp + self.shift);
        Time::ZERO + (self.now - self.start)
    }

    /// Whether `time` is no further in the past than reordering explains.
    fn is_in_order(&self, time: Duration) -> bool {
        time + MAX_REORDERING >= self.now
    }

    /// A jump forward may be the timestamps' return to an earlier scale. If so, that scale's shift applies again.
    fn undo_shift(&mut self, stamp: Duration) {
        if self.is_in_order(stamp) {
            self.shift = Duration::ZERO;
        } else if self.is_in_order(stamp + self.earlier_shift) {
            self.shift = self.earlier_shift;
        }
        self.earlier_shift = self.shift;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arrivals<const N: usize>(stamps: [u64; N]) -> [u64; N] {
        let mut timeline = Timeline::starting_at(Duration::from_millis(stamps[0]));
        stamps.map(|stamp| timeline.arrival(Duration::from_millis(stamp)).nanos() / 1_000_000)
    }

    #[test]
    fn a_packet_out_of_order_moves_no_other() {
        assert_eq!(arrivals([5000, 5020, 5010, 5019, 5040]), [0, 20, 20, 20, 40]);
    }

    #[test]
    fn packets_keep_their_spacing_after_the_clock_is_set_back() {
        assert_eq!(arrivals([9000, 9020, 1000, 1020, 2020, 2040]), [0, 20, 20, 40, 1040, 1060]);
    }

    #[test]
    fn stray_timestamps_open_no_gap() {
        assert_eq!(arrivals([9000, 9020, 0, 9040, 9060]), [0, 20, 20, 40, 60]);
        assert_eq!(arrivals([9000, 9020, 5000, 5020, 0, 5040]), [0, 20, 20, 40, 40, 60]);
    }
}
