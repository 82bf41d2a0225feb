//! A hash index from a key to the calls that may have it. It keeps 32 bits of each key's hash and never the key, which
//! saves most of the memory, so the caller confirms a candidate by looking at the call.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use foldhash::{HashMap, HashMapExt};

use crate::call::CallNumber;

pub(super) struct OwnerIndex<K: ?Sized> {
    hasher: foldhash::quality::RandomState,
    owners: HashMap<u32, CallNumber>,
    /// The owners of a hash that another call had first.
    collisions: BTreeSet<(u32, CallNumber)>,
    keys: PhantomData<K>,
}

impl<K: Hash + ?Sized> OwnerIndex<K> {
    pub(super) fn with_capacity(keys: usize) -> Self {
        Self {
            hasher: Default::default(),
            owners: HashMap::with_capacity(keys),
            collisions: BTreeSet::new(),
            keys: PhantomData,
        }
    }

    fn hash(&self, key: &K) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    pub(super) fn insert(&mut self, key: &K, call: CallNumber) {
        let hash = self.hash(key);
        let first_owner = *self.owners.entry(hash).or_insert(call);
        if first_owner != call {
            self.collisions.insert((hash, call));
        }
    }

    /// Two keys of one call may share a hash, so remove all of a call's keys before inserting those that stay.
    pub(super) fn remove(&mut self, key: &K, call: CallNumber) {
        let hash = self.hash(key);
        if self.owners.get(&hash) == Some(&call) {
            self.owners.remove(&hash);
        } else {
            self.collisions.remove(&(hash, call));
        }
    }

    /// The calls that have a key with the same hash as `key`.
    pub(super) fn candidates(&self, key: &K) -> impl Iterator<Item = CallNumber> {
        let hash = self.hash(key);
        let first_owner = self.owners.get(&hash).copied();
        let collisions = self.collisions.range((hash, CallNumber::FIRST)..=(hash, CallNumber::LAST));
        first_owner.into_iter().chain(collisions.map(|&(_, call)| call))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_whose_names_share_a_hash_come_and_go_independently() {
        let mut names = OwnerIndex::with_capacity(0);
        let listed = |names: &OwnerIndex<str>| names.candidates("a").map(|number| number.0).collect::<Vec<_>>();
        for number in 1..=3 {
            names.insert("a", CallNumber(number));
        }
        names.remove("a", CallNumber(1));
        assert_eq!(listed(&names), [2, 3]);
        names.insert("a", CallNumber(4));
        names.remove("a", CallNumber(3));
        assert_eq!(listed(&names), [4, 2]);
    }
}
