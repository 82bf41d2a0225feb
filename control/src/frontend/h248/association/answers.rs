//! The controller's requests: taking them in, carrying them out, and answering once workers and store have the change.

use bluelight_fastpath::{Ticket, Time};

use super::inbox::Request;
use super::ledger::{Entry, RequestKey};
use super::{Association, LONGEST_MESSAGE, Origin, Transmit};
use crate::frontend::h248::{self, Action, ErrorCode, ErrorDescriptor, Reply, Transaction};
use crate::gateway::Urgency;
use crate::store::Lsn;

/// Refusals under overload share a message, up to the ten transactions that the 3GPP profiles allow in one.
const REFUSALS_PER_MESSAGE: u8 = 10;
/// The most copies of a reply that go out together for repeats of its request.
const MOST_REPEATS: u8 = 4;

/// A reply that is not true until the workers have reached `ticket`, and the store `mark`.
pub(super) struct Held {
    ticket: Ticket,
    mark: Lsn,
    origin: Origin,
    reply: Transaction,
    /// The reply as it is sent unless a Pending goes before it.
    message: String,
}

impl Association {
    pub(super) fn handle_request(&mut self, now: Time, mut origin: Origin, actions: Vec<Action>, bytes: usize) {
        if self.answer_repeat(&origin) {
            return;
        }
        let urgency = self.gateway.urgency(&actions);
        origin.is_ets = urgency == Urgency::Ets;
        let has_room = self.ledger.has_room(urgency <= Urgency::Release);
        let is_refused = !has_room || !self.inbox.admits(now, urgency);
        if urgency == Urgency::NewRoutine && self.load.count(now, is_refused) {
            self.gateway.note_overloaded_add();
        }
        if is_refused {
            if has_room {
                self.ledger.set(now, &origin.key, Entry::Refused);
            }
            return self.refuse(&origin);
        }
        self.ledger.set(now, &origin.key, Entry::Running { pendings: 0, repeats: 0 });
        self.provisional.push_back((now + self.gateway.root_timers().gateway_provisional, origin.clone()));
        self.inbox.push(urgency, Request { origin, actions, since: now, bytes });
    }

    /// False if the request is new.
    fn answer_repeat(&mut self, origin: &Origin) -> bool {
        match self.ledger.get(&origin.key) {
            None => return false,
            Some(Entry::Acknowledged) => {}
            Some(Entry::Refused) => self.refuse(origin),
            // Until the first Pending is due, the reply is about to come anyway.
            Some(Entry::Running { pendings: 0, repeats }) => *repeats = (*repeats + 1).min(MOST_REPEATS),
            Some(Entry::Running { .. }) => _ = self.send_pending(origin),
            Some(Entry::Answered { message, is_ets }) => {
                self.outbox.push(Transmit::reply(origin.peer, message.to_string(), *is_ets))
            }
        }
        true
    }

    fn refuse(&mut self, origin: &Origin) {
        let busy = ErrorDescriptor { code: ErrorCode::BUSY, text: None };
        let reply = Transaction::Reply(Reply::new(origin.key.id, Err(busy)));
        let batch = self.refusals.take_if(|(last, version, count)| {
            (last.to, *version) != (origin.peer, origin.version) || *count == REFUSALS_PER_MESSAGE
        });
        batch.into_iter().for_each(|(full, ..)| self.outbox.push(full));
        let (batch, _, count) = self.refusals.get_or_insert_with(|| {
            let mut header = String::with_capacity(256);
            h248::encode_header(&mut header, origin.version, &self.mid, self.settings.form);
            (Transmit::reply(origin.peer, header, false), origin.version, 0)
        });
        h248::encode_transaction(&mut batch.message, origin.version, &reply, self.settings.form);
        *count += 1;
    }

    /// True if the request is still running and the controller's limit allows another.
    fn send_pending(&mut self, origin: &Origin) -> bool {
        let limit = self.gateway.root_timers().gateway_pending_limit;
        let Some(Entry::Running { pendings, .. }) = self.ledger.get(&origin.key) else { return false };
        let is_allowed = *pendings < limit;
        if is_allowed {
            *pendings += 1;
            let message = self.encode(origin.version, &Transaction::Pending(origin.key.id));
            self.outbox.push(Transmit::reply(origin.peer, message, origin.is_ets));
        }
        is_allowed
    }

