//! The stages on the way in: [`parse`], [`lookup`] and [`meter`].
//!
//! With many flows, both a packet's bucket in the hash index and its flow are cache misses. Each stage is therefore a
//! short loop over the whole burst that prefetches what the next stage needs (software pipelining). The misses then
//! overlap, instead of following one another.

pub(super) mod lookup;
pub(super) mod meter;
pub(super) mod parse;

use self::parse::{Parsed, Parser};
use super::batch::Batch;
use super::packets::Packets;
use crate::driver::{BURST, Packet};
use crate::shared::wire::udp::Layout;

/// A burst on its way through the stages. Every array has a packet's item at the packet's index.
pub(super) struct BurstState<P> {
    pub(super) packets: Packets<P>,
    pub(super) batch: Batch,
    pub(super) parsed: Parsed,
    /// Only on a relay port: the port that each packet leaves by.
    pub(super) exits: [u8; BURST],
}

impl<P> Default for BurstState<P> {
    fn default() -> Self {
        Self { packets: Packets::default(), batch: Batch::default(), parsed: Parsed::default(), exits: [0; _] }
    }
}

impl<P: Packet> BurstState<P> {
    #[inline(always)]
    pub(super) fn parse<const RELAY: bool>(&mut self, parser: &Parser<'_, RELAY>) {
        parser.parse(&self.packets.contiguous, &mut self.parsed, &mut self.batch.arrivals);
    }

    #[inline(always)]
    pub(super) fn layout(&self, index: usize) -> Layout {
        self.parsed.layout(index, &self.batch.arrivals)
    }
}
