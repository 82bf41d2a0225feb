//! The control thread's side of the write-ahead log. It takes the time as an argument, and blocks only to close.
//!
//! - **Group commit.** The writer has one job at a time. Whatever changes meanwhile goes into the next job.
//! - **Incremental compaction.** A log that has grown too long is replaced by a snapshot, which is copied a few calls
//!   at a time. Each copy shows the present state, and later changes follow it, so a key's last entry is always right.
//! - **Degraded mode.** When a job fails or is late, the log's epoch is invalidated and replies stop waiting. The
//!   journal then catches up by a compaction into a new epoch.

use std::fmt::Display;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};
use std::{io, mem};

use bluelight_fastpath::Time;

use super::epoch::Epoch;
use super::replies::RecentReplies;
use super::writer::{Job, JobKind, Report, WriterChannels};
use super::{Persistence, StateSettings, record};

/// A log is compacted once it has grown both by half and by this many bytes. That bounds the time of a restart.
const MIN_GROWTH: u64 = 16 << 20;
/// How many calls, and how many replies, one job adds to a snapshot. That bounds how long requests are held up.
const SNAPSHOT_BATCH: usize = 128;
/// The time between attempts to catch up.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stopping gateway waits for the disk.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(20);

/// The state that is stored. Each `put_*` method appends the entry for the present state to `out`.
pub(crate) trait Source {
    /// The numbers of all calls.
    fn calls(&self) -> Vec<u32>;
    /// A call that no longer exists gets an entry with an empty body.
    fn put_call(&self, number: u32, out: &mut Vec<u8>);
    fn put_counters(&self, out: &mut Vec<u8>);
    fn put_root(&self, out: &mut Vec<u8>);
}

/// A log sequence number. Jobs are numbered from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn(u64);

impl Lsn {
    fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// The changes that the next job will commit.
#[derive(Default)]
struct Pending {
    /// The numbers of the calls that changed, perhaps with repeats.
    calls: Vec<u32>,
    has_root_changed: bool,
    /// Encoded entries.
    replies: Vec<u8>,
}

impl Pending {
    fn is_empty(&self) -> bool {
        !self.has_root_changed && self.calls.is_empty() && self.replies.is_empty()
    }

    /// Encodes the changes as entries, with one entry for each call however often it changed.
    fn encode(mut self, source: &impl Source) -> Vec<u8> {
        if self.is_empty() {
            return Vec::new();
        }
        let mut entries = self.replies;
        self.calls.sort_unstable();
        self.calls.dedup();
        for number in self.calls {
            source.put_call(number, &mut entries);
        }
        if self.has_root_changed {
            source.put_root(&mut entries);
        }
        source.put_counters(&mut entries);
        entries
    }
}

/// The job that the writer has not yet reported on.
struct InFlight {
    kind: JobKind,
    /// How long the writer is known to have had it.
    elapsed: Duration,
    /// When it was sent, or last found unfinished.
    checked_at: Time,
    /// Whether the journal has fallen behind since, so that the report is to be ignored.
    is_abandoned: bool,
}

/// What a compaction has yet to copy.
struct Compaction {
    calls: Vec<u32>,
    /// Indices into [`RecentReplies`].
    replies: Range<u64>,
}

/// Collects changes, has the writer commit them, and tells which are safe to report.
pub(crate) struct Journal {
    settings: StateSettings,
    jobs: Sender<Job>,
    reports: Receiver<Report>,

    epoch: Epoch,
    /// Whether a restart could restore the log. Only then must replies wait for it.
    is_restorable: bool,
    /// Why the journal is in degraded mode, if it is.
    alarm: Option<String>,
    /// When to try to catch up.
    retry_at: Time,

    pending: Pending,
    changes_noted: u64,
    in_flight: Option<InFlight>,
    last_sent: Lsn,
    /// The last job that the writer has reported on.
    last_reported: Lsn,

    compaction: Option<Compaction>,
    /// The length of the live log's entries, in bytes.
    log_len: u64,
    /// Their length after the last compaction.
    compacted_len: u64,
    /// [`MIN_GROWTH`], except in tests.
    pub(super) min_growth: u64,
    recent_replies: RecentReplies,
}

impl Journal {
    pub(super) fn new(settings: StateSettings, epoch: Epoch, compacted_len: u64) -> (Self, WriterChannels) {
        let (job_sender, job_receiver) = mpsc::channel();
        let (report_sender, report_receiver) = mpsc::channel();
        let journal = Self {
            settings,
            jobs: job_sender,
            reports: report_receiver,
            epoch,
            is_restorable: true,
            alarm: None,
            retry_at: Time::ZERO,
            pending: Pending::default(),
            changes_noted: 0,
            in_flight: None,
            last_sent: Lsn::default(),
            last_reported: Lsn::default(),
            compaction: None,
            log_len: 0,
            compacted_len,
            min_growth: MIN_GROWTH,
            recent_replies: RecentReplies::default(),
        };
        (journal, WriterChannels { jobs: job_receiver, reports: report_sender })
    }

