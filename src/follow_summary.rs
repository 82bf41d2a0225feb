//! What `replay` and `run` both report of following: its counters, and the names of its protocols.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use bluelight_control::frontend::follow::FollowCounters;
use bluelight_fastpath::tap::Dialect;
use serde::Serialize;

use crate::format::{breakdown, count};

pub(crate) fn protocol_name(dialect: Dialect) -> &'static str {
    if dialect == Dialect::H248 { "h248" } else { "sip" }
}

#[derive(Serialize)]
pub(crate) struct FollowSummary(pub(crate) FollowCounters);

impl Display for FollowSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(counters) = self;
        let still_up = BTreeMap::from([
            ("ets", counters.ets_calls),
            ("emergency", counters.emergency_calls),
            ("routine", counters.routine_calls),
        ]);
        let missed = BTreeMap::from([
            ("unreadable", counters.unreadable),
            ("copies_lost", counters.copies_lost),
            ("reassembly_overflows", counters.reassembly_overflows),
        ]);
        writeln!(
            f,
            "calls seen:    {}, {} expired, {} forgotten, {} claims refused",
            count(counters.seen),
            count(counters.expired),
            count(counters.forgotten),
            count(counters.refused_claims)
        )?;
        writeln!(f, "still up:      {}", breakdown(&still_up))?;
        writeln!(f, "messages:      {} read, missed {}", count(counters.messages), breakdown(&missed))
    }
}
