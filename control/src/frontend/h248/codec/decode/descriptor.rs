//! Parses descriptors. The Media descriptor has a file of its own.

use super::error::{Parsed, error_at, with_code};
use super::media::media;
use super::parameter::{Purpose, Scope, package_item, parameters, statistics};
use super::scanner::{Scanner, Word};
use crate::frontend::h248::codec::token::{BRACES, SQUARE_BRACKETS};
use crate::frontend::h248::codec::{
    Descriptor, DigitMap, ErrorCode, ErrorDescriptor, Event, Events, Name, RequestId, Signal, SignalRequest, Token,
};

/// It bounds the recursion. Apart from regulated notifications, the grammar nests descriptors only three deep.
const MAX_DEPTH: u8 = 8;
/// H.248.1 clause 6.2.2.
const MAX_TERMINATION_ID_LEN: usize = 64;
const MAX_ERROR_CODE: u16 = 9999;

/// Parses a descriptor from its keyword on.
pub(super) fn descriptor(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Descriptor> {
    let keyword = scanner.word("a descriptor")?;
    if scanner.depth == MAX_DEPTH {
        return error_at(keyword.offset, format!("descriptors are nested more than {MAX_DEPTH} deep"));
    }
    scanner.depth += 1;
    let descriptor = descriptor_contents(scanner, keyword, purpose);
    scanner.depth -= 1;
    descriptor
}

fn descriptor_contents(scanner: &mut Scanner<'_>, keyword: Word<'_>, purpose: Purpose) -> Parsed<Descriptor> {
    let is_audited = purpose == Purpose::Audit;
    Ok(match keyword.token() {
        Some(Token::Media) => Descriptor::Media(media(scanner, purpose)?),
        Some(Token::Events) => Descriptor::Events(events(scanner, Scope::Event, purpose)?),
        Some(Token::ObservedEvents) => Descriptor::ObservedEvents(events(scanner, Scope::ObservedEvent, purpose)?),
        Some(Token::EventBuffer) => {
            Descriptor::EventBuffer(scanner.optional_list(|scanner| event(scanner, Scope::BufferedEvent, purpose))?)
        }
        Some(Token::Signals) => Descriptor::Signals(scanner.optional_list(|scanner| signal_request(scanner, purpose))?),
        Some(Token::Statistics) => Descriptor::Statistics(statistics(scanner)?),
        Some(Token::DigitMap) => {
            let map = if scanner.eat(b'=') { digit_map(scanner)? } else { DigitMap::default() };
            Descriptor::DigitMap(map)
        }
        Some(Token::Packages) => Descriptor::Packages(scanner.optional_list(package_and_version)?),
        Some(Token::Modem) => modem(scanner, purpose)?,
        Some(Token::Mux) => mux(scanner)?,
        Some(Token::Audit) if !is_audited => {
            Descriptor::Audit(scanner.optional_list(|scanner| descriptor(scanner, Purpose::Audit))?)
        }
        Some(Token::Services) if !is_audited => Descriptor::Services(parameters(scanner, Scope::Services, purpose)?),
        Some(Token::Error) if !is_audited => Descriptor::Error(error_descriptor(scanner)?),
        _ => {
            let error = keyword.unexpected("a descriptor, such as Media or Events");
            return with_code(ErrorCode::UNKNOWN_DESCRIPTOR, error);
        }
    })
}

pub(super) fn error_descriptor(scanner: &mut Scanner<'_>) -> Parsed<ErrorDescriptor> {
    let start = scanner.offset;
    let code = scanner.assigned_number("an error code")?;
    if code > MAX_ERROR_CODE {
        return error_at(start, "an error code has at most four digits");
    }
    scanner.expect(b'{')?;
    let text = if scanner.peek() == Some(b'"') { Some(scanner.quoted_string()?.to_owned()) } else { None };
    scanner.expect(b'}')?;
    Ok(ErrorDescriptor { code: ErrorCode(code), text })
}

pub(super) fn termination_id(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    to_termination_id(scanner.word("a termination id")?)
}

pub(super) fn to_termination_id(word: Word<'_>) -> Parsed<Name> {
    if word.text.len() > MAX_TERMINATION_ID_LEN {
        return with_code(ErrorCode::BAD_IDENTIFIER, word.unexpected("a termination id of at most 64 characters"));
    }
    Ok(word.name())
}

fn package_and_version(scanner: &mut Scanner<'_>) -> Parsed<(Name, u16)> {
    const EXPECTED: &str = "a package and its version, such as `nt-1`";
    let (package, version) = scanner.word(EXPECTED)?.split_once('-');
    match version {
        Some(version) if !package.text.is_empty() => Ok((package.name(), version.number("a package's version")?)),
        _ => package.unexpected(EXPECTED),
    }
}

fn modem(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Descriptor> {
    let types = if scanner.peek() == Some(b'[') {
        scanner.list(SQUARE_BRACKETS, modem_type)?
    } else if scanner.eat(b'=') {
        vec![modem_type(scanner)?]
    } else {
        return Ok(Descriptor::Modem(Vec::new(), Vec::new()));
    };
    let properties = parameters(scanner, Scope::Properties, purpose)?;
    Ok(Descriptor::Modem(types, properties))
}

fn modem_type(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    Ok(scanner.word("a modem type")?.name())
}

fn mux(scanner: &mut Scanner<'_>) -> Parsed<Descriptor> {
    if !scanner.eat(b'=') {
        return Ok(Descriptor::Mux(None));
    }
    let mux_type = scanner.word("a multiplex type")?.name();
    let terminations = scanner.list(BRACES, termination_id)?;
    Ok(Descriptor::Mux(Some((mux_type, terminations))))
}

fn events(scanner: &mut Scanner<'_>, scope: Scope, purpose: Purpose) -> Parsed<Events> {
    let start = scanner.offset;
    let id = if scanner.eat(b'=') { Some(request_id(scanner)?) } else { None };
    let events = scanner.optional_list(|scanner| event(scanner, scope, purpose))?;
    if id.is_none() && !events.is_empty() && purpose == Purpose::Set {
        return error_at(start, "events need a request id, as in `Events = 1 {g/cause}`");
    }
    Ok(Events { id, events })
}

pub(super) fn request_id(scanner: &mut Scanner<'_>) -> Parsed<RequestId> {
    let word = scanner.word("a request id")?;
    if word.text == "*" { Ok(RequestId::ALL) } else { word.number("a request id").map(RequestId) }
}

/// `word` in upper case, if it has the form `yyyymmddThhmmssss`.
pub(super) fn to_time_stamp(word: Word<'_>) -> Option<Name> {
    const DATE_LEN: usize = 8;
    const TIME_LEN: usize = 8;
    let (date, [b'T' | b't', time @ ..]) = word.text.as_bytes().split_at_checked(DATE_LEN)? else { return None };
    let is_time_stamp = time.len() == TIME_LEN && date.iter().chain(time).all(u8::is_ascii_digit);
    is_time_stamp.then(|| word.text.to_ascii_uppercase().into())
}

fn event(scanner: &mut Scanner<'_>, scope: Scope, purpose: Purpose) -> Parsed<Event> {
    const EXPECTED: &str = "an event";
    let mut word = scanner.word(EXPECTED)?;
    let time = if scope == Scope::ObservedEvent { to_time_stamp(word) } else { None };
    if time.is_some() {
        scanner.expect(b':')?;
        word = scanner.word(EXPECTED)?;
    }
    let name = package_item(word, EXPECTED)?;
    let parameters = parameters(scanner, scope, purpose)?;
    Ok(Event { time, name, parameters })
}

fn signal_request(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<SignalRequest> {
    if !scanner.eat_token(Token::SignalList) {
        return signal(scanner, purpose).map(SignalRequest::One);
    }
    let id = scanner.assigned_number("a signal list's id")?;
    let signals = scanner.optional_list(|scanner| signal(scanner, purpose))?;
    Ok(SignalRequest::List(id, signals))
}

fn signal(scanner: &mut Scanner<'_>, purpose: Purpose) -> Parsed<Signal> {
    const EXPECTED: &str = "a signal";
    let name = package_item(scanner.word(EXPECTED)?, EXPECTED)?;
    let parameters = parameters(scanner, Scope::Signal, purpose)?;
    Ok(Signal { name, parameters })
}

/// Parses what follows `DigitMap =`: a name, a value in braces, or both.
pub(super) fn digit_map(scanner: &mut Scanner<'_>) -> Parsed<DigitMap> {
    let has_name = scanner.peek() != Some(b'{');
    let name = if has_name { Some(scanner.word("a digit map or its name")?.name()) } else { None };
    if !scanner.eat(b'{') {
        return Ok(DigitMap { name, value: None });
    }
    // Comments and line breaks split the value into parts.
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
