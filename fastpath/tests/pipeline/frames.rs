//! Building frames, and reading them back.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpHeaders, NetSlice, PacketBuilder, PacketBuilderStep, SlicedPacket, TransportSlice};

pub const NOT_ECT: u8 = 0;
pub const ECT1: u8 = 1;
pub const ECT0: u8 = 2;
pub const CE: u8 = 3;
pub const SENDER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x99];
pub const GATEWAY_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];

pub fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

pub fn ip_headers(source: IpAddr, destination: IpAddr, tos: u8, hop_limit: u8) -> IpHeaders {
    match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            let mut header =
                etherparse::Ipv4Header::new(0, hop_limit, 0.into(), source.octets(), destination.octets()).unwrap();
            header.dscp = (tos >> 2).try_into().unwrap();
            header.ecn = (tos & 3).try_into().unwrap();
            IpHeaders::Ipv4(header, Default::default())
        }
        (IpAddr::V6(source), IpAddr::V6(destination)) => {
            let source = source.octets();
            let destination = destination.octets();
            let header =
                etherparse::Ipv6Header { traffic_class: tos, hop_limit, source, destination, ..Default::default() };
            IpHeaders::Ipv6(header, Default::default())
        }
        _ => panic!("mixed address families"),
    }
}

pub fn over_ethernet(ip: IpHeaders) -> PacketBuilderStep<IpHeaders> {
    PacketBuilder::ethernet2(SENDER_MAC, GATEWAY_MAC).ip(ip)
}

pub fn udp_with(ip: IpHeaders, source_port: u16, destination_port: u16, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    over_ethernet(ip).udp(source_port, destination_port).write(&mut frame, payload).unwrap();
    frame
}

pub fn udp(source: SocketAddr, destination: SocketAddr, tos: u8, payload: &[u8]) -> Vec<u8> {
    udp_with(ip_headers(source.ip(), destination.ip(), tos, 64), source.port(), destination.port(), payload)
}

/// `frame` with VLAN tags, each a type and a control field, outermost first.
pub fn tagged(frame: &[u8], tags: &[[u16; 2]]) -> Vec<u8> {
    let tags: Vec<u8> = tags.as_flattened().iter().flat_map(|word| word.to_be_bytes()).collect();
    [&frame[..12], &tags, &frame[12..]].concat()
}

/// The TOS byte of a frame whose IPv4 header checksum is right.
pub fn tos_of(frame: &[u8]) -> u8 {
    match SlicedPacket::from_ethernet(frame).unwrap().net.unwrap() {
        NetSlice::Ipv4(ip) => {
            let header = ip.header().to_header();
            assert_eq!(header.header_checksum, header.calc_header_checksum(), "IPv4 header checksum");
            header.dscp.value() << 2 | header.ecn.value()
        }
        NetSlice::Ipv6(ip) => ip.header().traffic_class(),
        NetSlice::Arp(_) => panic!("not IP"),
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Udp {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub tos: u8,
    pub checksum: u16,
    pub payload: Vec<u8>,
}

/// Reads a UDP frame whose checksums are right, or absent where that is allowed.
pub fn read_udp(frame: &[u8]) -> Udp {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let Some(TransportSlice::Udp(udp)) = packet.transport else { panic!("not UDP") };
    let header = udp.to_header();
    let payload = udp.payload();
    let net = packet.net.unwrap();
    let (source, destination) = match &net {
        NetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        NetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        NetSlice::Arp(_) => unreachable!(),
    };
    let right = match &net {
        NetSlice::Ipv4(_) if header.checksum == 0 => 0,
        NetSlice::Ipv4(ip) => header.calc_checksum_ipv4(&ip.header().to_header(), payload).unwrap(),
        NetSlice::Ipv6(ip) => header.calc_checksum_ipv6(&ip.header().to_header(), payload).unwrap(),
        NetSlice::Arp(_) => unreachable!(),
    };
    assert_eq!(header.checksum, right, "UDP checksum");
    Udp {
        source: SocketAddr::new(source, header.source_port),
        destination: SocketAddr::new(destination, header.destination_port),
        tos: tos_of(frame),
        checksum: header.checksum,
        payload: payload.to_vec(),
    }
}
