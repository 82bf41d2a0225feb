//! The dialogs of one Call-ID and caller's tag, and their offers and answers (RFC 3261, 3262, 3264 and 3311).
//!
//! A call that passes a proxy is seen on both its hops, perhaps with other addresses in each SDP, and one that forks
//! is answered under several tags. Each hop and tag is a leg. A leg keeps the latest description of either party, so it
//! does not matter which message held the offer.

use std::net::SocketAddr;

use super::calls::Key;
use super::plan::{Controls, End, Plan};
use crate::frontend::follow::sip::{Message, Method};

const MOST_LEGS: usize = 16;
const CALLER: usize = 0;
const CALLEE: usize = 1;

type Ends = Vec<Option<End>>;

/// A message, with hashes in the place of its tags.
pub(super) struct Seen<'a> {
    pub(super) message: &'a Message<'a>,
    pub(super) from_tag: Option<Key>,
    pub(super) to_tag: Option<Key>,
    /// Its sender and its receiver.
    pub(super) ends: [SocketAddr; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Early,
    /// A 2xx has passed, and its ACK has not.
    Answered,
    Confirmed,
    /// Refused, cancelled, or outrun by another fork. A 2xx may still come.
    Failed,
    Closed,
}

/// An offer within a dialog. Media goes on as before until it is accepted.
#[derive(Clone)]
struct Offer {
    party: usize,
    sequence: u32,
    ends: Ends,
}

#[derive(Clone)]
struct Leg {
    hop: Key,
    /// The callee's. The leg without one holds the first INVITE, from which each fork starts.
    tag: Option<Key>,
    phase: Phase,
    /// That of the INVITE that made it.
    sequence: u32,
    /// By party.
    ends: [Ends; 2],
    /// The party that described itself last.
    answerer: usize,
    /// The latest of each party's transactions to carry SDP. An older one is a retransmission.
    latest: [u32; 2],
    offer: Option<Offer>,
}

impl Leg {
    fn is_up(&self) -> bool {
        matches!(self.phase, Phase::Early | Phase::Answered | Phase::Confirmed)
    }

    fn is_answered(&self) -> bool {
        matches!(self.phase, Phase::Answered | Phase::Confirmed)
    }

    fn describe(&mut self, party: usize, ends: Ends) {
        let earlier = |stream: usize| self.ends[party].get(stream)?.as_ref();
        self.ends[party] =
            ends.into_iter().enumerate().map(|(stream, end)| Some(end?.after(earlier(stream)))).collect();
        self.answerer = party;
    }

    /// Takes in a message of a transaction that `asker` began.
    fn negotiate(&mut self, message: &Message<'_>, asker: usize) {
        let is_answered = |offer: &mut Offer| (offer.party, offer.sequence) == (asker, message.sequence);
        if let Some(status) = message.status.filter(|&status| status >= 200 || message.sdp.is_some())
            && let Some(offer) = self.offer.take_if(is_answered).filter(|_| status < 300)
        {
            self.describe(offer.party, offer.ends);
        }
        let sender = if message.status.is_some() { 1 - asker } else { asker };
        let is_news = message.sequence >= self.latest[asker] || self.ends[sender].is_empty();
        let Some(sdp) = message.sdp.filter(|_| is_news && message.status.is_none_or(|status| status < 300)) else {
            return;
        };
        self.latest[asker] = self.latest[asker].max(message.sequence);
        match (message.status, message.method) {
            (None, Method::Invite | Method::Update | Method::Prack) if !self.ends[sender].is_empty() => {
                self.offer = Some(Offer { party: sender, sequence: message.sequence, ends: End::all(sdp) });
            }
            _ => self.describe(sender, End::all(sdp)),
        }
    }

    fn plan(&self, plan: &mut Plan) {
        let mut add = |first: &Ends, last: &Ends| {
            // Once both parties have spoken, neither can add a stream by itself (RFC 3264 section 6).
            let (fewer, more) = (first.len().min(last.len()), first.len().max(last.len()));
            for stream in 0..if fewer == 0 { more } else { fewer } {
                let ends = [first, last].map(|ends| ends.get(stream));
                if !ends.iter().any(|end| matches!(end, Some(None))) {
                    plan.add(ends.map(|end| end?.as_ref()), Controls::default());
                }
            }
        };
        add(&self.ends[1 - self.answerer], &self.ends[self.answerer]);
        self.offer.iter().for_each(|offer| add(&offer.ends, &self.ends[1 - offer.party]));
    }
}

