//! H.248.1 messages, versions 1 to 3, and their text encoding (Annex B).

mod decode;
mod descriptor;
mod encode;
mod error;
mod message;
mod parameter;
mod token;

pub(crate) use decode::outline;
pub use decode::{SyntaxError, decode, decode_all};
pub use descriptor::{Descriptor, DigitMap, Event, Events, Media, RequestId, Signal, SignalRequest, Stream};
pub use encode::{Form, encode, encode_header, encode_transaction};
pub use error::{ErrorCode, ErrorDescriptor};
pub use message::{
    Action, Body, Command, CommandKind, ContextAttributes, ContextId, Direction, Message, MessageId, Reply, Segment,
    Topology, Transaction, TransactionId,
};
pub use parameter::{Atom, Key, Parameter, Parameters, Relation, Value};
pub use token::Token;

/// A name, in lower case since the text encoding ignores case. Up to 24 bytes cost no allocation.
pub type Name = compact_str::CompactString;

/// The termination that stands for the gateway as a whole.
pub const ROOT: &str = "root";
