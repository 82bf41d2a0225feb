//! Many FIFOs over one pool of slots, so that any of them can use the whole buffer and none reserves memory.
//!
//! A FIFO is a chain of chunks. Its packets so lie side by side, and are added and taken a slice at a time.

use super::Lane;
use super::metadata::Label;
use crate::FlowId;

const CHUNK: usize = 64;

/// A band's FIFO, or one of the last level's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct QueueId(u16);

impl QueueId {
    pub(super) const FAIR_QUEUES: usize = 1024;
    const COUNT: usize = Lane::SLOTS + Self::FAIR_QUEUES;

    #[inline(always)]
    pub(super) fn of_band(band: Lane) -> Self {
        Self(band.index() as u16)
    }

    pub(super) fn fair(hash: u64) -> Self {
        Self((Lane::SLOTS + hash as usize % Self::FAIR_QUEUES) as u16)
    }

    /// The band that it is, or the last level.
    pub(super) fn level(self) -> Lane {
        u8::try_from(self.0).map_or(Lane::LAST_LEVEL, |index| Lane::from_index(index).level())
    }

    /// Its place among the fair queues.
    pub(super) fn fair_index(self) -> usize {
        usize::from(self.0).wrapping_sub(Lane::SLOTS) % Self::FAIR_QUEUES
    }
}

/// An amount of queued traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Backlog {
    pub(super) bytes: u64,
    pub(super) packets: u32,
}

impl Backlog {
    pub(super) const BOUNDLESS: Self = Self { bytes: u64::MAX, packets: u32::MAX };

    #[inline(always)]
    pub(super) fn of_one(cost: u32) -> Self {
        Self { bytes: cost.into(), packets: 1 }
    }

    #[inline(always)]
    pub(super) fn add(&mut self, cost: u32) {
        self.bytes += u64::from(cost);
        self.packets += 1;
    }

    #[inline(always)]
    pub(super) fn room_up_to(self, limit: Self) -> Self {
        Self { bytes: limit.bytes.saturating_sub(self.bytes), packets: limit.packets.saturating_sub(self.packets) }
    }

    #[inline(always)]
    pub(super) fn exceeds(self, limit: Self) -> bool {
        (self.bytes > limit.bytes) | (self.packets > limit.packets)
    }
}

pub(super) struct Slot<P> {
    pub(super) label: Label,
    pub(super) packet: Option<P>,
}

impl<P> Slot<P> {
    #[inline(always)]
    pub(super) fn put(&mut self, packet: Option<P>) {
        // A free slot holds no packet, so there is nothing to drop and no need to check.
        std::mem::forget(std::mem::replace(&mut self.packet, packet));
    }
}

/// Where a packet lies, or lay.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place(u32);

/// An empty one has no chunk.
#[derive(Clone, Copy, Default)]
struct Fifo {
    backlog: Backlog,
    /// The oldest packet's slot.
    head: u32,
    /// The slot after the newest packet's, which may be past the end of its chunk.
    tail: u32,
}

pub(super) struct Queues<P> {
    slots: Box<[Slot<P>]>,
    /// For each chunk, the next of its FIFO or of the free ones.
    next: Box<[u32]>,
    /// The chunk freed last, which is the likeliest to be in cache.
    free: u32,
    fifos: [Fifo; QueueId::COUNT],
    /// How many more packets all FIFOs together may hold.
    room: u32,
}

impl<P> Queues<P> {
    pub(super) fn new(capacity: usize) -> Self {
        // Only a FIFO's first and last chunk are partly used, and each holds a packet.
        let chunks = capacity.min(capacity / CHUNK + 2 * QueueId::COUNT) + 1;
        Self {
            slots: (0..chunks * CHUNK).map(|_| Slot { label: Label::UNUSED, packet: None }).collect(),
            next: (1..=chunks as u32).collect(),
            free: 0,
            fifos: [Fifo::default(); _],
            room: capacity as u32,
        }
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.room == 0
    }

    #[inline(always)]
    pub(super) fn backlog(&self, queue: QueueId) -> Backlog {
        self.fifos[usize::from(queue.0)].backlog
    }

    /// Where the queue's oldest packet lies.
    #[inline(always)]
    pub(super) fn head(&self, queue: QueueId) -> Place {
        Place(self.fifos[usize::from(queue.0)].head)
    }

    /// The label of the queue's oldest packet.
    #[inline(always)]
    pub(super) fn front(&self, queue: QueueId) -> Option<Label> {
        (self.backlog(queue).packets > 0).then(|| self.slots[self.head(queue).0 as usize].label)
    }

    /// The labels of `count` packets that were taken together. They stay until a packet is added to any queue.
    pub(super) fn labels_at(&self, place: Place, count: usize) -> impl Iterator<Item = Label> {
        self.slots[place.0 as usize..][..count].iter().map(|slot| slot.label)
    }

    /// Adds packets at the back. `fill` gets at least one free slot, fills one or more from the first on, and says
    /// what it has added. Only while not [`Queues::is_full`].
    #[inline(always)]
    pub(super) fn extend(&mut self, queue: QueueId, fill: impl FnOnce(&mut [Slot<P>]) -> Backlog) {
        let fifo = &mut self.fifos[usize::from(queue.0)];
        if fifo.backlog.packets == 0 || (fifo.tail as usize).is_multiple_of(CHUNK) {
            let chunk = self.free;
            self.free = self.next[chunk as usize];
            match fifo.backlog.packets {
                0 => fifo.head = chunk * CHUNK as u32,
                _ => self.next[fifo.tail as usize / CHUNK - 1] = chunk,
            }
            fifo.tail = chunk * CHUNK as u32;
        }
        let tail = fifo.tail as usize;
        let added = fill(&mut self.slots[tail..tail + (CHUNK - tail % CHUNK).min(self.room as usize)]);
        fifo.backlog.bytes += added.bytes;
        fifo.backlog.packets += added.packets;
        fifo.tail += added.packets;
        self.room -= added.packets;
    }

