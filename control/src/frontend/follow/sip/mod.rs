//! What following a call needs of a SIP message (RFC 3261). Nothing is checked that is not needed: a message that its
//! receiver accepts must not be lost here over a header of no interest, or because a capture cut it short.

mod body;
mod headers;

use self::headers::{Headers, parameter};

/// A request or a response, borrowed from its text.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Message<'a> {
    /// `None` in a request.
    pub(crate) status: Option<u16>,
    /// From CSeq, so that a response has its request's.
    pub(crate) method: Method,
    pub(crate) sequence: u32,
    pub(crate) call_id: &'a str,
    pub(crate) from_tag: Option<&'a str>,
    pub(crate) to_tag: Option<&'a str>,
    /// The values of `Resource-Priority` (RFC 4412), and `sos` for a call to an emergency service (RFC 5031).
    pub(crate) claims: Vec<&'a str>,
    pub(crate) sdp: Option<&'a str>,
}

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
        let known = [
            ("INVITE", Self::Invite),
            ("ACK", Self::Ack),
            ("PRACK", Self::Prack),
            ("UPDATE", Self::Update),
            ("CANCEL", Self::Cancel),
            ("BYE", Self::Bye),
        ];
        known.into_iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map_or(Self::Other, |(_, method)| method)
    }
}

/// More than there are namespaces, each of which may come once.
const MOST_CLAIMS: usize = 64;

impl<'a> Message<'a> {
    /// `None` without a start line, a Call-ID and a CSeq.
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (start, rest) = text.trim_ascii_start().split_once('\n')?;
        let (status, target) = start_line(start)?;
        let mut message = Self {
            status,
            method: Method::Other,
            sequence: 0,
            call_id: "",
            from_tag: None,
            to_tag: None,
            claims: Vec::new(),
            sdp: None,
        };
        let (mut headers, mut cseq, mut content_type) = (Headers::new(rest), None, None);
        let mut is_emergency = is_emergency_service(target);
        for header in &mut headers {
            match header.value {
                value if header.is("Call-ID", "i") => message.call_id = value,
                value if header.is("CSeq", "") => cseq = value.split_once(|letter: char| letter.is_ascii_whitespace()),
                value if header.is("From", "f") => message.from_tag = parameter(address(value).1, "tag"),
                value if header.is("To", "t") => {
                    let (uri, parameters) = address(value);
                    (message.to_tag, is_emergency) =
                        (parameter(parameters, "tag"), is_emergency | is_emergency_service(uri));
                }
                value if header.is("Content-Type", "c") => content_type = Some(value),
                value if header.is("Resource-Priority", "") => {
                    let claims = value.split(',').map(str::trim_ascii).filter(|claim| claim.contains('.'));
                    message.claims.extend(claims.take(MOST_CLAIMS - message.claims.len()));
                }
                _ => {}
            }
        }
        let (sequence, method) = cseq.filter(|_| !message.call_id.is_empty())?;
        (message.sequence, message.method) = (sequence.parse().ok()?, Method::parse(method.trim_ascii()));
        message.claims.extend(is_emergency.then_some("sos"));
        message.sdp = body::find_sdp(content_type, headers.body().unwrap_or_default());
        Some(message)
    }
}

/// A response's status, or a request's target.
fn start_line(line: &str) -> Option<(Option<u16>, &str)> {
    let mut words = line.split_ascii_whitespace();
    let (first, second) = (words.next()?, words.next()?);
    let is_version = |word: &str| word.eq_ignore_ascii_case("SIP/2.0");
    match is_version(first) {
        true => Some((Some(second.parse().ok().filter(|status| (100..700).contains(status))?), "")),
        false => (first.bytes().all(is_of_method) && is_version(words.next_back()?)).then_some((None, second)),
    }
}

fn is_of_method(byte: u8) -> bool {
    byte.is_ascii_alphabetic()
}

/// The URI of a From or To header, and the header's own parameters.
fn address(value: &str) -> (&str, &str) {
    let after_name = headers::skip_quoted(value);
    match after_name.split_once('<') {
        Some((_, bracketed)) => bracketed.split_once('>').unwrap_or((bracketed, "")),
        None => after_name.split_once(';').unwrap_or((after_name, "")),
    }
}

fn is_emergency_service(uri: &str) -> bool {
    const SOS: &str = "urn:service:sos";
    let parts = uri.trim_ascii().split_at_checked(SOS.len());
    parts.is_some_and(|(urn, rest)| urn.eq_ignore_ascii_case(SOS) && (rest.is_empty() || rest.starts_with(['.', ';'])))
}

/// What a stream of bytes begins with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framed {
    /// A message of this length, with any keep-alives before it.
    Whole(usize),
    /// The start of a message.
    Part,
    /// Something else, such as the middle of one.
    Other,
}

/// Finds the end of a message on a stream, by its Content-Length (RFC 3261 section 18.3).
pub(crate) fn frame(bytes: &[u8]) -> Framed {
    let blank = bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
    let bytes = &bytes[blank..];
    let Some(line_end) = bytes.iter().position(|&byte| byte == b'\n') else {
        let first = bytes.split(|&byte| byte == b' ').next().unwrap_or_default();
        let may_begin = first.iter().all(|&byte| is_of_method(byte)) || b"SIP/2.0".starts_with(first);
        return if may_begin { Framed::Part } else { Framed::Other };
    };
    if start_line(&String::from_utf8_lossy(&bytes[..line_end])).is_none() {
        return Framed::Other;
    }
    let head_end = (line_end..bytes.len()).find_map(|at| match bytes[at..] {
        [b'\n', b'\n', ..] => Some(at + 2),
        [b'\n', b'\r', b'\n', ..] => Some(at + 3),
        _ => None,
    });
    let Some(head_end) = head_end else { return Framed::Part };
    let head = String::from_utf8_lossy(&bytes[line_end + 1..head_end]);
    let length = Headers::new(&head).find(|header| header.is("Content-Length", "l"));
    match head_end.saturating_add(length.and_then(|header| header.value.parse().ok()).unwrap_or(0)) {
        end if end <= bytes.len() => Framed::Whole(blank + end),
        _ => Framed::Part,
    }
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
            (1..text.len()).for_each(|end| assert_eq!(frame(&text.as_bytes()[..end]), Framed::Part, "{end}"));
            assert_eq!(frame(text.repeat(2).as_bytes()), Framed::Whole(text.len()));
        }
        assert_eq!(frame(b"a=rtpmap:0 PCMU/8000\r\n"), Framed::Other);
    }
}