    /// Carries out the next request, if any waits.
    pub(crate) fn serve(&mut self, now: Time) -> bool {
        let Some(Request { origin, actions, .. }) = self.inbox.pop(now) else { return false };
        let is_new_call = || actions.iter().any(|action| action.context == h248::ContextId::CHOOSE);
        let changes = self.gateway.changes_noted();
        let result = match self.obey_service_change(now, &actions) {
            _ if !self.registration.is_in_service() => {
                Err(ErrorCode::NOT_REGISTERED.because("no controller has accepted the gateway yet"))
            }
            Some(replies) => Ok(replies),
            // H.248.81 clause 8.8.8: ETS is considered in a change of service.
            None if self.is_leaving() && !origin.is_ets && is_new_call() => {
                Err(ErrorCode::UNAVAILABLE.because("the gateway is going out of service"))
            }
            None => Ok(self.gateway.execute(now, &actions)),
        };
        let mut reply = Transaction::Reply(Reply::new(origin.key.id, result));
        let message = self.encode_reply(&origin, &mut reply, false);
        // A request that changed nothing can as well be carried out again after a restart.
        if self.gateway.changes_noted() != changes {
            self.gateway.store_reply(&origin.key.sender, origin.key.id, origin.is_ets, &message);
        }
        let (ticket, mark) = (self.gateway.fast_path().ticket(), self.gateway.store_mark());
        self.held.push_back(Held { ticket, mark, origin, reply, message });
        true
    }

    fn encode_reply(&self, origin: &Origin, transaction: &mut Transaction, needs_ack: bool) -> String {
        if let Transaction::Reply(reply) = transaction {
            reply.needs_ack = needs_ack;
        }
        let message = self.encode(origin.version, transaction);
        if message.len() <= LONGEST_MESSAGE {
            return message;
        }
        let error = ErrorCode::REPLY_TOO_LARGE.because("the commands were carried out");
        self.encode(origin.version, &Transaction::Reply(Reply { needs_ack, ..Reply::new(origin.key.id, Err(error)) }))
    }

    /// Takes over the replies of the gateway's last life, so that a request whose reply was lost with it is not
    /// carried out twice.
    pub(super) fn recall_replies(&mut self) {
        for (until, stored) in self.gateway.stored_replies() {
            let Ok(sender) = stored.sender.parse() else { continue };
            let key = RequestKey { sender, id: h248::TransactionId(stored.transaction) };
            self.ledger.recall(until, key, Entry::Answered { message: stored.message.into(), is_ets: stored.is_ets });
        }
    }

    /// Whether an ETS or emergency request waits.
    pub(crate) fn has_urgent_work(&self) -> bool {
        self.inbox.most_urgent().is_some_and(|urgency| urgency <= Urgency::Emergency as usize)
    }

    pub(crate) fn has_work(&self) -> bool {
        self.inbox.most_urgent().is_some()
    }

    pub(crate) fn waits_for_workers(&self) -> bool {
        !self.held.is_empty()
    }

    pub(super) fn poll_answers(&mut self, now: Time) {
        while let Some(Held { origin, mut reply, message, .. }) = self.held.pop_front_if(|held| {
            self.gateway.fast_path().has_applied(held.ticket) && self.gateway.has_stored(held.mark)
        }) {
            // Annex D.1.4: after a Pending, the controller must say that it has the reply.
            let (message, copies) = match self.ledger.get(&origin.key) {
                Some(&mut Entry::Running { pendings: 0, repeats }) => (message, 1 + usize::from(repeats)),
                _ => (self.encode_reply(&origin, &mut reply, true), 1),
            };
            self.ledger.set(
                now,
                &origin.key,
                Entry::Answered { message: message.as_str().into(), is_ets: origin.is_ets },
            );
            std::iter::repeat_n(Transmit::reply(origin.peer, message, origin.is_ets), copies)
                .for_each(|reply| self.outbox.push(reply));
        }
        while let Some((_, origin)) = self.provisional.pop_front_if(|(at, _)| *at <= now) {
            if self.send_pending(&origin) {
                self.provisional.push_back((now + self.gateway.root_timers().gateway_provisional, origin));
            }
        }
        if let Some((batch, ..)) = self.refusals.take() {
            self.outbox.push(batch);
        }
        if let Some(reduction) = self.load.poll(now) {
            self.gateway.set_load_reduction(reduction);
        }
        self.ledger.expire(now);
    }
}