pub(super) struct Dialogs {
    caller_tag: Option<Key>,
    legs: Vec<Leg>,
}

impl Dialogs {
    pub(super) fn new(caller_tag: Option<Key>) -> Self {
        Self { caller_tag, legs: Vec::new() }
    }

    /// Whether the call was hung up, after which an INVITE with its Call-ID is another call.
    pub(super) fn is_closed(&self) -> bool {
        self.legs.iter().any(|leg| leg.phase == Phase::Closed) && !self.legs.iter().any(Leg::is_up)
    }

    pub(super) fn records(&self) -> usize {
        let ends =
            |leg: &Leg| leg.ends.iter().chain(leg.offer.iter().map(|offer| &offer.ends)).map(Vec::len).sum::<usize>();
        self.legs.iter().map(|leg| 1 + ends(leg)).sum()
    }

    /// The hop of a message, the callee's tag, and the party that began its transaction. `hop_of` names the hop between
    /// the caller's side and the callee's.
    fn place(&self, seen: &Seen<'_>, hop_of: impl Fn([SocketAddr; 2]) -> Key) -> (Key, Option<Key>, usize) {
        let is_callees = seen.from_tag != self.caller_tag && seen.to_tag == self.caller_tag && seen.to_tag.is_some();
        let (asker, tag) = if is_callees { (CALLEE, seen.from_tag) } else { (CALLER, seen.to_tag) };
        let [sender, receiver] = seen.ends;
        let is_forward = seen.message.status.is_some() == is_callees;
        (hop_of(if is_forward { [sender, receiver] } else { [receiver, sender] }), tag, asker)
    }

    /// Whether a message tries anew, or on another hop, and so is no late part of what has passed.
    pub(super) fn is_new_attempt(&self, seen: &Seen<'_>, hop_of: impl Fn([SocketAddr; 2]) -> Key) -> bool {
        let (hop, tag, _) = self.place(seen, hop_of);
        match (seen.message.method, seen.message.status, tag) {
            (Method::Invite, None, None) => !self.has_invite(hop, seen.message.sequence),
            _ => self.legs.iter().all(|leg| leg.hop != hop) && !self.has_closed(tag),
        }
    }

    fn has_invite(&self, hop: Key, sequence: u32) -> bool {
        self.find(hop, None).is_some_and(|at| self.legs[at].sequence >= sequence)
    }

    fn has_closed(&self, tag: Option<Key>) -> bool {
        self.legs.iter().find(|leg| leg.tag == tag).is_some_and(|leg| leg.phase == Phase::Closed)
    }

    pub(super) fn handle(&mut self, seen: &Seen<'_>, hop_of: impl Fn([SocketAddr; 2]) -> Key) {
        let (message, (hop, tag, asker)) = (seen.message, self.place(seen, hop_of));
        match (message.method, message.status) {
            (Method::Invite, None) if tag.is_none() => self.invite(hop, message),
            (Method::Cancel, None) if asker == CALLER => self.fail(hop, message.sequence),
            // A BYE that is challenged ends nothing, until it is sent again.
            (Method::Bye, Some(401 | 407)) => self.with_tag(tag).for_each(|leg| leg.phase = Phase::Confirmed),
            // The other party knows no such dialog (RFC 3261 section 12.2.1.2).
            (Method::Bye, _) | (Method::Invite | Method::Update, Some(481)) if self.with_tag(tag).next().is_some() => {
                self.close(tag)
            }
            (Method::Invite, Some(300..)) => {
                self.fail(hop, message.sequence);
                self.with_tag(tag).filter(|leg| leg.hop == hop).for_each(|leg| leg.negotiate(message, asker));
            }
            (Method::Ack, None) => self.acknowledge(hop, tag, asker, message),
            (Method::Invite | Method::Prack | Method::Update, _) => self.proceed(hop, tag, asker, message),
            _ => {}
        }
    }

    fn with_tag(&mut self, tag: Option<Key>) -> impl Iterator<Item = &mut Leg> {
        self.legs.iter_mut().filter(move |leg| tag.is_some() && leg.tag == tag)
    }

    fn find(&self, hop: Key, tag: Option<Key>) -> Option<usize> {
        self.legs.iter().position(|leg| (leg.hop, leg.tag) == (hop, tag))
    }

    fn add(&mut self, leg: Leg) -> Option<usize> {
        if self.legs.len() == MOST_LEGS {
            self.legs.remove(self.legs.iter().position(|leg| !leg.is_up())?);
        }
        self.legs.reserve_exact(1);
        self.legs.push(leg);
        Some(self.legs.len() - 1)
    }

