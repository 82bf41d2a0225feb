//! Messages in SCTP's DATA chunks (RFC 9260 sections 3.3.1 and 6.9).

use super::{Envelope, LONGEST, Reassembly};

const COMMON_HEADER: usize = 12;
const DATA_HEADER: usize = 16;
const MOST_PIECES: usize = 128;
const PIECE_OVERHEAD: usize = 64;

/// One direction's chunks of unfinished messages, oldest first.
#[derive(Default)]
pub(super) struct Pieces(Vec<Piece>);

struct Piece {
    tsn: u32,
    is_first: bool,
    is_last: bool,
    bytes: Vec<u8>,
}

impl Pieces {
    fn get(&self, tsn: u32) -> Option<&Piece> {
        self.0.iter().find(|piece| piece.tsn == tsn)
    }

    /// The message that `piece` completes. The pieces of one have consecutive numbers.
    fn add(&mut self, piece: Piece) -> Option<Vec<u8>> {
        let tsn = piece.tsn;
        self.0.retain(|old| old.tsn != tsn);
        self.0.push(piece);
        while self.0.len() > MOST_PIECES || self.bytes() > LONGEST {
            self.0.remove(0);
        }
        let walk =
            |step: i32| (0..).map_while(|count| self.get(tsn.wrapping_add_signed(count * step))).collect::<Vec<_>>();
        let first = walk(-1).into_iter().find(|piece| piece.is_first)?.tsn;
        let span = walk(1).into_iter().find(|piece| piece.is_last)?.tsn.wrapping_sub(first);
        let pieces = (0..=span).filter_map(|count| self.get(first.wrapping_add(count)));
        let message = pieces.flat_map(|piece| &piece.bytes).copied().collect();
        self.0.retain(|piece| piece.tsn.wrapping_sub(first) > span);
        Some(message)
    }

    fn bytes(&self) -> usize {
        self.0.iter().map(|piece| piece.bytes.len()).sum()
    }
}

impl Reassembly {
    pub(super) fn join_chunks(&mut self, envelope: &Envelope, packet: &[u8]) -> Option<Vec<Vec<u8>>> {
        let (mut rest, mut messages) = (packet.get(COMMON_HEADER..)?, Vec::new());
        let mut pieces = self.associations.take(envelope.time, envelope.ends()).unwrap_or_default();
        while let Some(&[kind, flags, high, low]) = rest.first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low])).max(4);
            if let (0, Some(&[_, _, _, _, a, b, c, d]), Some(bytes)) =
                (kind, rest.first_chunk(), rest.get(DATA_HEADER..length))
            {
                let (tsn, is_first, is_last) = (u32::from_be_bytes([a, b, c, d]), flags & 2 != 0, flags & 1 != 0);
                messages.extend(pieces.add(Piece { tsn, is_first, is_last, bytes: bytes.to_vec() }));
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        if !pieces.0.is_empty() {
            let bytes = pieces.bytes() + pieces.0.capacity() * PIECE_OVERHEAD;
            self.associations.put(envelope.time, envelope.ends(), pieces, bytes, envelope.rank);
        }
        Some(messages)
    }
}
