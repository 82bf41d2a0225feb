//! Converting between the monotonic clock, which starts anew with each process, and the calendar time in the store.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bluelight_fastpath::Time;

use crate::store::record::WallTime;

#[derive(Clone, Copy, Default)]
pub(super) struct WallClock {
    /// The time since 1970 at [`Time::ZERO`].
    offset: Duration,
}

impl WallClock {
    /// `today` is the calendar's time at `now`.
    pub(super) fn new(now: Time, today: SystemTime) -> Self {
        let since_1970 = today.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { offset: since_1970.saturating_sub(now - Time::ZERO) }
    }

    /// The calendar's time at `earlier_by` before `time`.
    pub(super) fn wall_time(self, time: Time, earlier_by: Duration) -> WallTime {
        let since_1970 = self.offset + (time - Time::ZERO);
        since_1970.saturating_sub(earlier_by).as_millis() as WallTime
    }

    /// How long before `now` the calendar showed `then`.
    pub(super) fn age_of(self, then: WallTime, now: Time) -> Duration {
        Duration::from_millis(self.wall_time(now, Duration::ZERO).saturating_sub(then))
    }
}
