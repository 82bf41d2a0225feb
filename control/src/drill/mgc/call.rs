//! The call table, each call's state, and the call detail record that a call leaves.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};

use super::bearers::{Bearer, Hunt, VacatedBearer};
use super::timers::{Timer, TimerQueue, TimerSlot};
use super::treatment::Treatment;
use super::{Claim, EmlppLevel, GatewayId, NodeSettings};
use crate::drill::isup::{Cause, Cic, Message};

/// Calls are numbered in the order of their arrival.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct CallId(u64);

/// The call table.
#[derive(Default)]
pub(super) struct Calls {
    by_id: BTreeMap<CallId, Call>,
    last_id: CallId,
}

impl Calls {
    pub(super) fn next_id(&mut self) -> CallId {
        self.last_id.0 += 1;
        self.last_id
    }

    pub(super) fn insert(&mut self, call: Call) {
        self.by_id.insert(call.id, call);
    }

    /// Looks up a call that may have ended, such as the subject of a late reply.
    pub(super) fn get(&self, id: CallId) -> Option<&Call> {
        self.by_id.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: CallId) -> Option<&mut Call> {
        self.by_id.get_mut(&id)
    }

    /// Looks up a call that must exist, because ending a call removes its id from every queue, index and timer.
    pub(super) fn existing(&self, id: CallId) -> Option<&Call> {
        self.assert_exists(id);
        self.get(id)
    }

    pub(super) fn existing_mut(&mut self, id: CallId) -> Option<&mut Call> {
        self.assert_exists(id);
        self.get_mut(id)
    }

    /// Removes a call that must exist.
    pub(super) fn remove(&mut self, id: CallId) -> Option<Call> {
        self.assert_exists(id);
        self.by_id.remove(&id)
    }

    #[track_caller]
    fn assert_exists(&self, id: CallId) {
        debug_assert!(self.by_id.contains_key(&id), "{id:?} is still referred to after it has ended");
    }
}

/// A call's position in a queue. The least is served first, and the fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct QueueKey {
    is_ieps: Reverse<bool>,
    class: Reverse<CallClass>,
    level: Option<EmlppLevel>,
    pub(super) id: CallId,
}

/// A priority queue of calls that wait for a resource.
pub(super) type CallQueue = BTreeSet<QueueKey>;

/// A call's circuit to the succeeding exchange.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Circuit {
    None,
    /// The circuit of a pre-empted call, whose release is not yet complete.
    Reserved(Cic),
    Held(Cic),
}

/// The state of the early ACM, which tells the preceding exchange that a call is delayed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EarlyAcm {
    NotNeeded,
    /// It will be sent when the COT has come.
    AwaitsCot,
    Sent,
}

pub(super) struct Call {
    pub(super) id: CallId,
    pub(super) treatment: Treatment,
    /// Its circuit from the preceding exchange.
    pub(super) incoming: Cic,
    /// The IAM for the succeeding exchange, until it is sent.
    pub(super) unsent_iam: Option<Message>,
    pub(super) awaits_cot: bool,
    pub(super) early_acm: EarlyAcm,
    pub(super) circuit: Circuit,
    pub(super) bearer: Option<Bearer>,
    pub(super) hunt: Hunt,
    pub(super) deadline: TimerSlot,

    // `CallRecord` explains the rest.
    pub(super) arrived: Time,
    pub(super) selected: Option<EmlppLevel>,
    pub(super) set_up: Option<Duration>,
    pub(super) is_answered: bool,
    pub(super) has_waited: bool,
    pub(super) victims: u32,
}

/// Why a call has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// An adjacent exchange released it.
    Cleared,
    /// A restrictive control held it back.
    Restricted,
    /// It got no circuit.
    NoCircuit,
    /// No gateway took it.
    NoBearer,
    /// The node, a gateway or an adjacent exchange ended it for a call of higher precedence.
    Preempted,
    /// Its gateway fell silent, restarted or went out of service.
    GatewayLost,
    /// Its COT reported a failure.
    NoContinuity,
}

