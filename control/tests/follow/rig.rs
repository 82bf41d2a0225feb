//! A follower on one link, and the packets of those whom it follows.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_control::frontend::follow::{FollowCounters, FollowSettings, Follower, Peer};
use bluelight_control::gateway::Gateway;
use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::{BitRate, CallClass, Class, Framing, PortId, Priority, Settings, Simulation};
use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

pub const PORT: PortId = PortId(0);
pub const ETS: &str = "Resource-Priority: ets.0\r\n";
/// Where the caller and the callee receive media.
pub const A: &str = "192.0.2.1:4000";
pub const B: &str = "192.0.2.2:6000";
pub const RTP: [u8; 172] = [0x80; 172];

pub fn at(end: &str) -> SocketAddr {
    end.parse().unwrap()
}

pub fn ets(level: u8) -> CallClass {
    CallClass::Ets(Priority::new(level).unwrap())
}

pub fn routine(level: u8) -> CallClass {
    CallClass::Routine(Priority::new(level).unwrap())
}

pub fn peer(network: &str, highest: CallClass) -> Peer {
    Peer::new(network.parse().unwrap(), highest)
}

fn ip(from: SocketAddr, to: SocketAddr) -> PacketBuilderStep<IpHeaders> {
    match (from, to) {
        (SocketAddr::V4(from), SocketAddr::V4(to)) => PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), 64),
        (SocketAddr::V6(from), SocketAddr::V6(to)) => PacketBuilder::ipv6(from.ip().octets(), to.ip().octets(), 64),
        _ => panic!("two families"),
    }
}

pub fn udp(from: &str, to: &str, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    ip(at(from), at(to)).udp(at(from).port(), at(to).port()).write(&mut packet, payload).unwrap();
    packet
}

pub fn tcp(from: &str, to: &str, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    ip(at(from), at(to)).tcp(at(from).port(), at(to).port(), sequence, 1000).write(&mut packet, payload).unwrap();
    packet
}

/// Each chunk is a sequence number, flags and data. A SACK comes before them.
pub fn sctp(from: &str, to: &str, chunks: &[(u32, u8, &[u8])]) -> Vec<u8> {
    let mut bytes = [at(from).port().to_be_bytes(), at(to).port().to_be_bytes()].concat();
    bytes.extend([0; 8].into_iter().chain([3, 0, 0, 16]).chain([0; 12]));
    for &(tsn, flags, data) in chunks {
        bytes.extend([0, flags].into_iter().chain((16 + data.len() as u16).to_be_bytes()).chain(tsn.to_be_bytes()));
        bytes.extend([0, 0, 0, 0, 0, 0, 0, 7].iter().chain(data));
        bytes.resize(bytes.len().next_multiple_of(4), 0);
    }
    let mut packet = Vec::new();
    ip(at(from), at(to)).write(&mut packet, etherparse::IpNumber::SCTP, &bytes).unwrap();
    packet
}

