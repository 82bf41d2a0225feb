//! A store's folder: its advisory lock, the names of its logs, and the clean-up after a crash.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::epoch::Epoch;
use super::{StateError, Unusable};

/// A process that was just killed holds its lock until the kernel has torn it down.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
const LOCK_RETRY_INTERVAL: Duration = Duration::from_millis(2);
const LOG_PREFIX: &str = "calls-";
/// The suffix of a log that compaction is still writing.
const UNFINISHED_SUFFIX: &str = ".new";

/// A folder that is locked for as long as this value lives.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    /// The open directory, which holds the lock.
    directory: File,
}

impl Folder {
    /// Creates the folder if it is missing, and locks it.
    pub(super) fn lock(path: &Path) -> Result<Self, StateError> {
        let io_error = |error| StateError::Io { path: path.into(), error };
        if path.is_file() {
            return Err(io_error(io::Error::other("it is a file, and a folder is needed")));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(io_error)?;
        let directory = File::open(path).map_err(io_error)?;
        let started = Instant::now();
        loop {
            match directory.try_lock() {
                Ok(()) => return Ok(Self { path: path.into(), directory }),
                Err(TryLockError::Error(error)) => return Err(io_error(error)),
                Err(TryLockError::WouldBlock) if started.elapsed() >= LOCK_TIMEOUT => {
                    return Err(StateError::InUse { path: path.into() });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_RETRY_INTERVAL),
            }
        }
    }

    /// Adds the folder's path to `error`.
    pub(super) fn error(&self, error: io::Error) -> StateError {
        StateError::Io { path: self.path.clone(), error }
    }

    /// Each compaction takes a new number, because renaming over an existing file makes ext4 flush the new one at once.
    pub(super) fn log_path(&self, number: u64) -> PathBuf {
        self.path.join(format!("{LOG_PREFIX}{number}"))
    }

    pub(super) fn unfinished_log_path(&self, number: u64) -> PathBuf {
        self.path.join(format!("{LOG_PREFIX}{number}{UNFINISHED_SUFFIX}"))
    }

    /// The names in the folder. Those that are not UTF-8 cannot be the store's, and are left out.
    fn file_names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in self.path.read_dir()? {
            if let Ok(name) = entry?.file_name().into_string() {
                names.push(name);
            }
        }
        Ok(names)
    }

    /// The numbers of the finished logs, in ascending order. The last is the store. A crash can leave an earlier one.
    pub(super) fn log_numbers(&self) -> io::Result<Vec<u64>> {
        let mut numbers: Vec<_> = self.file_names()?.iter().filter_map(|name| log_number(name)).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Renames every log so that it is never read or removed. Returns the new path of the newest.
    pub(super) fn set_aside(&self, cause: &Unusable) -> io::Result<PathBuf> {
        let label = if matches!(cause, Unusable::Damaged(_)) { "damaged" } else { "stale" };
        let mut timestamp = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut new_path = PathBuf::new();
        // The oldest goes first, so that a crash midway cannot leave an older log as the store.
        for number in self.log_numbers()? {
            loop {
                new_path = self.path.join(format!("{label}-{timestamp}-{LOG_PREFIX}{number}"));
                timestamp += 1;
                if !new_path.exists() {
                    break;
                }
            }
            fs::rename(self.log_path(number), &new_path)?;
        }
        Ok(new_path)
    }

    /// Removes what a crash left behind: unfinished logs, logs older than `live`, and the files of other epochs.
    /// Files with other names are not the store's, and stay.
    pub(super) fn remove_leftovers(&self, live: Option<LogId>) {
        for name in self.file_names().unwrap_or_default() {
            let is_unfinished = name.strip_suffix(UNFINISHED_SUFFIX).and_then(log_number).is_some();
            let is_superseded = log_number(&name).zip(live).is_some_and(|(number, live)| number < live.number);
            if is_unfinished || is_superseded {
                // The next start tries again.
                let _ = fs::remove_file(self.path.join(name));
            } else if let Some(epoch) = Epoch::from_marker_name(&name)
                && live.is_none_or(|live| live.epoch != epoch)
            {
                epoch.remove_files(&self.path);
            }
        }
    }

    /// Flushes the folder's own entries to the disk.
    pub(super) fn sync(&self) -> io::Result<()> {
        self.directory.sync_all()
    }
}

/// What identifies a log's files in a folder.
#[derive(Clone, Copy)]
pub(super) struct LogId {
    pub(super) number: u64,
    pub(super) epoch: Epoch,
}

/// The number in `name`, if that is exactly how a finished log is named.
fn log_number(name: &str) -> Option<u64> {
    let digits = name.strip_prefix(LOG_PREFIX)?;
    let number: u64 = digits.parse().ok()?;
    let is_canonical = number.to_string() == digits;
    // The bound keeps the numbers of later logs from overflowing.
    (is_canonical && number < u64::MAX / 2).then_some(number)
}

/// Runs `work` on a thread of its own. It is for work that may block on the disk, and whose result nobody needs.
pub(super) fn in_background(work: impl FnOnce() + Send + 'static) {
    let _ = std::thread::Builder::new().name("state-aside".into()).spawn(work);
}

/// Creates a file that only its owner can read, because SDP may hold keys.
pub(super) fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

/// The kernel's boot id, or zero if it cannot be read.
pub(super) fn boot_id() -> u128 {
    let uuid = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    u128::from_str_radix(&uuid.trim().replace('-', ""), 16).unwrap_or(0)
}
