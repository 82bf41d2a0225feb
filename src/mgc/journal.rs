//! The files that a drill writes: its call signalling as a capture of M3UA, and a call detail record for each call.

use std::io::Write;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use bluelight_control::drill::isup::m3ua::Transfer;
use bluelight_control::drill::isup::{self, Message, Variant};
use bluelight_control::drill::mgc::{CallRecord, Ending, Side};
use bluelight_fastpath::Time;
use etherparse::{IpNumber, PacketBuilder};
use serde::Serialize;

use crate::call_kind::{CallKind, priority_of};
use crate::capture::{LinkType, Writer};
use crate::files::OutputFile;
use crate::format::millis;

/// The point codes. Each is also the last byte of its party's Ethernet and IP address.
const PRECEDING: u8 = 1;
const NODE: u8 = 2;
const SUCCEEDING: u8 = 3;
const TIME_TO_LIVE: u8 = 64;

/// One direction between the node and the exchange on one side.
#[derive(Clone, Copy)]
pub(super) enum Direction {
    ToNode(Side),
    FromNode(Side),
}

/// The packets of one [`Direction`].
struct Path {
    from: u8,
    to: u8,
    /// How many packets it has had, from which SCTP's sequence numbers are made.
    packets: u32,
}

impl Path {
    fn new(from: u8, to: u8) -> Self {
        Self { from, to, packets: 0 }
    }

    /// The next packet of SCTP, or `None` if `message` is too long for `variant`.
    fn next_packet(&mut self, message: &Message, variant: Variant) -> Option<Vec<u8>> {
        let octets = isup::encode(message, variant).ok()?;
        let is_bicc = variant == Variant::Bicc;
        let transfer = Transfer { from: self.from.into(), to: self.to.into(), is_bicc, message: &octets };
        let packet = transfer.to_sctp(self.packets)?;
        self.packets = self.packets.wrapping_add(1);
        Some(packet)
    }

    fn frame(&self, sctp: &[u8]) -> Result<Vec<u8>> {
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, self.from], [2, 0, 0, 0, 0, self.to])
            .ipv4([192, 0, 2, self.from], [192, 0, 2, self.to], TIME_TO_LIVE)
            .write(&mut frame, IpNumber::SCTP, sctp)?;
        Ok(frame)
    }
}

struct Paths {
    from_preceding: Path,
    to_preceding: Path,
    from_succeeding: Path,
    to_succeeding: Path,
}

impl Paths {
    fn new() -> Self {
        Self {
            from_preceding: Path::new(PRECEDING, NODE),
            to_preceding: Path::new(NODE, PRECEDING),
            from_succeeding: Path::new(SUCCEEDING, NODE),
            to_succeeding: Path::new(NODE, SUCCEEDING),
        }
    }

    fn get_mut(&mut self, direction: Direction) -> &mut Path {
        match direction {
            Direction::ToNode(Side::Preceding) => &mut self.from_preceding,
            Direction::FromNode(Side::Preceding) => &mut self.to_preceding,
            Direction::ToNode(Side::Succeeding) => &mut self.from_succeeding,
            Direction::FromNode(Side::Succeeding) => &mut self.to_succeeding,
        }
    }
}

pub(super) struct Journal<'a> {
    variant: Variant,
    /// The time since 1970 at which the node's clock reads zero.
    epoch: Duration,
    capture: Option<Writer<'a>>,
    paths: Paths,
    records: Option<&'a mut OutputFile>,
}

impl<'a> Journal<'a> {
    /// The node's clock is taken to start now.
    pub(super) fn new(
        variant: Variant,
        capture: Option<&'a mut OutputFile>,
        records: Option<&'a mut OutputFile>,
    ) -> Result<Self> {
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let capture = capture.map(|file| Writer::new(file, LinkType::ETHERNET)).transpose()?;
        Ok(Self { variant, epoch, capture, paths: Paths::new(), records })
    }

    pub(super) fn write_message(&mut self, now: Time, direction: Direction, message: &Message) -> Result<()> {
        let Some(capture) = &mut self.capture else { return Ok(()) };
        let variant = self.variant;
        let path = self.paths.get_mut(direction);
        let Some(sctp) = path.next_packet(message, variant) else {
            tracing::warn!("a message on circuit {} is too long for {variant}, and is not captured", message.cic.0);
            return Ok(());
        };
        let frame = path.frame(&sctp)?;
        capture.write(self.epoch + (now - Time::ZERO), &frame, frame.len())
    }

    /// `name` is the call's row in the report.
    pub(super) fn write_record(&mut self, name: &str, record: &CallRecord) -> Result<()> {
        let Some(file) = &mut self.records else { return Ok(()) };
        let line = serde_json::to_string(&RecordLine::new(name, record, self.epoch))?;
        writeln!(file, "{line}").with_context(|| file.error_context())
    }
}

/// One line of `--records`.
#[derive(Serialize)]
struct RecordLine<'a> {
    time: f64,
    name: &'a str,
    cic: u32,
    claim: Option<&'a str>,
    class: CallKind,
    priority: Option<u8>,
    level: Option<String>,
    selected_level: Option<String>,
    /// Counted from 1.
    gateway: Option<usize>,
    setup_ms: Option<f64>,
    completed: bool,
    waited: bool,
    preemptions: u32,
    ending: &'static str,
    cause: u8,
}

impl<'a> RecordLine<'a> {
    fn new(name: &'a str, record: &'a CallRecord, epoch: Duration) -> Self {
        let arrived = epoch + (record.arrived - Time::ZERO);
        Self {
            time: arrived.as_millis() as f64 / 1e3,
            name,
            cic: record.cic.0,
            claim: record.claim.name.as_deref(),
            class: CallKind::of(record.claim.class),
            priority: priority_of(record.claim.class),
            level: record.level.map(|level| level.to_string()),
            selected_level: record.selected.map(|level| level.to_string()),
            gateway: record.gateway.map(|gateway| gateway.0 + 1),
            setup_ms: record.set_up.map(millis),
            completed: record.is_answered,
            waited: record.has_waited,
            preemptions: record.victims,
            ending: ending_name(record.ending),
            cause: record.cause.value(),
        }
    }
}

fn ending_name(ending: Ending) -> &'static str {
    match ending {
        Ending::Restricted => "restricted",
        Ending::NoCircuit => "no-circuit",
        Ending::NoBearer => "no-bearer",
        Ending::Preempted => "preempted",
        Ending::GatewayLost => "gateway-lost",
        Ending::NoContinuity => "no-continuity",
        _ => "cleared",
    }
}
