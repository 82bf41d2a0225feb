//! A store of format 1 opens whole.
//!
//! Version 0.1.0 wrote `store/format-1`, and said what `store/audit.txt` holds. Never write them anew. The store has
//! what the one in `control/tests/stores` lacks:
//!
//! | Context | What it has |
//! |---|---|
//! | 1 | IPv6 latches for RTP and RTCP, an IPv6 source filter, a VLAN, and IEPS turned off explicitly |
//! | 2 | A latch that was opened again, and still sends to its previous peer |
//! | 3 | A latch that a new Remote has opened, and so no longer sends to its previous peer |
//! | 4 | It has ended |
//! | 5 | It was pre-empted |
//! | 6 | ETS, in the mode Inactive |
//!
//! It also has the replies to the requests that made these.
#![allow(deprecated, reason = "these are the released names, which the guard keeps working")]

use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use bluelight_control::h248::{self, Body, Form, Reply, Transaction};
use bluelight_control::state::{StateSettings, Store};
use bluelight_control::{Gateway, GatewaySettings, Order, Server, ServerSettings};
use bluelight_fastpath::{BitRate, Clock, MacAddress, PortId, PortMode, PortSettings, Realm, Settings};
use bluelight_fastpath::{Simulation, Time, VlanId};
use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};

use crate::record;
use crate::support::{Scratch, TIMEOUT};

/// A second after the store was closed, since 1970.
const RESTART_TIME: Duration = Duration::from_secs(1_797_728_635);
const ACCESS: PortId = PortId(0);
const CORE: PortId = PortId(1);
const CORE_VLAN: u16 = 100;
const GATEWAY_MAC: [u8; 6] = [2; 6];
const ROUTER_MAC: [u8; 6] = [4; 6];
const RTP: &[u8] = &[0x80, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7];
const RTCP: &[u8] = &[0x80, 201, 0, 1, 0, 0, 0, 7];

fn port(name: &str, addresses: &[&str], vlan: Option<VlanId>) -> PortSettings {
    let addresses = addresses.iter().map(|address| address.parse().unwrap()).collect();
    let mut realm = Realm::new(MacAddress(GATEWAY_MAC), addresses);
    realm.next_hops = vec!["203.0.113.254".parse().unwrap(), "fe80::1".parse().unwrap()];
    realm.neighbours = realm.next_hops.iter().map(|&router| (router, MacAddress(ROUTER_MAC))).collect();
    realm.vlan = vlan;
    PortSettings::new(name, PortMode::Relay(realm), BitRate::mbit(1000))
}

/// A gateway on a virtual clock, restored from a copy of the store.
struct Restarted {
    gateway: Gateway,
    simulation: Simulation,
    _folder: Scratch,
}

impl Restarted {
    fn at(now: Time) -> Self {
        let folder = Scratch::new();
        for file in record::path("store/format-1").read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), folder.path("").join(file.file_name())).unwrap();
        }
        let mut settings = Settings::new(vec![
            port("access", &["192.0.2.1/32", "2001:db8:a::1/128"], None),
            port("core", &["198.51.100.1/32"], VlanId::new(CORE_VLAN)),
        ]);
        settings.max_flows = 1024;
        let (mut simulation, handle) = Simulation::new(&settings).unwrap();
        let mut gateway = Gateway::new(GatewaySettings::default(), handle);
        let store = Store::open(&StateSettings::new(folder.path(""))).unwrap();
        let restored = gateway.restore(now, UNIX_EPOCH + RESTART_TIME, store).unwrap();
        assert_eq!((restored.calls, restored.ended.len(), restored.set_aside), (5, 0, None));
        simulation.apply_commands(gateway.fast_path_mut());
        Self { gateway, simulation, _folder: folder }
    }

    /// The actions of the reply, in compact form.
    fn ask(&mut self, actions: &str) -> String {
        let mut message = h248::decode(format!("!/3 <mgc> T=1{{{actions}}}").as_bytes()).unwrap();
        let Transaction::Request(id, actions) = &message.transactions()[0] else { panic!("not a request") };
        let reply = Reply::new(*id, Ok(self.gateway.execute(self.simulation.now(), actions)));
        message.body = Body::Transactions(vec![Transaction::Reply(reply)]);
        h248::encode(&message, Form::Compact).split_once("P=1{").unwrap().1.strip_suffix("}\n").unwrap().into()
    }

    /// Where the gateway sends a packet on to, if anywhere.
    fn relay(&mut self, source: &str, destination: &str, payload: &[u8]) -> Option<String> {
        let port = if destination.starts_with("198.") { CORE } else { ACCESS };
        let frame = frame(port, source.parse().unwrap(), destination.parse().unwrap(), payload);
        self.simulation.offer(port, &frame, frame.len(), 0);
        let mut sent_to = None;
        let later = self.simulation.now() + Duration::from_millis(20);
        self.simulation.run_until(later, |departure| sent_to = Some(destination_of(departure.bytes).to_string()));
        self.gateway.poll(later);
        self.simulation.apply_commands(self.gateway.fast_path_mut());
        sent_to
    }
}

