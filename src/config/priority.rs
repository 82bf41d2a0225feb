//! The section that changes what signalled priorities earn.

use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::{CallClass, Priority};
use toml::de::DeValue;

use super::section::{Checked, Section, closest};
use super::value::Value;

pub(super) fn read(section: &mut Section<'_>, default_ets: Priority) -> Checked<PriorityTable> {
    let (mut table, defaults) = (PriorityTable::new(default_ets), PriorityTable::new(default_ets));
    let Some(Rows(rows)) = section.get("map")? else { return Ok(table) };
    for (claim, class) in rows {
        check_claim(&claim, &defaults).map_err(|cause| section.problem("map", cause))?;
        table.set(&claim, class);
    }
    Ok(table)
}

/// A namespace of the operator's own may have any values, but a slip in a known one would never match a call.
fn check_claim(claim: &str, defaults: &PriorityTable) -> Result<(), String> {
    let namespace = |claim: &str| claim.split_once('.').map(|(namespace, _)| namespace.to_owned());
    let is_new_namespace =
        namespace(claim).is_some() && defaults.claims().all(|known| namespace(known) != namespace(claim));
    if is_new_namespace || defaults.class(claim).is_some() {
        return Ok(());
    }
    Err(match closest(claim, defaults.claims()) {
        Some(meant) => format!("`{claim}` is no claim that signalling can make: did you mean `{meant}`?"),
        None => format!("`{claim}` is no claim: write a namespace and a value, such as `ets.0`, or `sos`"),
    })
}

/// TOML reads `ets.0 = …` as a table within a table, and `"ets.0" = …` as one key. Both are taken.
struct Rows(Vec<(String, CallClass)>);

impl Value for Rows {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let mut rows = Vec::new();
        for (key, value) in value.as_table().ok_or("expected a table such as { \"ets.0\" = \"ets:15\" }")? {
            let claim = key.get_ref().to_lowercase();
            match value.get_ref() {
                DeValue::Table(_) => {
                    let inner = Self::read(value.get_ref())?.0.into_iter();
                    rows.extend(inner.map(|(level, class)| (format!("{claim}.{level}"), class)));
                }
                value => rows.push((claim, CallClass::read(value)?)),
            }
        }
        Ok(Self(rows))
    }
}

/// `ets:15`, `emergency`, `routine:9`, or `routine` for priority 0.
impl Value for CallClass {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const CHOICES: &str = "write \"ets:N\", \"emergency\" or \"routine:N\", where N is a priority from 0 to 15";
        let text = value.as_str().ok_or(CHOICES)?.to_lowercase();
        match class_and_priority(&text)? {
            ("ets", Some(priority)) => Ok(Self::Ets(priority)),
            ("emergency", None) => Ok(Self::Emergency),
            ("routine", priority) => Ok(Self::Routine(priority.unwrap_or(Priority::LOWEST))),
            _ => Err(format!("`{text}` is not a class: {CHOICES}")),
        }
    }
}

/// Splits `class` or `class:N`.
pub(super) fn class_and_priority(text: &str) -> Result<(&str, Option<Priority>), String> {
    let (class, level) = text.split_once(':').map_or((text, None), |(class, level)| (class, Some(level)));
    Ok((class.trim(), level.map(|level| Priority::read(&DeValue::String(level.into()))).transpose()?))
}
