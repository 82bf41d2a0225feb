//! The control association: transactions, registration and overload. It has no socket and no clock:
//! `handle_*` takes input, `serve` and `poll` do the work, and `poll_transmit` gives what is to be sent.

mod answers;
mod inbox;
mod ledger;
mod registration;
mod requests;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use bluelight_fastpath::Time;

use self::answers::Held;
use self::inbox::{Inbox, LoadMeter};
pub(crate) use self::ledger::KEEP as KEEP_REPLIES;
use self::ledger::{Ledger, RequestKey};
use self::registration::Registration;
use self::requests::Outstanding;
use crate::frontend::h248::{
    self, Body, ErrorCode, ErrorDescriptor, Message, MessageId, Reply, Transaction, TransactionId,
};
use crate::gateway::{Gateway, Notification, Urgency};
use crate::server::{ServerSettings, Transport};

const HIGHEST_VERSION: u8 = 3;
/// What a UDP datagram over IPv4 holds, which TPKT holds too.
pub(crate) const LONGEST_MESSAGE: usize = 65_507;
const MOST_TRANSACTIONS: usize = 256;
/// The least time between log lines about what peers send.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Peer {
    pub(crate) transport: Transport,
    pub(crate) address: SocketAddr,
}

#[derive(Clone, Debug)]
pub(crate) struct Transmit {
    pub(crate) to: Peer,
    pub(crate) message: String,
    pub(crate) is_ets: bool,
    /// Whether to open a connection if there is none. A reply waits for the controller to ask again.
    pub(crate) may_connect: bool,
}

impl Transmit {
    fn reply(to: Peer, message: String, is_ets: bool) -> Self {
        Self { to, message, is_ets, may_connect: false }
    }
}

/// Messages to send, those about ETS calls first.
#[derive(Default)]
struct Outbox([VecDeque<Transmit>; 2]);

impl Outbox {
    fn push(&mut self, transmit: Transmit) {
        self.0[usize::from(!transmit.is_ets)].push_back(transmit);
    }
}

/// Where a request came from, and so how to answer it.
#[derive(Clone, Debug)]
struct Origin {
    key: RequestKey,
    peer: Peer,
    version: u8,
    is_ets: bool,
}

pub(crate) struct Association {
    pub(crate) settings: ServerSettings,
    mid: MessageId,
    pub(crate) gateway: Gateway,
    outbox: Outbox,
    random: fastrand::Rng,
    next_log: Time,

    ledger: Ledger,
    inbox: Inbox,
    load: LoadMeter,
    held: VecDeque<Held>,
    /// When each request gets a Pending, if it is still running then.
    provisional: VecDeque<(Time, Origin)>,
    /// The message of refusals being filled, with its version and how many it holds.
    refusals: Option<(Transmit, u8, u8)>,

    registration: Registration,
    outstanding: Vec<Outstanding>,
    undelivered: VecDeque<Notification>,
    last_id: TransactionId,
}

impl Association {
    pub(crate) fn new(settings: ServerSettings, mid: MessageId, gateway: Gateway, mut random: fastrand::Rng) -> Self {
        let mut association = Self {
            registration: Registration::new(!settings.controllers.is_empty()),
            // A controller remembers the ids of the gateway's last life, and would take these for repeats.
            last_id: TransactionId(random.u32(..1 << 30)),
            settings,
            mid,
            gateway,
            outbox: Outbox::default(),
            random,
            next_log: Time::ZERO,
            ledger: Ledger::default(),
            inbox: Inbox::default(),
            load: LoadMeter::default(),
            held: VecDeque::new(),
            provisional: VecDeque::new(),
            refusals: None,
            outstanding: Vec::new(),
            undelivered: VecDeque::new(),
        };
        association.recall_replies();
        association
    }

