//! Passive TCP reassembly that tolerates gaps.
//!
//! An observer may join a connection midway or miss a segment, so it never waits for a particular sequence number.
//! It keeps blocks of contiguous bytes instead, and takes a message out of a block as soon as the message is whole. A
//! block that begins within a message is read from the next message start in it.
//!
//! A connection with no unread bytes has no state. A retransmitted message is therefore read twice, as it is on UDP.

use bluelight_fastpath::tap::Dialect;

use super::framing::{self, Frame};
use super::{Direction, Envelope, MAX_MESSAGE_LEN, STREAM_TIMEOUT, read_u32};
use crate::call::ClassKind;
use crate::frontend::follow::cache::ExpiringCache;

const MIN_HEADER_LEN: usize = 20;
const SEQUENCE_OFFSET: usize = 4;
/// The high four bits of this byte are the header's length in 32-bit words.
const DATA_OFFSET_OFFSET: usize = 12;
const FLAGS_OFFSET: usize = 13;
const FLAG_SYN: u8 = 0b10;

/// How many blocks may wait in one direction of a connection.
const MAX_BLOCKS: usize = 32;
/// The memory that a block costs beyond its bytes.
const BLOCK_OVERHEAD_BYTES: usize = 64;

/// Contiguous bytes of a stream.
struct Block {
    /// The sequence number of the first byte.
    sequence: u32,
    bytes: Vec<u8>,
    /// Whether the unread bytes begin at a message boundary, as far as can be told.
    is_synchronised: bool,
}

impl Block {
    /// The payload of `segment`, or `None` if its header is truncated.
    fn from_segment(segment: &[u8]) -> Option<Self> {
        let header = segment.first_chunk::<MIN_HEADER_LEN>()?;
        let mut sequence = read_u32(header, SEQUENCE_OFFSET)?;
        if header[FLAGS_OFFSET] & FLAG_SYN != 0 {
            // The SYN itself takes one sequence number.
            sequence = sequence.wrapping_add(1);
        }
        let header_len = usize::from(header[DATA_OFFSET_OFFSET] >> 4) * 4;
        Some(Self { sequence, bytes: segment.get(header_len..)?.to_vec(), is_synchronised: true })
    }

    fn offset_of(&self, later: &Self) -> usize {
        later.sequence.wrapping_sub(self.sequence) as usize
    }

    /// Whether `later` begins within this block, or directly after it.
    fn reaches(&self, later: &Self) -> bool {
        self.offset_of(later) <= self.bytes.len()
    }

    /// Appends the bytes of `later` that this block does not have yet.
    fn append(&mut self, later: &Self) {
        debug_assert!(self.reaches(later), "a block has no gaps");
        let overlap = self.bytes.len() - self.offset_of(later);
        if let Some(new_bytes) = later.bytes.get(overlap..) {
            self.bytes.extend_from_slice(new_bytes);
        }
    }

    /// A copy of the bytes from `offset` on, which begin in the middle of a message.
    fn unsynchronised_tail(&self, offset: usize) -> Self {
        Self {
            sequence: self.sequence.wrapping_add(offset as u32),
            bytes: self.bytes[offset..].to_vec(),
            is_synchronised: false,
        }
    }

    /// Drops the first `count` bytes.
    fn advance(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.sequence = self.sequence.wrapping_add(count as u32);
    }

    /// Adds the whole messages from `offset` on to `messages`. Returns the offset of the first unread byte.
    fn read_messages(&mut self, mut offset: usize, dialect: Dialect, messages: &mut Vec<Vec<u8>>) -> usize {
        while offset < self.bytes.len() {
            match framing::frame(&self.bytes[offset..], dialect) {
                Frame::Complete { message, length } => {
                    messages.push(message.to_vec());
                    offset += length;
                }
                Frame::Incomplete => break,
                Frame::Invalid => {
                    self.is_synchronised = false;
                    break;
                }
            }
        }
        offset
    }
}

/// The unread bytes of one direction of a connection.
#[derive(Default)]
struct Stream {
    /// Oldest first.
    blocks: Vec<Block>,
    /// The highest rank of the segments that left bytes here.
    rank: ClassKind,
}

impl Stream {
    /// Adds a segment's payload, and returns the messages that it completes.
    fn add(&mut self, block: Block, dialect: Dialect) -> Vec<Vec<u8>> {
        let mut block = self.join_to_earlier(block);
        let mut messages = Vec::new();
        let mut offset = self.read_from(&mut block, 0, dialect, &mut messages);

        if !block.is_synchronised {
            let lost_at = offset;
            while !block.is_synchronised
                && let Some(skipped) = framing::resynchronise(&block.bytes[offset..], dialect)
            {
                offset = self.read_from(&mut block, offset + skipped, dialect, &mut messages);
            }
            // The missing start may still come, and show that what looked like a message was a part of its body.
            self.blocks.push(block.unsynchronised_tail(lost_at));
        }
        if block.is_synchronised && offset < block.bytes.len() {
            block.advance(offset);
            self.blocks.push(block);
        }

        while self.blocks.len() > MAX_BLOCKS || self.unread_len() > MAX_MESSAGE_LEN {
            self.blocks.remove(0);
        }
        messages
    }

    /// Appends `block` to the start of a message that was waiting for it, if there is one.
    fn join_to_earlier(&mut self, mut block: Block) -> Block {
        while let Some(mut earlier) = self.remove_first(|earlier| earlier.is_synchronised && earlier.reaches(&block)) {
            earlier.append(&block);
            block = earlier;
        }
        block
    }

    /// Takes `start` for a message boundary, and reads from there on into every later block that `block` reaches.
    /// Returns the offset of the first unread byte.
    fn read_from(&mut self, block: &mut Block, start: usize, dialect: Dialect, messages: &mut Vec<Vec<u8>>) -> usize {
        block.is_synchronised = true;
        let mut offset = block.read_messages(start, dialect, messages);
        while block.is_synchronised
            && let Some(later) = self.remove_first(|later| block.reaches(later))
        {
            block.append(&later);
            offset = block.read_messages(offset, dialect, messages);
        }
        offset
    }

    fn remove_first(&mut self, predicate: impl Fn(&Block) -> bool) -> Option<Block> {
        let index = self.blocks.iter().position(predicate)?;
        Some(self.blocks.remove(index))
    }

    fn unread_len(&self) -> usize {
        self.blocks.iter().map(|block| block.bytes.len()).sum()
    }

    fn heap_bytes(&self) -> usize {
        self.blocks.iter().map(|block| block.bytes.capacity() + BLOCK_OVERHEAD_BYTES).sum()
    }
}

pub(super) struct TcpReassembler {
    streams: ExpiringCache<Direction, Stream>,
}

impl TcpReassembler {
    pub(super) fn new() -> Self {
        Self { streams: ExpiringCache::new(STREAM_TIMEOUT) }
    }

    pub(super) fn evictions(&self) -> u64 {
        self.streams.evictions()
    }

    /// Returns the messages that `segment` completes, or `None` if its header is truncated.
    pub(super) fn handle_segment(&mut self, envelope: &Envelope, segment: &[u8]) -> Option<Vec<Vec<u8>>> {
        let block = Block::from_segment(segment)?;
        let mut stream = self.streams.take(envelope.time, envelope.direction()).unwrap_or_default();
        let messages = stream.add(block, envelope.dialect);
        if !stream.blocks.is_empty() {
            let rank = stream.rank.max(envelope.rank);
            stream.rank = rank;
            let bytes = stream.heap_bytes();
            self.streams.put(envelope.time, envelope.direction(), stream, bytes, rank);
        }
        Some(messages)
    }
}
