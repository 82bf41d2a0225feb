//! What the demo counts at the far end of a link, for each kind of traffic and for each sender.

use std::time::Duration;

use anyhow::Result;
use bluelight_fastpath::{Dscp, Time};

use super::scene::Kind;
use crate::histogram::DelayHistogram;

const MAX_DELAY: Duration = Duration::from_secs(60);
const SIGNIFICANT_DIGITS: u8 = 3;
/// Where IPv4's TOS byte is in an untagged Ethernet frame.
const TOS_OFFSET: usize = 15;
const ECN_CE: u8 = 0b11;

/// What the receiver has to know of a packet. It travels through the pipeline as the packet's tag.
#[derive(Clone, Copy)]
pub(super) struct PacketLabel {
    pub(super) arrival: Time,
    /// Whether it was sent after the overload had settled.
    pub(super) is_settled: bool,
    pub(super) sender: u8,
}

impl PacketLabel {
    /// The sender is in the tag's low byte.
    const SETTLED_BIT: u64 = 1 << 8;
    const ARRIVAL_SHIFT: u32 = 9;

    pub(super) fn to_tag(self) -> u64 {
        let settled = if self.is_settled { Self::SETTLED_BIT } else { 0 };
        (self.arrival.nanos() << Self::ARRIVAL_SHIFT) | settled | u64::from(self.sender)
    }

    pub(super) fn from_tag(tag: u64) -> Self {
        Self {
            arrival: Time::from_nanos(tag >> Self::ARRIVAL_SHIFT),
            is_settled: tag & Self::SETTLED_BIT != 0,
            sender: tag as u8,
        }
    }
}

/// What one link did with one kind of traffic.
#[derive(Clone)]
pub(super) struct KindCounters {
    pub(super) offered: u64,
    pub(super) marked: u64,
    /// It has a sample for each packet that was delivered.
    pub(super) delays: DelayHistogram,
    /// The code point of the last packet that was delivered.
    pub(super) dscp: Option<Dscp>,
}

/// What one link did with one sender's packets, once the overload had settled.
#[derive(Clone, Copy, Default)]
pub(super) struct SenderCounters {
    pub(super) offered: u64,
    pub(super) delivered: u64,
}

/// What one link did.
#[derive(Clone)]
pub(super) struct LinkCounters {
    /// In the order of [`Kind::ALL`].
    kinds: Vec<KindCounters>,
    pub(super) senders: Vec<SenderCounters>,
}

impl LinkCounters {
    pub(super) fn new(senders: usize) -> Result<Self> {
        let delays = DelayHistogram::bounded(MAX_DELAY, SIGNIFICANT_DIGITS)?;
        let kind = KindCounters { offered: 0, marked: 0, delays, dscp: None };
        Ok(Self { kinds: vec![kind; Kind::ALL.len()], senders: vec![SenderCounters::default(); senders] })
    }

    pub(super) fn of_kind(&self, kind: Kind) -> &KindCounters {
        &self.kinds[kind as usize]
    }

    pub(super) fn count_offer(&mut self, kind: Kind, label: PacketLabel) {
        self.kinds[kind as usize].offered += 1;
        if label.is_settled {
            self.senders[usize::from(label.sender)].offered += 1;
        }
    }

    pub(super) fn count_delivery(&mut self, kind: Kind, label: PacketLabel, frame: &[u8], delay: Duration) {
        let tos = frame[TOS_OFFSET];
        let counters = &mut self.kinds[kind as usize];
        counters.delays.record(delay);
        counters.dscp = Some(Dscp::from_tos(tos));
        if tos & ECN_CE == ECN_CE {
            counters.marked += 1;
        }
        if label.is_settled {
            self.senders[usize::from(label.sender)].delivered += 1;
        }
    }
}
