//! Assesses whether the calls that a band keeps on one link are too many, or leave room for more.
//!
//! It compares what kept calls offer with what the band sends, over a sliding window of rounds.

use std::collections::VecDeque;

use crate::control::counter_reader::BandLoad;

/// The most rounds that one assessment looks back over.
const MAX_ROUNDS: usize = 10;
/// Overload lasts if this many of the last [`RECENT_ROUNDS`] rounds had drops.
const LASTING_ROUNDS: u32 = 3;
const RECENT_ROUNDS: u32 = 5;
/// The kept calls are too many if they leave less than this part of their band's rate free.
const MARGIN: f64 = 0.008;

/// How the kept calls compare with the rate that their band gets. Rates are in bytes a second on the wire.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Assessment {
    /// Nothing has been dropped lately: every call fits.
    Uncongested,
    /// Calls of this total rate may be restored.
    Room(f64),
    /// Nothing needs to change.
    Steady,
    /// Calls of this total rate have to be shed.
    Excess(f64),
}

impl Assessment {
    /// The rate that has to be shed, if any.
    pub(super) fn excess(self) -> Option<f64> {
        if let Self::Excess(rate) = self { Some(rate) } else { None }
    }

    /// The rate that may be restored.
    pub(super) fn room(self) -> f64 {
        match self {
            Self::Uncongested => f64::INFINITY,
            Self::Room(rate) => rate,
            Self::Steady | Self::Excess(_) => 0.0,
        }
    }
}

/// What a band was offered and sent in one round.
#[derive(Clone, Copy)]
struct Round {
    load: BandLoad,
    seconds: f64,
}

/// One band's recent load on one link.
#[derive(Default)]
pub(super) struct LoadWindow {
    total: BandLoad,
    /// The rounds since the shed calls last changed, newest first.
    rounds: VecDeque<Round>,
    /// A bit per round, newest lowest: whether it had drops.
    had_drops: u32,
}

impl LoadWindow {
    pub(super) fn record(&mut self, total: BandLoad, seconds: f64) {
        let load = total - self.total;
        self.total = total;
        self.had_drops = self.had_drops << 1 | u32::from(load.dropped > 0);
        // A band that drops nothing may have had room to spare, so what it sent is no measure of its capacity.
        if self.is_congested() {
            self.rounds.truncate(MAX_ROUNDS - 1);
            self.rounds.push_front(Round { load, seconds });
        } else {
            self.rounds.clear();
        }
    }

    /// Forgets the rounds so far, when they describe other calls than those that are kept now.
    pub(super) fn forget(&mut self) {
        self.rounds.clear();
    }

    /// Whether any of the last three rounds had drops.
    pub(super) fn is_congested(&self) -> bool {
        self.had_drops & 0b111 != 0
    }

    /// Compares what the kept calls offer with what the band sends.
    ///
    /// The aim is that they leave `headroom` of its rate free. Nothing changes while they leave between [`MARGIN`] and
    /// that. The window grows one round at a time until the difference exceeds the noise, so a large change acts at
    /// once.
    pub(super) fn assess(&self, headroom: f64) -> Assessment {
        if !self.is_congested() {
            return Assessment::Uncongested;
        }
        let lasting = (self.had_drops & ((1 << RECENT_ROUNDS) - 1)).count_ones() >= LASTING_ROUNDS;
        let mut load = BandLoad::default();
        let mut seconds = 0.0;
        for (rounds, round) in (1..).zip(&self.rounds) {
            load = load + round.load;
            seconds += round.seconds;
            let kept = load.kept_bytes as f64;
            let sent = load.sent_bytes as f64;
            // Jitter moves packets across the window's two ends, however long the window is.
            let noise = kept / (f64::from(rounds) * load.kept_packets.max(1) as f64).sqrt();
            let aim = sent * (1.0 - headroom);
            // Calls that fill the link exactly would keep whatever queue they have built.
            if kept > sent * (1.0 - MARGIN) + noise && lasting {
                return Assessment::Excess((kept - aim) / seconds);
            }
            if kept < aim - noise {
                return Assessment::Room((aim - kept - noise / 2.0) / seconds);
            }
        }
        Assessment::Steady
    }
}
