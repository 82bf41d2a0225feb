//! Hashes under secret words, so that senders cannot choose flows that collide.

use super::key::{Key, KeyWords};
use crate::shared::cpu::Words;

/// Places a key in the index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Hash(pub(crate) u32);

#[derive(Clone, Copy)]
pub(crate) struct Hasher {
    for_keys: [u32; 4],
    for_blocks: [[u64; 2]; 2],
    /// Odd.
    multiplier: u128,
    for_chains: [u64; 2],
}

impl Hasher {
    pub(crate) fn new(seed: Option<u64>) -> Self {
        use std::hash::{BuildHasher, RandomState};
        // The standard library keys each `RandomState` from the system's random source.
        let (secret, mut seeded, mut count) = (RandomState::new(), seed.map(fastrand::Rng::with_seed), 0..);
        let mut draw = |_| seeded.as_mut().map_or_else(|| secret.hash_one(count.next()), |random| random.u64(..));
        Self {
            for_keys: std::array::from_fn(|word| draw(word) as u32),
            for_blocks: [std::array::from_fn(&mut draw), std::array::from_fn(&mut draw)],
            multiplier: u128::from(draw(0)) << 64 | u128::from(draw(1)) | 1,
            for_chains: std::array::from_fn(draw),
        }
    }

    #[inline(always)]
    pub(crate) fn hash(&self, key: Key) -> Hash {
        Hash(self.hashes(key.words()).0)
    }

    /// Products of the words in pairs, mixed so that ports and addresses that count upwards scatter as random ones do.
    #[inline(always)]
    pub(crate) fn hashes<W: Words>(&self, KeyWords { source, destination }: KeyWords<W>) -> W {
        let [a, b, c, d] = self.for_keys;
        let [low, high] = (source[0] + W::all(a)).widening_mul(source[1] + W::all(b));
        let [other_low, other_high] = (destination[0] + W::all(c)).widening_mul(destination[1] + W::all(d));
        let sum = (low + other_low) ^ (high + other_high);
        let mixed = (sum ^ sum >> 16) * W::all(0x9E37_79B1);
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
        (products.fold(0, u128::wrapping_add).wrapping_mul(self.multiplier) >> 64) as u64
    }

    /// Takes `block` into a hash of longer input.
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
    use crate::shared::wire::link::Vlan;

    #[test]
    fn addresses_that_differ_in_any_one_or_two_bits_have_different_fingerprints() {
        for (seed, base) in [(0, [0; 32]), (1, [0xFF; 32]), (2, std::array::from_fn(|at| at as u8 * 7))] {
            let (hasher, mut seen) = (Hasher::new(Some(seed)), HashSet::new());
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
            let (hasher, mut bins) = (Hasher::new(Some(seed)), [[0_u32; BINS]; 2]);
            for Hash(hash) in (0..FLOWS).map(|flow| hasher.hash(key(&hasher, flow))) {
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
