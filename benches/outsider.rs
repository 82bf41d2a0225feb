//! Loss and delay through `bluelight run` and through `dpdk-testpmd`, as a second process measures them over memif.
//!
//! The sender has core 0 and the forwarder core 1. `scripts/bench` runs it with the huge pages that it needs.

mod support;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde::Deserialize;

use self::support::{Samples, compile, output_of};

/// As many as the workload has distinct source ports for.
const CALLS: u32 = 30_000;
/// One call in this many is ETS.
const ETS_ONE_IN: u32 = 10;
const SECONDS: &str = "0.4";
/// The first rate is reported as light load, and the last two as overload.
const RATES_MPPS: [&str; 9] = ["2", "6", "7", "8", "9", "12", "14", "10", "20"];

const TESTPMD_START_UP: Duration = Duration::from_secs(2);
const REPLY_TIMEOUT: Duration = Duration::from_millis(500);
/// The first request is repeated until the gateway has started.
const MAX_ATTEMPTS: usize = 20;

/// What the sender measured at one rate.
#[derive(Deserialize)]
struct Trial {
    offered_mpps: f64,
    returned_mpps: f64,
    ets_loss: f64,
    ets_delay_us: Percentiles,
}

/// The sender writes them as an array, in this order.
#[derive(Deserialize)]
struct Percentiles {
    median: f64,
    p99: f64,
    p999: f64,
}

impl Trial {
    fn loss_percent(&self) -> f64 {
        100.0 * (1.0 - self.returned_mpps / self.offered_mpps)
    }
}

/// The trials of one forwarder at each of [`RATES_MPPS`].
struct Run(Vec<Trial>);

impl Run {
    fn at(&self, mpps: &str) -> &Trial {
        let index = RATES_MPPS.iter().position(|&rate| rate == mpps).expect("the rate is one of those tried");
        &self.0[index]
    }

    fn max_returned_mpps(&self) -> f64 {
        self.0.iter().map(|trial| trial.returned_mpps).fold(0.0, f64::max)
    }
}

/// A row of the table.
struct Figure {
    name: &'static str,
    decimals: usize,
    of: fn(&Run) -> f64,
}

const FIGURES: [Figure; 10] = [
    Figure { name: "Most returned, Mpps", decimals: 1, of: Run::max_returned_mpps },
    Figure { name: "ETS delay at 2 Mpps: median, µs", decimals: 0, of: |run| run.at("2").ets_delay_us.median },
    Figure { name: "99th percentile", decimals: 0, of: |run| run.at("2").ets_delay_us.p99 },
    Figure { name: "99.9th percentile", decimals: 0, of: |run| run.at("2").ets_delay_us.p999 },
    Figure { name: "At 10 Mpps: all packets lost, %", decimals: 1, of: |run| run.at("10").loss_percent() },
    Figure { name: "ETS packets lost, %", decimals: 2, of: |run| 100.0 * run.at("10").ets_loss },
    Figure { name: "ETS delay: 99th percentile, µs", decimals: 0, of: |run| run.at("10").ets_delay_us.p99 },
    Figure { name: "At 20 Mpps: all packets lost, %", decimals: 1, of: |run| run.at("20").loss_percent() },
    Figure { name: "ETS packets lost, %", decimals: 2, of: |run| 100.0 * run.at("20").ets_loss },
    Figure { name: "ETS delay: 99th percentile, µs", decimals: 0, of: |run| run.at("20").ets_delay_us.p99 },
];

/// The process under test. Dropping it ends the process.
struct Forwarder(Child);

