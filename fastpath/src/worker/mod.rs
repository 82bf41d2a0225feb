//! A worker: receives a burst, runs each stage over all of it, and sends what the links have time for.

mod batch;
mod commands;
mod egress;
mod ingress;
mod packets;
mod pipeline;
mod rewrite;
#[cfg(feature = "stages")]
#[doc(hidden)]
pub mod stages;
pub(crate) mod threads;
mod trace;

use std::sync::Arc;

pub(crate) use self::egress::SharedLink;
use self::egress::{Egress, Ledger};
use self::ingress::lookup::Probes;
use self::pipeline::{HostGate, Pipeline, Port, WaitingRoom};
pub(crate) use self::rewrite::RelayTables;
use crate::driver::{BURST, Burst, Driver};
use crate::shared::command::WorkerEnd;
use crate::shared::counters::PortCells;
use crate::shared::relay::RelayLink;
use crate::shared::settings::MAX_HELD;
use crate::shared::table::FlowTable;
use crate::tap::Tap;
use crate::{FlowId, PortId, PortMode, Settings, Time};

/// One worker's share of a fast path, to be given a driver by [`Worker::new`].
pub struct WorkerContext {
    pub(crate) settings: Arc<Settings>,
    pub(crate) index: usize,
    pub(crate) table: FlowTable,
    pub(crate) relay: RelayTables,
    pub(crate) rings: WorkerEnd,
    pub(crate) tap: Option<Tap>,
    pub(crate) links: Vec<SharedLink>,
    pub(crate) cells: Vec<Arc<PortCells>>,
}

/// The whole fast path on one core. It has no clock: time is an argument.
pub struct Worker<D: Driver> {
    // Declared before the driver, so that queued packets are freed while their pool is still there.
    pipeline: Pipeline<D::Packet>,
    probes: Box<Probes<D::Packet>>,
    driver: D,
}

impl<D: Driver> Worker<D> {
    /// Call it on the thread that will poll, so that the tables come from that core's memory.
    pub fn new(seat: WorkerContext, driver: D) -> Self {
        let WorkerContext { settings, index, mut table, relay, rings, tap, links, cells } = seat;
        table.touch();
        let ports = (0..).map(PortId).zip(links.into_iter().zip(cells)).map(|(id, (link, cells))| {
            let port = &settings.ports[id.index()];
            let egress = Egress::new(&settings, id, index, link, Ledger { port: cells, flows: table.store.clone() });
            let (peer, link, host) = match &port.mode {
                PortMode::Inline { peer } => (Some(*peer), RelayLink::default(), HostGate::default()),
                PortMode::Relay(realm) => (None, RelayLink::new(realm), HostGate::new(realm)),
            };
            Port { framing: port.framing, peer, link, host, egress }
        });
        let pipeline = Pipeline {
            ports: ports.collect(),
            table,
            relay,
            rings,
            ets_dscp: settings.ets_dscp,
            signalling_peers: settings.signalling_peers.clone().into(),
            tap: tap.map(Box::new),
            bin: Burst::new(),
            looped: Burst::new(),
            held: WaitingRoom::with_capacity(MAX_HELD),
            next_ipv4_id: 0,
            trace: Default::default(),
        };
        Self { pipeline, probes: Box::default(), driver }
    }

    /// One turn of the main loop. False if there was nothing to do.
    pub fn poll(&mut self, now: Time) -> bool {
        let mut worked = self.apply_commands(now);
        for port in (0..self.pipeline.ports.len() as u8).map(PortId) {
            worked |= self.receive(port, now);
        }
        for port in &mut self.pipeline.ports {
            worked |= port.egress.transmit(now, &mut self.driver);
            port.egress.keep_up(now, &mut self.driver);
        }
        worked
    }

    fn receive(&mut self, port: PortId, now: Time) -> bool {
        let burst = &mut self.probes.packets.together;
        self.driver.receive(port, burst);
        if burst.is_empty() {
            return false;
        }
        let pipeline = &mut self.pipeline;
        pipeline.ports[port.index()].egress.cells().received.add(burst.len() as u64);
        // Vector drivers fill a burst in steps of up to eight.
        let overloaded = burst.len() > BURST - 8 && self.driver.is_falling_behind(port);
        if pipeline.trace.packets_left == 0 {
            self.pass(now, port, overloaded);
        } else {
            self.pass_traced(now, port, overloaded);
        }
        self.finish_burst(now);
        true
    }

    /// Takes the packets that have been received into the probes.
    #[inline(always)]
    fn pass(&mut self, now: Time, port: PortId, overloaded: bool) {
        let (pipeline, probes, driver) = (&mut self.pipeline, &mut *self.probes, &mut self.driver);
        match pipeline.ports[port.index()].peer {
            Some(peer) => pipeline.pass_inline(now, [port, peer], probes, overloaded, driver),
            None => pipeline.relay_burst(now, port, probes, overloaded, driver),
        }
    }

    #[inline(always)]
    fn finish_burst(&mut self, now: Time) {
        if !self.pipeline.looped.is_empty() {
            self.pipeline.relay_looped(now, &mut self.probes, &mut self.driver);
        }
        if !self.pipeline.bin.is_empty() {
            self.driver.release(&mut self.pipeline.bin);
        }
    }

    /// When a queued packet may next leave, if any is queued. It may be past, if a port had no room.
    pub fn next_departure(&self) -> Option<Time> {
        self.pipeline.ports.iter().filter_map(|port| port.egress.next_departure()).min()
    }

    pub(crate) fn flow_of(&self, now: Time, port: PortId, frame: &[u8], length: usize) -> Option<FlowId> {
        self.pipeline.flow_of(now, port, frame, length)
    }

    /// The driver that it polls.
    pub fn driver_mut(&mut self) -> &mut D {
        &mut self.driver
    }
}
