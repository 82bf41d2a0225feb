//! ISUP and BICC as a capture holds them: in M3UA DATA messages (RFC 4666), in the DATA chunks of SCTP (RFC 9260).

use super::Variant;
use super::octets::{Decoded, Octets};

/// M3UA's registered SCTP port.
const M3UA_PORT: u16 = 2905;
/// SCTP's payload protocol identifiers.
const PPID_UNSPECIFIED: u32 = 0;
const PPID_M3UA: u32 = 3;

const CHUNK_TYPE_DATA: u8 = 0;
/// The B and E flags of a chunk, which are both set if its message is not fragmented.
const UNFRAGMENTED: u8 = 0b11;
/// Stream 0 is reserved for management.
const DATA_STREAM: u16 = 1;
const CHECKSUM_OFFSET: usize = 8;

/// SCTP's chunks and M3UA's parameters both have a two-octet tag and a two-octet length, and are padded to four.
const TLV_HEADER_LEN: usize = 4;
const TLV_ALIGNMENT: usize = 4;

const M3UA_VERSION: u8 = 1;
const M3UA_HEADER_LEN: usize = 8;
const CLASS_TRANSFER: u8 = 1;
const TYPE_DATA: u8 = 1;
const TAG_PROTOCOL_DATA: [u8; 2] = [0x02, 0x10];

/// MTP3's service indicators.
const SERVICE_ISUP: u8 = 5;
const SERVICE_BICC: u8 = 13;
/// MTP3's network indicator.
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
    /// The message, from its CIC on.
    pub message: &'a [u8],
}

/// The call control messages in an SCTP packet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents<'a> {
    /// Each message with its `[verification tag, TSN]`, which a retransmission repeats.
    pub transfers: Vec<([u32; 2], Transfer<'a>)>,
    /// How many chunks of M3UA are fragments, truncated or damaged.
    pub unreadable: usize,
}

/// Reads an SCTP packet from its common header on. Other protocols and other user parts are skipped.
pub fn read_sctp(packet: &[u8]) -> Contents<'_> {
    let mut contents = Contents::default();
    let mut octets = Octets::new(packet);
    let Ok(header) = CommonHeader::read(&mut octets) else { return contents };
    for chunk in Tlvs(octets.rest) {
        let [CHUNK_TYPE_DATA, flags] = chunk.tag else { continue };
        let Ok(data) = DataChunk::read(chunk.value) else { continue };
        let is_m3ua = data.ppid == PPID_M3UA || (data.ppid == PPID_UNSPECIFIED && header.has_m3ua_port);
        if !is_m3ua {
            continue;
        }
        if flags & UNFRAGMENTED != UNFRAGMENTED {
            contents.unreadable += 1;
            continue;
        }
        match read_m3ua(data.payload) {
            Ok(Some(transfer)) => contents.transfers.push(([header.verification_tag, data.tsn], transfer)),
            Ok(None) => {}
            Err(_) => contents.unreadable += 1,
        }
    }
    contents
}

struct CommonHeader {
    has_m3ua_port: bool,
    verification_tag: u32,
}

impl CommonHeader {
    fn read(octets: &mut Octets<'_>) -> Decoded<Self> {
        let source_port = octets.u16("the source port")?;
        let destination_port = octets.u16("the destination port")?;
        let verification_tag = octets.u32("the verification tag")?;
        octets.u32("the checksum")?;
        Ok(Self { has_m3ua_port: source_port == M3UA_PORT || destination_port == M3UA_PORT, verification_tag })
    }
}

struct DataChunk<'a> {
    tsn: u32,
    ppid: u32,
    payload: &'a [u8],
}

impl<'a> DataChunk<'a> {
    fn read(value: &'a [u8]) -> Decoded<Self> {
        let mut octets = Octets::new(value);
        let tsn = octets.u32("the TSN")?;
        octets.u16("the stream identifier")?;
        octets.u16("the stream sequence number")?;
        let ppid = octets.u32("the payload protocol identifier")?;
        Ok(Self { tsn, ppid, payload: octets.rest })
    }
}

/// An SCTP chunk, whose tag is its type and its flags, or an M3UA parameter.
struct Tlv<'a> {
    tag: [u8; 2],
    value: &'a [u8],
}

impl Tlv<'_> {
    /// Returns `None` if the value is too long.
    fn encode(&self) -> Option<Vec<u8>> {
        let length = u16::try_from(TLV_HEADER_LEN + self.value.len()).ok()?;
        let mut encoded = [&self.tag, &length.to_be_bytes(), self.value].concat();
        encoded.resize(encoded.len().next_multiple_of(TLV_ALIGNMENT), 0);
        Some(encoded)
    }
}

/// An iterator over consecutive [`Tlv`]s. A truncated value is returned as far as it goes.
struct Tlvs<'a>(&'a [u8]);

impl<'a> Iterator for Tlvs<'a> {
    type Item = Tlv<'a>;

