//! Load shedding by call: it concentrates a lasting overload on the newest calls, so that the others stay clean.
//!
//! A worker knows only a flag for each flow: a shed flow is dropped at a short queue, and a kept one at a long queue.
//! So shed calls get exactly what the kept ones leave, and the choice made here may be a little too cautious at no
//! cost.
//!
//! Every round, [`load`] assesses each band's load. If it has to change, [`selector`] goes through the band's calls by
//! age, and uses the rates from the [`estimator`] to tell how many to shed or restore.

mod estimator;
mod flows;
mod load;
mod selector;

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use self::estimator::MIN_SAMPLE_INTERVAL;
use self::flows::{DropCount, FlowAccess, ShedState, TrackedFlow};
use self::selector::CallSelector;
use super::counter_reader::CounterReader;
use super::event::Event;
use crate::shared::band::Band;
use crate::shared::command::Command;
use crate::{CallId, FlowId, FlowSpec, Overload, Settings, Time};

/// How often each band's load is assessed.
const ROUND: Duration = Duration::from_millis(100);
/// How often each flow is sampled while no band is congested.
const UNCONGESTED_SAMPLE_INTERVAL: Duration = Duration::from_secs(1);
/// The most calls scanned, and flows sampled, in one poll: about a millisecond of work each.
const CALLS_PER_POLL: usize = 1024;
const SAMPLES_PER_POLL: usize = 16 * 1024;
/// Call ids above this are given to flows that name no call.
const FIRST_UNNAMED: u64 = 1 << 63;

/// A pass that samples every flow, spread over as many polls as it needs.
#[derive(Default)]
struct Sweep {
    next_flow: usize,
    began: Time,
}

/// Chooses the calls to shed, in every band.
pub(super) struct Shedder {
    /// Indexed by band. It is empty if loss is spread evenly.
    selectors: Vec<CallSelector>,
    /// Indexed by flow id.
    flows: Vec<Option<TrackedFlow>>,
    last_unnamed: u64,
    round_start: Time,
    is_congested: bool,
    sweep: Sweep,
    events: VecDeque<Event>,
}

impl Shedder {
    pub(super) fn new(settings: &Settings) -> Self {
        let selectors = match settings.overload {
            Overload::ShedNewest => Band::levels().map(|_| CallSelector::new(settings.ports.len())).collect(),
            Overload::SpreadEvenly => Vec::new(),
        };
        Self {
            selectors,
            flows: Vec::with_capacity(settings.flows_to_expect()),
            last_unnamed: FIRST_UNNAMED,
            round_start: Time::ZERO,
            is_congested: false,
            sweep: Sweep::default(),
            events: VecDeque::new(),
        }
    }

    /// Takes note of a new or changed flow, and says whether it is shed.
    pub(super) fn track(&mut self, id: FlowId, spec: &FlowSpec) -> bool {
        if self.selectors.is_empty() {
            return false;
        }
        if self.flows.len() <= id.index() {
            self.flows.resize(id.index() + 1, None);
        }
        let old = self.flows[id.index()];
        let band = Band::of_call(spec.class, spec.media);
        let call = spec.call.or(old.map(|old| old.call)).unwrap_or_else(|| self.new_unnamed_call());
        if let Some(old) = old
            && old.call == call
            && old.band == band
        {
            return old.state != ShedState::Kept;
        }

        if let Some(last_reported) = self.remove(id) {
            self.events.push_back(last_reported.restored_event());
        }
        let is_shed = self.selectors[band.index()].insert(call, id);
        let state = if is_shed {
            ShedState::Shed { had_slowed: false, dropped: DropCount::default() }
        } else {
            ShedState::Kept
        };
        let estimator = old.map(|old| old.estimator).unwrap_or_default();
        self.flows[id.index()] = Some(TrackedFlow { call, band, state, estimator });
        is_shed
    }

    fn new_unnamed_call(&mut self) -> CallId {
        self.last_unnamed += 1;
        CallId(self.last_unnamed)
    }

    pub(super) fn forget(&mut self, id: FlowId) {
        self.remove(id);
    }

    /// Returns the flow if it was the last of a call that is reported as shed.
    fn remove(&mut self, id: FlowId) -> Option<TrackedFlow> {
        let tracked = self.flows.get_mut(id.index())?.take()?;
        let selector = &mut self.selectors[tracked.band.index()];
        selector.remove(tracked.call, id);
        let was_last = tracked.state.is_reported() && selector.shed_flows(tracked.call).next().is_none();
        was_last.then_some(tracked)
    }

    pub(super) fn poll(&mut self, now: Time, counters: &CounterReader<'_>, commands: &mut VecDeque<Command>) {
        if self.selectors.is_empty() {
            return;
        }
        if now - self.round_start >= ROUND {
            self.end_round(now, counters);
        }
        let due = self.advance_sweep(now);
        let mut flows = FlowAccess { now, counters, tracked: &mut self.flows, commands, events: &mut self.events };
        for flow in due {
            review(FlowId(flow as u32), &mut self.selectors, &mut flows);
        }
        let mut steps_left = CALLS_PER_POLL;
        for selector in &mut self.selectors {
            while selector.is_scanning() && steps_left > 0 {
                selector.step(now, &mut flows);
                steps_left -= 1;
            }
        }
        // The user need not collect events, so the queue is bounded, and the oldest are dropped.
        let surplus = self.events.len().saturating_sub(2 * self.flows.len());
        self.events.drain(..surplus);
    }

    fn end_round(&mut self, now: Time, counters: &CounterReader<'_>) {
        let seconds = (now - self.round_start).as_secs_f64();
        self.round_start = now;
        self.is_congested = false;
        for band in Band::calls() {
            let selector = &mut self.selectors[band.index()];
            for (port, window) in counters.settings.port_ids().zip(&mut selector.windows) {
                window.record(counters.band(port, band), seconds);
                self.is_congested |= window.is_congested();
            }
            selector.decide(now);
        }
    }

    /// The ids to sample in this poll. A sweep begins every second, and five times as often under congestion.
    fn advance_sweep(&mut self, now: Time) -> Range<usize> {
        let interval = if self.is_congested { MIN_SAMPLE_INTERVAL } else { UNCONGESTED_SAMPLE_INTERVAL };
        if self.sweep.next_flow >= self.flows.len() && now - self.sweep.began >= interval {
            self.sweep = Sweep { next_flow: 0, began: now };
        }
        let start = self.sweep.next_flow;
        let end = (start + SAMPLES_PER_POLL).min(self.flows.len());
        self.sweep.next_flow = end;
        start..end
    }

    pub(super) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}

/// Samples a flow. If it is shed and has slowed down since, its call is restored. If it has lost packets, its call is
/// reported. The report waits for a loss, because a shed call may be silent, or may slow down in time.
#[inline(always)]
fn review(flow: FlowId, selectors: &mut [CallSelector], flows: &mut FlowAccess<'_>) {
    let Some(sample) = flows.sample(flow) else { return };
    let Some(tracked) = &flows.tracked[flow.index()] else {
        debug_assert!(false, "a sampled flow is tracked");
        return;
    };
    let selector = &mut selectors[tracked.band.index()];
    let call = tracked.call;
    match tracked.state {
        ShedState::Shed { had_slowed: false, .. } | ShedState::Reported { had_slowed: false } if sample.has_slowed => {
            selector.restore(call, flows);
        }
        ShedState::Shed { dropped, .. } if sample.exit.is_some() && dropped != flows.dropped(flow) => {
            let event = Event::Shed { call, media: tracked.media() };
            flows.report_shed(selector.shed_flows(call), event);
        }
        _ => {}
    }
}
