//! Error descriptors and their codes (H.248.8).

use std::fmt;

/// The limit on the text of an error that Bluelight makes.
const MAX_TEXT_CHARS: usize = 200;

/// The number in an error descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ErrorCode(pub u16);

/// Defines a constant for each code, and [`ErrorCode::meaning`].
macro_rules! codes {
    ($($name:ident = $code:literal, $meaning:literal;)*) => {
        impl ErrorCode {
            $(#[doc = concat!($code, ": ", $meaning, ".")] pub const $name: Self = Self($code);)*

            /// What the code means, if it is one that Bluelight knows.
            pub const fn meaning(self) -> Option<&'static str> {
                match self.0 { $($code => Some($meaning),)* _ => None }
            }
        }
    };
}

codes! {
    SYNTAX = 400, "Syntax error in message";
    PROTOCOL = 401, "Protocol error";
    UNAUTHORISED = 402, "Unauthorized";
    TRANSACTION_SYNTAX = 403, "Syntax error in transaction request";
    VERSION = 406, "Version not supported";
    BAD_IDENTIFIER = 410, "Incorrect identifier";
    UNKNOWN_CONTEXT = 411, "Unknown context";
    NO_CONTEXT_IDS = 412, "No context ids available";
    TOO_MANY_TRANSACTIONS = 413, "Too many transactions in the message";
    ILLEGAL_ACTION = 421, "Unknown action or illegal combination of actions";
    ACTION_SYNTAX = 422, "Syntax error in action";
    UNKNOWN_TERMINATION = 430, "Unknown termination";
    NO_WILDCARD_MATCH = 431, "No termination matched a wildcard";
    NO_TERMINATION_IDS = 432, "Out of termination ids";
    ALREADY_IN_CONTEXT = 433, "Termination is already in a context";
    TOO_MANY_TERMINATIONS = 434, "Too many terminations in the context";
    NOT_IN_CONTEXT = 435, "Termination is not in that context";
    UNKNOWN_PACKAGE = 440, "Unsupported or unknown package";
    MISSING_SDP = 441, "Missing Local or Remote descriptor";
    COMMAND_SYNTAX = 442, "Syntax error in command";
    UNKNOWN_COMMAND = 443, "Unsupported or unknown command";
    UNKNOWN_DESCRIPTOR = 444, "Unsupported or unknown descriptor";
    UNKNOWN_PROPERTY = 445, "Unsupported or unknown property";
    UNKNOWN_PARAMETER = 446, "Unsupported or unknown parameter";
    ILLEGAL_DESCRIPTOR = 447, "Descriptor not legal in this command";
    REPEATED_DESCRIPTOR = 448, "Descriptor appears twice";
    UNSUPPORTED_VALUE = 449, "Unsupported or unknown value";
    NO_SUCH_PROPERTY = 450, "No such property in this package";
    NO_SUCH_EVENT = 451, "No such event in this package";
    NO_SUCH_SIGNAL = 452, "No such signal in this package";
    NO_SUCH_STATISTIC = 453, "No such statistic in this package";
    NO_SUCH_VALUE = 454, "No such parameter value in this package";
    ILLEGAL_PROPERTY = 455, "Property not legal in this descriptor";
    REPEATED_PROPERTY = 456, "Property appears twice";
    MISSING_PARAMETER = 457, "Missing parameter in signal or event";
    MISSING_INFORMATION = 472, "Required information missing";
    CONFLICTING_VALUES = 473, "Conflicting property values";
    BAD_SDP = 474, "Invalid SDP";
    INTERNAL = 500, "Internal software failure";
    NOT_IMPLEMENTED = 501, "Not implemented";
    NOT_READY = 502, "Not ready";
    UNAVAILABLE = 503, "Service unavailable";
    UNAUTHORISED_SENDER = 504, "Command from an unauthorized entity";
    NOT_REGISTERED = 505, "Request before the ServiceChange reply";
    TOO_MANY_PENDINGS = 506, "Too many Pendings";
    INSUFFICIENT_RESOURCES = 510, "Insufficient resources";
    BUSY = 511, "Temporarily busy";
    CANNOT_DETECT_EVENT = 512, "Cannot detect the event";
    CANNOT_PLAY_SIGNAL = 513, "Cannot generate the signal";
    UNSUPPORTED_MEDIA = 515, "Unsupported media type";
    UNSUPPORTED_MODE = 517, "Unsupported or invalid mode";
    IN_SERVICE_CHANGE = 521, "Termination is in a service change";
    UNSUPPORTED_TOPOLOGY = 522, "Unsupported topology";
    NOTHING_TO_AUDIT = 532, "Audited item does not exist";
    REPLY_TOO_LARGE = 533, "Reply exceeds the transport's size";
    READ_ONLY = 534, "Property is read-only";
    NOT_ALLOWED_ON_TERMINATION = 542, "Command not allowed on this termination";
}

impl ErrorCode {
    /// This error, with its meaning and `detail` as the text. What a quoted string cannot hold is replaced.
    pub fn because(self, detail: impl fmt::Display) -> ErrorDescriptor {
        let text = format!("{}: {detail}", self.meaning().unwrap_or("Error"));
        let quotable = text.chars().take(MAX_TEXT_CHARS).map(to_quotable).collect();
        ErrorDescriptor { code: self, text: Some(quotable) }
    }
}

/// `character`, or a substitute if a quoted string cannot hold it.
fn to_quotable(character: char) -> char {
    match character {
        '"' => '\'',
        ' '..='~' => character,
        _ => '?',
    }
}

/// Why a message, transaction, action or command failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ErrorDescriptor {
    /// The error's code.
    pub code: ErrorCode,
    /// An explanation for people.
    pub text: Option<String>,
}

impl fmt::Display for ErrorDescriptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.text.as_deref().or(self.code.meaning()).unwrap_or("no text");
        write!(f, "error {} ({text})", self.code.0)
    }
}
