//! Calls: their H.248 messages and their packets.

use std::net::SocketAddr;

use etherparse::{IpHeaders, IpNumber, Ipv4Header, Ipv6Header, NetSlice, PacketBuilder, SlicedPacket};

use super::pcap::Record;

pub const ETS: &str = "IEPSCall=ON,Priority=13,";
pub const EMERGENCY: &str = "Emergency,";
pub const ROUTINE: &str = "";

/// RTP's header and 20 ms of G.711.
pub const G711: usize = 172;
pub const ETHERNET_HEADER: usize = 14;

/// Packets go from `remote` to `local`.
#[derive(Clone, Copy)]
pub struct Call {
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

impl Call {
    pub fn between(local: &str, remote: &str) -> Self {
        Self { local: local.parse().unwrap(), remote: remote.parse().unwrap() }
    }

    pub fn v4(number: u16) -> Self {
        Self::between(&format!("198.51.100.10:{}", 20_000 + 2 * number), &format!("203.0.113.7:{}", 8000 + 2 * number))
    }

    pub fn v6(number: u16) -> Self {
        Self::between(&format!("[2001:db8::10]:{}", 20_000 + 2 * number), "[2001:db8:1::7]:8000")
    }

    pub fn reversed(self) -> Self {
        Self { local: self.remote, remote: self.local }
    }

    pub fn rtcp(mut self) -> Self {
        self.local.set_port(self.local.port() + 1);
        self.remote.set_port(self.remote.port() + 1);
        self
    }

    /// The action that sets it up. `properties` go in LocalControl, each after a comma.
    pub fn add(self, attributes: &str, properties: &str) -> String {
        let sdp = |end: SocketAddr| {
            let version = if end.is_ipv4() { 4 } else { 6 };
            format!("\nv=0\nc=IN IP{version} {}\nm=audio {} RTP/AVP 8\n", end.ip(), end.port())
        };
        let local = sdp(self.local);
        let remote = sdp(self.remote);
        let stream = format!("LocalControl{{Mode=SendReceive{properties}}},Local{{{local}}},Remote{{{remote}}}");
        format!("Context=${{{attributes}Add=${{Media{{Stream=1{{{stream}}}}}}}}}")
    }

    /// An Ethernet frame with `payload` bytes behind its UDP header.
    pub fn frame(self, tos: u8, payload: usize) -> Vec<u8> {
        let ip = match (self.remote, self.local) {
            (SocketAddr::V4(from), SocketAddr::V4(to)) => {
                let mut ip = Ipv4Header::new(0, 64, IpNumber::UDP, from.ip().octets(), to.ip().octets()).unwrap();
                ip.dscp = (tos >> 2).try_into().unwrap();
                ip.ecn = (tos & 3).try_into().unwrap();
                IpHeaders::Ipv4(ip, Default::default())
            }
            (SocketAddr::V6(from), SocketAddr::V6(to)) => {
                let source = from.ip().octets();
                let destination = to.ip().octets();
                let ip = Ipv6Header { traffic_class: tos, hop_limit: 64, source, destination, ..Default::default() };
                IpHeaders::Ipv6(ip, Default::default())
            }
            _ => panic!("the ends of a call are of one family"),
        };
        let mut frame = Vec::new();
        let udp = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 2], [2, 0, 0, 0, 0, 1])
            .ip(ip)
            .udp(self.remote.port(), self.local.port());
        udp.write(&mut frame, &vec![0x80; payload]).unwrap();
        frame
    }

    /// An Ethernet frame with these bytes behind its UDP header. Its UDP checksum is left wrong.
    pub fn datagram(self, payload: &[u8]) -> Vec<u8> {
        let mut frame = self.frame(0, payload.len());
        let start = frame.len() - payload.len();
        frame[start..].copy_from_slice(payload);
        frame
    }

    /// `count` packets of G.711, 20 ms apart.
    pub fn talk(self, tos: u8, first_millis: u64, count: u64) -> Vec<Record> {
        let frame = self.frame(tos, G711);
        (0..count).map(|number| Record::at_millis(first_millis + 20 * number, frame.clone())).collect()
    }
}

pub fn message(transaction: usize, action: &str) -> String {
    format!("MEGACO/3 [192.0.2.1]:2944\nTransaction={transaction}{{{action}}}\n")
}

/// A message for each action.
pub fn control_file(actions: impl IntoIterator<Item = String>) -> String {
    actions.into_iter().zip(1..).map(|(action, transaction)| message(transaction, &action)).collect()
}

pub fn in_time_order(streams: impl IntoIterator<Item = Vec<Record>>) -> Vec<Record> {
    let mut packets: Vec<_> = streams.into_iter().flatten().collect();
    packets.sort_by_key(|packet| packet.time);
    packets
}

/// The TOS or traffic class byte of an Ethernet frame. An IPv4 header's checksum must be right.
#[track_caller]
pub fn tos(packet: &Record) -> u8 {
    match SlicedPacket::from_ethernet(&packet.bytes).unwrap().net.unwrap() {
        NetSlice::Ipv4(ip) => {
            assert_eq!(ip.header().header_checksum(), ip.header().to_header().calc_header_checksum());
            ip.header().slice()[1]
        }
        NetSlice::Ipv6(ip) => ip.header().traffic_class(),
        NetSlice::Arp(_) => panic!("not IP"),
    }
}
