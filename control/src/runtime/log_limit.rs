//! A fixed-window rate limit for log lines that a peer can cause, so that a flood of bad input cannot flood the log.

use std::time::Duration;

use bluelight_fastpath::Time;

pub(crate) struct LogLimit {
    max_lines: u32,
    window: Duration,
    window_end: Time,
    lines: u32,
}

impl LogLimit {
    pub(crate) fn new(max_lines: u32, window: Duration) -> Self {
        Self { max_lines, window, window_end: Time::ZERO, lines: 0 }
    }

    /// Whether a line may be logged now. If so, it is counted.
    pub(crate) fn allows(&mut self, now: Time) -> bool {
        if now >= self.window_end {
            self.window_end = now + self.window;
            self.lines = 0;
        }
        if self.lines == self.max_lines {
            return false;
        }
        self.lines += 1;
        true
    }
}
