//! DSS1's Precedence level information element. T1.619a clause 6.1.3.1 gives its codeset and octets 5 to 9. Its
//! identifier and the bits of octets 3 and 4 are in T1.619 itself, and are unconfirmed.

use super::mlpp::{self, Domain, LookAhead, MlppLevel, Precedence};
use super::octets::{DecodeError, LAST_OCTET, Octets};

const IDENTIFIER: u8 = 0x41;
const LOCKING_SHIFT_TO_CODESET_5: u8 = 0x95;
const NON_LOCKING_SHIFT_TO_CODESET_5: u8 = 0x9D;
/// The length of the element's contents, which follow its identifier and its length.
const CONTENTS_LEN: u8 = 7;
const PRE_1994_CONTENTS_LEN: usize = 3;

/// The coding standard in octet 3, beside the level.
const NATIONAL_CODING: u8 = 0x40;
// The fields of octet 4.
const MAY_NOT_CHANGE: u8 = 0x08;
const LOOK_AHEAD_MASK: u8 = 0x03;

/// A call's precedence on an ISDN access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrecedenceElement {
    /// The part that ISUP carries onwards.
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
        if let [LOCKING_SHIFT_TO_CODESET_5 | NON_LOCKING_SHIFT_TO_CODESET_5, ..] = bytes {
            octets.octet("the shift")?;
        }
        let identifier_offset = octets.offset;
        let identifier = octets.octet("the element's identifier")?;
        if identifier != IDENTIFIER {
            let cause = format_args!("element {identifier:#04x} is not the Precedence level, {IDENTIFIER:#04x}");
            return Err(DecodeError::new(identifier_offset, cause));
        }

        let mut contents = octets.length_prefixed("the Precedence level element")?;
        let contents_offset = contents.offset;
        if contents.rest.len() == PRE_1994_CONTENTS_LEN {
            return Err(mlpp::pre_1994_error(contents_offset, "Precedence level element", 2 + CONTENTS_LEN));
        }
        let [level, flags] = contents.array("the level and look-ahead")?;
        let precedence = Precedence {
            level: MlppLevel::read(level, contents_offset)?,
            look_ahead: decode_look_ahead(flags),
            domain: Domain::read(&mut contents)?,
        };
        contents.expect_end("the MLPP service domain")?;
        octets.expect_end("the element")?;
        Ok(Self { precedence, may_change: flags & MAY_NOT_CHANGE == 0 })
    }

    /// Writes the element from its identifier on.
    pub fn encode(&self) -> Vec<u8> {
        let level = LAST_OCTET | NATIONAL_CODING | self.precedence.level as u8;
        let mut flags = LAST_OCTET | encode_look_ahead(self.precedence.look_ahead);
        if !self.may_change {
            flags |= MAY_NOT_CHANGE;
        }
        let mut element = vec![IDENTIFIER, CONTENTS_LEN, level, flags];
        element.extend(self.precedence.domain.write());
        element
    }
}

/// DSS1's codes differ from ISUP's: 1 and 2 are swapped.
fn decode_look_ahead(flags: u8) -> LookAhead {
    match flags & LOOK_AHEAD_MASK {
        0 => LookAhead::Allowed,
        1 => LookAhead::NotAllowed,
        2 => LookAhead::PathReserved,
        _ => LookAhead::Spare,
    }
}

fn encode_look_ahead(look_ahead: LookAhead) -> u8 {
    match look_ahead {
        LookAhead::Allowed => 0,
        LookAhead::NotAllowed => 1,
        LookAhead::PathReserved => 2,
        LookAhead::Spare => 3,
    }
}
