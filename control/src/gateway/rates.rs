//! From what a stream declares to what it books and what it may send.

use std::time::Duration;

use bluelight_fastpath::{Allowance, BitRate, Media, PortMode, PortSettings};

use super::context::Stream;
use super::properties::Control;
use crate::sdp::PacketTime;

/// For a stream that declares nothing and has no known codec: G.711, and a modest video call.
const USUAL_AUDIO: BitRate = BitRate::kbit(80);
const USUAL_VIDEO: BitRate = BitRate::kbit(1000);
/// What video packets are taken to hold, from the IP header up.
const VIDEO_PACKET_BYTES: u64 = 1000;
const FULL_PACKET_BYTES: u64 = 1500;
/// Audio that a network held up arrives at once; a key frame can be a whole second's bytes.
const AUDIO_BURST: Duration = Duration::from_millis(300);
const VIDEO_BURST: Duration = Duration::from_secs(1);

/// Rates count from the IP header up.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    media: Media,
    packet_time: PacketTime,
    /// With the first codec as its floor.
    expected: BitRate,
    /// With the fastest codec as its floor, since a sender may change to any that is listed.
    highest: BitRate,
    burst_bytes: Option<u32>,
    is_policed: bool,
}

impl Rates {
    /// `tman`, else `b=AS`, else the codec's, else the usual.
    pub(super) fn of(stream: &Stream) -> Self {
        Self::given(stream, declared(stream))
    }

    fn given(stream: &Stream, declared: Option<[BitRate; 2]>) -> Self {
        let media = stream.media();
        let [expected, highest] =
            declared.unwrap_or([if media == Media::Video { USUAL_VIDEO } else { USUAL_AUDIO }; 2]);
        let packet_time = stream.descriptions().map(|sdp| sdp.packet_time).min().unwrap_or(PacketTime::USUAL);
        let traffic = stream.control.traffic;
        Self {
            media,
            packet_time,
            expected,
            highest,
            burst_bytes: traffic.burst,
            is_policed: traffic.is_policed == Some(true),
        }
    }

    /// A stream that declares nothing carries what its `partners` do. It takes the most of theirs and the usual, so
    /// that a partner's Subtract, which cannot be refused, never raises its booking.
    pub(super) fn relayed<'a>(
        stream: &Stream,
        partners: impl Iterator<Item = &'a Stream>,
        port: &PortSettings,
    ) -> Self {
        let declared = declared(stream);
        let own = Self::given(stream, declared);
        if declared.is_some() {
            return own;
        }
        let theirs = partners.map(|partner| Self {
            burst_bytes: own.burst_bytes,
            is_policed: own.is_policed,
            ..Self::of(partner)
        });
        theirs.chain([own]).max_by_key(|rates| rates.booking(port)).unwrap_or(own)
    }

    /// Bit/s on `port`'s link: the declared rate and each packet's Ethernet header, tag and overhead.
    pub(super) fn booking(&self, port: &PortSettings) -> u64 {
        const ETHERNET: u64 = 14;
        let tag = if matches!(&port.mode, PortMode::Relay(realm) if realm.vlan.is_some()) { 4 } else { 0 };
        let (bits, per_packet) = (self.expected.bits_per_second(), 8 * (ETHERNET + tag + u64::from(port.overhead)));
        bits + match self.media {
            Media::Audio => self.packet_time.per_second(per_packet),
            Media::Video => bits.div_ceil(8 * VIDEO_PACKET_BYTES) * per_packet,
        }
    }

    /// A quarter above the declared rate, which covers SRTP, header extensions and muxed RTCP; a tenth if policed.
    pub(super) fn rtp_allowance(&self) -> Allowance {
        let bits = self.highest.bits_per_second();
        let rate = BitRate::from_bits_per_second(bits + bits / if self.is_policed { 10 } else { 4 });
        let usual = rate
            .bytes_in(if self.media == Media::Video { VIDEO_BURST } else { AUDIO_BURST })
            .max(2 * FULL_PACKET_BYTES);
        let usual = u32::try_from(usual).unwrap_or(u32::MAX);
        let burst_bytes =
            self.burst_bytes.map_or(usual, |given| if self.is_policed { given } else { given.max(usual) });
        Allowance { rate, burst_bytes, police: self.is_policed }
    }

    pub(super) fn at_least(self, floor: BitRate) -> Self {
        Self { highest: self.highest.max(floor), ..self }
    }

    /// Twice the 5% of RFC 3550 section 6.2, and enough for feedback on the slowest codec.
    pub(super) fn rtcp_allowance(&self) -> Allowance {
        let rate = BitRate::from_bits_per_second(self.highest.bits_per_second() / 10).max(BitRate::kbit(8));
        Allowance { rate, burst_bytes: 3 * FULL_PACKET_BYTES as u32, police: self.is_policed }
    }
}

/// The rate that `tman` gives.
pub(super) fn managed(control: &Control) -> Option<BitRate> {
    let traffic = control.traffic;
    let managed = traffic.sustained.filter(|&bytes| bytes > 0).or(traffic.peak.filter(|&bytes| bytes > 0));
    managed.map(|bytes| BitRate::from_bits_per_second(8 * u64::from(bytes)))
}

/// The expected and the highest rate.
fn declared(stream: &Stream) -> Option<[BitRate; 2]> {
    let stated = managed(&stream.control).or_else(|| stream.descriptions().filter_map(|sdp| sdp.bandwidth).max());
    let codecs = [&stream.local, &stream.remote].map(|sdp| sdp.as_ref()?.codec_rates());
    let floor = |which: usize| codecs.iter().flatten().map(|rates| rates[which]).max();
    Some([stated.max(floor(0))?, stated.max(floor(1))?])
}
