//! The rewrite stage: the headers that a packet leaves with.

mod full;
mod incremental;
mod tables;

pub(crate) use self::full::Arrival;
pub(crate) use self::incremental::{Changes, write_tag};
pub(crate) use self::tables::RelayTables;
