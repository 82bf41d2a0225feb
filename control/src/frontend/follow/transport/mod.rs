//! Passive reassembly: turns copies of IP packets into whole signalling messages.
//!
//! IP fragments are joined first. The transport protocol then delimits the messages: one for each UDP datagram, by
//! framing on TCP, and by DATA chunks on SCTP. Partial messages wait in expiring caches.

mod fragments;
mod framing;
mod sctp;
mod tcp;

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_fastpath::Time;
use bluelight_fastpath::tap::{Copied, Dialect};

use self::fragments::IpReassembler;
use self::sctp::SctpReassembler;
use self::tcp::TcpReassembler;
use crate::call::ClassKind;

/// The limit of UDP and of TPKT, which is applied to every transport.
const MAX_MESSAGE_LEN: usize = 65_535;
/// How long a partial message waits on TCP or SCTP. No transaction waits longer (RFC 3261, 64 × T1).
const STREAM_TIMEOUT: Duration = Duration::from_secs(32);

const PROTOCOL_TCP: u8 = 6;
const PROTOCOL_UDP: u8 = 17;
const UDP_HEADER_LEN: usize = 8;

/// When a message passed, between whom, and in which protocol.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub(super) time: Time,
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) dialect: Dialect,
    rank: ClassKind,
}

impl Envelope {
    fn direction(&self) -> Direction {
        Direction { source: self.source, destination: self.destination }
    }
}

/// One direction of a TCP connection or of an SCTP association.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Direction {
    source: SocketAddr,
    destination: SocketAddr,
}

/// The rank of whatever `packet` leaves in a cache.
fn rank_of(packet: &Copied) -> ClassKind {
    // H.248 ranks highest, because its priority shows only in the whole message, and no caller can cause a flood of it.
    if packet.is_ets || packet.dialect == Some(Dialect::H248) {
        ClassKind::Ets
    } else if packet.is_emergency {
        ClassKind::Emergency
    } else {
        ClassKind::Routine
    }
}

/// The reassembly state of all layers.
pub(super) struct Reassembly {
    ip: IpReassembler,
    tcp: TcpReassembler,
    sctp: SctpReassembler,
}

impl Reassembly {
    pub(super) fn new() -> Self {
        Self { ip: IpReassembler::new(), tcp: TcpReassembler::new(), sctp: SctpReassembler::new() }
    }

    /// How many partial messages were evicted for lack of memory.
    pub(super) fn evictions(&self) -> u64 {
        self.ip.evictions() + self.tcp.evictions() + self.sctp.evictions()
    }

    /// Returns the messages that `packet` completes.
    pub(super) fn handle(&mut self, packet: Copied) -> Option<(Envelope, Vec<Vec<u8>>)> {
        let (datagram, rank) = self.ip.handle_packet(packet)?;
        // UDP, TCP and SCTP all begin with the two ports.
        let source_port = read_u16(&datagram.payload, 0)?;
        let destination_port = read_u16(&datagram.payload, 2)?;
        let envelope = Envelope {
            time: datagram.time,
            source: SocketAddr::new(datagram.source, source_port),
            destination: SocketAddr::new(datagram.destination, destination_port),
            dialect: datagram.dialect?,
            rank,
        };
        let messages = match datagram.protocol {
            PROTOCOL_UDP => vec![datagram.payload.get(UDP_HEADER_LEN..)?.to_vec()],
            PROTOCOL_TCP => self.tcp.handle_segment(&envelope, &datagram.payload)?,
            // The workers copy no other protocol than these three.
            _ => self.sctp.handle_packet(&envelope, &datagram.payload)?,
        };
        Some((envelope, messages))
    }
}

/// Reads a field in network byte order.
fn read_u16(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// Reads a field in network byte order.
fn read_u32(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}
