//! Concentrating a lasting overload on the newest calls. It runs on the control thread.
//!
//! A worker knows only a flag per flow: a shed flow is dropped at a short queue, a kept one at a long queue. So shed
//! calls get exactly what the kept ones leave, and the choice made here may be a little too cautious at no cost.

mod balance;
mod estimator;
mod level;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use self::balance::LaneLoad;
use self::estimator::{Gauge, SHORTEST_SAMPLE};
use self::level::{Level, OfCall};
use super::readings::Readings;
use crate::shared::band::Lane;
use crate::shared::command::Command;
use crate::{CallId, Event, FlowId, FlowSpec, Media, Overload, PortId, Settings, Time};

/// How often each band's load is judged.
const ROUND: Duration = Duration::from_millis(100);
/// How often each flow is sampled while no band is congested.
const CALM_SWEEP: Duration = Duration::from_secs(1);
/// The most calls walked, and flows sampled, in one poll: about a millisecond of work each.
const CALLS_PER_POLL: usize = 1024;
const SAMPLES_PER_POLL: usize = 16 * 1024;
/// Ids from here on are given to flows that name no call.
const FIRST_UNNAMED: u64 = 1 << 63;

/// A call `had_slowed` if it was shed although it had slowed down, since no other was left.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Kept,
    /// Shed, and not yet seen to lose a packet; with the low bytes of its count of drops at that time.
    Shed {
        had_slowed: bool,
        dropped: [u8; 2],
    },
    /// Shed, and reported as such.
    Reported {
        had_slowed: bool,
    },
}

impl Standing {
    fn is_reported(self) -> bool {
        matches!(self, Self::Reported { .. })
    }
}

#[derive(Clone, Copy)]
struct Tracked {
    call: CallId,
    lane: Lane,
    standing: Standing,
    gauge: Gauge,
}

impl Tracked {
    fn media(&self) -> Media {
        if self.lane.is_video() { Media::Video } else { Media::Audio }
    }
}

const _: () = assert!(size_of::<Option<Tracked>>() == 32);

/// One flow of the call that a walk is looking at.
struct Member {
    flow: FlowId,
    exit: Option<PortId>,
    rate: f64,
    has_slowed: bool,
}

/// What a walk needs beside its own level.
struct Roster<'a> {
    now: Time,
    readings: &'a Readings<'a>,
    flows: &'a mut [Option<Tracked>],
    commands: &'a mut VecDeque<Command>,
    events: &'a mut VecDeque<Event>,
}

impl Roster<'_> {
    #[inline(always)]
    fn sample(&mut self, flow: FlowId) -> Option<Member> {
        let gauge = &mut self.flows[flow.index()].as_mut()?.gauge;
        let activity = self.readings.activity(flow);
        let (exit, ports) = (activity.exit, &self.readings.settings.ports);
        gauge.sample(self.now, activity, ports[exit.unwrap_or_default().index()].overhead);
        Some(Member { flow, exit, rate: gauge.rate(), has_slowed: gauge.has_slowed() })
    }

    fn dropped(&self, flow: FlowId) -> [u8; 2] {
        (self.readings.flow(flow).dropped as u16).to_le_bytes()
    }

    fn measure<'b>(&mut self, flows: impl Iterator<Item = &'b OfCall>) -> Vec<Member> {
        flows.filter_map(|member| self.sample(member.1)).collect()
    }

    fn set_shed(&mut self, members: &[Member], shed: bool) {
        let (had_slowed, mut restored) = (members.iter().any(|member| member.has_slowed), None);
        for member in members {
            let standing =
                if shed { Standing::Shed { had_slowed, dropped: self.dropped(member.flow) } } else { Standing::Kept };
            let Some(tracked) = &mut self.flows[member.flow.index()] else { continue };
            if std::mem::replace(&mut tracked.standing, standing).is_reported() {
                restored = Some(Event::Restored { call: tracked.call, media: tracked.media() });
            }
            self.commands.push_back(Command::SetShed(member.flow, shed));
        }
        self.events.extend(restored);
    }
}

pub(crate) struct Shedder {
    /// By lane; empty if loss is spread evenly.
    levels: Vec<Level>,
    flows: Vec<Option<Tracked>>,
    next_unnamed: u64,
    round_start: Time,
    is_congested: bool,
    /// The next flow to sample, and when this pass over the flows began.
    sweep: (usize, Time),
    events: VecDeque<Event>,
}

impl Shedder {
    pub(crate) fn new(settings: &Settings) -> Self {
        let levels = Lane::levels().filter(|_| settings.overload == Overload::ShedNewest);
        Self {
            levels: levels.map(|_| Level::new(settings.ports.len())).collect(),
            flows: Vec::with_capacity(settings.flows_to_expect()),
            next_unnamed: FIRST_UNNAMED,
            round_start: Time::ZERO,
            is_congested: false,
            sweep: (0, Time::ZERO),
            events: VecDeque::new(),
        }
    }