    /// The first INVITE, or another try after a challenge or a redirection.
    fn invite(&mut self, hop: Key, message: &Message<'_>) {
        if self.has_invite(hop, message.sequence) {
            return;
        }
        self.legs.retain(|leg| leg.hop != hop || leg.is_answered());
        let mut leg = blank(hop, None, Phase::Early, message.sequence);
        leg.negotiate(message, CALLER);
        self.add(leg);
    }

    /// Ends what the INVITE `sequence` began on `hop`, unless it has been answered.
    fn fail(&mut self, hop: Key, sequence: u32) {
        let early = self.legs.iter_mut().filter(|leg| (leg.hop, leg.phase) == (hop, Phase::Early));
        early.filter(|leg| leg.sequence == sequence).for_each(|leg| leg.phase = Phase::Failed);
    }

    /// A BYE need not take the INVITE's way, so it ends the dialog on every hop. The end of an answered call is also
    /// that of any fork whose failure was missed, or that the caller never took up.
    fn close(&mut self, tag: Option<Key>) {
        let was_answered = self.with_tag(tag).any(|leg| leg.is_answered());
        self.with_tag(tag).for_each(|leg| leg.phase = Phase::Closed);
        let others = self.legs.iter_mut().filter(|leg| matches!(leg.phase, Phase::Early | Phase::Answered));
        others.filter(|_| was_answered).for_each(|leg| leg.phase = Phase::Failed);
    }

    /// An ACK that takes a way of its own, past the proxies, holds the answer for all their hops.
    fn acknowledge(&mut self, hop: Key, tag: Option<Key>, asker: usize, message: &Message<'_>) {
        let is_direct = self.find(hop, tag).is_none();
        for leg in self.with_tag(tag).filter(|leg| leg.is_answered()) {
            leg.phase = Phase::Confirmed;
            if is_direct || leg.hop == hop {
                leg.negotiate(message, asker);
            }
        }
    }

    fn proceed(&mut self, hop: Key, tag: Option<Key>, asker: usize, message: &Message<'_>) {
        let is_answer = message.method == Method::Invite && matches!(message.status, Some(200..300));
        let makes_leg =
            message.sdp.is_some() || is_answer || (message.method, message.status) == (Method::Invite, None);
        let Some(at) = self.find(hop, tag).or_else(|| makes_leg.then(|| self.branch(hop, tag, message))?) else {
            return;
        };
        if self.legs[at].phase == Phase::Closed {
            return;
        }
        self.legs[at].negotiate(message, asker);
        if is_answer && !self.legs[at].is_answered() {
            self.legs[at].phase = Phase::Answered;
            self.fail(hop, self.legs[at].sequence);
        }
    }

    /// A new leg: a fork of this hop's INVITE, a dialog that now takes another way, or one that began unseen.
    fn branch(&mut self, hop: Key, tag: Option<Key>, message: &Message<'_>) -> Option<usize> {
        let elsewhere = self.legs.iter().find(|leg| leg.tag == tag);
        let leg = match (self.find(hop, None).map(|at| &self.legs[at]), elsewhere) {
            (_, Some(leg)) if leg.phase == Phase::Closed => return None,
            (Some(invite), _) if message.method == Method::Invite && message.sequence < invite.sequence => return None,
            // A proxy may try the next target on the same hop, with the same INVITE.
            (Some(invite), _) => Leg { tag, phase: Phase::Early, ..invite.clone() },
            (None, Some(leg)) if message.status.is_none() => Leg { hop, ..leg.clone() },
            (None, _) if message.status.is_some() => blank(hop, tag, Phase::Early, message.sequence),
            (None, _) => blank(hop, tag, Phase::Confirmed, message.sequence),
        };
        self.add(leg)
    }

    /// Adds the flows of its legs, and tells whether any is up.
    pub(super) fn plan(&self, plan: &mut Plan) -> bool {
        let up = || self.legs.iter().filter(|leg| leg.is_up());
        let is_forked =
            |invite: &Leg| invite.tag.is_none() && up().any(|leg| leg.hop == invite.hop && leg.tag.is_some());
        up().filter(|leg| !is_forked(leg)).for_each(|leg| leg.plan(plan));
        up().next().is_some()
    }
}

fn blank(hop: Key, tag: Option<Key>, phase: Phase, sequence: u32) -> Leg {
    Leg { hop, tag, phase, sequence, ends: Default::default(), answerer: CALLEE, latest: [0; 2], offer: None }
}
