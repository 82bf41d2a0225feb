//! Reading octets, with faults that say where.

use std::fmt::Display;

/// Why octets are not what they were taken for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at offset {offset}: {cause}")]
#[non_exhaustive]
pub struct DecodeError {
    /// From 0 at the first octet given. For input that ends too soon, that of the first octet that is missing.
    pub offset: usize,
    /// For people.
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
    /// That of `rest` in the whole message.
    pub(super) offset: usize,
}

impl<'a> Octets<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, offset: 0 }
    }

    pub(super) fn take(&mut self, count: usize, what: impl Display) -> Decoded<Self> {
        let Some((taken, rest)) = self.rest.split_at_checked(count) else {
            let cause = match self.rest.len() {
                0 => format!("truncated before {what}"),
                present => format!("truncated in {what}, after {present} of its {count} octets"),
            };
            return Err(DecodeError::new(self.offset + self.rest.len(), cause));
        };
        let taken = Self { rest: taken, offset: self.offset };
        *self = Self { rest, offset: self.offset + count };
        Ok(taken)
    }

    pub(super) fn array<const N: usize>(&mut self, what: impl Display) -> Decoded<[u8; N]> {
        self.take(N, what).map(|taken| std::array::from_fn(|at| taken.rest[at]))
    }

    pub(super) fn octet(&mut self, what: impl Display) -> Decoded<u8> {
        self.array(what).map(|[octet]| octet)
    }

    /// A length octet, and as many octets as it says.
    pub(super) fn counted(&mut self, what: impl Display) -> Decoded<Self> {
        let length = self.octet(format_args!("the length of {what}"))?;
        self.take(length.into(), what)
    }

    pub(super) fn expect_end(self, of: impl Display) -> Decoded<()> {
        match self.rest.len() {
            0 => Ok(()),
            1 => Err(DecodeError::new(self.offset, format_args!("an octet follows the end of {of}"))),
            more => Err(DecodeError::new(self.offset, format_args!("{more} octets follow the end of {of}"))),
        }
    }
}
