//! The priority table, which maps what call signalling claims to the class of a call. The mapping is a national
//! matter, so an operator may change every row.

use std::collections::BTreeMap;

use bluelight_fastpath::{CallClass, Priority};

/// MLPP's levels from the highest down, as RFC 4412 clause 10.2 spells them.
const MLPP_LEVELS: [&str; 5] = ["flash-override", "flash", "immediate", "priority", "routine"];

/// Claims by name, such as `ets.0`, `dsn.flash`, `ieps.2`, `emlpp.a` or `sos`, and the class that each earns.
///
/// ```
/// use bluelight_control::priority::PriorityTable;
/// use bluelight_fastpath::{CallClass, Priority};
///
/// let table = PriorityTable::new(Priority::LOWEST);
/// assert_eq!(table.class("ets.0"), Some(CallClass::Ets(Priority::HIGHEST)));
/// assert_eq!(table.class("sos"), Some(CallClass::Emergency));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PriorityTable {
    rows: BTreeMap<String, CallClass>,
}

impl PriorityTable {
    /// The default rows. No IEPS level earns less than `default_ets`, the priority of an ETS call without a level.
    pub fn new(default_ets: Priority) -> Self {
        let priority = |value: u8| Priority::new(value).expect("every default row has a priority from 0 to 15");
        let mut table = Self { rows: BTreeMap::new() };
        // Signalling counts its levels down from 0, and priorities count up.
        for (level, name) in (0..).zip(MLPP_LEVELS) {
            for namespace in ["ets", "wps"] {
                table.set(&format!("{namespace}.{level}"), CallClass::Ets(priority(15 - level)));
            }
            let precedence = CallClass::Routine(priority(8 - 2 * level));
            for namespace in ["dsn", "drsn", "mlpp"] {
                table.set(&format!("{namespace}.{name}"), precedence);
            }
            for namespace in ["q735", "emlpp"] {
                table.set(&format!("{namespace}.{level}"), precedence);
            }
            table.set(&format!("esnet.{level}"), CallClass::Emergency);
        }
        for level in 0..=15 {
            table.set(&format!("ieps.{level}"), CallClass::Ets(priority(15 - level).max(default_ets)));
        }
        table.set("ieps.default", CallClass::Ets(default_ets));
        table.set("drsn.flash-override-override", CallClass::Routine(priority(9)));
        table.set("emlpp.b", CallClass::Routine(priority(9)));
        table.set("emlpp.a", CallClass::Routine(priority(10)));
        table.set("sos", CallClass::Emergency);
        table
    }

    /// What `claim` earns, in any letter case. `None` if the table does not know it.
    pub fn class(&self, claim: &str) -> Option<CallClass> {
        self.rows.get(&claim.to_ascii_lowercase()).copied()
    }

    /// Changes a row, or adds one, such as a national Resource-Priority namespace.
    pub fn set(&mut self, claim: &str, class: CallClass) {
        self.rows.insert(claim.to_ascii_lowercase(), class);
    }

    /// The names of all rows.
    pub fn claims(&self) -> impl Iterator<Item = &str> {
        self.rows.keys().map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_that_count_down_become_priorities_that_count_up() {
        let priority = |level| Priority::new(level).unwrap();
        let table = PriorityTable::new(priority(12));
        for (claim, class) in [
            ("ETS.0", CallClass::Ets(priority(15))),
            ("wps.4", CallClass::Ets(priority(11))),
            ("ieps.1", CallClass::Ets(priority(14))),
            ("ieps.9", CallClass::Ets(priority(12))),
            ("dsn.flash-override", CallClass::Routine(priority(8))),
            ("q735.4", CallClass::Routine(priority(0))),
            ("sos", CallClass::Emergency),
        ] {
            assert_eq!(table.class(claim), Some(class), "{claim}");
        }
        assert_eq!(table.class("ets.5"), None);
    }
}