    /// Only while not [`Queues::is_full`].
    pub(super) fn push_back(&mut self, queue: QueueId, packet: P, label: Label) {
        self.extend(queue, |slots| {
            slots[0] = Slot { label, packet: Some(packet) };
            Backlog::of_one(label.cost)
        });
    }

    /// Undoes [`Queues::pop_front`].
    pub(super) fn push_front(&mut self, queue: QueueId, packet: P, label: Label) {
        let fifo = &mut self.fifos[usize::from(queue.0)];
        if fifo.backlog.packets == 0 {
            return self.push_back(queue, packet, label);
        }
        if (fifo.head as usize).is_multiple_of(CHUNK) {
            let chunk = self.free;
            self.free = std::mem::replace(&mut self.next[chunk as usize], fifo.head / CHUNK as u32);
            fifo.head = (chunk + 1) * CHUNK as u32;
        }
        fifo.head -= 1;
        fifo.backlog.add(label.cost);
        self.room -= 1;
        self.slots[fifo.head as usize] = Slot { label, packet: Some(packet) };
    }

    /// Takes packets from the front. `empty` gets some of the oldest, if there are any, empties slots from the first
    /// on, and says what it has taken.
    #[inline(always)]
    pub(super) fn shorten(&mut self, queue: QueueId, empty: impl FnOnce(&mut [Slot<P>]) -> Backlog) -> Backlog {
        let fifo = &mut self.fifos[usize::from(queue.0)];
        let (head, chunk) = (fifo.head as usize, fifo.head as usize / CHUNK);
        let taken = empty(&mut self.slots[head..head + (CHUNK - head % CHUNK).min(fifo.backlog.packets as usize)]);
        fifo.backlog.bytes -= taken.bytes;
        fifo.backlog.packets -= taken.packets;
        fifo.head += taken.packets;
        self.room += taken.packets;
        if taken.packets > 0 && (fifo.backlog.packets == 0 || (fifo.head as usize).is_multiple_of(CHUNK)) {
            let next = std::mem::replace(&mut self.next[chunk], self.free);
            self.free = chunk as u32;
            fifo.head = if fifo.backlog.packets == 0 { 0 } else { next * CHUNK as u32 };
        }
        taken
    }

    /// The oldest packet, if `is_wanted` accepts it.
    pub(super) fn pop_if(&mut self, queue: QueueId, is_wanted: impl Fn(&Label) -> bool) -> Option<(P, Label)> {
        let mut popped = None;
        self.shorten(queue, |slots| {
            let oldest = slots.first_mut().filter(|slot| is_wanted(&slot.label));
            popped = oldest.and_then(|slot| Some((slot.packet.take()?, slot.label)));
            popped.as_ref().map_or_else(Backlog::default, |(_, label)| Backlog::of_one(label.cost))
        });
        popped
    }

    pub(super) fn pop_front(&mut self, queue: QueueId) -> Option<(P, Label)> {
        self.pop_if(queue, |_| true)
    }

    /// Moves `flow`'s packets from one queue to the back of another, keeping the order within both.
    pub(super) fn move_flow(&mut self, flow: FlowId, from: QueueId, to: QueueId) {
        for _ in 0..self.backlog(from).packets {
            if let Some((packet, label)) = self.pop_front(from) {
                self.push_back(if label.flow == flow { to } else { from }, packet, label);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::Time;

    #[test]
    fn the_queues_behave_as_deques_with_a_common_limit() {
        for (capacity, count) in [(20, 3), (200, 2), (3000, QueueId::FAIR_QUEUES)] {
            let mut random = fastrand::Rng::with_seed(5);
            let (mut queues, mut model, mut held) = (Queues::new(capacity), vec![VecDeque::<u32>::new(); count], 0);
            let id = |queue: usize| QueueId::fair(queue as u64);
            for packet in 0..50_000 {
                let (queue, mut label) = (random.usize(..count), Label::of_stranger(Time::ZERO, packet, Lane::OTHER));
                label.flow = FlowId(packet % 4);
                assert_eq!(queues.is_full(), held == capacity);
                held -= model[queue].len();
                // The queues fill and drain in turn.
                match random.u8(..if packet & 0x2000 == 0 { 8 } else { 16 }) {
                    0..4 if !queues.is_full() => {
                        queues.push_back(id(queue), packet, label);
                        model[queue].push_back(packet);
                    }
                    4 | 5 if !queues.is_full() => {
                        queues.push_front(id(queue), packet, label);
                        model[queue].push_front(packet);
                    }
                    6 if packet % 16 == 0 => {
                        queues.move_flow(FlowId(0), id(queue), id((queue + 1) % count));
                        let (moved, kept): (VecDeque<_>, _) = model[queue].iter().partition(|&packet| packet % 4 == 0);
                        held += moved.len();
                        model[queue] = kept;
                        model[(queue + 1) % count].extend(moved);
                    }
                    _ => drop(queues.shorten(id(queue), |slots| {
                        let mut taken = Backlog::default();
                        for slot in slots.iter_mut().take(random.usize(..4)) {
                            assert_eq!(slot.packet.take(), model[queue].pop_front());
                            taken.add(slot.label.cost);
                        }
                        taken
                    })),
                }
                held += model[queue].len();
                let bytes = model[queue].iter().map(|&cost| u64::from(cost)).sum();
                assert_eq!(queues.backlog(id(queue)), Backlog { bytes, packets: model[queue].len() as u32 });
                assert_eq!(queues.front(id(queue)).map(|label| label.cost), model[queue].front().copied());
            }
        }
    }
}
