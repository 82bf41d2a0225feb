//! The log on standard error.
//!
//! The log of `bluelight run` is rate-limited and written by a thread of its own, so that neither a flood of events
//! nor a reader that has stopped can hold up a call. Other commands write each line at once.

mod entry;
mod limit;
mod logger;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal};
use std::panic::PanicHookInfo;

use tracing::level_filters::LevelFilter;

use self::entry::Style;
use self::logger::Logger;
pub(crate) use self::logger::{lost_lines, suppressed_lines};

#[derive(clap::Args)]
#[group(id = "logging")]
pub(crate) struct Args {
    /// Log more: -v for details, -vv for everything
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = COMMON_OPTION_ORDER)]
    verbose: u8,
    /// Log only warnings and errors, and show no progress
    #[arg(short, long, global = true, conflicts_with = "verbose", display_order = COMMON_OPTION_ORDER)]
    quiet: bool,
    /// How log lines are written
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text", display_order = COMMON_OPTION_ORDER)]
    log_format: Format,
}

/// In `--help`, it puts the options that every command has after the command's own.
pub(crate) const COMMON_OPTION_ORDER: usize = 100;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    fn level(&self) -> LevelFilter {
        match self.verbose {
            _ if self.quiet => LevelFilter::WARN,
            0 => LevelFilter::INFO,
            1 => LevelFilter::DEBUG,
            _ => LevelFilter::TRACE,
        }
    }
}

/// The running log. Dropping it waits, for a bounded time, until every line is written.
pub(crate) struct Log(Logger);

impl Log {
    /// Says why the process ends.
    pub(crate) fn fail(&self, error: &anyhow::Error) {
        self.0.write_fatal(&format!("{error:#}"));
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.0.flush();
    }
}

/// Installs the process's `tracing` subscriber.
pub(crate) fn start(args: &Args, is_service: bool) -> Log {
    let style = Style {
        is_json: args.log_format == Format::Json,
        is_service,
        is_journal: stderr_is_journal(),
        has_colour: io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
    };
    let mut logger = Logger::new(args.level(), style);
    if is_service {
        logger.spawn_writer();
        std::panic::set_hook(Box::new(log_panic));
    }
    tracing::subscriber::set_global_default(logger.clone()).expect("the log is started once");
    Log(logger)
}

fn log_panic(panic: &PanicHookInfo<'_>) {
    let backtrace = Backtrace::capture();
    let is_captured = backtrace.status() == BacktraceStatus::Captured;
    let backtrace = is_captured.then(|| tracing::field::display(backtrace));
    tracing::error!(thread = std::thread::current().name(), backtrace, "{panic}");
}

/// systemd names the device and inode of the stream that it reads. A shell in between may have redirected ours.
fn stderr_is_journal() -> bool {
    let Ok(journal) = std::env::var("JOURNAL_STREAM") else { return false };
    rustix::fs::fstat(io::stderr()).is_ok_and(|stat| journal == format!("{}:{}", stat.st_dev, stat.st_ino))
}
