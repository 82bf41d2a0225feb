//! [`Words`] in AVX2 registers.
//!
//! Every `unsafe` block here rests on one invariant: [`Eight`] is private, and only [`run`] gives it to a kernel, once
//! it has seen that the processor has the instructions. Loads and stores go through arrays of the registers' size.

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};
use std::sync::LazyLock;

use bytemuck::cast;

use super::{Kernel, Row, Words};
use crate::shared::BURST;

/// Gives the kernel back if the processor lacks the instructions.
#[inline(always)]
pub(super) fn run<K: Kernel>(kernel: K) -> Result<K::Output, K> {
    static IS_PRESENT: LazyLock<bool> = LazyLock::new(|| {
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
    });

    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
    fn run_on_eight<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Eight>()
    }

    // SAFETY: the processor has all that the function is compiled for.
    if *IS_PRESENT { Ok(unsafe { run_on_eight(kernel) }) } else { Err(kernel) }
}

#[derive(Clone, Copy)]
struct Eight(__m256i);

macro_rules! avx2 {
    ($instructions:expr) => {
        // SAFETY: see the module's invariant.
        unsafe { $instructions }
    };
}

macro_rules! operators {
    ($($operator:ident $method:ident($other:ident: $operand:ty) => $instruction:ident($argument:expr);)*) => {$(
        impl $operator<$operand> for Eight {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $operand) -> Self {
                Self(avx2!($instruction(self.0, $argument)))
            }
        }
    )*};
}

operators! {
    Add add(other: Eight) => _mm256_add_epi32(other.0);
    Sub sub(other: Eight) => _mm256_sub_epi32(other.0);
    Mul mul(other: Eight) => _mm256_mullo_epi32(other.0);
    BitAnd bitand(other: Eight) => _mm256_and_si256(other.0);
    BitOr bitor(other: Eight) => _mm256_or_si256(other.0);
    BitXor bitxor(other: Eight) => _mm256_xor_si256(other.0);
    Shl shl(bits: usize) => _mm256_sllv_epi32(_mm256_set1_epi32(bits as i32));
    Shr shr(bits: usize) => _mm256_srlv_epi32(_mm256_set1_epi32(bits as i32));
}

impl Not for Eight {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ Self::all(u32::MAX)
    }
}

#[inline(always)]
fn eight_of<T>(list: &[T; BURST], place: usize) -> &[T; 8] {
    &list.as_chunks().0[place % BURST / 8]
}

#[inline(always)]
fn eight_of_mut<T>(list: &mut [T; BURST], place: usize) -> &mut [T; 8] {
    &mut list.as_chunks_mut().0[place % BURST / 8]
}

/// The columns of one `half` of eight rows.
#[inline(always)]
fn four_columns(rows: &[Row; 8], half: usize) -> [Eight; 4] {
    // Shuffles stay within a register's halves, so rows four apart are put side by side as they are loaded.
    #[inline(always)]
    fn pair(rows: &[Row; 8], first: usize, half: usize) -> __m256i {
        let (low, high): ([u8; 16], [u8; 16]) = (rows[first].as_chunks().0[half], rows[first + 4].as_chunks().0[half]);
        avx2!(_mm256_set_m128i(cast(high), cast(low)))
    }
    let [a, b, c, d] = [pair(rows, 0, half), pair(rows, 1, half), pair(rows, 2, half), pair(rows, 3, half)];
    let [early_ab, early_cd] = avx2!([_mm256_unpacklo_epi32(a, b), _mm256_unpacklo_epi32(c, d)]);
    let [late_ab, late_cd] = avx2!([_mm256_unpackhi_epi32(a, b), _mm256_unpackhi_epi32(c, d)]);
    avx2!([
        Eight(_mm256_unpacklo_epi64(early_ab, early_cd)),
        Eight(_mm256_unpackhi_epi64(early_ab, early_cd)),
        Eight(_mm256_unpacklo_epi64(late_ab, late_cd)),
        Eight(_mm256_unpackhi_epi64(late_ab, late_cd)),
    ])
}

impl Words for Eight {
    const COUNT: usize = 8;

    #[inline(always)]
    fn all(word: u32) -> Self {
        Self(avx2!(_mm256_set1_epi32(word.cast_signed())))
    }

    #[inline(always)]
    fn load(list: &[u32; BURST], place: usize) -> Self {
        Self(cast(*eight_of(list, place)))
    }

    #[inline(always)]
    fn load_pairs(list: &[u64; BURST], place: usize) -> [Self; 2] {
        let [a, b, c, d] = cast(*eight_of(list, place));
        let [early, late] = avx2!([_mm256_set_m128(c, a), _mm256_set_m128(d, b)]);
        avx2!([
            Self(cast(_mm256_shuffle_ps::<0b10_00_10_00>(early, late))),
            Self(cast(_mm256_shuffle_ps::<0b11_01_11_01>(early, late))),
        ])
    }

    #[inline(always)]
    fn columns(rows: &[Row; BURST], place: usize) -> [Self; 8] {
        let rows = eight_of(rows, place);
        let ([a, b, c, d], [e, f, g, h]) = (four_columns(rows, 0), four_columns(rows, 1));
        [a, b, c, d, e, f, g, h]
    }

    #[inline(always)]
    fn store(self, list: &mut [u32; BURST], place: usize) {
        *eight_of_mut(list, place) = cast(self.0);
    }

    #[inline(always)]
    fn store_low_bytes(self, list: &mut [u8; BURST], place: usize) {
        let in_halves = avx2!(_mm256_shuffle_epi8(self.0, _mm256_set1_epi32(0x0C08_0400)));
        let together = avx2!(_mm256_permutevar8x32_epi32(in_halves, _mm256_set1_epi64x(4 << 32)));
        *eight_of_mut(list, place) = cast(avx2!(_mm256_extract_epi64::<0>(together)));
    }

