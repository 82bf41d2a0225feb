//! From a hash to flows: one cache line per bucket, searched by comparing 16 bits of the hash.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::Hash;
use crate::FlowId;
use crate::shared::BURST;
use crate::shared::cpu::{self, Word, Words};
use crate::shared::mask::Members;
use crate::shared::memory::HugeSlice;

const SLOTS: usize = 10;
/// A full table has its buckets half full, and then about one in a hundred overflows.
const FLOWS_PER_BUCKET: usize = SLOTS / 2;
const FREE: u16 = 0;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Bucket {
    tags: [u16; SLOTS],
    /// The flows that found this bucket full and went on to the next. Once at its limit, it stays there.
    overflow: u16,
    /// A bit for each slot whose flow is to be kept when the CPU runs short.
    vital: u16,
    flows: [u32; SLOTS],
}

impl Bucket {
    /// It compares all at once, since a branch for each slot would be mispredicted.
    #[inline(always)]
    fn slots_with(&self, tag: u16) -> Members {
        (0..SLOTS).fold(Members::default(), |slots, slot| slots.or(Members::only_if(slot, self.tags[slot] == tag)))
    }
}

/// The bucket at which the search for a hash starts.
#[inline(always)]
fn homes<W: Words>(hashes: W, buckets: usize) -> W {
    hashes.widening_mul(W::all(buckets as u32))[1]
}

#[inline(always)]
fn tags<W: Words>(hashes: W) -> W {
    hashes.masked(0xFFFF).larger(W::all(u32::from(FREE) + 1))
}

/// Where to look for each packet of a burst, and for what.
pub(crate) struct Leads {
    homes: [u32; BURST],
    tags: [u32; BURST],
}

impl Default for Leads {
    fn default() -> Self {
        Self { homes: [0; _], tags: [0; _] }
    }
}

impl Leads {
    pub(crate) fn copy(&mut self, from: usize, to: usize) {
        (self.homes[to], self.tags[to]) = (self.homes[from], self.tags[from]);
    }
}

/// What a stage needs of an [`Index`], small enough to stay in registers.
#[derive(Clone, Copy)]
pub(crate) struct View<'a>(&'a [Bucket]);

impl View<'_> {
    /// Notes the leads of the packets from `place` on.
    #[inline(always)]
    pub(crate) fn lead<W: Words>(self, hashes: W, leads: &mut Leads, place: usize) {
        homes(hashes, self.0.len()).store(&mut leads.homes, place);
        tags(hashes).store(&mut leads.tags, place);
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, leads: &Leads, place: usize) {
        cpu::prefetch_item(self.0, leads.homes[place % BURST] as usize);
    }

    /// Whether so many buckets miss the cache that the processor drops some prefetches, and asking again pays.
    #[inline(always)]
    pub(crate) fn is_large(self) -> bool {
        size_of_val(self.0) > 4 << 20
    }

    /// The likeliest flow, right more than 99 times in 100 in a full table.
    #[inline(always)]
    pub(crate) fn guess<W: Words>(self, leads: &Leads, place: usize) -> FlowId {
        let Some(bucket) = self.0.get(leads.homes[place] as usize) else {
            std::hint::cold_path();
            return FlowId::NONE;
        };
        // The last slot stands in if no tag matches. Whatever it holds or held is a valid id.
        let start = &bytemuck::cast_ref::<_, [[u16; 16]; 2]>(bucket)[0];
        FlowId(bucket.flows[W::position::<{ SLOTS - 1 }>(start, leads.tags[place] as u16)])
    }
}

/// Removal leaves no tombstones, so churn never stalls a worker.
pub(crate) struct Index {
    buckets: HugeSlice<Bucket>,
}

impl Index {
    pub(crate) fn new(max_flows: usize) -> io::Result<Self> {
        Ok(Self { buckets: HugeSlice::zeroed(max_flows / FLOWS_PER_BUCKET + 1)? })
    }

