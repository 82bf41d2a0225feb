//! A control file: H.248 messages, and the comments that say when each is due.

use bluelight_control::frontend::h248::{Message, decode_all};
use bluelight_fastpath::Time;

use crate::config::parse;
use crate::text::TextFile;

pub(super) struct Cue {
    /// Counted from the first packet, and never before that of the cue ahead of it.
    pub(super) time: Time,
    pub(super) line: usize,
    pub(super) message: Message,
}

pub(super) fn read(file: &TextFile) -> anyhow::Result<Vec<Cue>> {
    let (text, mut cues) = (file.text.as_str(), Vec::new());
    let mut marks = marks(text).peekable();
    let (mut time, mut line, mut counted) = (Time::ZERO, 1, 0);
    let mut has_warned = false;
    for decoded in decode_all(text) {
        let (place, message) = decoded.map_err(|error| file.fault(error.offset, error.cause))?;
        while let Some((offset, written)) = marks.next_if(|&(offset, _)| offset < place.end) {
            if offset > place.start {
                let cause = "a time holds a whole message, so it goes above a `MEGACO/` line, not inside a message";
                return Err(file.fault(offset, cause).into());
            }
            let due = Time::ZERO + parse::duration(written).map_err(|cause| file.fault(offset, cause))?;
            if due < time && !std::mem::replace(&mut has_warned, true) {
                let cause = format!("messages are applied in order, so this one waits until {:?}", time - Time::ZERO);
                tracing::warn!("{}", file.fault(offset, cause));
            }
            time = time.max(due);
        }
        (line, counted) = (line + text[counted..place.start].matches('\n').count(), place.start);
        cues.push(Cue { time, line, message });
    }
    if cues.is_empty() {
        tracing::warn!("{}", file.fault(text.len(), "the file holds no message"));
    } else if let Some((offset, _)) = marks.next() {
        tracing::warn!("{}", file.fault(offset, "no message follows this time"));
    }
    Ok(cues)
}

/// The time in each comment line such as `; at 1.5s`, with its byte offset.
fn marks(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let ends = text.split_inclusive('\n').scan(0, |end, line| {
        *end += line.len();
        Some((*end, line))
    });
    ends.filter_map(|(end, line)| {
        let comment = line.trim_start().strip_prefix(';')?.trim_start_matches(';').trim_start();
        let (word, rest) = comment.split_at_checked(2)?;
        let rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ':' || c == '=');
        let after_number = rest.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.,:".contains(c));
        let after_unit = after_number.trim_start().trim_start_matches(char::is_alphabetic);
        let written = rest[..rest.len() - after_unit.len()].trim_end();
        (word.eq_ignore_ascii_case("at") && written.contains(|c: char| c.is_ascii_digit()))
            .then(|| (end - rest.len(), written))
    })
}
