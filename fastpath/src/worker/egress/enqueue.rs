//! Queueing traffic of no call, and making room in a full buffer.

use super::aqm::Verdict;
use super::metadata::Label;
use super::queues::QueueId;
use super::{Egress, FULL_FRAME, Lane};
use crate::driver::Burst;
use crate::shared::band::Bands;
use crate::shared::signalling::Signalling;
use crate::{DropReason, FlowId, Time};

impl<P> Egress<P> {
    /// What a frame of `length` bytes costs on the wire.
    pub(crate) fn cost(&self, length: usize) -> u32 {
        self.overhead.cost(length)
    }

    /// A packet of no call. `hash` tells its flow from others; `write` is told whether to mark it.
    /// It leaves at most one packet in `bin`: this one, or the one that made room for it.
    #[expect(clippy::too_many_arguments)]
    pub(crate) fn offer_other(
        &mut self,
        now: Time,
        mut packet: P,
        cost: u32,
        signalling: Option<Signalling>,
        (hash, markable): (u64, bool),
        bin: &mut Burst<P>,
        write: impl FnOnce(&mut P, bool),
    ) {
        let lane = signalling.map_or(Lane::OTHER, |kind| self.signalling_lane(now, kind, cost));
        let label = Label::of_stranger(now, cost, lane);
        if lane < Lane::LAST_LEVEL {
            self.count_offer(label);
            if self.queues.is_full() && !self.make_room(label, bin) {
                return bin.push(packet);
            }
            write(&mut packet, false);
            self.queues.push_back(QueueId::of_band(lane), packet, label);
            return self.busy.insert(lane);
        }
        let queue = QueueId::fair(hash);
        match self.judge_last_level(queue, label, markable, bin) {
            Some(marked) => {
                write(&mut packet, marked);
                self.push_fair(queue, packet, label);
            }
            None => bin.push(packet),
        }
    }

    /// Nothing can push signalling out, so it is held to an eighth of the buffer per band as well as to its share.
    fn signalling_lane(&mut self, now: Time, kind: Signalling, cost: u32) -> Lane {
        let band = Lane::of_signalling(kind);
        let has_room = self.queues.backlog(QueueId::of_band(band)).packets < self.scale.buffer / 8;
        let within_share = has_room && self.signalling.conforms(now, cost, kind == Signalling::Control);
        if within_share { band } else { Lane::SIGNALLING_ABOVE_SHARE }
    }

    /// Whether to mark the packet, or `None` if it is dropped.
    pub(super) fn judge_last_level(
        &mut self,
        queue: QueueId,
        label: Label,
        markable: bool,
        bin: &mut Burst<P>,
    ) -> Option<bool> {
        self.count_offer(label);
        let own = self.queues.backlog(queue);
        // A flow with less than a frame queued is not the cause of the delay.
        let verdict = match own.bytes < FULL_FRAME.into() {
            true => Verdict::Pass,
            false => self.aqm[Lane::LAST_LEVEL.index()].judge_alone(self.fair.as_felt_by(own), markable),
        };
        if verdict == Verdict::Drop {
            self.ledger.count_drop(label, DropReason::Congestion);
            return None;
        }
        if self.queues.is_full() && !self.make_room(label, bin) {
            return None;
        }
        self.ledger.port.lane(label.lane).marked.add((verdict == Verdict::Mark).into());
        Some(verdict == Verdict::Mark)
    }

    pub(super) fn push_fair(&mut self, queue: QueueId, packet: P, label: Label) {
        self.fair.push(&mut self.queues, queue, packet, label);
        self.busy.insert(Lane::LAST_LEVEL);
    }

    pub(super) fn count_offer(&self, label: Label) {
        self.ledger.port.lane(label.lane).count_offers(false, 1, label.cost.into());
    }

    /// Pushes a less important packet out of the full buffer, or else counts `arriving` as dropped.
    #[cold]
    pub(super) fn make_room(&mut self, arriving: Label, bin: &mut Burst<P>) -> bool {
        let victim = self.victim(arriving.lane.level()).and_then(|level| self.pop_from(level));
        let Some((packet, label)) = victim else {
            self.ledger.count_drop(arriving, DropReason::BufferFull);
            return false;
        };
        self.ledger.count_drop(label, DropReason::PushedOut);
        bin.push(packet);
        true
    }

    /// The level to give up a packet for one of `arriving`. ETS with over half the buffer is above its share,
    /// and so yields to other calls here as it does on the wire.
    fn victim(&self, arriving: Lane) -> Option<Lane> {
        let last = self.busy.last()?;
        let ets = self.busy.and(Bands::ETS);
        if last != Lane::LAST_LEVEL && arriving != Lane::LAST_LEVEL {
            let held: u32 = ets.iter().map(|band| self.queues.backlog(QueueId::of_band(band)).packets).sum();
            if held > self.scale.buffer / 2 {
                return ets.last().filter(|&lowest| lowest > arriving || !Bands::ETS.contains(arriving));
            }
        }
        Some(last).filter(|&last| last > arriving)
    }

    fn pop_from(&mut self, level: Lane) -> Option<(P, Label)> {
        let popped = match level {
            Lane::LAST_LEVEL => self.fair.pop(&mut self.queues).map(|popped| (popped.packet, popped.label)),
            band => self.queues.pop_front(QueueId::of_band(band)),
        };
        self.refresh_busy(level);
        popped
    }

    /// Keeps a flow's packets in order when its call changes level: those still queued change band with it.
    pub(crate) fn move_flow(&mut self, id: FlowId, last_seen: Time, from: Lane, to: Lane) {
        let old = QueueId::of_band(from);
        if self.queues.front(old).is_some_and(|oldest| oldest.since <= last_seen) {
            self.queues.move_flow(id, old, QueueId::of_band(to));
            self.refresh_busy(from);
            self.refresh_busy(to);
        }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self, level: Lane) -> bool {
        match level {
            Lane::LAST_LEVEL => self.fair.is_empty(),
            band => self.queues.backlog(QueueId::of_band(band)).packets == 0,
        }
    }

    pub(super) fn refresh_busy(&mut self, level: Lane) {
        if self.is_empty(level) { self.busy.remove(level) } else { self.busy.insert(level) }
    }
}
