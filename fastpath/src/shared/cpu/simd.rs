//! Portable SIMD over 32-bit lanes, with one packet in each lane.
//!
//! A [`Kernel`] is written once, over [`Simd`]. It runs on eight packets at a time where the processor has AVX2, and on
//! one at a time elsewhere. The operations are named as in `std::simd`.

use std::num::Wrapping;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};

use crate::shared::BURST;

/// Eight little-endian words of one packet.
pub(crate) type Row = [u8; 32];

/// A vector with a single lane: the portable fall-back.
pub(crate) type Scalar = Wrapping<u32>;

/// A 64-bit value in each lane, as two vectors of 32 bits.
#[derive(Clone, Copy)]
pub(crate) struct Wide<V> {
    pub(crate) low: V,
    pub(crate) high: V,
}

impl Wide<Scalar> {
    #[inline(always)]
    pub(crate) fn from_u64(value: u64) -> Self {
        Self { low: Wrapping(value as u32), high: Wrapping((value >> 32) as u32) }
    }

    #[inline(always)]
    pub(crate) fn to_u64(self) -> u64 {
        u64::from(self.high.0) << 32 | u64::from(self.low.0)
    }
}

/// A vector with a 32-bit word for each of [`Simd::LANES`] packets that lie side by side in a burst.
///
/// An `index` argument is that of the first packet, and is a multiple of the number of lanes. Arithmetic wraps.
/// A comparison gives a condition: a vector whose lanes are all ones where it holds, and all zeros elsewhere.
pub(crate) trait Simd:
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
    const LANES: usize;

    /// The same word in every lane.
    fn splat(word: u32) -> Self;

    fn load(list: &[u32; BURST], index: usize) -> Self;

    fn load_pairs(list: &[u64; BURST], index: usize) -> Wide<Self>;

    /// Transposes the packets' rows: the first vector has the first word of each row, and so on.
    fn columns(rows: &[Row; BURST], index: usize) -> [Self; 8];

    fn store(self, list: &mut [u32; BURST], index: usize);

    fn store_low_bytes(self, list: &mut [u8; BURST], index: usize);

    fn store_pairs(value: Wide<Self>, list: &mut [u64; BURST], index: usize);

    /// Swaps the two bytes of each 16-bit half of every lane.
    fn swap_halves_bytes(self) -> Self;

    fn widening_mul(self, other: Self) -> Wide<Self>;

    fn simd_max(self, other: Self) -> Self;

    fn simd_eq(self, other: Self) -> Self;

    /// A signed comparison, so it is right only for words below 2^31.
    fn simd_gt(self, other: Self) -> Self;

    /// `then` in the lanes where this condition holds, and `otherwise` in the rest.
    fn select(self, then: Self, otherwise: Self) -> Self;

    /// One bit for each lane where this condition holds.
    fn to_bitmask(self) -> u8;

    /// The index of the first item of `list` that equals `wanted`, but at most `LAST`.
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize;

    #[inline(always)]
    fn masked(self, mask: u32) -> Self {
        self & Self::splat(mask)
    }

    /// Whether the bits `mask` are `wanted`.
    #[inline(always)]
    fn has(self, mask: u32, wanted: u32) -> Self {
        self.masked(mask).simd_eq(Self::splat(wanted))
    }

    /// One folding step of the Internet checksum (RFC 1071).
    #[inline(always)]
    fn sum_of_halves(self) -> Self {
        self.masked(0xFFFF) + (self >> 16)
    }
}

/// Work on a burst, for any implementation of [`Simd`].
pub(crate) trait Kernel {
    type Output;

    /// This function, and all that it calls with vectors, must be `#[inline(always)]`. Otherwise it is compiled without
    /// the vector instructions.
    fn run<V: Simd>(self) -> Self::Output;
}

impl Simd for Scalar {
    const LANES: usize = 1;

    #[inline(always)]
    fn splat(word: u32) -> Self {
        Self(word)
    }

    #[inline(always)]
    fn load(list: &[u32; BURST], index: usize) -> Self {
        Self(list[index % BURST])
    }

    #[inline(always)]
    fn load_pairs(list: &[u64; BURST], index: usize) -> Wide<Self> {
        Wide::from_u64(list[index % BURST])
    }

    #[inline(always)]
    fn columns(rows: &[Row; BURST], index: usize) -> [Self; 8] {
        let words = rows[index % BURST].as_chunks().0;
        std::array::from_fn(|column| Self(u32::from_le_bytes(words[column])))
    }

    #[inline(always)]
    fn store(self, list: &mut [u32; BURST], index: usize) {
        list[index % BURST] = self.0;
    }

    #[inline(always)]
    fn store_low_bytes(self, list: &mut [u8; BURST], index: usize) {
        list[index % BURST] = self.0 as u8;
    }

    #[inline(always)]
    fn store_pairs(value: Wide<Self>, list: &mut [u64; BURST], index: usize) {
        list[index % BURST] = value.to_u64();
    }

    #[inline(always)]
    fn swap_halves_bytes(self) -> Self {
        Self(self.0.swap_bytes().rotate_left(16))
    }

    #[inline(always)]
    fn widening_mul(self, other: Self) -> Wide<Self> {
        Wide::from_u64(u64::from(self.0) * u64::from(other.0))
    }

    #[inline(always)]
    fn simd_max(self, other: Self) -> Self {
        self.max(other)
    }

    #[inline(always)]
    fn simd_eq(self, other: Self) -> Self {
        -Self((self == other).into())
    }

    #[inline(always)]
    fn simd_gt(self, other: Self) -> Self {
        -Self((self.0.cast_signed() > other.0.cast_signed()).into())
    }

    #[inline(always)]
    fn select(self, then: Self, otherwise: Self) -> Self {
        if self.0 != 0 { then } else { otherwise }
    }

    #[inline(always)]
    fn to_bitmask(self) -> u8 {
        (self.0 != 0).into()
    }

    #[inline(always)]
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize {
        let mut first = LAST;
        for index in (0..LAST).rev() {
            first = std::hint::select_unpredictable(list[index] == wanted, index, first);
        }
        first
    }
}
