//! Actions, context attributes and commands (H.248.1 clauses 6.1, 7.2 and 8).

use super::{Descriptor, ErrorDescriptor, Media, Name, Parameter, Parameters, Stream, Token};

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

/// A request to one context, or the reply to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Action {
    /// The context that it is about.
    pub context: ContextId,
    /// In a request, the attributes to set. In a reply, their values.
    pub attributes: ContextAttributes,
    /// In a request, the ContextAudit: attributes to report have no value, and those that select contexts have one.
    pub audit: Option<Parameters>,
    /// The commands, in the order of execution.
    pub commands: Vec<Command>,
    /// In a reply, the error that stopped the action.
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
    /// The priority as written. The grammar admits any 16-bit number, although only 0 to 15 mean anything.
    pub priority: Option<u16>,
    /// `Emergency` or `EmergencyOff`.
    pub emergency: Option<bool>,
    /// `IEPSCall` (version 3).
    pub ieps: Option<bool>,
    /// The triples of the Topology descriptor.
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
    /// The second termination.
    pub to: Name,
    /// Which way media flows.
    pub direction: Direction,
    /// An extension written after a base direction, as some version 3 stacks do.
    pub extension: Option<Direction>,
    /// The stream that it applies to, or `None` for all.
    pub stream: Option<u16>,
}

/// Defines an enum whose variants are keywords, and that converts to and from [`Token`].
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
        /// Media flows both ways.
        Bothway,
        /// No media flows.
        Isolate,
        /// Media flows from the first to the second.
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
        /// Changes a termination's properties, events and signals.
        Modify,
        /// Moves a termination here from another context.
        Move,
        /// Removes a termination from its context.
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
    /// Which of the eight commands it is.
    pub kind: CommandKind,
    /// `O-`: if it fails, the transaction goes on.
    pub is_optional: bool,
    /// `W-`: one reply stands for all terminations that a wildcard matches.
    pub wants_one_reply: bool,
    /// Whether it is an audit's reply in the form `AuditValue = Context {…}`, which lists terminations or gives an error.
    pub lists_context: bool,
    /// One termination id, or in version 3 a list of them.
    pub terminations: Vec<Name>,
    /// The descriptors, in the order written.
    pub descriptors: Vec<Descriptor>,
}

impl Command {
    /// A plain command on one termination.
    pub fn new(kind: CommandKind, termination: impl Into<Name>, descriptors: Vec<Descriptor>) -> Self {
        let terminations = vec![termination.into()];
        Self { kind, is_optional: false, wants_one_reply: false, lists_context: false, terminations, descriptors }
    }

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