/// A call detail record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallRecord {
    /// The circuit that it came in on.
    pub cic: Cic,
    /// When its IAM arrived.
    pub arrived: Time,
    /// What it was treated as, from start to end (TS 22.067 clause 5.11).
    pub claim: Claim,
    /// Its eMLPP level, if it had one.
    pub level: Option<EmlppLevel>,
    /// The eMLPP level that its caller asked for.
    pub selected: Option<EmlppLevel>,
    /// The time from its IAM's arrival until the IAM was sent on, if it was.
    pub set_up: Option<Duration>,
    /// The set-up time that its eMLPP class allows.
    pub set_up_limit: Option<Duration>,
    /// The gateway that carried it.
    pub gateway: Option<GatewayId>,
    /// Whether it was answered.
    pub is_answered: bool,
    /// Whether it queued, or polled the gateways.
    pub has_waited: bool,
    /// How many calls it pre-empted.
    pub victims: u32,
    /// Why it has ended.
    pub ending: Ending,
    /// The cause that the caller got or gave.
    pub cause: Cause,
}

impl Call {
    /// A call that has no resources yet. `iam` still has the CIC of its incoming circuit.
    pub(super) fn new(id: CallId, now: Time, treatment: Treatment, iam: Message) -> Self {
        Self {
            id,
            treatment,
            incoming: iam.cic,
            unsent_iam: Some(iam),
            awaits_cot: false,
            early_acm: EarlyAcm::NotNeeded,
            circuit: Circuit::None,
            bearer: None,
            hunt: Hunt::default(),
            deadline: TimerSlot::default(),
            arrived: now,
            selected: None,
            set_up: None,
            is_answered: false,
            has_waited: false,
            victims: 0,
        }
    }

    pub(super) fn has_sent_iam(&self) -> bool {
        self.unsent_iam.is_none()
    }

    pub(super) fn queue_key(&self) -> QueueKey {
        let Treatment { is_ieps, ref claim, rank, .. } = self.treatment;
        // An MLPP level does not reorder IEPS calls.
        let level = if is_ieps { None } else { rank.map(|rank| rank.level) };
        QueueKey { is_ieps: Reverse(is_ieps), class: Reverse(claim.class), level, id: self.id }
    }

    /// Puts the call into `queue`, and starts its deadline. Returns `false` if it has no right to queue.
    pub(super) fn begin_queueing(
        &mut self,
        queue: &mut CallQueue,
        timers: &mut TimerQueue,
        settings: &NodeSettings,
    ) -> bool {
        let Some(timeout) = self.treatment.queue_timeout(settings) else { return false };
        self.has_waited = true;
        queue.insert(self.queue_key());
        timers.start(Timer::Deadline(self.id), &mut self.deadline, self.arrived + timeout);
        true
    }

    pub(super) fn stop_timers(&mut self, timers: &mut TimerQueue) {
        timers.stop(Timer::Deadline(self.id), &mut self.deadline);
        timers.stop(Timer::Poll(self.id), &mut self.hunt.t45);
    }

    /// The bearer that the call leaves behind when it has ended.
    pub(super) fn vacated_bearer(&self) -> Option<VacatedBearer> {
        Some(VacatedBearer { bearer: self.bearer?, class: self.treatment.claim.class })
    }

    pub(super) fn record(&self, ending: Ending, cause: Cause) -> CallRecord {
        CallRecord {
            cic: self.incoming,
            arrived: self.arrived,
            claim: self.treatment.claim.clone(),
            level: self.treatment.rank.filter(|rank| rank.service.is_some()).map(|rank| rank.level),
            selected: self.selected,
            set_up: self.set_up,
            set_up_limit: self.treatment.set_up_limit(),
            gateway: self.bearer.map(|bearer| bearer.gateway),
            is_answered: self.is_answered,
            has_waited: self.has_waited,
            victims: self.victims,
            ending,
            cause,
        }
    }
}
