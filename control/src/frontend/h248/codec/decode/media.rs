//! Parses the Media descriptor: its streams, and the SDP in their Local and Remote descriptors.

use super::error::{Parsed, error_at};
use super::parameter::{Purpose, Scope, parameters, statistics};
use super::scanner::{Scanner, Word, set_once};
use crate::frontend::h248::codec::{Media, Stream, Token};

/// Enough for the usual description of one audio stream.
const SDP_CAPACITY: usize = 128;

pub(super) fn media(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Media> {
    const EXPECTED: &str = "Stream, TerminationState, LocalControl, Local, Remote or Statistics";
    let mut media = Media::default();
    // The parts of a single stream may stand directly in Media, without a Stream descriptor.
    let mut implicit_stream: Option<Stream> = None;
    scanner.optional_block(|scanner| {
        let keyword = scanner.word(EXPECTED)?;
        match keyword.token() {
            Some(Token::TerminationState) => {
                let state = parameters(scanner, Scope::TerminationState, purpose)?;
                set_once(&mut media.state, keyword, state)?;
            }
            Some(Token::Stream) => media.streams.push(stream(scanner, purpose)?),
            _ => stream_part(scanner, keyword, implicit_stream.get_or_insert_default(), purpose, EXPECTED)?,
        }
        if implicit_stream.is_some() && !media.streams.is_empty() {
            let cause = "Media holds either Stream descriptors or the parts of one stream, not both";
            return error_at(keyword.offset, cause);
        }
        Ok(())
    })?;
    media.streams.extend(implicit_stream);
    Ok(media)
}

fn stream(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Stream> {
    const EXPECTED: &str = "LocalControl, Local, Remote or Statistics";
    let id = scanner.assigned_number("a stream id (0 to 65535)")?;
    let mut stream = Stream { id: Some(id), ..Stream::default() };
    scanner.optional_block(|scanner| {
        let keyword = scanner.word(EXPECTED)?;
        stream_part(scanner, keyword, &mut stream, purpose, EXPECTED)
    })?;
    Ok(stream)
}

/// Parses the descriptor that `keyword` begins into `stream`.
fn stream_part(
    scanner: &mut Scanner<'_>,
    keyword: Word<'_>,
    stream: &mut Stream,
    purpose: Purpose,
    expected: &str,
) -> Parsed<()> {
    match keyword.token() {
        Some(Token::LocalControl) => {
            set_once(&mut stream.control, keyword, parameters(scanner, Scope::LocalControl, purpose)?)
        }
        Some(Token::Local) => set_once(&mut stream.local, keyword, sdp(scanner, purpose)?),
        Some(Token::Remote) => set_once(&mut stream.remote, keyword, sdp(scanner, purpose)?),
        Some(Token::Statistics) => set_once(&mut stream.statistics, keyword, statistics(scanner)?),
        _ => keyword.unexpected(expected),
    }
}

/// Parses SDP in braces. It drops indentation and blank lines, and ends each line with a line feed.
/// A semicolon belongs to the SDP, except at the start of a line, where it begins a comment.
fn sdp(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<String> {
    if purpose == Purpose::Audit && scanner.peek() != Some(b'{') {
        return Ok(String::new());
    }
    scanner.expect(b'{')?;
    let opening_brace = scanner.offset - 1;
    let mut sdp = String::with_capacity(SDP_CAPACITY);
    loop {
        scanner.skip_blanks();
        append_sdp_line(scanner, &mut sdp);
        match scanner.peek_raw() {
            Some(b'}') => break,
            Some(b'\r' | b'\n') => {}
            Some(_) => return error_at(scanner.offset, "a session description holds a control character"),
            None => return error_at(opening_brace, "this session description never ends: a `}` is missing"),
        }
    }
    scanner.offset += 1;
    Ok(sdp)
}

/// Copies text up to a control character or an unescaped `}`, and turns each `\}` into `}`.
fn append_sdp_line(scanner: &mut Scanner<'_>, sdp: &mut String) {
    let line_start = sdp.len();
    loop {
        sdp.push_str(scanner.take_while(|byte| byte != b'}' && (!byte.is_ascii_control() || byte == b'\t')));
        let is_escaped_brace = scanner.peek_raw() == Some(b'}') && sdp.ends_with('\\');
        if !is_escaped_brace {
            break;
        }
        sdp.pop();
        sdp.push('}');
        scanner.offset += 1;
    }
    if sdp.len() > line_start {
        sdp.push('\n');
    }
}
