//! Packet masks: one bit for each packet of a burst.
//!
//! A stage sorts a burst into masks without a branch, and then treats each kind of packet in a loop of its own.

use crate::shared::BURST;
use crate::shared::cpu::{self, Simd};

/// A set of indexes into a burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PacketMask(u64);

const _: () = assert!(BURST == u64::BITS as usize);

impl PacketMask {
    /// The first `count` packets.
    #[inline(always)]
    pub(crate) fn first(count: usize) -> Self {
        Self(u64::MAX.unbounded_shr((BURST - count) as u32))
    }

    /// The packet at `index` alone.
    #[inline(always)]
    pub(crate) fn only(index: usize) -> Self {
        Self(1 << (index % BURST))
    }

    /// The packet at `index` if `condition` holds, and otherwise none.
    #[inline(always)]
    pub(crate) fn only_if(index: usize, condition: bool) -> Self {
        Self(u64::from(condition) << (index % BURST))
    }

    /// Those of the packets from `index` on for which `condition` holds.
    #[inline(always)]
    pub(crate) fn among(index: usize, condition: impl Simd) -> Self {
        Self(u64::from(condition.to_bitmask()) << (index % BURST))
    }

    /// Removes the packets whose byte of `keys` is `wanted`, and returns them.
    #[inline(always)]
    pub(crate) fn take_equal(&mut self, keys: &[u8; BURST], wanted: u8) -> Self {
        let mut equal = 0;
        for sixteen_keys in keys.as_chunks().0.iter().rev() {
            equal = equal << 16 | u64::from(cpu::equal_bytes(sixteen_keys, wanted));
        }
        equal &= self.0;
        self.0 ^= equal;
        Self(equal)
    }

    /// Splits the packets into groups that have the same byte of `keys`.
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

    /// The lowest index.
    #[inline(always)]
    pub(crate) fn peek(self) -> Option<usize> {
        (self.0 != 0).then(|| self.0.trailing_zeros() as usize % BURST)
    }

    /// The packet with the lowest index alone, if there is any.
    #[inline(always)]
    pub(crate) fn lowest(self) -> Self {
        Self(self.0 & self.0.wrapping_neg())
    }

    /// One more than the highest index, or 0 if the mask is empty.
    #[inline(always)]
    pub(crate) fn end(self) -> usize {
        BURST - self.0.leading_zeros() as usize
    }

    #[inline(always)]
    pub(crate) fn len(self) -> u32 {
        self.0.count_ones()
    }

    /// The sum of the packets' items of `list`.
    ///
    /// It visits every index, which vector instructions do faster than a loop could pick out the set bits.
    #[inline(always)]
    pub(crate) fn sum(self, list: &[u32; BURST]) -> u32 {
        let halves = [self.0 as u32, (self.0 >> 32) as u32];
        let mut sum = 0_u32;
        for (half, items) in halves.into_iter().zip(list.as_chunks::<32>().0) {
            for (bit, &item) in items.iter().enumerate() {
                let is_set = half & 1 << bit != 0;
                sum = sum.wrapping_add(if is_set { item } else { 0 });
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

/// Yields the indexes in the order of arrival.
impl Iterator for PacketMask {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let index = self.peek()?;
        self.0 &= self.0 - 1;
        Some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splitting_gives_every_index_once_and_in_order() {
        let mut random = fastrand::Rng::with_seed(6);
        for count in 0..=BURST {
            let keys = std::array::from_fn(|_| random.u8(..4) * 85);
            let parts: Vec<_> = PacketMask::first(count).split(&keys).collect();
            for &(key, part) in &parts {
                assert!(part.eq((0..count).filter(|&index| keys[index] == key)));
                let list = std::array::from_fn(|_| random.u32(..1 << 24));
                assert_eq!(part.sum(&list), part.map(|index| list[index]).sum());
            }
            assert_eq!(parts.iter().map(|(_, part)| part.count()).sum::<usize>(), count);
        }
    }
}
