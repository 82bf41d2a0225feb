//! Reading the values of properties and parameters.

use std::str::FromStr;

use crate::frontend::h248::{ErrorCode, ErrorDescriptor, Key, Outcome, Parameter, Value};

/// A longer list must repeat a parameter or name one that does not exist, so the quadratic search can stop here.
const MAX_COMPARED: usize = 64;

pub(in crate::frontend::h248) fn bad_value(parameter: &Parameter, expected: &str) -> ErrorDescriptor {
    ErrorCode::UNSUPPORTED_VALUE.because(format_args!("{} must be {expected}", parameter.key))
}

/// The parameter's value as `parse` reads it. Of several alternatives, the first one that `parse` accepts counts.
pub(super) fn parse<T>(parameter: &Parameter, expected: &str, parse: impl Fn(&str) -> Option<T>) -> Outcome<T> {
    let parsed = match &parameter.value {
        Value::OneOf(atoms) => atoms.iter().find_map(|atom| parse(&atom.text)),
        Value::AllOf(atoms) if atoms.len() == 1 => parse(&atoms[0].text),
        value => value.text().and_then(parse),
    };
    parsed.ok_or_else(|| bad_value(parameter, expected))
}

pub(super) fn number<T: FromStr>(parameter: &Parameter) -> Outcome<T> {
    parse(parameter, "a whole number in range", |text| text.parse().ok())
}

/// The value that goes with the parameter's word, in any letter case.
pub(super) fn one_of<T: Copy>(parameter: &Parameter, expected: &str, words: &[(&str, T)]) -> Outcome<T> {
    parse(parameter, expected, |text| {
        words.iter().find(|(word, _)| text.eq_ignore_ascii_case(word)).map(|&(_, value)| value)
    })
}

pub(super) fn switch(parameter: &Parameter) -> Outcome<bool> {
    one_of(parameter, "ON or OFF", &[("on", true), ("true", true), ("off", false), ("false", false)])
}

/// For a property of which the gateway supports one value.
pub(super) fn require(parameter: &Parameter, word: &str) -> Outcome<()> {
    one_of(parameter, word, &[(word, ())])
}

/// The texts of a list, or of a single value.
pub(super) fn texts(parameter: &Parameter) -> Vec<&str> {
    match &parameter.value {
        Value::AllOf(atoms) | Value::OneOf(atoms) => atoms.iter().map(|atom| &*atom.text).collect(),
        value => value.text().into_iter().collect(),
    }
}

/// The name of a package's item. It is empty for a keyword.
pub(in crate::frontend::h248) fn item_name(parameter: &Parameter) -> &str {
    match &parameter.key {
        Key::Name(name) => name,
        Key::Keyword(_) => "",
    }
}

pub(in crate::frontend::h248) fn refuse_repeats(parameters: &[Parameter]) -> Outcome<()> {
    for (index, parameter) in parameters.iter().enumerate().take(MAX_COMPARED) {
        if parameters[..index].iter().any(|earlier| earlier.key == parameter.key) {
            return Err(ErrorCode::REPEATED_PROPERTY.because(&parameter.key));
        }
    }
    Ok(())
}
