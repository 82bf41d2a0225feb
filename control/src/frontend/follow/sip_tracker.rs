//! Following SIP: which call a message is about, and what it claims.

use bluelight_fastpath::CallClass;
use bluelight_fastpath::tap::Dialect;

use super::call::{MAX_NAME_CHARS, NewCall, Signalling, TrackedCall};
use super::calls::{Key, TrackedCalls};
use super::dialogs::{DialogSet, Hop, Observed};
use super::media::printable;
use super::sip::{Message, Method};
use super::transport::Envelope;
use super::trust::Trust;
use crate::engine::Engine;

/// Handles one message. All that it has to remember is in the calls.
pub(super) struct SipTracker<'a> {
    pub(super) engine: &'a mut Engine,
    pub(super) calls: &'a mut TrackedCalls,
    pub(super) trust: &'a mut Trust,
}

impl SipTracker<'_> {
    pub(super) fn handle(&mut self, envelope: &Envelope, bytes: &[u8]) {
        // The parts of a body need not be text, as ISUP is not.
        let text = String::from_utf8_lossy(bytes);
        let Some(message) = Message::parse(&text) else {
            self.calls.counters.unreadable += 1;
            return;
        };
        let claimed = self.claimed_classes(&message);
        let now = envelope.time;
        let sender = envelope.source.ip();
        let receiver = envelope.destination.ip();
        if self.trust.highest_of(sender).is_none() || self.trust.highest_of(receiver).is_none() {
            if let Some(&claimed) = claimed.iter().max() {
                let name = printable(message.call_id, MAX_NAME_CHARS);
                self.trust.log_refusal(
                    now,
                    &name,
                    sender,
                    claimed,
                    &format!("but it and {receiver} are not both peers"),
                );
            }
            return;
        }
        self.calls.counters.messages += 1;
        if message.method == Method::Other {
            return;
        }

        let observed = Observed {
            message: &message,
            from_tag: message.from_tag.map(|tag| self.calls.key(tag)),
            to_tag: message.to_tag.map(|tag| self.calls.key(tag)),
            source: envelope.source,
            destination: envelope.destination,
        };
        let Some((key, mut call)) = self.take_call(&observed).or_else(|| self.new_call(envelope, &observed)) else {
            return;
        };
        let granted = self.trust.grant(now, &mut call.summary, sender, &claimed);
        call.summary.class = call.summary.class.max(granted);
        call.last_active = now;
        if let Signalling::Sip(dialogs) = &mut call.signalling {
            dialogs.handle(&observed, |hop| hop_key(self.calls, hop));
        }
        self.calls.put(now, self.engine, key, call);
    }

    /// Only an INVITE or an UPDATE claims anything. A response may echo the claim of a caller that is not trusted.
    fn claimed_classes(&self, message: &Message<'_>) -> Vec<CallClass> {
        let may_claim = message.is_request() && matches!(message.method, Method::Invite | Method::Update);
        if may_claim { self.trust.classes_of(&message.claims) } else { Vec::new() }
    }

    /// A call goes by its Call-ID and its caller's tag.
    fn call_key(&self, observed: &Observed<'_>, caller_tag: Option<Key>) -> Key {
        self.calls.key((Dialect::Sip, observed.message.call_id, caller_tag))
    }

    /// Takes the call that a message is about out of the table. If the message supersedes that call, it is retired.
    fn take_call(&mut self, observed: &Observed<'_>) -> Option<(Key, Box<TrackedCall>)> {
        let mut key = self.call_key(observed, observed.from_tag);
        // In a transaction that the callee began, the caller's tag is in To.
        if !self.calls.contains(key) && observed.to_tag.is_some() {
            key = self.call_key(observed, observed.to_tag);
        }
        let call = self.calls.take(key)?;
        let message = observed.message;
        if (may_begin_call(message) || message.accepts_invite()) && self.supersedes(observed, &call) {
            self.calls.retire(self.engine, call);
            return None;
        }
        Some((key, call))
    }

    /// Whether a message that could set a call up is about another call than `old`. An ended call may be taken up again,
    /// but only by a sender that could have claimed its class.
    fn supersedes(&self, observed: &Observed<'_>, old: &TrackedCall) -> bool {
        let Signalling::Sip(dialogs) = &old.signalling else { return false };
        let is_initial_invite = observed.message.is_invite() && observed.to_tag.is_none();
        if is_initial_invite && dialogs.is_closed() {
            return true;
        }
        let may_claim = self.trust.highest_of(observed.source.ip()).is_some_and(|highest| highest >= old.summary.class);
        !old.is_up() && !may_claim && dialogs.is_new_attempt(observed, |hop| hop_key(self.calls, hop))
    }

    /// `None` if the message cannot begin a call.
    fn new_call(&mut self, envelope: &Envelope, observed: &Observed<'_>) -> Option<(Key, Box<TrackedCall>)> {
        let message = observed.message;
        if !may_begin_call(message) {
            return None;
        }
        let mut hosts = [envelope.source.ip(), envelope.destination.ip()];
        if !message.is_request() {
            hosts.reverse();
        }
        let new =
            NewCall { name: message.call_id, hosts, signalling: Signalling::Sip(DialogSet::new(observed.from_tag)) };
        Some((self.call_key(observed, observed.from_tag), self.calls.new_call(envelope.time, self.engine, new)))
    }
}

/// An INVITE begins a call. A call that began unseen is joined at its next session description.
fn may_begin_call(message: &Message<'_>) -> bool {
    let describes_session = message.sdp.is_some() && message.method != Method::Ack && !message.is_failure();
    message.is_invite() || describes_session
}

/// A host may send from any port, so ports tell hops apart only within one host.
fn hop_key(calls: &TrackedCalls, Hop { caller_side, callee_side }: Hop) -> Key {
    if caller_side.ip() == callee_side.ip() {
        calls.key([caller_side, callee_side])
    } else {
        calls.key([caller_side.ip(), callee_side.ip()])
    }
}