    #[inline(always)]
    fn store_pairs([low, high]: [Self; 2], list: &mut [u64; BURST], place: usize) {
        let [early, late] = avx2!([_mm256_unpacklo_epi32(low.0, high.0), _mm256_unpackhi_epi32(low.0, high.0)]);
        *eight_of_mut(list, place) = cast(avx2!([
            _mm256_permute2x128_si256::<0x20>(early, late),
            _mm256_permute2x128_si256::<0x31>(early, late)
        ]));
    }

    #[inline(always)]
    fn swap_halves_bytes(self) -> Self {
        const ORDER: [u8; 16] = [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14];
        Self(avx2!(_mm256_shuffle_epi8(self.0, cast([ORDER; 2]))))
    }

    #[inline(always)]
    fn widening_mul(self, other: Self) -> [Self; 2] {
        const ODD: i32 = 0b1010_1010;
        let even = avx2!(_mm256_mul_epu32(self.0, other.0));
        let odd = avx2!(_mm256_mul_epu32(_mm256_srli_epi64::<32>(self.0), _mm256_srli_epi64::<32>(other.0)));
        avx2!([
            Self(_mm256_blend_epi32::<ODD>(even, _mm256_slli_epi64::<32>(odd))),
            Self(_mm256_blend_epi32::<ODD>(_mm256_srli_epi64::<32>(even), odd)),
        ])
    }

    #[inline(always)]
    fn larger(self, other: Self) -> Self {
        Self(avx2!(_mm256_max_epu32(self.0, other.0)))
    }

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        Self(avx2!(_mm256_cmpeq_epi32(self.0, other.0)))
    }

    #[inline(always)]
    fn exceeds(self, other: Self) -> Self {
        Self(avx2!(_mm256_cmpgt_epi32(self.0, other.0)))
    }

    #[inline(always)]
    fn choose(self, then: Self, otherwise: Self) -> Self {
        Self(avx2!(_mm256_blendv_epi8(otherwise.0, then.0, self.0)))
    }

    #[inline(always)]
    fn bits(self) -> u8 {
        avx2!(_mm256_movemask_ps(_mm256_castsi256_ps(self.0))) as u8
    }

    #[inline(always)]
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize {
        let equal = avx2!(_mm256_cmpeq_epi16(cast(*list), _mm256_set1_epi16(wanted.cast_signed())));
        ((avx2!(_mm256_movemask_epi8(equal)) | 1 << (2 * LAST)).trailing_zeros() as usize / 2).min(LAST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shared::cpu::Word;

    const OPERATIONS: usize = 29;

    /// Every operation of [`Words`], on the columns of these rows.
    #[derive(Clone, Copy)]
    struct Everything([Row; BURST]);

    impl Kernel for Everything {
        type Output = ([[u32; BURST]; OPERATIONS], [u64; BURST], [u8; BURST], u64, [usize; BURST]);

        #[inline(always)]
        fn run<W: Words>(self) -> Self::Output {
            let (mut words, mut pairs, mut bytes, mut bits) = ([[0; _]; _], [0; _], [0; _], 0);
            for place in (0..BURST).step_by(W::COUNT) {
                let [a, b, c, d, e, f, g, h] = W::columns(&self.0, place);
                let ([low, high], condition) = (a.widening_mul(b), (c >> 1).exceeds(d >> 1));
                W::store_pairs([e, f], &mut pairs, place);
                let [early, late] = W::load_pairs(&self.0.map(|row| cast::<_, [u64; 4]>(row)[3]), place);
                let loaded = W::load(&self.0.map(|row| cast::<_, [u32; 8]>(row)[5]), place);
                let results: [W; OPERATIONS] = [
                    a,
                    b,
                    c,
                    d,
                    e,
                    f,
                    g,
                    h,
                    a + b,
                    a - b,
                    a * b,
                    a & b,
                    a | b,
                    a ^ b,
                    !a,
                    a << 7,
                    a >> 31,
                    low,
                    high,
                    early,
                    late,
                    loaded,
                    condition,
                    condition.choose(g, h),
                    a.larger(b),
                    a.equals(b),
                    a.swap_halves_bytes(),
                    a.sum_of_halves(),
                    W::all(0x8000_0001),
                ];
                results.into_iter().zip(&mut words).for_each(|(result, list)| result.store(list, place));
                g.store_low_bytes(&mut bytes, place);
                bits |= u64::from(condition.bits()) << place;
            }
            let tags = self.0.map(cast::<_, [u16; 16]>);
            (words, pairs, bytes, bits, tags.map(|tags| W::position::<9>(&tags, tags[usize::from(tags[0] % 16)] | 1)))
        }
    }

    #[test]
    fn eight_packets_at_once_come_to_the_same_as_one_at_a_time() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut word = |_| [0, 1, 0xFFFF, 1 << 31, u32::MAX].get(random.usize(..10)).copied().unwrap_or(random.u32(..));
        for _ in 0..500 {
            let kernel = Everything(std::array::from_fn(|_| cast::<[u32; 8], _>(std::array::from_fn(&mut word))));
            let Ok(wide) = run(kernel) else {
                assert!(std::env::var_os("CI").is_none(), "this processor has no AVX2");
                // Not through `eprintln`, which the harness hides when a test passes.
                return std::io::Write::write_all(&mut std::io::stderr(), b"SKIPPED: this processor has no AVX2\n")
                    .unwrap();
            };
            assert_eq!(wide, kernel.run::<Word>());
        }
    }
}
