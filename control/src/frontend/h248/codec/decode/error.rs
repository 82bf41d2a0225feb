//! Syntax errors: the parser's own, and the public one with a line and a column.

use crate::frontend::h248::codec::{ErrorCode, Message, TransactionId};

/// Why a message cannot be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {cause}")]
#[non_exhaustive]
pub struct SyntaxError {
    /// Where the error is, in bytes from the start of the text.
    pub offset: usize,
    /// Its line, counted from 1.
    pub line: usize,
    /// Its column, counted from 1 in characters.
    pub column: usize,
    /// What is wrong.
    pub cause: String,
    /// The code to answer with.
    pub code: ErrorCode,
    /// The request that the error lies in, if any. A request whose id cannot be read has the id 0.
    pub request: Option<TransactionId>,
    /// The header and the transactions before the error, if the header could be read.
    pub before: Option<Box<Message>>,
}

/// An error as the parser finds it.
pub(super) struct ParseError {
    pub(super) offset: usize,
    pub(super) cause: String,
    /// The code of the innermost grammar rule that has one.
    pub(super) code: Option<ErrorCode>,
}

/// The error is boxed so that results stay small on the path of a valid message.
pub(super) type Parsed<T> = Result<T, Box<ParseError>>;

pub(super) fn error_at<T>(offset: usize, cause: impl Into<String>) -> Parsed<T> {
    Err(Box::new(ParseError { offset, cause: cause.into(), code: None }))
}

/// Gives an error in `result` this `code`, unless an inner rule has already given it one.
pub(super) fn with_code<T>(code: ErrorCode, result: Parsed<T>) -> Parsed<T> {
    result.map_err(|mut error| {
        error.code = error.code.or(Some(code));
        error
    })
}
