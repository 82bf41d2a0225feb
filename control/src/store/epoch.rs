//! Epochs, which fence off a log that has missed changes so that it is never restored.
//!
//! An epoch is a period in which every answered change was stored. Each log names its epoch, and is valid only while
//! the epoch's marker file exists and its tombstone does not. There are two files because a disk can fail in two ways:
//! a full disk still lets the marker be removed, and a hung disk still lets the tombstone be created in memory.

use std::fs;
use std::path::{Path, PathBuf};

use super::folder;

/// A file system in memory, which outlives the process.
const SHARED_MEMORY: &str = "/dev/shm";
const MARKER_PREFIX: &str = "current-";
const HEX_DIGITS: usize = 32;

/// An epoch's random id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Epoch(pub(super) u128);

impl Epoch {
    pub(super) fn new() -> Self {
        Self(fastrand::u128(..))
    }

    /// The epoch whose marker has the file name `name`, if that is a marker's name.
    pub(super) fn from_marker_name(name: &str) -> Option<Self> {
        let digits = name.strip_prefix(MARKER_PREFIX)?;
        if digits.len() != HEX_DIGITS {
            return None;
        }
        u128::from_str_radix(digits, 16).ok().map(Self)
    }

    /// The path of the empty file that exists while the epoch lasts.
    pub(super) fn marker(self, folder: &Path) -> PathBuf {
        folder.join(format!("{MARKER_PREFIX}{:0HEX_DIGITS$x}", self.0))
    }

    /// The path of the empty file that exists once the epoch is over.
    pub(super) fn tombstone(self) -> PathBuf {
        Path::new(SHARED_MEMORY).join(format!("bluelight-behind-{:0HEX_DIGITS$x}", self.0))
    }

    pub(super) fn is_current(self, folder: &Path) -> bool {
        self.marker(folder).exists() && !self.tombstone().exists()
    }

    /// Ends the epoch without waiting for the disk.
    pub(super) fn invalidate(self, folder: &Path) {
        if let Err(error) = folder::create_private(&self.tombstone()) {
            tracing::error!("cannot note in {SHARED_MEMORY} that the store of calls is behind: {error}");
        }
        let marker = self.marker(folder);
        folder::in_background(move || {
            // If the marker stays, the tombstone still fences the log off.
            let _ = fs::remove_file(marker);
        });
    }

    /// Removes the marker and the tombstone. Call it only when no log of this epoch can be restored any more.
    pub(super) fn remove_files(self, folder: &Path) {
        // Either may be missing, and one that stays behind does no harm.
        let _ = fs::remove_file(self.marker(folder));
        let _ = fs::remove_file(self.tombstone());
    }
}
