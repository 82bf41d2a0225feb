//! `--follow`: the calls that the capture's own signalling sets up, and what the link does to each.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Display};
use std::net::IpAddr;
use std::time::Duration;

use bluelight_control::frontend::follow::{FollowCounters, FollowSettings, FollowedCall, Follower, class_name};
use bluelight_control::gateway::Gateway;
use bluelight_fastpath::tap::Dialect;
use bluelight_fastpath::{CallClass, Departure, FlowId, Time};
use serde::Serialize;

use crate::format::breakdown;
use crate::format::{count, millis, percent};
use crate::table::Table;

/// A packet's tag holds the low bits of its call's number, above those of its arrival in nanoseconds.
const TIME_BITS: u32 = 38;
const MOST_ROWS: usize = 1000;

#[derive(Clone, Copy, Default)]
struct Tally {
    offered: u64,
    delivered: u64,
    total_delay: Duration,
    max_delay: Duration,
}

/// Which calls stay in a list that is full: priority calls, then those with media, then the earliest.
type Merit = (CallClass, bool, std::cmp::Reverse<u64>);

pub(super) struct Following {
    follower: Follower,
    /// By [`short`] number, for calls that have had packets.
    tallies: HashMap<u64, Tally>,
    listed: BTreeMap<Merit, FollowedCall>,
    max_listed: usize,
    unlisted: u64,
}

/// As much of a call's number as a tag holds, and never 0.
fn short(number: u64) -> u64 {
    number % (u64::MAX >> TIME_BITS) + 1
}

impl Following {
    pub(super) fn new(settings: FollowSettings, gateway: &mut Gateway) -> Self {
        let (max_listed, follower) = (settings.max_calls, Follower::new(settings, gateway));
        Self { follower, tallies: HashMap::new(), listed: BTreeMap::new(), max_listed, unlisted: 0 }
    }

    /// Does all that is due, so that no result depends on how much a ring holds.
    pub(super) fn catch_up(&mut self, now: Time, gateway: &mut Gateway) {
        let mut is_busy = true;
        while is_busy {
            is_busy = self.follower.poll(now, gateway);
            self.follower.gone().to_vec().into_iter().for_each(|call| self.list(call));
        }
    }

    fn list(&mut self, call: FollowedCall) {
        let has_media = self.tallies.contains_key(&short(call.number));
        // A context of time slots alone is nothing to this link.
        if call.dialect == Dialect::H248 && call.codec().is_none() && !has_media {
            return;
        }
        self.listed.insert((call.class, has_media, std::cmp::Reverse(call.number)), call);
        if self.listed.len() > self.max_listed
            && let Some((_, least)) = self.listed.pop_first()
        {
            self.tallies.remove(&short(least.number));
            self.unlisted += 1;
        }
    }

    /// Counts a packet of `flow` that arrives now, and returns its tag.
    pub(super) fn arrive(&mut self, now: Time, flow: Option<FlowId>) -> u64 {
        let Some(call) = flow.and_then(|flow| self.follower.call_of(flow)).map(short) else { return 0 };
        self.tallies.entry(call).or_default().offered += 1;
        (call << TIME_BITS) | (now.nanos() % (1 << TIME_BITS))
    }

    pub(super) fn depart(&mut self, departure: &Departure<'_>) {
        if let Some(tally) = self.tallies.get_mut(&(departure.tag >> TIME_BITS)) {
            let delay = Duration::from_nanos(departure.time.nanos().wrapping_sub(departure.tag) % (1 << TIME_BITS));
            tally.delivered += 1;
            (tally.total_delay, tally.max_delay) = (tally.total_delay + delay, tally.max_delay.max(delay));
        }
    }

    pub(super) fn finish(mut self, gateway: &Gateway) -> FollowReport {
        self.follower.calls().cloned().collect::<Vec<_>>().into_iter().for_each(|call| self.list(call));
        let counters = self.follower.counters(gateway);
        drop(self.follower);
        let mut calls: Vec<_> = self.listed.into_values().collect();
        calls.sort_by_key(|call| call.number);
        let tally = |call: &FollowedCall| self.tallies.get(&short(call.number)).copied().unwrap_or_default();
        let calls = calls.iter().map(|call| CallReport::new(call, tally(call))).collect();
        FollowReport { calls, unlisted_calls: self.unlisted, follow: Summary(counters) }
    }
}

