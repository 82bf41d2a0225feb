//! SCTP reassembly: joins the DATA chunks of a fragmented user message (RFC 9260 sections 3.3.1 and 6.9).

use super::{Direction, Envelope, MAX_MESSAGE_LEN, STREAM_TIMEOUT, read_u16, read_u32};
use crate::frontend::follow::cache::ExpiringCache;

const COMMON_HEADER_LEN: usize = 12;
/// Every chunk begins with its type, its flags and its length, and is padded to a multiple of four bytes.
const CHUNK_HEADER_LEN: usize = 4;
const CHUNK_ALIGNMENT: usize = 4;
const CHUNK_LENGTH_OFFSET: usize = 2;

const CHUNK_TYPE_DATA: u8 = 0;
const DATA_HEADER_LEN: usize = 16;
const DATA_TSN_OFFSET: usize = 4;
const FLAG_BEGINNING: u8 = 0b10;
const FLAG_ENDING: u8 = 0b01;

/// How many chunks may wait in one direction of an association.
const MAX_CHUNKS: usize = 128;
/// The memory that a chunk costs beyond its user data.
const CHUNK_OVERHEAD_BYTES: usize = 64;

struct DataChunk {
    /// The transmission sequence number. The fragments of one message have consecutive numbers.
    tsn: u32,
    is_beginning: bool,
    is_ending: bool,
    user_data: Vec<u8>,
}

impl DataChunk {
    /// Returns `None` for a chunk of another type, and for one that is too short.
    fn parse(chunk: &[u8]) -> Option<Self> {
        let &[CHUNK_TYPE_DATA, flags, ..] = chunk else { return None };
        Some(Self {
            tsn: read_u32(chunk, DATA_TSN_OFFSET)?,
            is_beginning: flags & FLAG_BEGINNING != 0,
            is_ending: flags & FLAG_ENDING != 0,
            user_data: chunk.get(DATA_HEADER_LEN..)?.to_vec(),
        })
    }
}

/// The chunks of one direction's incomplete messages.
#[derive(Default)]
struct ReassemblyQueue {
    /// In the order of arrival.
    chunks: Vec<DataChunk>,
}

impl ReassemblyQueue {
    /// Adds `chunk`, and returns the message that it completes.
    fn add(&mut self, chunk: DataChunk) -> Option<Vec<u8>> {
        let tsn = chunk.tsn;
        // A retransmission replaces the earlier copy.
        self.chunks.retain(|queued| queued.tsn != tsn);
        self.chunks.push(chunk);
        while self.chunks.len() > MAX_CHUNKS || self.user_data_len() > MAX_MESSAGE_LEN {
            self.chunks.remove(0);
        }

        let first_tsn = self.consecutive(tsn, -1).find(|chunk| chunk.is_beginning)?.tsn;
        let last_tsn = self.consecutive(tsn, 1).find(|chunk| chunk.is_ending)?.tsn;
        let count = last_tsn.wrapping_sub(first_tsn) + 1;
        let mut message = Vec::new();
        for fragment in self.consecutive(first_tsn, 1).take(count as usize) {
            message.extend_from_slice(&fragment.user_data);
        }
        self.chunks.retain(|queued| queued.tsn.wrapping_sub(first_tsn) >= count);
        Some(message)
    }

    /// The chunks from `start` up to the first gap, forwards if `step` is 1 and backwards if it is -1.
    fn consecutive(&self, start: u32, step: i32) -> impl Iterator<Item = &DataChunk> {
        (0..).map_while(move |distance| {
            let tsn = start.wrapping_add_signed(distance * step);
            self.chunks.iter().find(|chunk| chunk.tsn == tsn)
        })
    }

    fn user_data_len(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.user_data.len()).sum()
    }
}

pub(super) struct SctpReassembler {
    queues: ExpiringCache<Direction, ReassemblyQueue>,
}

impl SctpReassembler {
    pub(super) fn new() -> Self {
        Self { queues: ExpiringCache::new(STREAM_TIMEOUT) }
    }

    pub(super) fn evictions(&self) -> u64 {
        self.queues.evictions()
    }

    /// Returns the messages that `packet` completes, or `None` if its common header is truncated.
    pub(super) fn handle_packet(&mut self, envelope: &Envelope, packet: &[u8]) -> Option<Vec<Vec<u8>>> {
        let mut rest = packet.get(COMMON_HEADER_LEN..)?;
        let mut queue = self.queues.take(envelope.time, envelope.direction()).unwrap_or_default();
        let mut messages = Vec::new();
        while let Some(length) = read_u16(rest, CHUNK_LENGTH_OFFSET) {
            // A length that is too small must not stall the loop.
            let length = usize::from(length).max(CHUNK_HEADER_LEN);
            if let Some(chunk) = rest.get(..length).and_then(DataChunk::parse) {
                messages.extend(queue.add(chunk));
            }
            rest = rest.get(length.next_multiple_of(CHUNK_ALIGNMENT)..).unwrap_or_default();
        }
        if !queue.chunks.is_empty() {
            let bytes = queue.user_data_len() + queue.chunks.capacity() * CHUNK_OVERHEAD_BYTES;
            self.queues.put(envelope.time, envelope.direction(), queue, bytes, envelope.rank);
        }
        Some(messages)
    }
}
