//! The rates of audio codecs. They set a floor under a stream's rate, since controllers often declare too little.

/// How much audio one packet holds (`ptime`), in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PacketTime(u32);

impl PacketTime {
    /// RFC 3551 section 4.2.
    pub(crate) const DEFAULT: Self = Self(20_000);
    const THIRTY_MILLIS: Self = Self(30_000);

    pub(super) fn parse(millis: &str) -> Option<Self> {
        let millis: f32 = millis.trim().parse().ok()?;
        (0.1..=1000.0).contains(&millis).then_some(Self((millis * 1000.0) as u32))
    }

    /// Converts an amount in each packet to the amount in a second.
    pub(crate) fn per_second(self, per_packet: u64) -> u64 {
        (per_packet * 1_000_000).div_ceil(self.0.into())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Codec {
    name: &'static str,
    /// The rate of its payload, in its fastest mode.
    pub(super) bits_per_second: u32,
    pub(super) packet_time: PacketTime,
}

impl Codec {
    const fn new(name: &'static str, bits_per_second: u32, packet_time: PacketTime) -> Self {
        Self { name, bits_per_second, packet_time }
    }
}

/// The encoding of payload type `format` in the description `sdp`: its name, and perhaps `/clock/channels`.
pub(super) fn encoding<'a>(format: &str, sdp: &'a str) -> Option<&'a str> {
    let mapped =
        || sdp.lines().find_map(|line| line.strip_prefix("a=rtpmap:")?.strip_prefix(format)?.strip_prefix(' '));
    // The static types of RFC 3551, tables 4 and 5. The rarer ones are sometimes mapped to something else.
    Some(match format {
        "0" => "PCMU",
        "3" => "GSM",
        "4" => "G723",
        "8" => "PCMA",
        "9" => "G722",
        "15" => "G728",
        "18" => "G729",
        _ if let Some(mapped) = mapped() => mapped.trim(),
        "5" | "6" | "16" | "17" => "DVI4",
        "7" => "LPC",
        "10" | "11" => "L16",
        // 19 is reserved, but some gateways send comfort noise with it.
        "13" | "19" => "CN",
        "31" => "H261",
        "34" => "H263",
        _ => return None,
    })
}

/// The name in an encoding such as `opus/48000/2`.
pub(super) fn name(encoding: &str) -> &str {
    encoding.split_once('/').map_or(encoding, |(name, _)| name)
}

/// Whether `encoding` only accompanies a codec: key presses (RFC 4733) or comfort noise (RFC 3389).
pub(super) fn is_side_channel(encoding: &str) -> bool {
    let name = name(encoding);
    name.eq_ignore_ascii_case("telephone-event") || name.eq_ignore_ascii_case("CN")
}

/// The codec of payload type `format` in the description `sdp`.
pub(super) fn find(format: &str, sdp: &str) -> Option<Codec> {
    let name = name(encoding(format, sdp)?);
    CODECS.iter().find(|codec| codec.name.eq_ignore_ascii_case(name)).copied()
}

/// The rates count whole octets for each frame, and the payload's own header. Codecs without a fixed top rate, such as
/// Opus, are left out.
const CODECS: &[Codec] = &[
    Codec::new("PCMU", 64_000, PacketTime::DEFAULT),
    Codec::new("PCMA", 64_000, PacketTime::DEFAULT),
    Codec::new("G722", 64_000, PacketTime::DEFAULT),
    Codec::new("CLEARMODE", 64_000, PacketTime::DEFAULT),
    Codec::new("G729", 8_000, PacketTime::DEFAULT),
    Codec::new("G728", 16_000, PacketTime::DEFAULT),
    Codec::new("G723", 6_400, PacketTime::THIRTY_MILLIS),
    Codec::new("G726-16", 16_000, PacketTime::DEFAULT),
    Codec::new("G726-24", 24_000, PacketTime::DEFAULT),
    Codec::new("G726-32", 32_000, PacketTime::DEFAULT),
    Codec::new("G726-40", 40_000, PacketTime::DEFAULT),
    Codec::new("GSM", 13_200, PacketTime::DEFAULT),
    Codec::new("GSM-EFR", 12_400, PacketTime::DEFAULT),
    Codec::new("AMR", 13_200, PacketTime::DEFAULT),
    Codec::new("AMR-WB", 24_800, PacketTime::DEFAULT),
    Codec::new("iLBC", 15_200, PacketTime::DEFAULT),
];
