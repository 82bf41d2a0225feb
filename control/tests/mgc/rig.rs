//! The test rig: a node between two simulated exchanges, with real gateways behind paths that a test can impair.

use std::collections::HashMap;
use std::time::Duration;

use bluelight_control::GatewaySettings;
use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::*;
use bluelight_control::frontend::h248::{self, Action, ErrorCode, Form, Reply, Transaction, TransactionId};
use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::{BitRate, Priority, Share, Time};

use crate::gateway_rig::{self, G711, policy, realms};

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn priority(level: u8) -> Priority {
    Priority::new(level).unwrap()
}

pub fn table() -> PriorityTable {
    PriorityTable::new(priority(11))
}

pub fn iam(category: Category, called: &str) -> Message {
    Message::new(Cic(0), Body::Iam(Iam::new(category, PartyNumber::national(called).unwrap())))
}

pub fn ordinary() -> Message {
    iam(Category::ORDINARY, "5550100")
}

pub fn ieps() -> Message {
    iam(Category::IEPS, "5550100")
}

pub fn information(origin: &str, level: u8) -> IepsInformation {
    IepsInformation { origin: origin.parse().unwrap(), level: IepsLevel::new(level).unwrap() }
}

pub fn domain(network: &str, number: u32) -> Domain {
    Domain::new(network.parse().unwrap(), number).unwrap()
}

pub fn precedence(level: MlppLevel) -> Precedence {
    Precedence { level, look_ahead: LookAhead::Allowed, domain: domain("0440", 7) }
}

pub fn mlpp(level: MlppLevel) -> Message {
    ordinary().with(precedence(level))
}

/// The mandatory parameters of an IAM.
pub fn fixed(iam: &Message) -> &Iam {
    let Body::Iam(fixed) = &iam.body else { panic!("{iam:?} is no IAM") };
    fixed
}

pub fn expecting_cot(mut iam: Message) -> Message {
    let Body::Iam(fixed) = &mut iam.body else { unreachable!() };
    fixed.set_expects_cot(true);
    iam
}

/// The state of the path to a gateway, which decides what becomes of a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Path {
    Open,
    /// It never arrives.
    Cut,
    /// It is carried out, and its reply is lost.
    OneWay,
    /// An Add gets Pending.
    Slow,
    /// It is refused unread.
    Refusing(ErrorCode),
}

/// An Add that a gateway was sent.
pub struct ObservedAdd {
    /// When it was first sent.
    at: Duration,
    id: TransactionId,
    action: Action,
}

/// A real gateway, and the path to it.
pub struct TestGateway {
    pub real: gateway_rig::Rig,
    pub path: Path,
    /// Each Add that it was sent, without retransmissions.
    pub adds: Vec<ObservedAdd>,
    /// Every message that it was sent.
    pub received: Vec<String>,
    replies: HashMap<TransactionId, Reply>,
    last_request: u32,
}

impl TestGateway {
    /// A gateway with room for so many calls of any class.
    pub fn new(calls: u64) -> Self {
        Self::with(calls, Share::percent(100), policy(|gateway| gateway.ets_reserve = Share::percent(0)))
    }

    pub fn with(calls: u64, ets_share: Share, settings: GatewaySettings) -> Self {
        let mut fast_path = realms(BitRate::from_bits_per_second(calls * G711 + 1000));
        fast_path.ets_share = ets_share;
        fast_path.max_flows = 1 << 10;
        let real = gateway_rig::Rig::with(fast_path, settings);
        Self {
            real,
            path: Path::Open,
            adds: Vec::new(),
            received: Vec::new(),
            replies: HashMap::new(),
            last_request: 0,
        }
    }

    pub fn contexts(&self) -> usize {
        self.real.gateway.contexts()
    }

