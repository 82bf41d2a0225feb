//! [`Simd`] in AVX2 registers.
//!
//! Every `unsafe` block here rests on one invariant: [`Avx2Vector`] is private, and only [`run`] gives it to a kernel,
//! once it has seen that the processor has the instructions. Loads and stores go through arrays of the registers' size.

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Not, Shl, Shr, Sub};
use std::sync::LazyLock;

use bytemuck::cast;

use super::{Kernel, Row, Simd, Wide};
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
    fn run_with_avx2<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx2Vector>()
    }

    if !*IS_PRESENT {
        return Err(kernel);
    }
    // SAFETY: the processor has all that the function is compiled for.
    Ok(unsafe { run_with_avx2(kernel) })
}

#[derive(Clone, Copy)]
struct Avx2Vector(__m256i);

macro_rules! avx2 {
    ($instructions:expr) => {
        // SAFETY: see the module's invariant.
        unsafe { $instructions }
    };
}

macro_rules! operators {
    ($($operator:ident $method:ident($other:ident: $operand:ty) => $instruction:ident($argument:expr);)*) => {$(
        impl $operator<$operand> for Avx2Vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $operand) -> Self {
                Self(avx2!($instruction(self.0, $argument)))
            }
        }
    )*};
}

operators! {
    Add add(other: Avx2Vector) => _mm256_add_epi32(other.0);
    Sub sub(other: Avx2Vector) => _mm256_sub_epi32(other.0);
    Mul mul(other: Avx2Vector) => _mm256_mullo_epi32(other.0);
    BitAnd bitand(other: Avx2Vector) => _mm256_and_si256(other.0);
    BitOr bitor(other: Avx2Vector) => _mm256_or_si256(other.0);
    BitXor bitxor(other: Avx2Vector) => _mm256_xor_si256(other.0);
    Shl shl(bits: usize) => _mm256_sllv_epi32(_mm256_set1_epi32(bits as i32));
    Shr shr(bits: usize) => _mm256_srlv_epi32(_mm256_set1_epi32(bits as i32));
}

impl Not for Avx2Vector {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ Self::splat(u32::MAX)
    }
}

#[inline(always)]
fn eight_of<T>(list: &[T; BURST], index: usize) -> &[T; 8] {
    &list.as_chunks().0[index % BURST / 8]
}

#[inline(always)]
fn eight_of_mut<T>(list: &mut [T; BURST], index: usize) -> &mut [T; 8] {
    &mut list.as_chunks_mut().0[index % BURST / 8]
}

/// Transposes one `half` of eight rows into four vectors.
#[inline(always)]
fn four_columns(rows: &[Row; 8], half: usize) -> [Avx2Vector; 4] {
    // Shuffles stay within a register's halves, so rows four apart are put side by side as they are loaded.
    #[inline(always)]
    fn pair(rows: &[Row; 8], first: usize, half: usize) -> __m256i {
        let low: [u8; 16] = rows[first].as_chunks().0[half];
        let high: [u8; 16] = rows[first + 4].as_chunks().0[half];
        avx2!(_mm256_set_m128i(cast(high), cast(low)))
    }
    let a = pair(rows, 0, half);
    let b = pair(rows, 1, half);
    let c = pair(rows, 2, half);
    let d = pair(rows, 3, half);
    let early_ab = avx2!(_mm256_unpacklo_epi32(a, b));
    let early_cd = avx2!(_mm256_unpacklo_epi32(c, d));
    let late_ab = avx2!(_mm256_unpackhi_epi32(a, b));
    let late_cd = avx2!(_mm256_unpackhi_epi32(c, d));
    avx2!([
        Avx2Vector(_mm256_unpacklo_epi64(early_ab, early_cd)),
        Avx2Vector(_mm256_unpackhi_epi64(early_ab, early_cd)),
        Avx2Vector(_mm256_unpacklo_epi64(late_ab, late_cd)),
        Avx2Vector(_mm256_unpackhi_epi64(late_ab, late_cd)),
    ])
}

