//! The model of a message, which is the same for BICC, ITU ISUP and ANSI ISUP.

use std::fmt;
use std::str::FromStr;

use super::octets::{Decoded, LAST_OCTET, Octets};
use super::{Cause, IepsInformation, PartyNumber, Precedence};

/// The continuity check indicator, within the nature of connection indicators.
const CONTINUITY_MASK: u8 = 0x0C;
const CHECK_ON_THIS_CIRCUIT: u8 = 0x04;
/// In ISUP, this value means a check on a previous circuit.
const COT_TO_BE_EXPECTED: u8 = 0x08;

/// The forward call indicators for a call that uses ISUP all the way, from an ISDN access.
const FORWARD_FROM_ISDN: [u8; 2] = [0x20, 0x01];
/// The backward call indicators for ISUP all the way, with no indication of the called party's status.
const BACKWARD_NO_INDICATION: [u8; 2] = [0x00, 0x04];
/// The transmission medium requirement of a speech call.
const MEDIUM_SPEECH: u8 = 0;
/// A notification indicator.
const CALL_COMPLETION_DELAY: u8 = 0x04;

/// The message type codes.
pub(super) mod message_type {
    pub(crate) const IAM: u8 = 0x01;
    pub(crate) const COT: u8 = 0x05;
    pub(crate) const ACM: u8 = 0x06;
    pub(crate) const ANM: u8 = 0x09;
    pub(crate) const REL: u8 = 0x0C;
    pub(crate) const RLC: u8 = 0x10;
    pub(crate) const CPG: u8 = 0x2C;
    pub(crate) const APM: u8 = 0x41;
}

/// The protocol. The three differ in the size of the CIC and in a few fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// BICC (Q.1902.3).
    Bicc,
    /// ITU ISUP (Q.763).
    Itu,
    /// ANSI ISUP (T1.113).
    Ansi,
}

impl Variant {
    /// The highest code that a circuit can have.
    pub const fn highest_cic(self) -> Cic {
        Cic(match self {
            Self::Bicc => u32::MAX,
            Self::Itu => 0x0FFF,
            Self::Ansi => 0x3FFF,
        })
    }

    /// The length of the CIC in octets.
    pub(super) fn cic_len(self) -> usize {
        if self == Self::Bicc { 4 } else { 2 }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Bicc => "bicc",
            Self::Itu => "itu",
            Self::Ansi => "ansi",
        }
    }
}

impl FromStr for Variant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut variants = [Self::Bicc, Self::Itu, Self::Ansi].into_iter();
        let named = variants.find(|variant| variant.name().eq_ignore_ascii_case(text.trim()));
        named.ok_or_else(|| format!("`{text}` is none of bicc, itu and ansi"))
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A circuit identification code. In BICC it is a call instance code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cic(pub u32);

/// The calling party's category.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Category(pub u8);

impl Category {
    /// An ordinary subscriber.
    pub const ORDINARY: Self = Self(0x0A);
    /// IEPS call marking for preferential call set-up (Q.1902.3 clause 6.21).
    pub const IEPS: Self = Self(0x0E);
}

/// One message, from its CIC on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The circuit that it is about.
    pub cic: Cic,
    /// Its type and mandatory parameters.
    pub body: Body,
    /// Its optional parameters, in the order of their arrival.
    pub optional: Vec<Parameter>,
}

/// A message's type, with its mandatory parameters.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Body {
    /// Initial address.
    Iam(Iam),
    /// Continuity, with its indicators: the lowest bit says that the path is through.
    Cot(u8),
    /// Address complete, with its backward call indicators.
    Acm([u8; 2]),
    /// Call progress, with its event.
    Cpg(u8),
    /// Answer.
    Anm,
    /// Release.
    Rel(Cause),
    /// Release complete.
    Rlc,
    /// Application transport.
    Apm,
    /// Any other type, with all the octets that follow it.
    Other(u8, Vec<u8>),
}

/// The mandatory parameters of an initial address message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Iam {
    /// The nature of connection indicators.
    pub connection: u8,
    /// The forward call indicators.
    pub forward: [u8; 2],
    /// The calling party's category.
    pub category: Category,
    /// The transmission medium requirement, which ANSI lacks.
    pub medium: u8,
    /// The user service information, which only ANSI has here.
    pub user_service: Vec<u8>,
    /// The called party number.
    pub called: PartyNumber,
}

/// An optional parameter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// The parameter name code.
    pub code: u8,
    /// The octets that follow its length.
    pub value: Vec<u8>,
}

impl Parameter {
    /// The code that ends the optional part.
    pub(super) const END_OF_OPTIONAL: u8 = 0x00;
    /// Calling party number.
    pub const CALLING_NUMBER: u8 = 0x0A;
    /// Automatic congestion level.
    pub const CONGESTION_LEVEL: u8 = 0x27;
    /// Generic notification indicator.
    pub const NOTIFICATION: u8 = 0x2C;
    /// MLPP precedence.
    pub const PRECEDENCE: u8 = 0x3A;
    /// Application transport.
    pub const APPLICATION_TRANSPORT: u8 = 0x78;
    /// IEPS call information.
    pub const IEPS_INFORMATION: u8 = 0xA6;
    /// ANSI's notification indicator.
    pub const ANSI_NOTIFICATION: u8 = 0xE1;
}

