//! Passive tracking of a SIP dialog set: all dialogs with one Call-ID and one caller's tag (RFC 3261 section 12).
//!
//! A call that forks is answered under several tags. A call that passes a proxy is seen on both of its hops, perhaps
//! with different addresses in the SDP on each. So there is one [`Dialog`] for each hop and callee's tag.

mod offer_answer;

use std::net::SocketAddr;

use self::offer_answer::{OfferAnswer, Party};
use super::calls::Key;
use super::media::CallMedia;
use super::sip::{Message, Method};

const MAX_DIALOGS: usize = 16;

const UNAUTHORIZED: u16 = 401;
const PROXY_AUTHENTICATION_REQUIRED: u16 = 407;
const CALL_DOES_NOT_EXIST: u16 = 481;

/// A message as it was seen on the wire, with its tags hashed.
pub(super) struct Observed<'a> {
    pub(super) message: &'a Message<'a>,
    pub(super) from_tag: Option<Key>,
    pub(super) to_tag: Option<Key>,
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
}

/// Two neighbours on the signalling path, whichever way a message goes between them.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub(super) caller_side: SocketAddr,
    pub(super) callee_side: SocketAddr,
}

/// What identifies a dialog within its set.
#[derive(Clone, Copy, PartialEq, Eq)]
struct DialogId {
    hop: Key,
    /// The callee's tag. The dialog without one holds the initial INVITE, from which each fork starts.
    tag: Option<Key>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Early,
    /// A 2xx has passed, but its ACK has not.
    Answered,
    Confirmed,
    /// It was rejected or cancelled, or another fork was answered. A 2xx may still come.
    Failed,
    /// It was hung up.
    Terminated,
}

/// One dialog as it is seen on one hop.
#[derive(Clone)]
struct Dialog {
    id: DialogId,
    state: State,
    /// The CSeq number of the INVITE that created it.
    invite_sequence: u32,
    session: OfferAnswer,
}

impl Dialog {
    fn new(id: DialogId, state: State, invite_sequence: u32) -> Self {
        Self { id, state, invite_sequence, session: OfferAnswer::new() }
    }

    fn is_active(&self) -> bool {
        matches!(self.state, State::Early | State::Answered | State::Confirmed)
    }

    fn is_answered(&self) -> bool {
        matches!(self.state, State::Answered | State::Confirmed)
    }

    fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }
}

/// The dialogs of one call.
pub(super) struct DialogSet {
    caller_tag: Option<Key>,
    dialogs: Vec<Dialog>,
}

impl DialogSet {
    pub(super) fn new(caller_tag: Option<Key>) -> Self {
        Self { caller_tag, dialogs: Vec::new() }
    }

    /// Whether the call was hung up. An INVITE with its Call-ID then begins another call.
    pub(super) fn is_closed(&self) -> bool {
        self.dialogs.iter().any(Dialog::is_terminated) && !self.dialogs.iter().any(Dialog::is_active)
    }

    /// How many dialogs and `m=` lines it holds, as a measure of its memory.
    pub(super) fn records(&self) -> usize {
        self.dialogs.iter().map(|dialog| 1 + dialog.session.media_count()).sum()
    }

    /// Whether a message is a new INVITE or is on a new hop, rather than a late part of what has already passed.
    pub(super) fn is_new_attempt(&self, observed: &Observed<'_>, hop_key: impl Fn(Hop) -> Key) -> bool {
        let (id, _) = self.identify(observed, hop_key);
        if observed.message.is_invite() && id.tag.is_none() {
            return !self.has_seen_invite(id.hop, observed.message.sequence);
        }
        let is_new_hop = self.dialogs.iter().all(|dialog| dialog.id.hop != id.hop);
        is_new_hop && !self.first_with_tag(id.tag).is_some_and(Dialog::is_terminated)
    }

