//! How workers that share a link keep its order of service: each posts what it has waiting, and gives way to the others.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::Lane;
use crate::Time;
use crate::shared::band::Bands;
use crate::shared::cell::Cell64;

/// A worker stops giving way once the link has stood unused this long, so a stalled one holds up nobody.
pub(super) const PATIENCE: Duration = Duration::from_micros(500);
/// Ages are posted in steps, so that a notice changes seldom and stays in its readers' caches. A step is the time of
/// 16 full frames, a few bursts of voice, and at most this.
const LONGEST_STEP: Duration = Duration::from_micros(250);
/// The groups of bands whose first band takes turns between workers by age.
const GROUPS: [Bands; 2] = [Bands::ETS, Bands::OTHER_CALLS];

#[derive(Default)]
pub(crate) struct Notice {
    busy: [Cell64; 2],
    oldest: [Cell64; GROUPS.len()],
}

pub(crate) type Board = Arc<[CachePadded<Notice>]>;

/// What the other workers have waiting.
pub(super) struct Waiting {
    pub(super) busy: Bands,
    /// For each group, its first busy band and until when other workers' packets of that band go first.
    oldest: [Option<(Lane, u64)>; GROUPS.len()],
}

impl Waiting {
    pub(super) const NOTHING: Self = Self { busy: Bands([0; 2]), oldest: [None; _] };

    /// Packets of `band` that came after this wait for another worker's.
    pub(super) fn turn_ends(&self, band: Lane) -> Time {
        let theirs = self.oldest.iter().flatten().find(|(first, _)| *first == band);
        Time::from_nanos(theirs.map_or(u64::MAX, |&(_, until)| until))
    }
}

pub(super) struct Peers {
    board: Board,
    own: usize,
    posted: [u64; 4],
    step_nanos: u64,
}

impl Peers {
    pub(super) fn new(board: Board, own: usize) -> Self {
        Self { board, own, posted: [0; _], step_nanos: 1 }
    }

    pub(super) fn set_frame_time(&mut self, frame_time: Duration) {
        self.step_nanos = 1 << ((16 * frame_time).min(LONGEST_STEP).as_nanos() | 1).ilog2();
    }

    #[inline(always)]
    pub(super) fn exist(&self) -> bool {
        self.board.len() > 1
    }

    pub(super) fn waiting(&self) -> Waiting {
        let mut waiting = Waiting::NOTHING;
        for (_, notice) in self.board.iter().enumerate().filter(|&(worker, _)| worker != self.own) {
            let busy = Bands(notice.busy.each_ref().map(Cell64::get));
            waiting.busy = waiting.busy.or(busy);
            for ((oldest, group), since) in waiting.oldest.iter_mut().zip(GROUPS).zip(&notice.oldest) {
                let theirs = busy.and(group).first().map(|band| (band, since.get() + 2 * self.step_nanos));
                *oldest = theirs.into_iter().chain(*oldest).min();
            }
        }
        waiting
    }

    pub(super) fn post(&mut self, busy: Bands, oldest_of: impl Fn(Lane) -> Option<Time>) {
        let [ets, calls] = GROUPS.map(|group| {
            busy.and(group).first().and_then(&oldest_of).map_or(0, |since| since.nanos() & !(self.step_nanos - 1))
        });
        let words = [busy.0[0], busy.0[1], ets, calls];
        if std::mem::replace(&mut self.posted, words) != words {
            let notice = &self.board[self.own];
            notice.busy.iter().chain(&notice.oldest).zip(words).for_each(|(cell, word)| cell.set(word));
        }
    }
}
