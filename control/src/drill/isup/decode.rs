//! The message decoder. A message has a CIC, a type, a mandatory fixed part, a mandatory variable part that pointers
//! lead to, and an optional part (Q.763 clause 1).

use super::message::message_type;
use super::octets::{DecodeError, Decoded, Octets};
use super::{Body, Category, Cause, Cic, Iam, IepsInformation, Message, Parameter, PartyNumber, Precedence, Variant};

/// Decodes a message from its CIC on. It refuses a priority parameter that is malformed or has a pre-1994 form.
pub fn decode(bytes: &[u8], variant: Variant) -> Result<Message, DecodeError> {
    let mut decoder = Decoder::new(bytes, variant);
    let message = decoder.message()?;
    match decoder.recoverable_error {
        Some(error) => Err(error),
        None => Ok(message),
    }
}

/// As [`decode`], but accepts any message whose structure is valid. A node decodes in this way, because an IEPS call
/// must not fail over a parameter that it can do without (Q.1902.4 clause 8.23.3).
pub fn decode_leniently(bytes: &[u8], variant: Variant) -> Result<Message, DecodeError> {
    Decoder::new(bytes, variant).message()
}

struct Decoder<'a> {
    variant: Variant,
    /// The message from the next fixed field or pointer on.
    cursor: Octets<'a>,
    /// The message after the furthest parameter that has been read.
    tail: Octets<'a>,
    /// The first error that leaves the message usable.
    recoverable_error: Option<DecodeError>,
}

impl<'a> Decoder<'a> {
    fn new(bytes: &'a [u8], variant: Variant) -> Self {
        Self { variant, cursor: Octets::new(bytes), tail: Octets::new(bytes), recoverable_error: None }
    }

    fn message(&mut self) -> Decoded<Message> {
        let cic = self.cic()?;
        let body = match self.cursor.octet("the message type")? {
            message_type::IAM => Body::Iam(self.iam()?),
            message_type::COT => Body::Cot(self.cursor.octet("the continuity indicators")?),
            message_type::ACM => Body::Acm(self.cursor.array("the backward call indicators")?),
            message_type::ANM => Body::Anm,
            message_type::REL => Body::Rel(self.cause()?),
            message_type::RLC => Body::Rlc,
            message_type::CPG => Body::Cpg(self.cursor.octet("the event information")?),
            message_type::APM => Body::Apm,
            code => return Ok(Message::new(cic, Body::Other(code, self.cursor.rest.into()))),
        };
        let optional = if body.has_optional_part(self.variant) { self.optional_part()? } else { Vec::new() };
        self.advance_tail(self.cursor);
        self.tolerate(self.tail.expect_end("the message"));
        Ok(Message { cic, body, optional })
    }

    /// The least significant octet comes first, and the spare bits are ignored.
    fn cic(&mut self) -> Decoded<Cic> {
        let field = self.cursor.take(self.variant.cic_len(), "the CIC")?.rest;
        let mut octets = [0; 4];
        octets[..field.len()].copy_from_slice(field);
        Ok(Cic(u32::from_le_bytes(octets) & self.variant.highest_cic().0))
    }

    fn iam(&mut self) -> Decoded<Iam> {
        let connection = self.cursor.octet("the nature of connection indicators")?;
        let forward = self.cursor.array("the forward call indicators")?;
        let category = Category(self.cursor.octet("the calling party's category")?);
        let mut medium = 0;
        let mut user_service = Vec::new();
        if self.variant == Variant::Ansi {
            user_service = self.user_service()?;
        } else {
            medium = self.cursor.octet("the transmission medium requirement")?;
        }
        let called = PartyNumber::read(self.variable_parameter("the called party number", 1)?)?;
        Ok(Iam { connection, forward, category, medium, user_service, called })
    }

    fn user_service(&mut self) -> Decoded<Vec<u8>> {
        let value = self.variable_parameter("the user service information", 2)?;
        if value.rest.is_empty() {
            let length_offset = value.offset - 1;
            return Err(DecodeError::new(length_offset, "the user service information is empty"));
        }
        Ok(value.rest.into())
    }

    fn cause(&mut self) -> Decoded<Cause> {
        let value = self.variable_parameter("the cause indicators", 1)?;
        let cause = Cause::read(value)?;
        if self.variant == Variant::Ansi
            && let Some((explanation, _)) = cause.pre_1994()
        {
            self.tolerate::<()>(Err(DecodeError::new(value.offset, explanation)));
        }
        Ok(cause)
    }

    /// Reads a pointer, which counts from its own offset, and returns its target. A pointer of zero has none.
    fn follow_pointer(&mut self, what: &str) -> Decoded<Option<Octets<'a>>> {
        let mut target = self.cursor;
        let distance = usize::from(self.cursor.octet(format_args!("the pointer to {what}"))?);
        if distance == 0 {
            return Ok(None);
        }
        if distance > target.rest.len() {
            let message_end = target.offset + target.rest.len();
            let target_offset = target.offset + distance;
            let cause = format_args!("truncated before {what}, which its pointer puts at offset {target_offset}");
            return Err(DecodeError::new(message_end, cause));
        }
        target.take(distance, what)?;
        Ok(Some(target))
    }

    /// Reads a mandatory parameter of variable length, whose pointer is followed by `later_pointers` others.
    fn variable_parameter(&mut self, what: &str, later_pointers: usize) -> Decoded<Octets<'a>> {
        let pointer_offset = self.cursor.offset;
        let mut target = match self.follow_pointer(what)? {
            Some(target) if target.offset > pointer_offset + later_pointers => target,
            _ => {
                let cause = format_args!("the pointer to {what} does not lead past the pointers");
                return Err(DecodeError::new(pointer_offset, cause));
            }
        };
        let value = target.length_prefixed(what)?;
        self.advance_tail(target);
        Ok(value)
    }

    fn optional_part(&mut self) -> Decoded<Vec<Parameter>> {
        let pointer_offset = self.cursor.offset;
        let Some(mut part) = self.follow_pointer("the optional part")? else { return Ok(Vec::new()) };
        if part.offset < self.tail.offset {
            let cause = "the pointer to the optional part leads into a mandatory parameter";
            return Err(DecodeError::new(pointer_offset, cause));
        }
        let mut parameters = Vec::new();
        loop {
            let code = part.octet("the end of the optional parameters")?;
            if code == Parameter::END_OF_OPTIONAL {
                break;
            }
            let value = part.length_prefixed(format_args!("parameter {code:#04x}"))?;
            match code {
                Parameter::IEPS_INFORMATION => self.tolerate(IepsInformation::read(value)),
                Parameter::PRECEDENCE => self.tolerate(Precedence::read(value)),
                _ => {}
            }
            parameters.push(Parameter { code, value: value.rest.into() });
        }
        self.advance_tail(part);
        Ok(parameters)
    }

    /// Records that the message has been read up to `rest`.
    fn advance_tail(&mut self, rest: Octets<'a>) {
        if rest.offset > self.tail.offset {
            self.tail = rest;
        }
    }

    /// Goes on despite an error in `check`, and remembers the error if it is the first.
    fn tolerate<T>(&mut self, check: Decoded<T>) {
        if self.recoverable_error.is_none() {
            self.recoverable_error = check.err();
        }
    }
}
