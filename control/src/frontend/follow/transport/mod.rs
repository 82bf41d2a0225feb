//! From copies of IP packets to whole messages.

mod fragments;
mod sctp;
mod tcp;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bluelight_fastpath::Time;
use bluelight_fastpath::tap::{Copied, Dialect};

use super::shelf::{Rank, Shelf};

/// The longest message, as in UDP and TPKT.
const LONGEST: usize = 65_535;
/// Short, since IPv4's 16 bits of identification soon come round again.
const FRAGMENT_LIFETIME: Duration = Duration::from_secs(2);
/// No transaction waits longer (RFC 3261, 64 × T1).
const STREAM_LIFETIME: Duration = Duration::from_secs(32);

/// Where and when a message passed.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub(super) time: Time,
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) dialect: Dialect,
    rank: Rank,
}

impl Envelope {
    fn ends(&self) -> [SocketAddr; 2] {
        [self.source, self.destination]
    }
}

/// H.248 shows its priority only when it is whole, and no caller can cause a storm of it.
fn rank_of(copy: &Copied) -> Rank {
    match copy {
        Copied { is_ets: true, .. } | Copied { dialect: Some(Dialect::H248), .. } => Rank::Ets,
        Copied { is_emergency: true, .. } => Rank::Emergency,
        _ => Rank::Routine,
    }
}

pub(super) struct Reassembly {
    datagrams: Shelf<([IpAddr; 2], u8, u32), fragments::Datagram>,
    streams: Shelf<[SocketAddr; 2], tcp::Stream>,
    associations: Shelf<[SocketAddr; 2], sctp::Pieces>,
}

impl Reassembly {
    pub(super) fn new() -> Self {
        Self {
            datagrams: Shelf::new(FRAGMENT_LIFETIME),
            streams: Shelf::new(STREAM_LIFETIME),
            associations: Shelf::new(STREAM_LIFETIME),
        }
    }

    /// How many unfinished messages were given up for lack of room.
    pub(super) fn overflowed(&self) -> u64 {
        self.datagrams.overflowed + self.streams.overflowed + self.associations.overflowed
    }

    /// The messages that `copy` completes.
    pub(super) fn handle(&mut self, copy: Copied) -> Option<(Envelope, Vec<Vec<u8>>)> {
        const TCP: u8 = 6;
        const UDP: u8 = 17;
        let (whole, rank) = self.join_fragments(copy)?;
        let &[a, b, c, d] = whole.payload.first_chunk()?;
        let envelope = Envelope {
            time: whole.time,
            source: SocketAddr::new(whole.source, u16::from_be_bytes([a, b])),
            destination: SocketAddr::new(whole.destination, u16::from_be_bytes([c, d])),
            dialect: whole.dialect?,
            rank,
        };
        let messages = match whole.protocol {
            UDP => vec![whole.payload.get(8..)?.to_vec()],
            TCP => self.join_segment(&envelope, &whole.payload)?,
            _ => self.join_chunks(&envelope, &whole.payload)?,
        };
        Some((envelope, messages))
    }
}
