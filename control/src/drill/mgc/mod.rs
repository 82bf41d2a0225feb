//! Priority call control: a transit node that takes calls from a preceding exchange, gets each a circuit and a bearer on
//! one of its gateways, and hands it to a succeeding exchange. It has no socket and no clock: `handle_*` takes input,
//! [`Node::poll_output`] gives output, and [`Node::poll_timeout`] says when it next needs the time.
//!
//! A call that lacks a resource is refused, queued, polled for or pre-empts, as Q.1902.4 Amendment 3 (IEPS), T1.619a
//! (MLPP) and TS 22.067 (eMLPP) have it.

mod bearers;
mod call;
mod circuits;
mod claim;
mod commands;
mod controls;
mod emlpp;
mod links;
mod preemption;
mod release;
mod requests;
mod settings;
mod signalling;
mod treatment;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bluelight_fastpath::Time;
use foldhash::HashMap;

use self::call::{Call, CallId, Queue};
pub use self::call::{CallRecord, Ending};
use self::circuits::Circuits;
pub use self::claim::Claim;
use self::controls::Controls;
pub use self::emlpp::{
    EmlppLevel, EmlppSettings, LevelService, MobileCaller, SetUpClass, Subscription, SubscriptionError,
};
use self::links::Link;
use self::preemption::Candidates;
use self::requests::Request;
pub use self::settings::{Agreement, GatewayProfile, NodeSettings, Role, Timers};
use crate::drill::isup::{Body, Cic, Message};
use crate::frontend::h248::TransactionId;

/// A place in [`NodeSettings::gateways`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GatewayId(pub usize);

/// One of the node's two neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Where calls come from.
    Preceding,
    /// Where they go.
    Succeeding,
}

/// What a node has to say.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// To a neighbour.
    Signal(Side, Message),
    /// An H.248 message to a gateway.
    Control(GatewayId, String),
    /// A call is over.
    Record(CallRecord),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// T44, or the end of a call's patience.
    Deadline(CallId),
    /// T45.
    Poll(CallId),
    Circuit(Cic),
    Request(TransactionId),
    Link(GatewayId),
}

#[derive(Default)]
struct Agenda(BTreeSet<(Time, Timer)>);

impl Agenda {
    /// Moves `timer` from the time in `slot` to `at`. `None` is off.
    fn set(&mut self, timer: Timer, slot: &mut Option<Time>, at: Option<Time>) {
        if let Some(before) = std::mem::replace(slot, at) {
            self.0.remove(&(before, timer));
        }
        self.0.extend(at.map(|at| (at, timer)));
    }
}

/// A transit node for priority calls.
pub struct Node {
    settings: NodeSettings,
    now: Time,
    agenda: Agenda,
    outputs: VecDeque<Output>,

    calls: BTreeMap<CallId, Call>,
    last_call: CallId,
    incoming: HashMap<Cic, CallId>,
    controls: Controls,
    candidates: Candidates,

    circuits: Circuits,
    circuit_queue: Queue,
    bearer_queue: Queue,

    /// By gateway.
    links: Vec<Link>,
    /// Where the latest call started its round of the gateways.
    last_start: usize,
    requests: BTreeMap<TransactionId, Request>,
    next_transaction: TransactionId,
}

impl Node {
    /// A node without calls. It greets its gateways at once.
    pub fn new(now: Time, settings: NodeSettings) -> Self {
        let mut node = Self {
            now,
            agenda: Agenda::default(),
            outputs: VecDeque::new(),
            calls: BTreeMap::new(),
            last_call: CallId(0),
            incoming: HashMap::default(),
            controls: Controls::default(),
            candidates: Candidates::default(),
            circuits: Circuits::new(settings.circuits.min(settings.variant.highest_cic().0)),
            circuit_queue: Queue::new(),
            bearer_queue: Queue::new(),
            links: settings.gateways.iter().map(|_| Link::new(now)).collect(),
            last_start: settings.gateways.len().saturating_sub(1),
            requests: BTreeMap::new(),
            next_transaction: settings.first_transaction,
            settings,
        };
        (0..node.links.len()).for_each(|gateway| node.watch_link(GatewayId(gateway)));
        node
    }

    /// Takes a message from a neighbour.
    pub fn handle_signal(&mut self, now: Time, from: Side, message: Message) {
        self.at(now, |node| match from {
            Side::Preceding => node.take_forward(message, None),
            Side::Succeeding => node.take_backward(message),
        });
    }

    /// Takes the IAM of a call that starts in the node's own eMLPP area. The rest of it is as any other call.
    pub fn handle_mobile_call(&mut self, now: Time, iam: Message, caller: MobileCaller) {
        self.at(now, |node| node.take_forward(iam, Some(caller)));
    }

    /// Takes an H.248 message from a gateway.
    pub fn handle_control(&mut self, now: Time, from: GatewayId, bytes: &[u8]) {
        if from.0 < self.links.len() {
            self.at(now, |node| node.take_control(from, bytes));
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Time) {
        while let Some((at, timer)) = self.agenda.0.first().copied().filter(|&(at, _)| at <= now) {
            self.agenda.0.remove(&(at, timer));
            self.at(now, |node| match timer {
                Timer::Deadline(id) => node.give_up(id),
                Timer::Poll(id) => node.poll_again(id),
                Timer::Circuit(cic) => node.free_circuit(cic),
                Timer::Request(id) => node.chase_request(id),
                Timer::Link(gateway) => node.watch_link(gateway),
            });
        }
    }

    /// When [`Node::handle_timeout`] is next needed.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.agenda.0.first().map(|&(at, _)| at)
    }

    /// The oldest output that has not been collected.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Whether `gateway` is in service and answers.
    pub fn is_answering(&self, gateway: GatewayId) -> bool {
        self.links.get(gateway.0).is_some_and(|link| link.is_answering)
    }

    /// Whether `gateway` may hold a context that the node has made there.
    pub fn has_contexts_on(&self, gateway: GatewayId) -> bool {
        self.links.get(gateway.0).is_some_and(|link| !link.contexts.is_empty())
            || self.requests.values().any(|request| request.concerns_context_on(gateway))
    }

    /// A circuit that an event frees goes to the queue before anything else can happen.
    fn at(&mut self, now: Time, event: impl FnOnce(&mut Self)) {
        self.now = self.now.max(now);
        event(self);
        self.serve_circuit_queue();
    }

    fn signal(&mut self, to: Side, message: Message) {
        self.outputs.push_back(Output::Signal(to, message));
    }

    fn send(&mut self, to: Side, cic: Cic, body: Body) {
        self.signal(to, Message::new(cic, body));
    }
}
