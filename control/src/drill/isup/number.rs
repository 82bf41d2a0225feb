//! Called and calling party numbers, and the digit strings in them.

use super::octets::{Decoded, Octets};

pub(super) const ODD: u8 = 0x80;

/// A called or calling party number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartyNumber {
    nature: u8,
    /// The numbering plan, and the indicators that share its octet.
    indicators: u8,
    digits: String,
}

impl PartyNumber {
    /// A national number of E.164. `None` unless `digits` are 1 to 30 decimal digits.
    pub fn national(digits: &str) -> Option<Self> {
        let is_sound = (1..=30).contains(&digits.len()) && digits.bytes().all(|digit| digit.is_ascii_digit());
        is_sound.then(|| Self { nature: 3, indicators: 0x10, digits: digits.into() })
    }

    /// The address signals in hexadecimal, where `F` ends the number.
    pub fn digits(&self) -> &str {
        &self.digits
    }

    /// The nature of address: 3 is national and 4 international.
    pub fn nature(&self) -> u8 {
        self.nature
    }

    pub(super) fn read(mut value: Octets<'_>) -> Decoded<Self> {
        let [first, indicators] = value.array("a number's indicators")?;
        Ok(Self { nature: first & !ODD, indicators, digits: unpack(value.rest, first & ODD != 0) })
    }

    pub(super) fn write(&self) -> Vec<u8> {
        [self.nature | parity(&self.digits), self.indicators].into_iter().chain(pack(&self.digits)).collect()
    }
}

pub(super) fn parity(digits: &str) -> u8 {
    if digits.len() % 2 == 1 { ODD } else { 0 }
}

/// The first digit is in an octet's lower half, and a filler follows an odd number of them.
pub(super) fn unpack(octets: &[u8], is_odd: bool) -> String {
    let halves = octets.iter().flat_map(|octet| [octet & 0x0F, octet >> 4]);
    let count = (2 * octets.len()).saturating_sub(is_odd.into());
    halves.take(count).map(|half| char::from(b"0123456789ABCDEF"[usize::from(half)])).collect()
}

pub(super) fn pack(digits: &str) -> impl Iterator<Item = u8> {
    let half = |digit: Option<&u8>| digit.and_then(|&digit| char::from(digit).to_digit(16)).unwrap_or(0) as u8;
    digits.as_bytes().chunks(2).map(move |pair| half(pair.first()) | half(pair.get(1)) << 4)
}
