//! What an operator may see of the calls, and change while they go on.

use std::net::SocketAddr;

use bluelight_fastpath::{CallClass, FlowCounters, FlowId, PortId, Time};

use super::books::Resource;
use super::context::{Attachment, Component, Context, Latching, Stream, Termination};
use super::{Gateway, GatewaySettings, RecordKind};
use crate::frontend::h248::{ContextId, Name};

/// One context at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallView {
    /// What it is served as.
    pub class: CallClass,
    /// When its oldest termination entered it.
    pub since: Time,
    /// Whether it was ended for another call, and waits only to be subtracted.
    pub is_preempted: bool,
    /// Its terminations.
    pub legs: Vec<Leg>,
    /// The sum over its present flows.
    pub counters: FlowCounters,
}

/// A termination, with the RTP ends of its first stream as far as they are known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Leg {
    /// Its id.
    pub name: Name,
    /// The port that it is on.
    pub port: PortId,
    /// The gateway's end, or inline the one that Local names.
    pub local: Option<SocketAddr>,
    /// The latched sender, or else the end that Remote names.
    pub remote: Option<SocketAddr>,
}

/// The calls of one class, at all its priorities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallCounts {
    /// Contexts that exist now.
    pub up: u64,
    /// Calls that were set up, or moved to a level of this class.
    pub admitted: u64,
    /// Calls, and changes to calls, that were refused for want of resources.
    pub refused: u64,
    /// Calls that were ended to make room for another.
    pub preempted: u64,
}

/// Kept as calls change, since counting a full table would hold up requests.
#[derive(Default)]
pub(super) struct Census([CallCounts; 3]);

fn place(class: CallClass) -> usize {
    match class {
        CallClass::Ets(_) => 0,
        CallClass::Emergency => 1,
        CallClass::Routine(_) => 2,
    }
}

impl Leg {
    fn of(termination: &Termination) -> Self {
        let (Attachment::Inline(port) | Attachment::Relay(port)) = termination.attachment;
        let local = |stream: &Stream| match stream.binding {
            Some(binding) => Some(binding.end(Component::Rtp)),
            None => stream.local.as_ref()?.rtp_end(),
        };
        let remote = |stream: &Stream| match stream.latching.as_deref() {
            Some(&[Latching::Latched(sender), _]) => Some(sender),
            _ => stream.remote_end(Component::Rtp),
        };
        let first = termination.streams.first();
        Self { name: termination.name.clone(), port, local: first.and_then(local), remote: first.and_then(remote) }
    }
}

impl Gateway {
    /// The id of every context, in no order. Looking at each takes far longer, so do that a part at a time.
    pub fn context_ids(&self) -> Vec<ContextId> {
        self.contexts.keys().copied().collect()
    }

    /// The context `id`, if it exists.
    pub fn call(&self, id: ContextId) -> Option<CallView> {
        let (context, mut counters) = (self.contexts.get(&id)?, FlowCounters::default());
        for flow in context.flows.iter().map(|flow| self.fast_path.flow_counters(flow.id)) {
            counters.packets += flow.packets;
            counters.bytes += flow.bytes;
            counters.dropped += flow.dropped;
            counters.dropped_bytes += flow.dropped_bytes;
            counters.marked += flow.marked;
            counters.refused += flow.refused;
        }
        Some(CallView {
            class: context.indicators.class(&self.settings),
            since: context.terminations.iter().map(|termination| termination.since).min().unwrap_or(self.now),
            is_preempted: context.is_preempted,
            legs: context.terminations.iter().map(Leg::of).collect(),
            counters,
        })
    }

    /// The flows of the context `id`, if it exists.
    pub fn flows_of(&self, id: ContextId) -> Option<Vec<FlowId>> {
        Some(self.contexts.get(&id)?.flows.iter().map(|flow| flow.id).collect())
    }

    /// What has become of the calls of `class`, whose priority plays no part.
    pub fn call_counts(&self, class: CallClass) -> CallCounts {
        self.census.0[place(class)]
    }

    /// Whether [`Gateway::reconfigure`] takes `may_preempt`: victims are indexed only if it was on from the start.
    pub fn can_change_preemption(&self, may_preempt: &[CallClass]) -> bool {
        self.settings.may_preempt.is_empty() == may_preempt.is_empty()
    }

    /// Takes over all of `new` but what decides a call's class or its ports, and admits by the fast path's present ETS
    /// share. Calls that are up stay, and keep their marks until the controller changes them.
    pub fn reconfigure(&mut self, new: &GatewaySettings) {
        let takes_preemption = self.can_change_preemption(&new.may_preempt);
        let old = std::mem::replace(&mut self.settings, new.clone());
        let own = &mut self.settings;
        (own.ets_default_priority, own.ets_priorities) = (old.ets_default_priority, old.ets_priorities);
        (own.udp_ports, own.any_realm) = (old.udp_ports, old.any_realm);
        if !takes_preemption {
            own.may_preempt = old.may_preempt;
        }
        let fast_path = self.fast_path.settings();
        self.books.set_limits(fast_path.ets_share, own.ets_reserve.min(fast_path.ets_share), own.admission);
        if own.max_contexts != old.max_contexts {
            let by_default = (fast_path.max_flows as u64).div_ceil(4);
            self.books.set_capacity(Resource::Contexts, own.max_contexts.map_or(by_default, u64::from));
        }
    }

    fn counts_mut(&mut self, context: &Context) -> &mut CallCounts {
        &mut self.census.0[place(context.indicators.class(&self.settings))]
    }

    /// `new` without terminations is the context's end.
    pub(super) fn count_change(&mut self, old: Option<&Context>, new: &Context) {
        if let Some(old) = old {
            self.counts_mut(old).up -= 1;
        }
        self.counts_mut(new).up += u64::from(!new.terminations.is_empty());
    }

    pub(super) fn count_decision(&mut self, decision: RecordKind, context: &Context) {
        let counts = self.counts_mut(context);
        match decision {
            RecordKind::Admitted => counts.admitted += 1,
            RecordKind::Refused => counts.refused += 1,
            RecordKind::Preempted => counts.preempted += 1,
        }
    }
}
