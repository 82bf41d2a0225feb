//! The link's rate and the shares of it, as the times at which each may next send.
//!
//! The times are common to all workers. A worker reads them, sends a burst and then moves them on, so there is one
//! atomic operation per burst and none per packet. Workers that send at once overdraw, and the link waits it off.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::{BitRate, Share, Time};

/// How much unused time a link with a backlog may make up for, when a worker polls late.
pub(super) const CATCH_UP: Duration = Duration::from_millis(2);
/// Longer than a packet interval, so that ETS calls within their share never wait for it, however they bunch.
const ETS_DEPTH: Duration = Duration::from_millis(50);
/// Short, since ETS waits behind it: at the default share this is 1 ms of the link.
const SIGNALLING_DEPTH: Duration = Duration::from_millis(20);

/// What a packet is charged to. Every packet is charged to the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Account {
    Link,
    Signalling,
    Ets,
}

/// Bytes, for each [`Account`].
pub(super) type PerAccount<T> = [T; 3];

#[derive(Default)]
pub(crate) struct NextSend(CachePadded<PerAccount<AtomicU64>>);

/// A rate as factors with 32 fractional bits.
#[derive(Clone, Copy, Default)]
struct Pace {
    nanos_per_byte: u64,
    bytes_per_nano: u64,
    /// The part of a nanosecond that earlier charges left over; without it a fast link would run fast.
    remainder: u32,
}

impl Pace {
    fn new(rate: BitRate) -> Self {
        let bits = u128::from(rate.bits_per_second());
        let clamp = |factor: u128| u64::try_from(factor).unwrap_or(u64::MAX);
        Self {
            nanos_per_byte: clamp((8_000_000_000 << 32) / bits.max(1)),
            bytes_per_nano: clamp((bits << 32).div_ceil(8_000_000_000)),
            remainder: 0,
        }
    }

    fn bytes_in(&self, nanos: u64) -> i64 {
        ((u128::from(nanos) * u128::from(self.bytes_per_nano)) >> 32) as i64
    }

    fn nanos_for(&mut self, bytes: u64) -> u64 {
        let time = u128::from(bytes) * u128::from(self.nanos_per_byte) + u128::from(self.remainder);
        self.remainder = time as u32;
        (time >> 32) as u64
    }
}

/// What may be sent now. A packet may start while its accounts are not negative.
pub(super) struct Credit {
    pub(super) bytes: PerAccount<i64>,
    /// How long the link has stood unused although packets wait.
    pub(super) lag: Duration,
    /// The earliest times that the accounts' credit counts from.
    floors: PerAccount<u64>,
}

pub(super) struct Shaper {
    next: Arc<NextSend>,
    is_shared: bool,
    paces: PerAccount<Pace>,
}

impl Shaper {
    pub(super) fn new(next: Arc<NextSend>, is_shared: bool) -> Self {
        Self { next, is_shared, paces: Default::default() }
    }

    pub(super) fn set_rates(&mut self, link: BitRate, signalling: Share, ets: Share) {
        self.paces = [link, signalling.of_rate(link), ets.of_rate(link)].map(Pace::new);
    }

    pub(super) fn link_free_at(&self) -> Time {
        Time::from_nanos(self.next.0[Account::Link as usize].load(Relaxed))
    }

    /// The link earns nothing from before `waiting_since`, when it had nothing to send, and may run `lead` ahead.
    #[inline]
    pub(super) fn credit(&self, now: Time, lead: Duration, waiting_since: Time) -> Credit {
        let now = now.nanos();
        let ago = |span: Duration| now.saturating_sub(span.as_nanos() as u64);
        let floors = [ago(CATCH_UP).max(waiting_since.nanos()), ago(SIGNALLING_DEPTH), ago(ETS_DEPTH)];
        let until = now + lead.as_nanos() as u64;
        let earned: PerAccount<_> =
            std::array::from_fn(|account| until.checked_sub(self.next.0[account].load(Relaxed).max(floors[account])));
        let bytes = std::array::from_fn(|account| match (earned[account], &self.paces[account]) {
            (Some(nanos), pace) if pace.bytes_per_nano > 0 => pace.bytes_in(nanos),
            _ => -1,
        });
        Credit { bytes, lag: Duration::from_nanos(earned[Account::Link as usize].unwrap_or(0)), floors }
    }

    #[inline]
    pub(super) fn charge(&mut self, credit: &Credit, bytes: PerAccount<u64>) {
        for (account, bytes) in bytes.into_iter().enumerate().filter(|&(_, bytes)| bytes > 0) {
            let (nanos, floor) = (self.paces[account].nanos_for(bytes), credit.floors[account]);
            let (word, later) = (&self.next.0[account], |next: u64| next.max(floor).saturating_add(nanos));
            // A locked instruction waits for all the burst's stores.
            if self.is_shared {
                word.update(Relaxed, Relaxed, later);
            } else {
                word.store(later(word.load(Relaxed)), Relaxed);
            }
        }
    }
}

/// Admits signalling to its bands at no more than its share. The rest is served as traffic of no call.
#[derive(Default)]
pub(super) struct SignallingMeter {
    pace: Pace,
    /// When all that was admitted will have been sent.
    due: Time,
    /// The same for essential packets alone.
    essential_due: Time,
}

impl SignallingMeter {
    /// Short enough that a burst is sent well before SIP's first retransmission (RFC 3261, T1).
    const DEPTH: Duration = Duration::from_micros(187_500);
    /// T1 itself: on a slow link, the messages of one ETS call take most of it.
    const ESSENTIAL_DEPTH: Duration = Duration::from_millis(500);

    pub(super) fn new(rate: BitRate) -> Self {
        Self { pace: Pace::new(rate), ..Self::default() }
    }

    /// An `essential` packet is judged by its own kind alone, so no storm takes its room. The others yield to both.
    pub(super) fn conforms(&mut self, now: Time, cost: u32, essential: bool) -> bool {
        let (due, depth) =
            if essential { (self.essential_due, Self::ESSENTIAL_DEPTH) } else { (self.due, Self::DEPTH) };
        let conforms = self.pace.bytes_per_nano > 0 && due - now <= depth;
        if conforms {
            let time = Duration::from_nanos(self.pace.nanos_for(cost.into()));
            self.due = self.due.max(now) + time;
            if essential {
                self.essential_due = due.max(now) + time;
            }
        }
        conforms
    }
}
