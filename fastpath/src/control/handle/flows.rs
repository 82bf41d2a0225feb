//! Adding, changing and removing flows.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroU64};

use super::{Handle, Readings, Ticket};
use crate::shared::command::Command;
use crate::shared::relay::{HopId, LatchState, RelayLink, Rewrite};
use crate::shared::table::{Entry, Key, Meter, Treatment};
use crate::{CallClass, FlowCounters, FlowId, FlowSpec, Latch, PortId, Route};

/// Why a flow was not added or changed. Nothing has changed then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the variants")]
pub enum FlowError {
    #[error("the flow table is full")]
    TableFull,
    #[error("there is no such flow")]
    NoSuchFlow,
    #[error("a flow's two ends must be both IPv4 or both IPv6")]
    MixedFamilies,
    #[error("port {} is not a relay port", .0.0)]
    NotARelayPort(PortId),
}

#[derive(Clone, Copy, Default)]
struct Record {
    /// Once a worker has applied this ticket, the counters at this id are this flow's. `None` while the id is free.
    added: Option<NonZeroU64>,
    /// One more than the [`HopId`].
    hop: Option<NonZeroU32>,
    /// Rises with every change, so that a latch armed by an older description is not reported.
    revision: u16,
    steered: bool,
}

const _: () = assert!(size_of::<Record>() == 16);

pub(crate) struct FlowRecords {
    by_id: Vec<Record>,
    /// Oldest first, so that a removed flow's queued packets have left before its id names another.
    free: VecDeque<FlowId>,
}

impl FlowRecords {
    pub(crate) fn with_capacity(flows: usize) -> Self {
        Self { by_id: Vec::with_capacity(flows), free: VecDeque::new() }
    }

    fn live(&self, id: FlowId) -> Option<&Record> {
        self.by_id.get(id.index()).filter(|record| record.added.is_some())
    }

    /// From when on a worker's counters at `id` are those of the flow that has it now.
    pub(crate) fn added(&self, id: FlowId) -> Option<Ticket> {
        self.by_id.get(id.index())?.added.map(|ticket| Ticket(ticket.get()))
    }

    /// True for the first report of a latch that the flow's present description armed.
    pub(crate) fn claim_latch(&mut self, id: FlowId, revision: u16) -> bool {
        let is_current = self.live(id).is_some_and(|record| record.revision == revision);
        if is_current {
            self.by_id[id.index()].revision = revision.wrapping_add(1);
        }
        is_current
    }
}

impl Handle {
    /// Adds a flow. Its packets are recognised once [`Handle::has_applied`] says so of a later ticket.
    pub fn add_flow(&mut self, spec: FlowSpec) -> Result<FlowId, FlowError> {
        let key = self.key_of(&spec.route)?;
        if self.free_flows() == 0 {
            return Err(FlowError::TableFull);
        }
        let id = self.flows.free.pop_front().unwrap_or_else(|| {
            let id = FlowId(self.flows.by_id.len() as u32);
            self.flows.by_id.push(Record::default());
            id
        });
        self.describe(id, true, &spec, key);
        self.flows.by_id[id.index()].added = NonZeroU64::new(self.ticket().0);
        Ok(id)
    }

    /// Changes a flow, keeping its counters, its meter and the order of its packets. If an inline flow changes its
    /// address family, the packets that are already queued no longer count as its own.
    pub fn update_flow(&mut self, id: FlowId, spec: FlowSpec) -> Result<(), FlowError> {
        self.flows.live(id).ok_or(FlowError::NoSuchFlow)?;
        let key = self.key_of(&spec.route)?;
        self.describe(id, false, &spec, key);
        Ok(())
    }

    /// Removes a flow, if it exists. Its queued packets still leave.
    pub fn remove_flow(&mut self, id: FlowId) {
        let Some(&record) = self.flows.live(id) else { return };
        self.send(Command::RemoveFlow(id));
        self.undo(id, record);
        self.shedder.forget(id);
        self.flows.by_id[id.index()] = Record { revision: record.revision, ..Record::default() };
        self.flows.free.push_back(id);
    }

    /// How many more flows the table takes.
    pub fn free_flows(&self) -> usize {
        self.settings.max_flows - self.flows.by_id.len() + self.flows.free.len()
    }

    /// A flow's counters at this moment; zeros if there is no such flow.
    pub fn flow_counters(&self, id: FlowId) -> FlowCounters {
        Readings { workers: &self.workers, flows: &self.flows, settings: &self.settings }.flow(id)
    }

    /// Also checks the route, so that nothing can fail later.
    fn key_of(&self, route: &Route) -> Result<Key, FlowError> {
        let realm = |port| self.settings.realm(port).ok_or(FlowError::NotARelayPort(port));
        let one_family =
            |a: SocketAddr, b: SocketAddr| (a.is_ipv4() == b.is_ipv4()).then_some(()).ok_or(FlowError::MixedFamilies);
        match route {
            &Route::Inline { source, destination } => {
                one_family(source, destination).map(|()| Key::inline(&self.hasher, source, destination))
            }
            Route::Relay(relay) => {
                if let Some(forward) = relay.forward {
                    realm(forward.port)?;
                    one_family(forward.source, forward.destination)?;
                }
                Ok(Key::relayed(&self.hasher, relay.port, RelayLink::new(realm(relay.port)?).vlan, relay.local))
            }
        }
    }

    fn describe(&mut self, id: FlowId, is_new: bool, spec: &FlowSpec, key: Key) {
        let old = self.flows.by_id[id.index()];
        let mut new = Record { revision: old.revision.wrapping_add(1), hop: None, steered: false, ..old };
        let (mut rewrite, mut latch) = (None, None);
        if let Route::Relay(route) = &spec.route {
            let mut is_tagged = false;
            let hop = route.forward.and_then(|forward| {
                let exit = (forward.port, self.settings.realm(forward.port)?);
                is_tagged = exit.1.vlan.is_some();
                Some(self.neighbours.acquire(&self.settings, exit, forward.destination.ip(), &mut self.backlog))
            });
            new.hop = hop.and_then(|hop| NonZeroU32::new(hop.0 + 1));
            rewrite = Some(Rewrite::new(route, hop.unwrap_or_default(), is_tagged));
            latch = (route.latch != Latch::Off).then(|| LatchState::new(route.latch, new.revision));
        }
        let treatment = Treatment::new(spec).shed_if(self.shedder.describe(id, spec));
        let entry = Entry { key, treatment, meter: Meter::new(spec.allowance) };
        self.workers.iter().for_each(|worker| worker.flows.touch(id));
        self.send(Command::SetFlow { id, is_new, entry, rewrite, latch });
        self.undo(id, old);
        if let (CallClass::Ets(_), Some(devices)) = (spec.class, &mut self.devices) {
            match &spec.route {
                &Route::Inline { source, destination } => devices.steer(id, None, Some(source), destination),
                Route::Relay(route) => devices.steer(id, Some(route.port), None, route.local),
            }
            new.steered = true;
        }
        self.flows.by_id[id.index()] = new;
    }

    /// Gives back what a description of the flow held.
    fn undo(&mut self, id: FlowId, record: Record) {
        if let Some(hop) = record.hop {
            self.neighbours.release(HopId(hop.get() - 1));
        }
        if let Some(devices) = self.devices.as_mut().filter(|_| record.steered) {
            devices.unsteer(id);
        }
    }
}
