//! The table of followed calls: its limits, who is forgotten first, and when calls expire.
//!
//! A call is taken out, changed and put back, so that no index can disagree with it.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::IpAddr;
use std::time::Duration;

use bluelight_fastpath::{CallClass, Time};
use foldhash::{HashMap, HashMapExt};

use super::call::{Call, State};
use super::flows::Flows;
use super::{FollowCounters, FollowSettings, FollowedCall, Matching};
use crate::gateway::Gateway;

/// How often a call's flows are looked at for signs of life.
const CHECK: Duration = Duration::from_secs(4);
/// An ended call is remembered for as long as its messages may be retransmitted (RFC 3261, 64 × T1).
const AFTERLIFE: Duration = Duration::from_secs(32);
/// A call on hold may send nothing, and is given this many times as long.
const HOLD_PATIENCE: u32 = 12;
const CHECKS_PER_POLL: usize = 128;

/// A keyed hash of whatever names a call, which no sender can make collide.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key(u64);

/// The least is forgotten first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Standing {
    is_up: bool,
    class: CallClass,
    has_talked: bool,
    last_active: Time,
    number: u64,
}

impl Standing {
    fn of(call: &Call) -> Self {
        let Call { known, has_talked, last_active, .. } = call;
        let (has_talked, last_active) = (*has_talked, *last_active);
        Self { is_up: known.ended.is_none(), class: known.class, has_talked, last_active, number: known.number }
    }
}

pub(super) struct Calls {
    matching: Matching,
    max_weight: usize,
    idle: Duration,
    secret: RandomState,
    by_key: HashMap<Key, Box<Call>>,
    by_standing: BTreeMap<Standing, Key>,
    by_check: BTreeMap<(Time, u64), Key>,
    /// The context of each H.248 termination, since a Move does not say where it comes from.
    terminations: HashMap<Key, Key>,
    /// The contexts that have a termination, by their gateway and number.
    by_gateway: BTreeMap<(Key, u64), Key>,
    weight: usize,
    pub(super) flows: Flows,
    pub(super) counters: FollowCounters,
    /// Those that have left the table since this was last emptied.
    pub(super) gone: Vec<FollowedCall>,
}

impl Calls {
    pub(super) fn new(settings: &FollowSettings, flows: Flows) -> Self {
        Self {
            matching: settings.matching,
            max_weight: settings.max_calls,
            idle: settings.idle,
            secret: RandomState::new(),
            by_key: HashMap::new(),
            by_standing: BTreeMap::new(),
            by_check: BTreeMap::new(),
            terminations: HashMap::new(),
            by_gateway: BTreeMap::new(),
            weight: 0,
            flows,
            counters: FollowCounters::default(),
            gone: Vec::new(),
        }
    }

    pub(super) fn key(&self, name: impl Hash) -> Key {
        Key(self.secret.hash_one(name))
    }

    /// The most important first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Call> {
        self.by_standing.values().rev().map(|key| &*self.by_key[key])
    }

    pub(super) fn has(&self, key: Key) -> bool {
        self.by_key.contains_key(&key)
    }

    /// Those of one gateway that still exist.
    pub(super) fn contexts(&self, gateway: Key) -> impl Iterator<Item = (Key, &Call)> {
        self.by_gateway.range((gateway, 0)..=(gateway, u64::MAX)).map(|(_, key)| (*key, &*self.by_key[key]))
    }

    pub(super) fn context_of(&self, termination: Key) -> Option<Key> {
        self.terminations.get(&termination).copied()
    }

    /// A call that is yet to be put into the table.
    pub(super) fn begin(
        &mut self,
        now: Time,
        name: &str,
        hosts: [IpAddr; 2],
        state: State,
        gateway: &mut Gateway,
    ) -> Box<Call> {
        self.counters.seen += 1;
        Box::new(Call::new(now, self.counters.seen, gateway.spare_call_id(), name, hosts, state))
    }

    pub(super) fn take(&mut self, key: Key) -> Option<Box<Call>> {
        let call = self.by_key.remove(&key)?;
        self.by_standing.remove(&Standing::of(&call));
        self.by_check.remove(&(call.check_at, call.known.number));
        self.weight -= call.weight();
        *self.counters.up_mut(call.known.class) -= u64::from(call.known.ended.is_none());
        if let State::H248(context) = &call.state {
            self.by_gateway.remove(&(context.gateway, call.known.number));
            context.terminations().for_each(|termination| _ = self.terminations.remove(&termination));
        }
        Some(call)
    }

    /// Gives the call the flows that it now needs. Calls that stand no higher make room for it.
    pub(super) fn put(&mut self, now: Time, key: Key, mut call: Box<Call>, gateway: &mut Gateway) {
        let wanted = call.plan(now, self.matching);
        let (own, weight, lacking) = (Standing::of(&call), call.weight(), call.lacks(&wanted));
        while self.weight + weight > self.max_weight || self.flows.room() < lacking {
            let least = self.by_standing.first_key_value();
            let victim = least.filter(|(least, _)| (least.is_up, least.class) <= (own.is_up, own.class));
            match victim.map(|(_, &key)| key).and_then(|key| self.take(key)) {
                Some(victim) => self.evict(victim, gateway),
                None => return self.evict(call, gateway),
            }
        }
        call.hold(now, wanted, self.matching, &mut self.flows, gateway);
        // Signalling does not put the next look off, or a stream of it would keep media from being noticed.
        let regular = if call.check_at > now { call.check_at } else { now + CHECK };
        call.check_at = call.next_lapse().map_or(regular, |lapse| lapse.min(regular));
        if let State::H248(context) = &call.state {
            self.by_gateway.extend(own.is_up.then_some(((context.gateway, own.number), key)));
            self.terminations.extend(context.terminations().map(|termination| (termination, key)));
        }
        *self.counters.up_mut(call.known.class) += u64::from(own.is_up);
        self.weight += weight;
        self.by_standing.insert(own, key);
        self.by_check.insert((call.check_at, own.number), key);
        self.by_key.insert(key, call);
    }

    fn evict(&mut self, call: Box<Call>, gateway: &mut Gateway) {
        self.counters.forgotten += u64::from(call.known.ended.is_none());
        self.retire(call, gateway);
    }

    /// Ends a call that has been taken out.
    pub(super) fn retire(&mut self, mut call: Box<Call>, gateway: &mut Gateway) {
        call.let_go(&mut self.flows, gateway);
        self.gone.push(call.known);
    }

    /// Looks at the calls whose turn it is. True if more are due.
    pub(super) fn check(&mut self, now: Time, gateway: &mut Gateway) -> bool {
        for _ in 0..CHECKS_PER_POLL {
            let Some((&(due, _), &key)) = self.by_check.first_key_value().filter(|((due, _), _)| *due <= now) else {
                return false;
            };
            let Some(mut call) = self.take(key) else { return false };
            if call.listen(&self.flows, gateway) {
                (call.has_talked, call.last_active) = (true, call.last_active.max(due));
            }
            let patience = self.idle.saturating_mul(if call.is_held { HOLD_PATIENCE } else { 1 });
            if now >= call.known.ended.map_or(call.last_active + patience, |ended| ended + AFTERLIFE) {
                self.counters.expired += u64::from(call.known.ended.is_none());
                self.retire(call, gateway);
            } else {
                self.put(now, key, call, gateway);
            }
        }
        true
    }
}
