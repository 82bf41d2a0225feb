//! What workers remember of signalling, in a table of fixed size that they share without a lock.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::Time;
use crate::shared::table::{Hasher, widened};

const BUCKETS: usize = 2048;
const WAYS: usize = 8;
/// Deadlines count in steps of 2^28 ns, about a quarter of a second, and so reach 36 years.
const STEP_SHIFT: u32 = 28;
const NOTE_BITS: u64 = 0b11;
const TAG_BITS: u64 = 0xFFFF_FFFF & !NOTE_BITS;

/// A keyed hash of what is remembered.
#[derive(Clone, Copy)]
pub(super) struct Subject(u64);

impl Subject {
    pub(super) fn text(hasher: &Hasher, text: &[u8]) -> Self {
        text.chunks(32).fold(Self(text.len() as u64), |subject, chunk| {
            let mut block = [0; 32];
            block[..chunk.len()].copy_from_slice(chunk);
            Self(hasher.chain(subject.0, &block))
        })
    }

    /// `detail` tells apart what passes between the same two hosts.
    pub(super) fn between(hasher: &Hasher, hosts: [IpAddr; 2], detail: u64) -> Self {
        Self(hasher.chain(detail, &widened(hosts)))
    }

    pub(super) fn end(hasher: &Hasher, end: SocketAddr) -> Self {
        Self::between(hasher, [end.ip(); 2], end.port().into())
    }
}

/// Each word holds a deadline, 30 bits of a subject, and a note of two bits. Workers that write at once may lose a
/// note, which costs a message its priority and nothing more.
#[derive(Clone)]
pub(super) struct Memo(Arc<[[AtomicU64; WAYS]]>);

impl Default for Memo {
    fn default() -> Self {
        Self((0..BUCKETS).map(|_| Default::default()).collect())
    }
}

fn step(time: Time) -> u64 {
    (time.nanos() >> STEP_SHIFT).min(u32::MAX.into())
}

impl Memo {
    fn bucket(&self, subject: Subject) -> &[AtomicU64; WAYS] {
        &self.0[(subject.0 >> 32) as usize % BUCKETS]
    }

    /// In a full bucket it takes the place of the note that would lapse first.
    pub(super) fn note(&self, now: Time, subject: Subject, note: u8, lifetime: Duration) {
        let rank = |word: &&AtomicU64| {
            let word = word.load(Relaxed);
            ((word ^ subject.0) & TAG_BITS != 0, word)
        };
        let deadline = (step(now + lifetime) + 1).min(u32::MAX.into());
        if let Some(word) = self.bucket(subject).iter().min_by_key(rank) {
            word.store(deadline << 32 | subject.0 & TAG_BITS | u64::from(note) & NOTE_BITS, Relaxed);
        }
    }

    pub(super) fn recall(&self, now: Time, subject: Subject) -> Option<u8> {
        let mut words = self.bucket(subject).iter().map(|word| word.load(Relaxed));
        let word = words.find(|word| (word ^ subject.0) & TAG_BITS == 0 && word >> 32 > step(now))?;
        Some((word & NOTE_BITS) as u8)
    }
}
