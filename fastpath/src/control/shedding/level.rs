//! The calls of one band in order of age, and moving them between kept and shed.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::RangeInclusive;
use std::time::Duration;

use super::balance::{Balance, Judgement};
use super::{Member, Roster};
use crate::{CallId, FlowId, PortId, Time};

/// The part of a band's capacity that kept calls leave free. Shed calls use it, so nothing is wasted.
const LEAST_HEADROOM: f64 = 0.02;
/// When calls have to be shed again soon after some came back, their rates vary, and the headroom doubles up to this.
const MOST_HEADROOM: f64 = 0.16;
const SOON: Duration = Duration::from_secs(3);
/// It halves again after this long without a change.
const STEADY: Duration = Duration::from_secs(20);
/// The calls that one round tries to bring back in vain before it gives up.
const MISFITS: u32 = 256;

/// A flow, in the order of its call's age. There is one for every flow, so it has no padding.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(4))]
pub(super) struct OfCall(CallId, pub(super) FlowId);

type Calls = BTreeSet<OfCall>;

fn flows_of(call: CallId) -> RangeInclusive<OfCall> {
    OfCall(call, FlowId(0))..=OfCall(call, FlowId(u32::MAX))
}

/// A walk over the calls that goes on from poll to poll, so that the control thread is never held up for long.
struct Walk {
    aim: Aim,
    /// By port: the rate still to shed, or the room left.
    rates: Vec<f64>,
    /// The last call looked at.
    cursor: Option<CallId>,
    has_moved: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    /// From the newest kept call down. Calls that slowed down when marked are spared while there are others.
    Shed { spare_slowed: bool },
    /// From the oldest shed call up.
    Restore { misfits: u32 },
}

pub(super) struct Level {
    kept: Calls,
    shed: Calls,
    /// By port.
    pub(super) balances: Vec<Balance>,
    walk: Option<Walk>,
    /// Whether the round now running began before the last change.
    is_settling: bool,
    headroom: f64,
    restored_at: Option<Time>,
    headroom_set_at: Time,
}

impl Level {
    pub(super) fn new(ports: usize) -> Self {
        Self {
            kept: Calls::new(),
            shed: Calls::new(),
            balances: (0..ports).map(|_| Balance::default()).collect(),
            walk: None,
            is_settling: false,
            headroom: LEAST_HEADROOM,
            restored_at: None,
            headroom_set_at: Time::ZERO,
        }
    }

    pub(super) fn is_walking(&self) -> bool {
        self.walk.is_some()
    }

    /// Adds a flow, and says whether it is shed: with its call, or else if older calls are.
    pub(super) fn insert(&mut self, call: CallId, flow: FlowId) -> bool {
        let shed = self.shed.first().is_some_and(|&OfCall(oldest, _)| oldest <= call)
            && self.kept.range(flows_of(call)).next().is_none();
        if shed { &mut self.shed } else { &mut self.kept }.insert(OfCall(call, flow));
        shed
    }

    pub(super) fn remove(&mut self, call: CallId, flow: FlowId) {
        let _ = self.kept.remove(&OfCall(call, flow)) || self.shed.remove(&OfCall(call, flow));
    }

    pub(super) fn shed_flows(&self, call: CallId) -> impl Iterator<Item = FlowId> {
        self.shed.range(flows_of(call)).map(|&OfCall(_, flow)| flow)
    }

    /// At the end of a round: starts a walk if any link needs one.
    pub(super) fn decide(&mut self, now: Time) {
        if self.walk.is_some() || std::mem::take(&mut self.is_settling) {
            return self.balances.iter_mut().for_each(Balance::forget);
        }
        if now - self.headroom_set_at > STEADY {
            (self.headroom, self.headroom_set_at) = ((self.headroom / 2.0).max(LEAST_HEADROOM), now);
        }
        let judgements = || self.balances.iter().map(|balance| balance.judge(self.headroom));
        let (aim, rates) = if judgements().any(|judgement| matches!(judgement, Judgement::Excess(_))) {
            let excess = |judgement| if let Judgement::Excess(rate) = judgement { rate } else { 0.0 };
            (Aim::Shed { spare_slowed: true }, judgements().map(excess).collect())
        } else if !self.shed.is_empty() {
            let room = |judgement| match judgement {
                Judgement::Uncongested => f64::INFINITY,
                Judgement::Room(rate) => rate,
                _ => 0.0,
            };
            (Aim::Restore { misfits: 0 }, judgements().map(room).collect())
        } else {
            return;
        };
        if matches!(aim, Aim::Shed { .. }) && self.restored_at.take().is_some_and(|restored| now - restored < SOON) {
            (self.headroom, self.headroom_set_at) = ((self.headroom * 2.0).min(MOST_HEADROOM), now);
        }
        self.walk = Some(Walk { aim, rates, cursor: None, has_moved: false });
    }

