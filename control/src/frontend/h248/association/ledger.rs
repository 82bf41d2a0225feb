//! At-most-once execution: what became of each recent request (H.248.1 Annex D.1.1).

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::time::Duration;

use bluelight_fastpath::Time;

use crate::frontend::h248::{MessageId, TransactionId};

/// LONG-TIMER.
pub(crate) const KEEP: Duration = Duration::from_secs(30);
/// A refusal under overload is kept only past the longest gap between repeats, since a flood makes so many.
const KEEP_REFUSAL: Duration = Duration::from_secs(5);
const MOST_ENTRIES: usize = 1 << 21;
const MOST_BYTES: usize = 512 << 20;
/// The most entries that one acknowledgement frees; the rest expire.
const MOST_ACKED: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct RequestKey {
    pub(super) sender: MessageId,
    pub(super) id: TransactionId,
}

#[derive(Debug)]
pub(super) enum Entry {
    /// Waiting to be carried out, or for the workers.
    Running {
        pendings: u32,
        /// Repeats that came meanwhile and got no Pending, and so get the reply too.
        repeats: u8,
    },
    /// Turned away unread, because of overload.
    Refused,
    Answered {
        message: Box<str>,
        is_ets: bool,
    },
    /// The reply arrived, so a repeat is a stray and gets no answer.
    Acknowledged,
}

impl Entry {
    fn bytes(&self) -> usize {
        if let Self::Answered { message, .. } = self { message.len() } else { 0 }
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    senders: HashMap<MessageId, BTreeMap<TransactionId, Entry>>,
    /// Replies and refusals, each in the order in which they expire.
    expiries: [VecDeque<(Time, RequestKey)>; 2],
    entries: usize,
    bytes: usize,
}

impl Ledger {
    pub(super) fn get(&mut self, key: &RequestKey) -> Option<&mut Entry> {
        self.senders.get_mut(&key.sender)?.get_mut(&key.id)
    }

    /// The last tenth is for `urgent` requests alone.
    pub(super) fn has_room(&self, urgent: bool) -> bool {
        let tenths = if urgent { 10 } else { 9 };
        self.entries < MOST_ENTRIES / 10 * tenths && self.bytes < MOST_BYTES / 10 * tenths
    }

    pub(super) fn set(&mut self, now: Time, key: &RequestKey, entry: Entry) {
        match entry {
            Entry::Refused => self.expiries[1].push_back((now + KEEP_REFUSAL, key.clone())),
            Entry::Answered { .. } => self.expiries[0].push_back((now + KEEP, key.clone())),
            _ => {}
        }
        self.insert(key, entry);
    }

    /// Takes a reply from before a restart. Call it first, and in the order of `until`.
    pub(super) fn recall(&mut self, until: Time, key: RequestKey, entry: Entry) {
        if self.get(&key).is_none() {
            self.insert(&key, entry);
            self.expiries[0].push_back((until, key));
        }
    }

    fn insert(&mut self, key: &RequestKey, entry: Entry) {
        self.bytes += entry.bytes();
        let entries = match self.senders.get_mut(&key.sender) {
            Some(entries) => entries,
            None => self.senders.entry(key.sender.clone()).or_default(),
        };
        match entries.insert(key.id, entry) {
            Some(old) => self.bytes -= old.bytes(),
            None => self.entries += 1,
        }
    }

    pub(super) fn acknowledge(&mut self, sender: &MessageId, ids: RangeInclusive<TransactionId>) {
        let Some(entries) = self.senders.get_mut(sender).filter(|_| !ids.is_empty()) else { return };
        for (_, entry) in
            entries.range_mut(ids).take(MOST_ACKED).filter(|(_, entry)| matches!(entry, Entry::Answered { .. }))
        {
            self.bytes -= std::mem::replace(entry, Entry::Acknowledged).bytes();
        }
    }

    /// Takes a bounded number, more than a turn of the control loop can add.
    pub(super) fn expire(&mut self, now: Time) {
        for expiries in &mut self.expiries {
            for (_, key) in std::iter::from_fn(|| expiries.pop_front_if(|(at, _)| *at <= now)).take(4096) {
                let Some(entries) = self.senders.get_mut(&key.sender) else { continue };
                if let Some(entry) = entries.remove(&key.id) {
                    (self.entries, self.bytes) = (self.entries - 1, self.bytes - entry.bytes());
                }
                if entries.is_empty() {
                    self.senders.remove(&key.sender);
                }
            }
        }
    }
}
