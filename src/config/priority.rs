//! The `[priority]` section, which changes the class that a signalled claim of priority earns.

use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::{CallClass, Priority};
use toml::de::DeValue;

use super::section::{Checked, Section, closest};
use super::value::Value;

pub(super) fn read(section: &mut Section<'_>, default_ets: Priority) -> Checked<PriorityTable> {
    let defaults = PriorityTable::new(default_ets);
    let mut table = defaults.clone();
    if let Some(ClaimMap(entries)) = section.get("map")? {
        for (claim, class) in entries {
            check_claim(&claim, &defaults).map_err(|cause| section.problem("map", cause))?;
            table.set(&claim, class);
        }
    }
    Ok(table)
}

/// A namespace of the operator's own may have any values. A misspelt value in a known one would never match a call.
fn check_claim(claim: &str, defaults: &PriorityTable) -> Result<(), String> {
    let is_known_namespace = defaults.claims().any(|known| namespace_of(known) == namespace_of(claim));
    let is_own_namespace = namespace_of(claim).is_some() && !is_known_namespace;
    if is_own_namespace || defaults.class(claim).is_some() {
        return Ok(());
    }
    match closest(claim, defaults.claims()) {
        Some(meant) => Err(format!("`{claim}` is no claim that signalling can make: did you mean `{meant}`?")),
        None => Err(format!("`{claim}` is no claim: write a namespace and a value, such as `ets.0`, or `sos`")),
    }
}

fn namespace_of(claim: &str) -> Option<&str> {
    claim.split_once('.').map(|(namespace, _)| namespace)
}

/// Claims and their classes. TOML reads `ets.0 = …` as a table within a table, and `"ets.0" = …` as one key. Both
/// spellings are taken.
struct ClaimMap(Vec<(String, CallClass)>);

impl Value for ClaimMap {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let table = value.as_table().ok_or("expected a table such as { \"ets.0\" = \"ets:15\" }")?;
        let mut entries = Vec::new();
        for (key, value) in table {
            let key = key.get_ref().to_lowercase();
            let value = value.get_ref();
            if let DeValue::Table(_) = value {
                let Self(nested) = Self::read(value)?;
                entries.extend(nested.into_iter().map(|(rest, class)| (format!("{key}.{rest}"), class)));
            } else {
                entries.push((key, CallClass::read(value)?));
            }
        }
        Ok(Self(entries))
    }
}

/// `ets:15`, `emergency`, `routine:9`, or `routine` for priority 0.
impl Value for CallClass {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const CHOICES: &str = "write \"ets:N\", \"emergency\" or \"routine:N\", where N is a priority from 0 to 15";
        let text = value.as_str().ok_or(CHOICES)?.to_lowercase();
        match split_class(&text)? {
            ("ets", Some(priority)) => Ok(Self::Ets(priority)),
            ("emergency", None) => Ok(Self::Emergency),
            ("routine", priority) => Ok(Self::Routine(priority.unwrap_or(Priority::LOWEST))),
            _ => Err(format!("`{text}` is not a class: {CHOICES}")),
        }
    }
}

/// Splits `kind` or `kind:N` into the kind's name and the priority.
pub(super) fn split_class(text: &str) -> Result<(&str, Option<Priority>), String> {
    let Some((kind, priority)) = text.split_once(':') else { return Ok((text.trim(), None)) };
    let priority = Priority::read(&DeValue::String(priority.into()))?;
    Ok((kind.trim(), Some(priority)))
}
