//! Reading a message: the fixed part, the parameters that pointers lead to, and the optional part.

use super::octets::{DecodeError, Decoded, Octets};
use super::{Body, Category, Cause, Cic, Iam, IepsInformation, Message, Parameter, PartyNumber, Precedence, Variant};

/// Reads a message from its CIC on, and refuses it if a priority parameter is unsound or of a pre-1994 form.
pub fn decode(bytes: &[u8], variant: Variant) -> Result<Message, DecodeError> {
    let mut reader = Reader::new(bytes);
    let message = reader.message(variant)?;
    reader.flaw.map_or(Ok(message), Err)
}

/// As [`decode`], but takes any message whose structure is sound. A node does so, since an IEPS call must not fail
/// for a parameter that it can do without (Q.1902.4 clause 8.23.3).
pub fn decode_leniently(bytes: &[u8], variant: Variant) -> Result<Message, DecodeError> {
    Reader::new(bytes).message(variant)
}

struct Reader<'a> {
    /// From the next fixed field or pointer on.
    head: Octets<'a>,
    /// What follows the furthest parameter read so far.
    tail: Octets<'a>,
    /// The first fault that leaves the message usable.
    flaw: Option<DecodeError>,
}

impl<'a> Reader<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self { head: Octets::new(bytes), tail: Octets::new(bytes), flaw: None }
    }

    fn message(&mut self, variant: Variant) -> Decoded<Message> {
        let cic = self.head.take(variant.cic_octets(), "the CIC")?.rest;
        let cic = Cic(cic.iter().rfold(0, |cic, &octet| cic << 8 | u32::from(octet)) & variant.highest_cic().0);
        let body = match self.head.octet("the message type")? {
            0x01 => Body::Iam(self.iam(variant)?),
            0x05 => Body::Cot(self.head.octet("the continuity indicators")?),
            0x06 => Body::Acm(self.head.array("the backward call indicators")?),
            0x09 => Body::Anm,
            0x0C => Body::Rel(self.cause(variant)?),
            0x10 => Body::Rlc,
            0x2C => Body::Cpg(self.head.octet("the event information")?),
            0x41 => Body::Apm,
            code => return Ok(Message::new(cic, Body::Other(code, self.head.rest.into()))),
        };
        let optional = if body.has_optional_part(variant) { self.optional_part()? } else { Vec::new() };
        self.reach(self.head);
        self.note(self.tail.expect_end("the message"));
        Ok(Message { cic, body, optional })
    }

    fn iam(&mut self, variant: Variant) -> Decoded<Iam> {
        let connection = self.head.octet("the nature of connection indicators")?;
        let forward = self.head.array("the forward call indicators")?;
        let category = Category(self.head.octet("the calling party's category")?);
        let (medium, user_service) = match variant {
            Variant::Ansi => (0, self.variable("the user service information", 2)?.rest.into()),
            _ => (self.head.octet("the transmission medium requirement")?, Vec::new()),
        };
        if variant == Variant::Ansi && user_service.is_empty() {
            return Err(DecodeError::new(self.tail.offset - 1, "the user service information is empty"));
        }
        let called = PartyNumber::read(self.variable("the called party number", 1)?)?;
        Ok(Iam { connection, forward, category, medium, user_service, called })
    }

    fn cause(&mut self, variant: Variant) -> Decoded<Cause> {
        let value = self.variable("the cause indicators", 1)?;
        let cause = Cause::read(value)?;
        if let Some((complaint, _)) = cause.pre_1994().filter(|_| variant == Variant::Ansi) {
            self.note::<()>(Err(DecodeError::new(value.offset, complaint)));
        }
        Ok(cause)
    }

    /// Where the next pointer leads, which counts from the pointer itself. `None` if it is zero.
    fn follow(&mut self, what: &str) -> Decoded<Option<Octets<'a>>> {
        let mut target = self.head;
        let pointer = self.head.octet(format_args!("the pointer to {what}"))?;
        let end = target.offset + target.rest.len();
        let beyond =
            format!("truncated before {what}, which its pointer puts at offset {}", target.offset + pointer as usize);
        target.take(pointer.into(), what).map_err(|_| DecodeError::new(end, beyond))?;
        Ok((pointer > 0).then_some(target))
    }

    /// A mandatory parameter of variable length, after whose pointer come `later` others.
    fn variable(&mut self, what: &str, later: usize) -> Decoded<Octets<'a>> {
        let offset = self.head.offset;
        let Some(mut target) = self.follow(what)?.filter(|target| target.offset > offset + later) else {
            return Err(DecodeError::new(
                offset,
                format_args!("the pointer to {what} does not lead past the pointers"),
            ));
        };
        let value = target.counted(what)?;
        self.reach(target);
        Ok(value)
    }

    fn optional_part(&mut self) -> Decoded<Vec<Parameter>> {
        let mut parameters = Vec::new();
        let offset = self.head.offset;
        let Some(mut part) = self.follow("the optional part")? else { return Ok(parameters) };
        if part.offset < self.tail.offset {
            return Err(DecodeError::new(offset, "the pointer to the optional part leads into a mandatory parameter"));
        }
        while let code @ 1.. = part.octet("the end of the optional parameters")? {
            let value = part.counted(format_args!("parameter {code:#04x}"))?;
            match code {
                Parameter::IEPS_INFORMATION => self.note(IepsInformation::read(value)),
                Parameter::PRECEDENCE => self.note(Precedence::read(value)),
                _ => {}
            }
            parameters.push(Parameter { code, value: value.rest.into() });
        }
        self.reach(part);
        Ok(parameters)
    }

    fn reach(&mut self, rest: Octets<'a>) {
        if rest.offset > self.tail.offset {
            self.tail = rest;
        }
    }

    fn note<T>(&mut self, check: Decoded<T>) {
        self.flaw = self.flaw.take().or(check.err());
    }
}
