//! Reading the workers' counters, summed over all of them.

use super::handle::WorkerLink;
use super::handle::flows::FlowRecords;
use crate::control::shedding::LaneLoad;
use crate::shared::band::Lane;
use crate::shared::table::{Activity, FlowStore};
use crate::{FlowCounters, FlowId, PortId, Settings};

pub(crate) struct Readings<'a> {
    pub(super) workers: &'a [WorkerLink],
    pub(super) flows: &'a FlowRecords,
    pub(crate) settings: &'a Settings,
}

impl Readings<'_> {
    /// The tables in which `id` already names its present flow.
    fn stores(&self, id: FlowId) -> impl Iterator<Item = &FlowStore> {
        let added = self.flows.added(id);
        self.workers
            .iter()
            .filter(move |worker| added.is_some_and(|added| worker.has_applied(added)))
            .map(|worker| &*worker.flows)
    }

    pub(crate) fn flow(&self, id: FlowId) -> FlowCounters {
        let mut counters = FlowCounters::default();
        self.stores(id).for_each(|store| store.add_counters(id, &mut counters));
        counters
    }

    /// Less than [`Readings::flow`], for a pass over all flows.
    #[inline(always)]
    pub(crate) fn activity(&self, id: FlowId) -> Activity {
        let mut activity = Activity::default();
        for store in self.stores(id) {
            store.add_activity(id, &mut activity);
        }
        activity
    }

    pub(crate) fn lane(&self, port: PortId, lane: Lane) -> LaneLoad {
        self.workers.iter().map(|worker| worker.cells[port.index()].lane(lane)).fold(
            LaneLoad::default(),
            |load, cells| {
                load + LaneLoad {
                    kept_packets: cells.offered(false).packets.get(),
                    kept_bytes: cells.offered(false).bytes.get(),
                    sent_bytes: cells.sent_bytes.get(),
                    dropped: cells.dropped.get(),
                }
            },
        )
    }
}