    fn next(&mut self) -> Option<Tlv<'a>> {
        let (&tag, rest) = self.0.split_first_chunk()?;
        let (&length, rest) = rest.split_first_chunk()?;
        let value_len = usize::from(u16::from_be_bytes(length)).checked_sub(TLV_HEADER_LEN)?;
        self.0 = rest.get(value_len.next_multiple_of(TLV_ALIGNMENT)..).unwrap_or_default();
        Some(Tlv { tag, value: rest.get(..value_len).unwrap_or(rest) })
    }
}

/// Returns `None` for a valid message that is not a transfer of ISUP or BICC.
fn read_m3ua(message: &[u8]) -> Decoded<Option<Transfer<'_>>> {
    let mut octets = Octets::new(message);
    let [M3UA_VERSION, _reserved, CLASS_TRANSFER, TYPE_DATA] = octets.array("the header")? else { return Ok(None) };
    let length = octets.u32("the length")? as usize;
    let parameters = octets.take(length.saturating_sub(M3UA_HEADER_LEN), "the parameters")?;

    // A missing Protocol Data parameter is read as an empty one, which fails as truncated.
    let protocol_data = Tlvs(parameters.rest).find(|parameter| parameter.tag == TAG_PROTOCOL_DATA);
    let mut data = Octets::new(protocol_data.map_or(&[], |parameter| parameter.value));
    let from = data.u32("the OPC")?;
    let to = data.u32("the DPC")?;
    let [service, _network, _priority, _link_selection] = data.array("the service information")?;
    if service != SERVICE_ISUP && service != SERVICE_BICC {
        return Ok(None);
    }
    Ok(Some(Transfer { from, to, is_bicc: service == SERVICE_BICC, message: data.rest }))
}

impl Transfer<'_> {
    /// The variant to decode it in, given the variant of the network's ISUP.
    pub fn variant(&self, isup: Variant) -> Variant {
        if self.is_bicc {
            Variant::Bicc
        } else if isup == Variant::Bicc {
            Variant::Itu
        } else {
            isup
        }
    }

    /// An SCTP packet that carries it alone, as number `sequence` in its direction. `None` if it is too long for one.
    pub fn to_sctp(&self, sequence: u32) -> Option<Vec<u8>> {
        let mut data = Vec::new();
        data.extend(sequence.to_be_bytes());
        data.extend(DATA_STREAM.to_be_bytes());
        let stream_sequence = sequence as u16;
        data.extend(stream_sequence.to_be_bytes());
        data.extend(PPID_M3UA.to_be_bytes());
        data.extend(self.to_m3ua()?);
        let chunk = Tlv { tag: [CHUNK_TYPE_DATA, UNFRAGMENTED], value: &data }.encode()?;

        // Any tag will do that differs between the two directions.
        let verification_tag = (self.from << 16) ^ self.to;
        let mut packet = Vec::new();
        packet.extend(M3UA_PORT.to_be_bytes());
        packet.extend(M3UA_PORT.to_be_bytes());
        packet.extend(verification_tag.to_be_bytes());
        // The checksum is computed with its own field set to zero.
        packet.extend(0_u32.to_le_bytes());
        packet.extend(chunk);
        let checksum = crc32c(&packet).to_le_bytes();
        packet[CHECKSUM_OFFSET..][..checksum.len()].copy_from_slice(&checksum);
        Some(packet)
    }

    fn to_m3ua(self) -> Option<Vec<u8>> {
        let service = if self.is_bicc { SERVICE_BICC } else { SERVICE_ISUP };
        let priority = 0;
        // The CIC's lowest four bits select the signalling link.
        let link_selection = self.message.first().map_or(0, |cic| cic & 0x0F);
        let mut data = Vec::new();
        data.extend(self.from.to_be_bytes());
        data.extend(self.to.to_be_bytes());
        data.extend([service, NATIONAL_NETWORK, priority, link_selection]);
        data.extend(self.message);
        let parameter = Tlv { tag: TAG_PROTOCOL_DATA, value: &data }.encode()?;

        let length = (M3UA_HEADER_LEN + parameter.len()) as u32;
        let mut message = vec![M3UA_VERSION, 0, CLASS_TRANSFER, TYPE_DATA];
        message.extend(length.to_be_bytes());
        message.extend(parameter);
        Some(message)
    }
}

/// SCTP's checksum, computed bit by bit.
fn crc32c(bytes: &[u8]) -> u32 {
    const REVERSED_POLYNOMIAL: u32 = 0x82F6_3B78;
    let mut crc = u32::MAX;
    for &byte in bytes {
        crc ^= u32::from(byte);
        for _ in 0..u8::BITS {
            let has_carry = crc & 1 == 1;
            crc >>= 1;
            if has_carry {
                crc ^= REVERSED_POLYNOMIAL;
            }
        }
    }
    !crc
}
