//! One event of the log, and its line in text or JSON. All text is escaped, so none can end the line or command a
//! terminal.

use std::fmt::Debug;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level};

use crate::format::{needs_escape, printable};

/// The limit for a message and for each field.
const MAX_TEXT_BYTES: usize = 8192;
/// Starts each further line of a message for a person, as it does in the excerpt of a faulty file.
const MARGIN: &str = "  | ";

/// How lines are written.
#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    pub(super) is_json: bool,
    /// A service's entries have the time of day, and one line each.
    pub(super) is_service: bool,
    /// systemd's journal keeps the time itself, and takes the level from a prefix.
    pub(super) is_journal: bool,
    pub(super) has_colour: bool,
}

pub(super) struct Entry {
    /// In UTC, by RFC 3339.
    time: String,
    level: Level,
    /// The module that logged it.
    source: &'static str,
    message: String,
    fields: Vec<(&'static str, Value)>,
}

impl Entry {
    pub(super) fn new(level: Level, source: &'static str, message: String) -> Self {
        // `humantime` cannot write a time before 1970.
        let time = humantime::format_rfc3339_micros(SystemTime::now().max(UNIX_EPOCH)).to_string();
        Self { time, level, source, message, fields: Vec::new() }
    }

    pub(super) fn of(event: &Event<'_>) -> Self {
        let mut entry = Self::new(*event.metadata().level(), event.metadata().target(), String::new());
        event.record(&mut entry);
        entry
    }

    /// Adds a field.
    pub(super) fn with(mut self, name: &'static str, count: u64) -> Self {
        self.fields.push((name, count.into()));
        self
    }

    pub(super) fn line(&self, style: Style) -> String {
        let body = if style.is_json { self.to_json() } else { self.to_text(style) };
        format!("{}{body}\n", style.journal_prefix(self.level))
    }

    fn to_json(&self) -> String {
        let mut members = vec![
            ("time", Value::from(self.time.as_str())),
            ("level", self.level.as_str().to_lowercase().into()),
            ("source", self.source.into()),
            ("message", self.message.as_str().into()),
        ];
        members.extend(self.fields.iter().cloned());
        let members: Vec<_> =
            members.iter().map(|(name, value)| format!("\"{name}\":{}", escaped_json(value))).collect();
        format!("{{{}}}", members.join(","))
    }

    fn to_text(&self, style: Style) -> String {
        let mut parts = Vec::new();
        if style.is_service && !style.is_journal {
            parts.push(self.time.clone());
        }
        parts.push(style.level_label(self.level));
        parts.push(if style.is_service { printable(&self.message) } else { with_margin(&self.message) });
        for (name, value) in &self.fields {
            parts.push(format!("{name}={}", escaped_json(value)));
        }
        parts.join(" ")
    }
}

impl Visit for Entry {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        let text = truncated(value);
        if field.name() == "message" {
            self.message = text;
        } else {
            self.fields.push((field.name(), text.into()));
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.fields.push((field.name(), value.into()));
    }
}

impl Style {
    /// The line for the error that ends the process.
    pub(super) fn fatal_line(self, error: &str) -> String {
        if self.is_json {
            return Entry::new(Level::ERROR, env!("CARGO_CRATE_NAME"), error.into()).line(self);
        }
        format!("{}error: {}\n", self.journal_prefix(Level::ERROR), with_margin(error))
    }

    /// The syslog priority, as sd-daemon(3) writes it.
    fn journal_prefix(self, level: Level) -> &'static str {
        match level {
            _ if !self.is_journal => "",
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            Level::INFO => "<6>",
            _ => "<7>",
        }
    }

    fn level_label(self, level: Level) -> String {
        let label = console::style(format!("{:>5}", level.as_str())).force_styling(self.has_colour);
        let label = match level {
            Level::ERROR => label.red(),
            Level::WARN => label.yellow(),
            Level::INFO => label.green(),
            _ => label.blue(),
        };
        label.to_string()
    }
}

/// Escapes each line of `text`, and starts all but the first with [`MARGIN`], so that none passes for an entry.
fn with_margin(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(|line| printable(line.strip_prefix(MARGIN).unwrap_or(line))).collect();
    lines.join(&format!("\n{MARGIN}"))
}

fn truncated(text: &str) -> String {
    if text.len() <= MAX_TEXT_BYTES {
        return text.into();
    }
    format!("{}…", &text[..text.floor_char_boundary(MAX_TEXT_BYTES)])
}

/// JSON itself escapes only the control codes below a space.
fn escaped_json(value: &Value) -> String {
    let mut escaped = String::new();
    for character in value.to_string().chars() {
        if needs_escape(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn entry(text: &str) -> Entry {
        Entry { fields: vec![("peer", text.into())], ..Entry::new(Level::WARN, "here", text.into()) }
    }

    #[test]
    fn a_line_in_each_style() {
        let entry = Entry { time: "noon".into(), ..entry("a\n\x1B[2J\u{9B}") }.with("suppressed", 3);
        let tool = Style::default();
        let fields = r#" peer="a\n\u001b[2J\u009b" suppressed=3"#;
        let service = Style { is_service: true, ..tool };
        assert_eq!(entry.line(service), format!("noon  WARN a\\n\\u{{1b}}[2J\\u{{9b}}{fields}\n"));
        assert_eq!(entry.line(tool), format!(" WARN a\n  | \\u{{1b}}[2J\\u{{9b}}{fields}\n"));
        assert!(entry.line(Style { is_journal: true, ..service }).starts_with("<4> WARN a"));
        assert!(entry.line(Style { is_json: true, ..service }).starts_with(r#"{"time":"noon","level":"warn","#));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_text_ends_a_line_or_commands_a_terminal(letters in prop::collection::vec(any::<char>(), 0..40)) {
            let text: String = letters.into_iter().collect();
            for is_json in [false, true] {
                let line = entry(&text).line(Style { is_json, is_service: true, ..Style::default() });
                prop_assert!(!line.strip_suffix('\n').unwrap().contains(needs_escape), "{line:?}");
                if is_json {
                    prop_assert_eq!(&serde_json::from_str::<Value>(&line).unwrap()["message"], &text);
                }
            }
            prop_assert!(entry(&text).line(Style::default()).lines().skip(1).all(|line| line.starts_with(MARGIN)));
        }
    }
}
