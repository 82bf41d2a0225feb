//! Writes actions, with their context attributes and commands.

use super::descriptor::{write_descriptor, write_error, write_parameter};
use super::writer::Writer;
use crate::frontend::h248::codec::token::{BRACES, SQUARE_BRACKETS};
use crate::frontend::h248::codec::{
    Action, Command, ContextAttributes, ContextId, Key, Name, Parameter, ROOT, Token, Topology, Value,
};

pub(super) fn write_action(writer: &mut Writer<'_>, action: &Action) {
    writer.token(Token::Context).equals();
    write_context_id(writer, &action.context);
    writer.optional_block(|writer| {
        write_attributes(writer, &action.attributes);
        if let Some(audit) = &action.audit {
            writer.item().token(Token::ContextAudit).optional_list(audit, write_context_audit_item);
        }
        writer.items(&action.commands, write_command);
        if let Some(error) = &action.error {
            write_error(writer.item(), error);
        }
    });
}

fn write_context_id(writer: &mut Writer<'_>, id: &ContextId) {
    match *id {
        ContextId::NULL => writer.text("-"),
        ContextId::CHOOSE => writer.text("$"),
        ContextId::ALL => writer.text("*"),
        ContextId(number) => writer.display(number),
    };
}

/// A package's property that selects contexts by its value must stand within ContextAttr.
fn write_context_audit_item(writer: &mut Writer<'_>, item: &Parameter) {
    let selects_by_property = matches!(item.key, Key::Name(_)) && item.value != Value::None;
    if selects_by_property {
        writer.token(Token::ContextAttr).block(|writer| write_parameter(writer.item(), item));
    } else {
        write_parameter(writer, item);
    }
}

fn write_attributes(writer: &mut Writer<'_>, attributes: &ContextAttributes) {
    if let Some(priority) = attributes.priority {
        writer.item().token(Token::Priority).equals().display(priority);
    }
    if let Some(is_emergency) = attributes.emergency {
        writer.item().token(if is_emergency { Token::Emergency } else { Token::EmergencyOff });
    }
    if !attributes.topology.is_empty() {
        writer.item().token(Token::Topology).optional_list(&attributes.topology, write_topology_triple);
    }
    if let Some(is_ieps) = attributes.ieps {
        writer.item().token(Token::IepsCall).equals().token(if is_ieps { Token::On } else { Token::Off });
    }
    if !attributes.properties.is_empty() {
        writer.item().token(Token::ContextAttr).optional_list(&attributes.properties, write_parameter);
    }
    if !attributes.contexts.is_empty() {
        writer.item().token(Token::ContextAttr).block(|writer| {
            writer.item().token(Token::ContextList).equals();
            writer.inline_list(BRACES, &attributes.contexts, write_context_id);
        });
    }
}

fn write_topology_triple(writer: &mut Writer<'_>, triple: &Topology) {
    writer.text(&triple.from).comma().text(&triple.to).comma().token(triple.direction.token());
    if let Some(stream) = triple.stream {
        writer.comma().token(Token::Stream).equals().display(stream);
    }
    if let Some(extension) = triple.extension {
        writer.comma().token(extension.token());
    }
}

fn write_command(writer: &mut Writer<'_>, command: &Command) {
    if command.is_optional {
        writer.text("O-");
    }
    if command.wants_one_reply {
        writer.text("W-");
    }
    writer.token(command.kind.token()).equals();
    if command.lists_context {
        writer.token(Token::Context).optional_list(&command.terminations, write_termination_id);
    } else if let [termination] = &command.terminations[..] {
        write_termination_id(writer, termination);
    } else {
        writer.inline_list(SQUARE_BRACKETS, &command.terminations, write_termination_id);
    }
    writer.optional_list(&command.descriptors, write_descriptor);
}

fn write_termination_id(writer: &mut Writer<'_>, id: &Name) {
    writer.text(if id == ROOT { "ROOT" } else { id });
}
