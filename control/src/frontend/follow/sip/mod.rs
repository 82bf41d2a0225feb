//! A lenient, zero-copy SIP parser (RFC 3261) that reads only what is needed to follow a call.
//!
//! It validates nothing else. A message that its receiver accepts must not be lost here because of an unrelated
//! header, or because the capture truncated it.

mod body;
mod framing;
mod headers;

pub(crate) use self::framing::{Framing, frame};
use self::headers::{CALL_ID, CONTENT_TYPE, CSEQ, FROM, Headers, NameAddr, RESOURCE_PRIORITY, TO};

const VERSION: &str = "SIP/2.0";
/// More than there are Resource-Priority namespaces, each of which may appear once.
const MAX_CLAIMS: usize = 64;

/// A request or a response, borrowed from its text.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Message<'a> {
    /// The status code of a response, or `None` in a request.
    pub(crate) status: Option<u16>,
    /// The method in CSeq, so that a response has the method of its request.
    pub(crate) method: Method,
    /// The number in CSeq.
    pub(crate) sequence: u32,
    pub(crate) call_id: &'a str,
    pub(crate) from_tag: Option<&'a str>,
    pub(crate) to_tag: Option<&'a str>,
    /// The values of `Resource-Priority` (RFC 4412), and `sos` for a call to an emergency service (RFC 5031).
    pub(crate) claims: Vec<&'a str>,
    pub(crate) sdp: Option<&'a str>,
}

impl<'a> Message<'a> {
    /// Returns `None` if `text` lacks a start line, a Call-ID or a CSeq. Of a repeated field, the last counts.
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (start_line, rest) = text.trim_ascii_start().split_once('\n')?;
        let mut status = None;
        let mut is_emergency = false;
        match StartLine::parse(start_line)? {
            StartLine::Request { uri } => is_emergency = is_emergency_service(uri),
            StartLine::Response { status: code } => status = Some(code),
        }

        let mut call_id = "";
        let mut cseq = "";
        let mut from_tag = None;
        let mut to_tag = None;
        let mut content_type = None;
        let mut claims = Vec::new();
        let mut headers = Headers::new(rest);
        for header in &mut headers {
            if header.is(CALL_ID) {
                call_id = header.value;
            } else if header.is(CSEQ) {
                cseq = header.value;
            } else if header.is(FROM) {
                from_tag = NameAddr::parse(header.value).tag();
            } else if header.is(TO) {
                let to = NameAddr::parse(header.value);
                to_tag = to.tag();
                is_emergency |= is_emergency_service(to.uri);
            } else if header.is(CONTENT_TYPE) {
                content_type = Some(header.value);
            } else if header.is(RESOURCE_PRIORITY) {
                let room = MAX_CLAIMS - claims.len();
                claims.extend(resource_priorities(header.value).take(room));
            }
        }

        if call_id.is_empty() {
            return None;
        }
        let (sequence, method) = parse_cseq(cseq)?;
        if is_emergency {
            claims.push("sos");
        }
        let sdp = body::find_sdp(content_type, headers.body().unwrap_or_default());
        Some(Self { status, method, sequence, call_id, from_tag, to_tag, claims, sdp })
    }

    pub(crate) fn is_request(&self) -> bool {
        self.status.is_none()
    }

    /// Whether it is an INVITE request, as opposed to a response to one.
    pub(crate) fn is_invite(&self) -> bool {
        self.method == Method::Invite && self.is_request()
    }

    /// Whether it is a 2xx response to an INVITE.
    pub(crate) fn accepts_invite(&self) -> bool {
        self.method == Method::Invite && matches!(self.status, Some(200..300))
    }

    /// Whether it is a final response other than 2xx.
    pub(crate) fn is_failure(&self) -> bool {
        matches!(self.status, Some(300..))
    }
}

/// The methods that affect a call's media.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Invite,
    Ack,
    Prack,
    Update,
    Cancel,
    Bye,
    Other,
}

impl Method {
    fn parse(name: &str) -> Self {
        const NAMES: [(&str, Method); 6] = [
            ("INVITE", Method::Invite),
            ("ACK", Method::Ack),
            ("PRACK", Method::Prack),
            ("UPDATE", Method::Update),
            ("CANCEL", Method::Cancel),
            ("BYE", Method::Bye),
        ];
        let known = NAMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        known.map_or(Self::Other, |(_, method)| method)
    }
}

enum StartLine<'a> {
    Request { uri: &'a str },
    Response { status: u16 },
}

impl<'a> StartLine<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let mut words = line.split_ascii_whitespace();
        let first = words.next()?;
        let second = words.next()?;
        if first.eq_ignore_ascii_case(VERSION) {
            let status = second.parse().ok()?;
            return (100..700).contains(&status).then_some(Self::Response { status });
        }
        let last = words.next_back()?;
        let is_request = could_be_method(first.as_bytes()) && last.eq_ignore_ascii_case(VERSION);
        is_request.then_some(Self::Request { uri: second })
    }
}

