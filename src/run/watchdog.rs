//! A software watchdog: it finds the workers whose heartbeat counters have stopped rising.

use std::time::Duration;

use bluelight_fastpath::Time;

use crate::status::Worker;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// Checks are counted rather than time, so that no worker is blamed for a pause of the whole process.
const MISSED_CHECKS_TO_STALL: u32 = 10;

#[derive(Default)]
pub(super) struct Watchdog {
    next_check: Time,
    workers: Vec<Heartbeat>,
}

#[derive(Clone, Copy, Default)]
struct Heartbeat {
    /// The worker's counter at the last check.
    polls: u64,
    /// At how many checks in a row the counter had not moved.
    missed_checks: u32,
}

impl Heartbeat {
    fn is_stalled(self) -> bool {
        self.missed_checks >= MISSED_CHECKS_TO_STALL
    }

    fn update(&mut self, polls: u64) {
        self.missed_checks = if polls == self.polls { self.missed_checks.saturating_add(1) } else { 0 };
        self.polls = polls;
    }
}

impl Watchdog {
    /// Checks the workers if that is due, and only then calls `heartbeats` for their counters.
    pub(super) fn poll(&mut self, now: Time, heartbeats: impl FnOnce() -> Vec<u64>) {
        if now < self.next_check {
            return;
        }
        self.next_check = now + CHECK_INTERVAL;

        let counters = heartbeats();
        self.workers.resize(counters.len(), Heartbeat::default());
        for (worker, heartbeat) in self.workers.iter_mut().enumerate() {
            let was_stalled = heartbeat.is_stalled();
            heartbeat.update(counters[worker]);
            if heartbeat.is_stalled() && !was_stalled {
                tracing::error!(worker, "a worker has stalled, so its packets are being lost");
            } else if was_stalled && !heartbeat.is_stalled() {
                tracing::warn!(worker, "a stalled worker runs again");
            }
        }
    }

    pub(super) fn workers(&self) -> Vec<Worker> {
        self.workers
            .iter()
            .map(|heartbeat| Worker { polls: heartbeat.polls, stalled: heartbeat.is_stalled() })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_stalled_after_a_second_and_until_it_moves() {
        let mut watchdog = Watchdog::default();
        let mut stalled_at = |millis: u64, second_worker| {
            watchdog.poll(Time::ZERO + Duration::from_millis(millis), || vec![1 + millis, second_worker]);
            watchdog.workers().iter().map(|worker| worker.stalled).collect::<Vec<_>>()
        };
        for millis in 0..1000 {
            assert_eq!(stalled_at(millis, 5), [false, false]);
        }
        assert_eq!(stalled_at(1000, 5), [false, true]);
        assert_eq!(stalled_at(1100, 6), [false, false]);
        assert_eq!(stalled_at(60_000, 6), [false, false]);
    }
}
