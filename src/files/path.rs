//! Finds the file that a path on the command line stands for.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MAX_SYMLINKS: usize = 40;

pub(super) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Opens a file to read. `-` is standard input.
pub(crate) fn open_input(path: &Path) -> io::Result<File> {
    if is_standard_stream(path) { duplicate(io::stdin()) } else { File::open(path) }
}

/// The file behind standard input or output.
pub(super) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// The absolute path, free of symbolic links, of the file that writing to `path` would make or change.
///
/// Unlike `fs::canonicalize`, it does not need that file to exist.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_SYMLINKS {
        let Some(folder) = path.parent() else { break };
        let Some(name) = path.file_name() else { break };
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => break,
            Err(_) => return Ok(folder.canonicalize()?.join(name)),
        }
    }
    Err(io::Error::other("it is not the name of a file"))
}