#[derive(Serialize)]
pub(super) struct FollowReport {
    pub(super) calls: Vec<CallReport>,
    unlisted_calls: u64,
    follow: Summary,
}

#[derive(Serialize)]
pub(super) struct CallReport {
    id: String,
    protocol: &'static str,
    from: IpAddr,
    to: IpAddr,
    class: &'static str,
    priority: Option<u8>,
    refused_claim: Option<String>,
    codec: Option<String>,
    start_seconds: f64,
    end_seconds: Option<f64>,
    offered: u64,
    delivered: u64,
    dropped: u64,
    loss_percent: f64,
    mean_delay_ms: f64,
    max_delay_ms: f64,
}

impl CallReport {
    fn new(call: &FollowedCall, tally: Tally) -> Self {
        let (class, priority) = match call.class {
            CallClass::Ets(priority) => ("ets", Some(priority.get())),
            CallClass::Emergency => ("emergency", None),
            CallClass::Routine(priority) => ("routine", Some(priority.get())),
        };
        let (seconds, dropped) =
            (|time: Time| (time - Time::ZERO).as_micros() as f64 / 1e6, tally.offered - tally.delivered);
        Self {
            id: call.name().into(),
            protocol: if call.dialect == Dialect::H248 { "h248" } else { "sip" },
            from: call.hosts[0],
            to: call.hosts[1],
            class,
            priority,
            refused_claim: call.refused.map(class_name),
            codec: call.codec().map(Into::into),
            start_seconds: seconds(call.began),
            end_seconds: call.ended.map(seconds),
            offered: tally.offered,
            delivered: tally.delivered,
            dropped,
            loss_percent: dropped as f64 * 100.0 / tally.offered.max(1) as f64,
            mean_delay_ms: millis(tally.total_delay.div_f64(tally.delivered.max(1) as f64)),
            max_delay_ms: millis(tally.max_delay),
        }
    }

    fn row(&self) -> [String; 8] {
        let name = if self.protocol == "sip" { self.id.clone() } else { format!("context {} of {}", self.id, self.to) };
        let level = self.priority.filter(|&level| level > 0 || self.class == "ets");
        let delay = |delay: f64| if self.delivered > 0 { format!("{delay:.2} ms") } else { "-".into() };
        [
            name,
            format!("{:.1} s", self.start_seconds),
            level.map_or_else(|| self.class.into(), |level| format!("{}:{level}", self.class)),
            self.codec.clone().unwrap_or_else(|| "-".into()),
            count(self.offered),
            percent(self.dropped, self.offered),
            delay(self.mean_delay_ms),
            delay(self.max_delay_ms),
        ]
    }
}

impl Display for FollowReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.follow)?;
        if !self.calls.is_empty() {
            let mut table = Table::default();
            table.row(["call", "start", "class", "codec", "packets", "loss", "mean delay", "max delay"]);
            let mut shown: Vec<_> = self.calls.iter().enumerate().collect();
            shown.sort_by_key(|(_, call)| (call.class == "routine", call.offered == 0));
            shown.truncate(MOST_ROWS);
            shown.sort_by_key(|&(at, _)| at);
            shown.iter().for_each(|(_, call)| table.row(call.row()));
            write!(f, "\n{table}")?;
        }
        match self.calls.len().saturating_sub(MOST_ROWS) as u64 + self.unlisted_calls {
            0 => Ok(()),
            more => writeln!(f, "and {} more: --json lists up to follow.max_calls", count(more)),
        }
    }
}

/// A follower's counters, as `replay` and `run` report them.
#[derive(Serialize)]
pub(crate) struct Summary(pub(crate) FollowCounters);

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(counters) = self;
        let up =
            [("ets", counters.ets_calls), ("emergency", counters.emergency_calls), ("routine", counters.routine_calls)];
        let missed = [
            ("unreadable", counters.unreadable),
            ("copies_lost", counters.copies_lost),
            ("reassembly_overflows", counters.reassembly_overflows),
        ];
        let [seen, expired, forgotten, refused, messages] =
            [counters.seen, counters.expired, counters.forgotten, counters.refused_claims, counters.messages]
                .map(count);
        writeln!(f, "calls seen:    {seen}, {expired} expired, {forgotten} forgotten, {refused} claims refused")?;
        writeln!(f, "still up:      {}", breakdown(&up.into()))?;
        writeln!(f, "messages:      {messages} read, missed {}", breakdown(&missed.into()))
    }
}
