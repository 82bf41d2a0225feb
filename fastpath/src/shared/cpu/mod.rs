//! Prefetching, SIMD and the choice of instruction set at run time, each with a portable fall-back.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod simd;

pub(crate) use self::simd::{Kernel, Row, Scalar, Simd, Wide};

/// Runs `kernel` on the widest vectors that the processor has.
#[inline(always)]
pub(crate) fn run<K: Kernel>(kernel: K) -> K::Output {
    #[cfg(target_arch = "x86_64")]
    let kernel = match avx2::run(kernel) {
        Ok(output) => return output,
        Err(kernel) => kernel,
    };
    run_scalar(kernel)
}

/// Function multiversioning: `stage` is compiled with and without AVX2 and BMI, and [`run`] chooses between the two.
///
/// Only inlined code gains from this, so mark the closure itself `#[inline(always)]` too.
#[inline(always)]
pub(crate) fn multiversion<R>(stage: impl FnOnce() -> R) -> R {
    struct Stage<F>(F);

    impl<R, F: FnOnce() -> R> Kernel for Stage<F> {
        type Output = R;

        #[inline(always)]
        fn run<V: Simd>(self) -> R {
            self.0()
        }
    }

    run(Stage(stage))
}

#[inline(never)]
fn run_scalar<K: Kernel>(kernel: K) -> K::Output {
    kernel.run::<Scalar>()
}

/// Starts loading the cache line that holds `items[index]`. An index out of range does no harm.
#[inline(always)]
pub(crate) fn prefetch_item<T>(items: &[T], index: usize) {
    prefetch(items.as_ptr().wrapping_add(index).cast());
}

/// Starts loading the cache line at `address`, which may be any.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    let address = address.cast::<i8>();
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of every x86-64 processor.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes no register or memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Bit `i` is set where `bytes[i] == wanted`.
#[inline(always)]
pub(crate) fn equal_bytes(bytes: &[u8; 16], wanted: u8) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the unaligned load reads exactly `bytes`, and SSE2 is part of every x86-64 processor.
    unsafe {
        use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8};
        let wanted = _mm_set1_epi8(wanted.cast_signed());
        _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(bytes.as_ptr().cast()), wanted)) as u16
    }
    #[cfg(not(target_arch = "x86_64"))]
    equal_bytes_scalar(bytes, wanted)
}

#[cfg(any(test, not(target_arch = "x86_64")))]
fn equal_bytes_scalar(bytes: &[u8; 16], wanted: u8) -> u16 {
    bytes.iter().rev().fold(0, |mask, &byte| mask << 1 | u16::from(byte == wanted))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_vector_comparison_equals_the_scalar_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let base = random.u8(..253);
            let bytes = std::array::from_fn(|_| base + random.u8(..4));
            assert_eq!(super::equal_bytes(&bytes, base), super::equal_bytes_scalar(&bytes, base));
        }
    }
}
