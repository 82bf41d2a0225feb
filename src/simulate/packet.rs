//! The senders' packets. Each carries all that its receiver needs, and only its start is stored.

use std::net::{Ipv4Addr, SocketAddrV4};

use bluelight_fastpath::Time;
use etherparse::{IpEcn, IpNumber, Ipv4Header, UdpHeader};

use crate::config::scenario::Ecn;

pub(super) const ETHERNET_HEADER: usize = 14;
const ETHERNET: [u8; ETHERNET_HEADER] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x08, 0];
const UDP: usize = ETHERNET_HEADER + Ipv4Header::MIN_LEN;
const RTP: usize = UDP + UdpHeader::LEN;
/// Up to the end of RTP's header, and eight bytes of payload that hold the time of sending.
const STORED: usize = RTP + 20;

/// A sender has a main stream, which is a call's audio or a transfer's data, and may have video.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stream {
    Main,
    Video,
}

#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub(super) sender: u32,
    pub(super) stream: Stream,
    pub(super) sequence: u16,
    pub(super) sent: Time,
    /// From the IP header up.
    pub(super) bytes: u16,
    pub(super) ecn: IpEcn,
}

pub(super) struct Endpoints {
    pub(super) source: SocketAddrV4,
    pub(super) destination: SocketAddrV4,
}

/// Each sender has an address of its own in 10.0.0.0/8, and each of its streams has a port.
pub(super) fn endpoints(sender: u32, stream: Stream) -> Endpoints {
    const FIRST_SOURCE: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
    const DESTINATION: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 10);
    const FIRST_PORT: u16 = 20_000;

    let port = FIRST_PORT + 2 * stream as u16;
    Endpoints {
        source: SocketAddrV4::new(Ipv4Addr::from_bits(FIRST_SOURCE.to_bits() + sender), port),
        destination: SocketAddrV4::new(DESTINATION, port),
    }
}

pub(super) fn code_point(ecn: Ecn) -> IpEcn {
    match ecn {
        Ecn::Off => IpEcn::NotEct,
        Ecn::Classic => IpEcn::Ect0,
        Ecn::L4s => IpEcn::Ect1,
    }
}

impl Packet {
    pub(super) fn frame_length(self) -> usize {
        ETHERNET_HEADER + usize::from(self.bytes)
    }

    pub(super) fn is_marked(self) -> bool {
        self.ecn == IpEcn::CongestionExperienced
    }

    pub(super) fn write(self) -> [u8; STORED] {
        let Endpoints { source: from, destination: to } = endpoints(self.sender, self.stream);
        let mut ip = Ipv4Header {
            ecn: self.ecn,
            total_len: self.bytes,
            time_to_live: 64,
            protocol: IpNumber::UDP,
            source: from.ip().octets(),
            destination: to.ip().octets(),
            ..Ipv4Header::default()
        };
        ip.header_checksum = ip.calc_header_checksum();
        let length = self.bytes - Ipv4Header::MIN_LEN as u16;
        let udp = UdpHeader { source_port: from.port(), destination_port: to.port(), length, checksum: 0 };

        let mut frame = [0; STORED];
        frame[..ETHERNET_HEADER].copy_from_slice(&ETHERNET);
        frame[ETHERNET_HEADER..UDP].copy_from_slice(&ip.to_bytes());
        frame[UDP..RTP].copy_from_slice(&udp.to_bytes());
        frame[RTP..RTP + 2].copy_from_slice(&[0x80, 96 + self.stream as u8]);
        frame[RTP + 2..RTP + 4].copy_from_slice(&self.sequence.to_be_bytes());
        frame[RTP + 8..RTP + 12].copy_from_slice(&self.sender.to_be_bytes());
        frame[RTP + 12..].copy_from_slice(&self.sent.nanos().to_be_bytes());
        frame
    }

    pub(super) fn read(frame: &[u8]) -> Option<Self> {
        let (ip, rtp) = (frame.get(ETHERNET_HEADER..UDP)?, frame.get(RTP..STORED)?);
        Some(Self {
            sender: u32::from_be_bytes(*rtp[8..].first_chunk()?),
            stream: if rtp[1] & 1 == 0 { Stream::Main } else { Stream::Video },
            sequence: u16::from_be_bytes([rtp[2], rtp[3]]),
            sent: Time::from_nanos(u64::from_be_bytes(*rtp.last_chunk()?)),
            bytes: u16::from_be_bytes([ip[2], ip[3]]),
            ecn: IpEcn::try_new(ip[1] & 0b11).ok()?,
        })
    }
}
