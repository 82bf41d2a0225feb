//! Following SIP: which call a message is about, and what it claims.

use bluelight_fastpath::tap::Dialect;

use super::call::{Call, LONGEST_NAME, State};
use super::calls::{Calls, Key};
use super::dialogs::{DialogSet, Hop, Observed};
use super::transport::Envelope;
use super::{Follower, printable, trust};
use crate::frontend::follow::sip::{Message, Method};
use crate::gateway::Gateway;

/// A host may send from any port, so ports tell hops apart only within one host.
fn hop(calls: &Calls, hop: Hop) -> Key {
    let ends = [hop.caller_side, hop.callee_side];
    match ends.map(|end| end.ip()) {
        [one, other] if one == other => calls.key(ends),
        hosts => calls.key(hosts),
    }
}

impl Follower {
    /// Whether a message that could set a call up is about another than `old`. Only a sender that could claim the class of
    /// an ended call may take it up again.
    fn supersedes(&self, seen: &Observed<'_>, old: &Call) -> bool {
        let State::Sip(dialogs) = &old.state else { return false };
        let is_initial = (seen.message.method, seen.message.status, seen.to_tag) == (Method::Invite, None, None);
        let may_claim = || self.settings.peer(seen.source.ip()).is_some_and(|peer| peer.highest >= old.known.class);
        is_initial && dialogs.is_closed()
            || old.known.ended.is_some() && !may_claim() && dialogs.is_new_attempt(seen, |ends| hop(&self.calls, ends))
    }

    pub(super) fn handle_sip(&mut self, envelope: &Envelope, bytes: &[u8], gateway: &mut Gateway) {
        // The parts of a body need not be text, as ISUP is not.
        let text = String::from_utf8_lossy(bytes);
        let Some(message) = Message::parse(&text) else { return self.calls.counters.unreadable += 1 };
        let (now, sender, receiver) = (envelope.time, envelope.source.ip(), envelope.destination.ip());
        // A response may echo the claim of a caller that is not trusted.
        let is_claim = message.status.is_none() && matches!(message.method, Method::Invite | Method::Update);
        let claimed = trust::classes(&self.settings.priorities, if is_claim { &message.claims } else { &[] });
        if self.settings.peer(sender).and(self.settings.peer(receiver)).is_none() {
            if let Some(&claimed) = claimed.iter().max() {
                let name = printable(message.call_id, LONGEST_NAME);
                self.log.write(now, &name, sender, claimed, &format!("but it and {receiver} are not both peers"));
            }
            return;
        }
        self.calls.counters.messages += 1;
        if message.method == Method::Other {
            return;
        }

        let [from_tag, to_tag] = [message.from_tag, message.to_tag].map(|tag| tag.map(|tag| self.calls.key(tag)));
        let seen = Observed {
            message: &message,
            from_tag,
            to_tag,
            source: envelope.source,
            destination: envelope.destination,
        };
        // A call goes by its Call-ID and its caller's tag, which is in To when the callee asks.
        let key_by = |tag| self.calls.key((Dialect::Sip, message.call_id, tag));
        let own_key = key_by(from_tag);
        let reverse_key = to_tag.map(|tag| key_by(Some(tag))).filter(|_| !self.calls.has(own_key));
        let key = reverse_key.unwrap_or(own_key);
        let mut known = self.calls.take(key);
        // A call that began unseen is joined at its next description.
        let describes =
            message.sdp.is_some() && message.method != Method::Ack && message.status.is_none_or(|status| status < 300);
        let may_begin = describes || (message.method, message.status) == (Method::Invite, None);
        let is_answer = message.method == Method::Invite && matches!(message.status, Some(200..300));
        if let Some(old) = known.take_if(|old| (may_begin || is_answer) && self.supersedes(&seen, old)) {
            self.calls.retire(old, gateway);
        }
        let key = if known.is_some() { key } else { own_key };
        let hosts = if message.status.is_some() { [receiver, sender] } else { [sender, receiver] };
        let begin = || self.calls.begin(now, message.call_id, hosts, State::Sip(DialogSet::new(from_tag)), gateway);
        let Some(mut call) = known.or_else(|| may_begin.then(begin)) else { return };

        let granted = self.grant(now, &mut call.known, sender, &claimed);
        (call.known.class, call.last_active) = (call.known.class.max(granted), now);
        if let State::Sip(dialogs) = &mut call.state {
            dialogs.handle(&seen, |ends| hop(&self.calls, ends));
        }
        self.calls.put(now, key, call, gateway);
    }
}
