//! Keeping calls in a folder, so that they outlive the process. `docs/state.md` describes the guarantees and the format.

mod folder;
mod journal;
mod log;
pub(crate) mod record;
mod store;
#[cfg(test)]
mod tests;
mod writer;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

pub(crate) use self::journal::{Journal, Mark, Source};
pub(crate) use self::store::Contents;
pub use self::store::Store;

/// Where and how calls are stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateSettings {
    /// The store's folder, which is made if it is missing.
    pub path: PathBuf,
    /// The longest that the disk may take over a commit. Beyond it the gateway answers without, and raises the alarm.
    pub max_delay: Duration,
}

impl StateSettings {
    /// The defaults, with the store in `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), max_delay: Duration::from_millis(50) }
    }
}

/// Whether the calls would outlive the process.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Persistence {
    /// No store is configured.
    Off,
    /// Every change that was answered is stored.
    Healthy,
    /// The disk fails or is too slow, so a restart would be a cold boot. Calls go on, and the gateway keeps trying.
    Alarm {
        /// Why, for an operator to read.
        cause: String,
    },
}

/// What came of a start with a store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// How many calls are back. With any, the gateway registers as a warm boot.
    pub calls: usize,
    /// How many calls the present configuration cannot carry, by cause.
    pub ended: std::collections::BTreeMap<String, usize>,
    /// The store that was found, if it could not be used.
    pub set_aside: Option<SetAside>,
}

/// A store that was not restored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetAside {
    /// Why.
    pub cause: Unusable,
    /// Where it is now.
    pub path: PathBuf,
}

/// Why a store is not restored.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the variants")]
pub enum Unusable {
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("it fell behind the calls while the disk was full or slow")]
    Behind,
    #[error("the machine went down while it was open, so its last changes may be missing")]
    MachineWentDown,
}

impl Unusable {
    pub(crate) fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(cause.to_string())
    }
}

/// Why a gateway cannot start on a store's folder. Nothing in it is lost.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the fields")]
pub enum StateError {
    #[error("cannot use {} for the store of calls: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
    #[error("another gateway keeps its calls in {}: stop it, or give each a folder of its own", path.display())]
    InUse { path: PathBuf },
    #[error(
        "{} has format {format}, and this version reads up to format {}: run the newer version, or move the file away \
         for a cold boot",
        path.display(),
        log::FORMAT
    )]
    Newer { path: PathBuf, format: u32 },
    #[error("a store must be restored before the gateway has calls or another store")]
    TooLate,
}

/// For fuzzing: reads `bytes` as a store's header, and as its entries.
#[doc(hidden)]
pub fn parse(bytes: &[u8]) {
    _ = log::Header::read(bytes);
    if let Ok(contents) = Contents::read(bytes) {
        contents.calls.values().for_each(|body| _ = record::decode::<record::Call<'_>>(body));
    }
}
