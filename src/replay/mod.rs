//! `bluelight replay`: a capture through the inline pipeline and one link, on the capture's clock.

mod controller;
pub(crate) mod destination;
pub(crate) mod follow;
mod link;
mod report;
mod script;
mod timeline;

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bluelight_fastpath::{BitRate, Class};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::controller::Controller;
use self::destination::{Destination, is_standard_stream};
use self::link::Link;
use self::report::Report;
use self::timeline::Timeline;
use crate::capture::{Reader, Writer};
use crate::config::{Config, parse};
use crate::format::count;
use crate::link_report::LinkReport;
use crate::output::{self, Misuse};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The capture to read: pcap or pcapng, gzipped or not; - for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The pcap to write; - for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The link's rate, such as 10mbit [default: link.rate of the configuration]
    #[arg(long, value_parser = parse::rate, required_unless_present = "config")]
    rate: Option<BitRate>,
    /// H.248 messages that set the calls up; a line `; at 1.5s` holds the next one
    #[arg(long, value_name = "FILE")]
    control: Option<PathBuf>,
    /// Where to write the gateway's answers to those messages
    #[arg(long, value_name = "FILE")]
    replies: Option<PathBuf>,
    /// Learn the calls from the capture's own SIP and H.248, and list them
    #[arg(long)]
    follow: bool,
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let inputs = given([
        ("the input", Some(&args.input)),
        ("--control", args.control.as_ref()),
        ("--config", args.config.as_ref()),
    ]);
    let outputs = given([("--output", Some(&args.output)), ("--replies", args.replies.as_ref())]);
    let on_stdout = outputs.iter().filter(|(_, path)| is_standard_stream(path)).count();
    if on_stdout > 1 {
        return Err(Misuse("--output and --replies cannot both go to standard output".into()).into());
    }
    destination::refuse_overlap(&inputs, &outputs)?;
    destination::clean_up_on_signals()?;
    let is_closed_pipe = |error: &anyhow::Error| {
        error
            .chain()
            .filter_map(|cause| cause.downcast_ref())
            .any(|cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe)
    };
    match replay(&args) {
        Ok(report) if on_stdout == 0 => output::report(&report, args.json),
        Ok(report) => {
            // The work is done, whether or not anyone reads this.
            let _ = write!(io::stderr(), "{}", output::render(&report, args.json)?);
            Ok(())
        }
        Err(error) if outputs.len() == on_stdout && is_closed_pipe(&error) => Ok(()),
        Err(error) => Err(error),
    }
}

fn given<'a, const N: usize>(files: [(&'a str, Option<&'a PathBuf>); N]) -> Vec<(&'a str, &'a Path)> {
    files.into_iter().filter_map(|(part, path)| Some((part, path?.as_path()))).collect()
}

fn replay(args: &Args) -> Result<Report> {
    let config = Config::load(args.config.as_deref())?;
    let no_rate = || Misuse("the link needs a rate: give --rate, or `rate` in the configuration's [link]".into());
    let rate = args.rate.or(config.link.rate).ok_or_else(no_rate)?;
    let controller = Controller::load(args.control.as_deref(), &config)?;

    let cannot_read = || format!("cannot read {}", args.input.display());
    let mut reader = open_capture(&args.input).with_context(cannot_read)?;
    let link_type = reader.link_type();
    let framing = link_type.framing().with_context(|| {
        format!("{}: link type {link_type} is none of Ethernet, Linux cooked, raw IP and loopback", cannot_read())
    })?;

    let mut output = Destination::create(&args.output)?;
    let mut replies = args.replies.as_deref().map(Destination::create).transpose()?;
    let (complaint, start) = (output.complaint(), reader.first_time());
    let (mut writer, mut timeline) = (Writer::new(&mut output, link_type)?, Timeline::starting_at(start));
    let mut record =
        |time, bytes: &[u8], length| writer.write(start + time, bytes, length).with_context(|| complaint.clone());
    let (settings, follow) = (config.on_single_link(rate, framing), args.follow.then(|| config.follow.in_replay()));
    let mut link = Link::new(&config, settings, follow, controller, replies.as_mut(), &mut record)?;
    while let Some(packet) = reader.next_packet().with_context(cannot_read)? {
        link.offer(timeline.arrival(packet.time), packet)?;
    }
    let (counters, h248, followed) = link.finish()?;
    Destination::commit([output].into_iter().chain(replies).collect())?;

    let report = Report {
        link_bits_per_second: rate.bits_per_second(),
        link: LinkReport::new(&counters),
        h248,
        followed,
        cut_off: reader.was_cut_off(),
        timestamps_stepped_back: timeline.steps_back,
    };
    // Clears the progress bar.
    drop(reader);
    if report.cut_off {
        tracing::warn!(
            "{} is cut off: its {} whole packets were replayed",
            args.input.display(),
            count(counters.received)
        );
    }
    if timeline.steps_back > 0 {
        tracing::warn!(
            "timestamps step back {} times: packets were taken in the file's order",
            count(timeline.steps_back)
        );
    }
    let of_calls =
        [Class::Ets, Class::Emergency, Class::Routine, Class::Excess].map(|class| counters.class(class).offered);
    if args.control.is_some() && report.link.unclassified > 0 && of_calls == [0; 4] {
        tracing::warn!(
            "no packet belonged to a call: Local and Remote must name the addresses and ports in the capture"
        );
    }
    if report.followed.as_ref().is_some_and(|followed| followed.calls.is_empty()) && counters.received > 0 {
        let between = if config.follow.live().is_some() { " between follow.peers" } else { "" };
        tracing::warn!("no call was found: --follow needs unencrypted SIP or H.248 text{between}");
    }
    Ok(report)
}

/// With a progress bar on a terminal, for as long as the reader lives.
fn open_capture(path: &Path) -> Result<Reader> {
    let file = if is_standard_stream(path) { destination::duplicate(io::stdin().as_fd())? } else { File::open(path)? };
    let (bar, template) = match file.metadata()? {
        _ if !tracing::enabled!(tracing::Level::INFO) => (ProgressBar::hidden(), ""),
        file if file.is_file() => (ProgressBar::new(file.len()), "{wide_bar} {bytes} of {total_bytes}, {eta} left"),
        _ => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    Reader::new(
        bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear).wrap_read(file),
    )
}
