//! An expiring cache with a memory budget, for partial messages and for requests that await their replies.
//!
//! Entries expire lazily: one that is too old is dropped when it is looked up, or when its memory is needed. Over
//! budget, the cache evicts expired entries first, and then the oldest entry of the lowest rank. An entry's rank is the kind
//! of call that it is about.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::time::Duration;

use bluelight_fastpath::Time;
use foldhash::{HashMap, HashMapExt};

use crate::call::ClassKind;

/// The memory budget of each cache.
const MAX_BYTES: usize = 4 << 20;
/// What an entry costs beyond its own bytes, in the cache's tables and in the allocator.
const ENTRY_OVERHEAD_BYTES: usize = 512;

/// The order of eviction: by rank, and within a rank by age.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct EvictionOrder {
    rank: ClassKind,
    sequence: u64,
}

struct Entry<V> {
    value: V,
    order: EvictionOrder,
    bytes: usize,
    expires_at: Time,
}

impl<V> Entry<V> {
    fn has_expired(&self, now: Time) -> bool {
        now > self.expires_at
    }
}

pub(super) struct ExpiringCache<K, V> {
    entries: HashMap<K, Entry<V>>,
    eviction_queue: BTreeMap<EvictionOrder, K>,
    lifetime: Duration,
    bytes: usize,
    last_sequence: u64,
    evictions: u64,
}

impl<K: Copy + Eq + Hash, V> ExpiringCache<K, V> {
    /// A cache whose entries expire `lifetime` after they are put in.
    pub(super) fn new(lifetime: Duration) -> Self {
        Self {
            entries: HashMap::new(),
            eviction_queue: BTreeMap::new(),
            lifetime,
            bytes: 0,
            last_sequence: 0,
            evictions: 0,
        }
    }

    /// How many entries were evicted for lack of memory before they had expired.
    pub(super) fn evictions(&self) -> u64 {
        self.evictions
    }

    /// Removes the entry of `key`, and returns its value unless it has expired.
    pub(super) fn take(&mut self, now: Time, key: K) -> Option<V> {
        let entry = self.remove(key)?;
        if entry.has_expired(now) { None } else { Some(entry.value) }
    }

    /// Adds or replaces the entry of `key`. `bytes` is the heap memory that `value` holds.
    pub(super) fn put(&mut self, now: Time, key: K, value: V, bytes: usize, rank: ClassKind) {
        self.remove(key);
        self.last_sequence += 1;
        let order = EvictionOrder { rank, sequence: self.last_sequence };
        let bytes = bytes + ENTRY_OVERHEAD_BYTES;
        self.entries.insert(key, Entry { value, order, bytes, expires_at: now + self.lifetime });
        self.eviction_queue.insert(order, key);
        self.bytes += bytes;

        while self.bytes > MAX_BYTES
            && let Some(victim) = self.next_victim(now)
        {
            if !self.entries[&victim].has_expired(now) {
                self.evictions += 1;
            }
            self.remove(victim);
        }
        debug_assert_eq!(self.entries.len(), self.eviction_queue.len(), "every entry is queued exactly once");
    }

    fn remove(&mut self, key: K) -> Option<Entry<V>> {
        let entry = self.entries.remove(&key)?;
        self.eviction_queue.remove(&entry.order);
        self.bytes -= entry.bytes;
        Some(entry)
    }

    /// All entries have the same lifetime, so only the oldest of each rank needs checking for expiry.
    fn next_victim(&self, now: Time) -> Option<K> {
        for rank in [ClassKind::Routine, ClassKind::Emergency, ClassKind::Ets] {
            if let Some(key) = self.first_from(rank)
                && self.entries[&key].has_expired(now)
            {
                return Some(key);
            }
        }
        self.first_from(ClassKind::Routine)
    }

    /// The first key in the eviction queue whose rank is `rank` or higher.
    fn first_from(&self, rank: ClassKind) -> Option<K> {
        let (_, &key) = self.eviction_queue.range(EvictionOrder { rank, sequence: 0 }..).next()?;
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_priority_entry_outlasts_any_flood_but_not_its_lifetime() {
        let mut cache = ExpiringCache::new(Duration::from_secs(1));
        for key in 0..10_000 {
            let rank = if key < 2 { ClassKind::Ets } else { ClassKind::Routine };
            cache.put(Time::ZERO, key, (), 1000, rank);
        }
        assert!(cache.bytes <= MAX_BYTES && cache.evictions > 7000);
        assert_eq!([0, 2, 9999].map(|key| cache.take(Time::ZERO, key)), [Some(()), None, Some(())]);
        let later = Time::ZERO + Duration::from_secs(2);
        assert_eq!(cache.take(later, 1), None);
    }
}
