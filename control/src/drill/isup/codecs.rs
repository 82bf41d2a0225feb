//! BICC codec negotiation, as far as a node needs it in order to end one.
//!
//! It is carried in the bearer association transport (BAT) information elements of an application transport
//! parameter (Q.765.5).

use super::octets::{Decoded, LAST_OCTET, Octets};
use super::{Message, Parameter};

/// The application context of BAT.
const BAT_CONTEXT: u8 = LAST_OCTET | 0x05;
/// The instruction to release the call if the context is unknown.
const RELEASE_CALL: u8 = LAST_OCTET | 0x01;
/// The segmentation indicator of a sequence that has only one segment.
const SINGLE_SEGMENT: u8 = LAST_OCTET | 0x40;
/// An application transport header for BAT. Its originating and destination addresses are empty.
const BAT_HEADER: [u8; 5] = [BAT_CONTEXT, RELEASE_CALL, SINGLE_SEGMENT, 0, 0];

// The identifiers of information elements.
const ACTION_INDICATOR: u8 = 1;
const CODEC_LIST: u8 = 4;
const SINGLE_CODEC: u8 = 5;

/// The action that announces the selected codec.
const SELECTED_CODEC: u8 = 0x0A;
/// The compatibility information that has an unknown element passed on.
const PASS_ON: u8 = LAST_OCTET;

/// The organisation that defines a codec. Its octet comes before the codec's type.
const ITU_T: u8 = 1;
const G711_A_LAW: [u8; 2] = [ITU_T, 0x01];
const G711_MU_LAW: [u8; 2] = [ITU_T, 0x02];
const G729: [u8; 2] = [ITU_T, 0x0B];

/// A BAT information element.
struct Element<'a> {
    identifier: u8,
    /// What follows its compatibility information.
    contents: &'a [u8],
    /// All of its octets, from the identifier on.
    encoded: &'a [u8],
}

/// The parameter with which an IAM opens a negotiation. It prefers G.729 to G.711 A-law.
pub fn offer_of_codecs() -> Parameter {
    let codecs = [encode_element(SINGLE_CODEC, &G729), encode_element(SINGLE_CODEC, &G711_A_LAW)].concat();
    bat_parameter(&encode_element(CODEC_LIST, &codecs))
}

/// Removes the codec list from an IAM, and leaves everything else. Returns the parameter that tells the preceding
/// node which codec is selected: G.711 if it was offered, and otherwise the first.
pub(crate) fn end_negotiation(iam: &mut Message) -> Option<Parameter> {
    for parameter in &mut iam.optional {
        if parameter.code == Parameter::APPLICATION_TRANSPORT
            && let Some(negotiation) = select_codec(&parameter.value)
        {
            parameter.value = negotiation.remainder;
            return Some(negotiation.answer);
        }
    }
    None
}

/// The outcome of a negotiation.
struct Negotiation {
    /// The value of the offer's parameter, without its codec lists.
    remainder: Vec<u8>,
    answer: Parameter,
}

/// Returns `None` unless `transport` is a BAT parameter with a valid codec list.
fn select_codec(transport: &[u8]) -> Option<Negotiation> {
    let (header, contents) = transport.split_at(bat_header_len(transport).ok()??);
    let elements = decode_elements(contents).ok()?;
    let list = elements.iter().find(|element| element.identifier == CODEC_LIST)?;
    let codecs = decode_elements(list.contents).ok()?;
    let selected = codecs.iter().find(|codec| is_g711(codec)).or(codecs.first())?;
    let action = encode_element(ACTION_INDICATOR, &[SELECTED_CODEC]);
    let answer = bat_parameter(&[&action, selected.encoded].concat());

    let mut remainder = header.to_vec();
    for element in &elements {
        if element.identifier != CODEC_LIST {
            remainder.extend_from_slice(element.encoded);
        }
    }
    Some(Negotiation { remainder, answer })
}

fn is_g711(codec: &Element<'_>) -> bool {
    codec.contents.starts_with(&G711_A_LAW) || codec.contents.starts_with(&G711_MU_LAW)
}

fn bat_parameter(elements: &[u8]) -> Parameter {
    Parameter { code: Parameter::APPLICATION_TRANSPORT, value: [&BAT_HEADER, elements].concat() }
}

/// Returns `None` for another application, and for one segment of several.
fn bat_header_len(transport: &[u8]) -> Decoded<Option<usize>> {
    let mut octets = Octets::new(transport);
    let [context, _instructions, segmentation] = octets.array("the header")?;
    if segmentation & LAST_OCTET == 0 {
        octets.octet("the local reference")?;
    }
    octets.length_prefixed("the originating address")?;
    octets.length_prefixed("the destination address")?;
    let is_whole_bat = context == BAT_CONTEXT && (segmentation | LAST_OCTET) == SINGLE_SEGMENT;
    Ok(is_whole_bat.then_some(octets.offset))
}

fn decode_elements(bytes: &[u8]) -> Decoded<Vec<Element<'_>>> {
    let mut octets = Octets::new(bytes);
    let mut elements = Vec::new();
    while !octets.rest.is_empty() {
        let start = octets.offset;
        let identifier = octets.octet("an element")?;
        let length = decode_length(&mut octets)?;
        let mut contents = octets.take(length, "its contents")?;
        // The compatibility information runs up to an octet that has the extension bit.
        while contents.octet("its compatibility information")? & LAST_OCTET == 0 {}
        elements.push(Element { identifier, contents: contents.rest, encoded: &bytes[start..octets.offset] });
    }
    Ok(elements)
}

/// An element's length has seven bits in its first octet, and may have four higher bits in a second.
fn decode_length(octets: &mut Octets<'_>) -> Decoded<usize> {
    let first = octets.octet("its length")?;
    let low = usize::from(first & !LAST_OCTET);
    if first & LAST_OCTET != 0 {
        return Ok(low);
    }
    let high = usize::from(octets.octet("its length")? & 0x0F);
    Ok(high << 7 | low)
}

fn encode_element(identifier: u8, contents: &[u8]) -> Vec<u8> {
    // The length counts the compatibility information too.
    let length = contents.len() + 1;
    debug_assert!(length < usize::from(LAST_OCTET), "the length fits in one octet");
    [&[identifier, LAST_OCTET | length as u8, PASS_ON], contents].concat()
}
