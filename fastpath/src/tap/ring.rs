//! The single-producer byte ring by which copies of packets, of any length, reach the control thread.
//!
//! Each copy is a fixed header and then its payload.
//! The last quarter of the ring is kept for signalling with a priority.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::class::{Dialect, MessageClass};
use super::transport::Piece;
use crate::Time;
use crate::shared::cell::Cell64;
use crate::shared::wire::{Datagram, mapped_octets};

const BYTES: usize = 1 << 20;
/// What routine SIP leaves free.
const ROUTINE_RESERVE: usize = BYTES / 4;
/// What emergency SIP leaves free, since anyone can dial a storm of it.
const EMERGENCY_RESERVE: usize = ROUTINE_RESERVE / 2;
const HEADER: usize = size_of::<Header>();

/// A copy of an IP packet that holds signalling, or may be a part of some.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Copied {
    /// When it arrived.
    pub time: Time,
    /// Its sender.
    pub source: IpAddr,
    /// Its receiver.
    pub destination: IpAddr,
    /// The IP protocol number.
    pub protocol: u8,
    /// Its position in its datagram, if it is a fragment.
    pub piece: Option<Piece>,
    /// `None` for a fragment that came ahead of the first.
    pub dialect: Option<Dialect>,
    /// Whether it is SIP of an ETS call.
    pub is_ets: bool,
    /// Whether it is SIP of an emergency call.
    pub is_emergency: bool,
    /// From the transport header on, as far as it was captured.
    pub payload: Vec<u8>,
}

/// What workers have done with signalling since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TapCounters {
    /// Packets copied.
    pub copied: u64,
    /// Packets that were forwarded but not copied, since the ring was full.
    pub lost: u64,
    /// INVITEs that claimed a priority and did not pass between peers.
    pub claims_of_strangers: u64,
}

#[derive(Zeroable)]
pub(super) struct TapCells {
    copied: Cell64,
    lost: Cell64,
    pub(super) untrusted_claims: Cell64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    nanos: u64,
    source: [u8; 16],
    destination: [u8; 16],
    length: u32,
    piece_id: u32,
    piece_offset: u16,
    is_piece: u8,
    is_last_piece: u8,
    is_ipv4: u8,
    protocol: u8,
    has_class: u8,
    class: u8,
}

pub(super) struct Writer {
    ring: HeapProd<u8>,
    pub(super) cells: Arc<TapCells>,
}

/// The control thread's end of one worker's ring.
pub(crate) struct Reader {
    ring: HeapCons<u8>,
    cells: Arc<TapCells>,
}

pub(super) fn ring() -> (Writer, Reader) {
    let (producer, consumer) = HeapRb::new(BYTES).split();
    let cells = Arc::new(TapCells::zeroed());
    (Writer { ring: producer, cells: cells.clone() }, Reader { ring: consumer, cells })
}

impl Writer {
    pub(super) fn copy(
        &mut self,
        now: Time,
        ip: &Datagram,
        piece: Option<Piece>,
        class: Option<MessageClass>,
        frame: &[u8],
    ) {
        let payload = frame.get(ip.transport..ip.end.min(frame.len())).unwrap_or_default();
        let reserve = match class {
            Some(MessageClass::EtsSip | MessageClass::H248) => 0,
            Some(MessageClass::EmergencySip) => EMERGENCY_RESERVE,
            Some(MessageClass::Sip) | None => ROUTINE_RESERVE,
        };
        if self.ring.vacant_len() < HEADER + payload.len() + reserve {
            return self.cells.lost.add(1);
        }
        let header = Header {
            nanos: now.nanos(),
            source: mapped_octets(ip.source),
            destination: mapped_octets(ip.destination),
            length: payload.len() as u32,
            piece_id: piece.map_or(0, |piece| piece.id),
            piece_offset: piece.map_or(0, |piece| piece.offset),
            is_piece: piece.is_some().into(),
            is_last_piece: piece.is_some_and(|piece| piece.is_last).into(),
            is_ipv4: ip.source.is_ipv4().into(),
            protocol: ip.protocol,
            has_class: class.is_some().into(),
            class: class.map_or(0, |class| class as u8),
        };
        self.ring.push_slice(bytemuck::bytes_of(&header));
        self.ring.push_slice(payload);
        self.cells.copied.add(1);
    }
}

impl Reader {
    /// The header of the next copy, once all of it has been written.
    fn header(&self) -> Option<Header> {
        let mut header = Header::zeroed();
        let is_whole = self.ring.peek_slice(bytemuck::bytes_of_mut(&mut header)) == HEADER
            && self.ring.occupied_len() >= HEADER + header.length as usize;
        is_whole.then_some(header)
    }

    pub(crate) fn next_time(&self) -> Option<Time> {
        self.header().map(|header| Time::from_nanos(header.nanos))
    }

    pub(crate) fn pop(&mut self) -> Option<Copied> {
        let header = self.header()?;
        let mut payload = vec![0; header.length as usize];
        self.ring.skip(HEADER);
        self.ring.pop_slice(&mut payload);
        let in_family = |octets: [u8; 16]| {
            let host = IpAddr::V6(Ipv6Addr::from(octets));
            if header.is_ipv4 != 0 { host.to_canonical() } else { host }
        };
        let piece = Piece { id: header.piece_id, offset: header.piece_offset, is_last: header.is_last_piece != 0 };
        let class = (header.has_class != 0).then(|| MessageClass::from_bits(header.class));
        Some(Copied {
            time: Time::from_nanos(header.nanos),
            source: in_family(header.source),
            destination: in_family(header.destination),
            protocol: header.protocol,
            piece: (header.is_piece != 0).then_some(piece),
            dialect: class.map(MessageClass::dialect),
            is_ets: class == Some(MessageClass::EtsSip),
            is_emergency: class == Some(MessageClass::EmergencySip),
            payload,
        })
    }

    pub(crate) fn add_counters(&self, counters: &mut TapCounters) {
        counters.copied += self.cells.copied.get();
        counters.lost += self.cells.lost.get();
        counters.claims_of_strangers += self.cells.untrusted_claims.get();
    }
}
