//! Parses a message's header: the authentication header, the protocol version and the sender's mId.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::str::FromStr;

use compact_str::format_compact;

use super::error::Parsed;
use super::scanner::{Scanner, Word};
use crate::frontend::h248::codec::token::is_safe_char;
use crate::frontend::h248::codec::{Message, MessageId, Name, Token};

const MAX_VERSION_DIGITS: usize = 2;
/// The limit on a domain name and on a device name.
const MAX_NAME_LEN: usize = 64;

/// Whether the next word begins a header. It consumes nothing.
pub(super) fn is_next(scanner: &mut Scanner<'_>) -> bool {
    let start = scanner.offset;
    let word = scanner.take_while(|byte| is_safe_char(byte) && byte != b'/');
    scanner.offset = start;
    is_protocol_name(word) || Token::from_word(word) == Some(Token::Authentication)
}

fn is_protocol_name(word: &str) -> bool {
    word == "!" || word.eq_ignore_ascii_case("MEGACO")
}

/// Parses a whole header, and returns it as a message that has no transactions yet.
pub(super) fn header(scanner: &mut Scanner<'_>) -> Parsed<Message> {
    let authentication = if scanner.eat_token(Token::Authentication) { Some(authentication(scanner)?) } else { None };
    let version = version(scanner)?;
    let sender = message_id(scanner)?;
    Ok(Message { authentication, ..Message::new(version, sender, Vec::new()) })
}

fn version(scanner: &mut Scanner<'_>) -> Parsed<u8> {
    const EXPECTED: &str = "`MEGACO/` or `!/` and a version";
    let word = scanner.word(EXPECTED)?;
    match word.split_once('/') {
        (protocol, Some(version)) if is_protocol_name(protocol.text) && version.text.len() <= MAX_VERSION_DIGITS => {
            version.number("a version")
        }
        _ => word.unexpected(EXPECTED),
    }
}

fn authentication(scanner: &mut Scanner<'_>) -> Parsed<String> {
    scanner.expect(b'=')?;
    let security_parameter_index = hex_number(scanner, 8..=8)?;
    scanner.expect(b':')?;
    let sequence_number = hex_number(scanner, 8..=8)?;
    scanner.expect(b':')?;
    let data = hex_number(scanner, 24..=64)?;
    Ok(format!("{security_parameter_index}:{sequence_number}:{data}"))
}

fn hex_number(scanner: &mut Scanner<'_>, digit_count: RangeInclusive<usize>) -> Parsed<Name> {
    let word = scanner.word("a hexadecimal number")?;
    let number = word.name();
    match number.strip_prefix("0x") {
        Some(digits) if is_hex(digits, &digit_count) => Ok(number),
        _ => word.unexpected(&format!("`0x` and {} hexadecimal digits", digit_count.start())),
    }
}

fn is_hex(digits: &str, digit_count: &RangeInclusive<usize>) -> bool {
    digit_count.contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Parses an mId, and normalises it so that two spellings of one sender compare equal.
pub(super) fn message_id(scanner: &mut Scanner<'_>) -> Parsed<MessageId> {
    if let Some(id) = normalised_ipv4_id(scanner) {
        return Ok(id);
    }
    let host = if scanner.eat(b'[') {
        domain_address(scanner)?
    } else if scanner.eat(b'<') {
        domain_name(scanner)?
    } else {
        return mtp_address_or_device_name(scanner).map(MessageId);
    };
    if !scanner.eat(b':') {
        return Ok(MessageId(host));
    }
    let port = port_number(scanner)?;
    Ok(MessageId(format_compact!("{host}:{port}")))
}

pub(super) fn port_number(scanner: &mut Scanner<'_>) -> Parsed<u16> {
    scanner.word("a port")?.number("a port")
}

/// A fast path for the usual `[192.0.2.1]:2944`, which is copied as it is if it is already in normal form.
fn normalised_ipv4_id(scanner: &mut Scanner<'_>) -> Option<MessageId> {
    scanner.skip_blanks();
    let rest = &scanner.text[scanner.offset..];
    let id = &rest[..rest.bytes().position(|byte| byte <= b' ')?];
    let bracketed = id.strip_prefix('[')?;
    let (address, rest) = bracketed.split_at(bracketed.bytes().position(|byte| byte == b']')?);
    let port = rest.strip_prefix("]:")?;
    let is_normal = address.parse::<Ipv4Addr>().is_ok() && port.parse::<u16>().is_ok() && !port.starts_with(['0', '+']);
    if !is_normal {
        return None;
    }
    scanner.offset += id.len();
    Some(MessageId(id.into()))
}

/// Parses what follows `[`.
fn domain_address(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    let offset = scanner.offset;
    let text = scanner.take_while(|byte| is_safe_char(byte) || byte == b':');
    let Some(address) = ip_address(text) else { return Word { text, offset }.unexpected("an IP address") };
    scanner.expect(b']')?;
    Ok(format_compact!("[{address}]"))
}

fn ip_address(text: &str) -> Option<IpAddr> {
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    // The grammar allows leading zeros in an IPv4 address, and the standard library does not.
    let octets: Vec<u8> = text.split('.').map(|octet| octet.parse().ok()).collect::<Option<_>>()?;
    <[u8; 4]>::try_from(octets).ok().map(IpAddr::from)
}

/// Parses what follows `<`.
fn domain_name(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    let domain = scanner.word("a domain name")?;
    let has_valid_chars = domain.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if domain.text.len() > MAX_NAME_LEN || !has_valid_chars {
        return domain.unexpected("a domain name of at most 64 characters");
    }
    scanner.expect(b'>')?;
    Ok(format_compact!("<{}>", domain.name()))
}

fn mtp_address_or_device_name(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    const EXPECTED: &str = "a sender such as `[192.0.2.1]:2944` or `<mgc.example>`";
    let word = scanner.word(EXPECTED)?;
    if word.text.eq_ignore_ascii_case("MTP") && scanner.eat(b'{') {
        return mtp_address(scanner);
    }
    let starts_as_name = word.text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '*');
    // If the mId is missing, the `=` is what tells a transaction's keyword from a device name.
    if !starts_as_name || word.text.len() > MAX_NAME_LEN || scanner.peek() == Some(b'=') {
        return word.unexpected(EXPECTED);
    }
    Ok(word.name())
}

/// Parses what follows `MTP{`.
fn mtp_address(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    let point_code = scanner.word("a point code")?;
    scanner.expect(b'}')?;
    if !is_hex(point_code.text, &(4..=8)) {
        return point_code.unexpected("4 to 8 hexadecimal digits");
    }
    Ok(format_compact!("MTP{{{}}}", point_code.name()))
}

impl FromStr for MessageId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        lone_message_id(&mut Scanner::new(text)).map_err(|error| error.cause)
    }
}

fn lone_message_id(scanner: &mut Scanner<'_>) -> Parsed<MessageId> {
    let id = message_id(scanner)?;
    if scanner.peek().is_some() {
        return scanner.unexpected("nothing more");
    }
    Ok(id)
}
