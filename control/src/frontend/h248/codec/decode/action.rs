//! Actions, their context attributes, and commands.

use super::descriptor::{Purpose, descriptor};
use super::parameter::{self, Place};
use super::scanner::{Parsed, Scanner, Word, fault, once, with_code};
use crate::frontend::h248::codec::{
    Action, Command, CommandKind, ContextAttributes, ContextId, Descriptor, Direction, ErrorCode, Name, Token, Topology,
};

/// H.248.1 clause 6.2.2.
const LONGEST_TERMINATION: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Request,
    Reply,
}

pub(super) fn action(scanner: &mut Scanner<'_>, side: Side) -> Parsed<Action> {
    if !scanner.eat_token(Token::Context) {
        return scanner.unexpected("Context");
    }
    let action = scanner.expect(b'=').and_then(|()| context_id(scanner)).and_then(|context| {
        let mut action = Action::new(context, Vec::new());
        if side == Side::Request {
            scanner.expect(b'{')?;
            scanner.items_until(b'}', |scanner| item(scanner, side, &mut action))?;
        } else {
            scanner.block(|scanner| item(scanner, side, &mut action))?;
        }
        Ok(action)
    });
    with_code(ErrorCode::ACTION_SYNTAX, action)
}

fn context_id(scanner: &mut Scanner<'_>) -> Parsed<ContextId> {
    const EXPECTED: &str = "a context id: a number, `$`, `*` or `-`";
    let word = scanner.word(EXPECTED)?;
    match word.text {
        "-" => Ok(ContextId::NULL),
        "$" => Ok(ContextId::CHOOSE),
        "*" => Ok(ContextId::ALL),
        _ => word.number(EXPECTED).map(ContextId),
    }
}

fn item(scanner: &mut Scanner<'_>, side: Side, action: &mut Action) -> Parsed<()> {
    const EXPECTED: &str = "a command or a context attribute";
    let (word, attributes) = (scanner.word(EXPECTED)?, &mut action.attributes);
    if action.error.is_some() {
        return fault(word.at, "nothing may follow an action's Error");
    }
    match word.token() {
        Some(Token::Priority) => once(&mut attributes.priority, word, scanner.assigned("a priority (0 to 15)")?),
        Some(token @ (Token::Emergency | Token::EmergencyOff)) => match scanner.peek() {
            Some(b'=') => fault(scanner.at, "Emergency takes no value: write `Emergency` or `EmergencyOff`"),
            _ => once(&mut attributes.emergency, word, token == Token::Emergency),
        },
        Some(Token::IepsCall) => {
            if !scanner.eat(b'=') {
                return scanner.unexpected("`=ON` or `=OFF` after IEPSCall");
            }
            once(&mut attributes.ieps, word, parameter::one_of(scanner, &[Token::On, Token::Off])? == Token::On)
        }
        Some(Token::Topology) if attributes.topology.is_empty() => topology(scanner, &mut attributes.topology),
        Some(Token::Topology) => once(&mut Some(()), word, ()),
        Some(Token::ContextAttr) => context_attr(scanner, attributes),
        Some(Token::ContextAudit) if side == Side::Request => {
            once(&mut action.audit, word, parameter::context_audit(scanner)?)
        }
        Some(Token::Error) if side == Side::Reply => once(&mut action.error, word, super::error_descriptor(scanner)?),
        _ => {
            let (is_optional, rest) = strip_prefix(word, "o-", side);
            let (wants_one_reply, rest) = strip_prefix(rest, "w-", side);
            let Some(kind) = rest.token().and_then(CommandKind::from_token) else { return word.is_not(EXPECTED) };
            let command = with_code(ErrorCode::COMMAND_SYNTAX, command(scanner, kind, side))?;
            action.commands.push(Command { is_optional, wants_one_reply, ..command });
            Ok(())
        }
    }
}

