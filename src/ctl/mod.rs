//! `bluelight ctl`: asking and steering a running gateway through its control socket.

pub(crate) mod client;
pub(crate) mod protocol;
pub(crate) mod socket;
mod trace;

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use bluelight_fastpath::{BitRate, Share};
use serde::Serialize;

use self::client::Target;
use self::protocol::{Call, Draining, Request};
use crate::call_kind::CallKind;
use crate::config::{Changes, parse};
use crate::format::time_span;
use crate::format::{count, percent};
use crate::output;
use crate::status::{PacketCounters, Status};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
    /// Answer in JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show health, the controller, calls by class and what is booked on each link
    Status,
    /// List the calls, followed ones included
    Calls {
        /// Only calls of these classes
        #[arg(long, value_delimiter = ',', ignore_case = true)]
        class: Vec<CallKind>,
        /// Only the N calls that have lost most, priority calls first
        #[arg(long, value_name = "N")]
        worst: Option<usize>,
    },
    /// Count each port's packets by class, and every drop by its reason
    Counters,
    /// Change a setting until the next reload or restart
    #[command(subcommand)]
    Set(Setting),
    /// Tell the controller, take only ETS calls, and stop when the calls have ended
    Drain {
        /// Stop after this long at the latest [default: h248.drain, or 1h without it]
        #[arg(long, value_name = "TIME", value_parser = parse::duration)]
        within: Option<Duration>,
    },
    /// Read the configuration file again
    Reload,
    /// Show the next packets of a call, with the verdict on each
    Trace(trace::Selection),
    /// Write the next packets of a call as pcapng, with the verdicts as comments
    Capture {
        #[command(flatten)]
        selection: trace::Selection,
        /// The file to make, or - for standard output
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
}

#[derive(clap::Subcommand)]
enum Setting {
    /// The rate of the link that leaves a port
    Rate {
        /// The port's name
        port: String,
        /// Such as 95mbit
        #[arg(value_parser = parse::rate)]
        rate: BitRate,
    },
    /// The part of every link that ETS calls may take
    EtsShare {
        /// Such as 40%
        #[arg(value_parser = parse::share)]
        share: Share,
    },
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (client, json) = (args.target.client()?, args.json);
    let change = |request| output::report(&client.ask::<Changes>(&request)?, json);
    match args.action {
        Action::Status => output::report(&client.ask::<Status>(&Request::Status)?, json),
        Action::Counters => output::report(&PacketCounters::from(client.ask::<Status>(&Request::Status)?), json),
        Action::Calls { class, worst } => {
            output::report(&Listing { calls: client.ask_all(&Request::Calls { classes: class, worst })? }, json)
        }
        Action::Set(Setting::Rate { port, rate }) => {
            change(Request::SetRate { port, bits_per_second: rate.bits_per_second() })
        }
        Action::Set(Setting::EtsShare { share }) => change(Request::SetEtsShare { percent: share.as_percent() }),
        Action::Reload => change(Request::Reload),
        Action::Drain { within } => output::report(&client.ask::<Draining>(&Request::Drain { within })?, json),
        Action::Trace(selection) => trace::show(&client, &selection, json),
        Action::Capture { selection, output } => trace::capture(&client, &selection, &output, json),
    }
}

#[derive(Serialize)]
struct Listing {
    calls: Vec<Call>,
}

impl Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.calls.is_empty() {
            return writeln!(f, "No calls.");
        }
        // Fixed widths, since measuring a hundred thousand rows would take longer than fetching them.
        let mut row = |[id, level, age, packets, marked, loss, parties]: [String; 7]| {
            writeln!(f, "{id:<10}  {level:<10}  {age:>6}  {packets:>10}  {marked:>7}  {loss:>5}  {parties}")
        };
        row(["context", "class", "age", "packets", "marked", "loss", "between"].map(String::from))?;
        self.calls.iter().try_for_each(|call| {
            let [packets, marked, loss] = call.media.map_or(["-"; 3].map(String::from), |media| {
                [count(media.packets), count(media.marked), percent(media.dropped, media.packets)]
            });
            let id = call.context.map_or("followed".into(), |context| context.to_string());
            row([id, call.level(), time_span(call.seconds), packets, marked, loss, call.parties()])
        })
    }
}

impl Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.applied[..] {
            [] => writeln!(f, "Nothing has changed.")?,
            keys => writeln!(f, "Changed: {}", keys.join(", "))?,
        }
        match &self.needs_restart[..] {
            [] => Ok(()),
            keys => writeln!(f, "Only after a restart: {}", keys.join(", ")),
        }
    }
}

impl Display for Draining {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (contexts, within) = (count(self.contexts), time_span(self.within_seconds));
        writeln!(f, "Draining. The gateway stops when its contexts ({contexts}) have ended, or in {within}.")
    }
}
