//! The gateway's own requests: repeated with back-off until they are answered or given up (H.248.1 Annex D.1.3).

use std::time::Duration;

use bluelight_fastpath::Time;

use super::{Association, Peer, Transmit};
use crate::frontend::h248::{Action, Reply, Transaction, TransactionId};
use crate::gateway::{Notification, Urgency};
use crate::server::Transport;

const LONGEST_INTERVAL: Duration = Duration::from_secs(4);
/// The most notifications that await their replies; the rest wait in the gateway.
const WINDOW: usize = 128;

pub(super) enum Purpose {
    Register,
    /// Tells of going out of service.
    Leave,
    /// Kept, so that the next controller is told if this one fails.
    Notify(Box<Notification>),
}

pub(super) struct Outstanding {
    id: TransactionId,
    pub(super) purpose: Purpose,
    transmit: Transmit,
    repeat_at: Time,
    interval: Duration,
    give_up_at: Time,
    pendings: u32,
}

impl Association {
    pub(super) fn request(&mut self, now: Time, to: Peer, version: u8, action: Action, purpose: Purpose) {
        self.last_id = TransactionId(self.last_id.0.checked_add(1).unwrap_or(1));
        let is_ets = matches!(&purpose, Purpose::Notify(notification) if notification.urgency == Urgency::Ets);
        let message = self.encode(version, &Transaction::Request(self.last_id, vec![action]));
        let transmit = Transmit { to, message, is_ets, may_connect: !self.settings.controllers.is_empty() };
        self.outbox.push(transmit.clone());
        let interval = self.gateway.root_timers().controller_execution;
        let (repeat_at, give_up_at) = (now + interval, now + self.settings.give_up);
        self.outstanding.push(Outstanding {
            id: self.last_id,
            purpose,
            transmit,
            repeat_at,
            interval,
            give_up_at,
            pendings: 0,
        });
    }

    fn position(&self, from: Peer, id: TransactionId) -> Option<usize> {
        self.outstanding
            .iter()
            .position(|request| request.id == id && request.transmit.to.address.ip() == from.address.ip())
    }

    pub(super) fn handle_reply(&mut self, now: Time, from: Peer, version: u8, reply: &Reply) {
        let receipt = match reply.segment {
            Some(segment) => Some(Transaction::SegmentReply(reply.id, segment)),
            None => reply.needs_ack.then(|| Transaction::Ack(vec![reply.id..=reply.id])),
        };
        if let Some(receipt) = receipt {
            self.outbox.push(Transmit::reply(from, self.encode(version, &receipt), false));
        }
        let Some(request) = self.position(from, reply.id).map(|at| self.outstanding.remove(at)) else { return };
        match (request.purpose, reply.error()) {
            (Purpose::Register, _) => self.handle_registration(now, reply),
            (_, Some(error)) => {
                tracing::debug!("the controller answered a request with {}", error.to_string().escape_debug())
            }
            (_, None) => {}
        }
    }

    /// The controller is alive and at work, so the request waits longer and is repeated less.
    pub(super) fn handle_pending(&mut self, now: Time, from: Peer, id: TransactionId) {
        let (Some(at), timers) = (self.position(from, id), self.gateway.root_timers()) else { return };
        let request = &mut self.outstanding[at];
        request.pendings += 1;
        request.repeat_at = now + timers.controller_provisional;
        request.give_up_at = if request.pendings > timers.controller_pending_limit {
            now
        } else {
            request.repeat_at + self.settings.give_up
        };
    }

    pub(super) fn poll_requests(&mut self, now: Time) {
        if self.outstanding.iter().any(|request| request.give_up_at <= now) {
            self.lose_controller(now);
        }
        for request in &mut self.outstanding {
            if request.repeat_at <= now && request.transmit.to.transport == Transport::Udp {
                request.interval = (2 * request.interval).min(LONGEST_INTERVAL);
                // Jitter, so that gateways that lost a controller together do not come back together.
                request.repeat_at = now + request.interval.mul_f32(1.0 - self.random.f32() / 4.0);
                self.outbox.push(request.transmit.clone());
            }
        }
        while let Some((peer, version)) = self.registration.controller().filter(|_| self.outstanding.len() < WINDOW) {
            let Some(notification) = self.undelivered.pop_front().or_else(|| self.gateway.poll_notification()) else {
                break;
            };
            self.request(now, peer, version, notification.action.clone(), Purpose::Notify(Box::new(notification)));
        }
    }

    /// Gives up every request. Notifications wait for the next controller, if there can be one.
    pub(super) fn abandon_requests(&mut self) {
        for request in self.outstanding.drain(..).rev() {
            if let (Purpose::Notify(notification), false) = (request.purpose, self.settings.controllers.is_empty()) {
                self.undelivered.push_front(*notification);
            }
        }
    }
}
