//! A message, whichever variant carries it.

use std::fmt;
use std::str::FromStr;

use super::octets::{Decoded, Octets};
use super::{Cause, IepsInformation, PartyNumber, Precedence};

/// In the nature of connection indicators.
const CONTINUITY_BITS: u8 = 0x0C;
const COT_TO_BE_EXPECTED: u8 = 0x08;
/// With the extension bit that makes it the last.
const CALL_COMPLETION_DELAY: u8 = 0x84;

/// The three protocols differ in the size of a circuit's code and in a few fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Variant {
    /// Q.1902.3.
    Bicc,
    /// Q.763.
    Itu,
    /// T1.113.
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

    pub(super) fn cic_octets(self) -> usize {
        if self == Self::Bicc { 4 } else { 2 }
    }
}

impl FromStr for Variant {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut variants = [Self::Bicc, Self::Itu, Self::Ansi].into_iter();
        let named = variants.find(|variant| variant.to_string().eq_ignore_ascii_case(text.trim()));
        named.ok_or_else(|| format!("`{text}` is none of bicc, itu and ansi"))
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["bicc", "itu", "ansi"][*self as usize])
    }
}

/// Names a circuit between two exchanges, or in BICC a call.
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
    /// In the order that they came.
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
    /// Who calls.
    pub category: Category,
    /// The transmission medium requirement, which ANSI lacks.
    pub medium: u8,
    /// The user service information, which only ANSI has here.
    pub user_service: Vec<u8>,
    /// Whom.
    pub called: PartyNumber,
}

/// An optional parameter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its name.
    pub code: u8,
    /// What follows its length.
    pub value: Vec<u8>,
}

impl Parameter {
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
        self.code_and_name().1
    }

    /// The message type code.
    pub fn code(&self) -> u8 {
        self.code_and_name().0
    }

    fn code_and_name(&self) -> (u8, Option<&'static str>) {
        match self {
            Self::Iam(_) => (0x01, Some("IAM")),
            Self::Cot(_) => (0x05, Some("COT")),
            Self::Acm(_) => (0x06, Some("ACM")),
            Self::Anm => (0x09, Some("ANM")),
            Self::Rel(_) => (0x0C, Some("REL")),
            Self::Rlc => (0x10, Some("RLC")),
            Self::Cpg(_) => (0x2C, Some("CPG")),
            Self::Apm => (0x41, Some("APM")),
            Self::Other(code, _) => (*code, None),
        }
    }

    pub(super) fn has_optional_part(&self, variant: Variant) -> bool {
        !matches!((self, variant), (Self::Cot(_) | Self::Other(..), _) | (Self::Rlc, Variant::Ansi))
    }
}

impl Iam {
    /// A speech call from an ISDN access, with no COT to come.
    pub fn new(category: Category, called: PartyNumber) -> Self {
        Self { connection: 0, forward: [0x20, 0x01], category, medium: 0, user_service: Vec::new(), called }
    }

    /// Whether a COT is to come: "COT to be expected" in BICC, and in ISUP a check on this circuit or an earlier one.
    pub fn expects_cot(&self) -> bool {
        matches!(self.connection & CONTINUITY_BITS, 0x04 | COT_TO_BE_EXPECTED)
    }

    /// Says whether a COT is to come, without asking for a check on this circuit.
    pub fn set_expects_cot(&mut self, is_expected: bool) {
        self.connection = self.connection & !CONTINUITY_BITS | if is_expected { COT_TO_BE_EXPECTED } else { 0 };
    }
}

impl Message {
    /// Without optional parameters.
    pub fn new(cic: Cic, body: Body) -> Self {
        Self { cic, body, optional: Vec::new() }
    }

    /// The ACM for a call that has to wait: the called party's status is "no indication", and the notification is
    /// "call completion delay".
    pub fn early_acm(cic: Cic, variant: Variant) -> Self {
        let code = if variant == Variant::Ansi { Parameter::ANSI_NOTIFICATION } else { Parameter::NOTIFICATION };
        Self::new(cic, Body::Acm([0x00, 0x04])).with(Parameter { code, value: vec![CALL_COMPLETION_DELAY] })
    }

    /// With `parameter` in place of the first of its kind, or else at the end.
    pub fn with(mut self, parameter: impl Into<Parameter>) -> Self {
        let parameter = parameter.into();
        match self.optional.iter_mut().find(|own| own.code == parameter.code) {
            Some(own) => *own = parameter,
            None => self.optional.push(parameter),
        }
        self
    }

    /// Without any parameter of this `code`.
    pub fn without(mut self, code: u8) -> Self {
        self.optional.retain(|parameter| parameter.code != code);
        self
    }

    /// The value of the first optional parameter of this `code`.
    pub fn parameter(&self, code: u8) -> Option<&[u8]> {
        self.optional.iter().find(|parameter| parameter.code == code).map(|parameter| &parameter.value[..])
    }

    fn read<T>(&self, code: u8, read: fn(Octets<'_>) -> Decoded<T>) -> Option<T> {
        read(Octets::new(self.parameter(code)?)).ok()
    }

    /// `None` if it is absent or unreadable.
    pub fn ieps_information(&self) -> Option<IepsInformation> {
        self.read(Parameter::IEPS_INFORMATION, IepsInformation::read)
    }

    /// `None` if it is absent or unreadable.
    pub fn precedence(&self) -> Option<Precedence> {
        self.read(Parameter::PRECEDENCE, Precedence::read)
    }

    /// `None` if it is absent or unreadable.
    pub fn calling_number(&self) -> Option<PartyNumber> {
        self.read(Parameter::CALLING_NUMBER, PartyNumber::read)
    }

    /// Whether it notifies of "call completion delay".
    pub fn announces_delay(&self) -> bool {
        self.optional.iter().any(|Parameter { code, value }| {
            matches!(*code, Parameter::NOTIFICATION | Parameter::ANSI_NOTIFICATION)
                && value.iter().any(|octet| octet | 0x80 == CALL_COMPLETION_DELAY)
        })
    }
}
