//! The last level: flows hashed onto queues that take turns by bytes (deficit round robin).

use std::collections::VecDeque;

use super::metadata::Label;
use super::queues::{Backlog, Place, QueueId, Queues};

/// Bytes per turn. Below a full frame, so that a flow of small packets waits less for one of large ones.
const QUANTUM: i64 = 512;

#[derive(Clone, Copy, Default)]
struct Turn {
    credit: i64,
    in_round: bool,
}

pub(super) struct Popped<P> {
    pub(super) packet: P,
    pub(super) label: Label,
    pub(super) queue: QueueId,
    pub(super) place: Place,
}

pub(super) struct FairQueues {
    /// Every queue that holds packets, and some that have just been emptied.
    round: VecDeque<QueueId>,
    turns: Box<[Turn; QueueId::FAIR_QUEUES]>,
    packets: u32,
}

impl FairQueues {
    pub(super) fn new() -> Self {
        Self { round: VecDeque::with_capacity(QueueId::FAIR_QUEUES), turns: Box::new([Turn::default(); _]), packets: 0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets == 0
    }

    /// The backlog that the level would have if every flow held as much as this one: what this flow waits for.
    pub(super) fn as_felt_by(&self, own: Backlog) -> Backlog {
        let flows = self.round.len() as u32;
        Backlog { bytes: own.bytes * u64::from(flows), packets: own.packets.saturating_mul(flows) }
    }

    pub(super) fn push<P>(&mut self, queues: &mut Queues<P>, queue: QueueId, packet: P, label: Label) {
        queues.push_back(queue, packet, label);
        self.packets += 1;
        let turn = &mut self.turns[queue.fair_index()];
        if !turn.in_round {
            *turn = Turn { credit: QUANTUM, in_round: true };
            self.round.push_back(queue);
        }
    }

    pub(super) fn pop<P>(&mut self, queues: &mut Queues<P>) -> Option<Popped<P>> {
        loop {
            let queue = *self.round.front()?;
            let (turn, place) = (&mut self.turns[queue.fair_index()], queues.head(queue));
            if turn.credit <= 0 {
                turn.credit += QUANTUM;
                self.round.rotate_left(1);
            } else if let Some((packet, label)) = queues.pop_front(queue) {
                turn.credit -= i64::from(label.cost);
                self.packets -= 1;
                return Some(Popped { packet, label, queue, place });
            } else {
                turn.in_round = false;
                self.round.pop_front();
            }
        }
    }

    /// Undoes [`FairQueues::pop`].
    pub(super) fn put_back<P>(&mut self, queues: &mut Queues<P>, queue: QueueId, packet: P, label: Label) {
        queues.push_front(queue, packet, label);
        self.packets += 1;
        let turn = &mut self.turns[queue.fair_index()];
        turn.credit = (turn.credit + i64::from(label.cost)).min(QUANTUM);
        if !std::mem::replace(&mut turn.in_round, true) {
            self.round.push_front(queue);
        }
    }

    /// Hands every packet that `is_stale` accepts to `discard`, and takes empty queues out of the round.
    pub(super) fn expire<P>(
        &mut self,
        queues: &mut Queues<P>,
        is_stale: impl Fn(&Label) -> bool,
        mut discard: impl FnMut(P, Label),
    ) {
        self.round.retain(|&queue| {
            while let Some((packet, label)) = queues.pop_if(queue, &is_stale) {
                self.packets -= 1;
                discard(packet, label);
            }
            let in_round = queues.backlog(queue).packets > 0;
            self.turns[queue.fair_index()].in_round = in_round;
            in_round
        });
    }
}
