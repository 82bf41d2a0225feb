//! A recursive-descent parser for the text encoding (H.248.1 Annex B).
//!
//! Each level of the grammar has a file: `header`, `transaction`, `action`, `descriptor`, `media` and `parameter`.
//! A function that is named after a grammar rule parses that rule. Unless it says otherwise, its caller has consumed
//! the rule's keyword.

mod action;
mod descriptor;
mod error;
mod header;
mod media;
mod parameter;
mod scanner;
mod transaction;

use std::borrow::Cow;
use std::ops::Range;

pub use self::error::SyntaxError;
use self::error::{ParseError, Parsed};
use self::scanner::Scanner;
use super::{Body, ErrorCode, Message, Token, TransactionId};

/// Decodes one message, in either the pretty or the compact form.
///
/// # Example
///
/// ```
/// use bluelight_control::frontend::h248::{self, CommandKind, ContextId, Transaction};
///
/// let message = h248::decode(b"MEGACO/3 <mgc.example> Transaction = 7 { Context = $ { Priority = 14, Add = $ } }")?;
/// let [Transaction::Request(id, actions)] = message.transactions() else { panic!("not one request") };
/// assert_eq!(id.0, 7);
/// assert_eq!(actions[0].context, ContextId::CHOOSE);
/// assert_eq!(actions[0].attributes.priority, Some(14));
/// assert_eq!(actions[0].commands[0].kind, CommandKind::Add);
///
/// let error = h248::decode(b"MEGACO/3 <mgc.example> Transaction = x").unwrap_err();
/// assert_eq!((error.line, error.column), (1, 38));
/// # Ok::<(), h248::SyntaxError>(())
/// ```
pub fn decode(bytes: &[u8]) -> Result<Message, SyntaxError> {
    // Bytes that are not UTF-8 can stand only in comments, quoted strings and SDP, where they change no meaning.
    // The strict check comes first because it is much faster than the lossy conversion.
    let text = match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => String::from_utf8_lossy(bytes),
    };
    // Some stacks also send the terminator of a C string.
    let mut parser = Parser::new(text.trim_end_matches('\0'));
    let message = parser.message()?;
    if parser.scanner.peek().is_some() {
        let error = ParseError { offset: parser.scanner.offset, cause: "a second message begins".into(), code: None };
        return Err(parser.syntax_error(error, Some(message)));
    }
    Ok(message)
}

/// Decodes a message without its commands' descriptors. That is much cheaper, and enough to tell how urgent it is.
pub(crate) fn outline(bytes: &[u8]) -> Option<Message> {
    let mut parser = Parser::new(str::from_utf8(bytes).ok()?);
    parser.scanner.skips_descriptors = true;
    let message = parser.message().ok()?;
    let is_alone = parser.scanner.peek().is_none();
    is_alone.then_some(message)
}

/// Decodes a text of several messages, and yields each with its range of bytes. It stops after the first error.
#[doc(hidden)]
pub fn decode_all(text: &str) -> impl Iterator<Item = Result<(Range<usize>, Message), SyntaxError>> {
    let mut parser = Parser::new(text);
    let mut has_failed = false;
    std::iter::from_fn(move || {
        if has_failed || parser.scanner.peek().is_none() {
            return None;
        }
        let start = parser.scanner.offset;
        let result = parser.message();
        has_failed = result.is_err();
        Some(result.map(|message| (start..parser.message_end, message)))
    })
}

/// The top level of the parser, which keeps what an error report needs.
struct Parser<'a> {
    scanner: Scanner<'a>,
    /// The request that is being parsed, if any.
    request: Option<TransactionId>,
    /// Where the last complete transaction or error descriptor ended.
    message_end: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self { scanner: Scanner::new(text), request: None, message_end: 0 }
    }

    fn message(&mut self) -> Result<Message, SyntaxError> {
        let mut message = header::header(&mut self.scanner).map_err(|error| self.syntax_error(*error, None))?;
        match self.body(&mut message.body) {
            Ok(()) => Ok(message),
            Err(error) => Err(self.syntax_error(*error, Some(message))),
        }
    }

    /// Fills `body` in place, so that the transactions before an error are kept.
    fn body(&mut self, body: &mut Body) -> Parsed<()> {
        if self.scanner.eat_token(Token::Error) {
            *body = Body::Error(descriptor::error_descriptor(&mut self.scanner)?);
            self.message_end = self.scanner.offset;
            return Ok(());
        }
        let Body::Transactions(transactions) = body else { unreachable!("a header comes with an empty list") };
        loop {
            transactions.push(transaction::transaction(&mut self.scanner, &mut self.request)?);
            self.request = None;
            self.message_end = self.scanner.offset;
            if self.scanner.peek().is_none() || header::is_next(&mut self.scanner) {
                return Ok(());
            }
        }
    }

    fn syntax_error(&self, error: ParseError, before: Option<Message>) -> SyntaxError {
        let consumed = &self.scanner.text[..error.offset];
        let last_line = consumed.rsplit('\n').next().unwrap_or(consumed);
        // A specific code can be sent only in the reply to a request.
        let code = if self.request.is_some() { error.code } else { None };
        SyntaxError {
            offset: error.offset,
            line: consumed.matches('\n').count() + 1,
            column: last_line.chars().count() + 1,
            cause: error.cause,
            code: code.unwrap_or(ErrorCode::SYNTAX),
            request: self.request,
            before: before.map(Box::new),
        }
    }
}