impl Body {
    /// The usual abbreviation, if the type is one that is read.
    pub fn name(&self) -> Option<&'static str> {
        match self {
            Self::Iam(_) => Some("IAM"),
            Self::Cot(_) => Some("COT"),
            Self::Acm(_) => Some("ACM"),
            Self::Anm => Some("ANM"),
            Self::Rel(_) => Some("REL"),
            Self::Rlc => Some("RLC"),
            Self::Cpg(_) => Some("CPG"),
            Self::Apm => Some("APM"),
            Self::Other(..) => None,
        }
    }

    /// The message type code.
    pub fn code(&self) -> u8 {
        match self {
            Self::Iam(_) => message_type::IAM,
            Self::Cot(_) => message_type::COT,
            Self::Acm(_) => message_type::ACM,
            Self::Anm => message_type::ANM,
            Self::Rel(_) => message_type::REL,
            Self::Rlc => message_type::RLC,
            Self::Cpg(_) => message_type::CPG,
            Self::Apm => message_type::APM,
            Self::Other(code, _) => *code,
        }
    }

    pub(super) fn has_optional_part(&self, variant: Variant) -> bool {
        match self {
            Self::Cot(_) | Self::Other(..) => false,
            Self::Rlc => variant != Variant::Ansi,
            _ => true,
        }
    }
}

impl Iam {
    /// A speech call from an ISDN access, with no COT to come.
    pub fn new(category: Category, called: PartyNumber) -> Self {
        Self {
            connection: 0,
            forward: FORWARD_FROM_ISDN,
            category,
            medium: MEDIUM_SPEECH,
            user_service: Vec::new(),
            called,
        }
    }

    /// Whether a COT is to come: "COT to be expected" in BICC, and in ISUP a check on this circuit or an earlier one.
    pub fn expects_cot(&self) -> bool {
        matches!(self.connection & CONTINUITY_MASK, CHECK_ON_THIS_CIRCUIT | COT_TO_BE_EXPECTED)
    }

    /// Says whether a COT is to come, without asking for a check on this circuit.
    pub fn set_expects_cot(&mut self, is_expected: bool) {
        self.connection &= !CONTINUITY_MASK;
        if is_expected {
            self.connection |= COT_TO_BE_EXPECTED;
        }
    }
}

impl Message {
    /// A message without optional parameters.
    pub fn new(cic: Cic, body: Body) -> Self {
        Self { cic, body, optional: Vec::new() }
    }

    /// The ACM for a call that has to wait: the called party's status is "no indication", and the notification is
    /// "call completion delay".
    pub fn early_acm(cic: Cic, variant: Variant) -> Self {
        let code = if variant == Variant::Ansi { Parameter::ANSI_NOTIFICATION } else { Parameter::NOTIFICATION };
        let notification = Parameter { code, value: vec![LAST_OCTET | CALL_COMPLETION_DELAY] };
        Self::new(cic, Body::Acm(BACKWARD_NO_INDICATION)).with(notification)
    }

    /// Replaces the first parameter that has the code of `parameter`, or else appends it.
    pub fn with(mut self, parameter: impl Into<Parameter>) -> Self {
        self.set(parameter);
        self
    }

    /// Removes every parameter that has this `code`.
    pub fn without(mut self, code: u8) -> Self {
        self.remove(code);
        self
    }

    /// [`Message::with`], in place.
    pub(crate) fn set(&mut self, parameter: impl Into<Parameter>) {
        let parameter = parameter.into();
        match self.optional.iter_mut().find(|existing| existing.code == parameter.code) {
            Some(existing) => *existing = parameter,
            None => self.optional.push(parameter),
        }
    }

    /// [`Message::without`], in place.
    pub(crate) fn remove(&mut self, code: u8) {
        self.optional.retain(|parameter| parameter.code != code);
    }

    /// The value of the first optional parameter of this `code`.
    pub fn parameter(&self, code: u8) -> Option<&[u8]> {
        self.optional.iter().find(|parameter| parameter.code == code).map(|parameter| &parameter.value[..])
    }

    fn read<T>(&self, code: u8, read: fn(Octets<'_>) -> Decoded<T>) -> Option<T> {
        read(Octets::new(self.parameter(code)?)).ok()
    }

    /// The IEPS call information, unless it is absent or malformed.
    pub fn ieps_information(&self) -> Option<IepsInformation> {
        self.read(Parameter::IEPS_INFORMATION, IepsInformation::read)
    }

    /// The MLPP precedence, unless it is absent or malformed.
    pub fn precedence(&self) -> Option<Precedence> {
        self.read(Parameter::PRECEDENCE, Precedence::read)
    }

    /// The calling party number, unless it is absent or malformed.
    pub fn calling_number(&self) -> Option<PartyNumber> {
        self.read(Parameter::CALLING_NUMBER, PartyNumber::read)
    }

    /// Whether it notifies of "call completion delay".
    pub fn announces_delay(&self) -> bool {
        self.optional.iter().any(|Parameter { code, value }| {
            matches!(*code, Parameter::NOTIFICATION | Parameter::ANSI_NOTIFICATION)
                && value.iter().any(|octet| octet & !LAST_OCTET == CALL_COMPLETION_DELAY)
        })
    }
}
