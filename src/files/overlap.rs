//! Refuses a command line whose output would overwrite one of its other files, by whatever name or link.

use std::fs;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::path::{duplicate, is_standard_stream, resolve};
use crate::output::Misuse;

/// A file on the command line.
pub(crate) struct FileArgument<'a> {
    /// What an error calls it, such as `--output` or `the input`.
    pub(crate) role: &'static str,
    pub(crate) path: &'a Path,
}

impl<'a> FileArgument<'a> {
    /// Those of `arguments` that were given.
    pub(crate) fn given(arguments: &[(&'static str, Option<&'a PathBuf>)]) -> Vec<Self> {
        arguments.iter().filter_map(|&(role, path)| Some(Self { role, path: path? })).collect()
    }

    pub(crate) fn is_standard_stream(&self) -> bool {
        is_standard_stream(self.path)
    }
}

/// What tells one file from another.
#[derive(PartialEq)]
enum FileId {
    Existing { device: u64, inode: u64 },
    New(PathBuf),
}

impl FileId {
    /// `None` for what is not a regular file, such as `/dev/null`. `-` stands for `stream`.
    fn of(path: &Path, stream: impl AsFd) -> Option<Self> {
        let metadata = if is_standard_stream(path) { duplicate(stream).ok()?.metadata() } else { fs::metadata(path) };
        match metadata {
            Ok(file) if file.is_file() => Some(Self::Existing { device: file.dev(), inode: file.ino() }),
            Ok(_) => None,
            Err(_) => resolve(path).ok().map(Self::New),
        }
    }
}

/// Refuses an output that is the same file as an input or as another output.
pub(crate) fn refuse_overlap(inputs: &[FileArgument<'_>], outputs: &[FileArgument<'_>]) -> Result<(), Misuse> {
    let mut in_use = Vec::new();
    for input in inputs {
        if let Some(id) = FileId::of(input.path, io::stdin()) {
            in_use.push((id, input.role));
        }
    }
    for output in outputs {
        let Some(id) = FileId::of(output.path, io::stdout()) else { continue };
        if let Some((_, other)) = in_use.iter().find(|(used, _)| *used == id) {
            let path = output.path.display();
            return Err(Misuse(format!("{} {path} is the same file as {other}, and would overwrite it", output.role)));
        }
        in_use.push((id, output.role));
    }
    Ok(())
}
