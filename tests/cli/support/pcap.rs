//! Capture files, written and read without the product's code.

use std::time::Duration;

pub const ETHERNET: u32 = 1;

/// When the tests' captures begin.
pub const EPOCH: Duration = Duration::from_secs(1_700_000_000);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Since 1970.
    pub time: Duration,
    pub bytes: Vec<u8>,
    pub length: usize,
}

impl Record {
    pub fn new(since_epoch: Duration, bytes: Vec<u8>) -> Self {
        Self { time: EPOCH + since_epoch, length: bytes.len(), bytes }
    }

    pub fn at_millis(millis: u64, bytes: Vec<u8>) -> Self {
        Self::new(Duration::from_millis(millis), bytes)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum ByteOrder {
    Little,
    Big,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Resolution {
    Microseconds,
    Nanoseconds,
}

/// Little-endian, in nanoseconds.
pub fn write(link_type: u32, packets: &[Record]) -> Vec<u8> {
    write_as(ByteOrder::Little, Resolution::Nanoseconds, link_type, packets)
}

pub fn write_as(order: ByteOrder, resolution: Resolution, link_type: u32, packets: &[Record]) -> Vec<u8> {
    let big_endian = order == ByteOrder::Big;
    let nanos = resolution == Resolution::Nanoseconds;
    let word = if big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
    let version = if big_endian { 2 << 16 | 4 } else { 4 << 16 | 2 };
    let magic = if nanos { 0xA1B2_3C4D } else { 0xA1B2_C3D4 };
    let mut file = [magic, version, 0, 0, 65_535, link_type].map(word).concat();
    for Record { time, bytes, length } in packets {
        let fraction = if nanos { time.subsec_nanos() } else { time.subsec_micros() };
        file.extend([time.as_secs() as u32, fraction, bytes.len() as u32, *length as u32].map(word).concat());
        file.extend(bytes);
    }
    file
}

/// One big-endian section of a pcapng file, which editcap cannot write, with time in steps of 2^-9 s.
pub fn big_endian_section(link_type: u32, packets: &[Record]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).chain(data.iter().copied()).collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (body.len() as u32 + 12).to_be_bytes();
        [&kind.to_be_bytes()[..], &length, &body, &length].concat()
    };
    // A section header, an interface with its time resolution, a custom block, and enhanced packet blocks.
    let mut file = block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1 << 16, u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[link_type << 16, 0, 9 << 16 | 1, 0x89 << 24, 0], &[]));
    file.extend(block(0x8000_0001, &[], b"a block of some vendor's own"));
    for Record { time, bytes, length } in packets {
        let steps = (time.as_nanos() * 512 / 1_000_000_000) as u64;
        file.extend(block(6, &[0, (steps >> 32) as u32, steps as u32, bytes.len() as u32, *length as u32], bytes));
    }
    file
}

/// The link type and packets of a little-endian nanosecond pcap.
pub fn read(file: &[u8]) -> (u32, Vec<Record>) {
    let word = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap());
    assert_eq!(word(0), 0xA1B2_3C4D, "not a little-endian nanosecond pcap");
    let mut at = 24;
    let mut packets = Vec::new();
    while at < file.len() {
        let bytes = file[at + 16..][..word(at + 8) as usize].to_vec();
        let record =
            Record { time: Duration::new(word(at).into(), word(at + 4)), length: word(at + 12) as usize, bytes };
        at += 16 + record.bytes.len();
        packets.push(record);
    }
    (word(20), packets)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    std::io::Write::write_all(&mut packer, bytes).unwrap();
    packer.finish().unwrap()
}
