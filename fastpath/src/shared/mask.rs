//! Sets of a burst's packets, so that each stage can sort them without a branch and then treat each kind in a loop of
//! its own.

use crate::shared::BURST;
use crate::shared::cpu::{self, Words};

/// Places in a burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Members(u64);

const _: () = assert!(BURST == u64::BITS as usize);

impl Members {
    /// The first `count` places.
    #[inline(always)]
    pub(crate) fn first(count: usize) -> Self {
        Self(u64::MAX.unbounded_shr((BURST - count) as u32))
    }

    #[inline(always)]
    pub(crate) fn only(place: usize) -> Self {
        Self(1 << (place % BURST))
    }

    #[inline(always)]
    pub(crate) fn only_if(place: usize, condition: bool) -> Self {
        Self(u64::from(condition) << (place % BURST))
    }

    /// Those of the packets from `place` on for which `condition` holds.
    #[inline(always)]
    pub(crate) fn among(place: usize, condition: impl Words) -> Self {
        Self(u64::from(condition.bits()) << (place % BURST))
    }

    /// Splits off those whose byte of `keys` is `wanted`.
    #[inline(always)]
    pub(crate) fn take_equal(&mut self, keys: &[u8; BURST], wanted: u8) -> Self {
        let quarters = keys.as_chunks().0.iter().rev();
        let equal = self.0 & quarters.fold(0, |set, keys| set << 16 | u64::from(cpu::equal_bytes(keys, wanted)));
        self.0 ^= equal;
        Self(equal)
    }

    /// Splits them by their bytes of `keys`.
    #[inline(always)]
    pub(crate) fn split(mut self, keys: &[u8; BURST]) -> impl Iterator<Item = (u8, Self)> {
        std::iter::from_fn(move || {
            let key = keys[self.peek()?];
            Some((key, self.take_equal(keys, key)))
        })
    }

    #[inline(always)]
    pub(crate) fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub(crate) fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline(always)]
    pub(crate) fn peek(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize % BURST)
    }

    /// The place after the last.
    #[inline(always)]
    pub(crate) fn end(self) -> usize {
        BURST - self.0.leading_zeros() as usize
    }

    #[inline(always)]
    pub(crate) fn len(self) -> u32 {
        self.0.count_ones()
    }

    /// The sum of their items of `list`. It looks at every place, which vector instructions do faster than a loop
    /// could pick the members.
    #[inline(always)]
    pub(crate) fn sum(self, list: &[u32; BURST]) -> u32 {
        let mut sum = 0_u32;
        for (half, list) in [self.0 as u32, (self.0 >> 32) as u32].into_iter().zip(list.as_chunks::<32>().0) {
            for (place, &item) in list.iter().enumerate() {
                sum = sum.wrapping_add(if half & 1 << place != 0 { item } else { 0 });
            }
        }
        sum
    }

    #[inline(always)]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub(crate) fn has_several(self) -> bool {
        self.0 & self.0.wrapping_sub(1) != 0
    }
}

/// In the order of arrival.
impl Iterator for Members {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let place = self.peek()?;
        self.0 &= self.0 - 1;
        Some(place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splitting_gives_every_place_once_and_in_order() {
        let mut random = fastrand::Rng::with_seed(6);
        for count in 0..=BURST {
            let keys = std::array::from_fn(|_| random.u8(..4) * 85);
            let parts: Vec<_> = Members::first(count).split(&keys).collect();
            for &(key, part) in &parts {
                assert!(part.eq((0..count).filter(|&place| keys[place] == key)));
                let list = std::array::from_fn(|_| random.u32(..1 << 24));
                assert_eq!(part.sum(&list), part.map(|place| list[place]).sum());
            }
            assert_eq!(parts.iter().map(|(_, part)| part.count()).sum::<usize>(), count);
        }
    }
}
