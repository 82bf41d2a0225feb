//! The files that a rehearsal writes: its call signalling as a capture, and a record of each call.

use std::io::Write;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use bluelight_control::drill::isup::m3ua::Transfer;
use bluelight_control::drill::isup::{self, Message, Variant};
use bluelight_control::drill::mgc::{CallRecord, Ending, Side};
use bluelight_fastpath::{CallClass, Time};
use etherparse::{IpNumber, PacketBuilder};
use serde::Serialize;

use crate::capture::{LinkType, Writer};
use crate::format::millis;
use crate::replay::destination::Destination;

/// Point codes, which also end each party's addresses.
const PRECEDING: u8 = 1;
const NODE: u8 = 2;
const SUCCEEDING: u8 = 3;

pub(super) struct Journal<'a> {
    variant: Variant,
    /// The time since 1970 at which the node's clock reads zero.
    epoch: Duration,
    /// With what to say if a write fails.
    capture: Option<(Writer<&'a mut Destination>, String)>,
    records: Option<&'a mut Destination>,
    /// The packets so far, by side and by whether the node sent them.
    sequences: [[u32; 2]; 2],
}

#[derive(Serialize)]
struct Line<'a> {
    time: f64,
    name: &'a str,
    cic: u32,
    claim: Option<&'a str>,
    class: &'static str,
    priority: Option<u8>,
    level: Option<String>,
    selected_level: Option<String>,
    gateway: Option<usize>,
    setup_ms: Option<f64>,
    completed: bool,
    waited: bool,
    preemptions: u32,
    ending: &'static str,
    cause: u8,
}

impl<'a> Journal<'a> {
    /// The node's clock starts now.
    pub(super) fn new(
        variant: Variant,
        capture: Option<&'a mut Destination>,
        records: Option<&'a mut Destination>,
    ) -> Result<Self> {
        let start = |file: &'a mut Destination| {
            let complaint = file.complaint();
            Writer::new(file, LinkType::ETHERNET).map(|writer| (writer, complaint))
        };
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(Self { variant, epoch, capture: capture.map(start).transpose()?, records, sequences: [[0; 2]; 2] })
    }

    pub(super) fn signal(&mut self, now: Time, side: Side, is_from_node: bool, message: &Message) -> Result<()> {
        let Some((writer, complaint)) = &mut self.capture else { return Ok(()) };
        let neighbour = if side == Side::Preceding { PRECEDING } else { SUCCEEDING };
        let (from, to) = if is_from_node { (NODE, neighbour) } else { (neighbour, NODE) };
        let sequence = &mut self.sequences[usize::from(side == Side::Preceding)][usize::from(is_from_node)];
        let is_bicc = self.variant == Variant::Bicc;
        let sctp = isup::encode(message, self.variant).ok().and_then(|octets| {
            Transfer { from: from.into(), to: to.into(), is_bicc, message: &octets }.to_sctp(*sequence)
        });
        let Some(sctp) = sctp else {
            tracing::warn!(
                "a message on circuit {} is too long for {}, and is not captured",
                message.cic.0,
                self.variant
            );
            return Ok(());
        };
        *sequence = sequence.wrapping_add(1);
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, from], [2, 0, 0, 0, 0, to])
            .ipv4([192, 0, 2, from], [192, 0, 2, to], 64)
            .write(&mut frame, IpNumber::SCTP, &sctp)?;
        writer.write(self.epoch + (now - Time::ZERO), &frame, frame.len()).with_context(|| complaint.clone())
    }

    pub(super) fn record(&mut self, name: &str, record: &CallRecord) -> Result<()> {
        let Some(file) = &mut self.records else { return Ok(()) };
        let (class, priority) = match record.claim.class {
            CallClass::Ets(priority) => ("ets", Some(priority.get())),
            CallClass::Emergency => ("emergency", None),
            CallClass::Routine(priority) => ("routine", Some(priority.get())),
        };
        let line = Line {
            time: (self.epoch + (record.arrived - Time::ZERO)).as_millis() as f64 / 1e3,
            name,
            cic: record.cic.0,
            claim: record.claim.name.as_deref(),
            class,
            priority,
            level: record.level.map(|level| level.to_string()),
            selected_level: record.selected.map(|level| level.to_string()),
            gateway: record.gateway.map(|gateway| gateway.0 + 1),
            setup_ms: record.set_up.map(millis),
            completed: record.is_answered,
            waited: record.has_waited,
            preemptions: record.victims,
            ending: match record.ending {
                Ending::Restricted => "restricted",
                Ending::NoCircuit => "no-circuit",
                Ending::NoBearer => "no-bearer",
                Ending::Preempted => "preempted",
                Ending::GatewayLost => "gateway-lost",
                Ending::NoContinuity => "no-continuity",
                _ => "cleared",
            },
            cause: record.cause.value(),
        };
        writeln!(file, "{}", serde_json::to_string(&line)?).with_context(|| file.complaint())
    }
}
