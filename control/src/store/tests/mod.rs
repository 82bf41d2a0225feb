//! Tests of the store under a whole gateway, on a virtual clock.
//!
//! The files are real. The writer has no thread, so each test decides when it runs a job.

mod commits;
mod disk_faults;
mod fixture;
mod recovery;
mod stalls;
