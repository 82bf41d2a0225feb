//! The first stages: parse and look up.

pub(crate) mod lookup;
pub(crate) mod parse;
