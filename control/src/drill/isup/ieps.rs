//! The IEPS call information parameter (Q.1902.3 clause 6.108).

use std::fmt;
use std::str::FromStr;

use super::Parameter;
use super::number;
use super::octets::{Decoded, Octets};

// Below its odd/even indicator, the first octet holds the numbering plan, and then the number of octets of digits.
const PLAN_SHIFT: u8 = 3;
const PLAN_MASK: u8 = 0b111;
const DIGITS_LEN_MASK: u8 = 0b111;
/// The level is in the low nibble of the last octet.
const LEVEL_MASK: u8 = 0x0F;

/// The national priority level of an IEPS call: 0 to 15, **0 highest**.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct IepsLevel(u8);

impl IepsLevel {
    /// The level that earns the default ETS priority, unless the operator has changed that.
    pub const USUAL: Self = Self(4);

    /// Returns `None` if `level` is above 15.
    pub const fn new(level: u8) -> Option<Self> {
        if level <= 15 { Some(Self(level)) } else { None }
    }

    /// The number that is signalled.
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

impl OriginPlan {
    fn from_code(code: u8) -> Self {
        match code {
            1 => Self::X121,
            2 => Self::E164,
            _ => Self::Spare(code),
        }
    }

    fn code(self) -> u8 {
        match self {
            Self::X121 => 1,
            Self::E164 => 2,
            Self::Spare(code) => code,
        }
    }
}

/// The country or international network that an IEPS call comes from. It reads and prints as `x121:234` or `e164:88216`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    plan: OriginPlan,
    digits: String,
}

impl Origin {
    /// The numbering plan of its digits.
    pub fn plan(&self) -> OriginPlan {
        self.plan
    }

    /// Its digits, without the filler.
    pub fn digits(&self) -> &str {
        &self.digits
    }

    fn parse(text: &str) -> Option<Self> {
        let (plan, digits) = text.split_once(':')?;
        // The plan may be written as its Recommendation is, such as `X.121`.
        let plan = plan.trim().to_lowercase().replace('.', "");
        let digits = digits.trim();
        let plan = match (plan.as_str(), digits.len()) {
            ("x121", 3) => OriginPlan::X121,
            ("e164", 4..=7) => OriginPlan::E164,
            _ => return None,
        };
        number::is_decimal(digits).then(|| Self { plan, digits: digits.into() })
    }
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).ok_or_else(|| {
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
    /// The level, on that origin's scale.
    pub level: IepsLevel,
}

impl IepsInformation {
    pub(super) fn read(mut value: Octets<'_>) -> Decoded<Self> {
        let first = value.octet("the origin of the IEPS call information")?;
        let plan = OriginPlan::from_code((first >> PLAN_SHIFT) & PLAN_MASK);
        let digits = value.take(usize::from(first & DIGITS_LEN_MASK), "the digits of the IEPS call information")?;
        let origin = Origin { plan, digits: number::unpack_digits(digits.rest, first) };
        let level = IepsLevel(value.octet("the level of the IEPS call information")? & LEVEL_MASK);
        value.expect_end("the IEPS call information")?;
        Ok(Self { origin, level })
    }
}

impl From<&IepsInformation> for Parameter {
    fn from(information: &IepsInformation) -> Self {
        let Origin { plan, digits } = &information.origin;
        let packed = number::pack_digits(digits);
        let first = number::odd_even_indicator(digits) | (plan.code() << PLAN_SHIFT) | packed.len() as u8;
        let mut value = vec![first];
        value.extend(packed);
        value.push(information.level.0);
        Self { code: Self::IEPS_INFORMATION, value }
    }
}