fn strip_prefix<'a>(word: Word<'a>, prefix: &str, side: Side) -> (bool, Word<'a>) {
    match word.text.split_at_checked(prefix.len()) {
        Some((start, text)) if side == Side::Request && start.eq_ignore_ascii_case(prefix) => {
            (true, Word { text, at: word.at + prefix.len() })
        }
        _ => (false, word),
    }
}

fn context_attr(scanner: &mut Scanner<'_>, attributes: &mut ContextAttributes) -> Parsed<()> {
    scanner.expect(b'{')?;
    scanner.items_until(b'}', |scanner| {
        if scanner.eat_token(Token::ContextList) {
            scanner.expect(b'=')?;
            attributes.contexts.extend(scanner.some(*b"{}", context_id)?);
        } else {
            attributes.properties.push(parameter::parameter(scanner, Place::Properties, Purpose::Set)?);
        }
        Ok(())
    })
}

fn topology(scanner: &mut Scanner<'_>, triples: &mut Vec<Topology>) -> Parsed<()> {
    const DIRECTION: &str = "Bothway, Isolate or Oneway";
    scanner.expect(b'{')?;
    scanner.items_until(b'}', |scanner| {
        // What may trail a triple stands between the same commas as the triples do.
        let word = scanner.word("a termination id")?;
        match (triples.last_mut(), word.token()) {
            (Some(last), Some(Token::Stream)) if scanner.peek() == Some(b'=') => {
                return once(&mut last.stream, word, scanner.assigned("a stream id")?);
            }
            (Some(last), Some(token @ (Token::OnewayExternal | Token::OnewayBoth))) => {
                return Direction::from_token(token)
                    .map_or(Ok(()), |extension| once(&mut last.extension, word, extension));
            }
            _ => {}
        }
        let from = checked_termination(word)?;
        let to = scanner.expect(b',').and_then(|()| termination(scanner))?;
        let word = scanner.expect(b',').and_then(|()| scanner.word(DIRECTION))?;
        let Some(direction) = word.token().and_then(Direction::from_token) else { return word.is_not(DIRECTION) };
        triples.push(Topology { from, to, direction, extension: None, stream: None });
        Ok(())
    })
}

pub(super) fn termination(scanner: &mut Scanner<'_>) -> Parsed<Name> {
    checked_termination(scanner.word("a termination id")?)
}

fn checked_termination(word: Word<'_>) -> Parsed<Name> {
    if word.text.len() > LONGEST_TERMINATION {
        return with_code(ErrorCode::BAD_IDENTIFIER, word.is_not("a termination id of at most 64 characters"));
    }
    Ok(word.name())
}

fn command(scanner: &mut Scanner<'_>, kind: CommandKind, side: Side) -> Parsed<Command> {
    scanner.expect(b'=')?;
    let (terminations, descriptors) = (Vec::new(), Vec::new());
    let mut command =
        Command { kind, is_optional: false, wants_one_reply: false, lists_context: false, terminations, descriptors };
    let is_audit = matches!(kind, CommandKind::AuditValue | CommandKind::AuditCapability);
    if side == Side::Reply && is_audit && scanner.eat_token(Token::Context) {
        command.lists_context = true;
        scanner.expect(b'{')?;
        if scanner.eat_token(Token::Error) {
            command.descriptors.push(Descriptor::Error(super::error_descriptor(scanner)?));
            scanner.expect(b'}')?;
        } else {
            scanner.items_until(b'}', |scanner| termination(scanner).map(|name| command.terminations.push(name)))?;
        }
        return Ok(command);
    }
    command.terminations =
        if scanner.peek() == Some(b'[') { scanner.some(*b"[]", termination)? } else { vec![termination(scanner)?] };
    if scanner.skips_descriptors {
        scanner.skip_block();
    }
    // Which descriptors suit which command is for the receiver to say, with error 447 or 448.
    command.descriptors = scanner.list(|scanner| descriptor(scanner, Purpose::Set))?;
    Ok(command)
}
