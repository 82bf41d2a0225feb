//! IP fragments, in any order (RFC 791, RFC 8200 section 4.5).

use std::collections::BTreeMap;

use bluelight_fastpath::tap::{Copied, Dialect};

use super::{LONGEST, Rank, Reassembly, rank_of};

/// Enough for the longest message at the smallest MTU of IPv4, 576.
const MOST_PIECES: usize = 128;
const PIECE_OVERHEAD: usize = 96;

#[derive(Default)]
pub(super) struct Datagram {
    /// By offset.
    pieces: BTreeMap<usize, Vec<u8>>,
    length: Option<usize>,
    /// What a worker made of the first fragment.
    dialect: Option<Dialect>,
    rank: Rank,
}

impl Datagram {
    /// Fragments that overlap never make a whole, since its receiver might read another message (RFC 5722).
    fn is_whole(&self) -> bool {
        let end = self.pieces.iter().try_fold(0, |end, (&offset, bytes)| (offset == end).then_some(end + bytes.len()));
        end.is_some() && end == self.length
    }
}

impl Reassembly {
    pub(super) fn join_fragments(&mut self, mut copy: Copied) -> Option<(Copied, Rank)> {
        let rank = rank_of(&copy);
        let Some(piece) = copy.piece else { return Some((copy, rank)) };
        let (key, offset) = (([copy.source, copy.destination], copy.protocol, piece.id), usize::from(piece.offset));
        let mut datagram = self.datagrams.take(copy.time, key).unwrap_or_default();
        if offset == 0 {
            (datagram.dialect, datagram.rank) = (copy.dialect, rank);
        }
        if piece.is_last {
            datagram.length = Some(offset + copy.payload.len());
        }
        datagram.pieces.insert(offset, std::mem::take(&mut copy.payload));
        if datagram.is_whole() {
            copy.dialect = datagram.dialect;
            copy.payload = datagram.pieces.into_values().flatten().collect();
            return Some((copy, datagram.rank));
        }
        let (pieces, bytes) = (datagram.pieces.len(), datagram.pieces.values().map(Vec::len).sum::<usize>());
        if pieces < MOST_PIECES && bytes < LONGEST {
            let rank = datagram.rank;
            self.datagrams.put(copy.time, key, datagram, bytes + pieces * PIECE_OVERHEAD, rank);
        }
        None
    }
}
