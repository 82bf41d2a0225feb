//! The cause indicators parameter of a release message (Q.850).

use std::borrow::Cow;
use std::fmt;

use super::octets::{Decoded, LAST_OCTET, Octets};

// The fields of the first octet.
const LOCATION_MASK: u8 = 0x0F;
const CODING_STANDARD_MASK: u8 = 0x60;

const ITU_CODING: u8 = 0;
/// The location of every cause that Bluelight makes.
const TRANSIT_NETWORK: u8 = 3;
/// The location with which the pre-1994 cause 45 reserved its circuit.
const LOCAL_INTERFACE: u8 = 6;

/// Why a call is released, and where that was decided. It holds all of the parameter's octets, with any diagnostics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause(Cow<'static, [u8]>);

/// Defines a constant for each cause, and [`Cause::meaning`].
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
        // Unless the first octet has the extension bit, an octet that names a Recommendation follows it.
        let index = if self.0[0] & LAST_OCTET == 0 { 2 } else { 1 };
        self.0[index] & !LAST_OCTET
    }

    /// The code of the network where it arose.
    pub fn location(&self) -> u8 {
        self.0[0] & LOCATION_MASK
    }

    /// If T1.619a has replaced this cause in ANSI ISUP, returns an explanation for the operator, and the replacement.
    pub fn pre_1994(&self) -> Option<(String, Self)> {
        let has_itu_coding = self.0[0] & CODING_STANDARD_MASK == ITU_CODING;
        match self.value() {
            45 if self.location() == LOCAL_INTERFACE => {
                Some(Self::PREEMPTION_CIRCUIT_RESERVED.replacing("cause 45 with location 0110"))
            }
            45 => Some(Self::PREEMPTION.replacing("cause 45")),
            46 if !has_itu_coding => Some(Self::PRECEDENCE_CALL_BLOCKED.replacing("cause 46 in national coding")),
            _ => None,
        }
    }

    fn replacing(self, old: &str) -> (String, Self) {
        let explanation =
            format!("{old} is a pre-1994 ANSI form (T1.619-1992): T1.619a replaced it with ITU-T's {self}");
        (explanation, self)
    }

    /// Checks that `value` is long enough for the accessors to index it.
    pub(super) fn read(value: Octets<'_>) -> Decoded<Self> {
        let mut fields = value;
        if fields.octet("the cause's location")? & LAST_OCTET == 0 {
            fields.octet("the cause's Recommendation")?;
        }
        fields.octet("the cause value")?;
        Ok(Self(value.rest.to_vec().into()))
    }

    pub(super) fn octets(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cause {}", self.value())?;
        if let Some(meaning) = self.meaning() {
            write!(f, " ({meaning})")?;
        }
        Ok(())
    }
}
