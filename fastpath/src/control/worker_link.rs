//! What the control thread holds of each worker, and how it knows which commands a worker has carried out.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use crate::shared::command::ControlEnd;
use crate::shared::counters::PortCells;
use crate::shared::table::FlowStore;
use crate::tap;

/// A point in the sequence of commands. A later ticket is greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub(super) u64);

/// One worker's rings and counters, as the control thread sees them.
pub(super) struct WorkerLink {
    pub(super) rings: ControlEnd,
    pub(super) copies: Option<tap::Reader>,
    pub(super) flows: Arc<FlowStore>,
    /// One for each port.
    pub(super) cells: Vec<Arc<PortCells>>,
}

impl WorkerLink {
    #[inline]
    pub(super) fn has_applied(&self, ticket: Ticket) -> bool {
        self.rings.applied.load(Acquire) >= ticket.0
    }
}
