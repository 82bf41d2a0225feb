//! What a claim to priority earns, given who makes it.

use std::net::IpAddr;
use std::time::Duration;

use bluelight_fastpath::{CallClass, Priority, Time};

use crate::priority::PriorityTable;

pub(super) const ROUTINE: CallClass = CallClass::Routine(Priority::LOWEST);
/// Refusals can come by the thousand, and the counters have them all.
const LOGGED_PER_PERIOD: u32 = 10;
const LOG_PERIOD: Duration = Duration::from_secs(10);

/// The classes that a SIP request's `claims` ask for. Beside `wps`, `ets` only says that the call is ETS.
pub(super) fn classes(table: &PriorityTable, claims: &[&str]) -> Vec<CallClass> {
    let is_in =
        |claim: &str, namespace| claim.split_once('.').is_some_and(|(own, _)| own.eq_ignore_ascii_case(namespace));
    let has_level =
        claims.iter().any(|claim| is_in(claim, "wps") && matches!(table.class(claim), Some(CallClass::Ets(_))));
    claims.iter().filter(|claim| !(has_level && is_in(claim, "ets"))).filter_map(|claim| table.class(claim)).collect()
}

/// A claim above `highest` is lowered to it if the two are of one kind. It never becomes another kind of call.
pub(super) fn grant(claimed: CallClass, highest: CallClass) -> CallClass {
    match claimed <= highest || std::mem::discriminant(&claimed) == std::mem::discriminant(&highest) {
        true => claimed.min(highest),
        false => ROUTINE,
    }
}

/// A class as the configuration writes it.
pub fn class_name(class: CallClass) -> String {
    match class {
        CallClass::Ets(priority) => format!("ets:{}", priority.get()),
        CallClass::Emergency => "emergency".into(),
        CallClass::Routine(priority) => format!("routine:{}", priority.get()),
    }
}

#[derive(Default)]
pub(super) struct RefusalLog {
    since: Time,
    lines: u32,
}

impl RefusalLog {
    pub(super) fn write(&mut self, now: Time, call: &str, sender: IpAddr, claimed: CallClass, outcome: &str) {
        if now - self.since >= LOG_PERIOD {
            *self = Self { since: now, lines: 0 };
        }
        if self.lines < LOGGED_PER_PERIOD {
            self.lines += 1;
            tracing::warn!("{sender} claims {} for call {call}, {outcome}", class_name(claimed));
        }
    }
}
