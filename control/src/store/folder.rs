//! A store's folder: its lock, the names of its files, and the marks that tell whether a store is current.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::{StateError, Unusable};

/// A process that was killed a moment ago holds its lock until the kernel has taken it apart.
const LOCK_WAIT: Duration = Duration::from_secs(2);
/// Memory that outlives a process, and takes a mark when no disk does.
const SHARED_MEMORY: &str = "/dev/shm";
const UNFINISHED: &str = ".new";

/// Names a span in which every answered change was stored. Once one is not, that epoch's files are never restored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Epoch(pub(super) u128);

impl Epoch {
    pub(super) fn new() -> Self {
        Self(fastrand::u128(..))
    }

    /// An empty file that is there while the epoch lasts. Removing it takes no room on a full disk.
    pub(super) fn seal(self, folder: &Path) -> PathBuf {
        folder.join(format!("current-{:032x}", self.0))
    }

    /// An empty file that says that the epoch is over, even if the disk hangs.
    pub(super) fn tombstone(self) -> PathBuf {
        Path::new(SHARED_MEMORY).join(format!("bluelight-behind-{:032x}", self.0))
    }

    pub(super) fn is_current(self, folder: &Path) -> bool {
        self.seal(folder).exists() && !self.tombstone().exists()
    }

    /// Ends the epoch without waiting for the disk.
    pub(super) fn end(self, folder: &Path) {
        if let Err(error) = create(&self.tombstone()) {
            tracing::error!("cannot note in {SHARED_MEMORY} that the store of calls is behind: {error}");
        }
        let seal = self.seal(folder);
        in_background(move || _ = fs::remove_file(seal));
    }

    /// Call it once no file of the epoch can be restored.
    pub(super) fn forget(self, folder: &Path) {
        _ = (fs::remove_file(self.seal(folder)), fs::remove_file(self.tombstone()));
    }
}

/// For what may block on the disk, and needs no answer.
pub(super) fn in_background(work: impl FnOnce() + Send + 'static) {
    _ = std::thread::Builder::new().name("state-aside".into()).spawn(work);
}

/// A new file that only its owner reads, since SDP may hold keys.
pub(super) fn create(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

/// Zero if it cannot be told.
pub(super) fn boot_id() -> u128 {
    let text = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    u128::from_str_radix(&text.trim().replace('-', ""), 16).unwrap_or(0)
}

/// Locked for as long as this lives.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    lock: File,
}

impl Folder {
    pub(super) fn lock(path: &Path) -> Result<Self, StateError> {
        let failed = |error| StateError::Io { path: path.into(), error };
        if path.is_file() {
            return Err(failed(io::Error::other("it is a file, and a folder is needed")));
        }
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let (lock, started) = (File::open(path).map_err(failed)?, Instant::now());
        loop {
            match lock.try_lock() {
                Ok(()) => return Ok(Self { path: path.into(), lock }),
                Err(TryLockError::Error(error)) => return Err(failed(error)),
                Err(_) if started.elapsed() >= LOCK_WAIT => return Err(StateError::InUse { path: path.into() }),
                Err(_) => std::thread::sleep(Duration::from_millis(2)),
            }
        }
    }

    pub(super) fn error(&self, error: io::Error) -> StateError {
        StateError::Io { path: self.path.clone(), error }
    }

    /// Each rewrite gets the next number, because renaming over a file makes ext4 write the new one out at once.
    pub(super) fn log(&self, number: u64) -> PathBuf {
        self.path.join(format!("calls-{number}"))
    }

    pub(super) fn unfinished_log(&self, number: u64) -> PathBuf {
        self.path.join(format!("calls-{number}{UNFINISHED}"))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        self.path
            .read_dir()?
            .filter_map(|entry| entry.map(|entry| entry.file_name().into_string().ok()).transpose())
            .collect()
    }

    /// The numbers of the finished logs, rising. The last is the store; a kill can leave the one before it.
    pub(super) fn logs(&self) -> io::Result<Vec<u64>> {
        let mut numbers: Vec<_> = self.names()?.iter().filter_map(|name| log_number(name)).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Moves every log to a name that is never read or removed, and tells that of the last.
    pub(super) fn set_aside(&self, cause: &Unusable) -> io::Result<PathBuf> {
        let why = if matches!(cause, Unusable::Damaged(_)) { "damaged" } else { "stale" };
        let mut seconds = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut aside = PathBuf::new();
        // Oldest first, so that a kill never leaves an older one as the store.
        for number in self.logs()? {
            while aside.as_os_str().is_empty() || aside.exists() {
                aside = self.path.join(format!("{why}-{seconds}-calls-{number}"));
                seconds += 1;
            }
            fs::rename(self.log(number), &aside)?;
        }
        Ok(aside)
    }

    /// Removes what a kill left beside the log `kept`. Files that the store did not name stay.
    pub(super) fn tidy(&self, kept: Option<(u64, Epoch)>) {
        for name in self.names().unwrap_or_default() {
            let epoch = name.strip_prefix("current-").filter(|digits| digits.len() == 32);
            let epoch = epoch.and_then(|digits| u128::from_str_radix(digits, 16).ok()).map(Epoch);
            let is_older = log_number(&name).zip(kept).is_some_and(|(number, (kept, _))| number < kept);
            if is_older || name.strip_suffix(UNFINISHED).and_then(log_number).is_some() {
                _ = fs::remove_file(self.path.join(name));
            } else if let Some(epoch) = epoch.filter(|&epoch| kept.is_none_or(|(_, kept)| kept != epoch)) {
                epoch.forget(&self.path);
            }
        }
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.lock.sync_all()
    }
}

fn log_number(name: &str) -> Option<u64> {
    let digits = name.strip_prefix("calls-")?;
    digits.parse().ok().filter(|number: &u64| *number < u64::MAX / 2 && number.to_string() == digits)
}
