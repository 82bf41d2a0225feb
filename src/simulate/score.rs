//! Keeping count at both ends of the link. A packet counts towards the time at which it was sent.

use std::time::Duration;

use anyhow::Result;
use bluelight_fastpath::Time;
use hdrhistogram::Histogram;

use super::packet::{Packet, Stream};
use super::report::{ClassReport, Delays, Moment, Report, StreamReport, Timeline};
use super::voice::{self, PACKET_TIME};
use crate::config::scenario::{Group, LATEST, Scenario, Traffic};
use crate::format::millis;

/// The plots have up to this many steps, each of a whole number of [`SHORTEST_STEP`]s.
const MOST_STEPS: u128 = 240;
const SHORTEST_STEP: Duration = Duration::from_millis(500);
/// The steps of which packets can still arrive in time.
const OPEN_STEPS: usize = (LATEST.as_millis() / SHORTEST_STEP.as_millis()) as usize + 2;
const SHORTEST_FRAME: usize = 60;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Standing {
    #[default]
    Waiting,
    Refused,
    Up,
    Ended,
    Preempted,
}

/// What a listener hears of one call's audio.
#[derive(Clone, Copy, Default)]
struct Hearing {
    sent: u32,
    /// Those in the codec's lean mode.
    lean: u32,
    in_time: u32,
    /// Of the slowest packet that was in time: the jitter buffer that the call needs.
    longest_wait_micros: u32,
}

#[derive(Clone, Default)]
struct Account {
    group: u8,
    standing: Standing,
    was_shed: bool,
    settled: Hearing,
    open: [Hearing; OPEN_STEPS],
}

/// Some packets of one group.
#[derive(Clone)]
struct Tally {
    sent: u64,
    delivered: u64,
    marked: u64,
    /// On the wire.
    sent_bytes: u64,
    delivered_bytes: u64,
    delay_micros: Histogram<u64>,
}

/// Some calls of one group.
#[derive(Clone, Default)]
struct Verdicts {
    calls: u32,
    usable: u32,
    opinions: f64,
}

struct GroupScore {
    /// By stream.
    settled: [Tally; 2],
    steps: Vec<(Tally, Verdicts)>,
}

pub(super) struct Score<'a> {
    scenario: &'a Scenario,
    overhead: u8,
    step: Duration,
    closed_steps: usize,
    accounts: Vec<Account>,
    groups: Vec<GroupScore>,
}

impl<'a> Score<'a> {
    pub(super) fn new(scenario: &'a Scenario, overhead: u8) -> Result<Self> {
        let duration = scenario.duration.as_nanos();
        let step = SHORTEST_STEP * duration.div_ceil(MOST_STEPS * SHORTEST_STEP.as_nanos()) as u32;
        let steps = vec![(Tally::new(2)?, Verdicts::default()); duration.div_ceil(step.as_nanos()) as usize];
        let settled = [Tally::new(3)?, Tally::new(3)?];
        let groups = scenario.groups.iter().map(|_| GroupScore { settled: settled.clone(), steps: steps.clone() });
        let accounts = (0..).zip(&scenario.groups).flat_map(|(group, Group { count, .. })| {
            std::iter::repeat_n(Account { group, ..Account::default() }, *count as usize)
        });
        Ok(Self { scenario, overhead, step, closed_steps: 0, accounts: accounts.collect(), groups: groups.collect() })
    }

