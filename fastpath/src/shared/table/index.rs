//! The hash index from keys to flow ids: open addressing with linear probing over buckets of one cache line.
//!
//! As in DPDK's `rte_hash`, a slot has a 16-bit tag of the hash, so a search seldom reads a flow that is not the right
//! one. As in Folly's F14, each bucket counts the entries that overflowed it, so removal needs no tombstones.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::hash::Hash;
use crate::FlowId;
use crate::shared::BURST;
use crate::shared::cpu::{self, Scalar, Simd};
use crate::shared::mask::PacketMask;
use crate::shared::memory::HugeSlice;

const SLOTS: usize = 10;
/// A full table has its buckets half full, and then about one in a hundred overflows.
const FLOWS_PER_BUCKET: usize = SLOTS / 2;
const FREE: u16 = 0;

/// One cache line of the index.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Bucket {
    tags: [u16; SLOTS],
    /// The flows that found this bucket full and went on to the next. Once at its limit, it stays there.
    overflow: u16,
    /// A bit for each slot whose flow is to be kept when the CPU runs short.
    critical: u16,
    flows: [u32; SLOTS],
}

impl Bucket {
    /// The slots that have `tag`. It compares all of them, since a branch for each slot would be mispredicted.
    #[inline(always)]
    fn slots_with(&self, tag: u16) -> PacketMask {
        let mut slots = PacketMask::default();
        for slot in 0..SLOTS {
            slots = slots.or(PacketMask::only_if(slot, self.tags[slot] == tag));
        }
        slots
    }
}

/// The bucket at which the search for each hash starts. A multiplication maps it to the range without a division.
#[inline(always)]
fn homes<V: Simd>(hashes: V, buckets: usize) -> V {
    hashes.widening_mul(V::splat(buckets as u32)).high
}

/// The tag of each hash: its low 16 bits, but never [`FREE`].
#[inline(always)]
fn tags<V: Simd>(hashes: V) -> V {
    hashes.masked(0xFFFF).simd_max(V::splat(u32::from(FREE) + 1))
}

/// For each packet of a burst, the bucket to look in and the tag to look for.
pub(crate) struct BucketTags {
    homes: [u32; BURST],
    tags: [u32; BURST],
}

impl Default for BucketTags {
    fn default() -> Self {
        Self { homes: [0; _], tags: [0; _] }
    }
}

impl BucketTags {
    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        self.homes[to] = self.homes[from];
        self.tags[to] = self.tags[from];
    }
}

/// What a stage needs of a [`HashIndex`], small enough to stay in registers.
#[derive(Clone, Copy)]
pub(crate) struct IndexView<'a>(&'a [Bucket]);

impl IndexView<'_> {
    /// Works out the buckets and tags of the packets from `index` on.
    #[inline(always)]
    pub(crate) fn locate<V: Simd>(self, hashes: V, bucket_tags: &mut BucketTags, index: usize) {
        homes(hashes, self.0.len()).store(&mut bucket_tags.homes, index);
        tags(hashes).store(&mut bucket_tags.tags, index);
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, bucket_tags: &BucketTags, index: usize) {
        cpu::prefetch_item(self.0, bucket_tags.homes[index % BURST] as usize);
    }

    /// Whether so many buckets miss the cache that the processor drops some prefetches, and repeating them pays.
    #[inline(always)]
    pub(crate) fn is_large(self) -> bool {
        size_of_val(self.0) > 4 << 20
    }

    /// The flow with the first matching tag in the home bucket. In a full table, it is right more than 99 times in 100.
    #[inline(always)]
    pub(crate) fn guess<V: Simd>(self, bucket_tags: &BucketTags, index: usize) -> FlowId {
        let Some(bucket) = self.0.get(bucket_tags.homes[index] as usize) else {
            std::hint::cold_path();
            debug_assert!(false, "a home bucket is within the index");
            return FlowId::NONE;
        };
        // The last slot stands in if no tag matches. Whatever it holds or held is a valid id.
        let first_half = &bytemuck::cast_ref::<_, [[u16; 16]; 2]>(bucket)[0];
        let slot = V::position::<{ SLOTS - 1 }>(first_half, bucket_tags.tags[index] as u16);
        FlowId(bucket.flows[slot])
    }
}

/// Where an entry lies in the index.
struct Position {
    bucket: usize,
    slot: usize,
}

/// An index of fixed size.
pub(crate) struct HashIndex {
    buckets: HugeSlice<Bucket>,
}

impl HashIndex {
    pub(crate) fn new(max_flows: usize) -> io::Result<Self> {
        Ok(Self { buckets: HugeSlice::zeroed(max_flows / FLOWS_PER_BUCKET + 1)? })
    }

    /// The flows that it is meant for: half of its slots.
    pub(super) fn capacity(&self) -> usize {
        self.buckets.len() * FLOWS_PER_BUCKET
    }