    pub(crate) fn handle_message(&mut self, now: Time, from: Peer, bytes: &[u8]) {
        // Strangers get no answer, which could be aimed at a third party.
        if !self.settings.obeys(from.address.ip()) {
            return self
                .complain(now, format_args!("ignored H.248 from {}, which is not among h248.mgc", from.address));
        }
        // Refusing has to cost far less than serving, or a flood would leave no time to find the ETS requests in it.
        let outline = self.inbox.is_overloaded(now).then(|| h248::outline(bytes)).flatten();
        let is_refused = |transaction: &Transaction| matches!(transaction, Transaction::Request(_, actions) if self.gateway.urgency(actions) == Urgency::NewRoutine);
        let refused = outline
            .filter(|outline| !outline.transactions().is_empty() && outline.transactions().iter().all(is_refused));
        let (message, fault) = match refused.map_or_else(|| h248::decode(bytes), Ok) {
            Ok(message) => (Some(message), None),
            Err(mut fault) => (fault.before.take().map(|before| *before), Some(fault)),
        };
        let version = message.as_ref().map_or(1, |message| message.version);
        if !(1..=HIGHEST_VERSION).contains(&version) {
            return self.reject(
                from,
                version.clamp(1, HIGHEST_VERSION),
                ErrorCode::VERSION.because("versions 1 to 3 are spoken"),
            );
        }
        if message.as_ref().is_some_and(|message| message.transactions().len() > MOST_TRANSACTIONS) {
            return self.reject(
                from,
                version,
                ErrorCode::TOO_MANY_TRANSACTIONS.because(format_args!("the most is {MOST_TRANSACTIONS}")),
            );
        }
        if let Some(fault) = fault {
            self.complain(now, format_args!("bad H.248 from {}: {fault}", from.address));
            match (fault.request, fault.code.because(&fault)) {
                (Some(id), error) => {
                    let message = self.encode(version, &Transaction::Reply(Reply::new(id, Err(error))));
                    self.outbox.push(Transmit::reply(from, message, false));
                }
                (None, error) => self.reject(from, version, error),
            }
        }
        if let Some(message) = message {
            self.gateway.note_message(now);
            self.handle_body(now, from, message, bytes.len());
        }
    }

    fn handle_body(&mut self, now: Time, from: Peer, Message { version, sender, body, .. }: Message, bytes: usize) {
        let transactions = match body {
            Body::Transactions(transactions) => transactions,
            Body::Error(error) => {
                return self
                    .complain(now, format_args!("{} reports {}", from.address, error.to_string().escape_debug()));
            }
        };
        let bytes = bytes / transactions.len().max(1);
        for transaction in transactions {
            match transaction {
                Transaction::Request(id, actions) => {
                    self.registration.note_request(from, version);
                    let origin =
                        Origin { key: RequestKey { sender: sender.clone(), id }, peer: from, version, is_ets: false };
                    self.handle_request(now, origin, actions, bytes);
                }
                Transaction::Reply(reply) => self.handle_reply(now, from, version, &reply),
                Transaction::Pending(id) => self.handle_pending(now, from, id),
                Transaction::Ack(ranges) => {
                    ranges.into_iter().take(MOST_TRANSACTIONS).for_each(|ids| self.ledger.acknowledge(&sender, ids))
                }
                // The gateway never segments a reply.
                Transaction::SegmentReply(..) => {}
            }
        }
    }

    /// Runs the timers and the gateway, and releases the replies that the workers and the store have made true.
    pub(crate) fn poll(&mut self, now: Time) {
        self.gateway.poll(now);
        self.poll_answers(now);
        self.poll_registration(now);
        self.poll_requests(now);
    }

    /// The controller that has accepted the gateway; without a list of them, whoever spoke last.
    pub(crate) fn controller(&self) -> Option<SocketAddr> {
        self.registration.controller().map(|(peer, _)| peer.address)
    }

    pub(crate) fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.0.iter_mut().find_map(VecDeque::pop_front)
    }

    fn encode(&self, version: u8, transaction: &Transaction) -> String {
        let mut message = String::with_capacity(512);
        h248::encode_header(&mut message, version, &self.mid, self.settings.form);
        h248::encode_transaction(&mut message, version, transaction, self.settings.form);
        message
    }

    /// Answers a message that cannot be used at all.
    fn reject(&mut self, to: Peer, version: u8, error: ErrorDescriptor) {
        let message = Message { body: Body::Error(error), ..Message::new(version, self.mid.clone(), Vec::new()) };
        self.outbox.push(Transmit::reply(to, h248::encode(&message, self.settings.form), false));
    }

    pub(crate) fn complain(&mut self, now: Time, complaint: std::fmt::Arguments<'_>) {
        if now >= self.next_log {
            self.next_log = now + LOG_INTERVAL;
            tracing::warn!("{complaint}");
        }
    }
}
