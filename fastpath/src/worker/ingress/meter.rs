//! The meter stage: confirms each packet's flow, counts the packet, and checks it against the flow's allowance.
//!
//! The meter itself is GCRA, in [`Flow::conforms`](crate::shared::table::Flow::conforms). It decides a packet's
//! [`Group`]: that of its flow, or the excess.

use std::ops::Range;

use super::BurstState;
use crate::driver::{BURST, Packet};
use crate::shared::relay::fast_route::Adjacency;
use crate::shared::table::{FlowTable, Group};
use crate::worker::rewrite::RelayTables;
use crate::{PortId, Time};

/// Meters the first `count` packets of an inline port. Those that have no flow get [`Group::UNCLASSIFIED`].
#[inline(never)]
pub(crate) fn meter_inline<P: Packet>(
    now: Time,
    table: &FlowTable,
    exit: PortId,
    burst: &mut BurstState<P>,
    count: usize,
) {
    let flows = table.store.flows();
    for index in 0..count.min(BURST) {
        let confirmed = burst.batch.guessed(index, flows).filter(|flow| flow.has_inline_key(burst.parsed.key(index)));
        match confirmed.or_else(|| flows.get(burst.search(index, table))) {
            Some(flow) => {
                flows.count_arrival(flow, burst.batch.arrivals.ip_lengths[index]);
                burst.batch.meter(index, now, flow, exit);
            }
            None => burst.batch.groups[index] = Group::UNCLASSIFIED.0,
        }
    }
}

/// Meters packets of a relay port for as long as each can take its flow's
/// [fast route](crate::shared::relay::fast_route).
///
/// It returns the index of the first that cannot, or whose guess was wrong.
#[inline(never)]
#[expect(clippy::needless_range_loop, reason = "the index is used with several arrays")]
pub(crate) fn meter_relayed<P>(
    now: Time,
    table: &FlowTable,
    relay: &RelayTables,
    burst: &mut BurstState<P>,
    indexes: Range<usize>,
) -> Option<usize> {
    let BurstState { batch, parsed, exits, .. } = burst;
    let flows = table.store.flows();
    let adjacencies = relay.adjacencies();
    for index in indexes.start..indexes.end.min(BURST) {
        let Some(flow) = batch.guessed(index, flows) else { return Some(index) };
        let ip_length = batch.arrivals.ip_lengths[index];
        let Some((hop, adjacency)) = Adjacency::of(flow, parsed.key(index), ip_length, adjacencies) else {
            return Some(index);
        };
        let exit = adjacency.port();
        exits[index] = exit.0;
        parsed.updates.set_route(index, flow, hop);
        batch.arrivals.costs[index] += u32::from(adjacency.overhead);
        batch.meter(index, now, flow, exit);
        flows.count_arrival(flow, ip_length);
    }
    None
}
