//! Descriptors, which are the parameters of commands (H.248.1 clause 7.1).

use super::{ErrorDescriptor, Name, Parameters, Token};

/// A descriptor. One with nothing in it is written as its bare keyword, which in an audit asks for all of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Descriptor {
    /// The termination's state and streams.
    Media(Media),
    /// Modem types and their properties.
    Modem(Vec<Name>, Parameters),
    /// A multiplex type and the terminations under it.
    Mux(Option<(Name, Vec<Name>)>),
    /// Events to detect.
    Events(Events),
    /// Events to buffer.
    EventBuffer(Vec<Event>),
    /// Events that happened.
    ObservedEvents(Events),
    /// Signals to play.
    Signals(Vec<SignalRequest>),
    /// A dialling plan.
    DigitMap(DigitMap),
    /// What to report. Its descriptors name items, and give values only to select by.
    Audit(Vec<Descriptor>),
    /// Statistics to keep, or their values.
    Statistics(Parameters),
    /// Packages and their versions.
    Packages(Vec<(Name, u16)>),
    /// The parameters of a ServiceChange. A time stamp is a name without a value.
    Services(Parameters),
    /// Why the command failed.
    Error(ErrorDescriptor),
}

impl Descriptor {
    /// Its keyword.
    pub fn token(&self) -> Token {
        match self {
            Self::Media(_) => Token::Media,
            Self::Modem(..) => Token::Modem,
            Self::Mux(_) => Token::Mux,
            Self::Events(_) => Token::Events,
            Self::EventBuffer(_) => Token::EventBuffer,
            Self::ObservedEvents(_) => Token::ObservedEvents,
            Self::Signals(_) => Token::Signals,
            Self::DigitMap(_) => Token::DigitMap,
            Self::Audit(_) => Token::Audit,
            Self::Statistics(_) => Token::Statistics,
            Self::Packages(_) => Token::Packages,
            Self::Services(_) => Token::Services,
            Self::Error(_) => Token::Error,
        }
    }
}

/// A Media descriptor.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Media {
    /// The TerminationState descriptor.
    pub state: Option<Parameters>,
    /// Either streams with ids, or a single stream without one.
    pub streams: Vec<Stream>,
}

/// One stream of a termination.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stream {
    /// Its id. It is `None` if the stream's descriptors stand directly in Media, which means stream 1.
    pub id: Option<u16>,
    /// The LocalControl descriptor.
    pub control: Option<Parameters>,
    /// The SDP of what the gateway receives. Each line ends in a line feed alone, and none is blank or indented.
    pub local: Option<String>,
    /// The SDP of what it sends, in the same form.
    pub remote: Option<String>,
    /// The stream's own statistics (version 3).
    pub statistics: Option<Parameters>,
}

/// Ties a notification to the Events descriptor that asked for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RequestId(pub u32);

impl RequestId {
    /// The wildcard `*`.
    pub const ALL: Self = Self(u32::MAX);
}

/// An Events or ObservedEvents descriptor.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Events {
    /// The request id. It is absent only if there are no events, or in an audit.
    pub id: Option<RequestId>,
    /// The events, in the order written.
    pub events: Vec<Event>,
}

/// An event to detect, or one that happened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Event {
    /// When it happened, as `yyyymmddThhmmssss`.
    pub time: Option<Name>,
    /// Its name, as `package/event`.
    pub name: Name,
    /// Its parameters.
    pub parameters: Parameters,
}

/// A signal to play.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signal {
    /// Its name, as `package/signal`.
    pub name: Name,
    /// Its parameters.
    pub parameters: Parameters,
}

/// An item of a Signals descriptor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SignalRequest {
    /// One signal.
    One(Signal),
    /// A list's id, and its signals, which play one after another.
    List(u16, Vec<Signal>),
}

/// A dialling plan, by name, by value or both.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DigitMap {
    /// Its name.
    pub name: Option<Name>,
    /// Its timers and digit strings, as written but without comments.
    pub value: Option<String>,
}