impl Simd for Avx2Vector {
    const LANES: usize = 8;

    #[inline(always)]
    fn splat(word: u32) -> Self {
        Self(avx2!(_mm256_set1_epi32(word.cast_signed())))
    }

    #[inline(always)]
    fn load(list: &[u32; BURST], index: usize) -> Self {
        Self(cast(*eight_of(list, index)))
    }

    #[inline(always)]
    fn load_pairs(list: &[u64; BURST], index: usize) -> Wide<Self> {
        let [a, b, c, d] = cast(*eight_of(list, index));
        let early = avx2!(_mm256_set_m128(c, a));
        let late = avx2!(_mm256_set_m128(d, b));
        let even_words = avx2!(_mm256_shuffle_ps::<0b10_00_10_00>(early, late));
        let odd_words = avx2!(_mm256_shuffle_ps::<0b11_01_11_01>(early, late));
        Wide { low: Self(cast(even_words)), high: Self(cast(odd_words)) }
    }

    #[inline(always)]
    fn columns(rows: &[Row; BURST], index: usize) -> [Self; 8] {
        let rows = eight_of(rows, index);
        let [a, b, c, d] = four_columns(rows, 0);
        let [e, f, g, h] = four_columns(rows, 1);
        [a, b, c, d, e, f, g, h]
    }

    #[inline(always)]
    fn store(self, list: &mut [u32; BURST], index: usize) {
        *eight_of_mut(list, index) = cast(self.0);
    }

    #[inline(always)]
    fn store_low_bytes(self, list: &mut [u8; BURST], index: usize) {
        let in_halves = avx2!(_mm256_shuffle_epi8(self.0, _mm256_set1_epi32(0x0C08_0400)));
        let contiguous = avx2!(_mm256_permutevar8x32_epi32(in_halves, _mm256_set1_epi64x(4 << 32)));
        *eight_of_mut(list, index) = cast(avx2!(_mm256_extract_epi64::<0>(contiguous)));
    }

    #[inline(always)]
    fn store_pairs(value: Wide<Self>, list: &mut [u64; BURST], index: usize) {
        let early = avx2!(_mm256_unpacklo_epi32(value.low.0, value.high.0));
        let late = avx2!(_mm256_unpackhi_epi32(value.low.0, value.high.0));
        let first_four = avx2!(_mm256_permute2x128_si256::<0x20>(early, late));
        let last_four = avx2!(_mm256_permute2x128_si256::<0x31>(early, late));
        *eight_of_mut(list, index) = cast([first_four, last_four]);
    }

    #[inline(always)]
    fn swap_halves_bytes(self) -> Self {
        const ORDER: [u8; 16] = [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14];
        Self(avx2!(_mm256_shuffle_epi8(self.0, cast([ORDER; 2]))))
    }

    #[inline(always)]
    fn widening_mul(self, other: Self) -> Wide<Self> {
        const ODD: i32 = 0b1010_1010;
        // The instruction multiplies only the even lanes, so the odd ones are shifted there for a second one.
        let even = avx2!(_mm256_mul_epu32(self.0, other.0));
        let odd = avx2!(_mm256_mul_epu32(_mm256_srli_epi64::<32>(self.0), _mm256_srli_epi64::<32>(other.0)));
        let low = avx2!(_mm256_blend_epi32::<ODD>(even, _mm256_slli_epi64::<32>(odd)));
        let high = avx2!(_mm256_blend_epi32::<ODD>(_mm256_srli_epi64::<32>(even), odd));
        Wide { low: Self(low), high: Self(high) }
    }

    #[inline(always)]
    fn simd_max(self, other: Self) -> Self {
        Self(avx2!(_mm256_max_epu32(self.0, other.0)))
    }