    pub(super) fn group_of(&self, sender: u32) -> &'a Group {
        &self.scenario.groups[usize::from(self.accounts[sender as usize].group)]
    }

    pub(super) fn is_up(&self, sender: u32) -> bool {
        self.accounts[sender as usize].standing == Standing::Up
    }

    pub(super) fn begin(&mut self, sender: u32, standing: Standing) {
        self.accounts[sender as usize].standing = standing;
    }

    pub(super) fn end(&mut self, sender: u32, standing: Standing) {
        if self.is_up(sender) {
            self.accounts[sender as usize].standing = standing;
        }
    }

    pub(super) fn note_shed(&mut self, sender: u32) {
        self.accounts[sender as usize].was_shed = true;
    }

    pub(super) fn count_sent(&mut self, packet: Packet) {
        let is_lean = matches!(self.group_of(packet.sender).traffic,
            Traffic::Call(call) if packet.bytes < voice::modes(call.codec)[0].packet_bytes);
        self.count(
            packet,
            |tally, cost| (tally.sent, tally.sent_bytes) = (tally.sent + 1, tally.sent_bytes + cost),
            |hearing| (hearing.sent, hearing.lean) = (hearing.sent + 1, hearing.lean + u32::from(is_lean)),
        );
    }

    pub(super) fn count_delivered(&mut self, now: Time, packet: Packet) {
        let (micros, is_in_time) = ((now - packet.sent).as_micros() as u64, now - packet.sent <= self.scenario.late);
        self.count(
            packet,
            |tally, cost| {
                tally.delivered += 1;
                tally.delivered_bytes += cost;
                tally.marked += u64::from(packet.is_marked());
                tally.delay_micros.saturating_record(micros);
            },
            |hearing| {
                if is_in_time {
                    hearing.in_time += 1;
                    hearing.longest_wait_micros = hearing.longest_wait_micros.max(micros as u32);
                }
            },
        );
    }

    /// Applies a change to every count that `packet` belongs to.
    fn count(&mut self, packet: Packet, tally: impl Fn(&mut Tally, u64), hear: impl Fn(&mut Hearing)) {
        let cost = packet.frame_length().max(SHORTEST_FRAME) as u64 + u64::from(self.overhead);
        let step = (packet.sent.nanos() / self.step.as_nanos() as u64) as usize;
        let (account, is_main) = (&mut self.accounts[packet.sender as usize], packet.stream == Stream::Main);
        let group = &mut self.groups[usize::from(account.group)];
        tally(&mut group.steps[step].0, cost);
        if is_main {
            hear(&mut account.open[step % OPEN_STEPS]);
        }
        if packet.sent - Time::ZERO >= self.scenario.settle {
            tally(&mut group.settled[packet.stream as usize], cost);
            if is_main {
                hear(&mut account.settled);
            }
        }
    }

    /// Judges the steps of which no more packets can arrive in time.
    pub(super) fn advance(&mut self, now: Time) {
        while now - Time::ZERO > self.step * (self.closed_steps as u32 + 1) + self.scenario.late {
            self.close_step();
        }
    }

    fn close_step(&mut self) {
        for account in &mut self.accounts {
            let hearing = std::mem::take(&mut account.open[self.closed_steps % OPEN_STEPS]);
            let group = usize::from(account.group);
            self.groups[group].steps[self.closed_steps].1.judge(&self.scenario.groups[group], hearing);
        }
        self.closed_steps += 1;
    }

    pub(super) fn into_report(mut self) -> Report {
        let (scenario, steps) = (self.scenario, self.groups[0].steps.len());
        (self.closed_steps..steps).for_each(|_| self.close_step());
        let starts = || (0..steps as u32).map(|step| self.step * step);
        let rate_at =
            |time| scenario.changes.iter().rfind(|(at, _)| *at <= time).map_or(scenario.rate, |change| change.1);
        Report {
            name: scenario.name.clone(),
            description: scenario.description.clone(),
            seconds: scenario.duration.as_secs_f64(),
            settle_seconds: scenario.settle.as_secs_f64(),
            late_ms: millis(scenario.late),
            link_bits_per_second: scenario.rate.bits_per_second(),
            classes: (0..self.groups.len()).map(|group| self.report_on(group)).collect(),
            timeline: Timeline {
                seconds: starts().map(|start| start.as_secs_f64()).collect(),
                link_bits_per_second: starts().map(|start| rate_at(start).bits_per_second()).collect(),
            },
        }
    }

    fn report_on(&self, index: usize) -> ClassReport {
        let (scenario, group, score) = (self.scenario, &self.scenario.groups[index], &self.groups[index]);
        let accounts = || self.accounts.iter().filter(|account| usize::from(account.group) == index);
        let standing = |standing| accounts().filter(|account| account.standing == standing).count() as u32;
        let mut verdicts = Verdicts::default();
        // A call that was cut off is of no use, however well it sounded.
        let finished = accounts().filter(|account| account.standing != Standing::Preempted);
        finished.for_each(|account| verdicts.judge(group, account.settled));
        let [main, video] = score.settled.each_ref().map(|tally| tally.report(scenario.duration - scenario.settle));
        let (is_call, has_video) = match group.traffic {
            Traffic::Call(call) => (true, call.video.is_some()),
            Traffic::Data(_) => (false, false),
        };
        let moment = |(step, (tally, verdicts)): (u32, &(Tally, Verdicts))| Moment {
            packets: tally.report(self.step.min(scenario.duration - self.step * step)),
            usable: is_call.then_some(verdicts.usable),
            mos: verdicts.mean_opinion(),
        };
        ClassReport {
            name: group.name.clone(),
            class: group.traffic.class_name(),
            count: group.count,
            refused: standing(Standing::Refused),
            preempted: standing(Standing::Preempted),
            shed: accounts().filter(|account| account.was_shed).count() as u32,
            usable: is_call.then_some(verdicts.usable),
            mos: verdicts.mean_opinion(),
            packets: main,
            video: has_video.then_some(video),
            timeline: (0..).zip(&score.steps).map(moment).collect(),
        }
    }
}

