//! Following H.248: pairing each reply with its request. A request takes effect when its reply says that it did, and with
//! whatever the gateway has chosen.

mod context;
mod mirror;

use std::net::{IpAddr, SocketAddr};

use bluelight_fastpath::Time;

pub(super) use self::context::Context;
use self::mirror::{Mirror, changes_calls};
use super::cache::ExpiringCache;
use super::calls::TrackedCalls;
use super::transport::Envelope;
use super::trust::Trust;
use crate::call::ClassKind;
use crate::engine::Engine;
use crate::frontend::h248::{
    self, Action, Body, Command, ContextId, Form, Message, Parameter, Reply, Token, Transaction, TransactionId, Value,
};
use crate::runtime::REPLY_LIFETIME;

/// Names a transaction. One host may run several controllers or gateways, each on a port of its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct TransactionKey {
    controller: SocketAddr,
    gateway: SocketAddr,
    id: TransactionId,
}

/// Names a transaction without its ports.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct HostKey {
    controller: IpAddr,
    gateway: IpAddr,
    id: TransactionId,
}

impl TransactionKey {
    fn without_ports(self) -> HostKey {
        HostKey { controller: self.controller.ip(), gateway: self.gateway.ip(), id: self.id }
    }
}

enum TransactionState {
    /// The request, in compact text so that its size is known.
    Requested(String),
    /// Kept so that a late retransmission cannot undo what came after it.
    Answered,
}

impl TransactionState {
    fn requested(request: &Message) -> Self {
        Self::Requested(h248::encode(request, Form::Compact))
    }
}

pub(super) struct H248Tracker {
    transactions: ExpiringCache<TransactionKey, TransactionState>,
    /// The latest request with each id between two hosts, for a gateway that answers from another port.
    latest_by_hosts: ExpiringCache<HostKey, TransactionKey>,
}

impl H248Tracker {
    pub(super) fn new() -> Self {
        Self { transactions: ExpiringCache::new(REPLY_LIFETIME), latest_by_hosts: ExpiringCache::new(REPLY_LIFETIME) }
    }

    /// How many transactions were given up for lack of room.
    pub(super) fn evictions(&self) -> u64 {
        self.transactions.evictions()
    }

    pub(super) fn handle(
        &mut self,
        engine: &mut Engine,
        calls: &mut TrackedCalls,
        trust: &mut Trust,
        envelope: &Envelope,
        bytes: &[u8],
    ) {
        let message = match h248::decode(bytes) {
            Ok(message) => {
                calls.counters.messages += 1;
                message
            }
            Err(error) => {
                calls.counters.unreadable += 1;
                let Some(sound_part) = error.before else { return };
                *sound_part
            }
        };
        let mut mirror = Mirror::new(engine, calls, trust, envelope, &message.sender);
        for transaction in message.transactions() {
            match transaction {
                Transaction::Request(_, actions) if is_reset(actions) => mirror.subtract_everywhere("*"),
                Transaction::Request(id, actions) if actions.iter().any(changes_calls) => {
                    let key = TransactionKey { controller: envelope.source, gateway: envelope.destination, id: *id };
                    let rank = actions.iter().map(|action| mirror.rank_of(action)).max().unwrap_or_default();
                    let alone = || Message::new(message.version, message.sender.clone(), vec![transaction.clone()]);
                    self.handle_request(envelope.time, key, rank, alone);
                }
                Transaction::Reply(reply) => {
                    let key =
                        TransactionKey { controller: envelope.destination, gateway: envelope.source, id: reply.id };
                    self.handle_reply(envelope.time, &mut mirror, key, reply);
                }
                _ => {}
            }
        }
    }

    /// A retransmission only renews what is known of the transaction.
    fn handle_request(&mut self, now: Time, key: TransactionKey, rank: ClassKind, request: impl FnOnce() -> Message) {
        let state = self.transactions.take(now, key).unwrap_or_else(|| TransactionState::requested(&request()));
        self.remember(now, key, state, rank);
        self.latest_by_hosts.put(now, key.without_ports(), key, 0, rank);
    }