    pub(crate) fn persistence(&self) -> Persistence {
        match &self.alarm {
            Some(cause) => Persistence::Alarm { cause: cause.clone() },
            None => Persistence::Healthy,
        }
    }

    /// A journal that has fallen behind needs no changes until it starts to catch up, because the snapshot covers them.
    fn accepts_changes(&self) -> bool {
        self.is_restorable || self.compaction.is_some()
    }

    /// Notes that the call `number` has been made, changed or ended.
    pub(crate) fn note_call(&mut self, number: u32) {
        self.changes_noted += 1;
        if self.accepts_changes() {
            self.pending.calls.push(number);
        }
    }

    /// Notes that ROOT's properties or events have changed.
    pub(crate) fn note_root(&mut self) {
        self.changes_noted += 1;
        if self.accepts_changes() {
            self.pending.has_root_changed = true;
        }
    }

    /// How many changes have been noted. A request that leaves it the same has changed nothing.
    pub(crate) fn changes_noted(&self) -> u64 {
        self.changes_noted
    }

    /// Notes a reply. Call it before the next poll, so that the reply is committed together with its changes.
    pub(crate) fn note_reply(&mut self, reply: &record::Reply<'_>) {
        let entry = reply.entry();
        if self.accepts_changes() {
            self.pending.replies.extend_from_slice(&entry);
        }
        self.recent_replies.push(entry);
    }

    /// Keeps the entry of a reply that is already in the log, so that compaction carries it over.
    pub(crate) fn keep_reply(&mut self, entry: Box<[u8]>) {
        self.recent_replies.push(entry);
    }

    /// The most recent replies, oldest first.
    pub(crate) fn replies(&self) -> impl Iterator<Item = record::Reply<'_>> {
        self.recent_replies.iter()
    }

    /// The sequence number that covers every change noted so far.
    pub(crate) fn lsn(&self) -> Lsn {
        if self.pending.is_empty() { self.last_sent } else { self.last_sent.next() }
    }

    /// Whether no restart can bring back a state from before `lsn`.
    pub(crate) fn has_stored(&self, lsn: Lsn) -> bool {
        !self.is_restorable || lsn <= self.last_reported
    }

    /// Takes the writer's report, if there is one. Then sends the next job, or checks whether the present one is late.
    pub(crate) fn poll(&mut self, now: Time, source: &impl Source) {
        match self.reports.try_recv() {
            Ok(report) => self.handle_report(now, report),
            Err(TryRecvError::Disconnected) => self.handle_report(now, Err(io::Error::other("its thread has ended"))),
            Err(TryRecvError::Empty) => {}
        }
        if self.in_flight.is_some() {
            self.check_deadline(now);
        } else if let Some(job) = self.next_job(now, source) {
            self.send(now, source, job);
        }
    }

    fn check_deadline(&mut self, now: Time) {
        let Some(job) = &mut self.in_flight else { return };
        let max_delay = self.settings.max_delay;
        // A long gap between polls is a stall of this thread, which may have delayed the job or stopped the writer too.
        // It is capped, so that one stall is never blamed on the disk.
        let gap = now - job.checked_at;
        job.elapsed += gap.min(max_delay / 2);
        job.checked_at = now;
        if !job.is_abandoned && job.elapsed >= max_delay {
            self.retry_at = now + RETRY_INTERVAL;
            self.fall_behind(&format_args!("the disk took longer than {max_delay:?}"));
        }
    }

    fn handle_report(&mut self, now: Time, report: Report) {
        // A writer whose thread has ended is reported at every poll, whether or not it had a job.
        let Some(job) = self.in_flight.take() else { return };
        self.last_reported = self.last_sent;
        if job.is_abandoned {
            return;
        }
        match report {
            Ok(log_len) => {
                self.log_len = log_len;
                if job.kind == JobKind::FinishCompaction {
                    self.compacted_len = log_len;
                    self.clear_alarm();
                }
            }
            Err(error) => {
                self.retry_at = now + RETRY_INTERVAL;
                self.fall_behind(&error);
            }
        }
    }

    /// Enters degraded mode. Replies go out unstored from here on, so the log is invalidated first.
    pub(super) fn fall_behind(&mut self, cause: &dyn Display) {
        if self.is_restorable {
            self.is_restorable = false;
            self.epoch.invalidate(&self.settings.path);
        }
        self.pending = Pending::default();
        self.compaction = None;
        if let Some(job) = &mut self.in_flight {
            job.is_abandoned = true;
        }
        self.raise_alarm(cause);
    }

