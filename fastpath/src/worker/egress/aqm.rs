//! Active queue management: the verdict on an arriving packet, from its band's backlog and its flow's own state.
//!
//! A band's limits are delays, turned into bytes at the rate that the band has lately been served at. So the
//! verdict needs no division, and reacts to the delay that the packet will meet, not to one that is past.

use std::time::Duration;

use super::queues::Backlog;
use super::{FULL_FRAME, Lane};
use crate::shared::table::Flow;
use crate::shared::wire::tos::Tos;
use crate::{BitRate, Class, Overload, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Pass,
    Mark,
    Drop,
}

/// What becomes of the packets of calls at some backlog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Zone {
    /// All pass, and some may be marked.
    Passing(Marking),
    /// All are dropped, but for those of ECN-capable flows whose [`Episode`] is new, or in its grace if there is room.
    Doomed,
}

/// The bits of the ECN field of which a packet needs one to be marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Marking(u8);

impl Marking {
    pub(super) const NONE: Self = Self(0);
    /// ECT(1) and CE, which scalable senders use (RFC 9331).
    const SCALABLE: Self = Self(0b01);
    /// ECT(0) too (RFC 3168 section 5).
    pub(super) const ALL: Self = Self(0b11);

    #[inline(always)]
    pub(super) fn applies(self, rule: Tos, arrived: Tos) -> bool {
        self.0 & rule.0 & arrived.0 != 0
    }
}

/// A band's delays in milliseconds. Each is lengthened by one full frame's time, which matters on slow links.
struct Profile {
    /// Where shed calls are dropped, and where marking begins once the queue stands.
    target: u64,
    /// Where the other calls are dropped, once the queue stands.
    ceiling: u64,
    /// What takes the place of both while it does not stand: room for a burst.
    burst: u64,
    /// When a queued packet is of no more use, which only a starved band reaches.
    expiry: u64,
    /// How long the queue must go without emptying to count as standing.
    interval: u64,
}

impl Profile {
    const AUDIO: Self = Self { target: 6, ceiling: 25, burst: 40, expiry: 70, interval: 100 };
    /// For these calls late is better than lost.
    const PRIORITY_AUDIO: Self = Self { target: 10, ceiling: 60, burst: 100, expiry: 200, interval: 500 };
    /// A key frame is many times the size of its neighbours.
    const VIDEO: Self = Self { target: 30, ceiling: 200, burst: 250, expiry: 400, interval: 500 };
    const LAST_LEVEL: Self = Self { target: 20, ceiling: 60, burst: 250, expiry: 500, interval: 250 };
    /// Metered on the way in, so only the expiry applies.
    const SIGNALLING: Self = Self { target: 1000, ceiling: 1000, burst: 1000, expiry: 1000, interval: 1000 };

    fn of(level: Lane) -> &'static Self {
        match level.class() {
            Class::Signalling => &Self::SIGNALLING,
            Class::Excess | Class::Other => &Self::LAST_LEVEL,
            _ if level.is_video() => &Self::VIDEO,
            Class::Ets | Class::Emergency => &Self::PRIORITY_AUDIO,
            Class::Routine => &Self::AUDIO,
        }
    }
}

/// What a link's bands have in common.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub(super) rate: BitRate,
    pub(super) frame_time: Duration,
    pub(super) buffer: u32,
    overload: Overload,
    l4s_threshold: Option<Duration>,
}

impl Scale {
    pub(super) fn new(buffer: u32, overload: Overload, l4s_threshold: Option<Duration>) -> Self {
        Self { rate: BitRate::ZERO, frame_time: Duration::ZERO, buffer, overload, l4s_threshold }
    }

    pub(super) fn set_rate(&mut self, rate: BitRate) {
        (self.rate, self.frame_time) = (rate, rate.time_for(FULL_FRAME.into()));
    }

    fn delay(&self, millis: u64) -> Duration {
        Duration::from_millis(millis) + self.frame_time
    }

    pub(super) fn expiry(&self, level: Lane) -> Duration {
        self.delay(Profile::of(level).expiry) + self.frame_time
    }
}

