//! The media of a followed call: the streams that its signalling describes, which go to the engine's planner, and what an
//! operator is shown of them.

use compact_str::CompactString;

use crate::call::MAX_STREAMS;
use crate::engine::{FollowedEnd, FollowedPlan, FollowedTerms, Matching};
use crate::sdp::session::{self, Medium};

const MAX_CODEC_NAME_CHARS: usize = 24;

/// One party's description of one stream.
#[derive(Clone)]
pub(super) struct StreamEnd {
    end: FollowedEnd,
    codec: CompactString,
    is_held: bool,
}

impl StreamEnd {
    /// One for each medium of `sdp`, with `None` for a medium that cannot be followed.
    pub(super) fn all_in(sdp: &str) -> Vec<Option<Self>> {
        let mut ends: Vec<_> = session::media(sdp).take(MAX_STREAMS).map(|medium| medium.map(Self::new)).collect();
        ends.shrink_to_fit();
        ends
    }

    fn new(medium: Medium) -> Self {
        Self {
            end: FollowedEnd::new(&medium),
            codec: printable(&medium.codec, MAX_CODEC_NAME_CHARS),
            is_held: medium.is_held || medium.description.is_on_hold(),
        }
    }

    /// Keeps the addresses of the party's `earlier` description if this one has none.
    pub(super) fn inherit_addresses(&mut self, earlier: &Self) {
        self.end.inherit_addresses(&earlier.end);
    }
}

/// What a call's signalling amounts to at one moment.
pub(super) struct CallMedia {
    pub(super) plan: FollowedPlan,
    /// Whether any of its streams is on hold.
    pub(super) is_held: bool,
    /// The codec of the first stream whose two ends are known, or else of the first stream.
    pub(super) codec: Option<CompactString>,
    codec_is_agreed: bool,
}

impl CallMedia {
    pub(super) fn new(matching: Matching) -> Self {
        Self { plan: FollowedPlan::new(matching), is_held: false, codec: None, codec_is_agreed: false }
    }

    /// Adds a stream, unless a party has declined it. Either end may be unknown yet. The answer decides the codec.
    pub(super) fn add_stream(&mut self, offer: Option<&StreamEnd>, answer: Option<&StreamEnd>, terms: FollowedTerms) {
        let known = || offer.into_iter().chain(answer);
        let Some(latest) = answer.or(offer) else { return };
        if known().any(|known| known.end.is_declined()) {
            return;
        }
        self.is_held |= known().any(|known| known.is_held);

        let is_agreed = offer.is_some() && answer.is_some();
        let is_better_known = self.codec.is_none() || (is_agreed && !self.codec_is_agreed);
        if is_better_known && !latest.codec.is_empty() {
            self.codec = Some(latest.codec.clone());
            self.codec_is_agreed = is_agreed;
        }
        self.plan.add_stream(offer.map(|offer| &offer.end), answer.map(|answer| &answer.end), terms);
    }
}

/// The start of a text from the network, made fit for a log or a terminal.
pub(super) fn printable(text: &str, max_chars: usize) -> CompactString {
    text.chars().take(max_chars).map(|character| if character.is_ascii_graphic() { character } else { '?' }).collect()
}
