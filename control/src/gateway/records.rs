//! The record of what was done with priority calls.

use bluelight_fastpath::{CallClass, Priority};
use serde::Serialize;

use super::Gateway;
use super::context::Context;
use crate::frontend::h248::ContextId;

/// If nobody collects them, the oldest give way beyond this.
const MOST_WAITING: usize = 1 << 16;

/// One decision about a call that is ETS, an emergency or above priority 0, or about a victim of pre-emption.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EventRecord {
    /// What happened.
    pub event: RecordKind,
    /// To which context; absent if the call was refused before it had one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub context: Option<u32>,
    /// `ets`, `emergency` or `routine`.
    pub class: &'static str,
    /// The priority in force, 15 highest.
    pub priority: u8,
    /// Why it was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// The context that it was pre-empted for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<u32>,
}

/// What happened to a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RecordKind {
    /// It was set up, or changed its level.
    Admitted,
    /// It, or a change to it, was refused for want of resources.
    Refused,
    /// It was ended to make room for another.
    Preempted,
}

impl Gateway {
    pub(super) fn record(
        &mut self,
        event: RecordKind,
        context: &Context,
        cause: Option<String>,
        by: Option<ContextId>,
    ) {
        self.count_decision(event, context);
        let class = match context.indicators.class(&self.settings) {
            CallClass::Routine(Priority::LOWEST) if event != RecordKind::Preempted => return,
            CallClass::Routine(_) => "routine",
            CallClass::Emergency => "emergency",
            CallClass::Ets(_) => "ets",
        };
        if self.records.len() == MOST_WAITING {
            self.records.pop_front();
        }
        let has_id = event != RecordKind::Refused || self.contexts.contains_key(&context.id);
        let priority = context.indicators.effective_priority(&self.settings).get();
        self.records.push_back(EventRecord {
            event,
            context: has_id.then_some(context.id.0),
            class,
            priority,
            cause,
            by: by.map(|by| by.0),
        });
    }

    /// The oldest record that has not been collected.
    pub fn poll_record(&mut self) -> Option<EventRecord> {
        self.records.pop_front()
    }
}