impl Drop for Forwarder {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn memif_device(port: u8, socket: &str) -> String {
    format!("net_memif{port},role=server,id={port},socket={socket},socket-abstract=no")
}

fn start_testpmd(_folder: &Path, socket: &str) -> Forwarder {
    let mut command = Command::new("dpdk-testpmd");
    command.args(["--lcores", "0@0,1@1", "--no-pci", "--in-memory", "--no-telemetry", "--log-level=error"]);
    command.args([0, 1].map(|port| format!("--vdev={}", memif_device(port, socket))));
    command.arg("--");
    command.args(["--forward-mode=mac", "--burst=64", "--total-num-mbufs=16383", "--mbcache=512", "--auto-start"]);
    // It stops at the end of its input, so that is a pipe which stays open.
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let forwarder = Forwarder(command.spawn().unwrap());
    std::thread::sleep(TESTPMD_START_UP);
    forwarder
}

fn start_bluelight(folder: &Path, socket: &str) -> Forwarder {
    let controller = UdpSocket::bind("127.0.0.1:0").unwrap();
    // The kernel picks a port, which is free again once this statement ends.
    let listen = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config_path = folder.join("config.toml");
    std::fs::write(&config_path, configuration(listen, &folder.join("ctl"), socket)).unwrap();

    let mut command = Command::new(env!("CARGO_BIN_EXE_bluelight"));
    command.args(["run", "--quiet", "--config"]).arg(config_path).stderr(Stdio::null());
    let forwarder = Forwarder(command.spawn().unwrap());

    controller.set_read_timeout(Some(REPLY_TIMEOUT)).unwrap();
    for call in 1..=CALLS {
        let reply = transact(&controller, listen, &add_request(call));
        assert!(!reply.contains("ER="), "{reply}");
    }
    forwarder
}

/// Two inline ports that are each other's peer.
fn configuration(listen: SocketAddr, ctl_socket: &Path, memif_socket: &str) -> String {
    let mut text = format!(
        "h248.listen = '{listen}'\nlink.rate = '100gbit'\nworkers.cores = [1]\nadmission.records = '/dev/null'\n\
         ctl.socket = '{}'\n",
        ctl_socket.display()
    );
    for port in [0, 1] {
        let device = memif_device(port, memif_socket);
        let peer = 1 - port;
        text += &format!("[[port]]\nname = 'p{port}'\ndriver = 'dpdk'\ndevice = '{device}'\npeer = 'p{peer}'\n");
    }
    text
}

/// Sends `request` until it is answered.
fn transact(controller: &UdpSocket, gateway: SocketAddr, request: &str) -> String {
    let mut reply = [0; 2048];
    for _ in 0..MAX_ATTEMPTS {
        if controller.send_to(request.as_bytes(), gateway).is_ok()
            && let Ok(length) = controller.recv(&mut reply)
        {
            return String::from_utf8_lossy(&reply[..length]).into_owned();
        }
    }
    panic!("the gateway does not answer");
}

/// The H.248 request for the flow of that number in `benches/peers/workload.h`.
fn add_request(call: u32) -> String {
    // The rate that it declares is high enough for any trial.
    let sdp = |address: u32, port: u32| {
        format!("{{\nv=0\nc=IN IP4 {}\nm=audio {port} RTP/AVP 18\nb=AS:1000\n}}", Ipv4Addr::from_bits(address))
    };
    let local = sdp(0x0A00_0000 + call, call * 2);
    let remote = sdp(0x0B00_0000 + (call >> 14), 1024 + (call & 0x3FFF) * 2);
    let class = if call.is_multiple_of(ETS_ONE_IN) { "IEPS=ON," } else { "" };
    format!("!/3 <bench> T={call}{{C=${{{class}A=${{M{{O{{MO=SR}},L{local},R{remote}}}}}}}}}")
}

/// Starts a forwarder, given a folder for its files and the path of the memif socket, and measures it.
fn measure(sender: &Path, start: fn(&Path, &str) -> Forwarder) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("memif").display().to_string();
    let _forwarder = start(folder.path(), &socket);

    let mut command = Command::new("taskset");
    command.args(["-c", "0"]).arg(sender);
    command.args([&socket, &CALLS.to_string(), SECONDS]).args(RATES_MPPS);
    let trials: Vec<Trial> = output_of(&mut command).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(trials.len(), RATES_MPPS.len(), "the sender stopped early");
    Run(trials)
}

fn samples(runs: &[Run], figure: fn(&Run) -> f64) -> Samples {
    let mut samples = Samples::default();
    for run in runs {
        samples.add(figure(run));
    }
    samples
}

fn main() {
    let sender = compile("sender");
    let runs = support::runs();
    let mut testpmd = Vec::new();
    let mut bluelight = Vec::new();
    for _ in 0..runs {
        testpmd.push(measure(&sender, start_testpmd));
        bluelight.push(measure(&sender, start_bluelight));
    }

    println!("The median of {runs} runs, and half their range.\n");
    println!("| | testpmd | Bluelight |");
    println!("|---|---|---|");
    for Figure { name, decimals, of } in FIGURES {
        println!("| {name} | {:.decimals$} | {:.decimals$} |", samples(&testpmd, of), samples(&bluelight, of));
    }
    let throughput = |runs: &[Run]| samples(runs, Run::max_returned_mpps).median();
    println!("\nBluelight / testpmd: {:.2}", throughput(&bluelight) / throughput(&testpmd));
}
