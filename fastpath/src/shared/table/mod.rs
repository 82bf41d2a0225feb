//! The flow table. Each worker owns one, and changes it between bursts.
//!
//! A flow costs 64 bytes of hot state, 24 of totals and 17 of indexes.

mod counts;
mod flow;
mod hash;
mod index;
mod key;
mod store;

use std::io;
use std::sync::Arc;

pub(crate) use flow::{Flow, Group, Meter, Treatment};
pub(crate) use hash::{Hash, Hasher};
pub(crate) use index::{Index, Leads, View};
pub(crate) use key::{Key, Scope, widened};
pub(crate) use store::{Activity, FlowStore, Flows};

use crate::{FlowId, Time};

const GROWTH: usize = 4;
const SMALLEST_INDEX: usize = 1024;
/// Enough that an index is outgrown by at most a seventh, well within its spare slots.
const COPIES_PER_CHANGE: u32 = 8;

/// A flow as the table takes it, with everything slow worked out by the control thread.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) treatment: Treatment,
    pub(crate) meter: Meter,
}

pub(crate) struct FlowTable {
    pub(crate) hasher: Hasher,
    pub(crate) index: Index,
    /// The indexes still to grow into, the next one last. A small one stays in cache, which one for a million flows would not.
    larger: Vec<Index>,
    outgrown: Vec<Index>,
    /// While the next index is being filled, the ids below this are in it.
    copied: Option<u32>,
    /// One more than the highest id so far. Ids are dense, so this is the most flows there have been.
    ids_used: u32,
    pub(crate) store: Arc<FlowStore>,
}

impl FlowTable {
    pub(crate) fn new(store: Arc<FlowStore>, hasher: Hasher) -> io::Result<Self> {
        let sizes = std::iter::successors(Some(store.max_flows()), |&size| {
            Some(size.div_ceil(GROWTH)).filter(|&size| size >= SMALLEST_INDEX)
        });
        let mut larger = sizes.map(Index::new).collect::<io::Result<Vec<_>>>()?;
        let index = larger.pop().ok_or(io::ErrorKind::InvalidInput)?;
        Ok(Self { hasher, index, outgrown: Vec::with_capacity(larger.len()), larger, copied: None, ids_used: 0, store })
    }

    /// Takes the indexes' page faults now, on the calling thread's NUMA node, instead of amid traffic.
    pub(crate) fn touch(&mut self) {
        self.larger.iter_mut().chain([&mut self.index]).for_each(Index::touch);
    }

    /// The indexes that `id` belongs in.
    fn indexes(&mut self, id: FlowId) -> impl Iterator<Item = &mut Index> {
        let next = self.larger.last_mut().filter(|_| self.copied.is_some_and(|copied| id.0 < copied));
        [&mut self.index].into_iter().chain(next)
    }

    /// Copies a few flows into the next index with each change, and takes it into use once it has them all.
    fn grow(&mut self) {
        if self.ids_used as usize <= self.index.capacity() {
            return;
        }
        let start = self.copied.unwrap_or(0);
        let end = self.ids_used.min(start + COPIES_PER_CHANGE);
        for id in (start..end).map(FlowId) {
            let flow = self.store.flow(id);
            if let Some(next) = self.larger.last_mut().filter(|_| flow.key() != Key::default()) {
                next.insert(self.hasher.hash(flow.key()), id, flow.treatment().lane().is_vital());
            }
        }
        self.copied = Some(end);
        if end == self.ids_used
            && let Some(next) = self.larger.last_mut()
        {
            // Unmapping is a system call, so the old index is kept.
            std::mem::swap(&mut self.index, next);
            self.outgrown.extend(self.larger.pop());
            self.copied = None;
        }
    }

    pub(crate) fn find(&self, key: Key) -> Option<FlowId> {
        self.find_hashed(self.hasher.hash(key), key)
    }

    /// The whole search, for when [`View::guess`] was wrong.
    pub(crate) fn find_hashed(&self, hash: Hash, key: Key) -> Option<FlowId> {
        self.index.find(hash, |id| self.store.flow(id).key() == key)
    }

    /// Starts loading what a change to the flow will touch.
    pub(crate) fn prefetch_for(&self, id: FlowId, entry: Option<&Entry>) {
        self.store.prefetch(id);
        entry.inspect(|entry| self.index.prefetch(self.hasher.hash(entry.key)));
    }

    /// Adds the flow or changes it. Unless it `is_new`, it keeps its counters and its meter.
    pub(crate) fn set(&mut self, id: FlowId, entry: &Entry, is_new: bool, now: Time) {
        self.remove(id);
        if is_new {
            self.store.clear(id);
        }
        let (flow, hash) = (self.store.flow(id), self.hasher.hash(entry.key));
        flow.set_key(entry.key);
        flow.configure(entry.treatment, entry.meter, now);
        self.indexes(id).for_each(|index| index.insert(hash, id, entry.treatment.lane().is_vital()));
        self.ids_used = self.ids_used.max(id.0 + 1);
        self.grow();
    }

    pub(crate) fn remove(&mut self, id: FlowId) {
        let flow = self.store.flow(id);
        let key = flow.key();
        if key != Key::default() {
            flow.set_key(Key::default());
            let hash = self.hasher.hash(key);
            self.indexes(id).for_each(|index| index.remove(hash, id));
        }
    }
}
