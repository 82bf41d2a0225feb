//! Descriptors.

use super::action::termination;
use super::parameter::{Place, package_item, parameters};
use super::scanner::{Parsed, Scanner, Word, fault, once, with_code};
use crate::frontend::h248::codec::{
    Descriptor, DigitMap, ErrorCode, Event, Events, Media, RequestId, Signal, SignalRequest, Stream, Token,
};

/// The grammar embeds descriptors three deep, apart from regulated notifications.
const DEEPEST: u8 = 8;

/// In an audit, names may stand without their values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Set,
    Audit,
}

pub(super) fn descriptor(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Descriptor> {
    let word = scanner.word("a descriptor")?;
    if scanner.depth == DEEPEST {
        return fault(word.at, format!("descriptors are nested more than {DEEPEST} deep"));
    }
    scanner.depth += 1;
    let descriptor = contents(scanner, word, purpose);
    scanner.depth -= 1;
    descriptor
}

fn contents(scanner: &mut Scanner<'_>, word: Word<'_>, purpose: Purpose) -> Parsed<Descriptor> {
    Ok(match word.token() {
        Some(Token::Media) => Descriptor::Media(media(scanner, purpose)?),
        Some(Token::Events) => Descriptor::Events(events(scanner, Place::Event, purpose)?),
        Some(Token::ObservedEvents) => Descriptor::ObservedEvents(events(scanner, Place::ObservedEvent, purpose)?),
        Some(Token::EventBuffer) => {
            Descriptor::EventBuffer(scanner.list(|scanner| event(scanner, Place::BufferedEvent, purpose))?)
        }
        Some(Token::Signals) => Descriptor::Signals(scanner.list(|scanner| signal_request(scanner, purpose))?),
        Some(Token::Statistics) => Descriptor::Statistics(parameters(scanner, Place::Properties, Purpose::Audit)?),
        Some(Token::DigitMap) => {
            Descriptor::DigitMap(if scanner.eat(b'=') { digit_map(scanner)? } else { DigitMap::default() })
        }
        Some(Token::Packages) => Descriptor::Packages(scanner.list(|scanner| {
            const EXPECTED: &str = "a package and its version, such as `nt-1`";
            match scanner.word(EXPECTED)?.split_once('-') {
                (name, Some(version)) if !name.text.is_empty() => {
                    Ok((name.name(), version.number("a package's version")?))
                }
                (name, _) => name.is_not(EXPECTED),
            }
        })?),
        Some(Token::Modem) => {
            let kind = |scanner: &mut Scanner<'_>| Ok(scanner.word("a modem type")?.name());
            match scanner.peek() {
                Some(b'[') => {
                    Descriptor::Modem(scanner.some(*b"[]", kind)?, parameters(scanner, Place::Properties, purpose)?)
                }
                _ if scanner.eat(b'=') => {
                    Descriptor::Modem(vec![kind(scanner)?], parameters(scanner, Place::Properties, purpose)?)
                }
                _ => Descriptor::Modem(Vec::new(), Vec::new()),
            }
        }
        Some(Token::Mux) if scanner.eat(b'=') => {
            Descriptor::Mux(Some((scanner.word("a multiplex type")?.name(), scanner.some(*b"{}", termination)?)))
        }
        Some(Token::Mux) => Descriptor::Mux(None),
        Some(Token::Audit) if purpose == Purpose::Set => {
            Descriptor::Audit(scanner.list(|scanner| descriptor(scanner, Purpose::Audit))?)
        }
        Some(Token::Services) if purpose == Purpose::Set => {
            Descriptor::Services(parameters(scanner, Place::Services, purpose)?)
        }
        Some(Token::Error) if purpose == Purpose::Set => Descriptor::Error(super::error_descriptor(scanner)?),
        _ => return with_code(ErrorCode::UNKNOWN_DESCRIPTOR, word.is_not("a descriptor, such as Media or Events")),
    })
}

fn media(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Media> {
    const EXPECTED: &str = "Stream, TerminationState, LocalControl, Local, Remote or Statistics";
    let (mut media, mut unnumbered) = (Media::default(), None);
    scanner.block(|scanner| {
        let word = scanner.word(EXPECTED)?;
        match word.token() {
            Some(Token::TerminationState) => {
                once(&mut media.state, word, parameters(scanner, Place::TerminationState, purpose)?)?
            }
            Some(Token::Stream) => {
                let mut stream =
                    Stream { id: Some(scanner.assigned("a stream id (0 to 65535)")?), ..Stream::default() };
                scanner.block(|scanner| {
                    const EXPECTED: &str = "LocalControl, Local, Remote or Statistics";
                    let word = scanner.word(EXPECTED)?;
                    stream_part(scanner, word, &mut stream, purpose, EXPECTED)
                })?;
                media.streams.push(stream);
            }
            _ => stream_part(scanner, word, unnumbered.get_or_insert_default(), purpose, EXPECTED)?,
        }
        match unnumbered.is_some() && !media.streams.is_empty() {
            true => fault(word.at, "Media holds either Stream descriptors or the parts of one stream, not both"),
            false => Ok(()),
        }
    })?;
    media.streams.extend(unnumbered);
    Ok(media)
}

fn stream_part(
    scanner: &mut Scanner<'_>,
    word: Word<'_>,
    stream: &mut Stream,
    purpose: Purpose,
    expected: &str,
) -> Parsed<()> {
    match word.token() {
        Some(Token::LocalControl) => {
            once(&mut stream.control, word, parameters(scanner, Place::LocalControl, purpose)?)
        }
        Some(Token::Local) => once(&mut stream.local, word, sdp(scanner, purpose)?),
        Some(Token::Remote) => once(&mut stream.remote, word, sdp(scanner, purpose)?),
        Some(Token::Statistics) => {
            once(&mut stream.statistics, word, parameters(scanner, Place::Properties, Purpose::Audit)?)
        }
        _ => word.is_not(expected),
    }
}

/// Everything up to a `}` that no backslash escapes. Semicolons belong to the SDP, unless they begin a line.
fn sdp(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<String> {
    if purpose == Purpose::Audit && scanner.peek() != Some(b'{') {
        return Ok(String::new());
    }
    scanner.expect(b'{')?;
    let (start, mut text) = (scanner.at - 1, String::with_capacity(128));
    loop {
        scanner.peek();
        let line_start = text.len();
        loop {
            text.push_str(scanner.take_while(|byte| byte != b'}' && (!byte.is_ascii_control() || byte == b'\t')));
            if scanner.text.as_bytes().get(scanner.at) != Some(&b'}') || !text.ends_with('\\') {
                break;
            }
            text.pop();
            text.push('}');
            scanner.at += 1;
        }
        if text.len() > line_start {
            text.push('\n');
        }
        match scanner.text.as_bytes().get(scanner.at) {
            Some(b'}') => break,
            Some(b'\r' | b'\n') => {}
            Some(_) => return fault(scanner.at, "a session description holds a control character"),
            None => return fault(start, "this session description never ends: a `}` is missing"),
        }
    }
    scanner.at += 1;
    Ok(text)
}

fn events(scanner: &mut Scanner<'_>, place: Place, purpose: Purpose) -> Parsed<Events> {
    let (at, id) = (scanner.at, scanner.eat(b'=').then(|| request_id(scanner)).transpose()?);
    let events = scanner.list(|scanner| event(scanner, place, purpose))?;
    if id.is_none() && !events.is_empty() && purpose == Purpose::Set {
        return fault(at, "events need a request id, as in `Events = 1 {g/cause}`");
    }
    Ok(Events { id, events })
}

pub(super) fn request_id(scanner: &mut Scanner<'_>) -> Parsed<RequestId> {
    let word = scanner.word("a request id")?;
    if word.text == "*" { Ok(RequestId::ALL) } else { word.number("a request id").map(RequestId) }
}

/// `yyyymmddThhmmssss`.
pub(super) fn is_time_stamp(text: &str) -> bool {
    text.len() == 17
        && text.bytes().enumerate().all(|(at, byte)| if at == 8 { byte | 0x20 == b't' } else { byte.is_ascii_digit() })
}

fn event(scanner: &mut Scanner<'_>, place: Place, purpose: Purpose) -> Parsed<Event> {
    let (mut word, mut time) = (scanner.word("an event")?, None);
    if place == Place::ObservedEvent && is_time_stamp(word.text) {
        time = Some(word.text.to_ascii_uppercase().into());
        word = scanner.expect(b':').and_then(|()| scanner.word("an event"))?;
    }
    Ok(Event { time, name: package_item(word, "an event")?, parameters: parameters(scanner, place, purpose)? })
}

fn signal_request(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<SignalRequest> {
    let signal = |scanner: &mut Scanner<'_>| {
        let name = package_item(scanner.word("a signal")?, "a signal")?;
        Ok(Signal { name, parameters: parameters(scanner, Place::Signal, purpose)? })
    };
    if scanner.eat_token(Token::SignalList) {
        return Ok(SignalRequest::List(scanner.assigned("a signal list's id")?, scanner.list(signal)?));
    }
    signal(scanner).map(SignalRequest::One)
}

/// What follows `DigitMap =`.
pub(super) fn digit_map(scanner: &mut Scanner<'_>) -> Parsed<DigitMap> {
    let name =
        (scanner.peek() != Some(b'{')).then(|| scanner.word("a digit map or its name")).transpose()?.map(Word::name);
    if !scanner.eat(b'{') {
        return Ok(DigitMap { name, value: None });
    }
    let mut value = String::new();
    while !scanner.eat(b'}') {
        let part = scanner.take_while(|byte| byte.is_ascii_alphanumeric() || b" #*.,:|()[]-".contains(&byte));
        if part.is_empty() {
            return scanner.unexpected("a digit map's timers and digit strings");
        }
        value.push_str(part);
    }
    Ok(DigitMap { name, value: Some(value.trim_end().to_ascii_lowercase()) })
}
