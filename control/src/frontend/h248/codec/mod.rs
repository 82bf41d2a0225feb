//! The syntax tree of an H.248.1 message, versions 1 to 3, with a parser and a serialiser for its text encoding.
//!
//! A [`Message`] holds [`Transaction`]s, a transaction holds one [`Action`] for each context, an action holds
//! [`Command`]s, and a command holds [`Descriptor`]s. The codec checks syntax only, and knows no packages.

mod action;
mod decode;
mod descriptor;
mod encode;
mod error;
mod message;
mod parameter;
mod token;

pub use action::{Action, Command, CommandKind, ContextAttributes, ContextId, Direction, Topology};
pub(crate) use decode::outline;
pub use decode::{SyntaxError, decode, decode_all};
pub use descriptor::{Descriptor, DigitMap, Event, Events, Media, RequestId, Signal, SignalRequest, Stream};
pub use encode::{Form, encode, encode_header, encode_transaction};
pub use error::{ErrorCode, ErrorDescriptor};
pub use message::{Body, Message, MessageId, Reply, Segment, Transaction, TransactionId};
pub use parameter::{Atom, Key, Parameter, Parameters, Relation, Value};
pub use token::Token;

/// A name. The decoder puts it in lower case, because the text encoding ignores case. Up to 24 bytes are stored inline.
pub type Name = compact_str::CompactString;

/// The termination that stands for the gateway as a whole.
pub const ROOT: &str = "root";
