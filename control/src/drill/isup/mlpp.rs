//! The MLPP precedence parameter (T1.619a clause 7.1.1.2.1, which is also that of Q.763).

use std::fmt;
use std::str::FromStr;

use super::Parameter;
use super::octets::{DecodeError, Decoded, Octets};

const PARAMETER_LEN: u8 = 6;
const PRE_1994_PARAMETER_LEN: usize = 2;

// The fields of the first octet.
const LEVEL_MASK: u8 = 0x0F;
const LOOK_AHEAD_SHIFT: u8 = 5;
const LOOK_AHEAD_MASK: u8 = 0b11;

/// A precedence level, with the number that signals it: **0 highest**.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MlppLevel {
    /// The highest.
    FlashOverride = 0,
    /// The second highest.
    Flash = 1,
    /// The third highest.
    Immediate = 2,
    /// The lowest that may pre-empt.
    Priority = 3,
    /// An MLPP user's ordinary call.
    Routine = 4,
}

impl MlppLevel {
    /// Every level, from the highest down.
    pub const ALL: [Self; 5] = [Self::FlashOverride, Self::Flash, Self::Immediate, Self::Priority, Self::Routine];

    /// Its name in the priority table.
    pub const fn name(self) -> &'static str {
        match self {
            Self::FlashOverride => "flash-override",
            Self::Flash => "flash",
            Self::Immediate => "immediate",
            Self::Priority => "priority",
            Self::Routine => "routine",
        }
    }

    /// Reads the level from `octet`, which is at `offset` in its message.
    pub(super) fn read(octet: u8, offset: usize) -> Decoded<Self> {
        let code = octet & LEVEL_MASK;
        match Self::ALL.get(usize::from(code)) {
            Some(&level) => Ok(level),
            None => Err(DecodeError::new(offset, format!("precedence level {code} is spare: the levels are 0 to 4"))),
        }
    }
}

/// Whether a node may check that the call can be completed before it pre-empts for it (look-ahead for busy).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LookAhead {
    /// The node may look ahead.
    Allowed = 0,
    /// An earlier node has looked ahead, and has reserved the path.
    PathReserved = 1,
    /// The node may not look ahead.
    NotAllowed = 2,
    /// A code that has no meaning yet.
    Spare = 3,
}

impl LookAhead {
    /// Its name in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::PathReserved => "path-reserved",
            Self::NotAllowed => "not-allowed",
            Self::Spare => "spare",
        }
    }

    /// Reads the field from the parameter's first octet.
    fn read(octet: u8) -> Self {
        match (octet >> LOOK_AHEAD_SHIFT) & LOOK_AHEAD_MASK {
            0 => Self::Allowed,
            1 => Self::PathReserved,
            2 => Self::NotAllowed,
            _ => Self::Spare,
        }
    }
}

/// Four digits: 0, a telephone country code, and what is left for a network's own code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NetworkIdentity(u16);

impl FromStr for NetworkIdentity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_valid = matches!(text.as_bytes(), [b'0', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']);
        // Reading decimal digits as hexadecimal gives their binary-coded form.
        match u16::from_str_radix(text, 16) {
            Ok(digits) if is_valid => Ok(Self(digits)),
            _ => Err(format!(
                "`{text}` is not a network identity: write 0 and the country code, four digits in all, as in \"0440\""
            )),
        }
    }
}

impl fmt::Display for NetworkIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

/// A service domain of one network. A call pre-empts only calls of its own domain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Domain {
    network: NetworkIdentity,
    number: u32,
}

impl Domain {
    /// The number has 24 bits.
    pub const HIGHEST_NUMBER: u32 = 0xFF_FFFF;

    /// Returns `None` if `number` is above [`Domain::HIGHEST_NUMBER`].
    pub const fn new(network: NetworkIdentity, number: u32) -> Option<Self> {
        if number <= Self::HIGHEST_NUMBER { Some(Self { network, number }) } else { None }
    }

    /// The network that has given out the number.
    pub const fn network(self) -> NetworkIdentity {
        self.network
    }

    /// The service domain within that network.
    pub const fn number(self) -> u32 {
        self.number
    }

    pub(super) fn read(value: &mut Octets<'_>) -> Decoded<Self> {
        let network = NetworkIdentity(value.u16("the MLPP network identity")?);
        let [high, middle, low] = value.array("the MLPP service domain")?;
        Ok(Self { network, number: u32::from_be_bytes([0, high, middle, low]) })
    }

    pub(super) fn write(self) -> [u8; 5] {
        let [network_high, network_low] = self.network.0.to_be_bytes();
        let [_, high, middle, low] = self.number.to_be_bytes();
        [network_high, network_low, high, middle, low]
    }
}

/// What makes a call an MLPP call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Precedence {
    /// Its level.
    pub level: MlppLevel,
    /// Whether nodes look ahead for busy before they pre-empt for it.
    pub look_ahead: LookAhead,
    /// The domain within which it pre-empts and is pre-empted.
    pub domain: Domain,
}

impl Precedence {
    pub(super) fn read(mut value: Octets<'_>) -> Decoded<Self> {
        let offset = value.offset;
        if value.rest.len() == PRE_1994_PARAMETER_LEN {
            return Err(pre_1994_error(offset, "precedence parameter", PARAMETER_LEN));
        }
        let first = value.octet("the MLPP precedence level")?;
        let level = MlppLevel::read(first, offset)?;
        let look_ahead = LookAhead::read(first);
        let domain = Domain::read(&mut value)?;
        value.expect_end("the MLPP precedence")?;
        Ok(Self { level, look_ahead, domain })
    }
}

/// The error for the obsolete form of `what`, whose present form is `octets` long.
pub(super) fn pre_1994_error(offset: usize, what: &str, octets: u8) -> DecodeError {
    let cause = format_args!(
        "this is the pre-1994 ANSI {what} (T1.619-1992), with a 7-bit domain and no network identity: \
         T1.619a replaced it with one of {octets} octets, and the two are not compatible"
    );
    DecodeError::new(offset, cause)
}

impl From<Precedence> for Parameter {
    fn from(precedence: Precedence) -> Self {
        let first = ((precedence.look_ahead as u8) << LOOK_AHEAD_SHIFT) | precedence.level as u8;
        let mut value = vec![first];
        value.extend(precedence.domain.write());
        Self { code: Self::PRECEDENCE, value }
    }
}
