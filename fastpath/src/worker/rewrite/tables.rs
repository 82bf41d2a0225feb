//! A worker's next hops, and the headers of those relayed flows that do not fit their own cache line.

use std::io;
use std::net::SocketAddr;

use crate::PortId;
use crate::shared::cpu;
use crate::shared::memory::HugeSlice;
use crate::shared::relay::plain::{Lodged, Way, Ways};
use crate::shared::relay::{Hop, HopId, LatchState, RelayLink, Rewrite};
use crate::shared::table::Flow;

pub(crate) struct RelayTables {
    hops: HugeSlice<Hop>,
    ways: HugeSlice<Ways>,
    /// Places are used again before new ones are taken, so memory follows the most such flows that there have been.
    detours: HugeSlice<Rewrite>,
    /// By the place of a detour that is armed.
    latches: HugeSlice<LatchState>,
    /// Places that were used and are free. It has room for all.
    free: Vec<u32>,
    used: u32,
}

impl RelayTables {
    pub(crate) fn new(max_flows: usize) -> io::Result<Self> {
        Ok(Self {
            // One for each flow, and one more for a flow that is changing its hop.
            hops: HugeSlice::zeroed(max_flows + 1)?,
            ways: HugeSlice::zeroed(1)?,
            detours: HugeSlice::zeroed(max_flows)?,
            latches: HugeSlice::zeroed(max_flows)?,
            free: Vec::with_capacity(max_flows),
            used: 0,
        })
    }

    #[inline(always)]
    pub(crate) fn hop(&self, id: HopId) -> Hop {
        self.hops[id.0 as usize]
    }

    #[inline(always)]
    pub(crate) fn ways(&self) -> &Ways {
        &self.ways[0]
    }

    /// `link` and `overhead` are those of `port`, which leads to the hop.
    pub(crate) fn set_hop(&mut self, id: HopId, hop: Hop, (port, link, overhead): (PortId, &RelayLink, u8)) {
        self.hops[id.0 as usize] = hop;
        if let Some(way) = self.ways[0].get_mut(id.0 as usize) {
            *way = Way::new(port, link, overhead, if let Hop::Known(address) = hop { Some(address) } else { None });
        }
    }

    /// `None` if the flow is not relayed.
    #[inline(always)]
    pub(crate) fn rewrite(&self, flow: &Flow) -> Option<Rewrite> {
        Some(match Lodged::of(flow)? {
            Lodged::Plain(plain) => Rewrite::of_plain(plain, self.ways()[usize::from(plain.hop)].port()),
            Lodged::Detour(place) => self.detours[place as usize],
        })
    }

    /// Starts loading what [`RelayTables::rewrite`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(&self, flow: &Flow) {
        detour_of(flow).inspect(|&place| cpu::prefetch_item(&self.detours, place));
    }

    /// Gives headers to a flow with a relayed key. It must have none, or [`RelayTables::detach`] must have taken them.
    pub(crate) fn attach(&mut self, flow: &Flow, rewrite: &Rewrite, latch: Option<LatchState>) {
        let lodged = rewrite.plain().map(Lodged::Plain).unwrap_or_else(|| {
            let place = self.free.pop().unwrap_or(self.used);
            self.used = self.used.max(place + 1);
            self.detours[place as usize] = *rewrite;
            if let Some(latch) = latch {
                self.latches[place as usize] = latch;
            }
            Lodged::Detour(place)
        });
        lodged.put(flow);
    }

    /// Call it before a flow is changed or removed.
    pub(crate) fn detach(&mut self, flow: &Flow) {
        self.free.extend(detour_of(flow).map(|place| place as u32));
    }

    /// Only for a flow that is armed.
    pub(crate) fn latch_state(&self, flow: &Flow) -> Option<LatchState> {
        detour_of(flow).map(|place| self.latches[place])
    }

    /// From now on only `sender` passes.
    pub(crate) fn latch(&mut self, flow: &Flow, sender: SocketAddr) {
        if let Some(mut rewrite) = self.rewrite(flow) {
            rewrite.latch(sender);
            self.detach(flow);
            self.attach(flow, &rewrite, None);
        }
    }
}

#[inline(always)]
fn detour_of(flow: &Flow) -> Option<usize> {
    if let Lodged::Detour(place) = Lodged::of(flow)? { Some(place as usize) } else { None }
}

#[cfg(test)]
mod tests {
    use bytemuck::{Zeroable, bytes_of};

    use super::*;
    use crate::shared::table::{Entry, FlowStore, FlowTable, Hasher, Key, Meter, Treatment};
    use crate::shared::wire::link::Vlan;
    use crate::{Allowance, BitRate, CallClass, FlowId, FlowSpec, Forward, Pcp, RelayRoute, Route, SourceFilter, Time};

    fn any_route(random: &mut fastrand::Rng) -> RelayRoute {
        let is_ipv6 = random.u8(..4) == 0;
        let mut end = || match is_ipv6 {
            true => SocketAddr::from((random.u128(..).to_be_bytes(), random.u16(..))),
            false => SocketAddr::from((random.u32(..).to_be_bytes(), random.u16(..))),
        };
        let (mut route, mut forward, sender) =
            (RelayRoute::new(PortId(0), end()), Forward::new(PortId(0), end(), end()), end());
        forward.pcp = Pcp::new(random.u8(..8)).unwrap();
        (route.forward, route.has_muxed_rtcp) = ((random.u8(..8) != 0).then_some(forward), random.bool());
        route.filter = SourceFilter {
            network: ipnet::IpNet::new(sender.ip(), random.u8(..=40)).ok(),
            ports: [None, Some(0), Some(9)][random.usize(..3)]
                .map(|more| sender.port()..=sender.port().saturating_add(more)),
        };
        route
    }

    #[test]
    fn flows_keep_their_own_headers_as_they_change_between_kinds_and_places_are_used_again() {
        const FLOWS: usize = 16;
        let (mut random, hasher) = (fastrand::Rng::with_seed(9), Hasher::new(Some(9)));
        let mut table = FlowTable::new(FlowStore::new(FLOWS).unwrap().into(), hasher).unwrap();
        let (mut tables, mut wanted) = (RelayTables::new(FLOWS).unwrap(), [Rewrite::zeroed(); FLOWS]);
        for step in 0..20_000 {
            let (id, route) = (FlowId(random.u32(..FLOWS as u32)), any_route(&mut random));
            let key = Key::relayed(&hasher, PortId(0), Vlan::NONE, route.local);
            wanted[id.index()] = Rewrite::new(&route, HopId(random.u32(..70_000)), random.bool());
            let allowance = Allowance { rate: BitRate::kbit(80), burst_bytes: 1000, police: false };
            let treatment = Treatment::new(&FlowSpec::new(Route::Relay(route), CallClass::Emergency, allowance));
            tables.detach(table.store.flow(id));
            table.set(id, &Entry { key, treatment, meter: Meter::new(allowance) }, true, Time::ZERO);
            tables.attach(table.store.flow(id), &wanted[id.index()], None);

            assert_eq!(table.find(key), Some(id));
            for (flow, wanted) in (0..FLOWS as u32).map(|id| table.store.flow(FlowId(id))).zip(&wanted) {
                assert_eq!(
                    bytes_of(&tables.rewrite(flow).unwrap_or(Rewrite::zeroed())),
                    bytes_of(wanted),
                    "step {step}"
                );
            }
        }
        assert!((1..=FLOWS as u32).contains(&tables.used));
    }
}
