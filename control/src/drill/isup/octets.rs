//! A bounds-checked cursor over octets, whose errors carry an offset.
//!
//! A parameter named `what` describes the field that is being read, for the error message.

use std::fmt::Display;

/// The extension bit, which is set in the last octet of a field that can be extended.
pub(super) const LAST_OCTET: u8 = 0x80;

/// Why octets cannot be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
#[non_exhaustive]
pub struct DecodeError {
    /// Where the error is, counted from 0. For truncated input, it is the offset of the first missing octet.
    pub offset: usize,
    /// What is wrong.
    pub cause: String,
}

impl DecodeError {
    pub(super) fn new(offset: usize, cause: impl Display) -> Self {
        Self { offset, cause: cause.to_string() }
    }
}

pub(super) type Decoded<T> = Result<T, DecodeError>;

/// What is left to read of a message or of a part of it.
#[derive(Clone, Copy)]
pub(super) struct Octets<'a> {
    pub(super) rest: &'a [u8],
    /// The offset of `rest` in the whole message.
    pub(super) offset: usize,
}

impl<'a> Octets<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, offset: 0 }
    }

    /// Splits off the next `count` octets.
    pub(super) fn take(&mut self, count: usize, what: impl Display) -> Decoded<Self> {
        let Some((taken, rest)) = self.rest.split_at_checked(count) else {
            let cause = match self.rest.len() {
                0 => format!("truncated before {what}"),
                present => format!("truncated in {what}, after {present} of its {count} octets"),
            };
            return Err(DecodeError::new(self.offset + self.rest.len(), cause));
        };
        let taken = Self { rest: taken, offset: self.offset };
        self.rest = rest;
        self.offset += count;
        Ok(taken)
    }

    pub(super) fn array<const N: usize>(&mut self, what: impl Display) -> Decoded<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N, what)?.rest);
        Ok(array)
    }

    pub(super) fn octet(&mut self, what: impl Display) -> Decoded<u8> {
        self.array(what).map(|[octet]| octet)
    }

    /// Reads a number whose most significant octet comes first.
    pub(super) fn u16(&mut self, what: impl Display) -> Decoded<u16> {
        self.array(what).map(u16::from_be_bytes)
    }

    /// Reads a number whose most significant octet comes first.
    pub(super) fn u32(&mut self, what: impl Display) -> Decoded<u32> {
        self.array(what).map(u32::from_be_bytes)
    }

    /// Reads a length octet, and splits off that many octets.
    pub(super) fn length_prefixed(&mut self, what: impl Display) -> Decoded<Self> {
        let length = self.octet(format_args!("the length of {what}"))?;
        self.take(length.into(), what)
    }

    /// Fails if any octet is left.
    pub(super) fn expect_end(self, what: impl Display) -> Decoded<()> {
        match self.rest.len() {
            0 => Ok(()),
            1 => Err(DecodeError::new(self.offset, format_args!("an octet follows the end of {what}"))),
            more => Err(DecodeError::new(self.offset, format_args!("{more} octets follow the end of {what}"))),
        }
    }
}
