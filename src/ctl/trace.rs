//! `ctl trace`: a line for each of a call's next packets, as they come.

use std::fmt::{self, Display};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use etherparse::{IpEcn, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::client::Client;
use super::protocol::{MAX_TRACED_PACKETS, Request, TracedPacket, Verdict};
use crate::config::parse;
use crate::output::{self, Pipe};

#[derive(clap::Args)]
pub(super) struct Selection {
    /// The call's context, as `ctl calls` lists it
    context: u32,
    /// How many packets
    #[arg(short = 'n', long, value_name = "N", default_value_t = 20)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_TRACED_PACKETS)))]
    count: u32,
    /// Stop after this long, even with fewer [default: at Ctrl-C, or when the call ends]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    within: Option<Duration>,
}

pub(super) fn run(client: &Client, selection: &Selection, json: bool) -> Result<()> {
    let mut first_time = None;
    for_each_packet(client, selection, |packet| {
        let line = Line::of(packet);
        let text = if json {
            serde_json::to_string(&line)?
        } else {
            let start = *first_time.get_or_insert(packet.time);
            format!("{:10.6}  {line}", packet.time.saturating_sub(start).as_secs_f64())
        };
        output::print_part(&(text + "\n"))
    })?;
    Ok(())
}

/// Gives each traced packet to `write`, until the trace ends or the output is closed. Returns how many there were.
pub(super) fn for_each_packet(
    client: &Client,
    selection: &Selection,
    mut write: impl FnMut(&TracedPacket) -> Result<Pipe>,
) -> Result<u64> {
    let started = Instant::now();
    let is_interrupted = catch_first_signal()?;
    let is_overdue = || selection.within.is_some_and(|limit| started.elapsed() >= limit);
    let should_stop = || is_interrupted.load(Ordering::Relaxed) || is_overdue();

    let mut replies = client.send(&Request::Trace { context: selection.context, packets: selection.count })?;
    let mut packets = 0;
    while let Some(packet) = replies.next(should_stop)? {
        packets += 1;
        if write(&packet)? == Pipe::Closed {
            break;
        }
    }
    if packets == 0 {
        tracing::warn!("no packet of context {} came", selection.context);
    }
    Ok(packets)
}

/// A flag that SIGINT or SIGTERM sets. A second signal ends the process, in case it is stuck in a write.
fn catch_first_signal() -> Result<Arc<AtomicBool>> {
    const EXIT_FAILURE: i32 = 1;
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, EXIT_FAILURE, Arc::clone(&flag))?;
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}

/// The fields of a packet's IP and UDP headers that a trace shows.
#[derive(Clone, Copy)]
struct Headers {
    source: SocketAddr,
    destination: SocketAddr,
    dscp: u8,
    ecn: IpEcn,
}

impl Headers {
    /// `None` if the frame is not IP. The ports are 0 if it is not UDP.
    fn parse(frame: &[u8]) -> Option<Self> {
        let packet = LaxSlicedPacket::from_ethernet(frame).ok()?;
        let mut headers = match packet.net? {
            LaxNetSlice::Ipv4(ip) => {
                let ip = ip.header();
                Self::of_ip(ip.source().into(), ip.destination().into(), ip.dcp().value(), ip.ecn())
            }
            LaxNetSlice::Ipv6(ip) => {
                let ip = ip.header();
                Self::of_ip(ip.source().into(), ip.destination().into(), ip.dscp().value(), ip.ecn())
            }
            LaxNetSlice::Arp(_) => return None,
        };
        if let Some(TransportSlice::Udp(udp)) = packet.transport {
            headers.source.set_port(udp.source_port());
            headers.destination.set_port(udp.destination_port());
        }
        Some(headers)
    }

    fn of_ip(source: IpAddr, destination: IpAddr, dscp: u8, ecn: IpEcn) -> Self {
        Self { source: SocketAddr::new(source, 0), destination: SocketAddr::new(destination, 0), dscp, ecn }
    }
}

impl Display for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ecn = match self.ecn {
            IpEcn::NotEct => "",
            IpEcn::Ect1 => " ECT(1)",
            IpEcn::Ect0 => " ECT(0)",
            IpEcn::CongestionExperienced => " CE",
        };
        write!(f, "{} > {}  DSCP {}{ecn}", self.source, self.destination, self.dscp)
    }
}

/// One packet of the output. JSON has the fields of `headers` one by one, as null if there are none.
#[derive(Serialize)]
struct Line<'a> {
    #[serde(skip)]
    headers: Option<Headers>,
    time: f64,
    port: &'a str,
    source: Option<SocketAddr>,
    destination: Option<SocketAddr>,
    length: usize,
    dscp: Option<u8>,
    ecn: Option<u8>,
    #[serde(flatten)]
    verdict: &'a Verdict,
}

impl<'a> Line<'a> {
    fn of(packet: &'a TracedPacket) -> Self {
        let headers = Headers::parse(&packet.bytes);
        Self {
            headers,
            time: packet.time.as_secs_f64(),
            port: &packet.port,
            source: headers.map(|headers| headers.source),
            destination: headers.map(|headers| headers.destination),
            length: packet.length,
            dscp: headers.map(|headers| headers.dscp),
            ecn: headers.map(|headers| headers.ecn.value()),
            verdict: &packet.verdict,
        }
    }
}

impl Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}  ", self.port)?;
        if let Some(headers) = self.headers {
            write!(f, "{headers}  ")?;
        }
        write!(f, "{} B  {}", self.length, self.verdict)
    }
}
