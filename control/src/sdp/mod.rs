//! Session descriptions as H.248 uses them (RFC 4566, H.248.1 clause 7.1.8): one stream each, `$` for "you choose",
//! and any line optional.

mod codec;
pub(crate) mod session;

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use bluelight_fastpath::{BitRate, Media};

pub(crate) use self::codec::PacketTime;
use crate::frontend::h248::{ErrorCode, ErrorDescriptor};

/// A field that the controller may leave to the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Choice<T> {
    Given(T),
    Choose,
}

impl<T> Choice<T> {
    pub(crate) fn given(self) -> Option<T> {
        if let Self::Given(value) = self { Some(value) } else { None }
    }
}

/// What the gateway needs of one description.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Description {
    text: Box<str>,
    pub(crate) address: Choice<IpAddr>,
    /// `None` if that is left open too.
    pub(crate) is_ipv6: Option<bool>,
    pub(crate) port: Choice<u16>,
    pub(crate) media: Media,
    pub(crate) is_rtp: bool,
    /// `a=rtcp` (RFC 3605).
    pub(crate) rtcp: Option<(u16, Option<IpAddr>)>,
    /// `a=rtcp-mux` (RFC 5761).
    pub(crate) is_muxed: bool,
    /// `b=AS`, from the IP header up.
    pub(crate) bandwidth: Option<BitRate>,
    pub(crate) packet_time: PacketTime,
    /// Payload bit/s of the first codec and of the fastest, of those that are known.
    codecs: Option<[u32; 2]>,
}

fn bad(line: &str, cause: &str) -> ErrorDescriptor {
    ErrorCode::BAD_SDP.because(format_args!("{cause} in `{line}`"))
}

impl Description {
    /// The first usable one of the alternatives in `text`, each of which begins with `v=`. `None` if it is empty.
    pub(crate) fn parse(text: &str) -> Result<Option<Self>, ErrorDescriptor> {
        let (mut rest, mut first_error) = (text, None);
        while !rest.is_empty() {
            let group;
            (group, rest) = rest.split_at(
                rest.as_bytes().windows(3).position(|next| next == b"\nv=").map_or(rest.len(), |end| end + 1),
            );
            match Self::parse_group(group) {
                Ok(description) => return Ok(Some(description)),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        first_error.map_or(Ok(None), Err)
    }

    fn empty(text: &str) -> Self {
        Self {
            text: text.into(),
            address: Choice::Choose,
            is_ipv6: None,
            port: Choice::Choose,
            media: Media::Audio,
            is_rtp: true,
            rtcp: None,
            is_muxed: false,
            bandwidth: None,
            packet_time: PacketTime::USUAL,
            codecs: None,
        }
    }

    fn parse_group(text: &str) -> Result<Self, ErrorDescriptor> {
        let (mut description, mut formats, mut packet_time) = (Self::empty(text), None, None);
        // A line of the media section comes after the session's, and so wins.
        for line in text.lines().map(str::trim_ascii_end) {
            match line.strip_prefix("m=") {
                Some(_) if formats.is_some() => return Err(bad(line, "a second medium in one stream")),
                Some(value) => formats = Some(description.read_media(line, value)?),
                None => description.read_line(line, &mut packet_time)?,
            }
        }
        description.settle_codecs(formats.unwrap_or_default(), text, packet_time);
        Ok(description)
    }

    /// Any line but `m=`.
    fn read_line(&mut self, line: &str, packet_time: &mut Option<PacketTime>) -> Result<(), ErrorDescriptor> {
        match line.split_at_checked(2) {
            Some(("c=", value)) => (self.address, self.is_ipv6) = connection(line, value)?,
            Some(("b=", value)) => self.read_bandwidth(line, value)?,
            Some(("a=", "rtcp-mux")) => self.is_muxed = true,
            Some(("a=", value)) => match value.split_once(':') {
                Some(("ptime", millis)) => {
                    *packet_time = Some(PacketTime::parse(millis).ok_or_else(|| bad(line, "no packet time"))?)
                }
                Some(("rtcp", value)) => self.rtcp = rtcp(line, value)?,
                _ => {}
            },
            Some((kind, _)) if kind.ends_with('=') => {}
            _ => return Err(bad(line, "no `letter=`")),
        }
        Ok(())
    }

    /// `text` holds the `a=rtpmap` lines of `formats`.
    fn settle_codecs(&mut self, formats: &str, text: &str, packet_time: Option<PacketTime>) {
        let mut codecs = formats.split_ascii_whitespace().filter_map(|format| codec::find(format, text));
        let first = codecs.next().filter(|_| self.is_rtp && self.media == Media::Audio);
        self.codecs = first.map(|first| [first.bits, codecs.map(|codec| codec.bits).fold(first.bits, u32::max)]);
        self.packet_time = packet_time.or(first.map(|codec| codec.packet_time)).unwrap_or(PacketTime::USUAL);
    }

    /// Returns the formats.
    fn read_media<'a>(&mut self, line: &str, value: &'a str) -> Result<&'a str, ErrorDescriptor> {
        let mut rest = value.trim_ascii_start();
        let mut field = || {
            let (field, after) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
            rest = after.trim_ascii_start();
            field
        };
        let (media, port, transport) = (field(), field(), field().to_ascii_uppercase());
        self.media = if media.eq_ignore_ascii_case("video") { Media::Video } else { Media::Audio };
        self.port = match port.strip_suffix("/1").unwrap_or(port) {
            "$" => Choice::Choose,
            port => Choice::Given(port.parse().map_err(|_| bad(line, "no single port"))?),
        };
        if transport.starts_with("TCP") || transport.starts_with("SCTP") {
            return Err(ErrorCode::UNSUPPORTED_MEDIA.because(format_args!("only UDP is carried, not `{line}`")));
        }
        self.is_rtp = transport.contains("RTP") || transport == "-";
        Ok(rest)
    }