    /// The flows that it is meant for: half of its slots.
    pub(super) fn capacity(&self) -> usize {
        self.buckets.len() * FLOWS_PER_BUCKET
    }

    pub(super) fn touch(&mut self) {
        self.buckets
            .iter_mut()
            .step_by(4096 / size_of::<Bucket>())
            .for_each(|bucket| bucket.overflow += std::hint::black_box(0));
    }

    #[inline(always)]
    fn home(&self, hash: Hash) -> usize {
        homes(Word::all(hash.0), self.buckets.len()).0 as usize
    }

    #[inline(always)]
    fn tag(hash: Hash) -> u16 {
        tags(Word::all(hash.0)).0 as u16
    }

    /// Every bucket, starting from the hash's own.
    fn probe(&self, hash: Hash) -> impl Iterator<Item = usize> + use<> {
        let home = self.home(hash);
        (home..self.buckets.len()).chain(0..home)
    }

    pub(crate) fn view(&self) -> View<'_> {
        View(&self.buckets)
    }

    pub(super) fn prefetch(&self, hash: Hash) {
        cpu::prefetch_item(&self.buckets, self.home(hash));
    }

    /// False only if no vital flow has this hash. Costs no look at the flows themselves.
    pub(crate) fn may_be_vital(&self, hash: Hash) -> bool {
        self.search(hash, |bucket, slot| bucket.vital >> slot & 1 != 0).is_some()
    }

    pub(crate) fn find(&self, hash: Hash, mut is_wanted: impl FnMut(FlowId) -> bool) -> Option<FlowId> {
        let (bucket, slot) = self.search(hash, |bucket, slot| is_wanted(FlowId(bucket.flows[slot])))?;
        Some(FlowId(self.buckets[bucket].flows[slot]))
    }

    #[inline]
    fn search(&self, hash: Hash, mut is_wanted: impl FnMut(&Bucket, usize) -> bool) -> Option<(usize, usize)> {
        for at in self.probe(hash) {
            let bucket = &self.buckets[at];
            if let Some(slot) = bucket.slots_with(Self::tag(hash)).find(|&slot| is_wanted(bucket, slot)) {
                return Some((at, slot));
            }
            if bucket.overflow == 0 {
                break;
            }
        }
        None
    }

    /// There is always room, since slots far outnumber flows.
    pub(crate) fn insert(&mut self, hash: Hash, id: FlowId, vital: bool) {
        for at in self.probe(hash) {
            let bucket = &mut self.buckets[at];
            if let Some(slot) = bucket.slots_with(FREE).peek() {
                bucket.tags[slot] = Self::tag(hash);
                bucket.flows[slot] = id.0;
                bucket.vital = bucket.vital & !(1 << slot) | u16::from(vital) << slot;
                return;
            }
            bucket.overflow = bucket.overflow.saturating_add(1);
        }
    }

    pub(crate) fn remove(&mut self, hash: Hash, id: FlowId) {
        let Some((found, slot)) = self.search(hash, |bucket, slot| bucket.flows[slot] == id.0) else { return };
        self.buckets[found].tags[slot] = FREE;
        for passed in self.probe(hash).take_while(|&at| at != found) {
            let overflow = &mut self.buckets[passed].overflow;
            *overflow -= u16::from(*overflow != u16::MAX);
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
        let mut index = Index::new(FLOWS as usize).unwrap();
        let mut present: Vec<Option<Hash>> = vec![None; FLOWS as usize];
        for _ in 0..20_000 {
            let number = random.u32(..FLOWS);
            let id = FlowId(number);
            match present[number as usize].take() {
                Some(hash) => {
                    assert_eq!(index.find(hash, |found| found == id), Some(id));
                    assert!(number % 2 == 1 || index.may_be_vital(hash));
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
            hash.inspect(|&hash| index.remove(hash, FlowId(id)));
        }
        assert!(index.buckets.iter().all(|bucket| bucket.tags == [FREE; SLOTS] && bucket.overflow == 0));
    }
}
