//! A large gateway that may have a store, and the time that it takes to come back from one.

use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr, SocketAddrV4};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use bluelight_control::gateway::Gateway;
use bluelight_control::server::{Order, Server, ServerSettings};
use bluelight_control::store::{Persistence, StateSettings, Store};
use bluelight_fastpath::driver::Packet;
use bluelight_fastpath::driver::software::{Software, Wire};
use bluelight_fastpath::*;

/// The argument that makes the benchmark the restarted gateway.
pub const RESTARTED: &str = "restarted";
const OWN_MAC: [u8; 6] = [2; 6];

/// In the order of `bluelight run`. `watch` gets the ports' wires as soon as the worker runs.
fn boot(store: Option<&Path>, watch: impl FnOnce(Vec<Wire>)) -> (Gateway, Workers) {
    let store = store.map(|path| Store::open(&StateSettings::new(path)).unwrap());
    let ports = [("access", 1), ("core", 2)].map(|(name, network)| {
        let host = |host| IpAddr::from([10, network, 0, host]);
        let mut realm = Realm::new(MacAddress(OWN_MAC), (1..=12).map(|own| host(own).into()).collect());
        (realm.next_hops, realm.neighbours) = (vec![host(254)], vec![(host(254), MacAddress([4; 6]))]);
        PortSettings::new(name, PortMode::Relay(realm), BitRate::mbit(100_000))
    });
    let ((handle, seats), (driver, wires)) = (build(&Settings::new(ports.into())).unwrap(), Software::new(2, 4096));
    let workers =
        Workers::spawn(seats.into_iter().zip([driver]).map(|(seat, driver)| (seat, driver, None)), Idle::BackOff);
    watch(wires);
    let mut gateway = Gateway::new(Default::default(), handle);
    if let Some(store) = store {
        gateway.restore(Clock::now(), SystemTime::now(), store).unwrap();
    }
    (gateway, workers.unwrap())
}

pub struct Serving {
    pub address: SocketAddr,
    stop: Sender<()>,
    server: JoinHandle<Gateway>,
    _workers: Workers,
}

impl Serving {
    pub fn start(store: Option<&Path>) -> Self {
        let ((gateway, _workers), mut settings) = (boot(store, drop), ServerSettings::default());
        settings.listen.set_port(0);
        settings.records = Some("/dev/null".into());
        let (server, (stop, stops)) = (Server::bind(settings, gateway).unwrap(), mpsc::channel());
        let address = server.local_addr();
        let mut last = Persistence::Healthy;
        // Replies do not wait for a store that is behind, which would flatter the figures.
        let tell_alarms = move |_, server: &mut Server| {
            let present = server.gateway_mut().persistence();
            if present != Persistence::Off && present != last {
                println!("  the store: {present:?}");
            }
            last = present;
            false
        };
        let order = move || if stops.try_recv().is_ok() { Order::Stop } else { Order::Run };
        let server = std::thread::spawn(move || server.run_beside(order, tell_alarms).unwrap());
        Self { address, stop, server, _workers }
    }

    pub fn stop(self) -> Gateway {
        self.stop.send(()).unwrap();
        self.server.join().unwrap()
    }
}

/// How long after the start of a new process a packet to each of `ends` is first relayed.
pub fn time_restart(store: &Path, ends: &[String]) -> Vec<Duration> {
    let (mut command, start) = (Command::new(std::env::current_exe().unwrap()), Instant::now());
    let mut child = command.arg(RESTARTED).arg(store).args(ends).stdout(Stdio::piped()).spawn().unwrap();
    let times = BufReader::new(child.stdout.take().unwrap()).lines().map(|_| start.elapsed()).collect();
    assert!(child.wait().unwrap().success());
    times
}

/// Restores the store, and prints each of `ends` in turn once a packet to it has been relayed.
pub fn report_media(store: &Path, ends: &[String]) {
    let (ends, mut prober) = (ends.to_vec(), None);
    let probe = move |mut wires: Vec<Wire>| {
        for end in ends.iter().map(|end| end.parse::<SocketAddrV4>().unwrap()) {
            let (mut frame, mut is_relayed, start) = (Vec::new(), false, Instant::now());
            let headers =
                etherparse::PacketBuilder::ethernet2([4; 6], OWN_MAC).ipv4([203, 0, 113, 1], end.ip().octets(), 64);
            let payload = [&[0x80; 10][..], &end.port().to_be_bytes()].concat();
            headers.udp(4000, end.port()).write(&mut frame, &payload).unwrap();
            while !is_relayed {
                assert!(start.elapsed() < Duration::from_secs(30), "nothing to {end} is relayed");
                wires[0].send(&frame, 0);
                std::thread::sleep(Duration::from_millis(1));
                wires[0].receive(|_| ());
                wires[1].receive(|left| is_relayed |= left.bytes().windows(payload.len()).any(|part| part == payload));
            }
            println!("{end}");
        }
    };
    let (mut gateway, _workers) = boot(Some(store), |wires| prober = Some(std::thread::spawn(move || probe(wires))));
    let prober = prober.unwrap();
    while !prober.is_finished() {
        gateway.poll(Clock::now());
        std::thread::sleep(Duration::from_millis(2));
    }
    prober.join().unwrap();
}
