//! Writing the text encoding, from messages down to commands.

mod descriptor;
mod writer;

use self::descriptor::{descriptor, error, parameter};
use self::writer::Writer;
use super::{
    Action, Body, Command, ContextAttributes, ContextId, Key, Message, MessageId, Segment, Token, Transaction,
    TransactionId, Value,
};

/// Which of the two spellings to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Long keywords, one item a line.
    Pretty,
    /// Short keywords, and no space that is not needed.
    Compact,
}

/// Writes a message.
pub fn encode(message: &Message, form: Form) -> String {
    let mut out = String::with_capacity(512);
    if let Some(authentication) = &message.authentication {
        Writer::new(&mut out, form, message.version)
            .token(Token::Authentication)
            .equals()
            .text(authentication)
            .text("\n");
    }
    encode_header(&mut out, message.version, &message.sender, form);
    if let Body::Error(cause) = &message.body {
        error(&mut Writer::new(&mut out, form, message.version), cause);
        out.push('\n');
    }
    message
        .transactions()
        .iter()
        .for_each(|transaction| encode_transaction(&mut out, message.version, transaction, form));
    out
}

/// Appends a message's first line, for [`encode_transaction`] to follow.
pub fn encode_header(out: &mut String, version: u8, sender: &MessageId, form: Form) {
    Writer::new(out, form, version).either("MEGACO/", "!/").show(version).text(" ").text(&sender.0).text("\n");
}

/// Appends one transaction and a line feed, which the grammar allows after all but a segment reply.
pub fn encode_transaction(out: &mut String, version: u8, transaction: &Transaction, form: Form) {
    if !out.is_empty() && !out.ends_with('\n') {
        out.push('\n');
    }
    let writer = &mut Writer::new(out, form, version);
    match transaction {
        Transaction::Request(id, actions) => head(writer, Token::Transaction, *id, None).list(actions, action),
        Transaction::Reply(reply) => head(writer, Token::Reply, reply.id, reply.segment).braces(|writer| {
            if reply.needs_ack {
                writer.item().token(Token::ImmAckRequired);
            }
            match &reply.result {
                Ok(actions) => actions.iter().for_each(|each| action(writer.item(), each)),
                Err(cause) => error(writer.item(), cause),
            }
        }),
        Transaction::Pending(id) => head(writer, Token::Pending, *id, None).braces(|_| ()),
        Transaction::Ack(ranges) => writer.token(Token::ResponseAck).list(ranges, |writer, range| {
            writer.show(range.start().0);
            if range.end() != range.start() {
                writer.text("-").show(range.end().0);
            }
        }),
        Transaction::SegmentReply(id, segment) => {
            head(writer, Token::Segment, *id, Some(*segment));
            return;
        }
    }
    writer.text("\n");
}

fn head<'a, 'b>(
    writer: &'a mut Writer<'b>,
    token: Token,
    id: TransactionId,
    segment: Option<Segment>,
) -> &'a mut Writer<'b> {
    writer.token(token).equals().show(id.0);
    match segment {
        Some(Segment { number, is_last: true }) => writer.text("/").show(number).either("/END", "/&"),
        Some(Segment { number, is_last: false }) => writer.text("/").show(number),
        None => writer,
    }
}

fn context_id(writer: &mut Writer<'_>, id: &ContextId) {
    match *id {
        ContextId::NULL => writer.text("-"),
        ContextId::CHOOSE => writer.text("$"),
        ContextId::ALL => writer.text("*"),
        ContextId(number) => writer.show(number),
    };
}

fn action(writer: &mut Writer<'_>, action: &Action) {
    context_id(writer.token(Token::Context).equals(), &action.context);
    writer.block(|writer| {
        attributes(writer, &action.attributes);
        if let Some(audit) = &action.audit {
            writer.item().token(Token::ContextAudit).list(audit, |writer, item| match (&item.key, &item.value) {
                (Key::Name(_), value) if *value != Value::None => {
                    writer.token(Token::ContextAttr).list(std::slice::from_ref(item), parameter)
                }
                _ => parameter(writer, item),
            });
        }
        action.commands.iter().for_each(|each| command(writer.item(), each));
        action.error.iter().for_each(|cause| error(writer.item(), cause));
    });
}

fn attributes(writer: &mut Writer<'_>, attributes: &ContextAttributes) {
    if let Some(priority) = attributes.priority {
        writer.item().token(Token::Priority).equals().show(priority);
    }
    if let Some(emergency) = attributes.emergency {
        writer.item().token(if emergency { Token::Emergency } else { Token::EmergencyOff });
    }
    if !attributes.topology.is_empty() {
        writer.item().token(Token::Topology).list(&attributes.topology, |writer, triple| {
            writer
                .text(&triple.from)
                .either(", ", ",")
                .text(&triple.to)
                .either(", ", ",")
                .token(triple.direction.token());
            if let Some(stream) = triple.stream {
                writer.either(", ", ",").token(Token::Stream).equals().show(stream);
            }
            if let Some(extension) = triple.extension {
                writer.either(", ", ",").token(extension.token());
            }
        });
    }
    if let Some(ieps) = attributes.ieps {
        writer.item().token(Token::IepsCall).equals().token(if ieps { Token::On } else { Token::Off });
    }
    if !attributes.properties.is_empty() {
        writer.item().token(Token::ContextAttr).list(&attributes.properties, parameter);
    }
    if !attributes.contexts.is_empty() {
        writer.item().token(Token::ContextAttr).braces(|writer| {
            writer.item().token(Token::ContextList).equals().inline(["{", "}"], &attributes.contexts, context_id);
        });
    }
}

fn command(writer: &mut Writer<'_>, command: &Command) {
    writer.text(if command.is_optional { "O-" } else { "" }).text(if command.wants_one_reply { "W-" } else { "" });
    writer.token(command.kind.token()).equals();
    let termination =
        |writer: &mut Writer<'_>, name: &super::Name| _ = writer.text(if name == super::ROOT { "ROOT" } else { name });
    match &command.terminations[..] {
        names if command.lists_context => writer.token(Token::Context).list(names, termination),
        [one] => termination(writer, one),
        several => writer.inline(["[", "]"], several, termination),
    }
    writer.list(&command.descriptors, descriptor);
}
