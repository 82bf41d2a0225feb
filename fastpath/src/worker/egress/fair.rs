//! The last level: stochastic fair queueing. Flows are hashed onto queues, which are served by deficit round robin.

use std::collections::VecDeque;

use super::descriptor::Descriptor;
use super::queues::{Backlog, QueueId, Queues, SlotIndex};

/// Bytes per turn. Below a full frame, so that a flow of small packets waits less for one of large ones.
const QUANTUM: i64 = 512;

/// One queue's state in deficit round robin.
#[derive(Clone, Copy, Default)]
struct Deficit {
    credit: i64,
    in_round: bool,
}

/// A packet that was taken, and where it was taken from.
pub(super) struct Popped<P> {
    pub(super) packet: P,
    pub(super) descriptor: Descriptor,
    pub(super) queue: QueueId,
    pub(super) slot: SlotIndex,
}

/// The scheduler of the last level. The packets themselves are in [`Queues`].
pub(super) struct FairQueues {
    /// Every queue that holds packets, and some that have just been emptied.
    round: VecDeque<QueueId>,
    deficits: Box<[Deficit; QueueId::FAIR_QUEUES]>,
    packets: u32,
}

impl FairQueues {
    pub(super) fn new() -> Self {
        Self {
            round: VecDeque::with_capacity(QueueId::FAIR_QUEUES),
            deficits: Box::new([Deficit::default(); _]),
            packets: 0,
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.packets == 0
    }

    /// The backlog that the level would have if every flow held as much as this one: what this flow waits for.
    #[inline]
    pub(super) fn backlog_ahead_of(&self, own: Backlog) -> Backlog {
        let flows = self.round.len() as u32;
        Backlog { bytes: own.bytes * u64::from(flows), packets: own.packets.saturating_mul(flows) }
    }

    pub(super) fn push<P>(&mut self, queues: &mut Queues<P>, queue: QueueId, packet: P, descriptor: Descriptor) {
        queues.push_back(queue, packet, descriptor);
        self.packets += 1;
        let deficit = &mut self.deficits[queue.fair_index()];
        if !deficit.in_round {
            *deficit = Deficit { credit: QUANTUM, in_round: true };
            self.round.push_back(queue);
        }
    }

    pub(super) fn pop<P>(&mut self, queues: &mut Queues<P>) -> Option<Popped<P>> {
        loop {
            let queue = *self.round.front()?;
            let deficit = &mut self.deficits[queue.fair_index()];
            let slot = queues.head(queue);
            if deficit.credit <= 0 {
                deficit.credit += QUANTUM;
                self.round.rotate_left(1);
            } else if let Some((packet, descriptor)) = queues.pop_front(queue) {
                deficit.credit -= i64::from(descriptor.cost);
                self.packets -= 1;
                return Some(Popped { packet, descriptor, queue, slot });
            } else {
                deficit.in_round = false;
                self.round.pop_front();
            }
        }
    }

    /// Undoes [`FairQueues::pop`].
    pub(super) fn put_back<P>(&mut self, queues: &mut Queues<P>, queue: QueueId, packet: P, descriptor: Descriptor) {
        queues.push_front(queue, packet, descriptor);
        self.packets += 1;
        let deficit = &mut self.deficits[queue.fair_index()];
        deficit.credit = (deficit.credit + i64::from(descriptor.cost)).min(QUANTUM);
        if !deficit.in_round {
            deficit.in_round = true;
            self.round.push_front(queue);
        }
    }

    /// Hands every packet that `is_stale` accepts to `discard`, and takes empty queues out of the round.
    pub(super) fn expire<P>(
        &mut self,
        queues: &mut Queues<P>,
        is_stale: impl Fn(&Descriptor) -> bool,
        mut discard: impl FnMut(P, Descriptor),
    ) {
        self.round.retain(|&queue| {
            while let Some((packet, descriptor)) = queues.pop_if(queue, &is_stale) {
                self.packets -= 1;
                discard(packet, descriptor);
            }
            let in_round = queues.backlog(queue).packets > 0;
            self.deficits[queue.fair_index()].in_round = in_round;
            in_round
        });
    }
}
