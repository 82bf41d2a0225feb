//! Keyed hashing of flow keys and IPv6 addresses, based on NH (RFC 4418).
//!
//! The keys are secret, so that senders cannot choose flows that collide.

use crate::shared::cpu::{Simd, Wide};
use crate::shared::wire::Ends;

/// The hash of a flow's key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hash(pub(crate) u32);

/// The secret keys of the hash functions.
#[derive(Clone, Copy)]
pub(crate) struct Hasher {
    for_keys: [u32; 4],
    for_blocks: [[u64; 2]; 2],
    /// It is odd, as multiply-shift hashing requires.
    multiplier: u128,
    for_chains: [u64; 2],
}

impl Hasher {
    pub(crate) fn new(seed: Option<u64>) -> Self {
        use std::hash::{BuildHasher, RandomState};
        // The standard library keys each `RandomState` from the system's random source.
        let secret = RandomState::new();
        let mut seeded = seed.map(fastrand::Rng::with_seed);
        let mut counter = 0..;
        let mut draw = || match &mut seeded {
            Some(random) => random.u64(..),
            None => secret.hash_one(counter.next()),
        };
        Self {
            for_keys: std::array::from_fn(|_| draw() as u32),
            for_blocks: [[draw(), draw()], [draw(), draw()]],
            multiplier: u128::from(draw()) << 64 | u128::from(draw()) | 1,
            for_chains: [draw(), draw()],
        }
    }

    /// Hashes one key in each lane. The words are multiplied in pairs as in NH, and the sum is then mixed, so that
    /// ports and addresses that count upwards scatter as random ones do.
    #[inline(always)]
    pub(crate) fn hashes<V: Simd>(&self, keys: Ends<Wide<V>>) -> V {
        let [a, b, c, d] = self.for_keys;
        let source = (keys.source.low + V::splat(a)).widening_mul(keys.source.high + V::splat(b));
        let destination = (keys.destination.low + V::splat(c)).widening_mul(keys.destination.high + V::splat(d));
        let sum = (source.low + destination.low) ^ (source.high + destination.high);
        let mixed = (sum ^ sum >> 16) * V::splat(0x9E37_79B1);
        mixed ^ mixed >> 16
    }

    /// Stands for one or two IPv6 addresses in a key, so that such a flow fits one cache line too.
    ///
    /// It is NH (RFC 4418 section 5.2.2) on 64-bit words, shortened by multiply-shift (Dietzfelbinger et al. 1997).
    /// Whichever two inputs of one length are chosen, the chance that they share a fingerprint is at most 3 in 2^64.
    #[inline(always)]
    pub(crate) fn fingerprint(&self, blocks: &[[u8; 16]]) -> u64 {
        let products = blocks.iter().zip(self.for_blocks).map(|(block, [a, b])| {
            let [first, second] = bytemuck::cast::<_, [u64; 2]>(*block).map(u64::from_le);
            u128::from(first.wrapping_add(a)) * u128::from(second.wrapping_add(b))
        });
        let sum = products.fold(0, u128::wrapping_add);
        (sum.wrapping_mul(self.multiplier) >> 64) as u64
    }

    /// Extends `hash` by one more `block`, to hash input of any length.
    pub(crate) fn chain(&self, hash: u64, block: &[u8; 32]) -> u64 {
        let [a, b] = self.for_chains;
        let product = u128::from(self.fingerprint(block.as_chunks().0) ^ a) * u128::from(hash ^ b);
        (product as u64 ^ (product >> 64) as u64).wrapping_mul(self.multiplier as u64)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::net::{Ipv4Addr, SocketAddr};

    use super::*;
    use crate::PortId;
    use crate::shared::table::Key;
    use crate::shared::wire::link::Vlan;

    #[test]
    fn addresses_that_differ_in_any_one_or_two_bits_have_different_fingerprints() {
        for (seed, base) in [(0, [0; 32]), (1, [0xFF; 32]), (2, std::array::from_fn(|at| at as u8 * 7))] {
            let hasher = Hasher::new(Some(seed));
            let mut seen = HashSet::new();
            assert!(seen.insert(hasher.fingerprint(base.as_chunks().0)));
            for (first, second) in (0..256).flat_map(|first| (first..256).map(move |second| (first, second))) {
                let mut addresses = base;
                addresses[first / 8] ^= 1 << (first % 8);
                addresses[second / 8] ^= u8::from(second != first) << (second % 8);
                assert!(seen.insert(hasher.fingerprint(addresses.as_chunks().0)), "bits {first} and {second}");
            }
        }
    }

    /// The index takes its bucket from the high bits and its tag from the low ones.
    #[test]
    fn flows_that_count_upwards_scatter_as_random_ones_would() {
        const FLOWS: u32 = 30_000;
        const BINS: usize = 4096;
        let end = |address: u32, port: u32| SocketAddr::from((Ipv4Addr::from_bits(0x0A00_0000 + address), port as u16));
        type Kind<'a> = &'a dyn Fn(&Hasher, u32) -> Key;
        let kinds: [Kind<'_>; 5] = [
            &|hasher, flow| Key::inline(hasher, end(flow, 4000), end(1, 4000)),
            &|hasher, flow| Key::inline(hasher, end(flow << 8, 4000), end(1, 4000)),
            &|hasher, flow| Key::inline(hasher, end(2, 2 * flow), end(1, 2 * flow)),
            &|hasher, flow| Key::inline(hasher, end(flow, 2 * flow), end(flow, 4000)),
            &|hasher, flow| Key::relayed(hasher, PortId(1), Vlan::NONE, end(1, 2 * flow)),
        ];
        for (seed, (kind, key)) in (0..8).flat_map(|seed| kinds.iter().enumerate().map(move |kind| (seed, kind))) {
            let hasher = Hasher::new(Some(seed));
            let mut bins = [[0_u32; BINS]; 2];
            for Hash(hash) in (0..FLOWS).map(|flow| key(&hasher, flow).hash(&hasher)) {
                bins[0][hash as usize >> 20] += 1;
                bins[1][(hash >> 28 << 8 | hash & 0xFF) as usize] += 1;
            }
            for counts in bins {
                // The variance of a Poisson distribution is its mean.
                let mean = f64::from(FLOWS) / BINS as f64;
                let variance = counts.iter().map(|&count| (f64::from(count) - mean).powi(2)).sum::<f64>() / BINS as f64;
                assert!(variance < 1.1 * mean, "seed {seed}, kind {kind}: {variance} against {mean}");
            }
        }
    }
}
