//! An engine on a simulated relay between two realms.

use std::net::SocketAddr;

use bluelight_control::GatewaySettings;
use bluelight_control::call::{CallError, CallNumber, Leg, Mode};
use bluelight_control::engine::Engine;
use bluelight_control::sdp::Description;
use bluelight_fastpath::{
    BitRate, CallClass, Dscp, MacAddress, PortId, PortMode, PortSettings, Realm, Settings, Simulation, Time,
};
use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};

pub const ACCESS: PortId = PortId(0);
pub const CORE: PortId = PortId(1);
pub const AUDIO: u16 = 1;
pub const MAX_FLOWS: usize = 256;
/// What a G.711 stream books, in bit/s.
pub const G711: u64 = 95_200;

const GATEWAY_MAC: [u8; 6] = [2; 6];
const ROUTER_MAC: [u8; 6] = [4; 6];
const RTP: &[u8] = &[0x80, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7];

pub fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

pub fn g711_at(party: SocketAddr) -> Option<Description> {
    Description::parse(&format!("v=0\r\nc=IN IP4 {}\r\nm=audio {} RTP/AVP 0\r\n", party.ip(), party.port())).unwrap()
}

/// A packet that has left the gateway.
#[derive(Debug, PartialEq, Eq)]
pub struct Forwarded {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub dscp: Dscp,
}

pub struct Rig {
    pub engine: Engine,
    simulation: Simulation,
}

impl Rig {
    /// Each link carries `calls` of G.711.
    pub fn new(calls: u64, policy: GatewaySettings) -> Self {
        let port = |name, own: &str| {
            let router = "203.0.113.254".parse().unwrap();
            let mut realm = Realm::new(MacAddress(GATEWAY_MAC), vec![own.parse().unwrap()]);
            realm.next_hops = vec![router];
            realm.neighbours = vec![(router, MacAddress(ROUTER_MAC))];
            PortSettings::new(name, PortMode::Relay(realm), BitRate::from_bits_per_second(calls * G711))
        };
        let mut settings = Settings::new(vec![port("access", "192.0.2.1/32"), port("core", "198.51.100.1/32")]);
        settings.max_flows = MAX_FLOWS;
        settings.seed = Some(1);
        let (simulation, fast_path) = Simulation::new(&settings).unwrap();
        Self { engine: Engine::new(policy, fast_path), simulation }
    }

    pub fn now(&self) -> Time {
        self.simulation.now()
    }

    /// A leg that exchanges G.711 with `party`, on an address and a port of the gateway's choice.
    pub fn leg(&mut self, port: PortId, party: SocketAddr) -> Leg {
        let mut leg = self.engine.new_leg(self.now(), port).unwrap();
        let local = Description::parse("v=0\nc=IN IP4 $\nm=audio $ RTP/AVP 0\n").unwrap();
        self.engine.set_local(&mut leg, AUDIO, local).unwrap();
        let stream = leg.stream_or_insert(AUDIO).unwrap();
        stream.set_remote(g711_at(party));
        stream.set_mode(Mode::SendReceive);
        leg
    }

    pub fn call(&mut self, class: CallClass, caller: SocketAddr, callee: SocketAddr) -> Result<CallNumber, CallError> {
        let mut draft = self.engine.new_call()?;
        draft.indicators = class.into();
        draft.add_leg(self.leg(ACCESS, caller))?;
        draft.add_leg(self.leg(CORE, callee))?;
        self.engine.commit(self.now(), draft)
    }

    /// The gateway's own end of each leg.
    pub fn local_addresses(&self, call: CallNumber) -> Vec<SocketAddr> {
        let legs = self.engine.call(call).unwrap().legs();
        legs.iter().filter_map(|leg| leg.stream(AUDIO)?.local_rtp_address()).collect()
    }

    /// Sends one RTP packet to the gateway, and returns what comes out.
    pub fn send(&mut self, port: PortId, from: SocketAddr, to: SocketAddr) -> Option<Forwarded> {
        self.engine.poll(self.now());
        self.simulation.apply_commands(self.engine.fast_path_mut());
        let (SocketAddr::V4(from), SocketAddr::V4(to)) = (from, to) else { panic!("the rig has only IPv4") };
        let mut frame = Vec::new();
        PacketBuilder::ethernet2(ROUTER_MAC, GATEWAY_MAC)
            .ipv4(from.ip().octets(), to.ip().octets(), 64)
            .udp(from.port(), to.port())
            .write(&mut frame, RTP)
            .unwrap();
        self.simulation.offer(port, &frame, frame.len(), 0);

        let mut forwarded = None;
        self.simulation.drain(|departure| forwarded = forwarded.take().or(read_udp(departure.bytes)));
        forwarded
    }
}

fn read_udp(frame: &[u8]) -> Option<Forwarded> {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let Some(NetSlice::Ipv4(ip)) = &packet.net else { return None };
    let Some(TransportSlice::Udp(udp)) = &packet.transport else { return None };
    Some(Forwarded {
        source: (ip.header().source_addr(), udp.source_port()).into(),
        destination: (ip.header().destination_addr(), udp.destination_port()).into(),
        dscp: Dscp::new(ip.header().dcp().value()).unwrap(),
    })
}