    fn remember(&mut self, now: Time, key: TransactionKey, state: TransactionState, rank: ClassKind) {
        match &state {
            TransactionState::Requested(text) => {
                let bytes = text.capacity();
                self.transactions.put(now, key, state, bytes, rank);
            }
            TransactionState::Answered => self.remember_answered(now, key),
        }
    }

    fn remember_answered(&mut self, now: Time, key: TransactionKey) {
        self.transactions.put(now, key, TransactionState::Answered, 0, ClassKind::Routine);
    }

    /// The request that a reply answers although the reply's ports are not the request's.
    fn take_by_hosts(&mut self, now: Time, key: TransactionKey) -> Option<TransactionState> {
        let request_key = self.latest_by_hosts.take(now, key.without_ports())?;
        let state = self.transactions.take(now, request_key)?;
        self.remember_answered(now, request_key);
        matches!(state, TransactionState::Requested(_)).then_some(state)
    }

    fn handle_reply(&mut self, now: Time, mirror: &mut Mirror<'_>, key: TransactionKey, reply: &Reply) {
        let answers = reply.result.as_deref().unwrap_or_default();
        let mut request = match self.transactions.take(now, key).or_else(|| self.take_by_hosts(now, key)) {
            Some(TransactionState::Answered) => return self.remember_answered(now, key),
            Some(TransactionState::Requested(text)) => h248::decode(text.as_bytes()).ok(),
            // A reply whose request was missed still tells of Local descriptors and of Subtracts.
            None if answers.iter().any(changes_calls) => None,
            None => return,
        };
        let has_more_segments = reply.segment.is_some_and(|segment| !segment.is_last);
        let mut no_actions = Vec::new();
        let unanswered = request.as_mut().and_then(requested_actions).unwrap_or(&mut no_actions);
        for answer in answers {
            apply_answer(mirror, unanswered, answer, has_more_segments);
        }
        if !has_more_segments {
            self.remember_answered(now, key);
        } else if let Some(rest) = request {
            self.remember(now, key, TransactionState::requested(&rest), ClassKind::Routine);
        }
    }
}

fn requested_actions(request: &mut Message) -> Option<&mut Vec<Action>> {
    let Body::Transactions(transactions) = &mut request.body else { return None };
    let Transaction::Request(_, actions) = transactions.first_mut()? else { return None };
    Some(actions)
}

/// Mirrors one action of a reply, and strikes the action that it answers off the `unanswered` ones.
fn apply_answer(mirror: &mut Mirror<'_>, unanswered: &mut Vec<Action>, answer: &Action, has_more_segments: bool) {
    let position_of = |context| unanswered.iter().position(|action| action.context == context);
    let index = [answer.context, ContextId::CHOOSE, ContextId::ALL].into_iter().find_map(position_of);
    mirror.apply(index.map(|index| &unanswered[index]), answer);

    let Some(index) = index else { return };
    // An action on all contexts has an answer for each.
    if unanswered[index].context == ContextId::ALL {
        return;
    }
    if has_more_segments {
        // The next segment may go on with this action.
        unanswered[index].context = answer.context;
    } else {
        unanswered.remove(index);
    }
}

/// Whether a gateway says that it has lost its calls: ROOT is forced out of service, or has had a cold boot.
fn is_reset(actions: &[Action]) -> bool {
    let loses_calls = |command: &Command| {
        let services = command.services().unwrap_or_default();
        let is_forced = Parameter::find_keyword(services, Token::Method) == Some(Token::Forced);
        let reason = Parameter::find(services, Token::Reason).and_then(Value::text);
        command.terminations == [h248::ROOT] && (is_forced || reason.is_some_and(|reason| reason.starts_with("901")))
    };
    actions.iter().flat_map(|action| &action.commands).any(loses_calls)
}
