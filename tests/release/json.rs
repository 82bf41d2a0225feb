//! The schema of JSON documents, inferred from examples.

use serde_json::Value;

use crate::record::Facts;
use crate::support::json_lines;

/// Fields that hold one of a fixed set of words, on which a program may branch. Their values are facts too.
const ENUMERATIONS: [&str; 9] = ["class", "ending", "event", "level", "pmd", "protocol", "service", "state", "verdict"];

/// Every type that each field was seen to have, as in `ctl status: .ports[].up is boolean`.
#[derive(Default)]
pub struct Schema(pub Facts);

impl Schema {
    pub fn add(&mut self, document: &str, value: &Value) {
        self.add_at(&format!("{document}: "), value);
    }

    /// Adds a text that has a document on each line.
    pub fn add_lines(&mut self, document: &str, text: &str) {
        for value in json_lines(text) {
            self.add(document, &value);
        }
    }

    fn add_at(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => "null",
            Value::Bool(_) => "boolean",
            Value::Number(number) if number.is_f64() => "float",
            Value::Number(_) => "integer",
            Value::String(_) => "string",
            Value::Array(_) => "array",
            Value::Object(_) => "object",
        };
        self.0.insert(format!("{} is {kind}", path.trim_end()));
        match value {
            Value::String(word) if is_enumeration(path) => {
                self.0.insert(format!("{} may be {word}", path.trim_end()));
            }
            Value::Array(items) => {
                for item in items {
                    self.add_at(&format!("{path}[]"), item);
                }
            }
            Value::Object(fields) => {
                for (name, field) in fields {
                    // A number, such as an error code, is data and not a field's name.
                    let name = if name.parse::<u64>().is_ok() { "NUMBER" } else { name };
                    self.add_at(&format!("{path}.{name}"), field);
                }
            }
            _ => {}
        }
    }
}

/// A document that is a bare string, as the control socket's `"done"` is, counts as well.
fn is_enumeration(path: &str) -> bool {
    path.rsplit_once('.').is_none_or(|(_, field)| ENUMERATIONS.contains(&field))
}