    /// Takes in a message of this call. `hop_key` must give the same key for hops that are to count as one.
    pub(super) fn handle(&mut self, observed: &Observed<'_>, hop_key: impl Fn(Hop) -> Key) {
        let message = observed.message;
        let (id, requester) = self.identify(observed, hop_key);
        let is_known_tag = id.tag.is_some() && self.first_with_tag(id.tag).is_some();
        match (message.method, message.status) {
            (Method::Invite, None) if id.tag.is_none() => self.handle_initial_invite(id, message),
            (Method::Cancel, None) if requester == Party::Caller => self.fail_early(id.hop, message.sequence),
            // A BYE that is challenged ends nothing until it is sent again.
            (Method::Bye, Some(UNAUTHORIZED | PROXY_AUTHENTICATION_REQUIRED)) => {
                for dialog in self.on_every_hop(id.tag) {
                    dialog.state = State::Confirmed;
                }
            }
            (Method::Bye, _) if is_known_tag => self.terminate(id.tag),
            // The other party knows no such dialog (RFC 3261 section 12.2.1.2).
            (Method::Invite | Method::Update, Some(CALL_DOES_NOT_EXIST)) if is_known_tag => self.terminate(id.tag),
            (Method::Invite, _) if message.is_failure() => self.handle_rejection(id, requester, message),
            (Method::Ack, None) => self.handle_ack(id, requester, message),
            (Method::Invite | Method::Prack | Method::Update, _) => self.handle_negotiation(id, requester, message),
            _ => {}
        }
    }

    /// Adds the streams of the active dialogs to `media`. Returns whether any dialog is active.
    pub(super) fn add_media(&self, media: &mut CallMedia) -> bool {
        for dialog in &self.dialogs {
            if dialog.is_active() && !self.is_superseded_by_fork(dialog) {
                dialog.session.add_media(media);
            }
        }
        self.dialogs.iter().any(Dialog::is_active)
    }

    /// Whether `dialog` only holds an initial INVITE that an active dialog on its hop has taken over.
    fn is_superseded_by_fork(&self, dialog: &Dialog) -> bool {
        let is_fork = |other: &Dialog| other.is_active() && other.id.hop == dialog.id.hop && other.id.tag.is_some();
        dialog.id.tag.is_none() && self.dialogs.iter().any(is_fork)
    }

    /// The dialog that a message belongs to, and the party that sent the request of its transaction.
    fn identify(&self, observed: &Observed<'_>, hop_key: impl Fn(Hop) -> Key) -> (DialogId, Party) {
        // In the callee's transactions, the caller's tag is in To.
        let has_caller_in_to = observed.to_tag.is_some() && observed.to_tag == self.caller_tag;
        let is_callees_transaction = has_caller_in_to && observed.from_tag != self.caller_tag;
        let requester = if is_callees_transaction { Party::Callee } else { Party::Caller };
        let tag = if is_callees_transaction { observed.from_tag } else { observed.to_tag };

        let is_towards_callee = observed.message.is_request() == (requester == Party::Caller);
        let hop = if is_towards_callee {
            Hop { caller_side: observed.source, callee_side: observed.destination }
        } else {
            Hop { caller_side: observed.destination, callee_side: observed.source }
        };
        (DialogId { hop: hop_key(hop), tag }, requester)
    }

    fn index_of(&self, id: DialogId) -> Option<usize> {
        self.dialogs.iter().position(|dialog| dialog.id == id)
    }

    /// The dialog that holds the initial INVITE on `hop`.
    fn initial_invite(&self, hop: Key) -> Option<&Dialog> {
        let index = self.index_of(DialogId { hop, tag: None })?;
        Some(&self.dialogs[index])
    }

    /// Whether the initial INVITE numbered `sequence`, or a later one, has passed on `hop`.
    fn has_seen_invite(&self, hop: Key, sequence: u32) -> bool {
        self.initial_invite(hop).is_some_and(|dialog| dialog.invite_sequence >= sequence)
    }

    fn first_with_tag(&self, tag: Option<Key>) -> Option<&Dialog> {
        self.dialogs.iter().find(|dialog| dialog.id.tag == tag)
    }

    /// The dialogs with the callee's `tag`. Without a tag there are none.
    fn on_every_hop(&mut self, tag: Option<Key>) -> impl Iterator<Item = &mut Dialog> {
        self.dialogs.iter_mut().filter(move |dialog| tag.is_some() && dialog.id.tag == tag)
    }

    /// Adds `dialog`, and returns its index. A full set evicts an inactive dialog, or else refuses the new one.
    fn insert(&mut self, dialog: Dialog) -> Option<usize> {
        if self.dialogs.len() == MAX_DIALOGS {
            let inactive = self.dialogs.iter().position(|dialog| !dialog.is_active())?;
            self.dialogs.remove(inactive);
        }
        // Most calls have two dialogs, so the usual growth of a vector would waste memory.
        self.dialogs.reserve_exact(1);
        self.dialogs.push(dialog);
        Some(self.dialogs.len() - 1)
    }

