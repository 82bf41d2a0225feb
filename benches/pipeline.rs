//! Bluelight's `bench` beside DPDK's own libraries on the same workload, interleaved in one run.
//! `scripts/bench` runs it with the huge pages that it needs. RUNS sets the runs per figure (default 5).

mod support;

use std::path::Path;
use std::process::Command;

use self::support::{Samples, compile, output_of};

const FLOWS: [u32; 3] = [1024, 65_536, 1_000_000];
const LOADS: [u32; 2] = [100, 150];
const SECONDS: &str = "0.6";

enum Contender {
    Peer(&'static str),
    Bluelight(&'static [&'static str]),
}

const CONTENDERS: [(&str, Contender); 9] = [
    ("generator", Contender::Peer("generator")),
    ("rings", Contender::Peer("rings")),
    ("sched", Contender::Peer("sched")),
    ("sched4k", Contender::Peer("sched4k")),
    ("Bluelight", Contender::Bluelight(&[])),
    ("relay", Contender::Bluelight(&["--relay"])),
    ("2 workers", Contender::Bluelight(&["--workers", "2"])),
    ("IPv6", Contender::Bluelight(&["--ipv6"])),
    // 10,000 calls of four flows.
    ("changes", Contender::Bluelight(&["--changes", "40000"])),
];

/// A name, and how to get it from one round's figures.
type Ratio = (&'static str, fn([f64; 9]) -> f64);

const RATIOS: [Ratio; 6] = [
    ("Bluelight / better rte_sched", |[_, _, sched, folded, ours, ..]| ours / sched.max(folded)),
    ("Bluelight / rings", |[_, rings, _, _, ours, ..]| ours / rings),
    ("relay / inline", |[.., ours, relay, _, _, _]| relay / ours),
    ("2 workers / 1", |[.., ours, _, two, _, _]| two / ours),
    ("IPv6 / IPv4", |[.., ours, _, _, ipv6, _]| ipv6 / ours),
    ("changes / undisturbed", |[.., ours, _, _, _, changes]| changes / ours),
];

fn offered_mpps(contender: &Contender, peers: &Path, flows: u32, load: u32) -> f64 {
    let (flows, load) = (flows.to_string(), load.to_string());
    let output = match contender {
        Contender::Peer(mode) => output_of(Command::new(peers).args([mode, flows.as_str(), &load, SECONDS])),
        Contender::Bluelight(more) => {
            let arguments =
                ["bench", "--pmd", "dpdk", "--json", "--flows", &flows, "--load", &load, "--seconds", SECONDS];
            output_of(Command::new(env!("CARGO_BIN_EXE_bluelight")).args(arguments).args(*more))
        }
    };
    let result: serde_json::Value = serde_json::from_str(&output).unwrap();
    assert_eq!(result["huge_pages"], true, "too few huge pages are free: run scripts/bench");
    result["offered_mpps"].as_f64().unwrap()
}

fn main() {
    let (peers, runs) = (compile("peers"), support::runs());
    println!("Offered Mpps: the median of {runs} runs, and half their range.\n");
    println!(
        "| Flows | Load | {} |\n|{}",
        CONTENDERS.map(|(name, _)| name).join(" | "),
        "---|".repeat(2 + CONTENDERS.len())
    );
    let mut cases = Vec::new();
    for (flows, load) in FLOWS.into_iter().flat_map(|flows| LOADS.map(|load| (flows, load))) {
        let mut samples = CONTENDERS.map(|_| Samples::default());
        // A machine's speed drifts, so a ratio is taken within each round.
        let mut ratios = RATIOS.map(|_| Samples::default());
        for _ in 0..runs {
            let round = CONTENDERS.each_ref().map(|(_, contender)| offered_mpps(contender, &peers, flows, load));
            samples.iter_mut().zip(round).for_each(|(samples, mpps)| samples.add(mpps));
            ratios.iter_mut().zip(RATIOS).for_each(|(samples, (_, ratio))| samples.add(ratio(round)));
        }
        println!("| {flows} | {load}% | {} |", samples.each_ref().map(Samples::to_string).join(" | "));
        cases.push(ratios.each_ref().map(Samples::median));
    }
    println!("\n| Ratio | Geometric mean | Each case, in the order above |\n|---|---|---|");
    for (place, (name, _)) in RATIOS.iter().enumerate() {
        let mean = (cases.iter().map(|ratios| ratios[place].ln()).sum::<f64>() / cases.len() as f64).exp();
        let each: Vec<_> = cases.iter().map(|ratios| format!("{:.2}", ratios[place])).collect();
        println!("| {name} | {mean:.2} | {} |", each.join(", "));
    }
}