/// One band's limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Aqm {
    /// Up to here every packet passes.
    calm: Backlog,
    /// Where a flow meets congestion: one that is not shed, and one that is.
    congested: [Backlog; 2],
    /// Where a flow that is not shed is dropped.
    ceiling: Backlog,
    /// Where even a flow that may yet react to its marks is dropped.
    limit: Backlog,
    l4s: Backlog,
    /// The state of a random number generator if loss is spread evenly; otherwise zero.
    dither: u32,
    bytes_per_second: u64,
    last_empty: Time,
}

impl Aqm {
    pub(super) fn new(level: Lane, scale: &Scale) -> Self {
        let dither = (scale.overload == Overload::SpreadEvenly).into();
        let mut aqm = Self { bytes_per_second: scale.rate.bits_per_second() / 8, dither, ..Self::default() };
        aqm.set_limits(level, scale, false);
        aqm
    }

    pub(super) fn note_empty(&mut self, at: Time) {
        self.last_empty = at;
    }

    /// Takes in one period in which the band could have sent at `bytes_per_second`.
    pub(super) fn update(&mut self, level: Lane, scale: &Scale, now: Time, bytes_per_second: u64) {
        const SMOOTHING: u64 = 8;
        self.bytes_per_second = (self.bytes_per_second * (SMOOTHING - 1) + bytes_per_second) / SMOOTHING;
        let standing = now - self.last_empty > scale.delay(Profile::of(level).interval) + 4 * scale.frame_time;
        self.set_limits(level, scale, standing);
    }

    /// On a fast link the buffer runs out before the delay does, so each limit is also a part of the buffer.
    fn set_limits(&mut self, level: Lane, scale: &Scale, standing: bool) {
        let (profile, rate) = (Profile::of(level), self.bytes_per_second as f64);
        let within = |delay: Duration, sixteenths: u32| Backlog {
            bytes: (rate * delay.as_secs_f64()) as u64,
            packets: scale.buffer / 16 * sixteenths,
        };
        let backlog = |millis, sixteenths| within(scale.delay(millis), sixteenths);
        let (target, burst) = (backlog(profile.target, 1), backlog(profile.burst, 12));
        self.congested = [if standing { target } else { burst }, target];
        (self.ceiling, self.limit) = match (standing, scale.overload) {
            (false, _) => (burst, backlog(profile.burst + profile.burst / 4, 14)),
            (true, _) if level == Lane::LAST_LEVEL => (target, backlog(profile.ceiling, 4)),
            (true, Overload::SpreadEvenly) => (target, backlog(profile.burst, 8)),
            (true, Overload::ShedNewest) => (backlog(profile.ceiling, 6), backlog(profile.burst, 8)),
        };
        self.l4s = scale.l4s_threshold.map_or(self.limit, |delay| within(delay + scale.frame_time, 1));
        self.calm = Backlog { bytes: target.bytes.min(self.l4s.bytes), packets: target.packets };
    }

    /// The fate of a call's packet that finds `backlog` ahead of it, and how much may be added before that changes.
    #[inline(always)]
    pub(super) fn zone(&mut self, backlog: Backlog, shed: bool) -> (Zone, Backlog) {
        if !backlog.exceeds(self.calm) {
            return (Zone::Passing(Marking::NONE), backlog.room_up_to(self.calm));
        }
        let (felt, congested) = (self.dithered(backlog), self.congested[usize::from(shed)]);
        let (zone, limit) = if !felt.exceeds(congested) {
            match backlog.exceeds(self.l4s) {
                true => (Zone::Passing(Marking::SCALABLE), congested),
                false => {
                    let (bytes, packets) =
                        (congested.bytes.min(self.l4s.bytes), congested.packets.min(self.l4s.packets));
                    (Zone::Passing(Marking::NONE), Backlog { bytes, packets })
                }
            }
        } else if !shed && !felt.exceeds(self.ceiling) {
            (Zone::Passing(Marking::ALL), self.ceiling)
        } else {
            (Zone::Doomed, Backlog::BOUNDLESS)
        };
        (zone, if self.dither == 0 { backlog.room_up_to(limit) } else { Backlog::default() })
    }

    /// How much may be added for flows in their grace, if any.
    #[inline(always)]
    pub(super) fn room_for_grace(&self, backlog: Backlog) -> Option<Backlog> {
        (!backlog.exceeds(self.limit)).then(|| backlog.room_up_to(self.limit))
    }