    fn raise_alarm(&mut self, cause: &dyn Display) {
        let alarm = format!("cannot store calls in {}: {cause}", self.settings.path.display());
        if self.alarm.is_none() {
            tracing::error!("{alarm}. Calls go on, but a restart would lose them until the disk is back");
        }
        self.alarm = Some(alarm);
    }

    fn clear_alarm(&mut self) {
        if self.alarm.is_some() {
            tracing::info!("calls are stored in {} again", self.settings.path.display());
        }
        self.alarm = None;
    }

    /// The next job, still without the pending changes. Returns `None` if there is nothing to write.
    fn next_job(&mut self, now: Time, source: &impl Source) -> Option<Job> {
        if let Some(compaction) = self.compaction.take() {
            Some(self.continue_compaction(compaction, source))
        } else if self.is_compaction_due(now) {
            Some(self.begin_compaction(source))
        } else if self.pending.is_empty() {
            None
        } else {
            Some(Job::new(JobKind::Append))
        }
    }

    fn is_compaction_due(&self, now: Time) -> bool {
        if !self.is_restorable {
            return now >= self.retry_at;
        }
        let allowed_growth = (self.compacted_len / 2).max(self.min_growth);
        self.log_len > self.compacted_len + allowed_growth
    }

    fn begin_compaction(&mut self, source: &impl Source) -> Job {
        if !self.is_restorable {
            self.epoch = Epoch::new();
        }
        self.compaction = Some(Compaction { calls: source.calls(), replies: self.recent_replies.indices() });
        let mut job = Job::new(JobKind::BeginCompaction(self.epoch));
        source.put_counters(&mut job.snapshot);
        source.put_root(&mut job.snapshot);
        job
    }

    /// Copies the next batch of the snapshot, and puts `compaction` back unless that batch was the last.
    fn continue_compaction(&mut self, mut compaction: Compaction, source: &impl Source) -> Job {
        let mut job = Job::new(JobKind::Append);
        let batch_start = compaction.calls.len().saturating_sub(SNAPSHOT_BATCH);
        for number in compaction.calls.drain(batch_start..) {
            source.put_call(number, &mut job.snapshot);
        }

        // Replies that have been dropped since the compaction began are skipped.
        compaction.replies.start = compaction.replies.start.max(self.recent_replies.indices().start);
        for index in compaction.replies.by_ref().take(SNAPSHOT_BATCH) {
            job.snapshot.extend_from_slice(self.recent_replies.entry(index));
        }

        if compaction.calls.is_empty() && compaction.replies.is_empty() {
            job.kind = JobKind::FinishCompaction;
            // The writer may rename the new log at any moment now, so replies must wait from here on.
            self.is_restorable = true;
        } else {
            self.compaction = Some(compaction);
        }
        job
    }

    /// Adds the pending changes to `job`, and hands it to the writer.
    fn send(&mut self, now: Time, source: &impl Source, mut job: Job) {
        debug_assert!(self.in_flight.is_none(), "the writer has one job at a time");
        job.changes = mem::take(&mut self.pending).encode(source);
        self.last_sent = self.last_sent.next();
        self.in_flight =
            Some(InFlight { kind: job.kind, elapsed: Duration::ZERO, checked_at: now, is_abandoned: false });
        // If the writer has gone, the next poll finds its channel of reports closed.
        let _ = self.jobs.send(job);
    }

    /// Commits what is pending, and waits until the log is synced to the disk, so that it survives a reboot too.
    pub(crate) fn close(mut self, now: Time, source: &impl Source) {
        if !self.try_close(now, source) {
            let path = self.settings.path.display();
            tracing::warn!("the store in {path} could not be closed, so its calls may not return");
        }
    }

    /// Returns whether the log was closed. No reply is waiting any more, so a slow disk does not invalidate the log.
    /// A journal that has fallen behind gets one attempt to catch up.
    fn try_close(&mut self, now: Time, source: &impl Source) -> bool {
        let deadline = Instant::now() + CLOSE_TIMEOUT;
        let mut may_catch_up = true;
        loop {
            if let Some(job) = &self.in_flight {
                let is_closing = job.kind == JobKind::Close;
                let Some(report) = self.wait_for_report(deadline) else { return false };
                self.handle_report(now, report);
                if is_closing && self.is_restorable {
                    return true;
                }
            }
            let job = if self.is_restorable {
                Job::new(JobKind::Close)
            } else if let Some(compaction) = self.compaction.take() {
                self.continue_compaction(compaction, source)
            } else if may_catch_up {
                may_catch_up = false;
                self.begin_compaction(source)
            } else {
                return false;
            };
            self.send(now, source, job);
        }
    }

    fn wait_for_report(&self, deadline: Instant) -> Option<Report> {
        let remaining = deadline.checked_duration_since(Instant::now())?;
        self.reports.recv_timeout(remaining).ok()
    }
}
