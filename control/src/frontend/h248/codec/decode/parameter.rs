//! Parses parameters. A table says which keywords are allowed in which scope, and which values they take.

use super::descriptor::{descriptor, digit_map, request_id, to_time_stamp};
use super::error::{Parsed, error_at};
use super::header::{message_id, port_number};
use super::scanner::{Scanner, Word};
use crate::frontend::h248::codec::token::{BRACES, SQUARE_BRACKETS};
use crate::frontend::h248::codec::{Descriptor, Key, Name, Parameter, Parameters, Relation, Token, Value};

/// The limit on a package's name and on an item's name.
const MAX_NAME_LEN: usize = 64;

/// Whether parameters are being given values or being audited. In an audit, a name may stand without a value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Set,
    Audit,
}

/// The construct that a list of parameters belongs to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    /// Any construct that allows only the items of packages, and no keywords.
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

/// The syntax of what follows a keyword.
#[derive(Clone, Copy)]
enum ValueSyntax {
    /// The keyword stands alone.
    Nothing,
    Number {
        max: u32,
    },
    RequestId,
    /// One of these keywords.
    OneOf(&'static [Token]),
    /// A list of these keywords, in braces.
    ListOf(&'static [Token]),
    /// A ServiceChange method, or an extension.
    Method,
    /// A word or a quoted string.
    Text,
    /// An mId, or a port alone.
    Address,
    DigitMap,
    /// Signals and Events descriptors, in braces.
    Embedded,
    /// An optional `{Embed {…}}`.
    Regulated,
}

/// The syntax of `token`'s value, or `None` if `token` is not a keyword in `scope`.
fn value_syntax(scope: Scope, token: Token) -> Option<ValueSyntax> {
    use Token as T;
    use ValueSyntax::{ListOf, Nothing, Number, OneOf};
    const ON_OR_OFF: ValueSyntax = OneOf(&[T::On, T::Off]);
    const UINT16: ValueSyntax = Number { max: u16::MAX as u32 };

    Some(match (scope, token) {
        (Scope::LocalControl, T::Mode) => {
            OneOf(&[T::SendOnly, T::ReceiveOnly, T::SendReceive, T::Inactive, T::Loopback])
        }
        (Scope::LocalControl, T::ReservedValue | T::ReservedGroup) => ON_OR_OFF,

        (Scope::TerminationState, T::ServiceStates) => OneOf(&[T::Test, T::OutOfService, T::InService]),
        (Scope::TerminationState, T::Buffer) => OneOf(&[T::Off, T::LockStep]),

        (Scope::ContextAudit, T::IepsCall) => ON_OR_OFF,
        (Scope::ContextAudit, T::EmergencyValue) => OneOf(&[T::Emergency, T::EmergencyOff]),
        (Scope::ContextAudit, T::Priority) => UINT16,
        (Scope::ContextAudit, T::Topology | T::Emergency | T::AndSelect | T::OrSelect) => Nothing,

        (Scope::Event | Scope::BufferedEvent | Scope::ObservedEvent, T::Stream) => UINT16,
        (Scope::Event, T::KeepActive | T::ImmediateNotify | T::NeverNotify | T::ResetEvents) => Nothing,
        (Scope::Event, T::DigitMap) => ValueSyntax::DigitMap,
        (Scope::Event, T::Embed) => ValueSyntax::Embedded,
        (Scope::Event, T::RegulatedNotify) => ValueSyntax::Regulated,

        (Scope::Signal, T::Stream | T::Duration | T::Intersignal) => UINT16,
        (Scope::Signal, T::KeepActive) => Nothing,
        (Scope::Signal, T::SignalType) => OneOf(&[T::OnOff, T::TimeOut, T::Brief]),
        (Scope::Signal, T::Direction) => OneOf(&[T::External, T::Internal, T::Both]),
        (Scope::Signal, T::RequestId) => ValueSyntax::RequestId,
        (Scope::Signal, T::NotifyCompletion) => {
            ListOf(&[T::TimeOut, T::InterruptByEvent, T::InterruptByNewSignals, T::OtherReason, T::Iteration])
        }

        (Scope::Services, T::Method) => ValueSyntax::Method,
        (Scope::Services, T::Reason | T::Profile) => ValueSyntax::Text,
        (Scope::Services, T::Delay) => Number { max: u32::MAX },
        (Scope::Services, T::Version) => Number { max: 99 },
        (Scope::Services, T::ServiceChangeAddress | T::MgcIdToTry) => ValueSyntax::Address,
        (Scope::Services, T::ServiceChangeIncomplete) => Nothing,
        // These name the descriptors whose capabilities have changed.
        (Scope::Services, T::Media | T::Modem | T::Mux | T::Events | T::EventBuffer | T::ObservedEvents) => Nothing,
        (Scope::Services, T::Signals | T::DigitMap | T::Statistics | T::Packages) => Nothing,

        _ => return None,
    })
}

/// Parses any number of parameters in braces.
pub(super) fn parameters(scanner: &mut Scanner<'_>, scope: Scope, purpose: Purpose) -> Parsed<Parameters> {
    scanner.optional_list(|scanner| parameter(scanner, scope, purpose))
}

/// A statistic may stand without a value anywhere, not only in an audit.
pub(super) fn statistics(scanner: &mut Scanner<'_>) -> Parsed<Parameters> {
    parameters(scanner, Scope::Properties, Purpose::Audit)
}

/// The properties that select contexts may stand directly in ContextAudit, or within a ContextAttr there.
pub(super) fn context_audit(scanner: &mut Scanner<'_>) -> Parsed<Parameters> {
    let item = |scanner: &mut Scanner<'_>| parameter(scanner, Scope::ContextAudit, Purpose::Audit);
    let mut items = Vec::new();
    scanner.block(|scanner| {
        if scanner.eat_token(Token::ContextAttr) {
            items.extend(scanner.list(BRACES, item)?);
        } else {
            items.push(item(scanner)?);
        }
        Ok(())
    })?;
    Ok(items)
}

/// Parses one parameter from its name on.
pub(super) fn parameter(scanner: &mut Scanner<'_>, scope: Scope, purpose: Purpose) -> Parsed<Parameter> {
    let word = scanner.word("a parameter")?;
    let omits_value = matches!(scanner.peek(), Some(b',' | b'}')) && purpose == Purpose::Audit;
    if let Some(token) = word.token()
        && let Some(syntax) = value_syntax(scope, token)
    {
        let value = if omits_value { Value::None } else { keyword_value(scanner, syntax, purpose)? };
        return Ok(Parameter::keyword(token, value));
    }
    if scope == Scope::Services
        && let Some(time_stamp) = to_time_stamp(word)
    {
        return Ok(Parameter { key: Key::Name(time_stamp), value: Value::None });
    }
    let name = parameter_name(word, scope)?;
    let value = if omits_value { Value::None } else { named_value(scanner)? };
    Ok(Parameter { key: Key::Name(name), value })
}

/// Checks that `word`, which is not a keyword, may name a parameter in `scope`.
fn parameter_name(word: Word<'_>, scope: Scope) -> Parsed<Name> {
    match scope {
        Scope::Services if is_extension(word) => Ok(word.name()),
        Scope::Services => word.unexpected("a ServiceChange parameter, such as Method or Reason"),
        Scope::Event | Scope::BufferedEvent | Scope::ObservedEvent | Scope::Signal => Ok(word.name()),
        Scope::Properties | Scope::LocalControl | Scope::TerminationState | Scope::ContextAudit => {
            package_item(word, "a property")
        }
    }
}

/// Whether `word` is a vendor's extension, which begins with `X-` or `X+`.
fn is_extension(word: Word<'_>) -> bool {
    matches!(word.text.as_bytes(), [b'x' | b'X', b'-' | b'+', _, ..])
}

/// Checks that `word` has the form `package/item`.
pub(super) fn package_item(word: Word<'_>, expected: &str) -> Parsed<Name> {
    let bytes = word.text.as_bytes();
    match bytes.iter().position(|&byte| byte == b'/') {
        Some(slash) if is_name_or_wildcard(&bytes[..slash]) && is_name_or_wildcard(&bytes[slash + 1..]) => {
            Ok(word.name())
        }
        _ => word.unexpected(&format!("{expected} in the form `package/name`")),
    }
}

fn is_name_or_wildcard(name: &[u8]) -> bool {
    let has_valid_chars = name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    name == b"*" || (has_valid_chars && (1..=MAX_NAME_LEN).contains(&name.len()))
}

fn relation(scanner: &mut Scanner<'_>) -> Parsed<Relation> {
    let relation = match scanner.peek() {
        Some(b'=') => Relation::Equal,
        Some(b'>') => Relation::Greater,
        Some(b'<') => Relation::Less,
        Some(b'#') => Relation::Unequal,
        _ => return scanner.unexpected("`=` and a value"),
    };
    scanner.offset += 1;
    Ok(relation)
}

/// Parses the value of a parameter that is not a keyword (Annex B's `parmValue`).
fn named_value(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    // Version 3's grammar can be read as leaving out the `=` before a statistic's list of values.
    let relation = if scanner.peek() == Some(b'[') { Relation::Equal } else { relation(scanner)? };
    match scanner.peek() {
        Some(b'{') if relation == Relation::Equal => scanner.list(BRACES, Scanner::atom).map(Value::OneOf),
        Some(b'[') if relation == Relation::Equal => range_or_list(scanner),
        _ => Ok(Value::Single(relation, scanner.atom()?)),
    }
}

/// Parses `[a:b]`, or backtracks and parses `[a, b, …]`.
fn range_or_list(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    let start = scanner.offset;
    scanner.expect(b'[')?;
    let first = scanner.atom()?;
    if !scanner.eat(b':') {
        scanner.offset = start;
        return scanner.list(SQUARE_BRACKETS, Scanner::atom).map(Value::AllOf);
    }
    let last = scanner.atom()?;
    scanner.expect(b']')?;
    Ok(Value::Range(Box::new([first, last])))
}

fn keyword_value(scanner: &mut Scanner<'_>, syntax: ValueSyntax, purpose: Purpose) -> Parsed<Value> {
    let mut operator = Relation::Equal;
    match syntax {
        ValueSyntax::Nothing | ValueSyntax::Embedded | ValueSyntax::Regulated => {}
        // An audit may select by inequality too.
        ValueSyntax::OneOf(_) if purpose == Purpose::Audit => operator = relation(scanner)?,
        _ => scanner.expect(b'=')?,
    }
    Ok(match syntax {
        ValueSyntax::Nothing => Value::None,
        ValueSyntax::Number { max } => Value::Number(bounded_number(scanner, max)?),
        ValueSyntax::RequestId => Value::Number(request_id(scanner)?.0),
        ValueSyntax::OneOf(allowed) => Value::Keyword(operator, scanner.keyword(allowed)?),
        ValueSyntax::ListOf(allowed) => Value::Keywords(scanner.list(BRACES, |scanner| scanner.keyword(allowed))?),
        ValueSyntax::Method => service_change_method(scanner)?,
        ValueSyntax::Text => Value::Single(operator, scanner.atom()?),
        ValueSyntax::Address => service_change_address(scanner)?,
        ValueSyntax::DigitMap => Value::DigitMap(Box::new(digit_map(scanner)?)),
        ValueSyntax::Embedded => embedded(scanner)?,
        ValueSyntax::Regulated => regulated_notify(scanner)?,
    })
}

fn bounded_number(scanner: &mut Scanner<'_>, max: u32) -> Parsed<u32> {
    let word = scanner.word("a number")?;
    let number = word.number("a number")?;
    if number > max {
        return word.unexpected(&format!("a number up to {max}"));
    }
    Ok(number)
}

fn service_change_method(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    const METHODS: &[Token] =
        &[Token::Failover, Token::Forced, Token::Graceful, Token::Restart, Token::Disconnected, Token::HandOff];
    // The word is only looked at here, and is then parsed again by the rule that fits it.
    let word = scanner.word("a method")?;
    scanner.offset = word.offset;
    if is_extension(word) {
        Ok(Value::Single(Relation::Equal, scanner.atom()?))
    } else {
        Ok(Value::keyword(scanner.keyword(METHODS)?))
    }
}

fn service_change_address(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    if scanner.peek().is_some_and(|byte| byte.is_ascii_digit()) {
        Ok(Value::Number(port_number(scanner)?.into()))
    } else {
        Ok(Value::Address(message_id(scanner)?))
    }
}

fn regulated_notify(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    if !scanner.eat(b'{') {
        return Ok(Value::None);
    }
    scanner.keyword(&[Token::Embed])?;
    let value = embedded(scanner)?;
    scanner.expect(b'}')?;
    Ok(value)
}

fn embedded(scanner: &mut Scanner<'_>) -> Parsed<Value> {
    scanner.list(BRACES, embedded_descriptor).map(Value::Embedded)
}

fn embedded_descriptor(scanner: &mut Scanner<'_>) -> Parsed<Descriptor> {
    let start = scanner.offset;
    match descriptor(scanner, Purpose::Set)? {
        embedded @ (Descriptor::Signals(_) | Descriptor::Events(_)) => Ok(embedded),
        _ => error_at(start, "only Signals and Events can be embedded"),
    }
}