    /// Writes to every page without changing it, so that the kernel maps it now.
    pub(super) fn touch(&mut self) {
        for bucket in self.buckets.iter_mut().step_by(4096 / size_of::<Bucket>()) {
            bucket.overflow += std::hint::black_box(0);
        }
    }

    #[inline(always)]
    fn home(&self, hash: Hash) -> usize {
        homes(Scalar::splat(hash.0), self.buckets.len()).0 as usize
    }

    #[inline(always)]
    fn tag(hash: Hash) -> u16 {
        tags(Scalar::splat(hash.0)).0 as u16
    }

    /// Every bucket, starting from the hash's own.
    fn probe(&self, hash: Hash) -> impl Iterator<Item = usize> + use<> {
        let home = self.home(hash);
        (home..self.buckets.len()).chain(0..home)
    }

    pub(crate) fn view(&self) -> IndexView<'_> {
        IndexView(&self.buckets)
    }

    pub(super) fn prefetch(&self, hash: Hash) {
        cpu::prefetch_item(&self.buckets, self.home(hash));
    }

    /// False only if no critical flow has this hash. Costs no look at the flows themselves.
    pub(crate) fn may_be_critical(&self, hash: Hash) -> bool {
        self.search(hash, |bucket, slot| bucket.critical >> slot & 1 != 0).is_some()
    }

    pub(crate) fn find(&self, hash: Hash, mut is_wanted: impl FnMut(FlowId) -> bool) -> Option<FlowId> {
        let Position { bucket, slot } = self.search(hash, |bucket, slot| is_wanted(FlowId(bucket.flows[slot])))?;
        Some(FlowId(self.buckets[bucket].flows[slot]))
    }

    /// The position of the first entry that has the hash's tag and that `is_wanted` accepts.
    #[inline]
    fn search(&self, hash: Hash, mut is_wanted: impl FnMut(&Bucket, usize) -> bool) -> Option<Position> {
        for at in self.probe(hash) {
            let bucket = &self.buckets[at];
            if let Some(slot) = bucket.slots_with(Self::tag(hash)).find(|&slot| is_wanted(bucket, slot)) {
                return Some(Position { bucket: at, slot });
            }
            if bucket.overflow == 0 {
                break;
            }
        }
        None
    }

    pub(crate) fn insert(&mut self, hash: Hash, id: FlowId, critical: bool) {
        for at in self.probe(hash) {
            let bucket = &mut self.buckets[at];
            if let Some(slot) = bucket.slots_with(FREE).peek() {
                bucket.tags[slot] = Self::tag(hash);
                bucket.flows[slot] = id.0;
                bucket.critical &= !(1 << slot);
                bucket.critical |= u16::from(critical) << slot;
                return;
            }
            bucket.overflow = bucket.overflow.saturating_add(1);
        }
        debug_assert!(false, "an index has more slots than flows");
    }

    pub(crate) fn remove(&mut self, hash: Hash, id: FlowId) {
        let Some(Position { bucket: found, slot }) = self.search(hash, |bucket, slot| bucket.flows[slot] == id.0)
        else {
            debug_assert!(false, "every flow in use is in the index");
            return;
        };
        self.buckets[found].tags[slot] = FREE;
        for passed in self.probe(hash).take_while(|&at| at != found) {
            let overflow = &mut self.buckets[passed].overflow;
            if *overflow != u16::MAX {
                *overflow -= 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Few distinct hashes, so that buckets overflow in long chains and wrap around the table's end.
    #[test]
    fn churn_with_colliding_hashes_loses_nothing_and_leaves_nothing() {
        const FLOWS: u32 = 200;
        let mut random = fastrand::Rng::with_seed(4);
        let hashes = [u32::MAX, u32::MAX - 1, 0, 1, random.u32(..), random.u32(..)].map(Hash);
        let mut index = HashIndex::new(FLOWS as usize).unwrap();
        let mut present: Vec<Option<Hash>> = vec![None; FLOWS as usize];
        for _ in 0..20_000 {
            let number = random.u32(..FLOWS);
            let id = FlowId(number);
            match present[number as usize].take() {
                Some(hash) => {
                    assert_eq!(index.find(hash, |found| found == id), Some(id));
                    assert!(number % 2 == 1 || index.may_be_critical(hash));
                    index.remove(hash, id);
                    assert_eq!(index.find(hash, |found| found == id), None);
                }
                None => {
                    let hash = hashes[random.usize(..hashes.len())];
                    index.insert(hash, id, number.is_multiple_of(2));
                    present[number as usize] = Some(hash);
                }
            }
        }
        for (id, hash) in (0..).zip(present) {
            if let Some(hash) = hash {
                index.remove(hash, FlowId(id));
            }
        }
        assert!(index.buckets.iter().all(|bucket| bucket.tags == [FREE; SLOTS] && bucket.overflow == 0));
    }
}
