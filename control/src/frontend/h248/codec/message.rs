//! Messages and transactions (H.248.1 clause 8).

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use compact_str::format_compact;

use super::{Action, ErrorDescriptor, Name};

/// An H.248 message, which fills one datagram or one frame of a stream.
///
/// # Example
///
/// ```
/// use bluelight_control::frontend::h248::{
///     self, Action, Command, CommandKind, ContextId, Form, Message, Transaction, TransactionId,
/// };
///
/// let subtract = Command::new(CommandKind::Subtract, "*", Vec::new());
/// let request = Transaction::Request(TransactionId(9), vec![Action::new(ContextId(5), vec![subtract])]);
/// let message = Message::new(3, "<mgc.example>".parse()?, vec![request]);
///
/// let text = h248::encode(&message, Form::Compact);
/// assert_eq!(text, "!/3 <mgc.example>\nT=9{C=5{S=*}}\n");
/// assert_eq!(h248::decode(text.as_bytes())?, message);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The interim authentication header as it was written: `0xSPI:0xSEQUENCE:0xDATA`.
    pub authentication: Option<String>,
    /// The protocol version.
    pub version: u8,
    /// The sender's mId.
    pub sender: MessageId,
    /// Its transactions, or an error.
    pub body: Body,
}

/// What follows a message's header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// A message from the peer could not be processed at all.
    Error(ErrorDescriptor),
    /// One or more transactions.
    Transactions(Vec<Transaction>),
}

impl Message {
    /// A message of `transactions`, without authentication.
    pub fn new(version: u8, sender: MessageId, transactions: Vec<Transaction>) -> Self {
        Self { authentication: None, version, sender, body: Body::Transactions(transactions) }
    }

    /// Its transactions. There are none if the body is an error.
    pub fn transactions(&self) -> &[Transaction] {
        match &self.body {
            Body::Transactions(transactions) => transactions,
            Body::Error(_) => &[],
        }
    }
}

/// A sender's name (mId): `[address]:port`, `<domain>:port`, `MTP{hex}` or a device's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MessageId(pub(super) Name);

impl MessageId {
    /// Its address or domain name, and its port if it has one.
    pub fn host_and_port(&self) -> Option<(&str, Option<u16>)> {
        let (host, rest) = self.0.strip_prefix(['[', '<'])?.split_once([']', '>'])?;
        let port = rest.strip_prefix(':').and_then(|port| port.parse().ok());
        Some((host, port))
    }

    /// Its IP address, if it is written as one.
    pub fn address(&self) -> Option<IpAddr> {
        let (host, _port) = self.host_and_port()?;
        host.parse().ok()
    }
}

impl From<SocketAddr> for MessageId {
    fn from(address: SocketAddr) -> Self {
        Self(format_compact!("[{}]:{}", address.ip(), address.port()))
    }
}

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Identifies a transaction among those of one sender, which chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub u32);

/// The unit that is sent, retransmitted and answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transaction {
    /// Actions to carry out in order.
    Request(TransactionId, Vec<Action>),
    /// The results of a request's actions.
    Reply(Reply),
    /// The request is still being worked on.
    Pending(TransactionId),
    /// These replies arrived, and need not be kept.
    Ack(Vec<RangeInclusive<TransactionId>>),
    /// This segment of a reply arrived.
    SegmentReply(TransactionId, Segment),
}

/// The answer to a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The id of the request.
    pub id: TransactionId,
    /// Which segment this is, if the reply is segmented.
    pub segment: Option<Segment>,
    /// Whether its receiver must acknowledge it at once.
    pub needs_ack: bool,
    /// The result of each action, or the reason why none was tried.
    pub result: Result<Vec<Action>, ErrorDescriptor>,
}

impl Reply {
    /// A whole reply that needs no acknowledgement.
    pub fn new(id: TransactionId, result: Result<Vec<Action>, ErrorDescriptor>) -> Self {
        Self { id, segment: None, needs_ack: false, result }
    }

    /// Its first error, at any level.
    pub fn error(&self) -> Option<&ErrorDescriptor> {
        match &self.result {
            Ok(actions) => actions.iter().find_map(Action::first_error),
            Err(error) => Some(error),
        }
    }
}

/// One part of a reply (version 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// Its number, counted from 1.
    pub number: u16,
    /// Whether it is the reply's last segment.
    pub is_last: bool,
}
