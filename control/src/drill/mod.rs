//! Call control for rehearsing a disaster: an ISUP and BICC codec, and a transit node that drives gateways by H.248.
//!
//! It serves the `bluelight mgc` and `bluelight decode` commands. A program that embeds a gateway needs none of it, so
//! it is hidden from the API documentation.

#![doc(hidden)]

#[doc(hidden)]
pub mod isup;
#[doc(hidden)]
pub mod mgc;
