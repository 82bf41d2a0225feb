//! The MLPP precedence parameter (T1.619a clause 7.1.1.2.1, which is also that of Q.763).

use std::fmt;
use std::str::FromStr;

use super::Parameter;
use super::octets::{DecodeError, Decoded, Octets};

/// A precedence level, with the number that signals it: **0 highest**.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MlppLevel {
    /// The highest.
    FlashOverride = 0,
    /// The second.
    Flash = 1,
    /// The third.
    Immediate = 2,
    /// The lowest that may pre-empt.
    Priority = 3,
    /// An MLPP user's ordinary call.
    Routine = 4,
}

impl MlppLevel {
    /// From the highest down.
    pub const ALL: [Self; 5] = [Self::FlashOverride, Self::Flash, Self::Immediate, Self::Priority, Self::Routine];

    /// As the priority table spells it.
    pub const fn name(self) -> &'static str {
        ["flash-override", "flash", "immediate", "priority", "routine"][self as usize]
    }

    /// From the lower half of the octet at `offset`.
    pub(super) fn read(octet: u8, offset: usize) -> Decoded<Self> {
        let code = octet & 0x0F;
        let spare =
            || DecodeError::new(offset, format_args!("precedence level {code} is spare: the levels are 0 to 4"));
        Self::ALL.get(usize::from(code)).copied().ok_or_else(spare)
    }
}

/// Whether a node may check that the call can be completed before it pre-empts for it (look-ahead for busy).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LookAhead {
    /// It may.
    Allowed = 0,
    /// An earlier node has done so.
    PathReserved = 1,
    /// It may not.
    NotAllowed = 2,
    /// A code that has no meaning yet.
    Spare = 3,
}

impl LookAhead {
    /// For people.
    pub const fn name(self) -> &'static str {
        ["allowed", "path-reserved", "not-allowed", "spare"][self as usize]
    }
}

/// Four digits: 0, a telephone country code, and what is left for a network's own code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NetworkIdentity(u16);

impl FromStr for NetworkIdentity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_sound = matches!(text.as_bytes(), [b'0', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']);
        u16::from_str_radix(text, 16).ok().filter(|_| is_sound).map(Self).ok_or_else(|| {
            format!(
                "`{text}` is not a network identity: write 0 and the country code, four digits in all, as in \"0440\""
            )
        })
    }
}

impl fmt::Display for NetworkIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", self.0)
    }
}

/// A service domain of one network. Calls pre-empt only calls of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Domain {
    network: NetworkIdentity,
    number: u32,
}

impl Domain {
    /// The number has 24 bits.
    pub const HIGHEST_NUMBER: u32 = 0xFF_FFFF;

    /// `None` above [`Domain::HIGHEST_NUMBER`].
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
        let network = NetworkIdentity(u16::from_be_bytes(value.array("the MLPP network identity")?));
        let [high, middle, low] = value.array("the MLPP service domain")?;
        Ok(Self { network, number: u32::from_be_bytes([0, high, middle, low]) })
    }

    pub(super) fn write(self) -> [u8; 5] {
        let ([first, second], [_, high, middle, low]) = (self.network.0.to_be_bytes(), self.number.to_be_bytes());
        [first, second, high, middle, low]
    }
}

/// What makes a call an MLPP call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Precedence {
    /// Its level.
    pub level: MlppLevel,
    /// How it goes about pre-empting.
    pub look_ahead: LookAhead,
    /// Whom it may pre-empt, and who may pre-empt it.
    pub domain: Domain,
}

impl Precedence {
    pub(super) fn read(mut value: Octets<'_>) -> Decoded<Self> {
        let offset = value.offset;
        if value.rest.len() == 2 {
            return Err(pre_1994(offset, "precedence parameter", 6));
        }
        let first = value.octet("the MLPP precedence level")?;
        let look_aheads = [LookAhead::Allowed, LookAhead::PathReserved, LookAhead::NotAllowed, LookAhead::Spare];
        let (level, look_ahead) = (MlppLevel::read(first, offset)?, look_aheads[usize::from(first >> 5 & 3)]);
        let domain = Domain::read(&mut value)?;
        value.expect_end("the MLPP precedence").map(|()| Self { level, look_ahead, domain })
    }
}

pub(super) fn pre_1994(offset: usize, what: &str, octets: u8) -> DecodeError {
    let cause = format_args!(
        "this is the pre-1994 ANSI {what} (T1.619-1992), with a 7-bit domain and no network identity: \
         T1.619a replaced it with one of {octets} octets, and the two are not compatible"
    );
    DecodeError::new(offset, cause)
}

impl From<Precedence> for Parameter {
    fn from(Precedence { level, look_ahead, domain }: Precedence) -> Self {
        let first = (look_ahead as u8) << 5 | level as u8;
        Self { code: Self::PRECEDENCE, value: [first].into_iter().chain(domain.write()).collect() }
    }
}
