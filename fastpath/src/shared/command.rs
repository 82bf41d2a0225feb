//! What passes between the control thread and a worker, over bounded single-producer rings.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crossbeam_utils::CachePadded;
use ringbuf::traits::Split;
use ringbuf::{HeapCons, HeapProd, HeapRb};

use crate::shared::host::HostFrame;
use crate::shared::relay::{Hop, HopId, LatchState, Rewrite};
use crate::shared::settings::Rates;
use crate::shared::table::Entry;
use crate::shared::trace;
use crate::{FlowId, PortId};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Command {
    /// `is_new` starts the flow's counters and meter afresh.
    SetFlow {
        id: FlowId,
        is_new: bool,
        entry: Entry,
        /// If it is relayed.
        rewrite: Option<Rewrite>,
        /// If it arms a latch.
        latch: Option<LatchState>,
    },
    RemoveFlow(FlowId),
    SetShed(FlowId, bool),
    /// With the port that leads there.
    SetHop(HopId, PortId, Hop),
    SetRates(PortId, Rates),
    Trace(trace::Order),
}

/// A worker has latched a flow onto `source`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Latched {
    pub(crate) flow: FlowId,
    /// Which description of the flow armed the latch.
    pub(crate) revision: u16,
    pub(crate) source: SocketAddr,
}

/// The control thread's ends of one worker's rings.
pub(crate) struct ControlEnd {
    pub(crate) commands: HeapProd<Command>,
    pub(crate) applied: Arc<CachePadded<AtomicU64>>,
    pub(crate) latches: HeapCons<Latched>,
    pub(crate) to_host: HeapCons<HostFrame>,
    pub(crate) from_host: HeapProd<HostFrame>,
    pub(crate) traced: HeapCons<trace::Record>,
}

/// The worker's ends.
pub(crate) struct WorkerEnd {
    pub(crate) commands: HeapCons<Command>,
    /// How many commands the worker has carried out.
    pub(crate) applied: Arc<CachePadded<AtomicU64>>,
    pub(crate) latches: HeapProd<Latched>,
    pub(crate) to_host: HeapProd<HostFrame>,
    pub(crate) from_host: HeapCons<HostFrame>,
    pub(crate) traced: HeapProd<trace::Record>,
}

pub(crate) fn rings() -> (ControlEnd, WorkerEnd) {
    let (commands, latches) = (HeapRb::new(4096).split(), HeapRb::new(4096).split());
    let (to_host, from_host) = (HeapRb::new(256).split(), HeapRb::new(256).split());
    let traced = HeapRb::new(256).split();
    let applied = Arc::<CachePadded<AtomicU64>>::default();
    (
        ControlEnd {
            commands: commands.0,
            applied: applied.clone(),
            latches: latches.1,
            to_host: to_host.1,
            from_host: from_host.0,
            traced: traced.1,
        },
        WorkerEnd {
            commands: commands.1,
            applied,
            latches: latches.0,
            to_host: to_host.0,
            from_host: from_host.1,
            traced: traced.0,
        },
    )
}