/// `packet` in fragments of `size` bytes, a multiple of eight.
pub fn fragments(packet: &[u8], id: u16, size: usize) -> Vec<Vec<u8>> {
    let (header, payload) = packet.split_at(if packet[0] >> 4 == 4 { 20 } else { 40 });
    let fragment = |(number, piece): (usize, &[u8])| {
        let (offset, has_more) = ((number * size) as u16, u16::from((number + 1) * size < payload.len()));
        let mut header = header.to_vec();
        if header.len() == 20 {
            let words = [20 + piece.len() as u16, id, (offset / 8) | (has_more << 13)];
            header[2..8].copy_from_slice(&words.map(u16::to_be_bytes).concat());
        } else {
            header[4..6].copy_from_slice(&(8 + piece.len() as u16).to_be_bytes());
            let next = std::mem::replace(&mut header[6], 44);
            header.extend([u16::from(next) << 8, offset | has_more, 0, id].map(u16::to_be_bytes).concat());
        }
        [&header, piece].concat()
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}

pub fn sdp(end: &str) -> String {
    let (end, version) = (at(end), if at(end).is_ipv4() { 4 } else { 6 });
    format!("v=0\r\ns=-\r\nc=IN IP{version} {}\r\nt=0 0\r\nm=audio {} RTP/AVP 8\r\n", end.ip(), end.port())
}

/// One SIP dialog on one hop, as the party that sends its requests sees it.
#[derive(Clone)]
pub struct Dialog {
    pub id: String,
    pub hop: [&'static str; 2],
    pub tags: [&'static str; 2],
}

impl Dialog {
    pub fn new(id: impl ToString) -> Self {
        Self { id: id.to_string(), hop: ["192.0.2.1:5060", "192.0.2.2:5060"], tags: ["a", "b"] }
    }

    pub fn on(&self, hop: [&'static str; 2]) -> Self {
        Self { hop, ..self.clone() }
    }

    pub fn answered_by(&self, tag: &'static str) -> Self {
        Self { tags: [self.tags[0], tag], ..self.clone() }
    }

    pub fn reversed(&self) -> Self {
        Self { id: self.id.clone(), hop: [self.hop[1], self.hop[0]], tags: [self.tags[1], self.tags[0]] }
    }

    pub fn text(&self, start: &str, cseq: &str, headers: &str, body: &str) -> String {
        let to_tag = if self.tags[1].is_empty() { String::new() } else { format!(";tag={}", self.tags[1]) };
        let kind = if body.starts_with("v=") { "Content-Type: application/sdp\r\n" } else { "" };
        let dialog = format!("From: <sip:x>;tag={}\r\nTo: <sip:y>{to_tag}\r\nCall-ID: {}", self.tags[0], self.id);
        format!("{start}\r\n{dialog}\r\nCSeq: {cseq}\r\n{headers}{kind}Content-Length: {}\r\n\r\n{body}", body.len())
    }

    pub fn invite_text(&self, headers: &str, body: &str) -> String {
        self.answered_by("").text("INVITE sip:y SIP/2.0", "1 INVITE", headers, body)
    }

    pub fn invite(&self, headers: &str, body: &str) -> Vec<u8> {
        udp(self.hop[0], self.hop[1], self.invite_text(headers, body).as_bytes())
    }

    /// `cseq` is such as `2 BYE`.
    pub fn request(&self, cseq: &str, body: &str) -> Vec<u8> {
        let start = format!("{} sip:y SIP/2.0", cseq.split_once(' ').unwrap().1);
        udp(self.hop[0], self.hop[1], self.text(&start, cseq, "", body).as_bytes())
    }

    pub fn response(&self, status: u16, cseq: &str, body: &str) -> Vec<u8> {
        udp(self.hop[1], self.hop[0], self.text(&format!("SIP/2.0 {status} Why"), cseq, "", body).as_bytes())
    }

    pub fn set_up(&self, headers: &str, caller: &str, callee: &str) -> [Vec<u8>; 3] {
        [self.invite(headers, &sdp(caller)), self.response(200, "1 INVITE", &sdp(callee)), self.request("1 ACK", "")]
    }
}

pub struct Rig {
    pub simulation: Simulation,
    pub gateway: Gateway,
    pub follower: Follower,
}

impl Rig {
    /// Everyone is a peer with every right.
    pub fn new() -> Self {
        Self::with(|_| ())
    }

    pub fn with(adjust: impl FnOnce(&mut FollowSettings)) -> Self {
        Self::on(BitRate::mbit(1000), adjust)
    }

    pub fn on(rate: BitRate, adjust: impl FnOnce(&mut FollowSettings)) -> Self {
        let mut follow = FollowSettings::new(PriorityTable::new(Priority::new(11).unwrap()));
        follow.peers = Peer::everyone();
        adjust(&mut follow);
        let mut settings = Settings::single_link(rate);
        (settings.tap, settings.max_flows, settings.seed) = (Some(follow.tap()), 4096, Some(1));
        settings.ports[0].framing = Framing::RawIp;
        let (simulation, handle) = Simulation::new(&settings).unwrap();
        let mut gateway = Gateway::new(Default::default(), handle);
        let mut rig = Self { simulation, follower: Follower::new(follow, &mut gateway), gateway };
        rig.poll();
        rig
    }

    pub fn poll(&mut self) {
        while self.follower.poll(self.simulation.now(), &mut self.gateway) {}
        self.gateway.poll(self.simulation.now());
        self.simulation.apply_commands(self.gateway.fast_path_mut());
    }

    /// The control thread gets no turn.
    pub fn offer(&mut self, packet: &[u8]) {
        self.simulation.offer(PORT, packet, packet.len(), 0);
        self.simulation.drain(|_| ());
    }

    pub fn pass(&mut self, packets: impl IntoIterator<Item = Vec<u8>>) {
        for packet in packets {
            self.offer(&packet);
            self.poll();
        }
    }

    pub fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.simulation.run_until(self.simulation.now() + Duration::from_secs(1), |_| ());
            self.poll();
        }
    }

    /// The class that `packet` is served as, and the DSCP that it leaves with.
    pub fn serve(&mut self, packet: &[u8]) -> (Class, u8) {
        let (before, mut dscp) = (self.gateway.fast_path().counters(PORT), 0);
        self.simulation.offer(PORT, packet, packet.len(), 0);
        self.simulation.drain(|left| {
            let word = u16::from_be_bytes([left.bytes[0], left.bytes[1]]);
            dscp = (if word >> 12 == 4 { word >> 2 } else { word >> 6 }) as u8 & 63;
        });
        let after = self.gateway.fast_path().counters(PORT);
        (*Class::ALL.iter().find(|&&class| after.class(class).sent > before.class(class).sent).unwrap(), dscp)
    }

    /// Whether a worker takes `packet` for SIP of an ETS call. The follower does not get to read it.
    pub fn is_ets_to_worker(&mut self, packet: &[u8]) -> bool {
        self.offer(packet);
        self.gateway.fast_path_mut().poll_copy().unwrap().is_ets
    }

    pub fn media(&mut self, from: &str, to: &str) -> Class {
        self.serve(&udp(from, to, &RTP)).0
    }

    #[track_caller]
    pub fn expect(&mut self, one: &str, other: &str, class: Class) {
        assert_eq!([self.media(one, other), self.media(other, one)], [class; 2], "between {one} and {other}");
    }

    /// Once lingering flows have gone, no call is up and `one` and `other` are strangers.
    #[track_caller]
    pub fn expect_over(&mut self, one: &str, other: &str) {
        self.wait(2);
        self.expect(one, other, Class::Other);
        assert_eq!(self.up(), 0);
    }

    pub fn counters(&self) -> FollowCounters {
        self.follower.counters(&self.gateway)
    }

    pub fn up(&self) -> u64 {
        self.counters().ets_calls + self.counters().emergency_calls + self.counters().routine_calls
    }

    pub fn class(&self, name: &str) -> Option<CallClass> {
        self.follower.calls().find(|call| call.name() == name).map(|call| call.class)
    }
}
