//! A rate limit on log lines, by the generic cell rate algorithm (a token bucket kept as one timestamp).
//!
//! Each kind of line has a bucket of its own, so that a flood of one kind cannot hide another.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

/// Enough for a line about each port, and for some seconds of priority calls.
const BURST: u32 = 200;
/// The time in which a bucket regains one line.
const INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct RateLimiter<Kind, Line> {
    buckets: HashMap<Kind, Bucket<Line>>,
}

struct Bucket<Line> {
    /// When a whole burst is allowed again.
    full_at: Instant,
    last_suppressed: Option<Line>,
    /// How many lines were suppressed since they were last taken.
    suppressed: u64,
}

impl<Kind, Line> Default for RateLimiter<Kind, Line> {
    fn default() -> Self {
        Self { buckets: HashMap::new() }
    }
}

impl<Kind: Hash + Eq, Line> RateLimiter<Kind, Line> {
    /// Gives `line` back if it may be written.
    pub(super) fn admit(&mut self, now: Instant, kind: Kind, line: Line) -> Option<Line> {
        let bucket = self.buckets.entry(kind).or_insert(Bucket { full_at: now, last_suppressed: None, suppressed: 0 });
        if bucket.full_at.saturating_duration_since(now) < INTERVAL * BURST {
            bucket.full_at = bucket.full_at.max(now) + INTERVAL;
            return Some(line);
        }
        bucket.last_suppressed = Some(line);
        bucket.suppressed += 1;
        None
    }

    /// For each kind, the latest line that was suppressed since the last call, and how many were.
    pub(super) fn take_suppressed(&mut self) -> Vec<(Line, u64)> {
        let mut lines = Vec::new();
        for bucket in self.buckets.values_mut() {
            if let Some(line) = bucket.last_suppressed.take() {
                lines.push((line, bucket.suppressed));
                bucket.suppressed = 0;
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_down_counted_and_hides_nothing_else() {
        let mut limiter = RateLimiter::default();
        let start = Instant::now();
        assert_eq!((0..1000).filter_map(|line| limiter.admit(start, "flood", line)).count(), 200);
        assert_eq!(limiter.admit(start, "rare", 7), Some(7));
        assert_eq!(limiter.take_suppressed(), [(999, 800)]);
        assert_eq!(limiter.take_suppressed(), []);
        let later = start + Duration::from_secs(1);
        assert_eq!((0..1000).filter_map(|line| limiter.admit(later, "flood", line)).count(), 10);
    }
}
