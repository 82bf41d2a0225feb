//! Requests that wait to be carried out, and which of them goes next (H.248.81 Appendix I.2.3).

use std::collections::VecDeque;
use std::time::Duration;

use bluelight_fastpath::Time;

use super::Origin;
use crate::frontend::h248::Action;
use crate::gateway::Urgency;

/// Until the oldest request has waited this long, or this many wait, requests keep the order they came in.
const IN_ORDER_WAIT: Duration = Duration::from_millis(1);
const IN_ORDER_COUNT: usize = 16;
/// New routine calls are refused once any request has waited this long: well before the controller repeats it.
const OVERLOAD_WAIT: Duration = Duration::from_millis(50);
/// For each urgency.
const MOST_WAITING: usize = 16_384;
const MOST_BYTES: usize = 32 << 20;
const URGENCIES: usize = Urgency::NewRoutine as usize + 1;

pub(super) struct Request {
    pub(super) origin: Origin,
    pub(super) actions: Vec<Action>,
    pub(super) since: Time,
    /// The length of its message.
    pub(super) bytes: usize,
}

#[derive(Default)]
pub(super) struct Inbox {
    /// By urgency, each request with its place in the order of arrival.
    queues: [VecDeque<(u64, Request)>; URGENCIES],
    bytes: [usize; URGENCIES],
    arrivals: u64,
}

impl Inbox {
    fn oldest(&self) -> Option<(usize, &Request)> {
        let fronts = self.queues.iter().enumerate().filter_map(|(queue, requests)| Some((queue, requests.front()?)));
        fronts.min_by_key(|(_, (place, _))| *place).map(|(queue, (_, request))| (queue, request))
    }

    pub(super) fn is_overloaded(&self, now: Time) -> bool {
        self.oldest().is_some_and(|(_, request)| now - request.since >= OVERLOAD_WAIT)
    }

    pub(super) fn admits(&self, now: Time, urgency: Urgency) -> bool {
        let has_room = self.queues[urgency as usize].len() < MOST_WAITING && self.bytes[urgency as usize] < MOST_BYTES;
        has_room && (urgency != Urgency::NewRoutine || !self.is_overloaded(now))
    }

    pub(super) fn push(&mut self, urgency: Urgency, request: Request) {
        self.arrivals += 1;
        self.bytes[urgency as usize] += request.bytes;
        self.queues[urgency as usize].push_back((self.arrivals, request));
    }

    pub(super) fn most_urgent(&self) -> Option<usize> {
        self.queues.iter().position(|requests| !requests.is_empty())
    }

    pub(super) fn pop(&mut self, now: Time) -> Option<Request> {
        let (oldest, request) = self.oldest()?;
        let is_calm = now - request.since < IN_ORDER_WAIT
            && self.queues.iter().map(VecDeque::len).sum::<usize>() <= IN_ORDER_COUNT;
        let queue = if is_calm { oldest } else { self.most_urgent()? };
        let (_, request) = self.queues[queue].pop_front()?;
        self.bytes[queue] -= request.bytes;
        Some(request)
    }
}

/// Turns the count of refused calls into the figure that the controller is asked to hold back.
#[derive(Default)]
pub(super) struct LoadMeter {
    since: Time,
    offered: u64,
    refused: u64,
    reduction: u8,
    /// When the next overloaded Add may be reported.
    next_report: Time,
}

impl LoadMeter {
    const PERIOD: Duration = Duration::from_millis(500);
    /// A notification for each Add of a flood would be a flood itself.
    const REPORT_INTERVAL: Duration = Duration::from_millis(10);
    /// The reduction is eased by this many percent in each period without a refusal, so that the load returns gently.
    const EASING: u8 = 20;

    /// Counts a new routine call. True if it was refused and is to be reported.
    pub(super) fn count(&mut self, now: Time, is_refused: bool) -> bool {
        (self.offered, self.refused) = (self.offered + 1, self.refused + u64::from(is_refused));
        let is_reported = is_refused && now >= self.next_report;
        if is_reported {
            self.next_report = now + Self::REPORT_INTERVAL;
        }
        is_reported
    }

    /// The percentage of new calls to hold back, at the end of each period.
    pub(super) fn poll(&mut self, now: Time) -> Option<u8> {
        if now - self.since < Self::PERIOD {
            return None;
        }
        self.reduction = match (self.refused * 100).div_ceil(self.offered.max(1)) as u8 {
            0 => self.reduction.saturating_sub(Self::EASING),
            refused => refused.max(self.reduction),
        };
        (self.since, self.offered, self.refused) = (now, 0, 0);
        Some(self.reduction)
    }
}
