//! A large gateway that may have a store, and the time that it takes to come back from one.

use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use bluelight_control::store::{Persistence, StateSettings, Store};
use bluelight_control::{Gateway, Order, Server, ServerSettings};
use bluelight_fastpath::driver::Packet;
use bluelight_fastpath::driver::software::{Software, Wire};
use bluelight_fastpath::*;

/// The argument that makes the benchmark the restarted gateway.
pub const RESTARTED: &str = "restarted";
const OWN_MAC: [u8; 6] = [2; 6];
const ROUTER_MAC: [u8; 6] = [4; 6];

/// A realm in 10.`network`.0.0, with enough addresses for every call.
fn relay_port(name: &str, network: u8) -> PortSettings {
    let host = |host| IpAddr::from([10, network, 0, host]);
    let mut realm = Realm::new(MacAddress(OWN_MAC), (1..=12).map(|own| host(own).into()).collect());
    realm.next_hops = vec![host(254)];
    realm.neighbours = vec![(host(254), MacAddress(ROUTER_MAC))];
    PortSettings::new(name, PortMode::Relay(realm), BitRate::mbit(100_000))
}

/// Starts a gateway in the same order as `bluelight run`. `watch` gets the ports' wires as soon as the worker runs.
fn boot(store: Option<&Path>, watch: impl FnOnce(Vec<Wire>)) -> (Gateway, Workers) {
    let store = store.map(|path| Store::open(&StateSettings::new(path)).unwrap());
    let settings = Settings::new(vec![relay_port("access", 1), relay_port("core", 2)]);
    let (handle, mut worker_parts) = build(&settings).unwrap();
    let (driver, wires) = Software::new(2, 4096);
    let workers = Workers::spawn([(worker_parts.remove(0), driver, None)], Idle::BackOff).unwrap();
    watch(wires);
    let mut gateway = Gateway::new(Default::default(), handle);
    if let Some(store) = store {
        gateway.restore(Clock::now(), SystemTime::now(), store).unwrap();
    }
    (gateway, workers)
}

/// A gateway that serves H.248 on loopback, on a thread of its own.
pub struct Serving {
    pub address: SocketAddr,
    stop: Sender<()>,
    server: JoinHandle<Gateway>,
    _workers: Workers,
}

impl Serving {
    pub fn start(store: Option<&Path>) -> Self {
        let (gateway, _workers) = boot(store, drop);
        let mut settings = ServerSettings::default();
        settings.listen.set_port(0);
        settings.records = Some("/dev/null".into());
        let server = Server::bind(settings, gateway).unwrap();
        let (stop, stops) = mpsc::channel();
        let address = server.local_addr();
        let mut last = Persistence::Healthy;
        // Replies do not wait for a store that is behind, which would flatter the figures.
        let report_alarms = move |_, server: &mut Server| {
            let present = server.gateway_mut().persistence();
            if present != Persistence::Off && present != last {
                println!("  the store: {present:?}");
            }
            last = present;
            false
        };
        let order = move || if stops.try_recv().is_ok() { Order::Stop } else { Order::Run };
        let server = std::thread::spawn(move || server.run_beside(order, report_alarms).unwrap());
        Self { address, stop, server, _workers }
    }

    pub fn stop(self) -> Gateway {
        self.stop.send(()).unwrap();
        self.server.join().unwrap()
    }
}

/// Starts a new process on `store`. Returns how long it takes until a packet to each of `endpoints` is relayed.
pub fn time_restart(store: &Path, endpoints: &[String]) -> Vec<Duration> {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.arg(RESTARTED).arg(store).args(endpoints).stdout(Stdio::piped());
    let start = Instant::now();
    let mut child = command.spawn().unwrap();
    let times = BufReader::new(child.stdout.take().unwrap()).lines().map(|_| start.elapsed()).collect();
    assert!(child.wait().unwrap().success());
    times
}

/// Restores the store, and prints each of `endpoints` in turn once a packet to it has been relayed.
pub fn report_media(store: &Path, endpoints: &[String]) {
    let endpoints: Vec<SocketAddrV4> = endpoints.iter().map(|endpoint| endpoint.parse().unwrap()).collect();
    let probe_all = move |mut wires: Vec<Wire>| {
        for endpoint in endpoints {
            probe_until_relayed(&mut wires, endpoint);
            println!("{endpoint}");
        }
    };
    let mut prober = None;
    let (mut gateway, _workers) = boot(Some(store), |wires| {
        prober = Some(std::thread::spawn(move || probe_all(wires)));
    });
    let prober = prober.unwrap();
    while !prober.is_finished() {
        gateway.poll(Clock::now());
        std::thread::sleep(Duration::from_millis(2));
    }
    prober.join().unwrap();
}

/// Sends a packet to `endpoint` on the access port each millisecond, until one leaves on the core port.
fn probe_until_relayed(wires: &mut [Wire], endpoint: SocketAddrV4) {
    let [access, core] = wires else { panic!("the gateway has two ports") };
    // The port in the payload tells this probe from a late one to an earlier endpoint.
    let payload = [&[0x80; 10][..], &endpoint.port().to_be_bytes()].concat();
    let mut frame = Vec::new();
    etherparse::PacketBuilder::ethernet2(ROUTER_MAC, OWN_MAC)
        .ipv4([203, 0, 113, 1], endpoint.ip().octets(), 64)
        .udp(4000, endpoint.port())
        .write(&mut frame, &payload)
        .unwrap();

    let start = Instant::now();
    let mut is_relayed = false;
    while !is_relayed {
        assert!(start.elapsed() < Duration::from_secs(30), "nothing to {endpoint} is relayed");
        access.send(&frame, 0);
        std::thread::sleep(Duration::from_millis(1));
        access.receive(|_| ());
        core.receive(|packet| is_relayed |= packet.bytes().windows(payload.len()).any(|part| part == payload));
    }
}
