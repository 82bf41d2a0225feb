//! The serialiser for the text encoding (H.248.1 Annex B). This file writes messages and transactions.

mod action;
mod descriptor;
mod writer;

use std::ops::RangeInclusive;

use self::action::write_action;
use self::descriptor::write_error;
use self::writer::Writer;
use super::{Body, Message, MessageId, Reply, Segment, Token, Transaction, TransactionId};

/// Enough for most messages.
const INITIAL_CAPACITY: usize = 512;

/// The two forms of the text encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Long keywords, with one item on each line.
    Pretty,
    /// Short keywords, with no optional white space.
    Compact,
}

/// Encodes a message.
pub fn encode(message: &Message, form: Form) -> String {
    let mut out = String::with_capacity(INITIAL_CAPACITY);
    if let Some(authentication) = &message.authentication {
        let mut writer = Writer::new(&mut out, form, message.version);
        writer.token(Token::Authentication).equals().text(authentication).text("\n");
    }
    encode_header(&mut out, message.version, &message.sender, form);
    match &message.body {
        Body::Error(error) => {
            write_error(&mut Writer::new(&mut out, form, message.version), error);
            out.push('\n');
        }
        Body::Transactions(transactions) => {
            for transaction in transactions {
                encode_transaction(&mut out, message.version, transaction, form);
            }
        }
    }
    out
}

/// Appends a message's first line. [`encode_transaction`] then appends its transactions.
#[doc(hidden)]
pub fn encode_header(out: &mut String, version: u8, sender: &MessageId, form: Form) {
    let mut writer = Writer::new(out, form, version);
    writer.by_form("MEGACO/", "!/").display(version).text(" ").text(&sender.0).text("\n");
}

/// Appends one transaction. A line feed follows it, except after a segment reply, where the grammar allows none.
#[doc(hidden)]
pub fn encode_transaction(out: &mut String, version: u8, transaction: &Transaction, form: Form) {
    if !out.is_empty() && !out.ends_with('\n') {
        out.push('\n');
    }
    let writer = &mut Writer::new(out, form, version);
    match transaction {
        Transaction::Request(id, actions) => {
            write_head(writer, Token::Transaction, *id, None);
            writer.optional_list(actions, write_action);
        }
        Transaction::Reply(reply) => write_reply(writer, reply),
        Transaction::Pending(id) => {
            write_head(writer, Token::Pending, *id, None);
            writer.by_form(" {}", "{}");
        }
        Transaction::Ack(ranges) => writer.token(Token::ResponseAck).optional_list(ranges, write_acknowledged_range),
        Transaction::SegmentReply(id, segment) => {
            write_head(writer, Token::Segment, *id, Some(*segment));
            return;
        }
    }
    writer.text("\n");
}

/// Writes `keyword = id`, and the segment if there is one.
fn write_head(writer: &mut Writer<'_>, keyword: Token, id: TransactionId, segment: Option<Segment>) {
    writer.token(keyword).equals().display(id.0);
    let Some(segment) = segment else { return };
    writer.text("/").display(segment.number);
    if segment.is_last {
        writer.by_form("/END", "/&");
    }
}

fn write_reply(writer: &mut Writer<'_>, reply: &Reply) {
    write_head(writer, Token::Reply, reply.id, reply.segment);
    writer.block(|writer| {
        if reply.needs_ack {
            writer.item().token(Token::ImmAckRequired);
        }
        match &reply.result {
            Ok(actions) => writer.items(actions, write_action),
            Err(error) => write_error(writer.item(), error),
        }
    });
}

fn write_acknowledged_range(writer: &mut Writer<'_>, range: &RangeInclusive<TransactionId>) {
    writer.display(range.start().0);
    if range.end() != range.start() {
        writer.text("-").display(range.end().0);
    }
}
