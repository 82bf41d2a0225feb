//! Reading the text encoding: messages and transactions here, and each level below in a file of its own.

mod action;
mod descriptor;
mod parameter;
mod scanner;

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use compact_str::format_compact;

pub(super) use self::scanner::is_safe;
use self::scanner::{Fault, Parsed, Scanner, Word, fault, with_code};
use super::{Body, ErrorCode, ErrorDescriptor, Message, MessageId, Reply, Segment, Token, Transaction, TransactionId};

/// Why a message cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {cause}")]
#[non_exhaustive]
pub struct SyntaxError {
    /// The fault's place in bytes.
    pub offset: usize,
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// What is wrong.
    pub cause: String,
    /// The code to answer with.
    pub code: ErrorCode,
    /// The request that the fault lies in; id 0 if it is a request whose id cannot be read.
    pub request: Option<TransactionId>,
    /// The header and the transactions before the fault, if the header could be read.
    pub before: Option<Box<Message>>,
}

/// Reads one message.
pub fn decode(bytes: &[u8]) -> Result<Message, SyntaxError> {
    // Bytes that are not UTF-8 can stand only in comments, quoted strings and SDP, where they change no meaning.
    let text = std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Into::into);
    // Some stacks send a C string's terminator too.
    let mut reader = Reader::new(text.trim_end_matches('\0'));
    let message = reader.message()?;
    match reader.scanner.peek() {
        None => Ok(message),
        Some(_) => Err(reader.error(
            Fault { at: reader.scanner.at, cause: "a second message begins".into(), code: None },
            Some(message),
        )),
    }
}

/// The message without its commands' descriptors, at a fraction of the cost: enough to tell how urgent it is.
pub(crate) fn outline(bytes: &[u8]) -> Option<Message> {
    let mut reader = Reader::new(std::str::from_utf8(bytes).ok()?);
    reader.scanner.skips_descriptors = true;
    reader.message().ok().filter(|_| reader.scanner.peek().is_none())
}

/// Reads a text of several messages, and gives each with its place in bytes. It ends after the first error.
pub fn decode_all(text: &str) -> impl Iterator<Item = Result<(Range<usize>, Message), SyntaxError>> {
    let mut reader = Some(Reader::new(text));
    std::iter::from_fn(move || {
        let mut current = reader.take()?;
        current.scanner.peek()?;
        let start = current.scanner.at;
        let message = current.message().map(|message| (start..current.end, message));
        reader = message.is_ok().then_some(current);
        Some(message)
    })
}

struct Reader<'a> {
    scanner: Scanner<'a>,
    request: Option<TransactionId>,
    /// Where the last whole part of the message ended.
    end: usize,
}

impl<'a> Reader<'a> {
    fn new(text: &'a str) -> Self {
        Self { scanner: Scanner { text, at: 0, depth: 0, skips_descriptors: false }, request: None, end: 0 }
    }

    fn message(&mut self) -> Result<Message, SyntaxError> {
        let mut message = header(&mut self.scanner).map_err(|fault| self.error(*fault, None))?;
        match self.body(&mut message.body) {
            Ok(()) => Ok(message),
            Err(fault) => Err(self.error(*fault, Some(message))),
        }
    }

    fn body(&mut self, body: &mut Body) -> Parsed<()> {
        if self.scanner.eat_token(Token::Error) {
            *body = Body::Error(error_descriptor(&mut self.scanner)?);
            self.end = self.scanner.at;
        }
        while let Body::Transactions(transactions) = body {
            transactions.push(self.transaction()?);
            (self.request, self.end) = (None, self.scanner.at);
            if self.is_at_end() {
                break;
            }
        }
        Ok(())
    }

    /// Whether the text ends, or another message begins.
    fn is_at_end(&mut self) -> bool {
        if self.scanner.peek().is_none() {
            return true;
        }
        let start = self.scanner.at;
        let word = self.scanner.take_while(|byte| is_safe(byte) && byte != b'/');
        self.scanner.at = start;
        is_protocol(word) || Token::from_word(word) == Some(Token::Authentication)
    }

