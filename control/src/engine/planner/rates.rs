//! From the rate that a stream declares to what it books, and to the token bucket that meters it. All rates count from
//! the IP header up.

use std::time::Duration;

use bluelight_fastpath::{Allowance, BitRate, Media, PortMode, PortSettings};

use crate::call::{Component, Stream, TrafficContract};
use crate::sdp::{Description, PacketTime};

/// For a stream that declares nothing and has no known codec: G.711, and a modest video call.
const DEFAULT_AUDIO_RATE: BitRate = BitRate::kbit(80);
const DEFAULT_VIDEO_RATE: BitRate = BitRate::kbit(1000);
/// The size that video packets are taken to have.
const VIDEO_PACKET_BYTES: u64 = 1000;
const FULL_PACKET_BYTES: u64 = 1500;
/// Audio that a network has held up arrives all at once.
const AUDIO_BURST: Duration = Duration::from_millis(300);
/// A key frame can hold a whole second's bytes.
const VIDEO_BURST: Duration = Duration::from_secs(1);
/// Enough for feedback on the slowest codec.
const MIN_RTCP_RATE: BitRate = BitRate::kbit(8);

#[derive(Clone, Copy)]
pub(super) struct Rates {
    media: Media,
    packet_time: PacketTime,
    /// What it books: the declared rate, and at least that of its first codec.
    expected: BitRate,
    /// What it may send: the declared rate, and at least that of its fastest codec, since a sender may change to that.
    highest: BitRate,
    /// False if the rates are only defaults.
    is_declared: bool,
    burst_bytes: Option<u32>,
    is_policed: bool,
}

impl Rates {
    pub(super) fn of(stream: &Stream) -> Self {
        Self::declared_by(stream.descriptions(), stream.media(), stream.options.traffic)
    }

    pub(super) fn of_description(description: &Description) -> Self {
        Self::declared_by([description].into_iter(), description.media, TrafficContract::default())
    }

    /// The rate of the traffic contract, or else that of `b=AS`, with the codecs' rates as a floor.
    fn declared_by<'a>(
        descriptions: impl Iterator<Item = &'a Description> + Clone,
        media: Media,
        traffic: TrafficContract,
    ) -> Self {
        let stated = traffic.rate().or_else(|| descriptions.clone().filter_map(|sdp| sdp.bandwidth).max());
        let mut expected = stated;
        let mut highest = stated;
        for codecs in descriptions.clone().filter_map(Description::codec_rates) {
            expected = expected.max(Some(codecs.first));
            highest = highest.max(Some(codecs.fastest));
        }
        let default = if media == Media::Video { DEFAULT_VIDEO_RATE } else { DEFAULT_AUDIO_RATE };
        Self {
            media,
            packet_time: descriptions.map(|sdp| sdp.packet_time).min().unwrap_or(PacketTime::DEFAULT),
            expected: expected.unwrap_or(default),
            highest: highest.unwrap_or(default),
            is_declared: expected.is_some(),
            burst_bytes: traffic.burst_bytes,
            is_policed: traffic.is_policed == Some(true),
        }
    }

    /// A relayed stream that declares nothing carries what its `partners` on the other legs do. It takes the highest of
    /// their rates and the default, so that removing a partner, which cannot be refused, never raises its booking.
    pub(super) fn of_relayed<'a>(
        stream: &Stream,
        partners: impl Iterator<Item = &'a Stream>,
        port: &PortSettings,
    ) -> Self {
        let own = Self::of(stream);
        if own.is_declared {
            return own;
        }
        let borrow = |partner| Self { burst_bytes: own.burst_bytes, is_policed: own.is_policed, ..Self::of(partner) };
        partners.map(borrow).chain([own]).max_by_key(|rates| rates.booking(port)).unwrap_or(own)
    }

    /// Raises what the stream may send to `floor`, and leaves what it books.
    pub(super) fn at_least(self, floor: BitRate) -> Self {
        Self { highest: self.highest.max(floor), ..self }
    }

    /// What it takes of `port`'s link: its rate, and each packet's Ethernet header, VLAN tag and overhead.
    pub(super) fn booking(&self, port: &PortSettings) -> BitRate {
        const ETHERNET_BYTES: u64 = 14;
        const VLAN_TAG_BYTES: u64 = 4;
        let is_tagged = matches!(&port.mode, PortMode::Relay(realm) if realm.vlan.is_some());
        let tag_bytes = if is_tagged { VLAN_TAG_BYTES } else { 0 };
        let framing_bits = 8 * (ETHERNET_BYTES + tag_bytes + u64::from(port.overhead));
        let ip_rate = self.expected.bits_per_second();
        let framing_rate = match self.media {
            Media::Audio => self.packet_time.per_second(framing_bits),
            Media::Video => ip_rate.div_ceil(8 * VIDEO_PACKET_BYTES) * framing_bits,
        };
        BitRate::from_bits_per_second(ip_rate + framing_rate)
    }

    pub(super) fn allowance(&self, component: Component) -> Allowance {
        match component {
            Component::Rtp => self.rtp_allowance(),
            Component::Rtcp => self.rtcp_allowance(),
        }
    }

    /// The highest rate with its headroom. A policed stream gets only 110% of that rate.
    fn rtp_allowance(&self) -> Allowance {
        let rate = if self.is_policed { plus_one_in(self.highest, 10) } else { with_headroom(self.highest) };

        let burst_time = if self.media == Media::Video { VIDEO_BURST } else { AUDIO_BURST };
        let default_burst = rate.bytes_in(burst_time).max(2 * FULL_PACKET_BYTES);
        let default_burst = u32::try_from(default_burst).unwrap_or(u32::MAX);
        let burst_bytes = match self.burst_bytes {
            Some(declared) if self.is_policed => declared,
            Some(declared) => declared.max(default_burst),
            None => default_burst,
        };
        Allowance { rate, burst_bytes, police: self.is_policed }
    }

    /// 10% of the highest rate, which is twice what RFC 3550 section 6.2 gives RTCP.
    fn rtcp_allowance(&self) -> Allowance {
        let rate = BitRate::from_bits_per_second(self.highest.bits_per_second() / 10).max(MIN_RTCP_RATE);
        Allowance { rate, burst_bytes: 3 * FULL_PACKET_BYTES as u32, police: self.is_policed }
    }
}

/// 125% of `rate`, which covers SRTP, header extensions and multiplexed RTCP.
pub(super) fn with_headroom(rate: BitRate) -> BitRate {
    plus_one_in(rate, 4)
}

/// `rate`, and one `parts`th of it more.
fn plus_one_in(rate: BitRate, parts: u64) -> BitRate {
    BitRate::from_bits_per_second(rate.bits_per_second() + rate.bits_per_second() / parts)
}
