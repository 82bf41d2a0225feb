//! The IPv4 header (RFC 791).

use std::net::IpAddr;

use super::{Datagram, Fragment, be16, chunk, field};
use crate::Malformation;

pub(crate) const HEADER: usize = 20;
/// The first byte of a header without options.
pub(crate) const PLAIN: u8 = 0x45;
pub(crate) const DONT_FRAGMENT: u16 = 0x4000;
pub(crate) const MORE_FRAGMENTS: u16 = 0x2000;
pub(crate) const FRAGMENT_OFFSET: u16 = 0x1FFF;

/// Offsets of the header's fields.
pub(crate) mod at {
    pub(crate) const LENGTH: usize = 2;
    pub(crate) const IDENTIFICATION: usize = 4;
    pub(crate) const FRAGMENT: usize = 6;
    pub(crate) const TTL: usize = 8;
    pub(crate) const PROTOCOL: usize = 9;
    pub(crate) const CHECKSUM: usize = 10;
    pub(crate) const SOURCE: usize = 12;
    pub(crate) const DESTINATION: usize = 16;
}

pub(super) fn parse(frame: &[u8], start: usize, frame_length: usize) -> Result<Datagram, Malformation> {
    let header = chunk::<HEADER>(frame, start).ok_or(Malformation::TruncatedIp)?;
    if header[0] >> 4 != 4 {
        return Err(Malformation::IpVersion);
    }
    let transport = start + usize::from(header[0] & 0xF) * 4;
    let end = start + usize::from(be16(header, at::LENGTH));
    if transport < start + HEADER || end < transport || end > frame_length {
        return Err(Malformation::IpLength);
    }
    let fragment = match be16(header, at::FRAGMENT) & (MORE_FRAGMENTS | FRAGMENT_OFFSET) {
        0 => Fragment::Whole,
        MORE_FRAGMENTS => Fragment::First,
        _ => Fragment::Later,
    };
    Ok(Datagram {
        source: IpAddr::from(field::<4, _>(header, at::SOURCE)),
        destination: IpAddr::from(field::<4, _>(header, at::DESTINATION)),
        protocol: header[at::PROTOCOL],
        hop_limit: header[at::TTL],
        fragment,
        transport,
        end,
    })
}