fn could_be_method(word: &[u8]) -> bool {
    word.iter().all(u8::is_ascii_alphabetic)
}

fn parse_cseq(value: &str) -> Option<(u32, Method)> {
    let (number, method) = value.split_once(|letter: char| letter.is_ascii_whitespace())?;
    Some((number.parse().ok()?, Method::parse(method.trim_ascii())))
}

/// The values in a Resource-Priority field that have the form `namespace.priority`.
fn resource_priorities(value: &str) -> impl Iterator<Item = &str> {
    value.split(',').map(str::trim_ascii).filter(|claim| claim.contains('.'))
}

/// Whether `uri` is the emergency service URN, or one of its sub-services (RFC 5031).
fn is_emergency_service(uri: &str) -> bool {
    const SOS: &str = "urn:service:sos";
    let Some((urn, rest)) = uri.trim_ascii().split_at_checked(SOS.len()) else { return false };
    urn.eq_ignore_ascii_case(SOS) && (rest.is_empty() || rest.starts_with(['.', ';']))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn invite(target: &str, headers: &str) -> String {
        format!("INVITE {target} SIP/2.0\r\nCall-ID: a@b\r\nCSeq: 7 INVITE\r\n{headers}\r\n")
    }

    #[test]
    fn compact_folded_and_oddly_spaced_headers_are_read() {
        let text = "\r\nSIP/2.0 183\ni :\n abc\ncseq: 0009\r\n\tINVITE\nf: sip:a@b ; TAG = 1\nT: <sip:c;tag=no>\n ;tag=2\n\nv=0\n";
        let message = Message::parse(text).unwrap();
        assert_eq!((message.status, message.method, message.sequence), (Some(183), Method::Invite, 9));
        assert_eq!((message.call_id, message.from_tag, message.to_tag), ("abc", Some("1"), Some("2")));
        assert_eq!(message.sdp, Some("v=0\n"));
    }

    #[test]
    fn a_display_name_is_neither_a_tag_nor_a_claim() {
        let text = invite("sip:a", "To: \"\\\" <urn:service:sos>;tag=x\" <sip:a>\r\n");
        let message = Message::parse(&text).unwrap();
        assert_eq!((message.to_tag, message.claims), (None, vec![]));
    }

    #[test]
    fn claims_come_from_every_header_and_from_the_target() {
        for (target, headers, claims) in [
            (
                "sip:a",
                "Resource-Priority: ets.0 ,\r\n wps.2\r\nresource-priority:dsn.flash\r\n",
                "ets.0 wps.2 dsn.flash",
            ),
            ("sip:a", "Accept-Resource-Priority: ets.0\r\nRequire: resource-priority\r\n", ""),
            ("sip:a", "Resource-Priority: sos\r\n\r\nResource-Priority: ets.0\r\n", ""),
            ("URN:service:SOS.fire", "", "sos"),
            ("sip:psap@example", "To: <urn:service:sos>\r\n", "sos"),
            ("urn:service:sosa", "", ""),
        ] {
            assert_eq!(
                Message::parse(&invite(target, headers)).unwrap().claims.join(" "),
                claims,
                "{target} {headers}"
            );
        }
    }

    #[test]
    fn sdp_is_found_in_nested_parts_and_nowhere_else() {
        let inner =
            "--in\r\nContent-Type: text/plain\r\n\r\nv=1\r\n--in\r\ncontent-type: Application/SDP\r\n\r\nv=0\r\n--in--";
        let body =
            format!("preamble\r\n--a;b\r\nContent-Type: multipart/alternative;boundary=in\r\n\r\n{inner}\r\n--a;b--");
        let text = invite("sip:a", "c: multipart/mixed;\r\n boundary=\"a;b\"\r\n") + &body;
        assert_eq!(Message::parse(&text).unwrap().sdp.map(str::trim), Some("v=0"));
        assert_eq!(Message::parse(&(invite("sip:a", "c: text/plain\r\n") + "v=0\r\n")).unwrap().sdp, None);
    }

    #[test]
    fn every_prefix_of_a_message_is_a_part_of_it() {
        for text in [invite("sip:a", "l: 5\r\n") + "v=0\r\n", "SIP/2.0 200 OK\r\nCSeq: 1 BYE\r\n\r\n".into()] {
            for end in 1..text.len() {
                assert_eq!(frame(&text.as_bytes()[..end]), Framing::Incomplete, "{end}");
            }
            assert_eq!(frame(text.repeat(2).as_bytes()), Framing::Complete(text.len()));
        }
        assert_eq!(frame(b"a=rtpmap:0 PCMU/8000\r\n"), Framing::Invalid);
    }
}
