//! A report whose fields depend on the message. It is a JSON object, or two columns of text.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};
use serde_json::Value;

/// Named values, in the order in which they were added.
#[derive(Default)]
pub(super) struct Fields(Vec<(&'static str, Value)>);

impl Fields {
    pub(super) fn add(&mut self, name: &'static str, value: impl Into<Value>) {
        self.0.push((name, value.into()));
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

/// A null is left out, and each item of a list has a line.
impl Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.0.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        for (name, value) in &self.0 {
            let items = match value {
                Value::Null => continue,
                Value::Array(items) => items,
                single => std::slice::from_ref(single),
            };
            for (index, item) in items.iter().enumerate() {
                let label = if index == 0 { name } else { "" };
                writeln!(f, "{label:width$}  {}", plain_text(item))?;
            }
        }
        Ok(())
    }
}

/// `value` without JSON's quotes and braces.
fn plain_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(members) => {
            let members: Vec<_> = members.iter().map(|(name, value)| format!("{name} {}", plain_text(value))).collect();
            members.join(", ")
        }
        other => other.to_string(),
    }
}
