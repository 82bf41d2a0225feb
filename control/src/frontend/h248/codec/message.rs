//! From a message down to its commands.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use compact_str::format_compact;

use super::{Descriptor, ErrorDescriptor, Media, Name, Parameter, Parameters, Stream, Token};

/// What one datagram or frame of a transport holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The interim authentication header as it was written: `0xSPI:0xSEQUENCE:0xDATA`.
    pub authentication: Option<String>,
    /// The protocol version.
    pub version: u8,
    /// Who sent it.
    pub sender: MessageId,
    /// What it says.
    pub body: Body,
}

/// What follows a message's header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    /// A message of the other side could not be used at all.
    Error(ErrorDescriptor),
    /// One or more.
    Transactions(Vec<Transaction>),
}

impl Message {
    /// A message of `transactions`, without authentication.
    pub fn new(version: u8, sender: MessageId, transactions: Vec<Transaction>) -> Self {
        Self { authentication: None, version, sender, body: Body::Transactions(transactions) }
    }

    /// None if the body is an error.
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
        Some((host, rest.strip_prefix(':').and_then(|port| port.parse().ok())))
    }

    /// Its IP address, if it is written as one.
    pub fn address(&self) -> Option<IpAddr> {
        self.host_and_port()?.0.parse().ok()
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

/// Chosen by a request's sender, and unique for that sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub u32);

/// The unit that is sent, repeated and answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transaction {
    /// Actions to carry out in order.
    Request(TransactionId, Vec<Action>),
    /// What came of them.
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
    /// The request's.
    pub id: TransactionId,
    /// Which part this is, if the reply comes in several.
    pub segment: Option<Segment>,
    /// Whether its receiver must acknowledge it at once.
    pub needs_ack: bool,
    /// What came of each action, or why none was tried.
    pub result: Result<Vec<Action>, ErrorDescriptor>,
}

impl Reply {
    /// A whole reply that needs no acknowledgement.
    pub fn new(id: TransactionId, result: Result<Vec<Action>, ErrorDescriptor>) -> Self {
        Self { id, segment: None, needs_ack: false, result }
    }

    /// Its first error, at any level.
    pub fn error(&self) -> Option<&ErrorDescriptor> {
        self.result.as_ref().map_or_else(Some, |actions| actions.iter().find_map(Action::first_error))
    }
}

/// One part of a reply (version 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// From 1.
    pub number: u16,
    /// Whether no more follow.
    pub is_last: bool,
}

/// Names a context, or stands for none, a new one or all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ContextId(pub u32);

impl ContextId {
    /// `-`: terminations that are in no context.
    pub const NULL: Self = Self(0);
    /// `$`: a new context.
    pub const CHOOSE: Self = Self(u32::MAX - 1);
    /// `*`: every context.
    pub const ALL: Self = Self(u32::MAX);
}

/// What is asked of one context, or what came of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Action {
    /// Which context.
    pub context: ContextId,
    /// Its attributes, to be set or as they are.
    pub attributes: ContextAttributes,
    /// In a request, the ContextAudit: attributes to report have no value, and those that select contexts have one.
    pub audit: Option<Parameters>,
    /// In order.
    pub commands: Vec<Command>,
    /// In a reply, why the action went no further.
    pub error: Option<ErrorDescriptor>,
}

impl Action {
    /// An action of `commands` alone.
    pub fn new(context: ContextId, commands: Vec<Command>) -> Self {
        Self { context, attributes: ContextAttributes::default(), audit: None, commands, error: None }
    }

    /// The first error of its commands, or else its own.
    pub fn first_error(&self) -> Option<&ErrorDescriptor> {
        self.commands.iter().find_map(Command::error).or(self.error.as_ref())
    }
}

/// A context's attributes; each is `None` or empty where the action does not mention it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ContextAttributes {
    /// As written. The grammar admits any 16-bit number, although only 0 to 15 mean anything.
    pub priority: Option<u16>,
    /// `Emergency` or `EmergencyOff`.
    pub emergency: Option<bool>,
    /// `IEPSCall` (version 3).
    pub ieps: Option<bool>,
    /// Who hears whom.
    pub topology: Vec<Topology>,
    /// Package properties in `ContextAttr`.
    pub properties: Parameters,
    /// `ContextList` in `ContextAttr`.
    pub contexts: Vec<ContextId>,
}

