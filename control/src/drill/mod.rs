//! Call control for rehearsing a disaster: ISUP and BICC messages, and a transit node that drives gateways by H.248.

pub mod isup;
pub mod mgc;
