//! The DPDK driver. A packet stays in the mbuf that the device put it in, until a device has sent it.

mod devices;
mod diagnosis;
mod eal;
mod open;
mod pool;
mod sizing;

use bluelight_bindings::{Eal, Mbuf, Mempool, ReceiveQueue, TransmitQueue};

pub use self::eal::Runtime;
#[doc(hidden)]
pub use self::pool::MbufPool;
use super::{Burst, Driver, NEARLY_FULL_BURST, Packet};
use crate::PortId;
use crate::shared::cpu;

/// Some of DPDK's vector routines return at most this many packets a call.
const VECTOR_BURST: usize = 32;
/// Where a device cannot tell how full its ring is, this many full bursts in a row mean that it is filling.
const FULL_BURSTS_WHEN_BEHIND: u32 = 16;

impl Packet for Mbuf {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.bytes()
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.bytes_mut()
    }

    #[inline(always)]
    fn length(&self) -> usize {
        self.length()
    }

    #[inline(always)]
    fn reframe(&mut self, offset: isize, length: usize) -> bool {
        self.reframe(offset, length)
    }

    #[inline(always)]
    fn prefetch(&self) {
        cpu::prefetch(self.address());
        cpu::prefetch(self.address().wrapping_add(64));
    }
}

/// One worker's queues on one port.
struct Queues {
    /// Where ETS flows are steered to, if the device can.
    priority: Option<ReceiveQueue>,
    ordinary: ReceiveQueue,
    transmit: TransmitQueue,
    full_bursts: u32,
}

/// One worker's queues on DPDK's ports.
pub struct Dpdk {
    eal: Eal,
    ports: Box<[Queues]>,
    /// One for each NUMA node that has a port. Never empty.
    pools: Box<[Mempool]>,
}

impl Dpdk {
    /// How many of this worker's buffers are in queues or in the devices' rings. It is slow.
    #[doc(hidden)]
    pub fn buffers_in_use(&self) -> usize {
        self.pools.iter().map(|pool| pool.in_use()).sum()
    }
}

/// Receives until `burst` is full or `queue` is empty.
#[inline(always)]
fn drain_into(queue: &mut ReceiveQueue, burst: &mut Burst<Mbuf>) {
    while !burst.is_full() {
        let received = queue.receive(burst);
        if received < VECTOR_BURST {
            break;
        }
    }
}

fn register_thread(eal: Eal) {
    if !eal.register_thread() {
        tracing::warn!("DPDK has no room for another thread, so this worker runs slower, without a buffer cache");
    }
}

impl Driver for Dpdk {
    type Packet = Mbuf;

    fn enter_thread(&mut self) {
        register_thread(self.eal);
    }

    #[inline]
    fn receive(&mut self, port: PortId, burst: &mut Burst<Mbuf>) {
        let queues = &mut self.ports[port.index()];
        if let Some(priority) = &mut queues.priority {
            drain_into(priority, burst);
        }
        drain_into(&mut queues.ordinary, burst);
        queues.full_bursts = if burst.len() >= NEARLY_FULL_BURST { queues.full_bursts.saturating_add(1) } else { 0 };
        // The device wrote the frames, so none is in this core's cache yet.
        for mbuf in burst.iter() {
            cpu::prefetch_item(mbuf.bytes(), 0);
        }
    }

    #[inline]
    fn transmit(&mut self, port: PortId, burst: &mut Burst<Mbuf>) {
        self.ports[port.index()].transmit.transmit(burst);
    }

    #[inline]
    fn release(&mut self, burst: &mut Burst<Mbuf>) {
        Mbuf::discard_all(burst);
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Mbuf> {
        self.pools.iter().find_map(|pool| pool.copy(frame))
    }

    #[inline]
    fn is_falling_behind(&mut self, port: PortId) -> bool {
        let queues = &mut self.ports[port.index()];
        queues.ordinary.is_half_full().unwrap_or(queues.full_bursts >= FULL_BURSTS_WHEN_BEHIND)
    }
}
