//! A media gateway controller for priority calls, as a sans-I/O state machine.
//!
//! A [`Node`] is a transit exchange. It takes a call from the preceding exchange, gets it a circuit and a bearer on one
//! of its gateways, and hands it to the succeeding exchange. A call that lacks a resource is refused, queues, polls or
//! pre-empts, as Q.1902.4 Amendment 3 (IEPS), T1.619a (MLPP) and TS 22.067 (eMLPP) prescribe.
//!
//! | Step | Modules |
//! |---|---|
//! | Classify the IAM, and apply network management | `signalling`, `treatment`, `claim`, `emlpp`, `controls` |
//! | Get a circuit, and then a bearer | `circuits`, `bearers`, `preemption` |
//! | Talk H.248 to the gateways | `requests`, `commands`, `associations`, `notifications` |
//! | End the call | `release` |

mod associations;
mod bearers;
mod call;
mod circuits;
mod claim;
mod commands;
mod controls;
mod emlpp;
mod notifications;
mod preemption;
mod release;
mod requests;
mod settings;
mod signalling;
mod timers;
mod treatment;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use bluelight_fastpath::Time;
use foldhash::HashMap;

use self::associations::Association;
use self::call::{CallId, CallQueue, Calls};
pub use self::call::{CallRecord, Ending};
use self::circuits::Circuits;
pub use self::claim::Claim;
use self::controls::Controls;
pub use self::emlpp::{
    EmlppLevel, EmlppSettings, LevelService, MobileCaller, SetUpClass, Subscription, SubscriptionError,
};
use self::preemption::Candidates;
use self::requests::Request;
pub use self::settings::{Agreement, GatewayProfile, NodeSettings, Role, Timers};
use self::timers::{Timer, TimerQueue};
use crate::drill::isup::{Body, Cic, Message};
use crate::frontend::h248::TransactionId;

/// An index into [`NodeSettings::gateways`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GatewayId(pub usize);

/// Operators count gateways from 1.
impl fmt::Display for GatewayId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "gateway {}", self.0 + 1)
    }
}

/// One of the two adjacent exchanges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The exchange that calls come from.
    Preceding,
    /// The exchange that calls go to.
    Succeeding,
}

/// Something for a node's owner to send or to record.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Output {
    /// An ISUP or BICC message to an adjacent exchange.
    Signal(Side, Message),
    /// An H.248 message to a gateway.
    Control(GatewayId, String),
    /// The record of a call that has ended.
    Record(CallRecord),
}

/// A transit node for priority calls.
///
/// It has no socket and no clock. The `handle_*` methods take input, [`Node::poll_output`] gives output, and
/// [`Node::poll_timeout`] says when the next timer is due.
///
/// # Example
///
/// An IEPS call arrives, and the node asks its gateway for a context with the IEPS indicator.
///
/// ```
/// use bluelight_control::drill::isup::{Body, Category, Cic, Iam, Message, PartyNumber};
/// use bluelight_control::drill::mgc::{Node, NodeSettings, Output, Side};
/// use bluelight_control::priority::PriorityTable;
/// use bluelight_fastpath::{Priority, Time};
///
/// let settings = NodeSettings::new("<mgc.example>".parse()?, PriorityTable::new(Priority::LOWEST));
/// let mut node = Node::new(Time::ZERO, settings);
/// assert!(matches!(node.poll_output(), Some(Output::Control(..))), "it first contacts its gateway");
///
/// let iam = Iam::new(Category::IEPS, PartyNumber::national("5551234").unwrap());
/// node.handle_signal(Time::ZERO, Side::Preceding, Message::new(Cic(1), Body::Iam(iam)));
/// let Some(Output::Control(_gateway, request)) = node.poll_output() else { panic!("no request") };
/// assert!(request.contains("IEPS=ON"));
/// # Ok::<(), String>(())
/// ```
pub struct Node {
    settings: NodeSettings,
    now: Time,
    timers: TimerQueue,
    outputs: VecDeque<Output>,

    calls: Calls,
    /// The call on each circuit from the preceding exchange.
    incoming: HashMap<Cic, CallId>,
    controls: Controls,
    candidates: Candidates,

