//! The cause indicators of a release (Q.850).

use std::borrow::Cow;
use std::fmt;

use super::octets::{Decoded, Octets};

const LAST_OCTET: u8 = 0x80;
const TRANSIT_NETWORK: u8 = 3;
/// The location with which the old cause 45 reserved its circuit.
const LOCAL_INTERFACE: u8 = 6;
const ITU_CODING: u8 = 0;

/// Why a call is released, and where that was decided. It holds the parameter's octets, diagnostics and all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause(Cow<'static, [u8]>);

macro_rules! causes {
    ($($name:ident = $value:literal, $meaning:literal;)*) => {
        impl Cause {
            $(
                #[doc = concat!($value, ", ", $meaning, ", from a transit network.")]
                pub const $name: Self = Self(Cow::Borrowed(&[LAST_OCTET | TRANSIT_NETWORK, LAST_OCTET | $value]));
            )*

            /// What the value means, if it is one that Bluelight sends.
            pub fn meaning(&self) -> Option<&'static str> {
                match self.value() { $($value => Some($meaning),)* _ => None }
            }
        }
    };
}

causes! {
    PREEMPTION = 8, "pre-emption";
    PREEMPTION_CIRCUIT_RESERVED = 9, "pre-emption, circuit reserved for reuse";
    NORMAL_CLEARING = 16, "normal call clearing";
    NO_CIRCUIT = 34, "no circuit available";
    TEMPORARY_FAILURE = 41, "temporary failure";
    CONGESTION = 42, "switching equipment congestion";
    PRECEDENCE_CALL_BLOCKED = 46, "precedence call blocked";
    RESOURCE_UNAVAILABLE = 47, "resource unavailable";
}

impl Cause {
    /// The cause's number.
    pub fn value(&self) -> u8 {
        // An octet that names a Recommendation may come between.
        self.0[if self.0[0] & LAST_OCTET == 0 { 2 } else { 1 }] & !LAST_OCTET
    }

    /// Where it arose.
    pub fn location(&self) -> u8 {
        self.0[0] & 0x0F
    }

    /// If ANSI ISUP meant something by it that T1.619a has since changed: what to tell the operator, and today's cause.
    pub fn pre_1994(&self) -> Option<(String, Self)> {
        let (old, new) = match (self.value(), self.location()) {
            (45, LOCAL_INTERFACE) => ("cause 45 with location 0110", Self::PREEMPTION_CIRCUIT_RESERVED),
            (45, _) => ("cause 45", Self::PREEMPTION),
            (46, _) if self.0[0] >> 5 & 3 != ITU_CODING => {
                ("cause 46 in national coding", Self::PRECEDENCE_CALL_BLOCKED)
            }
            _ => return None,
        };
        Some((format!("{old} is a pre-1994 ANSI form (T1.619-1992): T1.619a replaced it with ITU-T's {new}"), new))
    }

    pub(super) fn read(value: Octets<'_>) -> Decoded<Self> {
        let mut fields = value;
        if fields.octet("the cause's location")? & LAST_OCTET == 0 {
            fields.octet("the cause's Recommendation")?;
        }
        fields.octet("the cause value").map(|_| Self(value.rest.to_vec().into()))
    }

    pub(super) fn octets(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cause {}", self.value())?;
        self.meaning().map_or(Ok(()), |meaning| write!(f, " ({meaning})"))
    }
}
