//! Setting up a made-up call on the engine, for the commands that generate their own traffic.

use std::net::SocketAddrV4;

use bluelight_control::call::{CallError, CallNumber, Indicators};
use bluelight_control::engine::Engine;
use bluelight_control::sdp::Description;
use bluelight_fastpath::{BitRate, Media, PortId, Time};

/// The static RTP payload types of G.711 A-law and G.729 (RFC 3551).
pub(crate) const G711_PAYLOAD_TYPE: u8 = 8;
pub(crate) const G729_PAYLOAD_TYPE: u8 = 18;

/// An RTP stream that passes the gateway's link.
pub(crate) struct SyntheticStream {
    pub(crate) source: SocketAddrV4,
    pub(crate) destination: SocketAddrV4,
    pub(crate) media: Media,
    pub(crate) payload_type: u8,
    /// The rate that its descriptions declare, if the codec does not tell it.
    pub(crate) bandwidth: Option<BitRate>,
}

impl SyntheticStream {
    fn describe(&self, end: SocketAddrV4) -> Option<Description> {
        let media = if self.media == Media::Video { "video" } else { "audio" };
        let mut sdp = format!("v=0\nc=IN IP4 {}\nm={media} {} RTP/AVP {}\n", end.ip(), end.port(), self.payload_type);
        if let Some(bandwidth) = self.bandwidth {
            let kbit = u32::try_from(bandwidth.bits_per_second().div_ceil(1000)).unwrap_or(u32::MAX);
            sdp.push_str(&format!("b=AS:{kbit}\n"));
        }
        Description::parse(&sdp).expect("every line is well-formed")
    }
}

/// Sets up a call of one leg on `port`, with `streams`.
pub(crate) fn set_up(
    now: Time,
    engine: &mut Engine,
    port: PortId,
    indicators: Indicators,
    streams: &[SyntheticStream],
) -> Result<CallNumber, CallError> {
    let mut leg = engine.new_leg(now, port)?;
    for (id, stream) in (1..).zip(streams) {
        engine.set_local(&mut leg, id, stream.describe(stream.destination))?;
        leg.stream_or_insert(id)?.set_remote(stream.describe(stream.source));
    }
    let mut draft = engine.new_call()?;
    draft.indicators = indicators;
    draft.add_leg(leg)?;
    engine.commit(now, draft)
}
