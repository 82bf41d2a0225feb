//! What shedding knows of each flow, and the changes that it makes to them.

use std::collections::VecDeque;

use super::estimator::RateEstimator;
use crate::control::counter_reader::CounterReader;
use crate::control::event::Event;
use crate::shared::band::Band;
use crate::shared::command::Command;
use crate::{CallId, FlowId, Media, PortId, Time};

/// Whether a flow is shed.
///
/// `had_slowed` says that the flow had already slowed down when it was shed, which happens only if no other call was
/// left to shed. Slowing down then does not restore it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShedState {
    Kept,
    /// Shed, and not yet seen to lose a packet.
    Shed {
        had_slowed: bool,
        /// The low bits of its count of drops when it was shed.
        dropped: DropCount,
    },
    /// Shed, and reported as such.
    Reported {
        had_slowed: bool,
    },
}

/// The low 16 bits of a flow's count of drops. As bytes they need no alignment, which keeps [`TrackedFlow`] small.
pub(super) type DropCount = [u8; 2];

impl ShedState {
    pub(super) fn is_reported(self) -> bool {
        matches!(self, Self::Reported { .. })
    }
}

/// What shedding remembers of one flow.
#[derive(Clone, Copy)]
pub(super) struct TrackedFlow {
    pub(super) call: CallId,
    pub(super) band: Band,
    pub(super) state: ShedState,
    pub(super) estimator: RateEstimator,
}

const _: () = assert!(size_of::<Option<TrackedFlow>>() == 32);

impl TrackedFlow {
    pub(super) fn media(&self) -> Media {
        if self.band.is_video() { Media::Video } else { Media::Audio }
    }

    pub(super) fn restored_event(&self) -> Event {
        Event::Restored { call: self.call, media: self.media() }
    }
}

/// What a flow sends at present.
pub(super) struct FlowSample {
    pub(super) flow: FlowId,
    pub(super) exit: Option<PortId>,
    /// Bytes a second on the wire.
    pub(super) rate: f64,
    pub(super) has_slowed: bool,
}

/// The flows, and all that is needed to sample and change them, during one poll.
pub(super) struct FlowAccess<'a> {
    pub(super) now: Time,
    pub(super) counters: &'a CounterReader<'a>,
    /// Indexed by flow id.
    pub(super) tracked: &'a mut [Option<TrackedFlow>],
    pub(super) commands: &'a mut VecDeque<Command>,
    pub(super) events: &'a mut VecDeque<Event>,
}

impl FlowAccess<'_> {
    /// `None` if the id is free.
    #[inline(always)]
    pub(super) fn sample(&mut self, flow: FlowId) -> Option<FlowSample> {
        let estimator = &mut self.tracked[flow.index()].as_mut()?.estimator;
        let activity = self.counters.activity(flow);
        let exit = activity.exit;
        let overhead = self.counters.settings.ports[exit.unwrap_or_default().index()].overhead;
        estimator.sample(self.now, activity, overhead);
        Some(FlowSample { flow, exit, rate: estimator.rate(), has_slowed: estimator.has_slowed() })
    }

    pub(super) fn sample_all(&mut self, flows: impl Iterator<Item = FlowId>) -> Vec<FlowSample> {
        flows.filter_map(|flow| self.sample(flow)).collect()
    }

    pub(super) fn dropped(&self, flow: FlowId) -> DropCount {
        (self.counters.flow(flow).dropped as u16).to_le_bytes()
    }

    /// Sheds or restores the flows of one call, and tells the workers.
    pub(super) fn set_shed(&mut self, samples: &[FlowSample], is_shed: bool) {
        let had_slowed = samples.iter().any(|sample| sample.has_slowed);
        let mut restored = None;
        for &FlowSample { flow, .. } in samples {
            let state =
                if is_shed { ShedState::Shed { had_slowed, dropped: self.dropped(flow) } } else { ShedState::Kept };
            let Some(tracked) = &mut self.tracked[flow.index()] else {
                debug_assert!(false, "a sampled flow is tracked");
                continue;
            };
            if tracked.state.is_reported() {
                restored = Some(tracked.restored_event());
            }
            tracked.state = state;
            self.commands.push_back(Command::SetShed { flow, is_shed });
        }
        self.events.extend(restored);
    }

    /// Marks the shed `flows` of one call as reported, and queues `event` unless one of them was reported before.
    pub(super) fn report_shed(&mut self, flows: impl Iterator<Item = FlowId>, event: Event) {
        let mut was_reported = false;
        for flow in flows {
            let Some(tracked) = &mut self.tracked[flow.index()] else {
                debug_assert!(false, "a shed flow is tracked");
                continue;
            };
            was_reported |= tracked.state.is_reported();
            if let ShedState::Shed { had_slowed, .. } = tracked.state {
                tracked.state = ShedState::Reported { had_slowed };
            }
        }
        if !was_reported {
            self.events.push_back(event);
        }
    }
}
