//! The control thread's side of a fast path. Nothing here touches a packet of a call, and no worker waits for it.
//!
//! - [`handle`] is the interface: it sends commands to the workers and collects what they report.
//! - [`neighbours`] makes a relay port a host on its network, with ARP, neighbour discovery and ping.
//! - [`shedding`] chooses the calls that bear the loss in a lasting overload.
//! - [`readings`] sums the workers' counters, through each [`worker_link`] and the [`records`] of the flows.

pub(crate) mod event;
pub(crate) mod handle;
mod neighbours;
mod readings;
mod records;
mod shedding;
pub(crate) mod worker_link;
