//! From the ends that signalling names to the flows that a call needs.

use std::net::SocketAddr;

use bluelight_fastpath::{Allowance, BitRate, Dscp, Media, tap};
use compact_str::CompactString;

use super::{Matching, printable};
use crate::gateway::Gateway;
use crate::sdp::session::{self, Medium};

pub(super) const MOST_STREAMS: usize = 8;
/// A followed stream books nothing, and its peer may send what it did not declare. So its allowance only stops a
/// flood: G.711 at least, and for a codec of unknown rate uncompressed stereo, or HD video.
const LEAST_RATE: BitRate = BitRate::kbit(96);
const OPEN_AUDIO_RATE: BitRate = BitRate::kbit(1600);
const OPEN_VIDEO_RATE: BitRate = BitRate::mbit(4);
const LONGEST_CODEC_NAME: usize = 24;

/// What a controller says of a flow's TOS byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Marking {
    pub(crate) dscp: Option<Dscp>,
    pub(crate) ecn: Option<bool>,
}

/// What bears on a flow in a LocalControl descriptor.
#[derive(Clone, Copy, Default)]
pub(crate) struct Controls {
    pub(crate) marking: Marking,
    pub(crate) rate: Option<BitRate>,
}

/// One party's description of one stream.
#[derive(Clone)]
pub(super) struct End {
    /// Where it receives RTP and RTCP.
    addresses: [Option<SocketAddr>; 2],
    allowances: [Allowance; 2],
    media: Media,
    codec: CompactString,
    is_muxed: bool,
    is_declined: bool,
    is_held: bool,
}

impl End {
    /// One for each medium of `sdp`.
    pub(super) fn all(sdp: &str) -> Vec<Option<Self>> {
        let mut ends: Vec<_> = session::media(sdp).take(MOST_STREAMS).map(|medium| medium.map(Self::new)).collect();
        ends.shrink_to_fit();
        ends
    }

    fn new(Medium { description, is_held, codec, has_open_rate }: Medium) -> Self {
        let floor = match description.media {
            _ if !has_open_rate && description.media == Media::Audio || description.bandwidth.is_some() => LEAST_RATE,
            Media::Audio => OPEN_AUDIO_RATE,
            Media::Video => OPEN_VIDEO_RATE,
        };
        Self {
            addresses: [description.rtp_end(), description.rtcp_end()],
            allowances: Gateway::allowances(&description, floor),
            media: description.media,
            codec: printable(&codec, LONGEST_CODEC_NAME),
            is_muxed: description.is_muxed,
            is_declined: description.port.given() == Some(0),
            is_held: is_held || description.is_on_hold(),
        }
    }

    /// Keeps the address of the description before, if this one has none. A party that holds with 0.0.0.0 still
    /// sends its music from there, and a controller writes `$` for what the gateway has already chosen.
    pub(super) fn after(mut self, earlier: Option<&Self>) -> Self {
        if let Some(earlier) = earlier.filter(|_| self.addresses[0].is_none() && !self.is_declined) {
            self.addresses = earlier.addresses;
        }
        self
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Wanted {
    /// Source and destination.
    pub(super) ends: [SocketAddr; 2],
    pub(super) media: Media,
    pub(super) allowance: Allowance,
    pub(super) marking: Marking,
}

impl Wanted {
    pub(super) fn has_open_end(&self) -> bool {
        self.ends.iter().any(|&end| end == tap::open(end))
    }
}

pub(super) struct Plan {
    matching: Matching,
    pub(super) flows: Vec<Wanted>,
    pub(super) is_held: bool,
    /// That of the first stream, and whether both its ends are known.
    pub(super) codec: Option<(CompactString, bool)>,
}

impl Plan {
    pub(super) fn new(matching: Matching) -> Self {
        Self { matching, flows: Vec::new(), is_held: false, codec: None }
    }

    /// Adds a stream. The second of its `ends` has the last word on the codec.
    pub(super) fn add(&mut self, ends: [Option<&End>; 2], controls: Controls) {
        let known = || ends.into_iter().flatten();
        let Some(last) = known().next_back().filter(|_| known().all(|end| !end.is_declined)) else { return };
        self.is_held |= known().any(|end| end.is_held);
        let is_agreed = known().count() == 2;
        if !last.codec.is_empty() && self.codec.as_ref().is_none_or(|&(_, was_agreed)| is_agreed && !was_agreed) {
            self.codec = Some((last.codec.clone(), is_agreed));
        }
        let has_rtcp_port = !(is_agreed && known().all(|end| end.is_muxed));
        for component in 0..=usize::from(has_rtcp_port) {
            let allowances = known().map(|end| end.allowances[component]);
            let mut allowance = allowances.max_by_key(|allowance| allowance.rate).unwrap_or(last.allowances[component]);
            allowance.rate =
                allowance.rate.max(controls.rate.filter(|_| component == 0).map_or(BitRate::ZERO, with_headroom));
            let addresses = ends.map(|end| end?.addresses[component]);
            let pair = addresses[0].zip(addresses[1]).filter(|(one, other)| one.is_ipv4() == other.is_ipv4());
            // Ends of two families are both known, though nothing can pass between them.
            let is_loose = addresses.contains(&None) || self.matching == Matching::EitherEnd;
            let halves = addresses.into_iter().flatten().filter(|_| is_loose).map(|end| (end, tap::open(end)));
            for ends in pair.into_iter().chain(halves).flat_map(|(one, other)| [[one, other], [other, one]]) {
                self.want(Wanted { ends, media: last.media, allowance, marking: controls.marking });
            }
        }
    }

    /// A proxy shows one stream twice, and audio and video may be bundled on one port (RFC 9143).
    fn want(&mut self, new: Wanted) {
        match self.flows.iter_mut().find(|old| old.ends == new.ends) {
            None => self.flows.push(new),
            Some(old) if old.media != new.media => {
                (old.media, old.allowance) = (Media::Audio, sum(old.allowance, new.allowance))
            }
            Some(old) if old.allowance.rate < new.allowance.rate => old.allowance = new.allowance,
            Some(_) => {}
        }
    }
}

fn with_headroom(rate: BitRate) -> BitRate {
    BitRate::from_bits_per_second(rate.bits_per_second() / 4 * 5)
}

fn sum(one: Allowance, other: Allowance) -> Allowance {
    let rate = BitRate::from_bits_per_second(one.rate.bits_per_second() + other.rate.bits_per_second());
    Allowance { rate, burst_bytes: one.burst_bytes.saturating_add(other.burst_bytes), ..one }
}
