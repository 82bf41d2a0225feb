//! Resident memory for each flow and each call, packet buffers apart. Every figure comes from a process of its own,
//! whose table is as large as its calls need.

use std::net::IpAddr;
use std::process::Command;

use bluelight_control::frontend::h248::{self, Transaction};
use bluelight_control::gateway::{Gateway, GatewaySettings};
use bluelight_fastpath::driver::generator::Workload;
use bluelight_fastpath::*;

/// As in the `bluelight` binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const COUNTS: [u32; 3] = [100_000, 300_000, 1_000_000];
const KINDS: [&str; 6] =
    ["inline flow", "inline IPv6 flow", "relayed flow", "relayed IPv6 flow", "inline call", "relayed call"];

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0
}

/// The worker's tables, and what the control thread's end of the fast path keeps.
fn with_flows(kind: &str, count: u32) -> f64 {
    let mut workload = Workload::new(count, 100);
    (workload.relay, workload.ipv6) = (kind.contains("relayed"), kind.contains("IPv6"));
    let mut settings = workload.settings();
    (settings.max_flows, settings.ports[0].buffer) = (count as usize, 64);
    let (mut simulation, mut handle) = Simulation::new(&settings).unwrap();
    for flow in 0..count {
        handle.add_flow(workload.flow(flow)).unwrap();
        simulation.apply_commands(&mut handle);
    }
    resident_bytes()
}

/// Each has four flows: RTP and RTCP, both ways.
fn with_calls(is_relayed: bool, count: u32) -> f64 {
    let port = |name, network: u8| {
        let own = (1..=count.div_ceil(24_000) as u8).map(|host| IpAddr::from([10, network, 0, host]).into());
        let mut realm = Realm::new(MacAddress([2; 6]), own.collect());
        realm.next_hops = vec![[10, network, 0, 254].into()];
        let mode = if is_relayed { PortMode::Relay(realm) } else { PortMode::Inline { peer: PortId(2 - network) } };
        let mut port = PortSettings::new(name, mode, BitRate::mbit(400_000));
        port.buffer = 64;
        port
    };
    let mut settings = Settings::new(vec![port("access", 1), port("core", 2)]);
    settings.max_flows = 4 * count as usize;
    let (mut simulation, handle) = Simulation::new(&settings).unwrap();
    let mut policy = GatewaySettings::default();
    policy.ets_reserve = Share::percent(0);
    let mut gateway = Gateway::new(policy, handle);
    for call in 0..count {
        let sdp = |address: &str, port: &str| format!("{{\nv=0\nc=IN IP4 {address}\nm=audio {port} RTP/AVP 0\n}}");
        let far = sdp(&std::net::Ipv4Addr::from_bits(0x6440_0000 + call).to_string(), "4000");
        let add = |name, local| format!("A={name}{{M{{O{{MO=SR}},L{local},R{far}}}}}");
        let adds = match is_relayed {
            true => ["ip/1/access/$", "ip/1/core/$"].map(|name| add(name, sdp("$", "$"))).join(","),
            false => add("$", sdp("192.0.2.1", &(10_000 + call % 20_000 * 2).to_string())),
        };
        let message = h248::decode(format!("!/3 m T=1{{C=${{{adds}}}}}").as_bytes()).unwrap();
        let [Transaction::Request(_, actions)] = message.transactions() else { unreachable!() };
        assert_eq!(gateway.execute(Time::ZERO, actions)[0].first_error(), None);
        simulation.apply_commands(gateway.fast_path_mut());
    }
    resident_bytes()
}

fn main() {
    if let [kind, count] = &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        let (count, before) = (count.parse().unwrap(), resident_bytes());
        let after =
            if kind.ends_with("call") { with_calls(kind.contains("relayed"), count) } else { with_flows(kind, count) };
        return println!("{:.0}", (after - before) / f64::from(count));
    }
    println!(
        "| Bytes for each | {} |\n|{}",
        COUNTS.map(|count| count.to_string()).join(" | "),
        "---|".repeat(1 + COUNTS.len())
    );
    for kind in KINDS {
        let figure = |count: u32| {
            let output =
                Command::new(std::env::current_exe().unwrap()).args([kind, &count.to_string()]).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            String::from_utf8(output.stdout).unwrap().trim().to_owned()
        };
        println!("| {kind} | {} |", COUNTS.map(figure).join(" | "));
    }
}
