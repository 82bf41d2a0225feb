//! Atomic output: a file is written under a temporary name and then renamed, so it appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tempfile::TempPath;

use super::path::{duplicate, is_standard_stream, resolve};

const BUFFER_BYTES: usize = 1 << 18;

/// The temporary files, for a signal to remove.
static TEMPORARY_FILES: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn temporary_files() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY_FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Dropping it before [`OutputFile::commit`] leaves any old file of its name as it was.
pub(crate) struct OutputFile {
    /// As the user gave it.
    path: PathBuf,
    writer: BufWriter<File>,
    /// `None` for a pipe or a device, which is written directly.
    rename: Option<Rename>,
}

struct Rename {
    from: TempPath,
    to: PathBuf,
}

impl OutputFile {
    /// `-` is standard output.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        Self::open(path).with_context(|| cannot_write(path))
    }

    /// As [`OutputFile::create`], for an option that may not have been given.
    pub(crate) fn create_if_given(path: Option<&Path>) -> Result<Option<Self>> {
        path.map(Self::create).transpose()
    }

    fn new(path: &Path, file: File, rename: Option<Rename>) -> Self {
        Self { path: path.to_owned(), writer: BufWriter::with_capacity(BUFFER_BYTES, file), rename }
    }

    fn open(path: &Path) -> io::Result<Self> {
        if is_standard_stream(path) {
            return Ok(Self::new(path, duplicate(io::stdout())?, None));
        }
        // Opening the old file first respects one that is read-only, which a rename would not.
        let old_permissions = match File::options().write(true).open(path) {
            Ok(file) if file.metadata()?.is_file() => Some(file.metadata()?.permissions()),
            Ok(stream) => return Ok(Self::new(path, stream, None)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let target = resolve(path)?;
        let (file, temporary) = create_temporary(target.parent().unwrap_or(&target))?;
        if let Some(permissions) = old_permissions {
            file.set_permissions(permissions)?;
        }
        Ok(Self::new(path, file, Some(Rename { from: temporary, to: target })))
    }

    /// The context for an error in writing to it.
    pub(crate) fn error_context(&self) -> String {
        cannot_write(&self.path)
    }

    /// Gives the files their names, but only once all of them are written out.
    pub(crate) fn commit(mut files: Vec<Self>) -> Result<()> {
        for file in &mut files {
            file.flush().with_context(|| file.error_context())?;
        }
        for file in files {
            if let Some(Rename { from, to }) = file.rename {
                from.persist(to).map_err(|failure| failure.error).with_context(|| cannot_write(&file.path))?;
            }
        }
        Ok(())
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn create_temporary(folder: &Path) -> io::Result<(File, TempPath)> {
    // The lock is held from before the file exists until it is listed, so that no signal can miss it.
    let mut listed = temporary_files();
    // The umask narrows these permissions, as it does for any new file.
    let permissions = Permissions::from_mode(0o666);
    let file = tempfile::Builder::new().prefix(".bluelight-").permissions(permissions).tempfile_in(folder)?;
    listed.push(file.path().to_owned());
    Ok(file.into_parts())
}

/// Makes SIGINT and SIGTERM remove the temporary files before they end the process.
pub(crate) fn clean_up_on_signals() -> io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        for signal in signals.forever() {
            let listed = temporary_files();
            for path in listed.iter() {
                // It may have been renamed or removed already.
                let _ = fs::remove_file(path);
            }
            // This ends the process with the lock held. It fails only for a signal that it does not know.
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    })?;
    Ok(())
}
