//! `run` on software ports, with the test as its controller on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use crate::support::calls::message;
use crate::support::process::Process;
use crate::support::{Scratch, signal};

const ANY_PORT: &str = "[h248]\nlisten = \"127.0.0.1:0\"\n";
const ADD: &str = "Context=${IEPSCall=ON,Add=ip/1/access/${Media{Local{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 8\n}}}}";

struct Gateway {
    process: Process,
    address: SocketAddr,
}

impl Gateway {
    fn start(scratch: &Scratch, config: &str) -> Self {
        scratch.write("config", config);
        let mut process = Process::spawn(scratch, "bluelight run --config config --json");
        let address = process.await_h248_address();
        Self { process, address }
    }

    /// The cores that the thread called `name` may run on.
    fn cores_of(&self, name: &str) -> Vec<usize> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.process.child.id())).unwrap();
        let mut statuses =
            threads.filter_map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).ok());
        let status = statuses.find(|status| status.starts_with(&format!("Name:\t{name}\n"))).unwrap();
        let list = status.split("Cpus_allowed_list:\t").nth(1).unwrap().lines().next().unwrap();
        let ranges = list.split(',').map(|range| range.split_once('-').unwrap_or((range, range)));
        ranges.flat_map(|(first, last)| first.parse().unwrap()..=last.parse().unwrap()).collect()
    }
}

struct Controller(UdpSocket);

impl Controller {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self(socket)
    }

    /// The next message that holds `wanted`, past any repeats of earlier ones.
    fn expect(&self, wanted: &str) -> String {
        let mut datagram = [0; 4096];
        loop {
            let length = self.0.recv(&mut datagram).unwrap_or_else(|error| panic!("no `{wanted}`: {error}"));
            let text = String::from_utf8_lossy(&datagram[..length]);
            if text.contains(wanted) {
                return text.into();
            }
        }
    }

    fn ask(&self, gateway: &Gateway, transaction: usize, action: &str) -> String {
        self.0.send_to(message(transaction, action).as_bytes(), gateway.address).unwrap();
        self.expect(&format!("P={transaction}{{"))
    }

    /// Awaits a ServiceChange with `method`, agrees to it, and returns it.
    fn agree_to(&self, gateway: &Gateway, method: &str) -> String {
        let request = self.expect(&format!("MT={method}"));
        let id = request.split("T=").nth(1).unwrap().split('{').next().unwrap();
        self.0.send_to(format!("!/1 [127.0.0.1] P={id}{{C=-{{SC=ROOT}}}}").as_bytes(), gateway.address).unwrap();
        request
    }

    fn register(scratch: &Scratch, more_keys: &str) -> (Self, Gateway, String) {
        let controller = Self::new();
        let mgc = controller.0.local_addr().unwrap();
        let gateway = Gateway::start(scratch, &format!("{ANY_PORT}mgc = \"{mgc}\"\n{more_keys}"));
        let registration = controller.agree_to(&gateway, "RS");
        (controller, gateway, registration)
    }
}

#[test]
fn without_ports_it_relays_on_idle_ones_until_a_signal() {
    for name in ["INT", "TERM"] {
        let gateway = Gateway::start(&Scratch::new(), ANY_PORT);
        let reply = Controller::new().ask(&gateway, 1, ADD);
        assert!(reply.contains("c=IN IP4 192.0.2.10") && !reply.contains("ER="), "{reply}");
        signal(&gateway.process.child, name);
        let report = gateway.process.finish().success().json();
        assert_eq!((&report["contexts"], &report["ports"][1]["name"]), (&1.into(), &"core".into()));
    }
}

#[test]
fn a_configured_port_hands_out_its_own_addresses_and_records_go_to_their_file() {
    let scratch = Scratch::new();
    let port = "name = 'access'\naddress = '10.9.8.7/24'\nudp_ports = '4000-4001'\nrate = '5mbit'";
    let gateway = Gateway::start(
        &scratch,
        &format!("{ANY_PORT}[admission]\nrecords = 'events'\n[ets]\nshare = '100%'\n[[port]]\n{port}"),
    );
    let controller = Controller::new();
    let reply = controller.ask(&gateway, 1, ADD);
    assert!(reply.contains("c=IN IP4 10.9.8.7") && reply.contains("m=audio 4000 "), "{reply}");
    assert!(controller.ask(&gateway, 2, ADD).contains("ER=510"));
    signal(&gateway.process.child, "TERM");
    assert_eq!(gateway.process.finish().success().json()["ports"][0]["link_bits_per_second"], 5_000_000);
    let events = scratch.text("events");
    assert!(events.contains("admitted") && events.contains("refused"), "{events}");
}

#[test]
fn the_controller_hears_of_the_start_and_of_the_stop() {
    let (controller, gateway, registration) =
        Controller::register(&Scratch::new(), "mid = '<mg.example>'\nprofile = 'threegIq/7'");
    assert!(
        registration.contains("<mg.example>") && registration.to_lowercase().contains("threegiq/7"),
        "{registration}"
    );
    assert!(!controller.ask(&gateway, 1, ADD).contains("ER="));
    signal(&gateway.process.child, "TERM");
    controller.agree_to(&gateway, "FO");
    gateway.process.finish().success();
}

#[test]
fn a_first_signal_lets_calls_drain_and_a_second_stops_at_once() {
    let (controller, gateway, _) = Controller::register(&Scratch::new(), "drain = '1h'");
    controller.ask(&gateway, 1, ADD);
    signal(&gateway.process.child, "TERM");
    assert!(controller.agree_to(&gateway, "GR").contains("DL=3600"));
    assert!(!controller.ask(&gateway, 2, "Context=1{Modify=*}").contains("ER="));
    signal(&gateway.process.child, "TERM");
    controller.agree_to(&gateway, "FO");
    gateway.process.finish().success();
}

#[test]
fn the_control_thread_keeps_off_the_workers_core() {
    let cores: Vec<_> = core_affinity::get_core_ids().unwrap().iter().map(|core| core.id).collect();
    let gateway = Gateway::start(&Scratch::new(), &format!("{ANY_PORT}[workers]\ncores = [{}]", cores[0]));
    assert_eq!(gateway.cores_of("worker-0"), cores[..1]);
    match &cores[1..] {
        [] => assert!(gateway.process.logged.contains("no core is left")),
        others => assert_eq!(gateway.cores_of("bluelight"), others),
    }
}

#[test]
fn what_keeps_it_from_starting_is_named() {
    let scratch = Scratch::new();
    let taken = Controller::new();
    let address = taken.0.local_addr().unwrap();
    for (config, complaint) in [
        (format!("[h248]\nlisten = '{address}'"), &*format!("cannot listen for H.248 on UDP {address}")),
        (format!("{ANY_PORT}[workers]\ncores = [5000]"), "core 5000"),
        (format!("{ANY_PORT}[admission]\nrecords = 'absent/events'"), "cannot open absent/events"),
        (format!("{ANY_PORT}lsiten = 1"), "config:3:1: unknown key `lsiten` in [h248]: did you mean `listen`?"),
    ] {
        scratch.write("config", config);
        scratch.run("bluelight run --config config").assert_fails(1, complaint);
    }
}