impl Tally {
    fn new(significant_digits: u8) -> Result<Self> {
        let delay_micros = Histogram::new_with_max(600_000_000, significant_digits)?;
        Ok(Self { sent: 0, delivered: 0, marked: 0, sent_bytes: 0, delivered_bytes: 0, delay_micros })
    }

    fn report(&self, span: Duration) -> StreamReport {
        let rate = |bytes: u64| (bytes as f64 * 8.0 / span.as_secs_f64()) as u64;
        let percent = |part: u64| (self.sent > 0).then(|| part as f64 * 100.0 / self.sent as f64);
        let delay = |quantile| millis(Duration::from_micros(self.delay_micros.value_at_quantile(quantile)));
        StreamReport {
            sent: self.sent,
            lost: self.sent - self.delivered,
            marked: self.marked,
            loss_percent: percent(self.sent - self.delivered),
            marked_percent: percent(self.marked),
            offered_bits_per_second: rate(self.sent_bytes),
            delivered_bits_per_second: rate(self.delivered_bytes),
            delay_ms: (self.delivered > 0).then(|| Delays {
                p50: delay(0.5),
                p95: delay(0.95),
                p99: delay(0.99),
                max: delay(1.0),
            }),
        }
    }
}

impl Verdicts {
    /// A call is usable if less than 1% of its audio is lost or late.
    fn judge(&mut self, group: &Group, hearing: Hearing) {
        let (Traffic::Call(call), 1..) = (group.traffic, hearing.sent) else { return };
        let part = |packets: u32| f64::from(packets) / f64::from(hearing.sent);
        let (loss, lean) = (part(hearing.sent - hearing.in_time), part(hearing.lean));
        let delay = PACKET_TIME + group.round_trip / 2 + Duration::from_micros(hearing.longest_wait_micros.into());
        let [best, leanest] = voice::modes(call.codec).map(|mode| mode.opinion(loss, delay));
        self.calls += 1;
        self.usable += u32::from(loss < 0.01);
        self.opinions += best * (1.0 - lean) + leanest * lean;
    }

    fn mean_opinion(&self) -> Option<f64> {
        (self.calls > 0).then(|| (self.opinions / f64::from(self.calls) * 100.0).round() / 100.0)
    }
}
