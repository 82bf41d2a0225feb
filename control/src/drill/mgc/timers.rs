//! The node's timers, in one queue that is ordered by deadline.

use std::collections::BTreeSet;

use bluelight_fastpath::Time;

use super::GatewayId;
use super::call::CallId;
use crate::drill::isup::Cic;
use crate::frontend::h248::TransactionId;

/// Timers with the same deadline expire in the order of these variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    /// T44, or the limit on a call's time in a queue.
    Deadline(CallId),
    /// T45, the pause between two rounds of polling.
    Poll(CallId),
    /// The guard on a circuit's release.
    Circuit(Cic),
    /// The next retransmission or timeout of an H.248 request.
    Request(TransactionId),
    /// The next check on a gateway.
    Heartbeat(GatewayId),
}

/// A timer's deadline, which the timer's owner keeps so that the timer can be found in the queue again.
/// It stays set after the timer has expired, until the timer is stopped or started again.
#[derive(Default)]
pub(super) struct TimerSlot(Option<Time>);

impl TimerSlot {
    pub(super) fn is_set(&self) -> bool {
        self.0.is_some()
    }
}

#[derive(Default)]
pub(super) struct TimerQueue(BTreeSet<(Time, Timer)>);

impl TimerQueue {
    /// Starts `timer`, or moves its deadline if it is running.
    pub(super) fn start(&mut self, timer: Timer, slot: &mut TimerSlot, deadline: Time) {
        self.stop(timer, slot);
        slot.0 = Some(deadline);
        self.0.insert((deadline, timer));
    }

    pub(super) fn stop(&mut self, timer: Timer, slot: &mut TimerSlot) {
        if let Some(deadline) = slot.0.take() {
            self.0.remove(&(deadline, timer));
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        self.0.first().map(|&(deadline, _)| deadline)
    }

    /// Removes the first timer that has expired by `now`.
    pub(super) fn pop_expired(&mut self, now: Time) -> Option<Timer> {
        if self.next_deadline()? > now {
            return None;
        }
        self.0.pop_first().map(|(_, timer)| timer)
    }
}
