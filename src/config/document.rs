//! Parses a TOML file, and turns what is wrong with it into an error that points into the file.

use std::path::Path;

use toml::de::DeTable;

use super::section::{Checked, Problem, Section};
use crate::text::{Fault, TextFile};

/// The file at `path`. Without a path it is an empty file, in which every key has its default.
pub(super) fn read_or_empty(path: Option<&Path>) -> anyhow::Result<TextFile> {
    match path {
        Some(path) => TextFile::read(path),
        None => TextFile::read_from("defaults".into(), std::io::empty()),
    }
}

/// Parses `file`, and gives its top-level table to `read`.
pub(super) fn parse<T>(file: &TextFile, read: impl FnOnce(&mut Section<'_>) -> Checked<T>) -> Result<T, Box<Fault>> {
    let result = match DeTable::parse(&file.text) {
        Ok(table) => read(&mut Section::root(table.get_ref())),
        Err(error) => Err(syntax_problem(&file.text, &error)),
    };
    result.map_err(|problem| Box::new(file.fault(problem.offset, problem.cause)))
}

fn syntax_problem(text: &str, error: &toml::de::Error) -> Problem {
    let offset = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let hint = value_at(text, offset).and_then(bare_value_hint);
    Problem { offset, cause: hint.unwrap_or_else(|| error.message().to_owned()) }
}

/// The value of a `key = value` line, if `offset` is after the line's equals sign.
fn value_at(text: &str, offset: usize) -> Option<&str> {
    let line_start = text[..offset].rfind('\n').map_or(0, |end| end + 1);
    let line = text[line_start..].split(['\n', '#']).next()?;
    let (key, value) = line.split_once('=')?;
    (line_start + key.len() < offset).then_some(value.trim())
}

/// Advice for a value without quotes. Most values here start with a digit, so TOML's own message is of a bad number.
fn bare_value_hint(value: &str) -> Option<String> {
    if !value.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        return None;
    }
    if ["true", "false", "yes", "no", "on", "off"].contains(&value.to_lowercase().as_str()) {
        return Some(format!("write true or false, not {value}"));
    }
    let is_number = value.bytes().all(|byte| byte.is_ascii_digit());
    if is_number || value.contains(['"', '=', ';']) {
        return None;
    }
    Some(format!("text needs quotes: write \"{value}\""))
}
