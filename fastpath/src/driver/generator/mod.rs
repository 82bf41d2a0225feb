//! A traffic generator as a driver: it makes the benchmark's workload in any pool's buffers, and frees what is sent.

mod frames;
mod workload;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use self::frames::FrameWriter;
pub use self::workload::Workload;
use super::software::Frame;
use super::{BURST, Burst, Driver, Packet};
use crate::shared::wire::link::ETHERNET_HEADER;
use crate::{PortId, Time};

/// Where a [`Generator`] gets its buffers.
pub trait Pool {
    /// The buffers.
    type Packet: Packet;

    /// As [`Driver::enter_thread`].
    fn enter_thread(&mut self) {}

    /// Fills the empty `burst` with frames of `length` bytes and any content, as far as there are buffers.
    fn fill(&mut self, burst: &mut Burst<Self::Packet>, length: usize);

    /// Takes back every packet of `burst`, as a device does once it has sent them.
    fn release(&mut self, burst: &mut Burst<Self::Packet>);

    /// Takes back every packet of `burst`, as [`Driver::release`] does with those that are dropped.
    fn discard(&mut self, burst: &mut Burst<Self::Packet>) {
        self.release(burst);
    }
}

/// A fixed number of the software driver's buffers.
pub struct SoftwarePool(Vec<Frame>);

impl SoftwarePool {
    /// Allocates `buffers` of them now.
    pub fn new(buffers: usize) -> Self {
        let frame = |_| {
            let mut frame = Frame::default();
            frame.fill(&[0; 128], 0, 0);
            frame
        };
        Self((0..buffers).map(frame).collect())
    }
}

impl Pool for SoftwarePool {
    type Packet = Frame;

    #[inline]
    fn fill(&mut self, burst: &mut Burst<Frame>, length: usize) {
        burst.extend(self.0.drain(self.0.len().saturating_sub(BURST)..));
        for frame in burst {
            frame.resize(length);
        }
    }

    #[inline]
    fn release(&mut self, burst: &mut Burst<Frame>) {
        self.0.extend(burst.drain(..));
    }
}

/// A workload's own clock, which each burst of any of its generators moves on.
#[derive(Clone, Default)]
pub struct WorkloadClock(Arc<CachePadded<AtomicU64>>);

impl WorkloadClock {
    /// The time of the latest burst.
    pub fn now(&self) -> Time {
        Time::from_nanos(self.0.load(Relaxed))
    }
}

/// One worker's part of a [`Workload`]. Every poll receives a full burst.
pub struct Generator<P> {
    pool: P,
    workload: Workload,
    writer: FrameWriter,
    /// Its flows in the order that they send in, and then a burst's worth again, so that no burst has to wrap.
    order: Vec<u32>,
    next: usize,
    clock: WorkloadClock,
    burst_nanos: u64,
}

impl<P: Pool> Generator<P> {
    /// The generator for worker number `worker`.
    pub fn new(workload: Workload, worker: usize, pool: P) -> Self {
        let mut order: Vec<u32> = (0..workload.flows).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        let own: Vec<u32> = order.into_iter().skip(worker).step_by(workload.workers).collect();
        let order = own.iter().cycle().take(own.len() + BURST).copied().collect();
        let burst_nanos = workload.packet_interval().as_nanos() as u64 * BURST as u64;
        Self {
            pool,
            workload,
            writer: FrameWriter::new(workload),
            order,
            next: 0,
            clock: WorkloadClock::default(),
            burst_nanos,
        }
    }

    /// The same, on the clock of the workload's other generators.
    pub fn on_clock(self, clock: WorkloadClock) -> Self {
        Self { clock, ..self }
    }
}

impl<P: Pool> Driver for Generator<P> {
    type Packet = P::Packet;

    fn enter_thread(&mut self) {
        self.pool.enter_thread();
    }

    #[inline]
    fn time(&mut self, _: Time) -> Time {
        if self.workload.workers > 1 {
            return Time::from_nanos(self.clock.0.fetch_add(self.burst_nanos, Relaxed) + self.burst_nanos);
        }
        self.clock.0.store(self.clock.0.load(Relaxed) + self.burst_nanos, Relaxed);
        self.clock.now()
    }

    #[inline(never)]
    fn receive(&mut self, _: PortId, burst: &mut Burst<P::Packet>) {
        let Some(flows) = self.order[self.next..].first_chunk() else { return };
        self.pool.fill(burst, ETHERNET_HEADER + self.workload.ip_length());
        self.next = (self.next + burst.len()) % (self.order.len() - BURST);
        self.writer.write(burst, flows);
    }

    #[inline]
    fn transmit(&mut self, _: PortId, burst: &mut Burst<P::Packet>) {
        self.pool.release(burst);
    }

    #[inline]
    fn release(&mut self, burst: &mut Burst<P::Packet>) {
        self.pool.discard(burst);
    }

    fn allocate(&mut self, _: &[u8]) -> Option<P::Packet> {
        None
    }
}
