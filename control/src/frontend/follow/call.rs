//! One followed call, and the flows that it holds.

use std::net::IpAddr;
use std::time::Duration;

use bluelight_fastpath::tap::Dialect;
use bluelight_fastpath::{CallClass, CallId, FlowId, Time};
use compact_str::CompactString;

use super::context::Context;
use super::dialogs::DialogSet;
use super::flows::{Flows, Title};
use super::plan::{Plan, Wanted};
use super::{Matching, printable, trust};
use crate::gateway::Gateway;

/// How long a flow outlives its signalling, for the packets that were under way.
const LINGER: Duration = Duration::from_secs(1);
const MOST_LINGERING: usize = 48;
pub(super) const LONGEST_NAME: usize = 80;

/// A call that was learnt from others' signalling.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FollowedCall {
    /// From 1, in the order in which calls were first seen.
    pub number: u64,
    /// What it was learnt from.
    pub dialect: Dialect,
    /// The caller's side and the callee's where it was first seen, or the controller and the gateway.
    pub hosts: [IpAddr; 2],
    /// What it is served as.
    pub class: CallClass,
    /// The class that it asked for, if that was refused or lowered.
    pub refused: Option<CallClass>,
    /// When it was first seen.
    pub began: Time,
    /// When its signalling ended it.
    pub ended: Option<Time>,
    name: CompactString,
    codec: Option<CompactString>,
}

impl FollowedCall {
    /// The start of its Call-ID, or its context's id. It is printable ASCII.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The first codec of its first stream, in printable ASCII.
    pub fn codec(&self) -> Option<&str> {
        self.codec.as_deref()
    }
}

pub(super) enum State {
    Sip(DialogSet),
    H248(Context),
}

struct Holding {
    wanted: Wanted,
    id: FlowId,
    /// Set once the call no longer needs it.
    until: Option<Time>,
}

pub(super) struct Call {
    pub(super) known: FollowedCall,
    pub(super) state: State,
    id: CallId,
    holdings: Vec<Holding>,
    /// The class that its titles have.
    served_as: CallClass,
    pub(super) last_active: Time,
    /// The packets that its flows had counted at the last look.
    packets: u64,
    pub(super) has_talked: bool,
    pub(super) is_held: bool,
    pub(super) check_at: Time,
}

impl Call {
    pub(super) fn new(now: Time, number: u64, id: CallId, name: &str, hosts: [IpAddr; 2], state: State) -> Self {
        let known = FollowedCall {
            number,
            dialect: if matches!(state, State::Sip(_)) { Dialect::Sip } else { Dialect::H248 },
            hosts,
            class: trust::ROUTINE,
            refused: None,
            began: now,
            ended: None,
            name: printable(name, LONGEST_NAME),
            codec: None,
        };
        Self {
            known,
            state,
            id,
            holdings: Vec::new(),
            served_as: trust::ROUTINE,
            last_active: now,
            packets: 0,
            has_talked: false,
            is_held: false,
            check_at: now,
        }
    }

    /// How many plain calls' memory it takes.
    pub(super) fn weight(&self) -> usize {
        const RECORDS_OF_A_PLAIN_CALL: usize = 6;
        let records = match &self.state {
            State::Sip(dialogs) => dialogs.records(),
            State::H248(context) => context.records(),
        };
        records.div_ceil(RECORDS_OF_A_PLAIN_CALL).max(1)
    }

    /// Works out what its signalling now amounts to, and returns the flows that it needs.
    pub(super) fn plan(&mut self, now: Time, matching: Matching) -> Vec<Wanted> {
        let mut plan = Plan::new(matching);
        let is_up = match &self.state {
            State::Sip(dialogs) => dialogs.plan(&mut plan),
            State::H248(context) => context.plan(&mut plan),
        };
        self.known.ended = if is_up { None } else { self.known.ended.or(Some(now)) };
        self.known.codec = plan.codec.map(|(codec, _)| codec).or(self.known.codec.take());
        self.is_held = plan.is_held;
        plan.flows
    }

    /// How many of `wanted` it does not hold yet.
    pub(super) fn lacks(&self, wanted: &[Wanted]) -> usize {
        wanted.iter().filter(|wanted| self.holdings.iter().all(|held| held.wanted.ends != wanted.ends)).count()
    }

    fn title(&self, class: CallClass, holding: &Holding) -> Title {
        Title { is_current: holding.until.is_none(), class, call: self.id, number: self.known.number }
    }

    /// Comes to hold `wanted`, as far as there is room. The gateway's own calls keep their flows.
    pub(super) fn hold(
        &mut self,
        now: Time,
        mut wanted: Vec<Wanted>,
        matching: Matching,
        flows: &mut Flows,
        gateway: &mut Gateway,
    ) {
        let (before, class) = (self.served_as, self.known.class);
        let (mut kept, mut lingering) = (Vec::with_capacity(wanted.len()), 0);
        for old in std::mem::take(&mut self.holdings) {
            let new = match wanted.iter().position(|wanted| wanted.ends == old.wanted.ends) {
                Some(at) => Holding { wanted: wanted.remove(at), until: None, ..old },
                None => Holding { until: old.until.or(Some(now + LINGER)), ..old },
            };
            lingering += usize::from(new.until.is_some());
            let is_too_wide = matching == Matching::BothEnds && old.wanted.has_open_end();
            let has_lapsed = new.until.is_some_and(|until| until <= now || is_too_wide || lingering > MOST_LINGERING);
            let (from, to) = ((&old.wanted, self.title(before, &old)), (&new.wanted, self.title(class, &new)));
            if has_lapsed || gateway.has_inline_flow(old.wanted.ends) {
                flows.release(gateway, from.0, from.1);
                continue;
            }
            if from != to {
                flows.exchange(gateway, from, to);
            }
            kept.push(new);
        }
        let title = Title { is_current: true, class, call: self.id, number: self.known.number };
        for wanted in wanted {
            if !gateway.has_inline_flow(wanted.ends) {
                kept.extend(flows.acquire(gateway, &wanted, title).map(|id| Holding { wanted, id, until: None }));
            }
        }
        kept.shrink_to_fit();
        (self.holdings, self.served_as) = (kept, class);
    }

    pub(super) fn let_go(&mut self, flows: &mut Flows, gateway: &mut Gateway) {
        for holding in std::mem::take(&mut self.holdings) {
            flows.release(gateway, &holding.wanted, self.title(self.served_as, &holding));
        }
    }

    /// When the first of its lingering flows lapses.
    pub(super) fn next_lapse(&self) -> Option<Time> {
        self.holdings.iter().filter_map(|holding| holding.until).min()
    }

    /// Whether media has passed since the last look.
    pub(super) fn listen(&mut self, flows: &Flows, gateway: &Gateway) -> bool {
        let own = self.holdings.iter().filter(|holding| flows.owner(holding.id) == Some(self.known.number));
        let packets = own.map(|holding| gateway.fast_path().flow_counters(holding.id).packets).sum();
        std::mem::replace(&mut self.packets, packets) != packets && packets > 0
    }
}
