//! DSS1's Precedence level information element. T1.619a clause 6.1.3.1 gives its codeset and octets 5 to 9. Its
//! identifier and the bits of octets 3 and 4 are in T1.619 itself, and are unconfirmed.

use super::mlpp::{self, Domain, LookAhead, MlppLevel, Precedence};
use super::octets::{DecodeError, Octets};

const IDENTIFIER: u8 = 0x41;
const SHIFTS_TO_CODESET_5: [u8; 2] = [0x95, 0x9D];
const LAST_OCTET: u8 = 0x80;
const NATIONAL_CODING: u8 = 0x40;
const MAY_NOT_CHANGE: u8 = 0x08;
/// Not the order of ISUP.
const LOOK_AHEADS: [LookAhead; 4] =
    [LookAhead::Allowed, LookAhead::NotAllowed, LookAhead::PathReserved, LookAhead::Spare];

/// A call's precedence on an ISDN access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrecedenceElement {
    /// What ISUP carries on.
    pub precedence: Precedence,
    /// Whether the level may be changed at a network's boundary.
    pub may_change: bool,
}

impl PrecedenceElement {
    /// The element for `precedence`.
    pub const fn new(precedence: Precedence, may_change: bool) -> Self {
        Self { precedence, may_change }
    }

    /// Reads the element from its identifier on, or from the shift to codeset 5 before that.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut octets = Octets::new(bytes);
        if bytes.first().is_some_and(|first| SHIFTS_TO_CODESET_5.contains(first)) {
            octets.octet("the shift")?;
        }
        let (offset, identifier) = (octets.offset, octets.octet("the element's identifier")?);
        if identifier != IDENTIFIER {
            let cause = format_args!("element {identifier:#04x} is not the Precedence level, {IDENTIFIER:#04x}");
            return Err(DecodeError::new(offset, cause));
        }
        let mut value = octets.counted("the Precedence level element")?;
        let offset = value.offset;
        if value.rest.len() == 3 {
            return Err(mlpp::pre_1994(offset, "Precedence level element", 9));
        }
        let [level, flags] = value.array("the level and look-ahead")?;
        let (level, look_ahead) = (MlppLevel::read(level, offset)?, LOOK_AHEADS[usize::from(flags & 3)]);
        let precedence = Precedence { level, look_ahead, domain: Domain::read(&mut value)? };
        value.expect_end("the MLPP service domain")?;
        octets.expect_end("the element").map(|()| Self { precedence, may_change: flags & MAY_NOT_CHANGE == 0 })
    }

    /// From the identifier on.
    pub fn encode(&self) -> Vec<u8> {
        let Precedence { level, look_ahead, domain } = self.precedence;
        let look_ahead = LOOK_AHEADS.iter().take_while(|&&other| other != look_ahead).count() as u8;
        let flags = LAST_OCTET | if self.may_change { 0 } else { MAY_NOT_CHANGE } | look_ahead;
        [IDENTIFIER, 7, LAST_OCTET | NATIONAL_CODING | level as u8, flags].into_iter().chain(domain.write()).collect()
    }
}