    /// Handles the first INVITE on a hop, or another attempt after a challenge or a redirection.
    fn handle_initial_invite(&mut self, id: DialogId, message: &Message<'_>) {
        if self.has_seen_invite(id.hop, message.sequence) {
            return;
        }
        self.dialogs.retain(|dialog| dialog.id.hop != id.hop || dialog.is_answered());
        let mut dialog = Dialog::new(id, State::Early, message.sequence);
        dialog.session.handle(message, Party::Caller);
        self.insert(dialog);
    }

    /// Handles a failure response to an INVITE or a re-INVITE.
    fn handle_rejection(&mut self, id: DialogId, requester: Party, message: &Message<'_>) {
        self.fail_early(id.hop, message.sequence);
        for dialog in self.on_every_hop(id.tag) {
            if dialog.id.hop == id.hop {
                dialog.session.handle(message, requester);
            }
        }
    }

    /// Ends the early dialogs that the INVITE numbered `sequence` created on `hop`.
    fn fail_early(&mut self, hop: Key, sequence: u32) {
        for dialog in &mut self.dialogs {
            if dialog.id.hop == hop && dialog.state == State::Early && dialog.invite_sequence == sequence {
                dialog.state = State::Failed;
            }
        }
    }

    /// Ends the dialog on every hop, because a BYE need not take the route of the INVITE.
    fn terminate(&mut self, tag: Option<Key>) {
        let mut was_answered = false;
        for dialog in self.on_every_hop(tag) {
            was_answered |= dialog.is_answered();
            dialog.state = State::Terminated;
        }
        if !was_answered {
            return;
        }
        // The end of an answered call also ends any fork whose failure was missed, or that the caller never confirmed.
        for dialog in &mut self.dialogs {
            if matches!(dialog.state, State::Early | State::Answered) {
                dialog.state = State::Failed;
            }
        }
    }

    fn handle_ack(&mut self, id: DialogId, requester: Party, message: &Message<'_>) {
        // An ACK that bypasses the proxies carries the answer for all of their hops.
        let bypasses_proxies = self.index_of(id).is_none();
        for dialog in self.on_every_hop(id.tag) {
            if !dialog.is_answered() {
                continue;
            }
            dialog.state = State::Confirmed;
            if bypasses_proxies || dialog.id.hop == id.hop {
                dialog.session.handle(message, requester);
            }
        }
    }

    /// Handles the other messages of INVITE, PRACK and UPDATE transactions, any of which may carry SDP.
    fn handle_negotiation(&mut self, id: DialogId, requester: Party, message: &Message<'_>) {
        let Some(index) = self.index_of(id).or_else(|| self.create_dialog(id, message)) else { return };
        let dialog = &mut self.dialogs[index];
        if dialog.is_terminated() {
            return;
        }
        dialog.session.handle(message, requester);
        if message.accepts_invite() && !dialog.is_answered() {
            dialog.state = State::Answered;
            // The other forks of the same INVITE have lost.
            let invite_sequence = dialog.invite_sequence;
            self.fail_early(id.hop, invite_sequence);
        }
    }

    /// Creates the dialog `id` if `message` warrants one, and returns its index.
    fn create_dialog(&mut self, id: DialogId, message: &Message<'_>) -> Option<usize> {
        if message.sdp.is_none() && !message.accepts_invite() && !message.is_invite() {
            return None;
        }
        let on_other_hop = self.first_with_tag(id.tag);
        if on_other_hop.is_some_and(Dialog::is_terminated) {
            return None;
        }
        let dialog = if let Some(invite) = self.initial_invite(id.hop) {
            let is_of_earlier_attempt = message.method == Method::Invite && message.sequence < invite.invite_sequence;
            if is_of_earlier_attempt {
                return None;
            }
            // It is a fork. It starts early even if the INVITE has failed, because a proxy may try its next target on
            // the same hop with the same INVITE.
            Dialog { id, state: State::Early, ..invite.clone() }
        } else if !message.is_request() {
            // Its INVITE was not seen.
            Dialog::new(id, State::Early, message.sequence)
        } else if let Some(known) = on_other_hop {
            // A known dialog now takes another route.
            Dialog { id, ..known.clone() }
        } else {
            // It was set up unseen.
            Dialog::new(id, State::Confirmed, message.sequence)
        };
        self.insert(dialog)
    }
}
