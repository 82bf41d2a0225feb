//! `bluelight mgc`: a transit node that offers calls to running gateways, so that an operator can rehearse a disaster.

mod exchanges;
mod journal;
mod network;
mod offers;
mod recorded;
mod report;
mod runner;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bluelight_control::drill::isup::Variant;
use bluelight_control::frontend::h248::TransactionId;

use self::journal::Journal;
use self::network::Network;
use self::offers::{Offer, Offers};
use self::runner::Runner;
use crate::config::drill::{Caller, CallerClass, Drill, Gateway};
use crate::config::{Config, parse};
use crate::decode::{read_hex, read_iam};
use crate::files::{self, FileArgument, OutputFile};
use crate::output::{self, Misuse};

const DEFAULT_HOLD: Duration = Duration::from_secs(1);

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
    call: Option<CallerClass>,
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
    settings.mid = network.address().into();
    settings.variant = variant;
    settings.gateways = gateways.iter().map(|gateway| gateway.profile.clone()).collect();
    // A gateway may still hold its replies to an earlier drill, and would take the same ids for retransmissions.
    settings.first_transaction = TransactionId(fastrand::u32(1..1 << 31));

    let mut capture = OutputFile::create_if_given(args.capture.as_deref())?;
    let mut records = OutputFile::create_if_given(args.records.as_deref())?;
    let journal = Journal::new(variant, capture.as_mut(), records.as_mut())?;
    let report = Runner::new(settings, network, journal, drill.answer_after).run(drill.name, offers)?;
    OutputFile::commit(capture.into_iter().chain(records).collect())?;
    output::report(&report, args.json)?;

    let is_single_call = args.call.is_some() || args.iam.is_some();
    ensure!(!is_single_call || report.all_completed(), "the call was not completed");
    Ok(())
}

impl Args {
    fn check_files(&self) -> Result<(), Misuse> {
        let inputs = FileArgument::given(&[
            ("the drill", self.drill.as_ref()),
            ("--calls", self.calls.as_ref()),
            ("--config", self.config.as_ref()),
        ]);
        let outputs =
            FileArgument::given(&[("--capture", self.capture.as_ref()), ("--records", self.records.as_ref())]);
        if let Some(output) = outputs.iter().find(|output| output.is_standard_stream()) {
            return Err(Misuse(format!("{} cannot be `-`: the report goes to standard output", output.role)));
        }
        files::refuse_overlap(&inputs, &outputs)
    }

    /// The calls to offer, and the variant to offer them in. The drill's own are used if no option names any.
    fn offers(&self, drill: &mut Drill) -> Result<(Offers, Variant)> {
        let chosen_variant = self.variant.or(drill.variant);
        let variant = chosen_variant.unwrap_or(Variant::Bicc);
        let hold = self.hold.unwrap_or(DEFAULT_HOLD);
        let single_call = |name, caller| Offers::listed(vec![Offer { at: Duration::ZERO, name, caller, hold }]);

        if let Some(path) = &self.calls {
            let recorded = recorded::read(path, variant, hold)
                .with_context(|| format!("cannot take calls from {}", path.display()))?;
            return Ok((Offers::listed(recorded.offers), chosen_variant.unwrap_or(recorded.variant)));
        }
        if let Some(class) = self.call {
            return Ok((single_call(Some(class.to_string()), Caller::of(class)), variant));
        }
        if let Some(hex) = &self.iam {
            let iam = read_hex(hex).and_then(|octets| read_iam(&octets, variant)).context("--iam")?;
            return Ok((single_call(None, Caller { iam, mobile: None }), variant));
        }
        ensure!(!drill.groups.is_empty(), "the drill has no [[calls]]: add some, or give --call, --iam or --calls");
        let groups = std::mem::take(&mut drill.groups);
        Ok((Offers::drawn(groups, drill.duration, drill.seed), variant))
    }

    /// The gateways on the command line, or else the drill's, or else the one at the `configured` address.
    fn gateways(&self, drill: &Drill, configured: SocketAddr) -> Result<Vec<Gateway>, Misuse> {
        let gateways = if !self.gateway.is_empty() {
            self.named_gateways(drill)?
        } else if !drill.gateways.is_empty() {
            drill.gateways.clone()
        } else {
            vec![Gateway::at(configured)]
        };
        for &Gateway { address, .. } in &gateways {
            if !Gateway::is_destination(address) {
                return Err(Misuse(format!(
                    "a gateway cannot be reached at {address}: give its address with --gateway"
                )));
            }
        }
        Ok(gateways)
    }

    /// Each `--gateway` replaces the address of the drill's gateway in the same position, and keeps its other keys.
    fn named_gateways(&self, drill: &Drill) -> Result<Vec<Gateway>, Misuse> {
        let mut gateways = Vec::new();
        for (index, &address) in self.gateway.iter().enumerate() {
            if self.gateway[..index].contains(&address) {
                return Err(Misuse(format!("--gateway {address} is given twice")));
            }
            gateways.push(match drill.gateways.get(index) {
                Some(gateway) => Gateway { address, ..gateway.clone() },
                None => Gateway::at(address),
            });
        }
        Ok(gateways)
    }
}
