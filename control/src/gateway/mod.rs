//! The gateway's state: contexts, what they book, and the flows that carry them. It has no socket and no clock.
//!
//! A command changes a copy of its context. The flows and bookings that the copy needs are worked out, checked and
//! admitted, and only then does the difference reach the books and the fast path.

mod action;
mod attributes;
mod audit;
mod books;
mod command;
mod commit;
mod context;
mod events;
mod following;
mod latching;
mod operator;
mod owners;
mod packages;
mod plan;
mod ports;
mod preemption;
mod properties;
mod rates;
mod reading;
mod records;
mod restoring;
mod root;
mod saving;
mod settings;
mod sharing;
mod statistics;
mod termination;
mod watch;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use bluelight_fastpath::{BitRate, CallClass, Handle, PortId, Time};
use foldhash::{HashMap, HashMapExt};

use self::books::{Books, Resource};
use self::context::{Context, Serial};
pub use self::events::Notification;
pub use self::operator::{CallCounts, CallView, Leg};
use self::owners::{Ends, Owners};
use self::plan::Plan;
use self::ports::Pools;
pub use self::records::{EventRecord, RecordKind};
pub use self::root::RootTimers;
pub use self::settings::{GatewaySettings, PcpByClass};
use crate::frontend::h248::{Action, CommandKind, ContextId, ErrorDescriptor};
use crate::store::{Journal, Persistence};

type Outcome<T> = Result<T, ErrorDescriptor>;

/// Which requests are served first when there are too many. The lesser is the more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Urgency {
    /// About a call that is ETS, or is to become so.
    Ets,
    /// About an emergency call.
    Emergency,
    /// Frees resources.
    Release,
    /// About a call that is up, or about the gateway itself.
    Existing,
    /// Sets up any other call.
    NewRoutine,
}

impl Urgency {
    fn of(class: CallClass, routine: Self) -> Self {
        match class {
            CallClass::Ets(_) => Self::Ets,
            CallClass::Emergency => Self::Emergency,
            CallClass::Routine(_) => routine,
        }
    }
}

/// What calls have booked of one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bookings {
    /// By ETS calls.
    pub ets: BitRate,
    /// By the others.
    pub other: BitRate,
    /// Pairs of UDP ports in use on the port's addresses.
    pub port_pairs: usize,
}

/// Carries out H.248 actions on a fast path.
pub struct Gateway {
    settings: GatewaySettings,
    fast_path: Handle,
    /// The time of the latest call of `execute` or `poll`.
    now: Time,

    contexts: HashMap<ContextId, Box<Context>>,
    names: Owners<str>,
    shared: sharing::Shared,
    /// By flow id.
    flow_owners: Vec<ContextId>,
    /// No two flows may match the same packets.
    inline_flows: Owners<Ends>,
    /// That of the context last changed, since the next command is usually about the same one.
    latest_plan: Option<(ContextId, Plan)>,
    last_context: ContextId,
    last_serial: u64,
    calls_made: u64,
    census: operator::Census,

    books: Books,
    pools: Pools,
    candidates: preemption::Candidates,
    /// Pre-empted contexts, and when each is forgotten.
    lingering: VecDeque<(Time, ContextId)>,

    root: root::Root,
    heartbeats: BTreeSet<(Time, ContextId, Serial)>,
    /// By port.
    links: Vec<watch::LinkWatch>,
    measured_at: Time,
    notifications: VecDeque<Notification>,
    records: VecDeque<EventRecord>,

    journal: Option<Box<Journal>>,
    /// The time since 1970 at [`Time::ZERO`], by which stored times outlive this clock.
    clock_start: Duration,
    /// Whether calls came back from a store.
    is_warm: bool,
}