    /// Takes a message from the node, and returns the response that reaches the node.
    fn handle(&mut self, now: Time, text: String) -> Option<Transaction> {
        let message = h248::decode(text.as_bytes()).unwrap();
        self.received.push(text);
        let Transaction::Request(id, actions) = &message.transactions()[0] else { return None };
        let add = actions.last().filter(|action| action.context == h248::ContextId::CHOOSE);
        if let Some(add) = add
            && self.adds.iter().all(|earlier| earlier.id != *id)
        {
            self.adds.push(ObservedAdd { at: now - Time::ZERO, id: *id, action: add.clone() });
        }
        let reply = match self.path {
            Path::Cut => return None,
            Path::Slow if add.is_some() && !self.replies.contains_key(id) => return Some(Transaction::Pending(*id)),
            path => self.replies.entry(*id).or_insert_with(|| match path {
                Path::Refusing(code) => Reply::new(*id, Err(code.because("the test says so"))),
                _ => Reply::new(*id, Ok(self.real.gateway.execute(now, actions))),
            }),
        };
        self.real.simulation.apply_commands(self.real.gateway.fast_path_mut());
        (self.path != Path::OneWay).then(|| Transaction::Reply(reply.clone()))
    }
}

pub struct Rig {
    pub node: Node,
    pub gateways: Vec<TestGateway>,
    pub now: Time,
    /// What the node has said to the exchanges.
    pub signals: Vec<(Side, Message)>,
    pub records: Vec<CallRecord>,
    /// Whether the succeeding exchange answers calls and confirms releases by itself.
    pub auto_answers: bool,
    variant: Variant,
    last_cic: u32,
}

impl Rig {
    /// A gateway for each of `capacities`.
    pub fn new(capacities: &[u64], change: impl FnOnce(&mut NodeSettings)) -> Self {
        Self::with(capacities.iter().copied().map(TestGateway::new).collect(), change)
    }

    pub fn with(gateways: Vec<TestGateway>, change: impl FnOnce(&mut NodeSettings)) -> Self {
        let mut settings = NodeSettings::new("<mgc>".parse().unwrap(), table());
        settings.gateways = vec![GatewayProfile::default(); gateways.len()];
        settings.emlpp.domain = domain("0440", 7);
        change(&mut settings);
        let now = Time::ZERO;
        let variant = settings.variant;
        let node = Node::new(now, settings);
        let mut rig = Self {
            node,
            gateways,
            now,
            signals: Vec::new(),
            records: Vec::new(),
            auto_answers: true,
            variant,
            last_cic: 1000,
        };
        rig.settle();
        rig
    }

    /// One roomy gateway, and so many circuits.
    pub fn circuits(count: u32) -> Self {
        Self::new(&[20], |settings| settings.circuits = count)
    }

    /// Offers a call on a new circuit, and returns that circuit.
    pub fn call(&mut self, mut iam: Message) -> Cic {
        self.last_cic += 1;
        iam.cic = Cic(self.last_cic);
        self.say(Side::Preceding, iam);
        Cic(self.last_cic)
    }

    pub fn mobile_call(&mut self, mut iam: Message, caller: MobileCaller) -> Cic {
        self.last_cic += 1;
        iam.cic = Cic(self.last_cic);
        self.node.handle_mobile_call(self.now, iam, caller);
        self.settle();
        Cic(self.last_cic)
    }

    pub fn hang_up(&mut self, cic: Cic) {
        self.say(Side::Preceding, Message::new(cic, Body::Rel(Cause::NORMAL_CLEARING)));
    }

    /// Sends the node a message from an exchange.
    pub fn say(&mut self, from: Side, message: Message) {
        self.node.handle_signal(self.now, from, message);
        self.settle();
    }

    /// Sends the node a request from a gateway.
    pub fn gateway_says(&mut self, gateway: usize, id: u32, actions: &str) {
        self.node.handle_control(self.now, GatewayId(gateway), format!("!/1 <mg> T={id}{{{actions}}}").as_bytes());
        self.settle();
    }

