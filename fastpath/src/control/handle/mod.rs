//! The control thread's side of a fast path.

pub(super) mod flows;
mod trace;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use ringbuf::traits::{Consumer, Observer, Producer};

pub use self::flows::FlowError;
use self::flows::FlowRecords;
use super::neighbours::{self, Neighbours};
use super::readings::Readings;
use crate::control::shedding::Shedder;
use crate::driver::{Devices, PortStatus};
use crate::shared::command::{self, Command, ControlEnd};
use crate::shared::counters::PortCells;
use crate::shared::host::HostFrame;
use crate::shared::settings::Rates;
use crate::shared::table::{FlowStore, FlowTable, Hasher};
use crate::tap::{self, Copied, Memos, Tap, TapCounters};
use crate::worker::{RelayTables, SharedLink};
use crate::{BitRate, CallId, FlowId, Media, PortCounters, PortId, Settings, SetupError, Share, Time, WorkerContext};

/// Builds a fast path: a handle for the control thread, and a seat for each worker.
pub fn build(settings: &Settings) -> Result<(Handle, Vec<WorkerContext>), SetupError> {
    settings.check()?;
    let (shared, hasher) = (Arc::new(settings.clone()), Hasher::new(settings.seed));
    let links: Vec<_> = settings.ports.iter().map(|_| SharedLink::new(settings.workers)).collect();
    let (mut workers, mut seats) = (Vec::new(), Vec::new());
    let tapping = settings.tap.as_ref().map(|tap| (tap, Memos::default()));
    for index in 0..settings.workers {
        let (tap, copies) =
            tapping.as_ref().map(|&(tap, ref memos)| Tap::new(tap.clone(), hasher, memos.clone())).unzip();
        let (control_end, rings) = command::rings();
        let flows = Arc::new(FlowStore::new(settings.max_flows)?);
        let cells: Vec<Arc<PortCells>> =
            settings.ports.iter().map(|_| Arc::new(bytemuck::Zeroable::zeroed())).collect();
        let (table, relay) = (FlowTable::new(flows.clone(), hasher)?, RelayTables::new(settings.max_flows)?);
        workers.push(WorkerLink { rings: control_end, copies, flows, cells: cells.clone() });
        seats.push(WorkerContext {
            settings: shared.clone(),
            index,
            table,
            relay,
            rings,
            tap,
            links: links.clone(),
            cells,
        });
    }
    let handle = Handle {
        settings: settings.clone(),
        hasher,
        workers,
        backlog: VecDeque::new(),
        pushed: 0,
        flows: FlowRecords::with_capacity(settings.flows_to_expect()),
        neighbours: Neighbours::default(),
        shedder: Shedder::new(settings),
        devices: None,
        trace_serial: 0,
    };
    Ok((handle, seats))
}

/// What the control thread holds of one worker.
pub(super) struct WorkerLink {
    rings: ControlEnd,
    copies: Option<tap::Reader>,
    pub(super) flows: Arc<FlowStore>,
    pub(super) cells: Vec<Arc<PortCells>>,
}

impl WorkerLink {
    pub(super) fn has_applied(&self, ticket: Ticket) -> bool {
        self.rings.applied.load(Acquire) >= ticket.0
    }
}

/// A point in the sequence of commands. A later ticket is greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

/// Something that the workers have seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// An armed flow has learnt its sender. Other workers, and the opposite direction, know only once the flows are updated.
    Latched {
        /// The flow.
        flow: FlowId,
        /// Its sender.
        source: SocketAddr,
    },
    /// A call is losing packets on purpose, so that older calls of its level stay clean.
    Shed {
        /// The call.
        call: CallId,
        /// Which of its streams: each kind is shed by itself.
        media: Media,
    },
    /// There is room again for a call that was reported as shed.
    Restored {
        /// The call.
        call: CallId,
        /// Which of its streams.
        media: Media,
    },
}

/// Commands the workers and reads their counters. It never blocks and never makes a worker wait.
pub struct Handle {
    settings: Settings,
    hasher: Hasher,
    workers: Vec<WorkerLink>,
    /// Commands that have yet to go into the rings.
    backlog: VecDeque<Command>,
    /// How many have gone in.
    pushed: u64,
    flows: FlowRecords,
    neighbours: Neighbours,
    shedder: Shedder,
    devices: Option<Box<dyn Devices>>,
    trace_serial: u32,
}

impl Handle {
    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Stands for every command so far.
    pub fn ticket(&self) -> Ticket {
        Ticket(self.pushed + self.backlog.len() as u64)
    }

    /// Whether every worker has carried out all that `ticket` stands for.
    pub fn has_applied(&self, ticket: Ticket) -> bool {
        self.workers.iter().all(|worker| worker.has_applied(ticket))
    }

