//! Things that wait for a later packet, within a budget of memory and time.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};
use foldhash::{HashMap, HashMapExt};

/// What each shelf may hold.
const BUDGET_BYTES: usize = 4 << 20;
/// What an item costs beyond its own bytes, in this shelf's tables and the allocator.
const OVERHEAD_BYTES: usize = 512;

/// Items of a lower rank are given up first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    #[default]
    Routine,
    Emergency,
    Ets,
}

impl From<CallClass> for Rank {
    fn from(class: CallClass) -> Self {
        match class {
            CallClass::Routine(_) => Self::Routine,
            CallClass::Emergency => Self::Emergency,
            CallClass::Ets(_) => Self::Ets,
        }
    }
}

/// Within a rank, older items go before newer.
type Turn = (Rank, u64);

struct Item<V> {
    value: V,
    turn: Turn,
    bytes: usize,
    until: Time,
}

pub(super) struct Shelf<K, V> {
    items: HashMap<K, Item<V>>,
    order: BTreeMap<Turn, K>,
    lifetime: Duration,
    bytes: usize,
    puts: u64,
    /// How many items were given up for lack of room.
    pub(super) overflowed: u64,
}

impl<K: Copy + Eq + Hash, V> Shelf<K, V> {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { items: HashMap::new(), order: BTreeMap::new(), lifetime, bytes: 0, puts: 0, overflowed: 0 }
    }

    pub(super) fn take(&mut self, now: Time, key: K) -> Option<V> {
        let item = self.items.remove(&key)?;
        self.order.remove(&item.turn);
        self.bytes -= item.bytes;
        (now <= item.until).then_some(item.value)
    }

    pub(super) fn put(&mut self, now: Time, key: K, value: V, bytes: usize, rank: Rank) {
        self.take(now, key);
        self.puts += 1;
        let (turn, bytes) = ((rank, self.puts), bytes + OVERHEAD_BYTES);
        self.items.insert(key, Item { value, turn, bytes, until: now + self.lifetime });
        self.order.insert(turn, key);
        self.bytes += bytes;
        while self.bytes > BUDGET_BYTES {
            let oldest = [Rank::Routine, Rank::Emergency, Rank::Ets]
                .map(|rank| self.order.range((rank, 0)..).next().map(|(_, &key)| key));
            let lapsed = oldest.into_iter().flatten().find(|key| self.items[key].until < now);
            let Some(key) = lapsed.or(oldest[0]) else { break };
            self.overflowed += u64::from(self.take(now, key).is_some());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_priority_item_outlasts_any_flood_but_not_its_time() {
        let (mut shelf, later) = (Shelf::new(Duration::from_secs(1)), Time::ZERO + Duration::from_secs(2));
        (0..10_000)
            .for_each(|key| shelf.put(Time::ZERO, key, (), 1000, if key < 2 { Rank::Ets } else { Rank::Routine }));
        assert!(shelf.bytes <= BUDGET_BYTES && shelf.overflowed > 7000);
        assert_eq!([0, 2, 9999].map(|key| shelf.take(Time::ZERO, key)), [Some(()), None, Some(())]);
        assert_eq!(shelf.take(later, 1), None);
    }
}