    #[inline(always)]
    fn simd_eq(self, other: Self) -> Self {
        Self(avx2!(_mm256_cmpeq_epi32(self.0, other.0)))
    }

    #[inline(always)]
    fn simd_gt(self, other: Self) -> Self {
        Self(avx2!(_mm256_cmpgt_epi32(self.0, other.0)))
    }

    #[inline(always)]
    fn select(self, then: Self, otherwise: Self) -> Self {
        Self(avx2!(_mm256_blendv_epi8(otherwise.0, then.0, self.0)))
    }

    #[inline(always)]
    fn to_bitmask(self) -> u8 {
        avx2!(_mm256_movemask_ps(_mm256_castsi256_ps(self.0))) as u8
    }

    #[inline(always)]
    fn position<const LAST: usize>(list: &[u16; 16], wanted: u16) -> usize {
        let equal = avx2!(_mm256_cmpeq_epi16(cast(*list), _mm256_set1_epi16(wanted.cast_signed())));
        // Each item gives two bits. The bit added for `LAST` ends the search there.
        let bits = avx2!(_mm256_movemask_epi8(equal)) | 1 << (2 * LAST);
        (bits.trailing_zeros() as usize / 2).min(LAST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shared::cpu::Scalar;

    const OPERATIONS: usize = 29;

    /// Every operation of [`Simd`], on the columns of these rows.
    #[derive(Clone, Copy)]
    struct Everything([Row; BURST]);

    #[derive(Debug, PartialEq)]
    struct Results {
        words: [[u32; BURST]; OPERATIONS],
        wide: [u64; BURST],
        bytes: [u8; BURST],
        bits: u64,
        positions: [usize; BURST],
    }

    impl Kernel for Everything {
        type Output = Results;

        #[inline(always)]
        fn run<V: Simd>(self) -> Self::Output {
            let mut words = [[0; _]; _];
            let mut wide = [0; _];
            let mut bytes = [0; _];
            let mut bits = 0;
            for index in (0..BURST).step_by(V::LANES) {
                let [a, b, c, d, e, f, g, h] = V::columns(&self.0, index);
                let Wide { low, high } = a.widening_mul(b);
                let condition = (c >> 1).simd_gt(d >> 1);
                V::store_pairs(Wide { low: e, high: f }, &mut wide, index);
                let Wide { low: early, high: late } =
                    V::load_pairs(&self.0.map(|row| cast::<_, [u64; 4]>(row)[3]), index);
                let loaded = V::load(&self.0.map(|row| cast::<_, [u32; 8]>(row)[5]), index);
                let results: [V; OPERATIONS] = [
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
                    condition.select(g, h),
                    a.simd_max(b),
                    a.simd_eq(b),
                    a.swap_halves_bytes(),
                    a.sum_of_halves(),
                    V::splat(0x8000_0001),
                ];
                for (result, list) in results.into_iter().zip(&mut words) {
                    result.store(list, index);
                }
                g.store_low_bytes(&mut bytes, index);
                bits |= u64::from(condition.to_bitmask()) << index;
            }
            let tags = self.0.map(cast::<_, [u16; 16]>);
            let positions = tags.map(|tags| V::position::<9>(&tags, tags[usize::from(tags[0] % 16)] | 1));
            Results { words, wide, bytes, bits, positions }
        }
    }

    #[test]
    fn eight_packets_at_once_come_to_the_same_as_one_at_a_time() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut word = |_| [0, 1, 0xFFFF, 1 << 31, u32::MAX].get(random.usize(..10)).copied().unwrap_or(random.u32(..));
        for _ in 0..500 {
            let kernel = Everything(std::array::from_fn(|_| cast::<[u32; 8], _>(std::array::from_fn(&mut word))));
            let Ok(wide) = run(kernel) else {
                return bluelight_testing::skip("this processor has no AVX2");
            };
            assert_eq!(wide, kernel.run::<Scalar>());
        }
    }
}