    /// When loss is spread evenly, a random half to all of `backlog`. The chance of a drop then rises with the delay,
    /// the same for every flow and on every worker; a sharp limit would favour whoever sends in step with the link.
    #[inline(always)]
    fn dithered(&mut self, backlog: Backlog) -> Backlog {
        if self.dither == 0 {
            return backlog;
        }
        // Xorshift, which never reaches zero.
        self.dither ^= self.dither << 13;
        self.dither ^= self.dither >> 17;
        self.dither ^= self.dither << 5;
        let of_256 = u64::from(self.dither >> 24 | 128);
        Backlog { bytes: (backlog.bytes * of_256) >> 8, packets: ((u64::from(backlog.packets) * of_256) >> 8) as u32 }
    }

    /// For a packet of the last level, whose flow has a queue to itself and so can only delay itself.
    pub(super) fn judge_alone(&self, backlog: Backlog, markable: bool) -> Verdict {
        match backlog.exceeds(self.ceiling) {
            false => Verdict::Pass,
            true if markable && !backlog.exceeds(self.limit) => Verdict::Mark,
            true => Verdict::Drop,
        }
    }
}

/// How long an ECN-capable flow has been told of congestion. One that is still told after its grace is dropped like
/// any other, or ignoring marks would be a way to push the loss onto others (RFC 7567 section 4.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Episode {
    New,
    InGrace,
    Overdue,
}

/// A 16-bit count of 16.8 ms, in both halves of a word. A wrap after 18 minutes at worst denies one grace.
#[derive(Clone, Copy)]
pub(super) struct Tick(u32);

impl Tick {
    /// Odd, so that it differs from the zero of a flow without an episode.
    #[inline(always)]
    pub(super) fn of(now: Time) -> Self {
        Self(u32::from((now.nanos() >> 24) as u16 | 1) * 0x1_0001)
    }
}

impl Episode {
    /// One second: several round trips even by satellite, with RTCP's feedback delay.
    const GRACE: u16 = 60;
    /// Two seconds without congestion end an episode. A power of two.
    const QUIET: u16 = 128;
    /// An episode is kept younger than this, which is far from a wrap. A power of two.
    const LONG: u16 = 0x4000;

    /// Notes that `flow` met congestion at `now`. Its word has the episode's first tick above its latest.
    #[inline(always)]
    pub(super) fn continued(flow: &Flow, now: Tick) -> Self {
        // One test serves for both ages, and for the zero, whose difference from a tick is odd.
        const UNUSUAL: u32 = (Episode::LONG.wrapping_neg() as u32) << 16 | Episode::QUIET.wrapping_neg() as u32 | 1;
        let word = flow.episode.get();
        let ages = now.0.wrapping_sub(word);
        if ages & UNUSUAL != 0 {
            std::hint::cold_path();
            let tick = now.0 as u16;
            let is_new = word == 0 || tick.wrapping_sub(word as u16) >= Self::QUIET;
            let age = if is_new { 0 } else { tick.wrapping_sub((word >> 16) as u16).min(Self::GRACE) };
            flow.episode.set(u32::from(tick.wrapping_sub(age)) << 16 | u32::from(tick));
            return if is_new {
                Self::New
            } else if age < Self::GRACE {
                Self::InGrace
            } else {
                Self::Overdue
            };
        }
        flow.episode.set(word & 0xFFFF_0000 | now.0 & 0xFFFF);
        if ages >> 16 < Self::GRACE.into() { Self::InGrace } else { Self::Overdue }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_episode_has_one_grace_however_long_it_lasts_and_wherever_the_ticks_wrap() {
        for start in [0, 1_099_000, 1_098_000, 500_000] {
            let flow: Flow = bytemuck::Zeroable::zeroed();
            let at = |millis: u64| Episode::continued(&flow, Tick::of(Time::from_nanos((start + millis) * 1_000_000)));
            assert_eq!(at(0), Episode::New);
            assert!((20..950).step_by(20).all(|millis| at(millis) == Episode::InGrace));
            assert!((1100..3_000_000).step_by(100).all(|millis| at(millis) == Episode::Overdue));
            assert_eq!([at(3_002_500), at(3_002_520)], [Episode::New, Episode::InGrace]);
        }
    }
}
