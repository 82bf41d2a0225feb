//! All that touches a packet: wire views, the flow table, queues, AQM, the shaper, workers and drivers.
//!
//! [`build`] makes a [`Handle`] for the control thread and a [`WorkerContext`] for each worker. A seat and a
//! [`Driver`](driver::Driver) make a [`Worker`], which [`Workers`] runs on a core and [`Simulation`] on a virtual clock.

mod compat;
mod control;
pub mod driver;
mod shared;
mod simulation;
pub mod tap;
mod worker;

#[doc(hidden)]
#[expect(deprecated)]
pub use compat::Seat;
pub use control::handle::{Event, FlowError, Handle, Ticket, build};
pub use shared::counters::{ClassCounters, FlowCounters, PortCounters};
pub use shared::reasons::{Class, DropReason, Malformation};
pub use shared::settings::{Framing, Overload, PortMode, PortSettings, Realm, Settings, SetupError};
pub use shared::spec::{
    Allowance, CallClass, CallId, FlowId, FlowSpec, Forward, Latch, Media, RelayRoute, Route, SourceFilter,
};
pub use shared::trace::{Traced, Verdict};
pub use shared::units::{BitRate, Dscp, MacAddress, Pcp, PortId, Priority, Share, Time, VlanId};
pub use simulation::{Departure, Simulation};
#[cfg(feature = "stages")]
#[doc(hidden)]
pub use worker::stages;
pub use worker::threads::{Clock, Idle, WorkerDied, Workers};
pub use worker::{Worker, WorkerContext};
