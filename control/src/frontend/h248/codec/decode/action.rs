//! Parses actions, with their context attributes and commands.

use super::descriptor::{descriptor, error_descriptor, termination_id, to_termination_id};
use super::error::{Parsed, error_at, with_code};
use super::parameter::{self, Purpose, Scope};
use super::scanner::{Scanner, Word, set_once};
use crate::frontend::h248::codec::token::{BRACES, SQUARE_BRACKETS};
use crate::frontend::h248::codec::{
    Action, Command, CommandKind, ContextAttributes, ContextId, Descriptor, Direction, ErrorCode, Token, Topology,
};

const EXPECTED_ITEM: &str = "a command or a context attribute";

/// Which kind of transaction an action stands in. The two grammars differ slightly.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ActionKind {
    Request,
    Reply,
}

/// Parses an action from its keyword on.
pub(super) fn action(scanner: &mut Scanner<'_>, kind: ActionKind) -> Parsed<Action> {
    if !scanner.eat_token(Token::Context) {
        return scanner.unexpected("Context");
    }
    with_code(ErrorCode::ACTION_SYNTAX, action_contents(scanner, kind))
}

fn action_contents(scanner: &mut Scanner<'_>, kind: ActionKind) -> Parsed<Action> {
    scanner.expect(b'=')?;
    let mut action = Action::new(context_id(scanner)?, Vec::new());
    let item = |scanner: &mut Scanner<'_>| action_item(scanner, kind, &mut action);
    match kind {
        ActionKind::Request => scanner.block(item)?,
        ActionKind::Reply => scanner.optional_block(item)?,
    }
    Ok(action)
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

/// Parses one attribute, audit, error or command into `action`.
fn action_item(scanner: &mut Scanner<'_>, kind: ActionKind, action: &mut Action) -> Parsed<()> {
    let keyword = scanner.word(EXPECTED_ITEM)?;
    if action.error.is_some() {
        return error_at(keyword.offset, "nothing may follow an action's Error");
    }
    let attributes = &mut action.attributes;
    match keyword.token() {
        Some(Token::Priority) => {
            let priority = scanner.assigned_number("a priority (0 to 15)")?;
            set_once(&mut attributes.priority, keyword, priority)
        }
        Some(token @ (Token::Emergency | Token::EmergencyOff)) => {
            if scanner.peek() == Some(b'=') {
                return error_at(scanner.offset, "Emergency takes no value: write `Emergency` or `EmergencyOff`");
            }
            set_once(&mut attributes.emergency, keyword, token == Token::Emergency)
        }
        Some(Token::IepsCall) => set_once(&mut attributes.ieps, keyword, ieps_value(scanner)?),
        Some(Token::Topology) => {
            if !attributes.topology.is_empty() {
                return keyword.repeated();
            }
            scanner.block(|scanner| topology_item(scanner, &mut attributes.topology))
        }
        Some(Token::ContextAttr) => scanner.block(|scanner| context_attr_item(scanner, attributes)),
        Some(Token::ContextAudit) if kind == ActionKind::Request => {
            set_once(&mut action.audit, keyword, parameter::context_audit(scanner)?)
        }
        Some(Token::Error) if kind == ActionKind::Reply => {
            set_once(&mut action.error, keyword, error_descriptor(scanner)?)
        }
        _ => {
            action.commands.push(command(scanner, keyword, kind)?);
            Ok(())
        }
    }
}

fn ieps_value(scanner: &mut Scanner<'_>) -> Parsed<bool> {
    if !scanner.eat(b'=') {
        return scanner.unexpected("`=ON` or `=OFF` after IEPSCall");
    }
    Ok(scanner.keyword(&[Token::On, Token::Off])? == Token::On)
}

fn context_attr_item(scanner: &mut Scanner<'_>, attributes: &mut ContextAttributes) -> Parsed<()> {
    if scanner.eat_token(Token::ContextList) {
        scanner.expect(b'=')?;
        attributes.contexts.extend(scanner.list(BRACES, context_id)?);
    } else {
        attributes.properties.push(parameter::parameter(scanner, Scope::Properties, Purpose::Set)?);
    }
    Ok(())
}

/// Parses a topology triple, or a stream id or an extension that belongs to the triple before it.
/// The same commas separate all three.
fn topology_item(scanner: &mut Scanner<'_>, triples: &mut Vec<Topology>) -> Parsed<()> {
    const EXPECTED_DIRECTION: &str = "Bothway, Isolate or Oneway";
    let first = scanner.word("a termination id")?;
    if let Some(previous) = triples.last_mut() {
        match first.token() {
            Some(Token::Stream) if scanner.peek() == Some(b'=') => {
                return set_once(&mut previous.stream, first, scanner.assigned_number("a stream id")?);
            }
            Some(Token::OnewayExternal) => return set_once(&mut previous.extension, first, Direction::OnewayExternal),
            Some(Token::OnewayBoth) => return set_once(&mut previous.extension, first, Direction::OnewayBoth),
            _ => {}
        }
    }

    let from = to_termination_id(first)?;
    scanner.expect(b',')?;
    let to = termination_id(scanner)?;
    scanner.expect(b',')?;
    let third = scanner.word(EXPECTED_DIRECTION)?;
    let Some(direction) = third.token().and_then(Direction::from_token) else {
        return third.unexpected(EXPECTED_DIRECTION);
    };
    triples.push(Topology { from, to, direction, extension: None, stream: None });
    Ok(())
}

/// Parses the command that `word` begins. In a request, the prefixes `O-` and `W-` may precede its keyword.
fn command(scanner: &mut Scanner<'_>, word: Word<'_>, action_kind: ActionKind) -> Parsed<Command> {
    let mut keyword = word;
    let mut is_optional = false;
    let mut wants_one_reply = false;
    if action_kind == ActionKind::Request {
        is_optional = keyword.eat_prefix("o-");
        wants_one_reply = keyword.eat_prefix("w-");
    }
    let Some(kind) = keyword.token().and_then(CommandKind::from_token) else { return word.unexpected(EXPECTED_ITEM) };
    let mut command = Command {
        kind,
        is_optional,
        wants_one_reply,
        lists_context: false,
        terminations: Vec::new(),
        descriptors: Vec::new(),
    };
    with_code(ErrorCode::COMMAND_SYNTAX, command_contents(scanner, action_kind, &mut command))?;
    Ok(command)
}

fn command_contents(scanner: &mut Scanner<'_>, action_kind: ActionKind, command: &mut Command) -> Parsed<()> {
    scanner.expect(b'=')?;
    let is_audit = matches!(command.kind, CommandKind::AuditValue | CommandKind::AuditCapability);
    if action_kind == ActionKind::Reply && is_audit && scanner.eat_token(Token::Context) {
        return context_termination_audit(scanner, command);
    }
    command.terminations = if scanner.peek() == Some(b'[') {
        scanner.list(SQUARE_BRACKETS, termination_id)?
    } else {
        vec![termination_id(scanner)?]
    };
    if scanner.skips_descriptors {
        scanner.skip_block();
    }
    // The receiver, not the parser, judges which descriptors suit which command, and answers with error 447 or 448.
    command.descriptors = scanner.optional_list(|scanner| descriptor(scanner, Purpose::Set))?;
    Ok(())
}

/// Parses the braces of `AuditValue = Context {…}`, which hold either termination ids or an error.
fn context_termination_audit(scanner: &mut Scanner<'_>, command: &mut Command) -> Parsed<()> {
    command.lists_context = true;
    scanner.expect(b'{')?;
    if scanner.eat_token(Token::Error) {
        command.descriptors.push(Descriptor::Error(error_descriptor(scanner)?));
        scanner.expect(b'}')?;
    } else {
        command.terminations = scanner.list_until(b'}', termination_id)?;
    }
    Ok(())
}
