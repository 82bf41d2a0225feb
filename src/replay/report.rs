//! What a replay tells when it is done.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use bluelight_control::frontend::h248::ErrorCode;
use serde::Serialize;

use super::follow::FollowReport;
use crate::format::count;
use crate::link_report::LinkReport;

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) link_bits_per_second: u64,
    #[serde(flatten)]
    pub(super) link: LinkReport,
    pub(super) h248: Transactions,
    #[serde(flatten)]
    pub(super) followed: Option<FollowReport>,
    pub(super) cut_off: bool,
    pub(super) timestamps_stepped_back: u64,
}

#[derive(Default, Serialize)]
pub(super) struct Transactions {
    pub(super) transactions: u64,
    pub(super) failed: u64,
    /// How many failed with each code.
    pub(super) errors: BTreeMap<u16, u64>,
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.link)?;
        if self.h248.transactions > 0 {
            writeln!(f, "transactions:  {}, {} failed", count(self.h248.transactions), count(self.h248.failed))?;
        }
        self.h248.errors.iter().try_for_each(|(&code, &number)| {
            writeln!(f, "  error {code}:   {} ({})", count(number), ErrorCode(code).meaning().unwrap_or("unknown"))
        })?;
        self.followed.iter().try_for_each(|followed| write!(f, "{followed}"))
    }
}
