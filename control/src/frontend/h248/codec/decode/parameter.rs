//! Parameters: which keywords may stand where, and what values they take.

use super::descriptor::{Purpose, descriptor, digit_map, is_time_stamp, request_id};
use super::scanner::{Parsed, Scanner, Word, fault};
use crate::frontend::h248::codec::{Descriptor, Key, Name, Parameter, Parameters, Relation, Token, Value};

/// Where a list of parameters stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    /// Where only the items of packages may.
    Properties,
    LocalControl,
    TerminationState,
    ContextAudit,
    Event,
    BufferedEvent,
    ObservedEvent,
    Signal,
    Services,
}

/// What follows a keyword.
#[derive(Clone, Copy)]
enum Shape {
    Nothing,
    Number(u32),
    RequestId,
    OneOf(&'static [Token]),
    SomeOf(&'static [Token]),
    /// A ServiceChange method, or an extension.
    Method,
    Text,
    /// A sender's name, or a port.
    Address,
    DigitMap,
    Embedded,
    /// Optionally `{Embed {…}}`.
    Regulated,
}

fn shape(place: Place, token: Token) -> Option<Shape> {
    use Token as T;
    const SWITCH: Shape = Shape::OneOf(&[T::On, T::Off]);
    const SHORT: Shape = Shape::Number(u16::MAX as u32);
    Some(match (place, token) {
        (Place::LocalControl, T::Mode) => Shape::OneOf(&[T::SendOnly, T::ReceiveOnly, T::SendReceive, T::Inactive, T::Loopback]),
        (Place::LocalControl, T::ReservedValue | T::ReservedGroup) | (Place::ContextAudit, T::IepsCall) => SWITCH,
        (Place::TerminationState, T::ServiceStates) => Shape::OneOf(&[T::Test, T::OutOfService, T::InService]),
        (Place::TerminationState, T::Buffer) => Shape::OneOf(&[T::Off, T::LockStep]),
        (Place::ContextAudit, T::EmergencyValue) => Shape::OneOf(&[T::Emergency, T::EmergencyOff]),
        (Place::Event | Place::BufferedEvent | Place::ObservedEvent | Place::Signal, T::Stream)
        | (Place::Signal, T::Duration | T::Intersignal)
        | (Place::ContextAudit, T::Priority) => SHORT,
        (Place::Event, T::KeepActive | T::ImmediateNotify | T::NeverNotify | T::ResetEvents)
        | (Place::Signal, T::KeepActive)
        | (Place::ContextAudit, T::Topology | T::Emergency | T::AndSelect | T::OrSelect)
        | (Place::Services, T::ServiceChangeIncomplete)
        // The descriptors whose capabilities have changed.
        | (Place::Services, T::Media | T::Modem | T::Mux | T::Events | T::EventBuffer | T::ObservedEvents)
        | (Place::Services, T::Signals | T::DigitMap | T::Statistics | T::Packages) => Shape::Nothing,
        (Place::Event, T::DigitMap) => Shape::DigitMap,
        (Place::Event, T::Embed) => Shape::Embedded,
        (Place::Event, T::RegulatedNotify) => Shape::Regulated,
        (Place::Signal, T::SignalType) => Shape::OneOf(&[T::OnOff, T::TimeOut, T::Brief]),
        (Place::Signal, T::Direction) => Shape::OneOf(&[T::External, T::Internal, T::Both]),
        (Place::Signal, T::RequestId) => Shape::RequestId,
        (Place::Signal, T::NotifyCompletion) => {
            Shape::SomeOf(&[T::TimeOut, T::InterruptByEvent, T::InterruptByNewSignals, T::OtherReason, T::Iteration])
        }
        (Place::Services, T::Method) => Shape::Method,
        (Place::Services, T::Reason | T::Profile) => Shape::Text,
        (Place::Services, T::Delay) => Shape::Number(u32::MAX),
        (Place::Services, T::Version) => Shape::Number(99),
        (Place::Services, T::ServiceChangeAddress | T::MgcIdToTry) => Shape::Address,
        _ => return None,
    })
}

pub(super) fn parameters(scanner: &mut Scanner<'_>, place: Place, purpose: Purpose) -> Parsed<Parameters> {
    scanner.list(|scanner| parameter(scanner, place, purpose))
}

/// Properties to select by may stand bare or within ContextAttr.
pub(super) fn context_audit(scanner: &mut Scanner<'_>) -> Parsed<Parameters> {
    let mut items = Vec::new();
    scanner.expect(b'{')?;
    scanner.items_until(b'}', |scanner| {
        if scanner.eat_token(Token::ContextAttr) {
            items.extend(scanner.some(*b"{}", |scanner| parameter(scanner, Place::ContextAudit, Purpose::Audit))?);
        } else {
            items.push(parameter(scanner, Place::ContextAudit, Purpose::Audit)?);
        }
        Ok(())
    })?;
    Ok(items)
}

pub(super) fn parameter(scanner: &mut Scanner<'_>, place: Place, purpose: Purpose) -> Parsed<Parameter> {
    let word = scanner.word("a parameter")?;
    let is_bare = matches!(scanner.peek(), Some(b',' | b'}'));
    if let Some((token, shape)) = word.token().and_then(|token| Some((token, shape(place, token)?))) {
        let value =
            if is_bare && purpose == Purpose::Audit { Value::None } else { keyword_value(scanner, shape, purpose)? };
        return Ok(Parameter::keyword(token, value));
    }
    let name = match place {
        Place::Services if is_time_stamp(word.text) => {
            return Ok(Parameter { key: Key::Name(word.text.to_ascii_uppercase().into()), value: Value::None });
        }
        Place::Services if is_extension(word) => word.name(),
        Place::Services => return word.is_not("a ServiceChange parameter, such as Method or Reason"),
        Place::Event | Place::BufferedEvent | Place::ObservedEvent | Place::Signal => word.name(),
        _ => package_item(word, "a property")?,
    };
    let value = if is_bare && purpose == Purpose::Audit { Value::None } else { value(scanner)? };
    Ok(Parameter { key: Key::Name(name), value })
}

fn is_extension(word: Word<'_>) -> bool {
    matches!(word.text.as_bytes(), [b'x' | b'X', b'-' | b'+', _, ..])
}

pub(super) fn package_item(word: Word<'_>, what: &str) -> Parsed<Name> {
    let is_name = |name: &str| {
        name == "*"
            || (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    match word.text.bytes().position(|byte| byte == b'/').map(|at| (&word.text[..at], &word.text[at + 1..])) {
        Some((package, item)) if is_name(package) && is_name(item) => Ok(word.name()),
        _ => word.is_not(&format!("{what} in the form `package/name`")),
    }
}

fn relation(scanner: &mut Scanner<'_>) -> Parsed<Relation> {
    let relation = match scanner.peek() {
        Some(b'=') => Relation::Equal,
        Some(b'>') => Relation::Greater,
        Some(b'<') => Relation::Less,
        Some(b'#') => Relation::Unequal,
        _ => return scanner.unexpected("`=` and a value"),
    };
    scanner.at += 1;
    Ok(relation)
}

fn value(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    // Version 3's grammar can be read as leaving out the `=` before a statistic's list of values.
    let relation = if scanner.peek() == Some(b'[') { Relation::Equal } else { relation(scanner)? };
    match scanner.peek() {
        Some(b'{') if relation == Relation::Equal => scanner.some(*b"{}", Scanner::atom).map(Value::OneOf),
        Some(b'[') if relation == Relation::Equal => {
            let start = scanner.at;
            let first = scanner.expect(b'[').and_then(|()| scanner.atom())?;
            if !scanner.eat(b':') {
                scanner.at = start;
                return scanner.some(*b"[]", Scanner::atom).map(Value::AllOf);
            }
            let last = scanner.atom()?;
            scanner.expect(b']').map(|()| Value::Range(Box::new([first, last])))
        }
        _ => Ok(Value::Single(relation, scanner.atom()?)),
    }
}

pub(super) fn one_of(scanner: &mut Scanner<'_>, allowed: &[Token]) -> Parsed<Token> {
    let word = scanner.word("a keyword")?;
    word.token()
        .filter(|token| allowed.contains(token))
        .map_or_else(|| word.is_not(&allowed.iter().map(|token| token.long()).collect::<Vec<_>>().join(" or ")), Ok)
}

fn keyword_value(scanner: &mut Scanner<'_>, shape: Shape, purpose: Purpose) -> Parsed<Value> {
    const METHODS: &[Token] =
        &[Token::Failover, Token::Forced, Token::Graceful, Token::Restart, Token::Disconnected, Token::HandOff];
    let relation = match shape {
        Shape::Nothing | Shape::Embedded | Shape::Regulated => Relation::Equal,
        Shape::OneOf(_) if purpose == Purpose::Audit => relation(scanner)?,
        _ => scanner.expect(b'=').map(|()| Relation::Equal)?,
    };
    Ok(match shape {
        Shape::Nothing => Value::None,
        Shape::Number(highest) => {
            let word = scanner.word("a number")?;
            match word.number("a number")? {
                number if number <= highest => Value::Number(number),
                _ => return word.is_not(&format!("a number up to {highest}")),
            }
        }
        Shape::RequestId => Value::Number(request_id(scanner)?.0),
        Shape::OneOf(allowed) => Value::Keyword(relation, one_of(scanner, allowed)?),
        Shape::SomeOf(allowed) => Value::Keywords(scanner.some(*b"{}", |scanner| one_of(scanner, allowed))?),
        Shape::Method => {
            let word = scanner.word("a method")?;
            scanner.at = word.at;
            if is_extension(word) {
                Value::Single(relation, scanner.atom()?)
            } else {
                Value::keyword(one_of(scanner, METHODS)?)
            }
        }
        Shape::Text => Value::Single(relation, scanner.atom()?),
        Shape::Address if scanner.peek().is_some_and(|byte| byte.is_ascii_digit()) => {
            Value::Number(scanner.word("a port")?.number::<u16>("a port")?.into())
        }
        Shape::Address => Value::Address(super::message_id(scanner)?),
        Shape::DigitMap => Value::DigitMap(Box::new(digit_map(scanner)?)),
        Shape::Embedded => embedded(scanner)?,
        Shape::Regulated if scanner.eat(b'{') => {
            let value = one_of(scanner, &[Token::Embed]).and_then(|_| embedded(scanner))?;
            scanner.expect(b'}').map(|()| value)?
        }
        Shape::Regulated => Value::None,
    })
}

fn embedded(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    let item = |scanner: &mut Scanner<'_>| match (scanner.at, descriptor(scanner, Purpose::Set)?) {
        (_, embedded @ (Descriptor::Signals(_) | Descriptor::Events(_))) => Ok(embedded),
        (at, _) => fault(at, "only Signals and Events can be embedded"),
    };
    scanner.some(*b"{}", item).map(Value::Embedded)
}
