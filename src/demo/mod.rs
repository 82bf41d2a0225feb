//! `bluelight demo`: a congested gateway on the software driver, beside a plain FIFO queue with the same traffic.

mod counters;
mod fifo;
mod report;
mod rig;
mod scene;

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bluelight_control::GatewaySettings;
use bluelight_control::engine::Engine;
use bluelight_fastpath::{Clock, Idle, Media, PortId, Settings, Workers};

use self::report::Report;
use self::rig::{Measurement, Rig};
use self::scene::Sender;
use crate::inline_call::{self, G711_PAYLOAD_TYPE, SyntheticStream};
use crate::{output, progress};

/// Room for the calls, without the time that a table for a million takes to clear.
const MAX_FLOWS: usize = 1 << 12;
/// How often the engine is polled, which chooses the calls to shed.
const TICK: Duration = Duration::from_millis(2);
/// Together with the traffic's own limit, this keeps the demo within 15 seconds.
const SET_UP_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let senders = scene::senders()?;
    let mut settings = Settings::single_link(scene::LINK);
    settings.max_flows = MAX_FLOWS;
    let (fast_path, mut contexts) = bluelight_fastpath::build(&settings)?;

    let (start, started) = mpsc::channel();
    let (finish, finished) = mpsc::channel();
    let rig = Rig::new(&senders, &settings.ports[0], started, finish)?;
    let core = core_affinity::get_core_ids().and_then(|cores| Some(cores.last()?.id));
    let workers = Workers::spawn([(contexts.remove(0), rig, core)], Idle::BackOff)?;
    let pinning = core.map_or(String::new(), |core| format!(", pinned to core {core}"));
    narrate(&format!("Started a worker on the software driver{pinning}."));

    let mut policy = GatewaySettings::default();
    // Admission would refuse the calls that do not fit, and there would be little to see.
    policy.admission = false;
    let mut engine = Engine::new(policy, fast_path);
    let measured = set_up_calls(&mut engine, &senders)
        .context("cannot set the calls up")
        .and_then(|()| overload(&mut engine, &start, &finished));
    workers.stop()?;
    output::report(&Report::new(&senders, &measured?), args.json)
}

/// Sets up the calls among `senders`, in order, and waits until the worker has their flows.
fn set_up_calls(engine: &mut Engine, senders: &[Sender]) -> Result<()> {
    let began = Instant::now();
    for sender in senders {
        let Some(class) = sender.kind.call_class() else { continue };
        let stream = SyntheticStream {
            source: sender.source,
            destination: sender.destination,
            media: Media::Audio,
            payload_type: G711_PAYLOAD_TYPE,
            bandwidth: None,
        };
        inline_call::set_up(Clock::now(), engine, PortId(0), class.into(), &[stream])?;
    }
    let ticket = engine.fast_path().ticket();
    while !engine.fast_path().has_applied(ticket) {
        ensure!(began.elapsed() < SET_UP_TIMEOUT, "the worker did not take them within {SET_UP_TIMEOUT:?}");
        engine.poll(Clock::now());
        std::thread::sleep(TICK);
    }
    narrate(&format!("Set up {} G.711 calls, in {} ms.", engine.call_count(), began.elapsed().as_millis()));
    Ok(())
}

fn overload(
    engine: &mut Engine,
    start: &mpsc::Sender<()>,
    finished: &mpsc::Receiver<Measurement>,
) -> Result<Measurement> {
    narrate("Overloading the link with those calls and a flood of data ...\n");
    let bar = progress::bar(Some(rig::SENDING.as_millis() as u64), "{bar:60}");
    let began = Instant::now();
    start.send(()).context("the worker has ended")?;
    loop {
        match finished.recv_timeout(TICK) {
            Ok(measurement) => return Ok(measurement),
            Err(RecvTimeoutError::Disconnected) => bail!("the worker has ended"),
            Err(RecvTimeoutError::Timeout) => {}
        }
        engine.poll(Clock::now());
        bar.set_position(began.elapsed().as_millis() as u64);
    }
}

fn narrate(step: &str) {
    if tracing::enabled!(tracing::Level::INFO) {
        // Only the report matters, so a closed standard error is no fault.
        let _ = writeln!(io::stderr(), "{step}");
    }
}