    /// Takes note of a new or changed flow, and says whether it is shed.
    pub(crate) fn describe(&mut self, id: FlowId, spec: &FlowSpec) -> bool {
        if self.levels.is_empty() {
            return false;
        }
        self.flows.resize(self.flows.len().max(id.index() + 1), None);
        let (old, lane) = (self.flows[id.index()], Lane::of_call(spec.class, spec.media));
        let call = spec.call.or(old.map(|old| old.call)).unwrap_or_else(|| {
            self.next_unnamed += 1;
            CallId(self.next_unnamed)
        });
        let tracked = old.filter(|old| (old.call, old.lane) == (call, lane)).unwrap_or_else(|| {
            let was_last = self.remove(id);
            self.events.extend(was_last.map(|old| Event::Restored { call: old.call, media: old.media() }));
            let shed = self.levels[lane.index()].insert(call, id);
            let standing = if shed { Standing::Shed { had_slowed: false, dropped: [0; 2] } } else { Standing::Kept };
            Tracked { call, lane, standing, gauge: old.map(|old| old.gauge).unwrap_or_default() }
        });
        self.flows[id.index()] = Some(tracked);
        tracked.standing != Standing::Kept
    }

    pub(crate) fn forget(&mut self, id: FlowId) {
        self.remove(id);
    }

    /// Returns the flow if it was the last of a call that is reported as shed.
    fn remove(&mut self, id: FlowId) -> Option<Tracked> {
        let tracked = self.flows.get_mut(id.index())?.take()?;
        let level = &mut self.levels[tracked.lane.index()];
        level.remove(tracked.call, id);
        (tracked.standing.is_reported() && level.shed_flows(tracked.call).next().is_none()).then_some(tracked)
    }

    pub(crate) fn poll(&mut self, now: Time, readings: &Readings<'_>, commands: &mut VecDeque<Command>) {
        if self.levels.is_empty() {
            return;
        }
        if now - self.round_start >= ROUND {
            self.end_round(now, readings);
        }
        let due = self.samples_due(now);
        let mut roster = Roster { now, readings, flows: &mut self.flows, commands, events: &mut self.events };
        due.for_each(|flow| review(FlowId(flow as u32), &mut self.levels, &mut roster));
        let mut steps = 0..CALLS_PER_POLL;
        for level in &mut self.levels {
            while level.is_walking() && steps.next().is_some() {
                level.step(now, &mut roster);
            }
        }
        // Nobody need listen, so the oldest news gives way.
        self.events.drain(..self.events.len().saturating_sub(2 * self.flows.len()));
    }

    fn end_round(&mut self, now: Time, readings: &Readings<'_>) {
        let seconds = (now - std::mem::replace(&mut self.round_start, now)).as_secs_f64();
        self.is_congested = false;
        for lane in Lane::calls() {
            let level = &mut self.levels[lane.index()];
            for (port, balance) in (0..).map(PortId).zip(&mut level.balances) {
                balance.record(readings.lane(port, lane), seconds);
                self.is_congested |= balance.is_congested();
            }
            level.decide(now);
        }
    }

    /// A pass over all flows begins every second, and five times as often under congestion.
    fn samples_due(&mut self, now: Time) -> std::ops::Range<usize> {
        let (next, began) = &mut self.sweep;
        if *next >= self.flows.len() && now - *began >= if self.is_congested { SHORTEST_SAMPLE } else { CALM_SWEEP } {
            (*next, *began) = (0, now);
        }
        let end = (*next + SAMPLES_PER_POLL).min(self.flows.len());
        std::mem::replace(next, end)..end
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}

/// Samples a flow. A shed call is reported only once it loses packets: it may be silent, or slow down in time.
#[inline(always)]
fn review(flow: FlowId, levels: &mut [Level], roster: &mut Roster<'_>) {
    let Some((member, tracked)) = roster.sample(flow).zip(roster.flows[flow.index()].as_ref()) else { return };
    let (level, call, media) = (&mut levels[tracked.lane.index()], tracked.call, tracked.media());
    match tracked.standing {
        Standing::Shed { had_slowed: false, .. } | Standing::Reported { had_slowed: false } if member.has_slowed => {
            level.reprieve(call, roster);
        }
        Standing::Shed { dropped, .. } if member.exit.is_some() && dropped != roster.dropped(flow) => {
            let mut is_news = true;
            for sibling in level.shed_flows(call) {
                let Some(Tracked { standing, .. }) = &mut roster.flows[sibling.index()] else { continue };
                is_news &= !standing.is_reported();
                if let Standing::Shed { had_slowed, .. } = *standing {
                    *standing = Standing::Reported { had_slowed };
                }
            }
            roster.events.extend(is_news.then_some(Event::Shed { call, media }));
        }
        _ => {}
    }
}
