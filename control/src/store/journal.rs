//! The control thread's side of a store: what has changed, what is safe, and when to give up on the disk.
//! It has no clock, and never waits for the disk except to close.
//!
//! One job is with the writer at a time. All that changes meanwhile goes into the next, which groups the commits.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

use bluelight_fastpath::Time;

use super::folder::Epoch;
use super::record::{self, ENTRY_HEAD};
use super::writer::{Job, Report, Step};
use super::{Persistence, StateSettings};
use crate::frontend::h248::ContextId;

/// How many replies outlive a restart: those of most of a second at the highest rate of calls.
pub(super) const MOST_REPLIES: usize = 1 << 15;
const MOST_REPLY_BYTES: usize = 16 << 20;
/// A log is rewritten when it has grown by half, and by this much. That bounds the time that a start takes.
const LEAST_GROWTH: u64 = 16 << 20;
/// How many calls and replies one job copies to a rewrite, which bounds how long it holds up requests.
const COPIES_PER_JOB: usize = 128;
const RETRY: Duration = Duration::from_secs(1);
/// How long a stopping gateway waits for the disk.
const CLOSE_WAIT: Duration = Duration::from_secs(20);

/// What is stored. Each method appends the entries that describe the present.
pub(crate) trait Source {
    fn calls(&self) -> Vec<ContextId>;
    fn put_call(&self, id: ContextId, out: &mut Vec<u8>);
    fn put_counters(&self, out: &mut Vec<u8>);
    fn put_root(&self, out: &mut Vec<u8>);
}

/// A point in the sequence of jobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mark(u64);

pub(super) type DiskEnd = (Receiver<Job>, Sender<Report>);

/// What no job has taken yet.
#[derive(Default)]
struct Changes {
    calls: Vec<ContextId>,
    root: bool,
    /// As entries.
    replies: Vec<u8>,
}

impl Changes {
    fn exist(&self) -> bool {
        self.root || !self.calls.is_empty() || !self.replies.is_empty()
    }
}

/// The job that the writer has.
struct Flight {
    /// How long the writer is known to have had it.
    taken: Duration,
    /// When it was sent, or last found unfinished.
    seen: Time,
    step: Step,
    /// Whether its report is of no interest any more.
    is_given_up: bool,
}

/// What a rewrite has yet to copy.
struct Rewrite {
    calls: Vec<ContextId>,
    /// By their place among all replies ever kept.
    replies: std::ops::Range<u64>,
}

pub(crate) struct Journal {
    settings: StateSettings,
    jobs: Sender<Job>,
    reports: Receiver<Report>,
    epoch: Epoch,
    /// Whether a restart could restore the store, so that replies must wait for it.
    is_binding: bool,
    alarm: Option<String>,
    /// When to try to catch up.
    retry_at: Time,

    changes: Changes,
    changes_noted: u64,
    flight: Option<Flight>,
    sent: Mark,
    rewrite: Option<Rewrite>,
    length: u64,
    /// What the log took when it was last rewritten.
    needed: u64,
    pub(super) least_growth: u64,

    /// The newest replies as entries, for the next rewrite.
    replies: VecDeque<Box<[u8]>>,
    reply_bytes: usize,
    replies_dropped: u64,
}

impl Journal {
    pub(super) fn new(settings: StateSettings, epoch: Epoch, needed: u64) -> (Self, DiskEnd) {
        let ((jobs, their_jobs), (their_reports, reports)) = (mpsc::channel(), mpsc::channel());
        let journal = Self {
            settings,
            jobs,
            reports,
            epoch,
            is_binding: true,
            alarm: None,
            retry_at: Time::ZERO,
            changes: Changes::default(),
            changes_noted: 0,
            flight: None,
            sent: Mark(0),
            rewrite: None,
            length: 0,
            needed,
            least_growth: LEAST_GROWTH,
            replies: VecDeque::new(),
            reply_bytes: 0,
            replies_dropped: 0,
        };
        (journal, (their_jobs, their_reports))
    }

