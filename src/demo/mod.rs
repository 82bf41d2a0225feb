//! `bluelight demo`: a congested gateway on the software driver, driven over H.248 on loopback.

mod controller;
mod counters;
mod fifo;
mod report;
mod rig;
mod scene;

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::mpsc::{self, RecvTimeoutError, TryRecvError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use bluelight_control::gateway::{Gateway, GatewaySettings};
use bluelight_control::server::{Order, Server, ServerSettings};
use bluelight_fastpath::{Idle, Settings, Workers};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::report::Report;
use self::rig::{Measurement, Rig};
use self::scene::Sender;
use crate::output;

/// Room for the calls, without the time that a table for a million takes to clear.
const FLOWS: usize = 1 << 12;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (senders, mut settings) = (scene::senders()?, Settings::single_link(scene::LINK));
    settings.max_flows = FLOWS;
    let (handle, seats) = bluelight_fastpath::build(&settings)?;
    let ((start, started), (finish, finished)) = (mpsc::channel(), mpsc::channel());
    let rig = Rig::new(&senders, &settings.ports[0], started, finish)?;
    let core = core_affinity::get_core_ids().and_then(|cores| Some(cores.last()?.id));
    let workers = Workers::spawn(seats.into_iter().zip([rig]).map(|(seat, rig)| (seat, rig, core)), Idle::BackOff)?;
    narrate(format!(
        "Started a worker on the software driver{}.",
        core.map_or(String::new(), |core| format!(", pinned to core {core}"))
    ));

    // With admission on, the calls that do not fit would be refused, and there would be little to see.
    let (mut policy, mut network) = (GatewaySettings::default(), ServerSettings::default());
    policy.admission = false;
    network.listen.set_port(0);
    // A line for each priority call would bury the story.
    network.records = Some("/dev/null".into());
    let server = Server::bind(network, Gateway::new(policy, handle))?;
    let (address, (keep_serving, is_wanted)) = (server.local_addr(), mpsc::channel::<()>());
    let order = move || if is_wanted.try_recv() == Err(TryRecvError::Empty) { Order::Run } else { Order::Stop };
    let control = std::thread::Builder::new().name("control".into()).spawn(|| server.run(order).map(drop))?;

    let measured = overload(address, &senders, &start, &finished);
    drop(keep_serving);
    control.join().map_err(|_| anyhow!("the control thread died"))??;
    workers.stop()?;
    output::report(&Report::new(&senders, &measured?), args.json)
}

fn overload(
    gateway: SocketAddr,
    senders: &[Sender],
    start: &mpsc::Sender<()>,
    finished: &mpsc::Receiver<Measurement>,
) -> Result<Measurement> {
    let began = Instant::now();
    let calls = controller::set_up_calls(gateway, senders).context("cannot set the calls up")?;
    narrate(format!("Set up {calls} G.711 calls over H.248 at {gateway}, in {} ms.", began.elapsed().as_millis()));
    narrate("Overloading the link with those calls and a flood of data ...\n".into());

    let (began, length) = (Instant::now(), rig::SENDING.as_millis() as u64);
    let bar = if is_narrating() { ProgressBar::new(length) } else { ProgressBar::hidden() };
    let bar = bar.with_style(ProgressStyle::with_template("{bar:60}")?).with_finish(ProgressFinish::AndClear);
    start.send(()).context("the worker has ended")?;
    loop {
        match finished.recv_timeout(Duration::from_millis(100)) {
            Err(RecvTimeoutError::Timeout) => bar.set_position(began.elapsed().as_millis() as u64),
            result => return result.context("the worker has ended"),
        }
    }
}

fn is_narrating() -> bool {
    tracing::enabled!(tracing::Level::INFO)
}

fn narrate(step: String) {
    if is_narrating() {
        // The report is what counts.
        let _ = writeln!(io::stderr(), "{step}");
    }
}
