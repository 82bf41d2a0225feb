//! Delimits a SIP message on a byte stream by its Content-Length (RFC 3261 section 18.3).

use super::headers::{CONTENT_LENGTH, Headers};
use super::{StartLine, VERSION, could_be_method};

/// What a byte stream begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    /// A whole message of this length, which counts any keep-alives before it.
    Complete(usize),
    /// The start of a message.
    Incomplete,
    /// Something else, such as the middle of a message.
    Invalid,
}

/// Finds the end of the message at the start of `stream`.
pub(crate) fn frame(stream: &[u8]) -> Framing {
    let keep_alive_len = stream.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
    let bytes = &stream[keep_alive_len..];

    let Some(start_line_end) = bytes.iter().position(|&byte| byte == b'\n') else {
        return if could_begin_start_line(bytes) { Framing::Incomplete } else { Framing::Invalid };
    };
    if StartLine::parse(&String::from_utf8_lossy(&bytes[..start_line_end])).is_none() {
        return Framing::Invalid;
    }
    let Some(body_start) = find_body(bytes, start_line_end) else { return Framing::Incomplete };
    let body_len = content_length(&bytes[start_line_end + 1..body_start]).unwrap_or(0);
    let end = body_start.saturating_add(body_len);
    if end <= bytes.len() { Framing::Complete(keep_alive_len + end) } else { Framing::Incomplete }
}

fn could_begin_start_line(bytes: &[u8]) -> bool {
    let first_word = bytes.split(|&byte| byte == b' ').next().unwrap_or_default();
    could_be_method(first_word) || VERSION.as_bytes().starts_with(first_word)
}

/// The offset just after the first blank line that follows `from`.
fn find_body(bytes: &[u8], from: usize) -> Option<usize> {
    (from..bytes.len()).find_map(|offset| match bytes[offset..] {
        [b'\n', b'\n', ..] => Some(offset + 2),
        [b'\n', b'\r', b'\n', ..] => Some(offset + 3),
        _ => None,
    })
}

fn content_length(headers: &[u8]) -> Option<usize> {
    let text = String::from_utf8_lossy(headers);
    let header = Headers::new(&text).find(|header| header.is(CONTENT_LENGTH))?;
    header.value.parse().ok()
}
