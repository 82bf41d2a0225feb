//! The software driver: each port is a pair of rings in memory. It needs no NIC, no rights and no DPDK.

use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::{Burst, Driver, HEADROOM, Packet};
use crate::PortId;

/// The most spare buffers kept for reuse.
const MAX_SPARE_BUFFERS: usize = 1 << 16;

#[derive(Default)]
struct Buffer {
    /// Headroom, then the frame.
    storage: Vec<u8>,
    start: usize,
    /// The bytes of the frame that a capture cut off.
    missing: usize,
    tag: u64,
}

/// A packet of the software driver. It is one pointer wide, as an mbuf is.
#[derive(Default)]
pub struct Frame(Box<Buffer>);

impl Frame {
    /// Makes this frame the captured `bytes` of one that was `length` long.
    pub(crate) fn fill(&mut self, bytes: &[u8], length: usize, tag: u64) {
        let buffer = &mut *self.0;
        buffer.storage.resize(HEADROOM, 0);
        buffer.storage.extend_from_slice(bytes);
        buffer.start = HEADROOM;
        buffer.missing = length.saturating_sub(bytes.len());
        buffer.tag = tag;
    }

    /// Makes this a whole frame of `length` bytes, leaving what the buffer held.
    #[inline]
    pub(crate) fn resize(&mut self, length: usize) {
        self.0.storage.resize(HEADROOM + length, 0);
        self.0.start = HEADROOM;
        self.0.missing = 0;
    }

    /// The number that its sender gave it, or 0 if the fast path made the frame itself.
    pub fn tag(&self) -> u64 {
        self.0.tag
    }
}

impl Packet for Frame {
    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.0.storage.get(self.0.start..).unwrap_or_default()
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.storage.get_mut(self.0.start..).unwrap_or_default()
    }

    #[inline(always)]
    fn length(&self) -> usize {
        self.bytes().len() + self.0.missing
    }

    fn reframe(&mut self, offset: isize, length: usize) -> bool {
        let buffer = &mut *self.0;
        let Some(start) = buffer.start.checked_add_signed(offset) else { return false };
        if start + length > buffer.storage.len() {
            return false;
        }
        buffer.storage.truncate(start + length);
        buffer.start = start;
        buffer.missing = 0;
        true
    }
}

/// Spare buffers. Whoever sends on a [`Wire`] allocates when there is none, so that a worker never has to.
#[derive(Clone)]
struct Pool(Arc<ArrayQueue<Frame>>);

impl Pool {
    fn take(&self, bytes: &[u8], length: usize, tag: u64) -> Frame {
        let mut frame = self.0.pop().unwrap_or_default();
        frame.fill(bytes, length, tag);
        frame
    }

    fn give(&self, frame: Frame) {
        // A full pool gives the frame back, which frees it.
        let _ = self.0.push(frame);
    }
}

/// The driver's ends of one port's rings.
struct Rings {
    inbound: HeapCons<Frame>,
    outbound: HeapProd<Frame>,
}

/// One worker's queues on ports in memory.
pub struct Software {
    ports: Box<[Rings]>,
    pool: Pool,
}

/// The far end of one of a [`Software`] driver's ports, for any thread. Once it is dropped, the port is idle and
/// what it sends is discarded.
pub struct Wire {
    to_port: HeapProd<Frame>,
    from_port: HeapCons<Frame>,
    pool: Pool,
}

impl Software {
    /// A driver with `ports` ports whose rings each hold `ring` frames, and their far ends.
    pub fn new(ports: usize, ring: usize) -> (Self, Vec<Wire>) {
        let pool = Pool(Arc::new(ArrayQueue::new(MAX_SPARE_BUFFERS)));
        let mut rings = Vec::new();
        let mut wires = Vec::new();
        for _ in 0..ports {
            let (to_port, inbound) = HeapRb::new(ring.max(1)).split();
            let (outbound, from_port) = HeapRb::new(ring.max(1)).split();
            rings.push(Rings { inbound, outbound });
            wires.push(Wire { to_port, from_port, pool: pool.clone() });
        }
        (Self { ports: rings.into(), pool }, wires)
    }
}

impl Driver for Software {
    type Packet = Frame;

    fn receive(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        let inbound = &mut self.ports[port.index()].inbound;
        let room = burst.remaining_capacity();
        if !inbound.is_empty() {
            burst.extend(inbound.pop_iter().take(room));
        }
    }

    fn transmit(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        let outbound = &mut self.ports[port.index()].outbound;
        if !outbound.read_is_held() {
            return self.release(burst);
        }
        let count = outbound.vacant_len().min(burst.len());
        outbound.push_iter(burst.drain(..count));
    }

    fn release(&mut self, burst: &mut Burst<Frame>) {
        for frame in burst.drain(..) {
            self.pool.give(frame);
        }
    }

    /// Allocates if the pool is empty, which only the control thread's own frames can cause.
    fn allocate(&mut self, frame: &[u8]) -> Option<Frame> {
        Some(self.pool.take(frame, frame.len(), 0))
    }

    fn is_falling_behind(&mut self, port: PortId) -> bool {
        let inbound = &self.ports[port.index()].inbound;
        inbound.occupied_len() >= inbound.capacity().get() / 2
    }
}

impl Wire {
    /// Sends a frame to the port. False if its ring is full.
    pub fn send(&mut self, frame: &[u8], tag: u64) -> bool {
        self.send_cut(frame, frame.len(), tag)
    }

    /// As [`Wire::send`], for a frame of `length` bytes of which a capture kept only `bytes`.
    pub(crate) fn send_cut(&mut self, bytes: &[u8], length: usize, tag: u64) -> bool {
        !self.to_port.is_full() && self.to_port.try_push(self.pool.take(bytes, length, tag)).is_ok()
    }

    /// Shows `inspect` every frame that the port has sent, and returns how many there were.
    pub fn receive(&mut self, mut inspect: impl FnMut(&Frame)) -> usize {
        let mut count = 0;
        while let Some(frame) = self.from_port.try_pop() {
            inspect(&frame);
            self.pool.give(frame);
            count += 1;
        }
        count
    }
}
