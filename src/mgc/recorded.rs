//! Extracts the calls from a capture of BICC or ISUP over M3UA, so that they can be offered again.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bluelight_control::drill::isup::m3ua::{self, Transfer};
use bluelight_control::drill::isup::{self, Body, Cic, Message, Variant};
use bluelight_fastpath::Framing;
use etherparse::{IpNumber, LaxSlicedPacket};

use super::offers::Offer;
use crate::capture::Reader;
use crate::config::drill::Caller;
use crate::files;

pub(super) struct RecordedCalls {
    /// Their times count from the first call.
    pub(super) offers: Vec<Offer>,
    /// The variant of the first call.
    pub(super) variant: Variant,
}

/// `isup_variant` says which ISUP is meant, since M3UA does not. A call whose release is missing lasts `default_hold`.
pub(super) fn read(path: &Path, isup_variant: Variant, default_hold: Duration) -> Result<RecordedCalls> {
    let mut reader = Reader::new(files::open_input(path)?)?;
    let link_type = reader.link_type();
    let framing = link_type.framing().with_context(|| format!("link type {link_type} does not carry IP"))?;

    let mut tracker = CallTracker { default_hold, ..CallTracker::default() };
    let mut seen_chunks = HashSet::new();
    while let Some(packet) = reader.next_packet()? {
        tracker.packet_number += 1;
        let contents = m3ua::read_sctp(sctp_in(&packet.bytes, framing).unwrap_or_default());
        if contents.unreadable > 0 {
            tracker.unreadable.add(tracker.packet_number, "M3UA is fragmented, cut off or damaged");
        }
        for (chunk, transfer) in contents.transfers {
            // SCTP may have sent a chunk twice, or the capture may have seen it twice.
            let is_new = seen_chunks.insert((chunk, transfer.from, transfer.to));
            if is_new {
                tracker.add(packet.time, transfer, transfer.variant(isup_variant));
            }
        }
    }
    if reader.was_cut_off() {
        tracing::warn!("{} ends in the middle of a packet", path.display());
    }
    tracker.finish()
}

/// The SCTP packet in a frame, if it has one.
fn sctp_in(frame: &[u8], framing: Framing) -> Option<&[u8]> {
    let after_header = |ether_type_offset: usize, header_length: usize| {
        let ether_type = u16::from_be_bytes(*frame.get(ether_type_offset..)?.first_chunk()?);
        Some(LaxSlicedPacket::from_ether_type(ether_type.into(), frame.get(header_length..)?))
    };
    let packet = match framing {
        Framing::Ethernet => after_header(12, 14)?,
        Framing::LinuxCooked => after_header(14, 16)?,
        Framing::LinuxCooked2 => after_header(0, 20)?,
        // Four bytes of address family come first.
        Framing::Loopback => LaxSlicedPacket::from_ip(frame.get(4..)?).ok()?,
        _ => LaxSlicedPacket::from_ip(frame).ok()?,
    };
    let ip = packet.ip_payload()?;
    (ip.ip_number == IpNumber::SCTP).then_some(ip.payload)
}

/// A circuit between two signalling points, which is the same in both directions.
#[derive(PartialEq, Eq, Hash)]
struct Circuit {
    lower_point_code: u32,
    higher_point_code: u32,
    cic: Cic,
}

/// A call that has not been released yet.
struct OpenCall {
    /// Its index among the offers.
    offer: usize,
    /// The time of its answer, or until then of its IAM.
    since: Duration,
}

#[derive(Default)]
struct CallTracker {
    default_hold: Duration,
    /// The packet being read, counted from 1.
    packet_number: u64,
    /// Their times are still the capture's timestamps.
    offers: Vec<Offer>,
    first_variant: Option<Variant>,
    open_calls: HashMap<Circuit, OpenCall>,
    unreadable: FaultCounter,
    /// Messages that break a rule, and are used all the same.
    flawed: FaultCounter,
}

impl CallTracker {
    fn add(&mut self, time: Duration, transfer: Transfer<'_>, variant: Variant) {
        let Some(message) = self.decode(transfer.message, variant) else { return };
        let circuit = Circuit {
            lower_point_code: transfer.from.min(transfer.to),
            higher_point_code: transfer.from.max(transfer.to),
            cic: message.cic,
        };
        match message.body {
            Body::Iam(_) => {
                self.first_variant.get_or_insert(variant);
                self.open_calls.insert(circuit, OpenCall { offer: self.offers.len(), since: time });
                let caller = Caller { iam: message, mobile: None };
                self.offers.push(Offer { at: time, name: None, caller, hold: self.default_hold });
            }
            Body::Anm => {
                if let Some(call) = self.open_calls.get_mut(&circuit) {
                    call.since = time;
                }
            }
            Body::Rel(_) => {
                if let Some(call) = self.open_calls.remove(&circuit) {
                    self.offers[call.offer].hold = time.saturating_sub(call.since);
                }
            }
            _ => {}
        }
    }

    /// Decodes a message as far as possible, and counts what is wrong with it.
    fn decode(&mut self, octets: &[u8], variant: Variant) -> Option<Message> {
        let message = match isup::decode_leniently(octets, variant) {
            Ok(message) => message,
            Err(fault) => {
                self.unreadable.add(self.packet_number, format_args!("read as {variant}, {fault}"));
                return None;
            }
        };
        if let Err(flaw) = isup::decode(octets, variant) {
            self.flawed.add(self.packet_number, flaw);
        }
        Some(message)
    }

    fn finish(mut self) -> Result<RecordedCalls> {
        let unreadable = self.unreadable.summary("messages passed over");
        let flawed = self.flawed.summary("messages taken despite a flaw");
        let Some(variant) = self.first_variant else {
            match unreadable {
                Some(faults) => bail!("it holds no IAM that can be read (ANSI ISUP needs --variant ansi): {faults}"),
                None => bail!("it holds no IAM of BICC or ISUP in M3UA over SCTP"),
            }
        };
        for summary in [unreadable, flawed].into_iter().flatten() {
            tracing::warn!("{summary}");
        }

        let first = self.offers.iter().map(|offer| offer.at).min().unwrap_or_default();
        for offer in &mut self.offers {
            offer.at -= first;
        }
        let last = self.offers.iter().map(|offer| offer.at).max().unwrap_or_default();
        tracing::info!("calls in the capture: {}, arriving over {last:.1?}", self.offers.len());
        Ok(RecordedCalls { offers: self.offers, variant })
    }
}

/// Counts faults of one kind, and keeps the first as an example.
#[derive(Default)]
struct FaultCounter {
    count: u64,
    first: Option<String>,
}

impl FaultCounter {
    fn add(&mut self, packet_number: u64, fault: impl Display) {
        self.count += 1;
        self.first.get_or_insert_with(|| format!("packet {packet_number}, {fault}"));
    }

    /// `None` if there was no fault.
    fn summary(&self, what: &str) -> Option<String> {
        let first = self.first.as_ref()?;
        Some(format!("{what}: {}; the first is in {first}", self.count))
    }
}
