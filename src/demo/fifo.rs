//! The link that Bluelight is compared with: a drop-tail FIFO queue, modelled by the times at which packets leave it.

use std::collections::VecDeque;
use std::time::Duration;

use bluelight_fastpath::{BitRate, Time};

pub(super) struct Fifo {
    rate: BitRate,
    /// When each queued packet starts on the wire.
    departures: VecDeque<Time>,
    /// When the last of them has been sent.
    idle_at: Time,
}

impl Fifo {
    /// In packets. It is a common size for a NIC's transmit ring.
    pub(super) const CAPACITY: usize = 256;

    pub(super) fn new(rate: BitRate) -> Self {
        Self { rate, departures: VecDeque::with_capacity(Self::CAPACITY), idle_at: Time::ZERO }
    }

    /// How long a packet that arrives `now` is queued, or `None` if it is dropped.
    pub(super) fn offer(&mut self, now: Time, wire_bytes: u64) -> Option<Duration> {
        while self.departures.front().is_some_and(|&departure| departure <= now) {
            self.departures.pop_front();
        }
        if self.departures.len() >= Self::CAPACITY {
            return None;
        }
        let departure = self.idle_at.max(now);
        self.departures.push_back(departure);
        self.idle_at = departure + self.rate.time_for(wire_bytes);
        Some(departure - now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_delays_until_it_is_full_and_then_drops() {
        let mut fifo = Fifo::new(BitRate::mbit(8));
        let millis = Duration::from_millis;
        for position in 0..=Fifo::CAPACITY as u64 {
            assert_eq!(fifo.offer(Time::ZERO, 1000), Some(millis(position)));
        }
        assert_eq!(fifo.offer(Time::ZERO, 1000), None);
        assert_eq!(fifo.offer(Time::ZERO + millis(1), 1000), Some(millis(256)));
        assert_eq!(fifo.offer(Time::ZERO + millis(9000), 1000), Some(Duration::ZERO));
    }
}