fn frame(port: PortId, source: SocketAddr, destination: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let link = PacketBuilder::ethernet2(ROUTER_MAC, GATEWAY_MAC);
    let ip = match (source, destination) {
        (SocketAddr::V4(from), SocketAddr::V4(to)) => link.ipv4(from.ip().octets(), to.ip().octets(), 64),
        (SocketAddr::V6(from), SocketAddr::V6(to)) => link.ipv6(from.ip().octets(), to.ip().octets(), 64),
        _ => panic!("the ends of a packet are of one family"),
    };
    let mut frame = Vec::new();
    ip.udp(source.port(), destination.port()).write(&mut frame, payload).unwrap();
    if port == CORE {
        let tag = [0x8100, CORE_VLAN].map(u16::to_be_bytes).concat();
        frame.splice(12..12, tag);
    }
    frame
}

fn destination_of(frame: &[u8]) -> SocketAddr {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let Some(TransportSlice::Udp(udp)) = packet.transport else { panic!("not UDP") };
    match packet.net {
        Some(NetSlice::Ipv4(ip)) => (ip.header().destination_addr(), udp.destination_port()).into(),
        Some(NetSlice::Ipv6(ip)) => (ip.header().destination_addr(), udp.destination_port()).into(),
        _ => panic!("not IP"),
    }
}

#[test]
fn the_calls_audit_as_they_did() {
    let mut restarted = Restarted::at(Time::ZERO);
    let audit = std::fs::read_to_string(record::path("store/audit.txt")).unwrap();
    assert_eq!(restarted.ask("C=*{CA{TP,PR,EG,IEPS},AV=*{AT{M,E,SG}}}"), audit.trim_end());
    let notification = restarted.gateway.poll_notification().expect("the pre-emption is told again");
    assert!(
        notification.action.context.0 == 5 && format!("{notification:?}").contains("Pre-empted"),
        "{notification:?}"
    );
}

#[test]
fn each_kind_of_latch_works_as_it_did() {
    const CALLEE: &str = "198.51.100.60:6000";
    let mut restarted = Restarted::at(Time::ZERO);
    let mut relay = |source, destination, payload| restarted.relay(source, destination, payload);

    assert_eq!(relay(CALLEE, "198.51.100.1:10000", RTP).unwrap(), "[2001:db8:a::99]:61000");
    assert_eq!(relay("198.51.100.60:6001", "198.51.100.1:10001", RTCP).unwrap(), "[2001:db8:a::99]:61007");
    assert_eq!(relay("[2001:db8:a::66]:5000", "[2001:db8:a::1]:10000", RTP), None, "the latch is closed");

    assert_eq!(relay(CALLEE, "198.51.100.1:10002", RTP).unwrap(), "192.0.2.99:62000");
    assert_eq!(relay("192.0.2.66:5000", "192.0.2.1:10000", RTP).unwrap(), CALLEE, "the latch is open");
    assert_eq!(relay(CALLEE, "198.51.100.1:10002", RTP).unwrap(), "192.0.2.66:5000");

    assert_eq!(relay(CALLEE, "198.51.100.1:10004", RTP).unwrap(), "192.0.2.52:5002");
}

#[test]
fn a_repeated_request_gets_its_stored_reply() {
    let restarted = Restarted::at(Clock::now());
    let mut settings = ServerSettings::default();
    settings.listen = "127.0.0.1:0".parse().unwrap();
    let server = Server::bind(settings, restarted.gateway).unwrap();
    let controller = UdpSocket::bind("127.0.0.1:0").unwrap();
    controller.set_read_timeout(Some(TIMEOUT)).unwrap();
    // Carried out again, this would fail, since the context has ended.
    controller.send_to(b"!/3 <mgc> T=7{C=4{S=*{AT{}}}}", server.local_addr()).unwrap();

    let is_done = AtomicBool::new(false);
    let reply = std::thread::scope(|scope| {
        scope.spawn(|| server.run(|| if is_done.load(Ordering::Relaxed) { Order::Stop } else { Order::Run }).unwrap());
        let mut reply = [0; 2048];
        let received = controller.recv(&mut reply);
        is_done.store(true, Ordering::Relaxed);
        String::from_utf8_lossy(&reply[..received.unwrap()]).into_owned()
    });
    assert_eq!(reply, "!/3 [127.0.0.1]:2944\nP=7{C=4{S=ip/1/core/7}}\n");
}