    pub fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        while let Some(next) = self.node.poll_timeout().filter(|&next| next <= end) {
            self.now = self.now.max(next);
            self.node.handle_timeout(self.now);
            self.settle();
        }
        self.now = end;
    }

    /// Delivers messages until there are none left.
    pub fn settle(&mut self) {
        loop {
            for gateway in 0..self.gateways.len() {
                while let Some(notification) = self.gateways[gateway].real.gateway.poll_notification() {
                    self.gateways[gateway].last_request += 1;
                    let id = TransactionId(self.gateways[gateway].last_request);
                    self.answer_node(GatewayId(gateway), Transaction::Request(id, vec![notification.action]));
                }
            }
            match self.node.poll_output() {
                None => return,
                Some(Output::Record(record)) => self.records.push(record),
                Some(Output::Signal(side, message)) => self.carry(side, &message),
                Some(Output::Control(to, text)) => {
                    let answer = self.gateways[to.0].handle(self.now, text);
                    if let Some(answer) = answer {
                        self.answer_node(to, answer);
                    }
                }
                Some(other) => panic!("{other:?}"),
            }
        }
    }

    pub fn answer_node(&mut self, from: GatewayId, transaction: Transaction) {
        let message = h248::Message::new(3, "<mg>".parse().unwrap(), vec![transaction]);
        self.node.handle_control(self.now, from, h248::encode(&message, Form::Pretty).as_bytes());
    }

    /// Delivers a message to an exchange by way of its encoding, and sends the exchange's responses.
    fn carry(&mut self, side: Side, message: &Message) {
        let message = decode_leniently(&encode(message, self.variant).unwrap(), self.variant).unwrap();
        let replies = match (side, &message.body) {
            _ if !self.auto_answers => vec![],
            (_, Body::Rel(_)) => vec![Body::Rlc],
            (_, Body::Iam(iam)) if iam.expects_cot() => vec![],
            (_, Body::Iam(_) | Body::Cot(_)) => vec![Body::Acm([0x16, 0x14]), Body::Anm],
            _ => vec![],
        };
        for body in replies {
            self.node.handle_signal(self.now, side, Message::new(message.cic, body));
        }
        self.signals.push((side, message));
    }

    fn summary(&self, side: Side, cic: Cic) -> String {
        let own = self.signals.iter().filter(|(to, message)| *to == side && message.cic == cic);
        let words = own.map(|(_, message)| match &message.body {
            Body::Rel(cause) => format!("REL({})", cause.value()),
            Body::Acm(_) if message.announces_delay() => "ACM(delay)".into(),
            body => body.name().unwrap_or("?").into(),
        });
        words.collect::<Vec<_>>().join(" ")
    }

    /// All that the caller on `cic` has been told, such as `ACM ANM REL(8)`.
    pub fn told(&self, cic: Cic) -> String {
        self.summary(Side::Preceding, cic)
    }

    /// All that has gone out on a circuit to the succeeding exchange.
    pub fn sent_on(&self, circuit: u32) -> String {
        self.summary(Side::Succeeding, Cic(circuit))
    }

    #[track_caller]
    pub fn last_iam(&self) -> &Message {
        self.signals.iter().map(|(_, message)| message).rfind(|message| matches!(message.body, Body::Iam(_))).unwrap()
    }

    /// The IEPS indicator, the emergency indicator and the priority of the first gateway's latest Add.
    #[track_caller]
    pub fn last_attributes(&self) -> (Option<bool>, Option<bool>, Option<u16>) {
        let attributes = &self.gateways[0].adds.last().unwrap().action.attributes;
        (attributes.ieps, attributes.emergency, attributes.priority)
    }

    /// The seconds at which a gateway was asked for a bearer.
    pub fn asked(&self, gateway: usize) -> Vec<u64> {
        self.gateways[gateway].adds.iter().map(|add| add.at.as_secs()).collect()
    }

    #[track_caller]
    pub fn record(&self, cic: Cic) -> &CallRecord {
        self.records.iter().find(|record| record.cic == cic).unwrap()
    }
}
