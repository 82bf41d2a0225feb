//! `bluelight mgc`: a transit node that offers calls to running gateways, so that an operator can rehearse a disaster.

mod exchanges;
mod journal;
mod network;
mod offers;
mod recorded;
mod rehearsal;
mod report;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bluelight_control::drill::isup::Variant;
use bluelight_control::frontend::h248::TransactionId;

use self::journal::Journal;
use self::network::Network;
use self::offers::{Offer, Offers};
use self::rehearsal::Rehearsal;
use crate::config::drill::{Caller, Drill, Gateway, Kind};
use crate::config::{Config, parse};
use crate::decode::{read_hex, read_iam};
use crate::output::{self, Misuse};
use crate::replay::destination::{self, Destination, is_standard_stream};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").args(["calls", "call", "iam"]))]
pub(crate) struct Args {
    /// The node's policy, its gateways, and the calls to offer it
    #[arg(value_name = "DRILL.toml", required_unless_present = "source")]
    drill: Option<PathBuf>,
    /// Offer the calls in this capture of M3UA instead, at their own pace
    #[arg(long, value_name = "FILE")]
    calls: Option<PathBuf>,
    /// Offer one call instead: routine, emergency, ieps.0, mlpp.flash, emlpp.2 and so on
    #[arg(long, value_name = "CLASS")]
    call: Option<Kind>,
    /// Offer one call instead, by its IAM
    #[arg(long, value_name = "HEX")]
    iam: Option<String>,
    /// How long that call lasts, or one whose release the capture lacks [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = parse::duration, requires = "source")]
    hold: Option<Duration>,
    /// A gateway's H.248 address over UDP, in place of the drill's; may be repeated [default: h248.listen of --config]
    #[arg(long, value_name = "ADDRESS:PORT")]
    gateway: Vec<SocketAddr>,
    /// The controller's own address [default: port 2945, on the way to the first gateway]
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,
    /// What to speak to the neighbouring exchanges [default: as the drill or the capture has it, or else bicc]
    #[arg(long, value_name = "bicc|itu|ansi")]
    variant: Option<Variant>,
    /// A gateway's configuration, for its [priority.map] and default ETS priority
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Also write all call signalling, as a pcap of M3UA
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
    /// Also write a line of JSON for each call
    #[arg(long, value_name = "FILE")]
    records: Option<PathBuf>,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    args.check_files()?;
    let config = Config::load(args.config.as_deref())?;
    let mut drill = Drill::load(args.drill.as_deref(), &config.priorities)?;
    let (offers, variant) = args.offers(&mut drill)?;
    let gateways = args.gateways(&drill, config.server.listen)?;
    let network = Network::open(args.listen.or(drill.listen), &gateways)?;

    let mut settings = drill.node;
    (settings.mid, settings.variant) = (network.address().into(), variant);
    settings.first_transaction = TransactionId(fastrand::u32(1..1 << 31));
    settings.gateways = gateways.iter().map(|gateway| gateway.profile.clone()).collect();

    let mut capture = args.capture.as_deref().map(Destination::create).transpose()?;
    let mut records = args.records.as_deref().map(Destination::create).transpose()?;
    let journal = Journal::new(variant, capture.as_mut(), records.as_mut())?;
    let report = Rehearsal::new(drill.name, settings, network, journal, drill.answer_after).run(offers)?;
    Destination::commit(capture.into_iter().chain(records).collect())?;
    output::report(&report, args.json)?;
    let is_single = args.call.is_some() || args.iam.is_some();
    ensure!(!is_single || report.all_completed(), "the call was not completed");
    Ok(())
}

impl Args {
    fn check_files(&self) -> Result<(), Misuse> {
        fn given<'a>(files: &[(&'a str, &'a Option<PathBuf>)]) -> Vec<(&'a str, &'a Path)> {
            files.iter().filter_map(|(part, path)| Some((*part, path.as_deref()?))).collect()
        }
        let inputs = given(&[("the drill", &self.drill), ("--calls", &self.calls), ("--config", &self.config)]);
        let outputs = given(&[("--capture", &self.capture), ("--records", &self.records)]);
        match outputs.iter().find(|(_, path)| is_standard_stream(path)) {
            Some((flag, _)) => Err(Misuse(format!("{flag} cannot be `-`: the report goes to standard output"))),
            None => destination::refuse_overlap(&inputs, &outputs),
        }
    }

    fn offers(&self, drill: &mut Drill) -> Result<(Offers, Variant)> {
        let (chosen, hold) = (self.variant.or(drill.variant), self.hold.unwrap_or(Duration::from_secs(1)));
        let variant = chosen.unwrap_or(Variant::Bicc);
        let single = |name, caller| Offers::listed(vec![Offer { at: Duration::ZERO, name, caller, hold }]);
        let offers = if let Some(path) = &self.calls {
            let read = recorded::read(path, variant, hold);
            let (offers, found) = read.with_context(|| format!("cannot take calls from {}", path.display()))?;
            return Ok((Offers::listed(offers), chosen.unwrap_or(found)));
        } else if let Some(kind) = self.call {
            single(Some(kind.to_string()), Caller::of(kind))
        } else if let Some(hex) = &self.iam {
            let iam = read_hex(hex).and_then(|octets| read_iam(&octets, variant)).context("--iam")?;
            single(None, Caller { iam, mobile: None })
        } else {
            ensure!(!drill.groups.is_empty(), "the drill has no [[calls]]: add some, or give --call, --iam or --calls");
            Offers::drawn(std::mem::take(&mut drill.groups), drill.duration, drill.seed)
        };
        Ok((offers, variant))
    }

    /// Addresses on the command line replace the drill's in order, and keep the rest of what it says of each.
    fn gateways(&self, drill: &Drill, configured: SocketAddr) -> Result<Vec<Gateway>, Misuse> {
        let mut gateways = if self.gateway.is_empty() { drill.gateways.clone() } else { Vec::new() };
        for (at, &address) in self.gateway.iter().enumerate() {
            if self.gateway[..at].contains(&address) {
                return Err(Misuse(format!("--gateway {address} is given twice")));
            }
            gateways.push(Gateway { address, ..drill.gateways.get(at).cloned().unwrap_or(Gateway::at(address)) });
        }
        if gateways.is_empty() {
            gateways.push(Gateway::at(configured));
        }
        match gateways.iter().map(|own| own.address).find(|own| own.port() == 0 || own.ip().is_unspecified()) {
            Some(address) => {
                Err(Misuse(format!("a gateway cannot be reached at {address}: give its address with --gateway")))
            }
            None => Ok(gateways),
        }
    }
}
