//! The Internet checksum (RFC 1071). It is the same in either byte order, so sums are kept in the machine's own.

use std::ops::{Add, Sub};

/// A one's complement sum whose carries have not been folded yet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sum(u64);

impl Sum {
    /// The sum of `bytes`, which start at an even offset of what is checksummed.
    #[inline(always)]
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        Self(words.iter().chain([&last]).map(|&word| u64::from(u32::from_ne_bytes(word))).sum())
    }

    /// The sum that `checksum` was made from, as the start of an incremental update (RFC 1624, equation 3).
    #[inline(always)]
    pub(crate) fn from_checksum(checksum: [u8; 2]) -> Self {
        Self(u64::from(!u16::from_ne_bytes(checksum)))
    }

    #[inline(always)]
    fn fold(self) -> u16 {
        let (word, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        fold(word + u32::from(carry))
    }

    /// The checksum field for these bytes.
    #[inline(always)]
    pub(crate) fn checksum(self) -> [u8; 2] {
        (!self.fold()).to_ne_bytes()
    }

    /// As [`Sum::checksum`] for UDP, where zero means "none" and so is sent as all ones (RFC 768).
    #[inline(always)]
    pub(crate) fn udp_checksum(self) -> [u8; 2] {
        let checksum = !self.fold();
        let checksum = if checksum == 0 { 0xFFFF } else { checksum };
        checksum.to_ne_bytes()
    }

    /// Whether bytes that include their checksum are intact.
    #[inline(always)]
    pub(crate) fn is_intact(self) -> bool {
        self.fold() == 0xFFFF
    }
}

/// The one's complement sum of a word's halves, which is zero only if both are.
#[inline(always)]
fn fold(word: u32) -> u16 {
    (word.wrapping_add(word.rotate_left(16)) >> 16) as u16
}

/// `checksum` after one 16-bit word has changed from `old` to `new` (RFC 1624, equation 3).
#[inline(always)]
pub(crate) fn updated(checksum: [u8; 2], old: [u8; 2], new: [u8; 2]) -> [u8; 2] {
    let add = |a: u16, b: u16| {
        let (sum, carry) = a.overflowing_add(b);
        sum + u16::from(carry)
    };
    let [checksum, old, new] = [checksum, old, new].map(u16::from_ne_bytes);
    (!add(add(!old, new), !checksum)).to_ne_bytes()
}

impl Add for Sum {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Sum {
    type Output = Self;

    /// Adds the complement. Any multiple of 0xFFFF is a zero, and this one exceeds the sum of any packet.
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        const LARGE_ZERO: u64 = 0xFFFF << 40;
        Self(self.0 + LARGE_ZERO - other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::Sum;

    #[test]
    fn the_worked_example_of_rfc_1624_gives_zero() {
        let updated = Sum::from_checksum([0xDD, 0x2F]) - Sum::of(&[0x55, 0x55]) + Sum::of(&[0x32, 0x85]);
        assert_eq!([updated.checksum(), super::updated([0xDD, 0x2F], [0x55, 0x55], [0x32, 0x85])], [[0, 0]; 2]);
        assert_eq!(updated.udp_checksum(), [0xFF, 0xFF]);
    }

    #[test]
    fn sums_of_any_length_equal_an_independent_implementation() {
        let mut random = fastrand::Rng::with_seed(3);
        for length in 1..300 {
            let bytes: Vec<u8> = (0..length).map(|_| if random.bool() { 0xFF } else { random.u8(..) }).collect();
            let wanted = etherparse::checksum::Sum16BitWords::new().add_slice(&bytes).ones_complement();
            assert_eq!(Sum::of(&bytes).checksum(), wanted.to_ne_bytes());
        }
    }
}
