//! Whether the calls that a level keeps on one link are too many, or leave room for more.

use std::collections::VecDeque;
use std::ops::{Add, Sub};

/// The most rounds that one judgement looks back over.
const HISTORY: usize = 10;
/// Overload lasts if this many of the last [`RECENT`] rounds had drops.
const LASTING: u32 = 3;
const RECENT: u32 = 5;
/// Kept calls that leave less of their band free than this are too many.
const MARGIN: f64 = 0.008;

/// One lane's counts on one link.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LaneLoad {
    /// Offered by flows that are not shed.
    pub(crate) kept_packets: u64,
    pub(crate) kept_bytes: u64,
    pub(crate) sent_bytes: u64,
    pub(crate) dropped: u64,
}

impl LaneLoad {
    fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        Self {
            kept_packets: with(self.kept_packets, other.kept_packets),
            kept_bytes: with(self.kept_bytes, other.kept_bytes),
            sent_bytes: with(self.sent_bytes, other.sent_bytes),
            dropped: with(self.dropped, other.dropped),
        }
    }
}

impl Add for LaneLoad {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_add)
    }
}

impl Sub for LaneLoad {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, u64::wrapping_sub)
    }
}

/// Rates are in bytes a second on the wire.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Judgement {
    /// Nothing has been dropped lately: every call fits.
    Uncongested,
    Room(f64),
    Steady,
    Excess(f64),
}

#[derive(Default)]
pub(super) struct Balance {
    total: LaneLoad,
    /// Each round's counts and seconds since the shed calls last changed, newest first.
    rounds: VecDeque<(LaneLoad, f64)>,
    /// A bit per round, newest lowest: whether it had drops.
    had_drops: u32,
}

impl Balance {
    pub(super) fn record(&mut self, total: LaneLoad, seconds: f64) {
        let round = total - std::mem::replace(&mut self.total, total);
        self.had_drops = self.had_drops << 1 | u32::from(round.dropped > 0);
        // A band that drops nothing may have had room to spare, so what it sent is no measure of its capacity.
        if self.is_congested() {
            self.rounds.truncate(HISTORY - 1);
            self.rounds.push_front((round, seconds));
        } else {
            self.rounds.clear();
        }
    }

    /// The rounds so far describe other calls than those that are kept now.
    pub(super) fn forget(&mut self) {
        self.rounds.clear();
    }

    pub(super) fn is_congested(&self) -> bool {
        self.had_drops & 0b111 != 0
    }

    /// Aims at kept calls that fill all but `headroom` of what the band is served. Between that and [`MARGIN`]
    /// nothing changes. The fewest rounds that show a clear difference decide, so a large change acts at once.
    pub(super) fn judge(&self, headroom: f64) -> Judgement {
        if !self.is_congested() {
            return Judgement::Uncongested;
        }
        let lasting = (self.had_drops & ((1 << RECENT) - 1)).count_ones() >= LASTING;
        let (mut load, mut seconds) = (LaneLoad::default(), 0.0);
        for (rounds, &(round, length)) in (1..).zip(&self.rounds) {
            (load, seconds) = (load + round, seconds + length);
            let (kept, sent) = (load.kept_bytes as f64, load.sent_bytes as f64);
            // Jitter moves packets across the window's two ends, however long the window is.
            let noise = kept / (f64::from(rounds) * load.kept_packets.max(1) as f64).sqrt();
            let aim = sent * (1.0 - headroom);
            // Calls that fill the link exactly would keep whatever queue they have built.
            if kept > sent * (1.0 - MARGIN) + noise && lasting {
                return Judgement::Excess((kept - aim) / seconds);
            }
            if kept < aim - noise {
                return Judgement::Room((aim - kept - noise / 2.0) / seconds);
            }
        }
        Judgement::Steady
    }
}
