//! The little that a worker reads of a SIP message, at a bounded cost. The control thread reads it in full.

use std::net::{IpAddr, SocketAddr};

use super::TapSettings;

/// The most that is read of one packet.
pub(super) const MOST_BYTES: usize = 4096;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Method {
    Invite,
    Cancel,
    Bye,
    #[default]
    Other,
}

/// One message, as far as the packet holds it.
#[derive(Default)]
pub(super) struct Glimpse<'a> {
    /// `None` in a request.
    pub(super) status: Option<u16>,
    /// A response has its request's.
    pub(super) method: Method,
    pub(super) call_id: &'a [u8],
    pub(super) claims_priority: bool,
    pub(super) claims_ets: bool,
    pub(super) claims_emergency: bool,
    pub(super) body: &'a [u8],
    /// What follows the message; `None` if the packet ends within it.
    pub(super) rest: Option<&'a [u8]>,
}

impl Glimpse<'_> {
    fn claim(&mut self, claim: &[u8], settings: &TapSettings) {
        let is_among = |known: &[String]| known.iter().any(|known| claim.eq_ignore_ascii_case(known.as_bytes()));
        self.claims_priority = true;
        self.claims_ets |= is_among(&settings.ets_claims);
        self.claims_emergency |= is_among(&settings.emergency_claims);
    }

    /// A call to an emergency service (RFC 5031) is a claim. `uri` may have more behind it.
    fn address(&mut self, uri: &[u8], settings: &TapSettings) {
        const SOS: &[u8] = b"urn:service:sos";
        if begins(uri, SOS) && matches!(uri.get(SOS.len()), None | Some(b'.' | b';' | b'>' | b' ')) {
            self.claim(b"sos", settings);
        }
    }
}

impl Method {
    fn named(name: &[u8]) -> Self {
        match name {
            b"INVITE" => Self::Invite,
            b"CANCEL" => Self::Cancel,
            b"BYE" => Self::Bye,
            _ => Self::Other,
        }
    }
}

/// Where the first SIP start line after the first byte begins. A body need not end its last line, so that may be
/// anywhere.
pub fn next_sip_start(bytes: &[u8]) -> Option<usize> {
    const VERSION: &[u8] = b"SIP/2.0";
    let start_around = |version: usize| match bytes[version + VERSION.len()..] {
        [b' ', b'1'..=b'6', b'0'..=b'9', b'0'..=b'9', b' ' | b'\r' | b'\n', ..] => Some(version),
        [b'\r' | b'\n', ..] => {
            let before = bytes[..version].strip_suffix(b" ")?;
            let space = before.iter().rposition(u8::is_ascii_whitespace).filter(|&at| before[at] == b' ')?;
            let method = before[..space].iter().rev().take_while(|byte| byte.is_ascii_uppercase()).count();
            (method > 0).then_some(space - method)
        }
        _ => None,
    };
    let versions = bytes.windows(VERSION.len()).enumerate().filter(|&(_, window)| window == VERSION);
    versions.filter_map(|(at, _)| start_around(at)).find(|&start| start > 0)
}

/// Whether `bytes` begin as a request or a response does.
pub(super) fn looks_like_sip(bytes: &[u8]) -> bool {
    let bytes = bytes.get(..32).unwrap_or(bytes).trim_ascii_start();
    let (method, after) = bytes.split_at(bytes.iter().take_while(|byte| byte.is_ascii_uppercase()).count());
    let schemes: [&[u8]; 4] = [b" sip:", b" sips:", b" tel:", b" urn:"];
    bytes.starts_with(b"SIP/2.0 ") || !method.is_empty() && schemes.iter().any(|scheme| begins(after, scheme))
}

/// Whether `bytes` begin as H.248's text encoding does.
pub(super) fn looks_like_h248(bytes: &[u8]) -> bool {
    let bytes = bytes.get(..32).unwrap_or(bytes).trim_ascii_start();
    begins(bytes, b"MEGACO/") || matches!(bytes, [b'!', b'/', b'1'..=b'9', b' ' | b'\t' | b'\r' | b'\n', ..])
}

fn begins(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

fn split_at_byte(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    bytes.iter().position(|&byte| byte == separator).map(|at| (&bytes[..at], &bytes[at + 1..]))
}

/// A header with its continuation lines (RFC 3261 section 7.3.1), and what follows it.
fn next_header(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (line, mut rest) = split_at_byte(bytes, b'\n')?;
    while !matches!(line, b"" | b"\r") && matches!(rest.first(), Some(b' ' | b'\t')) {
        rest = split_at_byte(rest, b'\n')?.1;
    }
    Some((bytes[..bytes.len() - rest.len()].trim_ascii(), rest))
}

fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    std::str::from_utf8(digits.trim_ascii()).ok()?.parse().ok()
}

pub(super) fn glimpse<'a>(bytes: &'a [u8], settings: &TapSettings) -> Option<Glimpse<'a>> {
    let (start, mut rest) = split_at_byte(looks_like_sip(bytes).then(|| bytes.trim_ascii_start())?, b'\n')?;
    let (first, after) = split_at_byte(start, b' ')?;
    let mut seen = Glimpse { method: Method::named(first), ..Glimpse::default() };
    match first.starts_with(b"SIP/") {
        true => seen.status = Some(after.get(..3).and_then(number)?),
        false => seen.address(after, settings),
    }
    let mut body_length = None;
    while let Some((header, after)) = next_header(rest) {
        rest = after;
        if header.is_empty() {
            let whole = rest.split_at_checked(body_length.unwrap_or(rest.len()));
            (seen.body, seen.rest) = whole.map_or((rest, None), |(body, rest)| (body, Some(rest)));
            break;
        }
        let Some((name, value)) = split_at_byte(header, b':') else { continue };
        let is = |wanted: &str| name.trim_ascii_end().eq_ignore_ascii_case(wanted.as_bytes());
        if is("call-id") || is("i") {
            seen.call_id = value.trim_ascii();
        } else if is("content-length") || is("l") {
            body_length = number(value);
        } else if is("cseq") {
            seen.method = value.rsplit(u8::is_ascii_whitespace).next().map_or(Method::Other, Method::named);
        } else if is("to") || is("t") {
            seen.address(value.rsplit(|&byte| byte == b'<').next().unwrap_or(value).trim_ascii(), settings);
        } else if is("resource-priority") {
            let claims = value.split(|&byte| byte == b',').filter(|claim| claim.contains(&b'.'));
            claims.for_each(|claim| seen.claim(claim.trim_ascii(), settings));
        }
    }
    Some(seen)
}

/// Shows `announce` where each medium of the SDP in `body` is received.
pub(super) fn media_ends(body: &[u8], mut announce: impl FnMut(SocketAddr)) {
    let (mut of_session, mut medium) = (None, None::<(Option<IpAddr>, u16)>);
    // The last line stands for the end of the last medium.
    for line in body.split(|&byte| byte == b'\n').chain([&b"m="[..]]) {
        let field = |index| line.split(|&byte| byte == b' ').nth(index);
        if line.starts_with(b"c=") {
            *medium.as_mut().map_or(&mut of_session, |(address, _)| address) = field(2).and_then(number);
        } else if line.starts_with(b"m=")
            && let Some((Some(address), port @ 1..)) =
                medium.replace((of_session, field(1).and_then(number).unwrap_or(0)))
        {
            announce(SocketAddr::new(address, port));
        }
    }
}