    pub(crate) fn persistence(&self) -> Persistence {
        self.alarm.clone().map_or(Persistence::Healthy, |cause| Persistence::Alarm { cause })
    }

    /// Until it starts to catch up, a store that is behind has no use for changes.
    fn takes_changes(&self) -> bool {
        self.is_binding || self.rewrite.is_some()
    }

    pub(crate) fn note_call(&mut self, id: ContextId) {
        self.changes_noted += 1;
        if self.takes_changes() {
            self.changes.calls.push(id);
        }
    }

    pub(crate) fn note_root(&mut self) {
        self.changes_noted += 1;
        self.changes.root = self.takes_changes();
    }

    pub(crate) fn changes_noted(&self) -> u64 {
        self.changes_noted
    }

    /// Call it before the next poll, so that a reply and its changes are committed together.
    pub(crate) fn note_reply(&mut self, reply: &record::Reply<'_>) {
        let entry = reply.entry();
        if self.takes_changes() {
            self.changes.replies.extend_from_slice(&entry);
        }
        self.keep_reply(entry);
    }

    /// Keeps a reply's entry for the next rewrite.
    pub(crate) fn keep_reply(&mut self, entry: Box<[u8]>) {
        self.reply_bytes += entry.len();
        self.replies.push_back(entry);
        while self.replies.len() > MOST_REPLIES || self.reply_bytes > MOST_REPLY_BYTES {
            self.reply_bytes -= self.replies.pop_front().map_or(0, |entry| entry.len());
            self.replies_dropped += 1;
        }
    }