    /// Passes on waiting commands, runs ARP, neighbour discovery and ping, and chooses the calls to shed.
    /// Call it every few milliseconds at least.
    pub fn poll(&mut self, now: Time) {
        for worker in 0..self.workers.len() {
            while let Some(frame) = self.workers[worker].rings.to_host.try_pop() {
                let realm = self.settings.realm(frame.port);
                let answer = realm.and_then(|realm| {
                    neighbours::handle_frame(now, realm, &frame, &mut self.neighbours, &mut self.backlog)
                });
                self.send_frame(answer);
            }
        }
        while let Some(question) = self.neighbours.poll_question(now, &self.settings, &mut self.backlog) {
            self.send_frame(Some(question));
        }
        let readings = Readings { workers: &self.workers, flows: &self.flows, settings: &self.settings };
        self.shedder.poll(now, &readings, &mut self.backlog);
        self.flush();
    }

    /// A frame that finds the ring full is lost as on a wire: ARP and its like ask again.
    fn send_frame(&mut self, frame: Option<HostFrame>) {
        self.workers[0].rings.from_host.push_iter(frame.into_iter());
    }

    fn send(&mut self, command: Command) {
        self.backlog.push_back(command);
        self.flush();
    }

    /// Moves waiting commands into the rings, as far as all of them have room.
    pub(crate) fn flush(&mut self) {
        let room = self.workers.iter().map(|worker| worker.rings.commands.vacant_len()).min().unwrap_or(0);
        let count = room.min(self.backlog.len());
        if count == 0 {
            return;
        }
        for worker in &mut self.workers {
            worker.rings.commands.push_iter(self.backlog.range(..count).copied());
        }
        self.backlog.drain(..count);
        self.pushed += count as u64;
        if self.backlog.is_empty() {
            self.backlog.shrink_to(1024);
        }
    }

    /// The next event, if any.
    pub fn poll_event(&mut self) -> Option<Event> {
        let latches = self.workers.iter_mut().flat_map(|worker| std::iter::from_fn(|| worker.rings.latches.try_pop()));
        for latched in latches {
            if self.flows.claim_latch(latched.flow, latched.revision) {
                return Some(Event::Latched { flow: latched.flow, source: latched.source });
            }
        }
        self.shedder.poll_event()
    }

    /// The oldest copy of signalling that any worker has made, so that a response comes after its request.
    pub fn poll_copy(&mut self) -> Option<Copied> {
        let rings = self.workers.iter_mut().filter_map(|worker| worker.copies.as_mut());
        rings.filter_map(|ring| Some((ring.next_time()?, ring))).min_by_key(|&(time, _)| time)?.1.pop()
    }

    /// What the workers have copied, and failed to.
    pub fn tap_counters(&self) -> TapCounters {
        let mut counters = TapCounters::default();
        self.workers.iter().flat_map(|worker| &worker.copies).for_each(|ring| ring.add_counters(&mut counters));
        counters
    }

    /// `port`'s counters at this moment.
    pub fn counters(&self, port: PortId) -> PortCounters {
        let mut counters = PortCounters::default();
        self.workers.iter().filter_map(|worker| worker.cells.get(port.index())).for_each(|cells| counters.add(cells));
        counters
    }

    /// Changes the rate of the link that leaves `port`, and with it the shares and the AQM's limits.
    pub fn set_link_rate(&mut self, port: PortId, rate: BitRate) {
        if let Some(settings) = self.settings.ports.get_mut(port.index()) {
            settings.rate = rate;
            self.send(Command::SetRates(port, Rates::of(&self.settings, port)));
        }
    }

    /// Changes the parts of every link that ETS calls and signalling are served first with.
    pub fn set_shares(&mut self, ets: Share, signalling: Share) {
        (self.settings.ets_share, self.settings.signalling_share) = (ets, signalling);
        for port in (0..self.settings.ports.len() as u8).map(PortId) {
            self.send(Command::SetRates(port, Rates::of(&self.settings, port)));
        }
    }

    /// Gives the handle the driver's slow side, through which it steers ETS flows added from now on.
    pub fn set_devices(&mut self, devices: Box<dyn Devices>) {
        self.devices = Some(devices);
    }

    /// What `port`'s device says of itself, if the driver has devices.
    pub fn port_status(&mut self, port: PortId) -> Option<PortStatus> {
        self.devices.as_mut().filter(|_| port.index() < self.settings.ports.len()).map(|devices| devices.status(port))
    }

    /// How many next hops the relayed flows use.
    pub fn next_hops(&self) -> usize {
        self.neighbours.len()
    }
}
