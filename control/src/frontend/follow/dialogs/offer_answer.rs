//! The SDP offer/answer state of one dialog (RFC 3264, with RFC 3262 and RFC 3311).
//!
//! It keeps the latest description from each party, so it does not matter which message carried the offer.

use std::ops::{Index, IndexMut};

use crate::engine::FollowedTerms;
use crate::frontend::follow::media::{CallMedia, StreamEnd};
use crate::frontend::follow::sip::{Message, Method};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Party {
    Caller,
    Callee,
}

impl Party {
    fn other(self) -> Self {
        match self {
            Self::Caller => Self::Callee,
            Self::Callee => Self::Caller,
        }
    }
}

#[derive(Clone, Default)]
struct PerParty<T> {
    caller: T,
    callee: T,
}

impl<T> Index<Party> for PerParty<T> {
    type Output = T;

    fn index(&self, party: Party) -> &T {
        match party {
            Party::Caller => &self.caller,
            Party::Callee => &self.callee,
        }
    }
}

impl<T> IndexMut<Party> for PerParty<T> {
    fn index_mut(&mut self, party: Party) -> &mut T {
        match party {
            Party::Caller => &mut self.caller,
            Party::Callee => &mut self.callee,
        }
    }
}

/// A session description, with one element for each `m=` line. `None` is a line that cannot be followed.
type Session = Vec<Option<StreamEnd>>;

/// An offer to change the session. The media goes on as before until the offer is accepted.
#[derive(Clone)]
struct PendingOffer {
    offerer: Party,
    /// The CSeq number of the request that carried it.
    sequence: u32,
    description: Session,
}

#[derive(Clone)]
pub(super) struct OfferAnswer {
    /// The descriptions in force. That of a party which has sent none is empty.
    descriptions: PerParty<Session>,
    /// The party whose description took effect last.
    answerer: Party,
    /// The highest CSeq number among each party's transactions that carried SDP. A lower one is a retransmission.
    latest_sequence: PerParty<u32>,
    pending: Option<PendingOffer>,
}

impl OfferAnswer {
    pub(super) fn new() -> Self {
        Self {
            descriptions: PerParty::default(),
            answerer: Party::Callee,
            latest_sequence: PerParty::default(),
            pending: None,
        }
    }

    /// How many `m=` lines it holds.
    pub(super) fn media_count(&self) -> usize {
        let pending = self.pending.as_ref().map_or(0, |offer| offer.description.len());
        self.descriptions.caller.len() + self.descriptions.callee.len() + pending
    }

    /// Takes in a message of a transaction whose request `requester` sent.
    pub(super) fn handle(&mut self, message: &Message<'_>, requester: Party) {
        self.resolve_pending(message, requester);

        let Some(sdp) = message.sdp else { return };
        let sender = if message.is_request() { requester } else { requester.other() };
        let is_first_description = self.descriptions[sender].is_empty();
        let is_retransmission = message.sequence < self.latest_sequence[requester] && !is_first_description;
        if is_retransmission || message.is_failure() {
            return;
        }
        self.latest_sequence[requester] = self.latest_sequence[requester].max(message.sequence);

        let description = StreamEnd::all_in(sdp);
        let may_offer = matches!(message.method, Method::Invite | Method::Update | Method::Prack);
        if message.is_request() && may_offer && !is_first_description {
            self.pending = Some(PendingOffer { offerer: sender, sequence: message.sequence, description });
        } else {
            self.apply(sender, description);
        }
    }

    /// A final response accepts or rejects the offer in its request, and a provisional response with SDP accepts it.
    fn resolve_pending(&mut self, message: &Message<'_>, requester: Party) {
        let Some(status) = message.status else { return };
        if status < 200 && message.sdp.is_none() {
            return;
        }
        let offer = self.pending.take_if(|offer| offer.offerer == requester && offer.sequence == message.sequence);
        if let Some(offer) = offer
            && !message.is_failure()
        {
            self.apply(offer.offerer, offer.description);
        }
    }

    /// Puts a description from `party` into force.
    fn apply(&mut self, party: Party, mut description: Session) {
        for (index, medium) in description.iter_mut().enumerate() {
            if let Some(end) = medium
                && let Some(Some(previous)) = self.descriptions[party].get(index)
            {
                end.inherit_addresses(previous);
            }
        }
        self.descriptions[party] = description;
        self.answerer = party;
    }

    /// Adds the streams in force to `media`, and also those that a pending offer would make.
    pub(super) fn add_media(&self, media: &mut CallMedia) {
        add_streams(media, &self.descriptions[self.answerer.other()], &self.descriptions[self.answerer]);
        if let Some(offer) = &self.pending {
            add_streams(media, &offer.description, &self.descriptions[offer.offerer.other()]);
        }
    }
}

/// Pairs the `m=` lines of `offer` and `answer` by their positions.
fn add_streams(media: &mut CallMedia, offer: &Session, answer: &Session) {
    let stream_count = if offer.is_empty() || answer.is_empty() {
        offer.len().max(answer.len())
    } else {
        // Once both parties have described themselves, neither can add a stream alone (RFC 3264 section 6).
        offer.len().min(answer.len())
    };
    for index in 0..stream_count {
        let offered = offer.get(index);
        let answered = answer.get(index);
        let cannot_be_followed = matches!(offered, Some(None)) || matches!(answered, Some(None));
        if !cannot_be_followed {
            media.add_stream(
                offered.and_then(Option::as_ref),
                answered.and_then(Option::as_ref),
                FollowedTerms::default(),
            );
        }
    }
}
