//! Parses transactions: requests, replies, Pendings and acknowledgements.

use std::ops::RangeInclusive;

use super::action::{ActionKind, action};
use super::descriptor::error_descriptor;
use super::error::{Parsed, with_code};
use super::scanner::Scanner;
use crate::frontend::h248::codec::token::BRACES;
use crate::frontend::h248::codec::{ErrorCode, Reply, Segment, Token, Transaction, TransactionId};

const EXPECTED_ID: &str = "a transaction id (0 to 4294967295)";

/// Parses a transaction from its keyword on. For a request it sets `request_id`, even if the parse then fails.
pub(super) fn transaction(scanner: &mut Scanner<'_>, request_id: &mut Option<TransactionId>) -> Parsed<Transaction> {
    const EXPECTED: &str = "Transaction, Reply, Pending, TransactionResponseAck or Segment";
    let keyword = scanner.word(EXPECTED)?;
    match keyword.token() {
        Some(Token::Transaction) => with_code(ErrorCode::TRANSACTION_SYNTAX, request(scanner, request_id)),
        Some(Token::Reply) => reply(scanner).map(Transaction::Reply),
        Some(Token::Pending) => pending(scanner),
        Some(Token::ResponseAck) => scanner.list(BRACES, acknowledged_range).map(Transaction::Ack),
        Some(Token::Segment) => segment_reply(scanner),
        _ => keyword.unexpected(EXPECTED),
    }
}

fn request(scanner: &mut Scanner<'_>, request_id: &mut Option<TransactionId>) -> Parsed<Transaction> {
    // A request whose id cannot be read is answered under the id 0.
    *request_id = Some(TransactionId(0));
    let id = TransactionId(scanner.assigned_number(EXPECTED_ID)?);
    *request_id = Some(id);
    let actions = scanner.list(BRACES, |scanner| action(scanner, ActionKind::Request))?;
    Ok(Transaction::Request(id, actions))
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
        Ok(scanner.list_until(b'}', |scanner| action(scanner, ActionKind::Reply))?)
    };
    Ok(Reply { id, segment, needs_ack, result })
}

fn pending(scanner: &mut Scanner<'_>) -> Parsed<Transaction> {
    let id = TransactionId(scanner.assigned_number(EXPECTED_ID)?);
    scanner.expect(b'{')?;
    scanner.expect(b'}')?;
    Ok(Transaction::Pending(id))
}

/// Parses `id` or `first-last`.
fn acknowledged_range(scanner: &mut Scanner<'_>) -> Parsed<RangeInclusive<TransactionId>> {
    let (first, last) = scanner.word(EXPECTED_ID)?.split_once('-');
    let last = last.unwrap_or(first);
    Ok(TransactionId(first.number(EXPECTED_ID)?)..=TransactionId(last.number(EXPECTED_ID)?))
}

fn segment_reply(scanner: &mut Scanner<'_>) -> Parsed<Transaction> {
    match id_and_segment(scanner)? {
        (id, Some(segment)) => Ok(Transaction::SegmentReply(id, segment)),
        (_, None) => scanner.unexpected("`/` and a segment number"),
    }
}

/// Parses `= id`, `= id/segment` or `= id/segment/END`.
fn id_and_segment(scanner: &mut Scanner<'_>) -> Parsed<(TransactionId, Option<Segment>)> {
    scanner.expect(b'=')?;
    let (id, segment) = scanner.word("a transaction id")?.split_once('/');
    let id = TransactionId(id.number(EXPECTED_ID)?);
    let Some(segment) = segment else { return Ok((id, None)) };

    let (number, end_marker) = segment.split_once('/');
    if let Some(marker) = end_marker
        && marker.text != "&"
        && marker.token() != Some(Token::End)
    {
        return marker.unexpected("`END` or `&`");
    }
    let segment = Segment { number: number.number("a segment number")?, is_last: end_marker.is_some() };
    Ok((id, Some(segment)))
}