    /// Oldest first.
    pub(crate) fn replies(&self) -> impl Iterator<Item = record::Reply<'_>> {
        self.replies.iter().filter_map(|entry| record::decode(&entry[ENTRY_HEAD..]).ok())
    }

    /// Stands for every change so far.
    pub(crate) fn mark(&self) -> Mark {
        Mark(self.sent.0 + u64::from(self.changes.exist()))
    }

    /// Whether no restart can bring back a state from before `mark`.
    pub(crate) fn has_stored(&self, mark: Mark) -> bool {
        !self.is_binding || mark.0 + u64::from(self.flight.is_some()) <= self.sent.0
    }

    pub(crate) fn poll(&mut self, now: Time, source: &impl Source) {
        match self.reports.try_recv() {
            Ok(report) => self.handle_report(now, report),
            Err(TryRecvError::Disconnected) => self.handle_report(now, Err(io::Error::other("its thread has ended"))),
            Err(TryRecvError::Empty) => {}
        }
        let max_delay = self.settings.max_delay;
        let Some(flight) = &mut self.flight else { return self.send_next(now, source) };
        // A long gap is this thread's own stall. It may have come before the job left, or have stopped the writer too.
        flight.taken += (now - std::mem::replace(&mut flight.seen, now)).min(max_delay / 2);
        if !flight.is_given_up && flight.taken >= max_delay {
            self.retry_at = now + RETRY;
            self.fall_behind(&format_args!("the disk took longer than {max_delay:?}"));
        }
    }

    fn handle_report(&mut self, now: Time, report: Report) {
        let Some(flight) = self.flight.take().filter(|flight| !flight.is_given_up) else { return };
        match report {
            Err(error) => {
                self.retry_at = now + RETRY;
                self.fall_behind(&error);
            }
            Ok(length) if flight.step == Step::Publish => {
                (self.length, self.needed) = (length, length);
                if self.alarm.take().is_some() {
                    tracing::info!("calls are stored in {} again", self.settings.path.display());
                }
            }
            Ok(length) => self.length = length,
        }
    }

    /// From here on replies go out unstored, so the store is first made one that is never restored.
    pub(super) fn fall_behind(&mut self, cause: &dyn Display) {
        if std::mem::take(&mut self.is_binding) {
            self.epoch.end(&self.settings.path);
        }
        (self.changes, self.rewrite) = (Changes::default(), None);
        self.flight.iter_mut().for_each(|flight| flight.is_given_up = true);
        let cause = format!("cannot store calls in {}: {cause}", self.settings.path.display());
        if self.alarm.is_none() {
            tracing::error!("{cause}. Calls go on, but a restart would lose them until the disk is back");
        }
        self.alarm = Some(cause);
    }

    fn send_next(&mut self, now: Time, source: &impl Source) {
        let mut job = Job::default();
        let is_due = match self.is_binding {
            true => self.length > self.needed + (self.needed / 2).max(self.least_growth),
            false => now >= self.retry_at,
        };
        if self.rewrite.is_some() {
            self.copy_some(source, &mut job);
        } else if is_due {
            self.begin_rewrite(source, &mut job);
        } else if !self.changes.exist() {
            return;
        }
        self.send(now, source, job);
    }

    fn begin_rewrite(&mut self, source: &impl Source, job: &mut Job) {
        if !self.is_binding {
            self.epoch = Epoch::new();
        }
        let replies = self.replies_dropped..self.replies_dropped + self.replies.len() as u64;
        self.rewrite = Some(Rewrite { calls: source.calls(), replies });
        job.step = Step::Begin(self.epoch);
        source.put_counters(&mut job.copies);
        source.put_root(&mut job.copies);
    }

    /// Each copy is of the present, and later changes follow it in the same log, so the last entry is always right.
    fn copy_some(&mut self, source: &impl Source, job: &mut Job) {
        let Some(Rewrite { calls, replies }) = &mut self.rewrite else { return };
        calls.drain(calls.len().saturating_sub(COPIES_PER_JOB)..).for_each(|id| source.put_call(id, &mut job.copies));
        replies.start = replies.start.max(self.replies_dropped);
        for place in replies.by_ref().take(COPIES_PER_JOB) {
            job.copies.extend_from_slice(&self.replies[(place - self.replies_dropped) as usize]);
        }
        if calls.is_empty() && replies.is_empty() {
            (job.step, self.rewrite, self.is_binding) = (Step::Publish, None, true);
        }
    }

    fn send(&mut self, now: Time, source: &impl Source, mut job: Job) {
        let exist = self.changes.exist();
        let Changes { mut calls, root, replies } = std::mem::take(&mut self.changes);
        job.changes = replies;
        calls.sort_unstable();
        calls.dedup();
        calls.into_iter().for_each(|id| source.put_call(id, &mut job.changes));
        if root {
            source.put_root(&mut job.changes);
        }
        if exist {
            source.put_counters(&mut job.changes);
        }
        self.sent.0 += 1;
        self.flight = Some(Flight { taken: Duration::ZERO, seen: now, step: job.step, is_given_up: false });
        // A writer that has gone shows in its reports.
        _ = self.jobs.send(job);
    }

    /// Stores what is left, and waits until the disk itself has it all, so that it outlives the machine's restart too.
    pub(crate) fn close(mut self, now: Time, source: &impl Source) {
        if self.try_close(now, source).is_none() {
            let path = self.settings.path.display();
            tracing::warn!("the store in {path} could not be closed, so its calls may not return");
        }
    }

    /// No reply goes out any more, so a store that is merely slow stays current. One that is behind gets one rewrite.
    fn try_close(&mut self, now: Time, source: &impl Source) -> Option<()> {
        let (started, mut may_rewrite) = (Instant::now(), true);
        loop {
            if let Some(step) = self.flight.as_ref().map(|flight| flight.step) {
                let report = self.reports.recv_timeout(CLOSE_WAIT.checked_sub(started.elapsed())?).ok()?;
                self.handle_report(now, report);
                if step == Step::Close && self.is_binding {
                    return Some(());
                }
            }
            let mut job = Job::default();
            if self.is_binding {
                job.step = Step::Close;
            } else if self.rewrite.is_some() {
                self.copy_some(source, &mut job);
            } else if std::mem::take(&mut may_rewrite) {
                self.begin_rewrite(source, &mut job);
            } else {
                return None;
            }
            self.send(now, source, job);
        }
    }
}