    circuits: Circuits,
    circuit_queue: CallQueue,
    bearer_queue: CallQueue,

    /// One for each gateway, indexed by [`GatewayId`].
    associations: Vec<Association>,
    /// The index of the gateway at which the latest call began its round-robin hunt.
    last_hunt_start: usize,
    /// The H.248 requests that await a reply.
    requests: BTreeMap<TransactionId, Request>,
    next_transaction: TransactionId,
}

impl Node {
    /// A node without calls. Its first outputs are a request to each gateway.
    pub fn new(now: Time, settings: NodeSettings) -> Self {
        let gateway_count = settings.gateways.len();
        let circuit_count = settings.circuits.min(settings.variant.highest_cic().0);
        let mut node = Self {
            now,
            timers: TimerQueue::default(),
            outputs: VecDeque::new(),
            calls: Calls::default(),
            incoming: HashMap::default(),
            controls: Controls::default(),
            candidates: Candidates::default(),
            circuits: Circuits::new(circuit_count),
            circuit_queue: CallQueue::new(),
            bearer_queue: CallQueue::new(),
            associations: (0..gateway_count).map(|_| Association::new(now)).collect(),
            // The first call then begins at the first gateway.
            last_hunt_start: gateway_count.saturating_sub(1),
            requests: BTreeMap::new(),
            next_transaction: settings.first_transaction,
            settings,
        };
        for index in 0..gateway_count {
            node.check_gateway(GatewayId(index));
        }
        node
    }

    /// Handles a message from an adjacent exchange.
    pub fn handle_signal(&mut self, now: Time, from: Side, message: Message) {
        self.run_event(now, |node| match from {
            Side::Preceding => node.handle_forward(message, None),
            Side::Succeeding => node.handle_backward(message),
        });
    }

    /// Handles the IAM of a call that starts in the node's own eMLPP area. Its later messages are as any other call's.
    pub fn handle_mobile_call(&mut self, now: Time, iam: Message, caller: MobileCaller) {
        self.run_event(now, |node| node.handle_forward(iam, Some(caller)));
    }

    /// Handles an H.248 message from a gateway.
    pub fn handle_control(&mut self, now: Time, from: GatewayId, bytes: &[u8]) {
        if from.0 < self.associations.len() {
            self.run_event(now, |node| node.handle_h248(from, bytes));
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Time) {
        while let Some(timer) = self.timers.pop_expired(now) {
            self.run_event(now, |node| match timer {
                Timer::Deadline(id) => node.handle_deadline(id),
                Timer::Poll(id) => node.begin_next_round(id),
                Timer::Circuit(cic) => node.free_circuit(cic),
                Timer::Request(id) => node.handle_request_timer(id),
                Timer::Heartbeat(gateway) => node.check_gateway(gateway),
            });
        }
    }

    /// When [`Node::handle_timeout`] is next needed.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.timers.next_deadline()
    }

    /// The oldest output that has not been collected.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Whether `gateway` is in service and answers.
    pub fn is_answering(&self, gateway: GatewayId) -> bool {
        self.associations.get(gateway.0).is_some_and(|association| association.is_answering)
    }

    /// Whether `gateway` may hold a context that the node has made there.
    pub fn has_contexts_on(&self, gateway: GatewayId) -> bool {
        self.associations.get(gateway.0).is_some_and(|association| !association.contexts.is_empty())
            || self.requests.values().any(|request| request.concerns_context_on(gateway))
    }

    /// Runs `event`. Any circuit that it frees goes to a queued call before the next event can take it.
    fn run_event(&mut self, now: Time, event: impl FnOnce(&mut Self)) {
        self.now = self.now.max(now);
        event(self);
        self.serve_circuit_queue();
    }

    fn send(&mut self, to: Side, message: Message) {
        self.outputs.push_back(Output::Signal(to, message));
    }

    /// Sends a message that has no optional parameters.
    fn send_plain(&mut self, to: Side, cic: Cic, body: Body) {
        self.send(to, Message::new(cic, body));
    }
}
