//! IP reassembly, of fragments that come in any order (RFC 791, RFC 8200 section 4.5).

use std::collections::BTreeMap;
use std::mem;
use std::net::IpAddr;
use std::time::Duration;

use bluelight_fastpath::tap::{Copied, Dialect};

use super::{MAX_MESSAGE_LEN, rank_of};
use crate::call::ClassKind;
use crate::frontend::follow::cache::ExpiringCache;

/// It is short, because IPv4's 16-bit identification soon wraps around.
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(2);
/// Enough for the longest message at an MTU of 576.
const MAX_FRAGMENTS: usize = 128;
/// The memory that a fragment costs beyond its payload.
const FRAGMENT_OVERHEAD_BYTES: usize = 96;

/// The fields that the fragments of one datagram share.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct DatagramId {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    identification: u32,
}

#[derive(Default)]
struct PartialDatagram {
    /// The payloads by their offsets.
    fragments: BTreeMap<usize, Vec<u8>>,
    /// Known once the last fragment has come.
    total_len: Option<usize>,
    /// How a worker classified the first fragment.
    dialect: Option<Dialect>,
    rank: ClassKind,
}

impl PartialDatagram {
    /// Overlapping fragments never complete a datagram, because its receiver might read another message (RFC 5722).
    fn is_complete(&self) -> bool {
        let mut end = 0;
        for (&offset, payload) in &self.fragments {
            if offset != end {
                return false;
            }
            end += payload.len();
        }
        self.total_len == Some(end)
    }
}

pub(super) struct IpReassembler {
    datagrams: ExpiringCache<DatagramId, PartialDatagram>,
}

impl IpReassembler {
    pub(super) fn new() -> Self {
        Self { datagrams: ExpiringCache::new(REASSEMBLY_TIMEOUT) }
    }

    pub(super) fn evictions(&self) -> u64 {
        self.datagrams.evictions()
    }

    /// Returns the datagram that `packet` is or completes, with its rank.
    pub(super) fn handle_packet(&mut self, mut packet: Copied) -> Option<(Copied, ClassKind)> {
        let rank = rank_of(&packet);
        let Some(fragment) = packet.piece else { return Some((packet, rank)) };
        let id = DatagramId {
            source: packet.source,
            destination: packet.destination,
            protocol: packet.protocol,
            identification: fragment.id,
        };
        let mut datagram = self.datagrams.take(packet.time, id).unwrap_or_default();

        let offset = usize::from(fragment.offset);
        if offset == 0 {
            datagram.dialect = packet.dialect;
            datagram.rank = rank;
        }
        if fragment.is_last {
            datagram.total_len = Some(offset + packet.payload.len());
        }
        datagram.fragments.insert(offset, mem::take(&mut packet.payload));

        if datagram.is_complete() {
            packet.dialect = datagram.dialect;
            packet.payload = datagram.fragments.into_values().flatten().collect();
            return Some((packet, datagram.rank));
        }

        // A datagram that has reached a limit and is still incomplete is dropped.
        let count = datagram.fragments.len();
        let payload_len: usize = datagram.fragments.values().map(Vec::len).sum();
        if count < MAX_FRAGMENTS && payload_len < MAX_MESSAGE_LEN {
            let bytes = payload_len + count * FRAGMENT_OVERHEAD_BYTES;
            let rank = datagram.rank;
            self.datagrams.put(packet.time, id, datagram, bytes, rank);
        }
        None
    }
}
