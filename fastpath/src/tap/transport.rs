//! Where a packet stands in its datagram, and where its transport's data begin.

use crate::shared::wire::{Datagram, Fragment, be16, chunk, field, ipv4, ipv6, protocol, udp};

/// A fragment's place in its datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece {
    /// The datagram's identification.
    pub id: u32,
    /// In bytes.
    pub offset: u16,
    /// Whether the datagram ends with it.
    pub is_last: bool,
}

/// `None` for a whole packet, and for IPv6 whose fragment header is not the last. The IP header is at `start`.
pub(super) fn piece(ip: &Datagram, frame: &[u8], start: usize) -> Option<Piece> {
    const IPV4_ID: usize = 4;
    const FRAGMENT_HEADER: u8 = 44;
    if ip.fragment == Fragment::Whole {
        return None;
    }
    if ip.source.is_ipv4() {
        let header = chunk::<{ ipv4::HEADER }>(frame, start)?;
        let word = be16(header, ipv4::at::FRAGMENT);
        let (offset, is_last) = ((word & ipv4::FRAGMENT_OFFSET) << 3, word & ipv4::MORE_FRAGMENTS == 0);
        return Some(Piece { id: be16(header, IPV4_ID).into(), offset, is_last });
    }
    let (mut kind, mut at) = (*frame.get(start + ipv6::at::NEXT_HEADER)?, start + ipv6::HEADER);
    while kind != FRAGMENT_HEADER && at < ip.transport {
        let &[next, length] = chunk(frame, at)?;
        (kind, at) = (next, at + (usize::from(length) + 1) * 8);
    }
    let header = chunk::<8>(frame, at).filter(|_| at + 8 == ip.transport)?;
    let word = be16(header, 2);
    Some(Piece { id: u32::from_be_bytes(field(header, 4)), offset: word & !7, is_last: word & 1 == 0 })
}

/// What UDP or TCP carries, or the first DATA chunk of SCTP; and TCP's sequence number.
pub(super) fn data(protocol: u8, payload: &[u8]) -> Option<(&[u8], Option<u32>)> {
    const SCTP_HEADER: usize = 12;
    const DATA_HEADER: usize = 16;
    /// Control chunks come first, and a packet has few.
    const MOST_CHUNKS: usize = 4;
    match protocol {
        protocol::UDP => Some((payload.get(udp::HEADER..)?, None)),
        protocol::TCP => {
            let header = payload.first_chunk::<20>()?;
            Some((payload.get(usize::from(header[12] >> 4) * 4..)?, Some(u32::from_be_bytes(field(header, 4)))))
        }
        _ => {
            let length = |chunk: &[u8]| chunk.first_chunk::<4>().map(|header| usize::from(be16(header, 2)));
            let chunks =
                std::iter::successors(payload.get(SCTP_HEADER..), |rest| rest.get(length(rest)?.next_multiple_of(4)..));
            let first = chunks.take(MOST_CHUNKS).find(|chunk| chunk.first() == Some(&0))?;
            Some((first.get(DATA_HEADER..length(first)?.min(first.len()))?, None))
        }
    }
}