impl Gateway {
    /// A gateway without calls. It takes all of the flow table that is free.
    pub fn new(settings: GatewaySettings, fast_path: Handle) -> Self {
        let (ports, pools) = (&fast_path.settings().ports, Pools::new(fast_path.settings(), &settings));
        let mut books = Books::new(
            ports.len(),
            pools.iter().count(),
            fast_path.settings().ets_share,
            settings.ets_reserve,
            settings.admission,
        );
        let flows = fast_path.free_flows() as u64;
        books.set_capacity(Resource::Flows, flows);
        books.set_capacity(Resource::Contexts, settings.max_contexts.map_or(flows.div_ceil(4), u64::from));
        (0..).zip(ports).for_each(|(port, link)| {
            books.set_capacity(Resource::Bandwidth(PortId(port)), link.rate.bits_per_second())
        });
        pools.iter().for_each(|(id, pool)| books.set_capacity(Resource::Ports(id), pool.capacity() as u64));
        // Growing a large table stalls the control thread for many milliseconds; unused room costs little.
        let expected = books.account(Resource::Contexts).capacity.min(1 << 17) as usize;
        Self {
            links: vec![watch::LinkWatch::default(); ports.len()],
            settings,
            fast_path,
            now: Time::ZERO,
            contexts: HashMap::with_capacity(expected),
            names: Owners::with_capacity(2 * expected),
            shared: Default::default(),
            flow_owners: Vec::with_capacity(4 * expected),
            inline_flows: Owners::with_capacity(0),
            latest_plan: None,
            last_context: ContextId::NULL,
            last_serial: 0,
            calls_made: 0,
            census: Default::default(),
            books,
            pools,
            candidates: Default::default(),
            lingering: VecDeque::new(),
            root: root::Root::default(),
            heartbeats: BTreeSet::new(),
            measured_at: Time::ZERO,
            notifications: VecDeque::new(),
            records: VecDeque::new(),
            journal: None,
            clock_start: Duration::ZERO,
            is_warm: false,
        }
    }

    /// Carries out one transaction, up to its first failed command that is not optional, and returns the replies.
    /// They are true once the workers have applied the fast path's present ticket.
    pub fn execute(&mut self, now: Time, actions: &[Action]) -> Vec<Action> {
        self.now = now;
        let mut replies = Vec::with_capacity(actions.len());
        actions.iter().all(|action| self.run_action(action, &mut replies));
        replies
    }

    /// The urgency of a transaction: that of its most urgent action.
    pub fn urgency(&self, actions: &[Action]) -> Urgency {
        let of = |action: &Action| {
            let routine = match action.context {
                ContextId::CHOOSE if action.commands.iter().all(|command| command.kind != CommandKind::Move) => {
                    Urgency::NewRoutine
                }
                _ if action.commands.iter().any(|command| command.kind == CommandKind::Subtract) => Urgency::Release,
                _ => Urgency::Existing,
            };
            let before = self.contexts.get(&action.context).map(|context| context.indicators).unwrap_or_default();
            let after = before.with(&action.attributes).unwrap_or(before);
            Urgency::of(before.class(&self.settings).max(after.class(&self.settings)), routine)
        };
        actions.iter().map(of).min().unwrap_or(Urgency::Existing)
    }

    /// The fast path, for its counters and tickets.
    pub fn fast_path(&self) -> &Handle {
        &self.fast_path
    }

    /// As [`Gateway::fast_path`]. Its flows and link rates are the gateway's to change.
    pub fn fast_path_mut(&mut self) -> &mut Handle {
        &mut self.fast_path
    }

    /// How many contexts there are.
    pub fn contexts(&self) -> usize {
        self.contexts.len()
    }

    /// Whether the calls would outlive the process.
    pub fn persistence(&self) -> Persistence {
        self.journal.as_ref().map_or(Persistence::Off, |journal| journal.persistence())
    }

    /// What is booked on `port`.
    pub fn bookings(&self, port: PortId) -> Bookings {
        let Some(booked) = self.links.get(port.index()).map(|_| self.books.account(Resource::Bandwidth(port)).booked)
        else {
            return Bookings::default();
        };
        let [ets, other] = [booked.ets, booked.other].map(|bits| BitRate::from_bits_per_second(bits as u64));
        Bookings {
            ets,
            other,
            port_pairs: self.pools.iter().filter(|(_, pool)| pool.port == port).map(|(_, pool)| pool.taken()).sum(),
        }
    }

    fn ports(&self) -> impl Iterator<Item = PortId> + Clone + use<> {
        (0..self.links.len() as u8).map(PortId)
    }

    fn plan(&self, context: &Context) -> Plan {
        plan::plan(context, &self.settings, self.fast_path.settings())
    }
}
