//! The test rig: a follower on one simulated link, and builders for the packets that it observes.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_control::Gateway;
use bluelight_control::frontend::follow::{FollowCounters, FollowSettings, Follower, Peer};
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

/// The B and E flags of an SCTP DATA chunk.
#[derive(Clone, Copy)]
pub enum Fragment {
    Middle = 0b00,
    Last = 0b01,
    First = 0b10,
    Whole = 0b11,
}

pub fn data_chunk(tsn: u32, fragment: Fragment, data: &[u8]) -> Vec<u8> {
    const H248_PAYLOAD_PROTOCOL: u32 = 7;
    let mut chunk = vec![0, fragment as u8];
    chunk.extend((16 + data.len() as u16).to_be_bytes());
    chunk.extend(tsn.to_be_bytes());
    // The stream and its sequence number are zero.
    chunk.extend([0; 4]);
    chunk.extend(H248_PAYLOAD_PROTOCOL.to_be_bytes());
    chunk.extend(data);
    chunk.resize(chunk.len().next_multiple_of(4), 0);
    chunk
}

/// A packet with a SACK, and then `chunks`.
pub fn sctp(from: &str, to: &str, chunks: &[Vec<u8>]) -> Vec<u8> {
    const SACK: [u8; 16] = [3, 0, 0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut bytes = [at(from).port().to_be_bytes(), at(to).port().to_be_bytes()].concat();
    // The verification tag and the checksum are zero.
    bytes.extend([0; 8]);
    bytes.extend(SACK);
    bytes.extend(chunks.concat());
    let mut packet = Vec::new();
    ip(at(from), at(to)).write(&mut packet, etherparse::IpNumber::SCTP, &bytes).unwrap();
    packet
}

pub fn tpkt(message: &[u8]) -> Vec<u8> {
    let length = message.len() as u16 + 4;
    [&[3, 0], &length.to_be_bytes(), message].concat()
}

/// Splits `packet` into fragments of `size` bytes, which must be a multiple of eight.
pub fn fragments(packet: &[u8], id: u16, size: usize) -> Vec<Vec<u8>> {
    const IPV6_NEXT_HEADER: usize = 6;
    const FRAGMENT_HEADER: u8 = 44;
    let is_ipv4 = packet[0] >> 4 == 4;
    let (header, payload) = packet.split_at(if is_ipv4 { 20 } else { 40 });
    let mut fragments = Vec::new();
    for (index, piece) in payload.chunks(size).enumerate() {
        let offset = (index * size) as u16;
        let more_fragments = u16::from((index + 1) * size < payload.len());
        let mut fragment = header.to_vec();
        if is_ipv4 {
            let total_len = 20 + piece.len() as u16;
            let flags_and_offset = (more_fragments << 13) | (offset / 8);
            fragment[2..8].copy_from_slice(&[total_len, id, flags_and_offset].map(u16::to_be_bytes).concat());
        } else {
            let payload_len = 8 + piece.len() as u16;
            fragment[4..6].copy_from_slice(&payload_len.to_be_bytes());
            fragment[IPV6_NEXT_HEADER] = FRAGMENT_HEADER;
            fragment.extend([header[IPV6_NEXT_HEADER], 0]);
            fragment.extend((offset | more_fragments).to_be_bytes());
            fragment.extend(u32::from(id).to_be_bytes());
        }
        fragment.extend(piece);
        fragments.push(fragment);
    }
    fragments
}

pub fn sdp(end: &str) -> String {
    let end = at(end);
    let version = if end.is_ipv4() { 4 } else { 6 };
    format!("v=0\r\ns=-\r\nc=IN IP{version} {}\r\nt=0 0\r\nm=audio {} RTP/AVP 8\r\n", end.ip(), end.port())
}

/// The addresses between which requests pass.
#[derive(Clone, Copy)]
pub struct Hop {
    pub from: &'static str,
    pub to: &'static str,
}

impl Hop {
    pub const fn new(from: &'static str, to: &'static str) -> Self {
        Self { from, to }
    }
}

/// One SIP dialog on one hop, as the party that sends its requests sees it.
#[derive(Clone)]
pub struct Dialog {
    pub id: String,
    pub hop: Hop,
    pub from_tag: &'static str,
    /// It is empty for a request without a To tag.
    pub to_tag: &'static str,
}

impl Dialog {
    pub fn new(id: impl ToString) -> Self {
        Self { id: id.to_string(), hop: Hop::new("192.0.2.1:5060", "192.0.2.2:5060"), from_tag: "a", to_tag: "b" }
    }

    pub fn on(&self, hop: Hop) -> Self {
        Self { hop, ..self.clone() }
    }

    pub fn answered_by(&self, tag: &'static str) -> Self {
        Self { to_tag: tag, ..self.clone() }
    }

    /// The same dialog as the other party sees it.
    pub fn reversed(&self) -> Self {
        Self {
            id: self.id.clone(),
            hop: Hop::new(self.hop.to, self.hop.from),
            from_tag: self.to_tag,
            to_tag: self.from_tag,
        }
    }

    pub fn text(&self, start: &str, cseq: &str, headers: &str, body: &str) -> String {
        let to_tag = if self.to_tag.is_empty() { String::new() } else { format!(";tag={}", self.to_tag) };
        let kind = if body.starts_with("v=") { "Content-Type: application/sdp\r\n" } else { "" };
        let dialog = format!("From: <sip:x>;tag={}\r\nTo: <sip:y>{to_tag}\r\nCall-ID: {}", self.from_tag, self.id);
        format!("{start}\r\n{dialog}\r\nCSeq: {cseq}\r\n{headers}{kind}Content-Length: {}\r\n\r\n{body}", body.len())
    }

    pub fn invite_text(&self, headers: &str, body: &str) -> String {
        self.answered_by("").text("INVITE sip:y SIP/2.0", "1 INVITE", headers, body)
    }

    pub fn invite(&self, headers: &str, body: &str) -> Vec<u8> {
        udp(self.hop.from, self.hop.to, self.invite_text(headers, body).as_bytes())
    }

    /// A request whose method is that in `cseq`, such as `2 BYE`.
    pub fn request(&self, cseq: &str, body: &str) -> Vec<u8> {
        let start = format!("{} sip:y SIP/2.0", cseq.split_once(' ').unwrap().1);
        udp(self.hop.from, self.hop.to, self.text(&start, cseq, "", body).as_bytes())
    }

    pub fn response(&self, status: u16, cseq: &str, body: &str) -> Vec<u8> {
        udp(self.hop.to, self.hop.from, self.text(&format!("SIP/2.0 {status} Why"), cseq, "", body).as_bytes())
    }

    /// An INVITE, its 200 and its ACK, with the media at `caller` and `callee`.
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
        settings.tap = Some(follow.tap());
        settings.max_flows = 4096;
        settings.seed = Some(1);
        settings.ports[0].framing = Framing::RawIp;
        let (simulation, handle) = Simulation::new(&settings).unwrap();
        let mut gateway = Gateway::new(Default::default(), handle);
        let mut rig = Self { simulation, follower: Follower::new(follow, gateway.engine_mut()), gateway };
        rig.poll();
        rig
    }

    pub fn poll(&mut self) {
        while self.follower.poll(self.simulation.now(), self.gateway.engine_mut()) {}
        self.gateway.poll(self.simulation.now());
        self.simulation.apply_commands(self.gateway.fast_path_mut());
    }

    /// Passes a packet through the worker, without polling the follower.
    pub fn offer(&mut self, packet: &[u8]) {
        self.simulation.offer(PORT, packet, packet.len(), 0);
        self.simulation.drain(|_| ());
    }

    /// Passes each packet through the worker, and has the follower read it.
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
        let before = self.gateway.fast_path().counters(PORT);
        let mut dscp = 0;
        self.simulation.offer(PORT, packet, packet.len(), 0);
        self.simulation.drain(|departure| {
            // The DSCP follows the version in IPv6, and the version and the header's length in IPv4.
            let word = u16::from_be_bytes([departure.bytes[0], departure.bytes[1]]);
            let shift = if word >> 12 == 4 { 2 } else { 6 };
            dscp = (word >> shift) as u8 & 0x3F;
        });
        let after = self.gateway.fast_path().counters(PORT);
        let class = Class::ALL.iter().find(|&&class| after.class(class).sent > before.class(class).sent);
        (*class.unwrap(), dscp)
    }

    /// Whether a worker takes `packet` for SIP of an ETS call. The follower does not get to read it.
    pub fn is_ets_to_worker(&mut self, packet: &[u8]) -> bool {
        self.offer(packet);
        self.gateway.fast_path_mut().poll_copy().unwrap().is_ets
    }

    /// The class that an RTP packet is served as.
    pub fn media(&mut self, from: &str, to: &str) -> Class {
        self.serve(&udp(from, to, &RTP)).0
    }

    /// Asserts that media in both directions is served as `class`.
    #[track_caller]
    pub fn expect(&mut self, one: &str, other: &str, class: Class) {
        assert_eq!([self.media(one, other), self.media(other, one)], [class; 2], "between {one} and {other}");
    }

    /// Waits for lingering flows to go. Asserts that no call is up then, and that the media is unclassified.
    #[track_caller]
    pub fn expect_over(&mut self, one: &str, other: &str) {
        self.wait(2);
        self.expect(one, other, Class::Other);
        assert_eq!(self.up(), 0);
    }

    pub fn counters(&self) -> FollowCounters {
        self.follower.counters(self.gateway.engine())
    }

    /// How many calls are up.
    pub fn up(&self) -> u64 {
        self.counters().ets_calls + self.counters().emergency_calls + self.counters().routine_calls
    }

    /// The class of the call `name`, if the follower knows it.
    pub fn class(&self, name: &str) -> Option<CallClass> {
        self.follower.calls().find(|call| call.name() == name).map(|call| call.class)
    }
}
