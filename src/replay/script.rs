//! Reads a control file: H.248 messages, and comments such as `; at 1.5s` that say when the next one is due.

use anyhow::{Result, bail};
use bluelight_control::frontend::h248::{Message, decode_all};
use bluelight_fastpath::Time;

use crate::config::parse;
use crate::text::TextFile;

pub(super) struct TimedMessage {
    /// It counts from the first packet, and is never before that of the previous message.
    pub(super) time: Time,
    /// Where the message starts in the file.
    pub(super) line: usize,
    pub(super) message: Message,
}

/// The time in a comment such as `; at 1.5s`.
struct TimeComment<'a> {
    text: &'a str,
    /// Where `text` starts in the file, in bytes.
    offset: usize,
}

/// The time at which the next message is due.
struct Schedule<'a> {
    file: &'a TextFile,
    due: Time,
    has_warned: bool,
}

impl Schedule<'_> {
    /// Moves on to the time in `comment`, but never back.
    fn advance(&mut self, comment: &TimeComment<'_>) -> Result<()> {
        let offset = parse::duration(comment.text).map_err(|cause| self.file.fault(comment.offset, cause))?;
        let time = Time::ZERO + offset;
        if time < self.due && !self.has_warned {
            let cause = format!("messages are applied in order, so this one waits until {:?}", self.due - Time::ZERO);
            tracing::warn!("{}", self.file.fault(comment.offset, cause));
            self.has_warned = true;
        }
        self.due = self.due.max(time);
        Ok(())
    }
}

pub(super) fn read(file: &TextFile) -> Result<Vec<TimedMessage>> {
    let text = file.text.as_str();
    let mut comments = time_comments(text).into_iter().peekable();
    let mut schedule = Schedule { file, due: Time::ZERO, has_warned: false };
    let mut messages = Vec::new();
    let mut line = 1;
    let mut previous_start = 0;

    for decoded in decode_all(text) {
        let (span, message) = decoded.map_err(|error| file.fault(error.offset, error.cause))?;
        while let Some(comment) = comments.next_if(|comment| comment.offset < span.end) {
            if comment.offset > span.start {
                let cause = "a time holds a whole message, so it goes above a `MEGACO/` line, not inside a message";
                bail!(file.fault(comment.offset, cause));
            }
            schedule.advance(&comment)?;
        }
        line += text[previous_start..span.start].matches('\n').count();
        previous_start = span.start;
        messages.push(TimedMessage { time: schedule.due, line, message });
    }

    if messages.is_empty() {
        tracing::warn!("{}", file.fault(text.len(), "the file holds no message"));
    } else if let Some(comment) = comments.next() {
        tracing::warn!("{}", file.fault(comment.offset, "no message follows this time"));
    }
    Ok(messages)
}

fn time_comments(text: &str) -> Vec<TimeComment<'_>> {
    let mut comments = Vec::new();
    let mut line_end = 0;
    for line in text.split_inclusive('\n') {
        line_end += line.len();
        let Some(rest) = after_keyword(line) else { continue };
        if let Some(time) = leading_time(rest) {
            comments.push(TimeComment { text: time, offset: line_end - rest.len() });
        }
    }
    comments
}

/// The rest of a line that starts with `; at`, in either case, and with or without a colon or an equals sign.
fn after_keyword(line: &str) -> Option<&str> {
    const KEYWORD: &str = "at";
    let comment = line.trim_start().strip_prefix(';')?.trim_start_matches(';').trim_start();
    let (word, rest) = comment.split_at_checked(KEYWORD.len())?;
    if !word.eq_ignore_ascii_case(KEYWORD) {
        return None;
    }
    Some(rest.trim_start_matches(|character: char| character.is_whitespace() || ":=".contains(character)))
}

/// The number and unit at the start of `text`. A badly written time is taken too, so that it gets an error.
fn leading_time(text: &str) -> Option<&str> {
    let after_number =
        text.trim_start_matches(|character: char| character.is_ascii_digit() || "+-.,:".contains(character));
    let after_unit = after_number.trim_start().trim_start_matches(char::is_alphabetic);
    let time = text[..text.len() - after_unit.len()].trim_end();
    time.contains(|character: char| character.is_ascii_digit()).then_some(time)
}
