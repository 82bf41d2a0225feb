//! The `af_packet` driver: any of Linux's Ethernet interfaces, through memory-mapped rings.
//!
//! A packet may wait in a queue for longer than a ring takes to come round, so it is copied out of the ring.

mod gso;
mod offload;
mod open;
mod ring;
mod socket;

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use self::gso::Segments;
use self::offload::Offload;
use self::ring::{Content, ReceivedFrame, Rings};
use self::socket::{PollSet, Socket};
use super::software::Frame;
use super::{BURST, Burst, Driver, Packet};
use crate::shared::wire::link::{self, ETHERNET_HEADER, TAG};
use crate::{Framing, PortId};

/// The part of a [`Queue`] that the control thread reads too.
struct SharedSocket {
    socket: Socket,
    receive_errors: AtomicU64,
    transmit_errors: AtomicU64,
}

/// One worker's socket on one interface.
struct Queue {
    rings: Rings,
    shared: Arc<SharedSocket>,
    mtu: usize,
    /// Whether it takes frames for other Ethernet addresses. Virtual interfaces do not filter them out.
    is_promiscuous: bool,
    /// Room for an [`Offload`] and the largest merged packet.
    merged: Box<[u8]>,
    /// The segments of that packet that have yet to be delivered.
    segments: Option<Segments>,
}

/// Free buffers: as many as a worker can hold, each of `frame_room` bytes.
struct FreeList {
    frames: Vec<Frame>,
    frame_room: usize,
}

impl FreeList {
    fn new_frame(&self) -> Frame {
        let mut frame = Frame::default();
        frame.resize(self.frame_room);
        frame
    }

    /// Allocates only to replace a buffer that was dropped instead of released.
    #[inline]
    fn take(&mut self) -> Frame {
        self.frames.pop().unwrap_or_else(|| self.new_frame())
    }
}

/// One worker's sockets on the kernel's interfaces.
pub struct AfPacket {
    queues: Box<[Queue]>,
    poll_set: PollSet,
    free_list: FreeList,
    buffers: usize,
}

impl Queue {
    /// Deals with the ring's next frame, which adds at most one packet to `burst`. False if the ring is empty.
    #[inline]
    fn receive_one(&mut self, free_list: &mut FreeList, burst: &mut Burst<Frame>) -> bool {
        let Self { rings, shared, is_promiscuous, merged, segments, .. } = self;
        rings.receive(|ReceivedFrame { packet_type, tag, offload, content }| {
            // A frame that waits in the socket is read even if it is unwanted, or the next read would return it.
            let bytes = match content {
                Content::InSlot(bytes) if !offload.is_merged() => Some(bytes),
                Content::InSlot(bytes) => merged.get_mut(Offload::SIZE..Offload::SIZE + bytes.len()).map(|copy| {
                    copy.copy_from_slice(bytes);
                    &*copy
                }),
                Content::InSocket => shared.socket.read(merged).ok().and_then(|end| merged.get(Offload::SIZE..end)),
                Content::Lost => None,
            };
            if packet_type == libc::PACKET_OUTGOING || (packet_type == libc::PACKET_OTHERHOST && !*is_promiscuous) {
                return;
            }
            let is_taken = match bytes {
                None => false,
                Some(bytes) if offload.is_merged() => {
                    *segments = Segments::plan(bytes, offload, tag, free_list.frame_room);
                    segments.is_some()
                }
                Some(bytes) if bytes.len() + TAG > free_list.frame_room => false,
                Some(bytes) => {
                    let mut frame = free_list.take();
                    offload.restore(&mut frame, bytes, tag);
                    burst.push(frame);
                    true
                }
            };
            if !is_taken {
                shared.receive_errors.fetch_add(1, Relaxed);
            }
        })
    }

    /// Whether `frame` is within the MTU. The kernel leaves this check to a sender that uses offloads, and some NICs
    /// hang on a frame that is too long.
    #[inline]
    fn fits(&self, frame: &[u8]) -> bool {
        (ETHERNET_HEADER..=ETHERNET_HEADER + self.mtu).contains(&frame.len())
            || link::parse(Framing::Ethernet, frame).is_ok_and(|header| frame.len() <= header.payload + self.mtu)
    }

    /// Returns how many of `frames`, from the first on, are sent or lost.
    fn transmit(&mut self, frames: &[Frame]) -> usize {
        let mut done = 0;
        while let rest @ [first, ..] = &frames[done..] {
            if !self.fits(first.bytes()) {
                self.count_lost(1);
                done += 1;
                continue;
            }
            if self.stage(rest) == 0 {
                break;
            }
            let result = self.shared.socket.flush();
            let sent = self.rings.finish_flush();
            let unsent = rest.len() - sent;
            let lost = match result.map_err(|error| error.kind()) {
                Ok(()) if sent > 0 => 0,
                Ok(()) | Err(ErrorKind::WouldBlock) => return done + sent,
                // Speech that has waited for a link to come back is of no use.
                Err(ErrorKind::NetworkDown) => unsent,
                // The interface refused this frame, and might do so for ever.
                Err(_) => unsent.min(1),
            };
            self.count_lost(lost);
            done += sent + lost;
        }
        done
    }

    /// Copies `frames` into the transmit ring, up to the first that is too long or finds no slot. Returns how many.
    fn stage(&mut self, frames: &[Frame]) -> usize {
        let mut staged = 0;
        for frame in frames {
            if !self.fits(frame.bytes()) || !self.rings.stage(frame.bytes()) {
                break;
            }
            staged += 1;
        }
        staged
    }

    fn count_lost(&self, frames: usize) {
        if frames > 0 {
            self.shared.transmit_errors.fetch_add(frames as u64, Relaxed);
        }
    }
}

impl Driver for AfPacket {
    type Packet = Frame;

    /// Takes the buffers here, so that they come from the memory nearest the worker.
    fn enter_thread(&mut self) {
        self.free_list.frames = (0..self.buffers).map(|_| self.free_list.new_frame()).collect();
    }

    fn receive(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        let queue = &mut self.queues[port.index()];
        // Bounded, so that a flood of frames that yield no packet cannot keep the worker here.
        for _ in 0..2 * BURST {
            if burst.is_full() {
                return;
            }
            if let Some(segments) = &mut queue.segments {
                let mut frame = self.free_list.take();
                if !segments.write_next(&queue.merged[Offload::SIZE..], &mut frame) {
                    queue.segments = None;
                }
                burst.push(frame);
            } else if !queue.receive_one(&mut self.free_list, burst) {
                return;
            }
        }
    }

    fn transmit(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        let done = self.queues[port.index()].transmit(burst);
        self.free_list.frames.extend(burst.drain(..done));
    }

    fn release(&mut self, burst: &mut Burst<Frame>) {
        self.free_list.frames.extend(burst.drain(..));
    }

    fn allocate(&mut self, bytes: &[u8]) -> Option<Frame> {
        if bytes.len() > self.free_list.frame_room {
            return None;
        }
        let mut frame = self.free_list.take();
        frame.fill(bytes, bytes.len(), 0);
        Some(frame)
    }

    fn is_falling_behind(&mut self, port: PortId) -> bool {
        self.queues[port.index()].rings.is_half_full()
    }

    fn wait(&mut self, timeout: Duration) {
        for index in self.poll_set.wait(timeout) {
            // An interface went down. Reading the error clears it, or every later wait would end at once.
            let _ = self.queues[index].shared.socket.get::<u32>(libc::SOL_SOCKET, libc::SO_ERROR);
        }
    }
}
