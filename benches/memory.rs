//! The resident memory that each flow and each call takes, apart from packet buffers.
//!
//! Every figure comes from a process of its own, whose flow table is as large as its calls need.

use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;

use bluelight_control::frontend::h248::{self, Transaction};
use bluelight_control::{Gateway, GatewaySettings};
use bluelight_fastpath::driver::generator::Workload;
use bluelight_fastpath::{
    BitRate, MacAddress, PortId, PortMode, PortSettings, Realm, Settings, Share, Simulation, Time,
};

/// As in the `bluelight` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const COUNTS: [u32; 3] = [100_000, 300_000, 1_000_000];
/// The rows of the table. The words in a name say what is measured.
const KINDS: [&str; 6] =
    ["inline flow", "inline IPv6 flow", "relayed flow", "relayed IPv6 flow", "inline call", "relayed call"];

/// The smallest queue, in packets, so that buffers do not count.
const MIN_BUFFER: usize = 64;
/// RTP and RTCP, both ways.
const FLOWS_PER_CALL: usize = 4;
/// A relay port gets an address for every so many calls, so that it does not run out of UDP ports.
const CALLS_PER_ADDRESS: u32 = 24_000;

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0
}

/// The resident bytes with `count` flows: the worker's tables, and the control thread's end of the fast path.
fn resident_with_flows(kind: &str, count: u32) -> f64 {
    let mut workload = Workload::new(count, 100);
    workload.relay = kind.contains("relayed");
    workload.ipv6 = kind.contains("IPv6");
    let mut settings = workload.settings();
    settings.max_flows = count as usize;
    settings.ports[0].buffer = MIN_BUFFER;

    let (mut simulation, mut handle) = Simulation::new(&settings).unwrap();
    for flow in 0..count {
        handle.add_flow(workload.flow(flow)).unwrap();
        simulation.apply_commands(&mut handle);
    }
    resident_bytes()
}

/// The resident bytes with `count` calls that were set up over H.248.
fn resident_with_calls(is_relayed: bool, count: u32) -> f64 {
    let ports = if is_relayed {
        vec![port("access", relay_mode(1, count)), port("core", relay_mode(2, count))]
    } else {
        vec![port("access", PortMode::Inline { peer: PortId(1) }), port("core", PortMode::Inline { peer: PortId(0) })]
    };
    let mut settings = Settings::new(ports);
    settings.max_flows = FLOWS_PER_CALL * count as usize;
    let (mut simulation, handle) = Simulation::new(&settings).unwrap();
    let mut policy = GatewaySettings::default();
    policy.ets_reserve = Share::percent(0);
    let mut gateway = Gateway::new(policy, handle);

    for call in 0..count {
        let message = h248::decode(add_request(call, is_relayed).as_bytes()).unwrap();
        let [Transaction::Request(_, actions)] = message.transactions() else { panic!("it is one request") };
        assert_eq!(gateway.execute(Time::ZERO, actions)[0].first_error(), None);
        simulation.apply_commands(gateway.fast_path_mut());
    }
    resident_bytes()
}

/// A port that is fast enough to admit every call.
fn port(name: &str, mode: PortMode) -> PortSettings {
    let mut port = PortSettings::new(name, mode, BitRate::mbit(400_000));
    port.buffer = MIN_BUFFER;
    port
}

/// A realm in 10.`network`.0.0, with addresses enough for `calls`.
fn relay_mode(network: u8, calls: u32) -> PortMode {
    let hosts = 1..=calls.div_ceil(CALLS_PER_ADDRESS) as u8;
    let addresses = hosts.map(|host| IpAddr::from([10, network, 0, host]).into()).collect();
    let mut realm = Realm::new(MacAddress([2; 6]), addresses);
    realm.next_hops = vec![[10, network, 0, 254].into()];
    PortMode::Relay(realm)
}

/// The H.248 request that sets up call number `call`, whose far end has an address of its own.
fn add_request(call: u32, is_relayed: bool) -> String {
    let sdp = |address: &str, port: &str| format!("{{\nv=0\nc=IN IP4 {address}\nm=audio {port} RTP/AVP 0\n}}");
    let far_address = Ipv4Addr::from_bits(Ipv4Addr::new(100, 64, 0, 0).to_bits() + call);
    let remote = sdp(&far_address.to_string(), "4000");
    let add = |termination: &str, local: &str| format!("A={termination}{{M{{O{{MO=SR}},L{local},R{remote}}}}}");

    let commands = if is_relayed {
        let chosen_by_gateway = sdp("$", "$");
        format!("{},{}", add("ip/1/access/$", &chosen_by_gateway), add("ip/1/core/$", &chosen_by_gateway))
    } else {
        let port = 10_000 + call % 20_000 * 2;
        add("$", &sdp("192.0.2.1", &port.to_string()))
    };
    format!("!/3 m T=1{{C=${{{commands}}}}}")
}

/// The child process's part: it prints one figure.
fn print_bytes_each(kind: &str, count: u32) {
    let before = resident_bytes();
    let after = if kind.ends_with("call") {
        resident_with_calls(kind.contains("relayed"), count)
    } else {
        resident_with_flows(kind, count)
    };
    println!("{:.0}", (after - before) / f64::from(count));
}

/// Runs this program again to get one figure.
fn measure_in_child(kind: &str, count: u32) -> String {
    let output = Command::new(std::env::current_exe().unwrap()).args([kind, &count.to_string()]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

fn print_table() {
    println!("| Bytes for each | {} |", COUNTS.map(|count| count.to_string()).join(" | "));
    println!("|{}", "---|".repeat(1 + COUNTS.len()));
    for kind in KINDS {
        let figures = COUNTS.map(|count| measure_in_child(kind, count));
        println!("| {kind} | {} |", figures.join(" | "));
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments[..] {
        [kind, count] => print_bytes_each(kind, count.parse().unwrap()),
        _ => print_table(),
    }
}
