//! Selects the calls of one band to shed or restore, by their age. The newest are shed first and the oldest restored
//! first, with hysteresis.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use super::flows::{FlowAccess, FlowSample};
use super::load::LoadWindow;
use crate::{CallId, FlowId, PortId, Time};

/// The part of a band's capacity that kept calls leave free. Shed calls use it, so nothing is wasted.
const MIN_HEADROOM: f64 = 0.02;
const MAX_HEADROOM: f64 = 0.16;
/// If calls have to be shed again this soon after some were restored, their rates vary, and the headroom doubles.
const FLAP_WINDOW: Duration = Duration::from_secs(3);
/// The headroom halves after this long without a change to it.
const HEADROOM_HALF_LIFE: Duration = Duration::from_secs(20);
/// How many calls one scan tries in vain to restore before it gives up.
const MAX_FAILED_RESTORES: u32 = 256;

/// A flow, ordered by its call's age. There is one for every flow, so it has no padding.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(4))]
struct CallFlow {
    call: CallId,
    flow: FlowId,
}

impl CallFlow {
    fn first_of(call: CallId) -> Self {
        Self { call, flow: FlowId(0) }
    }

    fn last_of(call: CallId) -> Self {
        Self { call, flow: FlowId(u32::MAX) }
    }
}

type Calls = BTreeSet<CallFlow>;

fn flows_of(calls: &Calls, call: CallId) -> impl Iterator<Item = FlowId> {
    calls.range(CallFlow::first_of(call)..=CallFlow::last_of(call)).map(|entry| entry.flow)
}

/// A pass over the calls that goes on from poll to poll, so that the control thread is never held up for long.
struct Scan {
    goal: Goal,
    /// For each port, the rate still to shed or the room left, in bytes a second.
    rates: Vec<f64>,
    /// The last call looked at.
    cursor: Option<CallId>,
    has_moved_calls: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Goal {
    /// From the newest kept call down. Calls that slowed down when marked are spared while there are others.
    Shed { spare_slowed: bool },
    /// From the oldest shed call up.
    Restore { failures: u32 },
}

impl Scan {
    fn subtract(&mut self, samples: &[FlowSample]) {
        for (port, rate) in loads(samples) {
            self.rates[port.index()] -= rate;
        }
    }

