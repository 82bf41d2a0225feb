//! The calls in a capture of M3UA.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bluelight_control::drill::isup::m3ua::{self, Transfer};
use bluelight_control::drill::isup::{self, Body, Cic, Variant};
use bluelight_fastpath::Framing;
use etherparse::{IpNumber, LaxSlicedPacket};

use super::offers::Offer;
use crate::capture::Reader;
use crate::config::drill::Caller;
use crate::replay::destination::{duplicate, is_standard_stream};

/// Returns the calls, and the variant of the first. `variant` says which ISUP is meant, and `hold` how long a call
/// lasts that the capture does not see released.
pub(super) fn read(path: &Path, variant: Variant, hold: Duration) -> Result<(Vec<Offer>, Variant)> {
    let file = if is_standard_stream(path) { duplicate(std::io::stdin().as_fd()) } else { File::open(path) };
    let mut reader = Reader::new(file?)?;
    let framing = reader.link_type().framing();
    let framing = framing.with_context(|| format!("link type {} does not carry IP", reader.link_type()))?;
    let (mut calls, mut seen) = (Calls::default(), HashSet::new());
    for number in 1u64.. {
        let Some(packet) = reader.next_packet()? else { break };
        let contents = m3ua::read_sctp(sctp_in(&packet.bytes, framing).unwrap_or_default());
        if contents.unreadable > 0 {
            calls.unreadable.add(number, "M3UA is fragmented, cut off or damaged");
        }
        for (id, transfer) in contents.transfers {
            // SCTP may have sent it twice, or the capture have seen it twice.
            if seen.insert((id, transfer.from, transfer.to)) {
                calls.take(number, packet.time, transfer, transfer.variant(variant), hold);
            }
        }
    }
    if reader.was_cut_off() {
        tracing::warn!("{} ends in the middle of a packet", path.display());
    }
    calls.finish()
}

fn sctp_in(frame: &[u8], framing: Framing) -> Option<&[u8]> {
    let after = |type_at: usize, header: usize| {
        let ether_type = u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(ether_type.into(), frame.get(header..)?))
    };
    let packet = match framing {
        Framing::Ethernet => after(12, 14),
        Framing::LinuxCooked => after(14, 16),
        Framing::LinuxCooked2 => after(0, 20),
        Framing::Loopback => LaxSlicedPacket::from_ip(frame.get(4..)?).ok(),
        _ => LaxSlicedPacket::from_ip(frame).ok(),
    }?;
    let ip = packet.ip_payload().filter(|ip| ip.ip_number == IpNumber::SCTP)?;
    Some(ip.payload)
}

#[derive(Default)]
struct Calls {
    /// At the capture's own times.
    offers: Vec<Offer>,
    first_variant: Option<Variant>,
    /// The calls not yet released, by their two point codes and circuit: which each is, and since when it has lasted.
    open: HashMap<(u32, u32, Cic), (usize, Duration)>,
    unreadable: Faults,
    /// Messages that are used all the same.
    flawed: Faults,
}

/// How many, and the first.
#[derive(Default)]
struct Faults(u64, Option<String>);

impl Faults {
    fn add(&mut self, packet: u64, fault: impl std::fmt::Display) {
        self.0 += 1;
        self.1.get_or_insert_with(|| format!("packet {packet}, {fault}"));
    }

    fn summary(self, what: &str) -> Option<String> {
        self.1.map(|first| format!("{what}: {}; the first is in {first}", self.0))
    }
}

impl Calls {
    fn take(&mut self, number: u64, time: Duration, transfer: Transfer<'_>, variant: Variant, hold: Duration) {
        let message = match isup::decode_leniently(transfer.message, variant) {
            Ok(message) => message,
            Err(fault) => return self.unreadable.add(number, format_args!("read as {variant}, {fault}")),
        };
        if let Err(flaw) = isup::decode(transfer.message, variant) {
            self.flawed.add(number, flaw);
        }
        let circuit = (transfer.from.min(transfer.to), transfer.from.max(transfer.to), message.cic);
        match message.body {
            Body::Iam(_) => {
                self.first_variant.get_or_insert(variant);
                self.open.insert(circuit, (self.offers.len(), time));
                self.offers.push(Offer { at: time, name: None, caller: Caller { iam: message, mobile: None }, hold });
            }
            Body::Anm => drop(self.open.entry(circuit).and_modify(|(_, since)| *since = time)),
            Body::Rel(_) => {
                if let Some((call, since)) = self.open.remove(&circuit) {
                    self.offers[call].hold = time.saturating_sub(since);
                }
            }
            _ => {}
        }
    }

    fn finish(mut self) -> Result<(Vec<Offer>, Variant)> {
        let faults = self.unreadable.summary("messages passed over");
        let (Some(variant), Some(start)) = (self.first_variant, self.offers.iter().map(|offer| offer.at).min()) else {
            match faults {
                Some(faults) => bail!("it holds no IAM that can be read (ANSI ISUP needs --variant ansi): {faults}"),
                None => bail!("it holds no IAM of BICC or ISUP in M3UA over SCTP"),
            }
        };
        let flaws = self.flawed.summary("messages taken despite a flaw");
        faults.into_iter().chain(flaws).for_each(|summary| tracing::warn!("{summary}"));
        self.offers.iter_mut().for_each(|offer| offer.at -= start);
        let last = self.offers.iter().map(|offer| offer.at).max().unwrap_or_default();
        tracing::info!("calls in the capture: {}, arriving over {last:.1?}", self.offers.len());
        Ok((self.offers, variant))
    }
}
