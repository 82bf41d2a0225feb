//! The packages that the gateway has, and the right error for an item that it lacks.

use crate::frontend::h248::{ErrorCode, ErrorDescriptor, Key, Parameter, Value};

use super::Outcome;

/// With their versions.
pub(super) const ON_ROOT: &[(&str, u16)] = &[("g", 1), ("root", 2), ("it", 1), ("ocp", 1), ("chp", 1), ("dcr", 1)];
pub(super) const ON_TERMINATIONS: &[(&str, u16)] = &[
    ("g", 1),
    ("nt", 1),
    ("rtp", 1),
    ("ds", 2),
    ("gm", 1),
    ("tman", 1),
    ("ipdc", 1),
    ("ipnapt", 1),
    ("rtcph", 1),
    ("hangterm", 1),
    ("vlan", 1),
    ("ecnrous", 1),
];

/// `otherwise` if the item's package is among `packages`, and else "unknown package".
pub(super) fn unknown(name: &str, packages: &[(&str, u16)], otherwise: ErrorCode) -> ErrorDescriptor {
    let package = name.split('/').next().unwrap_or_default();
    if packages.iter().any(|(known, _)| *known == package) {
        otherwise.because(name)
    } else {
        ErrorCode::UNKNOWN_PACKAGE.because(name)
    }
}

/// Whether `pattern`, which may be `*/*` or `package/*`, covers `name`.
pub(super) fn covers(pattern: &str, name: &str) -> bool {
    pattern == "*/*" || pattern.strip_suffix('*').map_or(pattern == name, |package| name.starts_with(package))
}

pub(super) fn bad_value(parameter: &Parameter, expected: &str) -> ErrorDescriptor {
    ErrorCode::UNSUPPORTED_VALUE.because(format_args!("{} must be {expected}", parameter.key))
}

/// The parameter's value, or of alternatives the first, that `read` accepts.
pub(super) fn value<T>(parameter: &Parameter, expected: &str, read: impl Fn(&str) -> Option<T>) -> Outcome<T> {
    let read = match &parameter.value {
        Value::OneOf(atoms) => atoms.iter().find_map(|atom| read(&atom.text)),
        Value::AllOf(atoms) if atoms.len() == 1 => read(&atoms[0].text),
        value => value.text().and_then(read),
    };
    read.ok_or_else(|| bad_value(parameter, expected))
}

pub(super) fn number<T: std::str::FromStr>(parameter: &Parameter) -> Outcome<T> {
    value(parameter, "a whole number in range", |text| text.parse().ok())
}

pub(super) fn switch(parameter: &Parameter) -> Outcome<bool> {
    value(parameter, "ON or OFF", |text| {
        let is = |words: [&str; 2]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        if is(["on", "true"]) { Some(true) } else { is(["off", "false"]).then_some(false) }
    })
}

pub(super) fn on_or_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// The texts of a list, or of a single value.
pub(super) fn texts(parameter: &Parameter) -> Vec<&str> {
    match &parameter.value {
        Value::AllOf(atoms) | Value::OneOf(atoms) => atoms.iter().map(|atom| &*atom.text).collect(),
        value => value.text().into_iter().collect(),
    }
}

/// The name of an item of a package; empty for a keyword.
pub(super) fn name(parameter: &Parameter) -> &str {
    if let Key::Name(name) = &parameter.key { name } else { "" }
}

pub(super) fn refuse_repeats(parameters: &[Parameter]) -> Outcome<()> {
    // More than this must repeat one, or name one that does not exist.
    const MOST_COMPARED: usize = 64;
    let is_repeat =
        |&(at, parameter): &(usize, &Parameter)| parameters[..at].iter().any(|earlier| earlier.key == parameter.key);
    match parameters.iter().enumerate().take(MOST_COMPARED).find(is_repeat) {
        Some((_, repeated)) => Err(ErrorCode::REPEATED_PROPERTY.because(&repeated.key)),
        None => Ok(()),
    }
}
