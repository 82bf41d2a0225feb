//! The gateway's end of the association: its name, its settings, and the messages that it has to send.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_fastpath::Time;

use crate::engine::Engine;
use crate::frontend::h248::settings::{ServerSettings, Transport};
use crate::frontend::h248::state::{Backend, ProtocolState};
use crate::frontend::h248::{self, Body, ErrorDescriptor, Message, MessageId, Transaction};
use crate::runtime::{LogLimit, Outbox};

pub(super) const MAX_VERSION: u8 = 3;
/// What a UDP datagram over IPv4 holds. A TPKT frame holds that much too.
pub(in crate::frontend::h248) const MAX_MESSAGE_BYTES: usize = 65_507;
/// Room for most messages, so that one is allocated once.
const TYPICAL_MESSAGE_BYTES: usize = 512;

/// Where a peer is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TransportAddress {
    pub(crate) transport: Transport,
    pub(crate) address: SocketAddr,
}

/// A message to send.
#[derive(Clone, Debug)]
pub(crate) struct Transmit {
    pub(crate) to: TransportAddress,
    pub(crate) message: String,
    pub(crate) is_ets: bool,
    /// Whether to open a connection if there is none. A reply instead waits for the controller to ask again.
    pub(crate) may_connect: bool,
}

pub(super) struct Endpoint {
    pub(super) settings: ServerSettings,
    mid: MessageId,
    outbox: Outbox<Transmit>,
    pub(super) random: fastrand::Rng,
    pub(super) log_limit: LogLimit,
}

impl Endpoint {
    pub(super) fn new(settings: ServerSettings, mid: MessageId, random: fastrand::Rng) -> Self {
        Self { settings, mid, outbox: Outbox::new(), random, log_limit: LogLimit::new(1, Duration::from_secs(1)) }
    }

    /// The start of a message, to which transactions are appended.
    pub(super) fn header(&self, version: u8) -> String {
        let mut message = String::with_capacity(TYPICAL_MESSAGE_BYTES);
        h248::encode_header(&mut message, version, &self.mid, self.settings.form);
        message
    }

    pub(super) fn append(&self, message: &mut String, version: u8, transaction: &Transaction) {
        h248::encode_transaction(message, version, transaction, self.settings.form);
    }

    /// A message of one transaction.
    pub(super) fn encode(&self, version: u8, transaction: &Transaction) -> String {
        let mut message = self.header(version);
        self.append(&mut message, version, transaction);
        message
    }

    pub(super) fn send(&mut self, transmit: Transmit) {
        let is_ets = transmit.is_ets;
        self.outbox.push(transmit, is_ets);
    }

    pub(super) fn reply(&mut self, to: TransportAddress, message: String, is_ets: bool) {
        self.send(Transmit { to, message, is_ets, may_connect: false });
    }

    /// Answers a message that cannot be used at all.
    pub(super) fn reject(&mut self, to: TransportAddress, version: u8, error: ErrorDescriptor) {
        let message = Message { body: Body::Error(error), ..Message::new(version, self.mid.clone(), Vec::new()) };
        self.reply(to, h248::encode(&message, self.settings.form), false);
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop()
    }
}

/// What the parts of the association work with while they handle one input.
pub(super) struct Environment<'a> {
    pub(super) now: Time,
    pub(super) endpoint: &'a mut Endpoint,
    pub(super) engine: &'a mut Engine,
    pub(super) state: &'a mut ProtocolState,
}

impl<'a> Environment<'a> {
    pub(super) fn new(now: Time, endpoint: &'a mut Endpoint, backend: &'a mut Backend<'_>) -> Self {
        Self { now, endpoint, engine: backend.engine, state: backend.state }
    }
}
