//! Released names that have changed. They keep working, and nothing else in the crate uses them.

/// The earlier name of [`WorkerContext`](crate::WorkerContext).
#[deprecated(note = "use `WorkerContext`")]
pub type Seat = crate::WorkerContext;
