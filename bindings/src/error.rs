//! The error type, and the conversion of DPDK's return codes into it.

use std::ffi::{CString, c_int};
use std::io;

/// A call that DPDK refused. DPDK's own log, on standard error, often says more.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: &'static str,
    cause: io::Error,
}

impl Error {
    pub(crate) fn new(action: &'static str, kind: io::ErrorKind, cause: impl Into<String>) -> Self {
        Self { action, cause: io::Error::new(kind, cause.into()) }
    }

    /// The kind of its errno.
    pub fn kind(&self) -> io::ErrorKind {
        self.cause.kind()
    }
}

/// Turns a negative errno into an error.
pub(crate) fn check(action: &'static str, result: c_int) -> Result<c_int, Error> {
    if result < 0 { Err(Error { action, cause: io::Error::from_raw_os_error(-result) }) } else { Ok(result) }
}

pub(crate) fn c_string(action: &'static str, text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error::new(action, io::ErrorKind::InvalidInput, format!("{text:?} has a NUL in it")))
}
