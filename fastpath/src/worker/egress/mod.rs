//! One worker's side of a link: the bands, their AQM, the scheduler and the shaper.

mod aqm;
mod bypass;
mod calls;
mod enqueue;
mod fair;
mod housekeeping;
mod marking;
mod metadata;
mod peers;
mod queues;
mod shaper;
mod transmit;

use std::sync::Arc;

use self::aqm::{Aqm, Scale};
pub(crate) use self::calls::{Finish, Offer};
use self::fair::FairQueues;
use self::housekeeping::Period;
use self::metadata::Label;
use self::peers::{Board, Peers};
use self::queues::Queues;
use self::shaper::{NextSend, Shaper, SignallingMeter};
use self::transmit::Run;
use super::batch::{Batch, Overhead};
use super::packets::Packets;
use crate::driver::Burst;
use crate::shared::band::{Bands, Lane};
use crate::shared::counters::PortCells;
use crate::shared::settings::Rates;
use crate::shared::table::FlowStore;
use crate::{DropReason, PortId, Settings, Time};

/// What the largest standard Ethernet frame costs on the wire.
const FULL_FRAME: u32 = 1538;

/// What all workers of one link have in common.
#[derive(Clone)]
pub(crate) struct SharedLink {
    next: Arc<NextSend>,
    board: Board,
}

impl SharedLink {
    pub(crate) fn new(workers: usize) -> Self {
        Self { next: Arc::default(), board: (0..workers).map(|_| Default::default()).collect() }
    }
}

/// Where an egress records what became of packets.
pub(crate) struct Ledger {
    pub(crate) port: Arc<PortCells>,
    pub(crate) flows: Arc<FlowStore>,
}

impl Ledger {
    #[cold]
    fn count_drop(&self, label: Label, reason: DropReason) {
        self.port.lane(label.lane).dropped.add(1);
        self.port.count_drop(reason);
        let flows = self.flows.flows();
        if let Some(flow) = flows.get(label.flow) {
            flows.count_drop(flow, label.ip_length);
        }
    }
}

pub(crate) struct Egress<P> {
    port: PortId,
    overhead: Overhead,
    queues: Queues<P>,
    fair: FairQueues,
    /// The bands that hold packets.
    busy: Bands,
    /// Since when some have, as far as the scheduler has seen.
    waiting_since: Option<Time>,
    aqm: [Aqm; Lane::SLOTS],
    scale: Scale,
    period: Period,
    shaper: Shaper,
    signalling: SignallingMeter,
    peers: Peers,
    /// Where the burst that is being sent has come from.
    runs: Burst<Run>,
    last_poll: Time,
    ledger: Ledger,
}

impl<P> Egress<P> {
    pub(crate) fn new(settings: &Settings, port: PortId, worker: usize, link: SharedLink, ledger: Ledger) -> Self {
        let own = &settings.ports[port.index()];
        let mut egress = Self {
            port,
            overhead: Overhead(own.overhead),
            queues: Queues::new(own.buffer),
            fair: FairQueues::new(),
            busy: Bands::default(),
            waiting_since: None,
            aqm: [Aqm::default(); _],
            scale: Scale::new(own.buffer as u32, settings.overload, settings.l4s_threshold),
            period: Period::default(),
            shaper: Shaper::new(link.next, settings.workers > 1),
            signalling: SignallingMeter::default(),
            peers: Peers::new(link.board, worker),
            runs: Burst::new(),
            last_poll: Time::ZERO,
            ledger,
        };
        egress.set_rates(Rates::of(settings, port));
        egress
    }

    pub(crate) fn set_rates(&mut self, rates: Rates) {
        self.scale.set_rate(rates.link);
        self.peers.set_frame_time(self.scale.frame_time);
        self.shaper.set_rates(rates.link, rates.signalling, rates.ets);
        self.signalling = SignallingMeter::new(rates.signalling.of_rate(rates.link));
        self.reset_aqm();
    }

    fn reset_aqm(&mut self) {
        for level in Lane::levels() {
            self.aqm[level.index()] = Aqm::new(level, &self.scale);
        }
    }

    #[inline(always)]
    pub(crate) fn cells(&self) -> &PortCells {
        &self.ledger.port
    }

    #[inline(always)]
    pub(crate) fn overhead(&self) -> Overhead {
        self.overhead
    }

    /// When the next queued packet may start, if there is one.
    pub(crate) fn next_departure(&self) -> Option<Time> {
        (!self.busy.is_empty()).then(|| self.shaper.link_free_at())
    }
}