    fn read_bandwidth(&mut self, line: &str, value: &str) -> Result<(), ErrorDescriptor> {
        if let Some((_, kbit)) = value.split_once(':').filter(|(kind, _)| kind.eq_ignore_ascii_case("AS")) {
            let kbit: u32 = kbit.trim().parse().map_err(|_| bad(line, "no bandwidth"))?;
            self.bandwidth = (kbit > 0).then(|| BitRate::kbit(kbit.into()));
        }
        Ok(())
    }

    /// Where its RTP goes, unless that is left open, on hold (0.0.0.0) or declined (port 0).
    pub(crate) fn rtp_end(&self) -> Option<SocketAddr> {
        let end = SocketAddr::new(self.address.given()?, self.port.given()?);
        (!self.is_on_hold()).then_some(end)
    }

    pub(crate) fn is_on_hold(&self) -> bool {
        self.address.given().is_some_and(|address| address.is_unspecified()) || self.port == Choice::Given(0)
    }

    /// Where its RTCP goes when it has a port of its own.
    pub(crate) fn rtcp_end(&self) -> Option<SocketAddr> {
        let rtp = self.rtp_end().filter(|_| self.is_rtp)?;
        Some(match self.rtcp {
            Some((port, address)) => SocketAddr::new(address.unwrap_or(rtp.ip()), port),
            None => SocketAddr::new(rtp.ip(), rtp.port().checked_add(1)?),
        })
    }

    /// What its first codec and its fastest need from the IP header up, if any is known.
    pub(crate) fn codec_rates(&self) -> Option<[BitRate; 2]> {
        const UDP_AND_RTP: u64 = 8 + 12;
        let headers = (if self.is_ipv6 == Some(true) { 40 } else { 20 } + UDP_AND_RTP) * 8;
        Some(
            self.codecs?
                .map(|bits| BitRate::from_bits_per_second(u64::from(bits) + self.packet_time.per_second(headers))),
        )
    }

