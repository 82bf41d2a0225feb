//! The ring by which copies of packets, of any length, reach the control thread.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::{Dialect, Piece, Treatment};
use crate::Time;
use crate::shared::cell::Cell64;
use crate::shared::wire::Datagram;

const BYTES: usize = 1 << 20;
/// What routine SIP leaves free.
const RESERVE: usize = BYTES / 4;
/// What emergency SIP leaves free, since anyone can dial a storm of it.
const LAST_RESERVE: usize = RESERVE / 2;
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
    /// Its place in its datagram, if it is a fragment.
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
    pub(super) claims_of_strangers: Cell64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    nanos: u64,
    hosts: [[u8; 16]; 2],
    length: u32,
    piece_id: u32,
    piece_offset: u16,
    is_piece: u8,
    is_last_piece: u8,
    is_ipv4: u8,
    protocol: u8,
    is_known: u8,
    treatment: u8,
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
    let ((producer, consumer), cells) = (HeapRb::new(BYTES).split(), Arc::new(TapCells::zeroed()));
    (Writer { ring: producer, cells: cells.clone() }, Reader { ring: consumer, cells })
}

impl Writer {
    pub(super) fn copy(
        &mut self,
        now: Time,
        ip: &Datagram,
        piece: Option<Piece>,
        treatment: Option<Treatment>,
        frame: &[u8],
    ) {
        let payload = frame.get(ip.transport..ip.end.min(frame.len())).unwrap_or_default();
        let reserve = match treatment {
            Some(Treatment::EtsSip | Treatment::H248) => 0,
            Some(Treatment::EmergencySip) => LAST_RESERVE,
            Some(Treatment::Sip) | None => RESERVE,
        };
        if self.ring.vacant_len() < HEADER + payload.len() + reserve {
            return self.cells.lost.add(1);
        }
        let header = Header {
            nanos: now.nanos(),
            hosts: [ip.source, ip.destination].map(|host| match host {
                IpAddr::V4(host) => host.to_ipv6_mapped().octets(),
                IpAddr::V6(host) => host.octets(),
            }),
            length: payload.len() as u32,
            piece_id: piece.map_or(0, |piece| piece.id),
            piece_offset: piece.map_or(0, |piece| piece.offset),
            is_piece: piece.is_some().into(),
            is_last_piece: piece.is_some_and(|piece| piece.is_last).into(),
            is_ipv4: ip.source.is_ipv4().into(),
            protocol: ip.protocol,
            is_known: treatment.is_some().into(),
            treatment: treatment.map_or(0, |treatment| treatment as u8),
        };
        self.ring.push_slice(bytemuck::bytes_of(&header));
        self.ring.push_slice(payload);
        self.cells.copied.add(1);
    }
}

impl Reader {
    /// That of the next copy, once all of it has been written.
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
        let [source, destination] = header.hosts.map(Ipv6Addr::from).map(IpAddr::V6);
        let in_family = |host: IpAddr| if header.is_ipv4 != 0 { host.to_canonical() } else { host };
        let piece = Piece { id: header.piece_id, offset: header.piece_offset, is_last: header.is_last_piece != 0 };
        let treatment = (header.is_known != 0).then(|| Treatment::from_note(header.treatment));
        Some(Copied {
            time: Time::from_nanos(header.nanos),
            source: in_family(source),
            destination: in_family(destination),
            protocol: header.protocol,
            piece: (header.is_piece != 0).then_some(piece),
            dialect: treatment.map(Treatment::dialect),
            is_ets: treatment == Some(Treatment::EtsSip),
            is_emergency: treatment == Some(Treatment::EmergencySip),
            payload,
        })
    }

    pub(crate) fn add_counters(&self, counters: &mut TapCounters) {
        counters.copied += self.cells.copied.get();
        counters.lost += self.cells.lost.get();
        counters.claims_of_strangers += self.cells.claims_of_strangers.get();
    }
}