    fn transaction(&mut self) -> Parsed<Transaction> {
        const EXPECTED: &str = "Transaction, Reply, Pending, TransactionResponseAck or Segment";
        const ID: &str = "a transaction id (0 to 4294967295)";
        let scanner = &mut self.scanner;
        let word = scanner.word(EXPECTED)?;
        Ok(match word.token() {
            Some(Token::Transaction) => {
                let id = self.request.insert(TransactionId(0));
                let actions = scanner.assigned(ID).and_then(|number| {
                    *id = TransactionId(number);
                    scanner.some(*b"{}", |scanner| action::action(scanner, action::Side::Request))
                });
                Transaction::Request(*id, with_code(ErrorCode::TRANSACTION_SYNTAX, actions)?)
            }
            Some(Token::Reply) => Transaction::Reply(reply(scanner)?),
            Some(Token::Pending) => {
                let id = TransactionId(scanner.assigned(ID)?);
                scanner.expect(b'{')?;
                scanner.expect(b'}')?;
                Transaction::Pending(id)
            }
            Some(Token::ResponseAck) => Transaction::Ack(scanner.some(*b"{}", |scanner| {
                let (first, last) = scanner.word(ID)?.split_once('-');
                Ok(TransactionId(first.number(ID)?)..=TransactionId(last.unwrap_or(first).number(ID)?))
            })?),
            Some(Token::Segment) => match id_and_segment(scanner)? {
                (id, Some(segment)) => Transaction::SegmentReply(id, segment),
                (_, None) => return scanner.unexpected("`/` and a segment number"),
            },
            _ => return word.is_not(EXPECTED),
        })
    }

    fn error(&self, Fault { at, cause, code }: Fault, before: Option<Message>) -> SyntaxError {
        let read = &self.scanner.text[..at];
        SyntaxError {
            offset: at,
            line: read.matches('\n').count() + 1,
            column: read.rsplit('\n').next().unwrap_or(read).chars().count() + 1,
            cause,
            code: code.filter(|_| self.request.is_some()).unwrap_or(ErrorCode::SYNTAX),
            request: self.request,
            before: before.map(Box::new),
        }
    }
}

fn is_protocol(word: &str) -> bool {
    word == "!" || word.eq_ignore_ascii_case("MEGACO")
}

fn header(scanner: &mut Scanner<'_>) -> Parsed<Message> {
    const EXPECTED: &str = "`MEGACO/` or `!/` and a version";
    let authentication = scanner.eat_token(Token::Authentication).then(|| authentication(scanner)).transpose()?;
    let word = scanner.word(EXPECTED)?;
    let version = match word.split_once('/') {
        (protocol, Some(version)) if is_protocol(protocol.text) && version.text.len() <= 2 => {
            version.number("a version")?
        }
        _ => return word.is_not(EXPECTED),
    };
    Ok(Message { authentication, ..Message::new(version, message_id(scanner)?, Vec::new()) })
}

fn authentication(scanner: &mut Scanner<'_>) -> Parsed<String> {
    let mut parts = Vec::new();
    for (separator, digits) in [(b'=', 8..=8), (b':', 8..=8), (b':', 24..=64)] {
        scanner.expect(separator)?;
        let word = scanner.word("a hexadecimal number")?;
        let name = word.name();
        if !name.strip_prefix("0x").is_some_and(|hex| digits.contains(&hex.len()) && is_hex(hex)) {
            return word.is_not(&format!("`0x` and {} hexadecimal digits", digits.start()));
        }
        parts.push(name);
    }
    Ok(parts.join(":"))
}

fn is_hex(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn message_id(scanner: &mut Scanner<'_>) -> Parsed<MessageId> {
    const EXPECTED: &str = "a sender such as `[192.0.2.1]:2944` or `<mgc.example>`";
    if let Some(id) = plain_ipv4_id(scanner) {
        return Ok(id);
    }
    let host = if scanner.eat(b'[') {
        let address = Word { at: scanner.at, text: scanner.take_while(|byte| is_safe(byte) || byte == b':') };
        let Some(parsed) = ip_address(address.text) else { return address.is_not("an IP address") };
        scanner.expect(b']')?;
        format_compact!("[{parsed}]")
    } else if scanner.eat(b'<') {
        let domain = scanner.word("a domain name")?;
        if domain.text.len() > 64
            || !domain.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        {
            return domain.is_not("a domain name of at most 64 characters");
        }
        scanner.expect(b'>')?;
        format_compact!("<{}>", domain.name())
    } else {
        let word = scanner.word(EXPECTED)?;
        if word.text.eq_ignore_ascii_case("MTP") && scanner.eat(b'{') {
            let code = scanner.word("a point code")?;
            scanner.expect(b'}')?;
            let is_sound = (4..=8).contains(&code.text.len()) && is_hex(code.text);
            return if is_sound {
                Ok(MessageId(format_compact!("MTP{{{}}}", code.name())))
            } else {
                code.is_not("4 to 8 hexadecimal digits")
            };
        }
        let is_name =
            word.text.len() <= 64 && word.text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '*');
        // A transaction where the sender should be would otherwise pass for a device's name.
        return if is_name && scanner.peek() != Some(b'=') {
            Ok(MessageId(word.name()))
        } else {
            word.is_not(EXPECTED)
        };
    };
    if !scanner.eat(b':') {
        return Ok(MessageId(host));
    }
    Ok(MessageId(format_compact!("{host}:{}", scanner.word("a port")?.number::<u16>("a port")?)))
}

