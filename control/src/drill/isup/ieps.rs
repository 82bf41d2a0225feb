//! The IEPS call information parameter (Q.1902.3 clause 6.108).

use std::fmt;
use std::str::FromStr;

use super::Parameter;
use super::number::{self, ODD};
use super::octets::{Decoded, Octets};

/// The national priority level of an IEPS call: 0 to 15, **0 highest**.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct IepsLevel(u8);

impl IepsLevel {
    /// The level that earns the default ETS priority, unless the operator has changed that.
    pub const USUAL: Self = Self(4);

    /// `None` above 15.
    pub const fn new(level: u8) -> Option<Self> {
        if level <= 15 { Some(Self(level)) } else { None }
    }

    /// As it is signalled.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// The numbering plan of an [`Origin`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OriginPlan {
    /// A country, by its three digits.
    X121,
    /// An international network: a country code of three digits and an identification code of one to four.
    E164,
    /// A code that has no meaning yet.
    Spare(u8),
}

/// The country or international network that an IEPS call comes from. It reads and prints as `x121:234` or `e164:88216`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    plan: OriginPlan,
    digits: String,
}

impl Origin {
    /// Whose digits they are.
    pub fn plan(&self) -> OriginPlan {
        self.plan
    }

    /// Without the filler.
    pub fn digits(&self) -> &str {
        &self.digits
    }
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (plan, digits) = text.split_once(':').unwrap_or_default();
        let plan = match (&*plan.trim().to_lowercase().replace('.', ""), digits.trim().len()) {
            ("x121", 3) => Some(OriginPlan::X121),
            ("e164", 4..=7) => Some(OriginPlan::E164),
            _ => None,
        };
        let plan = plan.filter(|_| digits.trim().bytes().all(|digit| digit.is_ascii_digit()));
        plan.map(|plan| Self { plan, digits: digits.trim().into() }).ok_or_else(|| {
            format!(
                "`{text}` is not an origin: write a country's 3 digits as in \"x121:234\", \
                 or an international network's 4 to 7 as in \"e164:88216\""
            )
        })
    }
}

impl fmt::Display for OriginPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::X121 => f.write_str("x121"),
            Self::E164 => f.write_str("e164"),
            Self::Spare(code) => write!(f, "spare-{code}"),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.plan, self.digits)
    }
}

/// Where an IEPS call comes from, and its level there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IepsInformation {
    /// The country or network.
    pub origin: Origin,
    /// By that origin's scale.
    pub level: IepsLevel,
}

impl IepsInformation {
    pub(super) fn read(mut value: Octets<'_>) -> Decoded<Self> {
        let first = value.octet("the origin of the IEPS call information")?;
        let plan = match first >> 3 & 7 {
            1 => OriginPlan::X121,
            2 => OriginPlan::E164,
            code => OriginPlan::Spare(code),
        };
        let digits = value.take(usize::from(first & 7), "the digits of the IEPS call information")?;
        let origin = Origin { plan, digits: number::unpack(digits.rest, first & ODD != 0) };
        let level = IepsLevel(value.octet("the level of the IEPS call information")? & 0x0F);
        value.expect_end("the IEPS call information").map(|()| Self { origin, level })
    }
}

impl From<&IepsInformation> for Parameter {
    fn from(IepsInformation { origin: Origin { plan, digits }, level }: &IepsInformation) -> Self {
        let plan = match *plan {
            OriginPlan::X121 => 1,
            OriginPlan::E164 => 2,
            OriginPlan::Spare(code) => code,
        };
        let first = number::parity(digits) | plan << 3 | digits.len().div_ceil(2) as u8;
        let value = [first].into_iter().chain(number::pack(digits)).chain([level.0]).collect();
        Self { code: Self::IEPS_INFORMATION, value }
    }
}
