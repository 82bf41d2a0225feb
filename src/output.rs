//! What a command hands back: results on standard output, or an error in how it was called.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use serde::Serialize;

/// A mistake on the command line that the argument parser cannot see. It ends the process with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Misuse(pub(crate) String);

/// Whether anything still reads a pipe. A reader that has gone away, as `head` does, is not an error.
#[derive(PartialEq)]
pub(crate) enum Pipe {
    Open,
    Closed,
}

/// Writes all of `bytes`, and flushes them.
pub(crate) fn write_now(sink: &mut impl Write, bytes: &[u8]) -> io::Result<Pipe> {
    match sink.write_all(bytes).and_then(|()| sink.flush()) {
        Ok(()) => Ok(Pipe::Open),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(Pipe::Closed),
        Err(error) => Err(error),
    }
}

/// Writes one part of a result that comes bit by bit to standard output.
pub(crate) fn print_part(text: &str) -> Result<Pipe> {
    write_now(&mut io::stdout().lock(), text.as_bytes()).context("cannot write to standard output")
}

/// Writes `result` to standard output as it is.
pub(crate) fn print(result: impl Display) -> Result<()> {
    print_part(&result.to_string())?;
    Ok(())
}

/// Writes `report` to standard output, as JSON or as text.
pub(crate) fn report(report: &(impl Serialize + Display), json: bool) -> Result<()> {
    print(render(report, json)?)
}

/// What [`report`] writes.
pub(crate) fn render(report: &(impl Serialize + Display), json: bool) -> Result<String> {
    if json { Ok(serde_json::to_string_pretty(report)? + "\n") } else { Ok(report.to_string()) }
}
