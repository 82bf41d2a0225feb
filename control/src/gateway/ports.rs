//! The UDP ports of the relay's addresses, handed out in pairs: RTP on an even port, RTCP on the next.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use bluelight_fastpath::{PortId, Settings};

use super::GatewaySettings;
use crate::frontend::h248::ContextId;

const USUAL_PORTS: RangeInclusive<u16> = 10_000..=65_535;
const PAIRS: usize = 1 << 15;

/// One address of one relay port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PoolId(pub(super) u16);

pub(super) struct Pool {
    pub(super) port: PortId,
    pub(super) address: IpAddr,
    /// The pairs that `$` chooses from.
    range: std::ops::Range<usize>,
    /// By pair; null while it is free.
    owners: Box<[ContextId]>,
    /// Pairs of the range, freed longest ago first, since an old peer may still be sending to the others. Each has
    /// the count of its releases: an entry whose pair was taken by name meanwhile is stale, and is passed over.
    free: VecDeque<(u16, u32)>,
    releases: Box<[u32]>,
    taken: usize,
}

impl Pool {
    fn new(port: PortId, address: IpAddr, ports: &RangeInclusive<u16>) -> Self {
        let range = usize::from(*ports.start()).div_ceil(2).max(1)..usize::from(*ports.end()).div_ceil(2);
        Self {
            port,
            address,
            free: range.clone().map(|pair| (pair as u16, 0)).collect(),
            range,
            owners: vec![ContextId::NULL; PAIRS].into(),
            releases: vec![0; PAIRS].into(),
            taken: 0,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.range.len()
    }

    pub(super) fn taken(&self) -> usize {
        self.taken
    }

    pub(super) fn room(&self) -> usize {
        self.capacity().saturating_sub(self.taken)
    }

    /// The context that has the pair that `port` lies in.
    pub(super) fn owner(&self, port: u16) -> Option<ContextId> {
        Some(self.owners[usize::from(port / 2)]).filter(|&owner| owner != ContextId::NULL)
    }

    /// Takes `port`'s pair, or gives it to another context.
    pub(super) fn assign(&mut self, port: u16, owner: ContextId) {
        self.taken += usize::from(self.owner(port).is_none());
        self.owners[usize::from(port / 2)] = owner;
    }

    pub(super) fn allocate(&mut self, owner: ContextId) -> Option<u16> {
        let mut entries = std::iter::from_fn(|| self.free.pop_front());
        let (pair, _) = entries.find(|&entry| is_current(entry, &self.owners, &self.releases))?;
        self.assign(2 * pair, owner);
        Some(2 * pair)
    }

    /// Makes the pairs after `port`'s the first to be handed out, in a pool that has handed out none yet.
    pub(super) fn resume_after(&mut self, port: u16) {
        let next = self.free.partition_point(|&(pair, _)| pair <= port / 2);
        self.free.rotate_left(next);
    }

    pub(super) fn release(&mut self, port: u16) {
        let pair = usize::from(port / 2);
        self.taken -= usize::from(self.owner(port).is_some());
        self.owners[pair] = ContextId::NULL;
        self.releases[pair] = self.releases[pair].wrapping_add(1);
        if self.free.len() > 2 * self.capacity() {
            self.free.retain(|&entry| is_current(entry, &self.owners, &self.releases));
        }
        if self.range.contains(&pair) {
            self.free.push_back((pair as u16, self.releases[pair]));
        }
    }
}

fn is_current((pair, count): (u16, u32), owners: &[ContextId], releases: &[u32]) -> bool {
    owners[usize::from(pair)] == ContextId::NULL && releases[usize::from(pair)] == count
}

pub(super) struct Pools(Vec<Pool>);

impl Pools {
    pub(super) fn new(fast_path: &Settings, settings: &GatewaySettings) -> Self {
        let realms =
            (0..fast_path.ports.len() as u8).map(PortId).filter_map(|port| Some((port, fast_path.realm(port)?)));
        let pools = realms.flat_map(|(port, realm)| {
            let ports =
                settings.udp_ports.iter().find(|(own, _)| *own == port).map_or(&USUAL_PORTS, |(_, ports)| ports);
            realm.addresses.iter().map(move |address| Pool::new(port, address.addr(), ports))
        });
        Self(pools.collect())
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (PoolId, &Pool)> {
        (0..).map(PoolId).zip(&self.0)
    }

    /// The context that receives what is sent to `end` from `port`.
    pub(super) fn owner(&self, port: PortId, end: SocketAddr) -> Option<ContextId> {
        let pools = self.0.iter().filter(|pool| pool.address == end.ip());
        pools.min_by_key(|pool| pool.port != port)?.owner(end.port())
    }
}

impl std::ops::Index<PoolId> for Pools {
    type Output = Pool;

    fn index(&self, id: PoolId) -> &Pool {
        &self.0[usize::from(id.0)]
    }
}

impl std::ops::IndexMut<PoolId> for Pools {
    fn index_mut(&mut self, id: PoolId) -> &mut Pool {
        &mut self.0[usize::from(id.0)]
    }
}