    /// Takes the walk one call further.
    pub(super) fn step(&mut self, now: Time, roster: &mut Roster<'_>) {
        let Some(mut walk) = self.walk.take() else { return };
        let goes_on = match walk.aim {
            Aim::Shed { spare_slowed } => self.shed_next(&mut walk, spare_slowed, roster),
            Aim::Restore { misfits } => self.restore_next(&mut walk, misfits, roster),
        };
        if goes_on {
            self.walk = Some(walk);
        } else if walk.has_moved {
            self.is_settling = true;
            self.restored_at = matches!(walk.aim, Aim::Restore { .. }).then_some(now);
        }
    }

    fn shed_next(&mut self, walk: &mut Walk, spare_slowed: bool, roster: &mut Roster<'_>) -> bool {
        let end = walk.cursor.map_or(Unbounded, |call| Excluded(*flows_of(call).start()));
        let Some(&OfCall(call, _)) = self.kept.range((Unbounded, end)).next_back() else {
            (walk.aim, walk.cursor) = (Aim::Shed { spare_slowed: false }, None);
            return spare_slowed;
        };
        walk.cursor = Some(call);
        let members = roster.measure(self.kept.range(flows_of(call)));
        let helps = loads(&members).any(|(port, _)| walk.rates[port.index()] > 0.0);
        if helps && !(spare_slowed && members.iter().any(|member| member.has_slowed)) {
            loads(&members).for_each(|(port, rate)| walk.rates[port.index()] -= rate);
            self.set_shed(call, &members, true, roster);
            walk.has_moved = true;
        }
        walk.rates.iter().any(|&left| left > 0.0)
    }

    fn restore_next(&mut self, walk: &mut Walk, misfits: u32, roster: &mut Roster<'_>) -> bool {
        let start = walk.cursor.map_or(Unbounded, |call| Excluded(*flows_of(call).end()));
        let Some(&OfCall(call, _)) = self.shed.range((start, Unbounded)).next() else { return false };
        walk.cursor = Some(call);
        let members = roster.measure(self.shed.range(flows_of(call)));
        // A link that had no room for an older call stays closed, so that a newer one cannot pass it.
        loads(&members).for_each(|(port, rate)| walk.rates[port.index()] -= rate);
        let fits = match members.iter().any(|member| member.rate > 0.0) {
            true => loads(&members).all(|(port, _)| walk.rates[port.index()] >= 0.0),
            // A silent call may start on any link.
            false => walk.rates.iter().all(|&room| room > 0.0),
        };
        if fits {
            self.set_shed(call, &members, false, roster);
            walk.has_moved = true;
        }
        walk.aim = Aim::Restore { misfits: misfits + u32::from(!fits) };
        misfits < MISFITS && walk.rates.iter().any(|&room| room > 0.0)
    }

    /// Brings back a shed call that has since answered its marks. If there is no room, another is shed in its place.
    pub(super) fn reprieve(&mut self, call: CallId, roster: &mut Roster<'_>) {
        let members = roster.measure(self.shed.range(flows_of(call)));
        self.set_shed(call, &members, false, roster);
    }

    fn set_shed(&mut self, call: CallId, members: &[Member], shed: bool, roster: &mut Roster<'_>) {
        let (from, to) = if shed { (&mut self.kept, &mut self.shed) } else { (&mut self.shed, &mut self.kept) };
        for member in members {
            from.remove(&OfCall(call, member.flow));
            to.insert(OfCall(call, member.flow));
        }
        roster.set_shed(members, shed);
    }
}

/// What a call's flows send on the links that they leave by.
fn loads(members: &[Member]) -> impl Iterator<Item = (PortId, f64)> {
    members.iter().filter(|member| member.rate > 0.0).filter_map(|member| Some((member.exit?, member.rate)))
}
