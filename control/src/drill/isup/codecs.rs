//! Codec negotiation, as far as a node needs it to end one. BICC carries it in the bearer association transport (BAT)
//! elements of an application transport parameter (Q.765.5).

use super::octets::{Decoded, Octets};
use super::{Message, Parameter};

/// The BAT context, "release the call if unknown", one whole segment, and two empty addresses.
const BAT_HEADER: [u8; 5] = [0x85, 0x81, 0xC0, 0, 0];
const LAST_OCTET: u8 = 0x80;
const ACTION: u8 = 1;
const CODEC_LIST: u8 = 4;
const CODEC: u8 = 5;
const SELECTED_CODEC: u8 = 0x0A;
/// An element's compatibility information: pass it on if it is unknown.
const PASS_ON: u8 = 0x80;
/// A codec's organisation, ITU-T, and its type.
const G711_A: [u8; 2] = [1, 0x01];
const G711_MU: [u8; 2] = [1, 0x02];
const G729: [u8; 2] = [1, 0x0B];

struct Element<'a> {
    identifier: u8,
    contents: &'a [u8],
    whole: &'a [u8],
}

/// The parameter with which an IAM opens a negotiation: it prefers G.729 to G.711 A-law.
pub fn offer_of_codecs() -> Parameter {
    let list = [element(CODEC, &G729), element(CODEC, &G711_A)].concat();
    Parameter { code: Parameter::APPLICATION_TRANSPORT, value: [&BAT_HEADER[..], &element(CODEC_LIST, &list)].concat() }
}

/// Takes the codec list out of an IAM, and leaves all else. Returns the parameter that tells the preceding node which
/// codec is selected: G.711 if that was offered, or else its favourite.
pub(crate) fn end_negotiation(iam: &mut Message) -> Option<Parameter> {
    let mut transports = iam.optional.iter_mut().filter(|own| own.code == Parameter::APPLICATION_TRANSPORT);
    transports.find_map(|transport| {
        let header = header_length(&transport.value).ok()??;
        let (lists, others): (Vec<_>, Vec<_>) =
            elements(&transport.value[header..]).ok()?.into_iter().partition(|own| own.identifier == CODEC_LIST);
        let codecs = elements(lists.first()?.contents).ok()?;
        let is_g711 = |codec: &&Element<'_>| [G711_A, G711_MU].iter().any(|g711| codec.contents.starts_with(g711));
        let selected = codecs.iter().find(is_g711).or(codecs.first())?;
        let answer = [&BAT_HEADER[..], &element(ACTION, &[SELECTED_CODEC]), selected.whole].concat();
        let kept = others.iter().flat_map(|other| other.whole);
        transport.value = transport.value[..header].iter().chain(kept).copied().collect();
        Some(Parameter { code: Parameter::APPLICATION_TRANSPORT, value: answer })
    })
}

/// `None` for another application, or for one segment of several.
fn header_length(value: &[u8]) -> Decoded<Option<usize>> {
    let mut octets = Octets::new(value);
    let [context, _, segmentation] = octets.array("the header")?;
    if segmentation & LAST_OCTET == 0 {
        octets.octet("the local reference")?;
    }
    octets.counted("the originating address")?;
    octets.counted("the destination address")?;
    Ok((context == BAT_HEADER[0] && segmentation | LAST_OCTET == BAT_HEADER[2]).then_some(octets.offset))
}

fn elements(bytes: &[u8]) -> Decoded<Vec<Element<'_>>> {
    let (mut octets, mut elements) = (Octets::new(bytes), Vec::new());
    while !octets.rest.is_empty() {
        let start = octets.offset;
        let [identifier, low] = octets.array("an element")?;
        let high = if low & LAST_OCTET == 0 { octets.octet("its length")? & 0x0F } else { 0 };
        let mut contents = octets.take(usize::from(high) << 7 | usize::from(low & !LAST_OCTET), "its contents")?;
        while contents.octet("its compatibility information")? & LAST_OCTET == 0 {}
        elements.push(Element { identifier, contents: contents.rest, whole: &bytes[start..octets.offset] });
    }
    Ok(elements)
}

/// For contents of up to 126 octets.
fn element(identifier: u8, contents: &[u8]) -> Vec<u8> {
    [&[identifier, LAST_OCTET | (contents.len() as u8 + 1), PASS_ON], contents].concat()
}
