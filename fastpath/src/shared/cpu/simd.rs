//! Arithmetic on one 32-bit word of several packets at once.
//!
//! A [`Kernel`] is written once, over [`Words`]. It runs on eight packets at a time where the processor has AVX2, and on
//! one at a time elsewhere.

use std::num::Wrapping;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};

use crate::shared::BURST;

/// Eight little-endian words of one packet.
pub(crate) type Row = [u8; 32];

/// The words of one packet.
pub(crate) type Word = Wrapping<u32>;

/// A word for each of [`Words::COUNT`] packets that lie side by side in a burst, from `place` on. That is a multiple of
/// the count. Arithmetic wraps, and a condition is a word of all ones or all zeros.
pub(crate) trait Words:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Not<Output = Self>
    + Shl<usize, Output = Self>
    + Shr<usize, Output = Self>
{
    const COUNT: usize;

    fn all(word: u32) -> Self;

    fn load(list: &[u32; BURST], place: usize) -> Self;

    /// The low and the high words.
    fn load_pairs(list: &[u64; BURST], place: usize) -> [Self; 2];

    /// The first word of each row, the second, and so on.
    fn columns(rows: &[Row; BURST], place: usize) -> [Self; 8];

    fn store(self, list: &mut [u32; BURST], place: usize);

    fn store_low_bytes(self, list: &mut [u8; BURST], place: usize);

    fn store_pairs(low_and_high: [Self; 2], list: &mut [u64; BURST], place: usize);

    /// Swaps the two bytes of each half.
    fn swap_halves_bytes(self) -> Self;

    /// The low and the high word of the product.
    fn widening_mul(self, other: Self) -> [Self; 2];

    fn larger(self, other: Self) -> Self;

    fn equals(self, other: Self) -> Self;

    /// For words below 2^31.
    fn exceeds(self, other: Self) -> Self;

    /// Of a condition: `then` where it holds, and `otherwise` elsewhere.
    fn choose(self, then: Self, otherwise: Self) -> Self;

    /// Of a condition: a bit for each packet that it holds for.
    fn bits(self) -> u8;

    /// The place of the first of `list` that is `wanted`, but at most `LAST`.
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize;

    #[inline(always)]
    fn masked(self, mask: u32) -> Self {
        self & Self::all(mask)
    }

    /// Whether the bits `mask` are `wanted`.
    #[inline(always)]
    fn has(self, mask: u32, wanted: u32) -> Self {
        self.masked(mask).equals(Self::all(wanted))
    }

    #[inline(always)]
    fn sum_of_halves(self) -> Self {
        self.masked(0xFFFF) + (self >> 16)
    }
}

/// Work on a burst, for any width of [`Words`].
pub(crate) trait Kernel {
    type Output;

    /// It must be `#[inline(always)]`, as must all it calls with words, or it is compiled without the instructions.
    fn run<W: Words>(self) -> Self::Output;
}

impl Words for Word {
    const COUNT: usize = 1;

    #[inline(always)]
    fn all(word: u32) -> Self {
        Self(word)
    }

    #[inline(always)]
    fn load(list: &[u32; BURST], place: usize) -> Self {
        Self(list[place % BURST])
    }

    #[inline(always)]
    fn load_pairs(list: &[u64; BURST], place: usize) -> [Self; 2] {
        [Self(list[place % BURST] as u32), Self((list[place % BURST] >> 32) as u32)]
    }

    #[inline(always)]
    fn columns(rows: &[Row; BURST], place: usize) -> [Self; 8] {
        let words = rows[place % BURST].as_chunks().0;
        std::array::from_fn(|column| Self(u32::from_le_bytes(words[column])))
    }

    #[inline(always)]
    fn store(self, list: &mut [u32; BURST], place: usize) {
        list[place % BURST] = self.0;
    }

    #[inline(always)]
    fn store_low_bytes(self, list: &mut [u8; BURST], place: usize) {
        list[place % BURST] = self.0 as u8;
    }

    #[inline(always)]
    fn store_pairs([low, high]: [Self; 2], list: &mut [u64; BURST], place: usize) {
        list[place % BURST] = u64::from(high.0) << 32 | u64::from(low.0);
    }

    #[inline(always)]
    fn swap_halves_bytes(self) -> Self {
        Self(self.0.swap_bytes().rotate_left(16))
    }

    #[inline(always)]
    fn widening_mul(self, other: Self) -> [Self; 2] {
        let product = u64::from(self.0) * u64::from(other.0);
        [Self(product as u32), Self((product >> 32) as u32)]
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        self.max(other)
    }

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        -Self((self == other).into())
    }

    #[inline(always)]
    fn exceeds(self, other: Self) -> Self {
        -Self((self.0.cast_signed() > other.0.cast_signed()).into())
    }

    #[inline(always)]
    fn choose(self, then: Self, otherwise: Self) -> Self {
        if self.0 != 0 { then } else { otherwise }
    }

    #[inline(always)]
    fn bits(self) -> u8 {
        (self.0 != 0).into()
    }

    #[inline(always)]
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize {
        (0..LAST).rev().fold(LAST, |later, place| std::hint::select_unpredictable(list[place] == wanted, place, later))
    }
}
