//! The counters of following, as `replay` and `run` report them.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use bluelight_control::frontend::follow::FollowCounters;
use serde::Serialize;

use crate::format::{breakdown, count};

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
