//! ISUP and BICC as a capture holds them: in M3UA (RFC 4666), in the DATA chunks of SCTP (RFC 9260).

use super::Variant;
use super::octets::{Decoded, Octets};

const PORT: u16 = 2905;
const PAYLOAD_PROTOCOL: u32 = 3;
const DATA_CHUNK: u8 = 0;
/// A chunk's flags for the first fragment and the last.
const WHOLE: u8 = 0x03;
/// Version 1, and the transfer class's DATA.
const DATA_MESSAGE: [u8; 4] = [1, 0, 1, 1];
const PROTOCOL_DATA: [u8; 2] = [0x02, 0x10];
const ISUP: u8 = 5;
const BICC: u8 = 13;
const NATIONAL_NETWORK: u8 = 2;

/// A message between two signalling points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer<'a> {
    /// The originating point code.
    pub from: u32,
    /// The destination point code.
    pub to: u32,
    /// Whether it is BICC. Nothing in M3UA tells ITU ISUP from ANSI ISUP.
    pub is_bicc: bool,
    /// From the CIC on.
    pub message: &'a [u8],
}

/// What an SCTP packet holds of call control.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents<'a> {
    /// Each with its verification tag and TSN, which a retransmission shares.
    pub transfers: Vec<([u32; 2], Transfer<'a>)>,
    /// Chunks of M3UA that are fragments, cut off or damaged.
    pub unreadable: usize,
}

/// Reads an SCTP packet from its common header on. Other protocols and other user parts are passed over.
pub fn read_sctp(packet: &[u8]) -> Contents<'_> {
    let mut contents = Contents::default();
    let Some((&[a, b, c, d, tag @ .., _, _, _, _], mut chunks)) = packet.split_first_chunk::<12>() else {
        return contents;
    };
    let is_usual_port = [[a, b], [c, d]].contains(&PORT.to_be_bytes());
    while let Some((&[kind, flags], chunk)) = next_item(&mut chunks) {
        let Some((&[a, b, c, d, _, _, _, _, protocol @ ..], payload)) = chunk.split_first_chunk::<12>() else {
            continue;
        };
        let protocol = u32::from_be_bytes(protocol);
        if kind != DATA_CHUNK || !(protocol == PAYLOAD_PROTOCOL || protocol == 0 && is_usual_port) {
            continue;
        }
        let id = [tag, [a, b, c, d]].map(u32::from_be_bytes);
        match read_m3ua(payload) {
            Ok(transfer) if flags & WHOLE == WHOLE => {
                contents.transfers.extend(transfer.map(|transfer| (id, transfer)))
            }
            _ => contents.unreadable += 1,
        }
    }
    contents
}

/// Chunks and parameters alike: two octets, a length that counts all four, the value and padding. A value that is cut
/// off is returned as far as it goes.
fn next_item<'a>(items: &mut &'a [u8]) -> Option<(&'a [u8; 2], &'a [u8])> {
    let (name, rest) = items.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let length = usize::from(u16::from_be_bytes(*length)).checked_sub(4)?;
    *items = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    Some((name, rest.get(..length).unwrap_or(rest)))
}

fn read_m3ua(payload: &[u8]) -> Decoded<Option<Transfer<'_>>> {
    let mut octets = Octets::new(payload);
    let [version, _, class, kind] = octets.array("the header")?;
    if [version, 0, class, kind] != DATA_MESSAGE {
        return Ok(None);
    }
    let length = u32::from_be_bytes(octets.array("the length")?) as usize;
    let mut parameters = octets.take(length.saturating_sub(8), "the parameters")?.rest;
    let data = std::iter::from_fn(|| next_item(&mut parameters)).find(|(tag, _)| **tag == PROTOCOL_DATA);
    let mut data = Octets::new(data.map_or(&[], |(_, data)| data));
    let [from, to] = [data.array("the OPC")?, data.array("the DPC")?].map(u32::from_be_bytes);
    let [service, ..] = data.array::<4>("the service information")?;
    Ok(matches!(service, ISUP | BICC).then_some(Transfer { from, to, is_bicc: service == BICC, message: data.rest }))
}

impl Transfer<'_> {
    /// The variant to read it in, given that of the network's ISUP.
    pub fn variant(&self, isup: Variant) -> Variant {
        match isup {
            _ if self.is_bicc => Variant::Bicc,
            Variant::Bicc => Variant::Itu,
            isup => isup,
        }
    }

    /// An SCTP packet that carries it alone, as the `sequence`th of its direction. `None` if it is too long for one.
    pub fn to_sctp(&self, sequence: u32) -> Option<Vec<u8>> {
        let item = |name: [u8; 2], value: &[u8]| {
            let mut item = [&name[..], &u16::try_from(4 + value.len()).ok()?.to_be_bytes(), value].concat();
            item.resize(item.len().next_multiple_of(4), 0);
            Some(item)
        };
        let link = self.message.first().map_or(0, |cic| cic & 0x0F);
        let service = [if self.is_bicc { BICC } else { ISUP }, NATIONAL_NETWORK, 0, link];
        let data = [&self.from.to_be_bytes()[..], &self.to.to_be_bytes(), &service, self.message].concat();
        let data = item(PROTOCOL_DATA, &data)?;
        // Stream 0 is kept for management.
        let place = 1 << 16 | sequence & 0xFFFF;
        let headers = [sequence, place, PAYLOAD_PROTOCOL, u32::from_be_bytes(DATA_MESSAGE), 8 + data.len() as u32];
        let chunk = item([DATA_CHUNK, WHOLE], &[headers.map(u32::to_be_bytes).as_flattened(), &data].concat())?;
        let common = [u32::from(PORT) << 16 | u32::from(PORT), self.from << 16 ^ self.to, 0].map(u32::to_be_bytes);
        let mut packet = [common.as_flattened(), &chunk].concat();
        let checksum = crc32c(&packet);
        packet[8..12].copy_from_slice(&checksum.to_le_bytes());
        Some(packet)
    }
}

fn crc32c(bytes: &[u8]) -> u32 {
    let bit = |crc: u32, _| crc >> 1 ^ if crc & 1 == 1 { 0x82F6_3B78 } else { 0 };
    !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), bit))
}
