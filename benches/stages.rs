//! Each stage of the pipeline on one burst, with criterion: time always, and instructions, cycles and cache misses
//! where the machine lets us count them. Run it with `cargo bench --features stages --bench stages`.

use std::time::{Duration, Instant};

use bluelight_fastpath::driver::BURST;
use bluelight_fastpath::driver::generator::Workload;
use bluelight_fastpath::stages::{Stage, Stages};
use criterion::{BenchmarkId, Criterion, Throughput};
use perf_event::events::Hardware;
use perf_event::{Builder, Counter};

const EVENTS: [(&str, Hardware); 3] = [
    ("instructions", Hardware::INSTRUCTIONS),
    ("cycles", Hardware::CPU_CYCLES),
    ("cache misses", Hardware::CACHE_MISSES),
];

const FLOWS: [u32; 2] = [1024, 1_000_000];
/// As percentages of the link's rate.
const LOADS: [u32; 2] = [100, 150];
/// Hardware events are counted over this many bursts.
const COUNTED_BURSTS: usize = 20_000;

/// The time that `wanted` takes in all. Every stage runs, since each finds the caches as the one before left them.
fn time_stage(stages: &mut Stages, wanted: Stage, bursts: u64) -> Duration {
    let mut total = Duration::ZERO;
    for _ in 0..bursts {
        for stage in Stage::ALL {
            if stage == wanted {
                let started = Instant::now();
                stages.run(stage);
                total += started.elapsed();
            } else {
                stages.run(stage);
            }
        }
    }
    total
}

/// The events of `counter` that `wanted` causes for each packet.
fn count_events(stages: &mut Stages, wanted: Stage, counter: &mut Counter) -> std::io::Result<f64> {
    counter.reset()?;
    for _ in 0..COUNTED_BURSTS {
        for stage in Stage::ALL {
            if stage == wanted {
                counter.enable()?;
                stages.run(stage);
                counter.disable()?;
            } else {
                stages.run(stage);
            }
        }
    }
    Ok(counter.read()? as f64 / (COUNTED_BURSTS * BURST) as f64)
}

/// Those of [`EVENTS`] that this machine lets us count.
fn open_counters() -> Vec<(&'static str, Counter)> {
    let mut counters = Vec::new();
    for (name, event) in EVENTS {
        if let Ok(counter) = Builder::new().kind(event).build() {
            counters.push((name, counter));
        }
    }
    counters
}

fn bench_case(criterion: &mut Criterion, counters: &mut [(&str, Counter)], flows: u32, load: u32) {
    let mut stages = Stages::new(Workload::new(flows, load)).unwrap();
    let case = format!("{flows} flows at {load}%");
    for stage in Stage::ALL {
        let mut group = criterion.benchmark_group(format!("{stage:?}"));
        group.throughput(Throughput::Elements(BURST as u64));
        group.bench_function(BenchmarkId::from_parameter(&case), |bencher| {
            bencher.iter_custom(|bursts| time_stage(&mut stages, stage, bursts))
        });
        group.finish();
        for (name, counter) in counters.iter_mut() {
            let per_packet = count_events(&mut stages, stage, counter).unwrap();
            println!("{stage:?}/{case}: {per_packet:.2} {name} a packet");
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let mut counters = open_counters();
    if counters.is_empty() {
        println!("This machine offers no hardware counters, so there are only times.");
    }
    for flows in FLOWS {
        for load in LOADS {
            bench_case(&mut criterion, &mut counters, flows, load);
        }
    }
    criterion.final_summary();
}
