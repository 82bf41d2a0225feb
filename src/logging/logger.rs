//! The `tracing` subscriber, and the thread that writes a service's lines from a bounded queue.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, span};

use super::entry::{Entry, Style};
use super::limit::RateLimiter;

const MAX_QUEUED_LINES: usize = 4096;
/// How often the log says that lines were suppressed or lost.
const SUMMARY_INTERVAL: Duration = Duration::from_secs(1);
/// How long an ending process waits for its last lines to be read.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
const FLUSH_RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// The `source` of the lines that the log writes about itself.
const OWN_SOURCE: &str = "bluelight::logging";

static SUPPRESSED_LINES: AtomicU64 = AtomicU64::new(0);
static LOST_LINES: AtomicU64 = AtomicU64::new(0);

/// How many lines the rate limit has held back.
pub(crate) fn suppressed_lines() -> u64 {
    SUPPRESSED_LINES.load(Ordering::Relaxed)
}

/// How many lines found the queue full, because standard error was blocked.
pub(crate) fn lost_lines() -> u64 {
    LOST_LINES.load(Ordering::Relaxed)
}

/// What the writer thread is asked to do.
enum Command {
    Write(String),
    /// Answer once everything before this is written.
    Flush(SyncSender<()>),
}

#[derive(Clone)]
pub(super) struct Logger {
    level: LevelFilter,
    style: Style,
    /// The queue to the writer thread. Without one, lines are written at once and have no rate limit.
    queue: Option<SyncSender<Command>>,
    /// Each place in the source that logs has a limit of its own.
    limiter: Arc<Mutex<RateLimiter<Identifier, Entry>>>,
}

impl Logger {
    pub(super) fn new(level: LevelFilter, style: Style) -> Self {
        Self { level, style, queue: None, limiter: Arc::default() }
    }

    /// Hands all writing to a thread. If none can be started, lines are still written at once.
    pub(super) fn spawn_writer(&mut self) {
        let (queue, commands) = mpsc::sync_channel(MAX_QUEUED_LINES);
        let writer = self.clone();
        let thread = std::thread::Builder::new().name("log".into()).spawn(move || writer.run_writer(&commands));
        if thread.is_ok() {
            self.queue = Some(queue);
        }
    }

    /// Writes the error that ends the process, whatever the level and the rate limit.
    pub(super) fn write_fatal(&self, error: &str) {
        self.send(self.style.fatal_line(error));
    }

    /// Waits until the writer thread has emptied its queue, or [`FLUSH_TIMEOUT`] has passed.
    pub(super) fn flush(&self) {
        let Some(queue) = &self.queue else { return };
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        let (done, is_done) = mpsc::sync_channel(1);
        while queue.try_send(Command::Flush(done.clone())).is_err() && Instant::now() < deadline {
            std::thread::sleep(FLUSH_RETRY_INTERVAL);
        }
        // After the deadline the process ends without its last lines.
        let _ = is_done.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }

    fn limiter(&self) -> MutexGuard<'_, RateLimiter<Identifier, Entry>> {
        self.limiter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, line: String) {
        let Some(queue) = &self.queue else {
            write_to_stderr(&line);
            return;
        };
        if queue.try_send(Command::Write(line)).is_err() {
            LOST_LINES.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn run_writer(&self, commands: &Receiver<Command>) {
        let mut last_summary = Instant::now();
        let mut reported_lost = 0;
        loop {
            let command = commands.recv_timeout(SUMMARY_INTERVAL);
            if matches!(command, Ok(Command::Flush(_))) || last_summary.elapsed() >= SUMMARY_INTERVAL {
                last_summary = Instant::now();
                self.report_suppressed();
                let lost = lost_lines();
                self.report_lost(lost - reported_lost);
                reported_lost = lost;
            }
            match command {
                Ok(Command::Write(line)) => write_to_stderr(&line),
                Ok(Command::Flush(done)) => {
                    // The process may have stopped waiting.
                    let _ = done.send(());
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn report_suppressed(&self) {
        // The lock is released before the first write, which may block.
        let suppressed = self.limiter().take_suppressed();
        for (entry, count) in suppressed {
            write_to_stderr(&entry.with("suppressed", count).line(self.style));
        }
    }

    fn report_lost(&self, lines: u64) {
        if lines > 0 {
            let entry = Entry::new(Level::WARN, OWN_SOURCE, "standard error was not read in time".into());
            write_to_stderr(&entry.with("lost", lines).line(self.style));
        }
    }
}

fn write_to_stderr(line: &str) {
    // If standard error is closed, there is nobody left to tell.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The program logs events only, so spans are ignored.
impl Subscriber for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() <= self.level
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level)
    }

    fn event(&self, event: &Event<'_>) {
        let entry = Entry::of(event);
        let admitted = match self.queue {
            Some(_) => self.limiter().admit(Instant::now(), event.metadata().callsite(), entry),
            None => Some(entry),
        };
        if let Some(entry) = admitted {
            self.send(entry.line(self.style));
        } else {
            SUPPRESSED_LINES.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