/// The usual `[192.0.2.1]:2944`, if it is in normal form already and so needs no writing out again.
fn plain_ipv4_id(scanner: &mut Scanner<'_>) -> Option<MessageId> {
    scanner.peek()?;
    let rest = &scanner.text[scanner.at..];
    let id = &rest[..rest.bytes().position(|byte| byte <= b' ')?];
    let (address, port) = id.strip_prefix('[')?.split_at(id.bytes().position(|byte| byte == b']')? - 1);
    let port = port.strip_prefix("]:").filter(|port| !port.starts_with(['0', '+']))?;
    address.parse::<Ipv4Addr>().ok().zip(port.parse::<u16>().ok())?;
    scanner.at += id.len();
    Some(MessageId(id.into()))
}

/// The grammar allows leading zeros in an IPv4 address, which the standard library does not.
fn ip_address(text: &str) -> Option<IpAddr> {
    text.parse().ok().or_else(|| {
        let octets: Vec<u8> = text.split('.').map(|octet| octet.parse().ok()).collect::<Option<_>>()?;
        <[u8; 4]>::try_from(octets).ok().map(IpAddr::from)
    })
}

impl std::str::FromStr for MessageId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut scanner = Scanner { text, at: 0, depth: 0, skips_descriptors: false };
        let id = message_id(&mut scanner)
            .and_then(|id| scanner.peek().map_or(Ok(id), |_| scanner.unexpected("nothing more")));
        id.map_err(|fault| fault.cause)
    }
}

/// `= id`, `= id/segment` or `= id/segment/END`.
fn id_and_segment(scanner: &mut Scanner<'_>) -> Parsed<(TransactionId, Option<Segment>)> {
    scanner.expect(b'=')?;
    let (id, rest) = scanner.word("a transaction id")?.split_once('/');
    let id = TransactionId(id.number("a transaction id (0 to 4294967295)")?);
    let Some((number, end)) = rest.map(|rest| rest.split_once('/')) else { return Ok((id, None)) };
    if let Some(end) = end.filter(|end| end.text != "&" && end.token() != Some(Token::End)) {
        return end.is_not("`END` or `&`");
    }
    Ok((id, Some(Segment { number: number.number("a segment number")?, is_last: end.is_some() })))
}

fn reply(scanner: &mut Scanner<'_>) -> Parsed<Reply> {
    let (id, segment) = id_and_segment(scanner)?;
    scanner.expect(b'{')?;
    let needs_ack = scanner.eat_token(Token::ImmAckRequired);
    if needs_ack {
        scanner.expect(b',')?;
    }
    let result = if scanner.eat_token(Token::Error) {
        let error = error_descriptor(scanner)?;
        scanner.expect(b'}')?;
        Err(error)
    } else {
        let mut actions = Vec::new();
        scanner.items_until(b'}', |scanner| {
            action::action(scanner, action::Side::Reply).map(|action| actions.push(action))
        })?;
        Ok(actions)
    };
    Ok(Reply { id, segment, needs_ack, result })
}

/// What follows the keyword Error.
fn error_descriptor(scanner: &mut Scanner<'_>) -> Parsed<ErrorDescriptor> {
    let (at, code) = (scanner.at, scanner.assigned("an error code")?);
    if code > 9999 {
        return fault(at, "an error code has at most four digits");
    }
    scanner.expect(b'{')?;
    let text = (scanner.peek() == Some(b'"')).then(|| scanner.quoted()).transpose()?.map(String::from);
    scanner.expect(b'}')?;
    Ok(ErrorDescriptor { code: ErrorCode(code), text })
}
