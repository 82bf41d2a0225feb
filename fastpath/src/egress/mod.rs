//! One worker's side of a link: the bands, their AQM, the scheduler and the shaper.

mod aqm;
mod batch;
mod calls;
mod dequeue;
mod enqueue;
mod express;
mod fair;
mod label;
mod lane;
mod packets;
mod peers;
mod queues;
mod shaper;
mod upkeep;

use std::sync::Arc;

pub(crate) use batch::{AHEAD, Arrivals, Batch};
pub(crate) use calls::{Finish, Offer};
pub(crate) use lane::Lane;
pub(crate) use packets::Packets;

use self::aqm::{Aqm, Scale};
use self::dequeue::Run;
use self::fair::FairQueues;
use self::label::Label;
use self::lane::Bands;
use self::peers::{Board, Peers};
use self::queues::Queues;
use self::shaper::{NextSend, Shaper, SignallingMeter};
use self::upkeep::Period;
use crate::counters::PortCells;
use crate::cpu::Words;
use crate::driver::Burst;
use crate::table::FlowStore;
use crate::wire::link::MIN_FRAME;
use crate::{BitRate, DropReason, PortId, Settings, Share, Time};

/// What the largest standard Ethernet frame costs on the wire.
const FULL_FRAME: u32 = 1538;

/// What a link adds to every frame, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Overhead(u8);

impl Overhead {
    /// What a frame of `length` bytes costs on the wire.
    #[inline(always)]
    pub(crate) fn cost(self, length: usize) -> u32 {
        // A capture may claim any length; the cap keeps sums of costs from overflowing.
        length.clamp(MIN_FRAME, 1 << 24) as u32 + u32::from(self.0)
    }

    /// As [`Overhead::cost`], for lengths of 16 bits.
    #[inline(always)]
    fn costs<W: Words>(self, lengths: W) -> W {
        lengths.larger(W::all(MIN_FRAME as u32)) + W::all(self.0.into())
    }

    pub(crate) fn bytes(self) -> u8 {
        self.0
    }
}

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

/// A link's rate and the shares of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rates {
    pub(crate) link: BitRate,
    pub(crate) signalling: Share,
    pub(crate) ets: Share,
}

impl Rates {
    pub(crate) fn of(settings: &Settings, port: PortId) -> Self {
        Self { link: settings.ports[port.index()].rate, signalling: settings.signalling_share, ets: settings.ets_share }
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
