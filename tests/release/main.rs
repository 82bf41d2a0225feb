//! The release guard: what the last release promised must still hold.
//!
//! Each test lists what the binary offers, one fact to a line, and fails if a line of its file in `recorded/` is
//! missing from the list. So an addition passes, while a removal, a rename or a change of type fails.
//! `recorded/api.rs` does the same for the Rust interface, by having to compile. `scripts/record-release` writes all
//! of `recorded/`.

mod command_line;
mod configuration;
mod gateway;
mod json;
#[allow(dead_code, reason = "shared with the tests in namespaces, which use all of it")]
#[path = "../namespaces/lab/mod.rs"]
mod lab;
mod metrics;
mod packets;
mod record;
mod reports;
mod store;
#[allow(dead_code, reason = "shared with the tests in cli, which use the rest")]
#[path = "../cli/support/mod.rs"]
mod support;