/// The flow of media between two terminations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topology {
    /// The first termination.
    pub from: Name,
    /// The second.
    pub to: Name,
    /// Which way media flows.
    pub direction: Direction,
    /// An extension written after a base direction, as some version 3 stacks do.
    pub extension: Option<Direction>,
    /// The one stream that is meant, if not all.
    pub stream: Option<u16>,
}

macro_rules! keyword_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($(#[$variant_doc])* $variant,)* }

        impl $name {
            pub(super) fn from_token(token: Token) -> Option<Self> {
                match token { $(Token::$variant => Some(Self::$variant),)* _ => None }
            }

            /// Its keyword.
            pub fn token(self) -> Token {
                match self { $(Self::$variant => Token::$variant,)* }
            }
        }
    };
}

keyword_enum! {
    /// Which way media flows between two terminations.
    Direction {
        /// Both ways.
        Bothway,
        /// Neither.
        Isolate,
        /// From the first to the second.
        Oneway,
        /// The second gets what the first sends out of the context.
        OnewayExternal,
        /// The second gets what the first sends and receives.
        OnewayBoth,
    }
}

keyword_enum! {
    /// The eight commands.
    CommandKind {
        /// Puts a termination into a context.
        Add,
        /// Changes one.
        Modify,
        /// Takes one from another context.
        Move,
        /// Takes one out.
        Subtract,
        /// Asks for present values.
        AuditValue,
        /// Asks for possible values.
        AuditCapability,
        /// Reports events.
        Notify,
        /// Reports or orders a change of service.
        ServiceChange,
    }
}

/// A command, or the reply to one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    /// Which.
    pub kind: CommandKind,
    /// `O-`: if it fails, the transaction goes on.
    pub is_optional: bool,
    /// `W-`: one reply stands for all terminations that a wildcard matches.
    pub wants_one_reply: bool,
    /// An audit's reply in the form `AuditValue = Context {…}`, which lists terminations or gives an error.
    pub lists_context: bool,
    /// One, or in version 3 several.
    pub terminations: Vec<Name>,
    /// In order.
    pub descriptors: Vec<Descriptor>,
}

impl Command {
    /// A plain command on one termination.
    pub fn new(kind: CommandKind, termination: impl Into<Name>, descriptors: Vec<Descriptor>) -> Self {
        let terminations = vec![termination.into()];
        Self { kind, is_optional: false, wants_one_reply: false, lists_context: false, terminations, descriptors }
    }
}

#[allow(dead_code)]
impl Command {
    /// Its first Error descriptor.
    pub(crate) fn error(&self) -> Option<&ErrorDescriptor> {
        self.descriptors.iter().find_map(|descriptor| match descriptor {
            Descriptor::Error(error) => Some(error),
            _ => None,
        })
    }

    /// The parameters of its first Services descriptor.
    pub(crate) fn services(&self) -> Option<&[Parameter]> {
        self.descriptors.iter().find_map(|descriptor| match descriptor {
            Descriptor::Services(services) => Some(services.as_slice()),
            _ => None,
        })
    }

    /// The items of its first Audit descriptor.
    pub(crate) fn audit_items(&self) -> Option<&[Descriptor]> {
        self.descriptors.iter().find_map(|descriptor| match descriptor {
            Descriptor::Audit(items) => Some(items.as_slice()),
            _ => None,
        })
    }

    /// Its Media descriptors. A valid request has at most one.
    pub(crate) fn media(&self) -> impl Iterator<Item = &Media> {
        self.descriptors.iter().filter_map(|descriptor| match descriptor {
            Descriptor::Media(media) => Some(media),
            _ => None,
        })
    }

    /// The streams of its Media descriptors.
    pub(crate) fn streams(&self) -> impl Iterator<Item = &Stream> {
        self.media().flat_map(|media| &media.streams)
    }
}
