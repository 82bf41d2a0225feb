//! Called and calling party numbers, and the binary-coded digits in them (Q.763 clauses 3.9 and 3.10).

use super::octets::{Decoded, Octets};

/// The odd/even indicator, which is set if the number of digits is odd.
const ODD: u8 = 0x80;
const NATURE_NATIONAL: u8 = 3;
const PLAN_E164: u8 = 0x10;
const MAX_DIGITS: usize = 30;

/// A called or calling party number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PartyNumber {
    nature: u8,
    /// The numbering plan, and the indicators that share its octet.
    indicators: u8,
    digits: String,
}

impl PartyNumber {
    /// A national E.164 number. Returns `None` unless `digits` are 1 to 30 decimal digits.
    pub fn national(digits: &str) -> Option<Self> {
        let is_valid = (1..=MAX_DIGITS).contains(&digits.len()) && is_decimal(digits);
        is_valid.then(|| Self { nature: NATURE_NATIONAL, indicators: PLAN_E164, digits: digits.into() })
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
        Ok(Self { nature: first & !ODD, indicators, digits: unpack_digits(value.rest, first) })
    }

    pub(super) fn write(&self) -> Vec<u8> {
        let mut value = vec![odd_even_indicator(&self.digits) | self.nature, self.indicators];
        value.extend(pack_digits(&self.digits));
        value
    }
}

pub(super) fn is_decimal(digits: &str) -> bool {
    digits.bytes().all(|digit| digit.is_ascii_digit())
}

/// The bit that a parameter's first octet carries for `digits`.
pub(super) fn odd_even_indicator(digits: &str) -> u8 {
    if digits.len() % 2 == 1 { ODD } else { 0 }
}

/// Reads two digits from each octet, the low nibble first. `first_octet` holds the odd/even indicator.
pub(super) fn unpack_digits(octets: &[u8], first_octet: u8) -> String {
    const HEX_DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    let mut digits = String::new();
    for octet in octets {
        for nibble in [octet & 0x0F, octet >> 4] {
            digits.push(HEX_DIGITS[usize::from(nibble)].into());
        }
    }
    if first_octet & ODD != 0 {
        // The last nibble is a filler.
        digits.pop();
    }
    digits
}

/// The inverse of [`unpack_digits`]. The filler is zero.
pub(super) fn pack_digits(digits: &str) -> Vec<u8> {
    let mut octets = vec![0; digits.len().div_ceil(2)];
    for (index, digit) in digits.chars().enumerate() {
        debug_assert!(digit.is_ascii_hexdigit(), "digits are checked when a number is made");
        let nibble = digit.to_digit(16).unwrap_or(0) as u8;
        let shift = if index % 2 == 0 { 0 } else { 4 };
        octets[index / 2] |= nibble << shift;
    }
    octets
}