    /// A `$` that [`Description::with_end`] cannot fill.
    pub(crate) fn open_choice(&self) -> Option<&str> {
        self.text.lines().find(|line| match line.split_at_checked(2) {
            Some(("c=" | "o=" | "s=" | "t=" | "v=", _)) => false,
            Some(("m=", value)) => value.split_ascii_whitespace().skip(2).any(|field| field == "$"),
            _ => !line.starts_with("a=rtcp:") && line.split([' ', ':', '=']).any(|field| field == "$"),
        })
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The description with `end` in the place of whatever was left to choose.
    pub(crate) fn with_end(&self, end: SocketAddr) -> String {
        let (mut text, family) = (String::with_capacity(self.text.len() + 48), if end.is_ipv4() { 4 } else { 6 });
        let (lacks_connection, mut lacks_media) = (!self.text.lines().any(|line| line.starts_with("c=")), true);
        for line in self.text.lines().map(str::trim_ascii_end) {
            let is_open = line.contains('$');
            lacks_media &= !line.starts_with("m=");
            // Writing to a string cannot fail.
            let _ = match line.split_at_checked(2).unwrap_or_default() {
                ("c=", _) => writeln!(text, "c=IN IP{family} {}", end.ip()),
                ("m=", _) if lacks_connection => {
                    writeln!(text, "c=IN IP{family} {}\n{}", end.ip(), line.replacen('$', &end.port().to_string(), 1))
                }
                ("m=", _) => writeln!(text, "{}", line.replacen('$', &end.port().to_string(), 1)),
                ("a=", value) if is_open && value.starts_with("rtcp:") => writeln!(text, "a=rtcp:{}", end.port() + 1),
                ("o=", _) if is_open => writeln!(text, "o=- {} 0 IN IP{family} {}", end.port(), end.ip()),
                ("v=", _) if is_open => writeln!(text, "v=0"),
                ("s=", _) if is_open => writeln!(text, "s=-"),
                ("t=", _) if is_open => writeln!(text, "t=0 0"),
                _ => writeln!(text, "{line}"),
            };
        }
        if lacks_media {
            let connection = if lacks_connection { format!("c=IN IP{family} {}\n", end.ip()) } else { String::new() };
            let _ = writeln!(text, "{connection}m=- {} - -", end.port());
        }
        text
    }
}

fn connection(line: &str, value: &str) -> Result<(Choice<IpAddr>, Option<bool>), ErrorDescriptor> {
    let mut fields = value.split_ascii_whitespace();
    let (Some(network), Some(family), Some(address)) = (fields.next(), fields.next(), fields.next()) else {
        return Err(bad(line, "no network, family and address"));
    };
    let is_ipv6 = match family {
        _ if network != "$" && !network.eq_ignore_ascii_case("IN") => None,
        "IP4" | "ip4" => Some(Some(false)),
        "IP6" | "ip6" => Some(Some(true)),
        "$" => Some(None),
        _ => None,
    };
    let is_ipv6 = is_ipv6
        .ok_or_else(|| ErrorCode::UNSUPPORTED_MEDIA.because(format_args!("only IP is carried, not `{line}`")))?;
    match address.parse::<IpAddr>() {
        _ if address == "$" => Ok((Choice::Choose, is_ipv6)),
        Ok(address) if is_ipv6.is_none_or(|is_ipv6| is_ipv6 == address.is_ipv6()) || address.is_unspecified() => {
            Ok((Choice::Given(address), is_ipv6.or(Some(address.is_ipv6()))))
        }
        _ => Err(bad(line, "no unicast address of that family")),
    }
}

fn rtcp(line: &str, value: &str) -> Result<Option<(u16, Option<IpAddr>)>, ErrorDescriptor> {
    let (port, address) = value.trim().split_once(' ').unwrap_or((value.trim(), ""));
    if port == "$" {
        return Ok(None);
    }
    let address = if address.is_empty() { None } else { connection(line, address)?.0.given() };
    Ok(Some((port.parse().map_err(|_| bad(line, "no port"))?, address.filter(|address| !address.is_unspecified()))))
}