    fn has_any_rate_left(&self) -> bool {
        self.rates.iter().any(|&rate| rate > 0.0)
    }
}

/// One band's calls in order of age, each either kept or shed.
pub(super) struct CallSelector {
    kept: Calls,
    shed: Calls,
    /// One for each port.
    pub(super) windows: Vec<LoadWindow>,
    scan: Option<Scan>,
    /// Whether the round now running began before the last change.
    is_settling: bool,
    headroom: f64,
    restored_at: Option<Time>,
    headroom_set_at: Time,
}

impl CallSelector {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            kept: Calls::new(),
            shed: Calls::new(),
            windows: (0..ports).map(|_| LoadWindow::default()).collect(),
            scan: None,
            is_settling: false,
            headroom: MIN_HEADROOM,
            restored_at: None,
            headroom_set_at: Time::ZERO,
        }
    }

    pub(super) fn is_scanning(&self) -> bool {
        self.scan.is_some()
    }

    /// Adds a flow, and says whether it is shed. It joins its call's other flows.
    /// A new call is shed if an older one is.
    pub(super) fn insert(&mut self, call: CallId, flow: FlowId) -> bool {
        let oldest_shed = self.shed.first().map(|entry| entry.call);
        let is_shed = oldest_shed.is_some_and(|oldest| oldest <= call) && flows_of(&self.kept, call).next().is_none();
        let calls = if is_shed { &mut self.shed } else { &mut self.kept };
        calls.insert(CallFlow { call, flow });
        is_shed
    }

    pub(super) fn remove(&mut self, call: CallId, flow: FlowId) {
        let entry = CallFlow { call, flow };
        if !self.kept.remove(&entry) {
            let was_shed = self.shed.remove(&entry);
            debug_assert!(was_shed, "a tracked flow is either kept or shed");
        }
    }

    pub(super) fn shed_flows(&self, call: CallId) -> impl Iterator<Item = FlowId> {
        flows_of(&self.shed, call)
    }

    /// At the end of a round: starts a scan if any link needs one.
    pub(super) fn decide(&mut self, now: Time) {
        if self.scan.is_some() {
            return self.forget_rounds();
        }
        if self.is_settling {
            self.is_settling = false;
            return self.forget_rounds();
        }
        if now - self.headroom_set_at > HEADROOM_HALF_LIFE {
            self.set_headroom(now, self.headroom / 2.0);
        }

        let assessments = || self.windows.iter().map(|window| window.assess(self.headroom));
        if assessments().any(|assessment| assessment.excess().is_some()) {
            let rates = assessments().map(|assessment| assessment.excess().unwrap_or(0.0)).collect();
            let restored_at = self.restored_at.take();
            if restored_at.is_some_and(|restored_at| now - restored_at < FLAP_WINDOW) {
                self.set_headroom(now, self.headroom * 2.0);
            }
            self.start_scan(Goal::Shed { spare_slowed: true }, rates);
        } else if !self.shed.is_empty() {
            let rates = assessments().map(|assessment| assessment.room()).collect();
            self.start_scan(Goal::Restore { failures: 0 }, rates);
        }
    }

    fn forget_rounds(&mut self) {
        for window in &mut self.windows {
            window.forget();
        }
    }

    fn set_headroom(&mut self, now: Time, headroom: f64) {
        self.headroom = headroom.clamp(MIN_HEADROOM, MAX_HEADROOM);
        self.headroom_set_at = now;
    }

    fn start_scan(&mut self, goal: Goal, rates: Vec<f64>) {
        self.scan = Some(Scan { goal, rates, cursor: None, has_moved_calls: false });
    }

    /// Takes the scan one call further.
    pub(super) fn step(&mut self, now: Time, flows: &mut FlowAccess<'_>) {
        let Some(mut scan) = self.scan.take() else {
            debug_assert!(false, "only a running scan is stepped");
            return;
        };
        let goes_on = match scan.goal {
            Goal::Shed { spare_slowed } => self.shed_next(&mut scan, spare_slowed, flows),
            Goal::Restore { failures } => self.restore_next(&mut scan, failures, flows),
        };
        if goes_on {
            self.scan = Some(scan);
        } else if scan.has_moved_calls {
            self.is_settling = true;
            self.restored_at = matches!(scan.goal, Goal::Restore { .. }).then_some(now);
        }
    }

    /// Sheds the next newest call, if that helps. False if the scan is over.
    fn shed_next(&mut self, scan: &mut Scan, spare_slowed: bool, flows: &mut FlowAccess<'_>) -> bool {
        let end = scan.cursor.map_or(Unbounded, |call| Excluded(CallFlow::first_of(call)));
        let Some(&CallFlow { call, .. }) = self.kept.range((Unbounded, end)).next_back() else {
            // The first pass was not enough, so a second one spares nobody.
            scan.goal = Goal::Shed { spare_slowed: false };
            scan.cursor = None;
            return spare_slowed;
        };
        scan.cursor = Some(call);
        let samples = flows.sample_all(flows_of(&self.kept, call));
        let helps = loads(&samples).any(|(port, _)| scan.rates[port.index()] > 0.0);
        let is_spared = spare_slowed && samples.iter().any(|sample| sample.has_slowed);
        if helps && !is_spared {
            scan.subtract(&samples);
            self.set_shed(call, &samples, true, flows);
            scan.has_moved_calls = true;
        }
        scan.has_any_rate_left()
    }

    /// Restores the next oldest call, if it fits. False if the scan is over.
    fn restore_next(&mut self, scan: &mut Scan, failures: u32, flows: &mut FlowAccess<'_>) -> bool {
        let start = scan.cursor.map_or(Unbounded, |call| Excluded(CallFlow::last_of(call)));
        let Some(&CallFlow { call, .. }) = self.shed.range((start, Unbounded)).next() else { return false };
        scan.cursor = Some(call);
        let samples = flows.sample_all(flows_of(&self.shed, call));
        // The call's rates are subtracted even if it does not fit, so that no newer call is restored ahead of it.
        scan.subtract(&samples);
        let fits = if samples.iter().any(|sample| sample.rate > 0.0) {
            loads(&samples).all(|(port, _)| scan.rates[port.index()] >= 0.0)
        } else {
            // A silent call may start on any link.
            scan.rates.iter().all(|&room| room > 0.0)
        };
        if fits {
            self.set_shed(call, &samples, false, flows);
            scan.has_moved_calls = true;
        } else {
            scan.goal = Goal::Restore { failures: failures + 1 };
        }
        failures < MAX_FAILED_RESTORES && scan.has_any_rate_left()
    }

    /// Restores a shed call at once. If there is no room for it, a later round sheds another.
    pub(super) fn restore(&mut self, call: CallId, flows: &mut FlowAccess<'_>) {
        let samples = flows.sample_all(flows_of(&self.shed, call));
        self.set_shed(call, &samples, false, flows);
    }

    fn set_shed(&mut self, call: CallId, samples: &[FlowSample], is_shed: bool, flows: &mut FlowAccess<'_>) {
        for sample in samples {
            let entry = CallFlow { call, flow: sample.flow };
            if is_shed {
                self.kept.remove(&entry);
                self.shed.insert(entry);
            } else {
                self.shed.remove(&entry);
                self.kept.insert(entry);
            }
        }
        flows.set_shed(samples, is_shed);
    }
}

/// The port and rate of each of a call's flows that sends anything.
fn loads(samples: &[FlowSample]) -> impl Iterator<Item = (PortId, f64)> {
    samples.iter().filter(|sample| sample.rate > 0.0).filter_map(|sample| Some((sample.exit?, sample.rate)))
}
