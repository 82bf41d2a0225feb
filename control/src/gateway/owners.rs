//! Which context has a termination, or an inline flow. Names and addresses are kept by their contexts alone, and here
//! only by a hash.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::net::SocketAddr;

use foldhash::{HashMap, HashMapExt};

use super::Gateway;
use crate::frontend::h248::ContextId;

/// A source and a destination.
pub(super) type Ends = [SocketAddr; 2];

pub(super) struct Owners<K: ?Sized> {
    hasher: foldhash::quality::RandomState,
    contexts: HashMap<u32, ContextId>,
    /// Those whose hash another context had first.
    clashes: BTreeSet<(u32, ContextId)>,
    keys: PhantomData<K>,
}

impl<K: Hash + ?Sized> Owners<K> {
    pub(super) fn with_capacity(keys: usize) -> Self {
        Self {
            hasher: Default::default(),
            contexts: HashMap::with_capacity(keys),
            clashes: BTreeSet::new(),
            keys: PhantomData,
        }
    }

    fn hash(&self, key: &K) -> u32 {
        self.hasher.hash_one(key) as u32
    }

    pub(super) fn insert(&mut self, key: &K, context: ContextId) {
        let hash = self.hash(key);
        if *self.contexts.entry(hash).or_insert(context) != context {
            self.clashes.insert((hash, context));
        }
    }

    /// Two keys of one context may share a hash, so remove all of a context's before inserting those that stay.
    pub(super) fn remove(&mut self, key: &K, context: ContextId) {
        let hash = self.hash(key);
        match self.contexts.entry(hash) {
            Entry::Occupied(entry) if *entry.get() == context => _ = entry.remove(),
            _ => _ = self.clashes.remove(&(hash, context)),
        }
    }

    fn candidates(&self, key: &K) -> impl Iterator<Item = ContextId> {
        let hash = self.hash(key);
        let clashes = self.clashes.range((hash, ContextId::NULL)..=(hash, ContextId::ALL)).map(|&(_, id)| id);
        self.contexts.get(&hash).copied().into_iter().chain(clashes)
    }
}

impl Gateway {
    pub(super) fn context_of(&self, name: &str) -> Option<ContextId> {
        self.names.candidates(name).find(|id| {
            self.contexts.get(id).is_some_and(|context| context.terminations.iter().any(|own| own.name == name))
        })
    }

    /// The context that has an inline flow between `ends`, among those that `is_of_interest` accepts.
    pub(super) fn owner_of_flow(&self, ends: Ends, is_of_interest: impl Fn(ContextId) -> bool) -> Option<ContextId> {
        self.inline_flows.candidates(&ends).filter(|&id| is_of_interest(id)).find(|id| {
            let plan = self.contexts.get(id).map(|context| self.plan(context));
            plan.is_some_and(|plan| plan.flows.iter().any(|flow| flow.inline_ends() == Some(ends)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contexts_whose_names_share_a_hash_come_and_go_independently() {
        let mut names = Owners::with_capacity(0);
        let listed = |names: &Owners<str>| names.candidates("a").map(|id| id.0).collect::<Vec<_>>();
        (1..=3).for_each(|id| names.insert("a", ContextId(id)));
        names.remove("a", ContextId(1));
        assert_eq!(listed(&names), [2, 3]);
        names.insert("a", ContextId(4));
        names.remove("a", ContextId(3));
        assert_eq!(listed(&names), [4, 2]);
    }
}
