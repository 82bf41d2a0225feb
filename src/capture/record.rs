//! Parses the header and the records of pcap and pcapng from whatever bytes are at hand.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use pcap_file::pcap::{PcapParseError, PcapParser, PcapTsResolution};
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};

use super::packet::{LinkType, MAX_PACKET_BYTES, Packet};

/// It is libpcap's limit too. Blocks of names and of keys can be far larger than a packet.
const MAX_BLOCK_BYTES: usize = 16 << 20;
const PCAPNG_MAGIC: &[u8] = b"\n\r\r\n";
/// The magic numbers of the compression formats that are recognised only to say that they are not read.
const OTHER_COMPRESSIONS: [(&[u8], &str); 5] = [
    (b"\x28\xB5\x2F\xFD", "zstd"),
    (b"\x04\x22\x4D\x18", "lz4"),
    (b"\xFD7zX", "xz"),
    (b"BZh", "bzip2"),
    (b"PK", "zip"),
];

pub(super) enum Parser {
    Pcap(PcapParser),
    PcapNg(PcapNgParser),
}

/// A record that was parsed.
pub(super) struct Record {
    /// How many bytes of the file it takes.
    pub(super) size: usize,
    /// `None` if it holds no packet.
    pub(super) link_type: Option<LinkType>,
}

impl Parser {
    /// The parser for the file that starts with `bytes`, and the size of the file's header. `None` asks for more bytes.
    pub(super) fn detect(bytes: &[u8]) -> Result<Option<(Self, usize)>> {
        if let Some((_, name)) = OTHER_COMPRESSIONS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            bail!("it is packed with {name}: unpack it first, as only gzip is read directly");
        }
        if bytes.starts_with(PCAPNG_MAGIC) {
            return match PcapNgParser::new(bytes) {
                Ok((rest, parser)) => Ok(Some((Self::PcapNg(parser), bytes.len() - rest.len()))),
                Err(PcapNgParseError::IncompleteBuffer(..=MAX_BLOCK_BYTES, _)) => Ok(None),
                Err(error) => Err(anyhow!(error).context("its pcapng header is damaged")),
            };
        }
        match PcapParser::new(bytes) {
            Ok((rest, parser)) => Ok(Some((Self::Pcap(parser), bytes.len() - rest.len()))),
            Err(PcapParseError::IncompleteBuffer(..)) => Ok(None),
            Err(_) => bail!("it is not a pcap or pcapng capture (`editcap -F pcap` converts other formats)"),
        }
    }

    /// The link type of the file's header, or of its first interface.
    pub(super) fn declared_link_type(&self) -> Option<LinkType> {
        match self {
            Self::Pcap(parser) => Some(parser.header().datalink.into()),
            Self::PcapNg(parser) => parser.interfaces().first().map(|interface| interface.linktype.into()),
        }
    }

    /// Parses the record at the start of `bytes`, and copies any packet in it to `packet`. `None` asks for more bytes.
    pub(super) fn next_record(&mut self, bytes: &[u8], packet: &mut Packet) -> Result<Option<Record>> {
        match self {
            Self::Pcap(parser) => parse_pcap_record(parser, bytes, packet),
            Self::PcapNg(parser) => parse_pcapng_block(parser, bytes, packet),
        }
    }
}

/// It takes the raw record, since real files have packets longer than their snap length and fractions above a second.
fn parse_pcap_record(parser: &PcapParser, bytes: &[u8], packet: &mut Packet) -> Result<Option<Record>> {
    let (rest, raw) = match parser.next_raw_packet(bytes) {
        Ok(parsed) => parsed,
        Err(PcapParseError::IncompleteBuffer(needed, _)) => {
            check_packet_size(needed)?;
            return Ok(None);
        }
        Err(error) => return Err(error.into()),
    };
    let fraction = match parser.header().ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(raw.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(raw.ts_frac.into()),
    };
    let time = Duration::from_secs(raw.ts_sec.into()) + fraction;
    fill(packet, time, &raw.data, raw.orig_len)?;
    Ok(Some(Record { size: bytes.len() - rest.len(), link_type: Some(parser.header().datalink.into()) }))
}

fn parse_pcapng_block(parser: &mut PcapNgParser, bytes: &[u8], packet: &mut Packet) -> Result<Option<Record>> {
    let (rest, raw) = match parser.next_raw_block(bytes) {
        Ok(parsed) => parsed,
        Err(PcapNgParseError::IncompleteBuffer(..=MAX_BLOCK_BYTES, _)) => return Ok(None),
        Err(PcapNgParseError::IncompleteBuffer(needed, _)) => bail!("a block claims to be {needed} bytes long"),
        Err(error) => return Err(error.into()),
    };
    // Other blocks are skipped unread, so that nothing odd in them can stop a replay.
    let link_type = match raw.type_ {
        ENHANCED_PACKET_BLOCK | PACKET_BLOCK | SIMPLE_PACKET_BLOCK => {
            take_packet(parser, raw.try_into_block(parser.state())?, packet)?
        }
        _ => None,
    };
    Ok(Some(Record { size: bytes.len() - rest.len(), link_type }))
}

/// Copies the packet in `block` to `packet`, and returns the link type of its interface.
fn take_packet(parser: &PcapNgParser, block: Block<'_>, packet: &mut Packet) -> Result<Option<LinkType>> {
    let mut take = |interface: u32, time: Option<Duration>, bytes: &[u8], length: u32| {
        let interface = parser.interfaces().get(interface as usize).context("a packet names an unknown interface")?;
        fill(packet, time.unwrap_or(packet.time), bytes, length)?;
        Ok(Some(interface.linktype.into()))
    };
    match block {
        Block::EnhancedPacket(block) => {
            take(block.interface_id, Some(block.timestamp), &block.data, block.original_len)
        }
        Block::Packet(block) => take(block.interface_id.into(), Some(block.timestamp), &block.data, block.original_len),
        // It has no timestamp, so it keeps that of the packet before it.
        Block::SimplePacket(block) => take(0, None, &block.data, block.original_len),
        _ => Ok(None),
    }
}

/// Overwrites `packet`, reusing its buffer.
fn fill(packet: &mut Packet, time: Duration, bytes: &[u8], length: u32) -> Result<()> {
    let length = bytes.len().max(length as usize);
    check_packet_size(length)?;
    ensure!(time.as_secs() <= u32::MAX.into(), "a packet's time is after the year 2106");
    packet.time = time;
    packet.length = length;
    bytes.clone_into(&mut packet.bytes);
    Ok(())
}

fn check_packet_size(size: usize) -> Result<()> {
    ensure!(size <= MAX_PACKET_BYTES, "a packet claims {size} bytes, and the limit is {MAX_PACKET_BYTES}");
    Ok(())
}
