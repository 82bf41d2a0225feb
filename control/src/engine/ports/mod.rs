//! The UDP ports of the relay: one pool for each address of each relay port.

mod binder;
mod pool;

use std::net::SocketAddr;
use std::ops::{Index, IndexMut, RangeInclusive};

use bluelight_fastpath::{PortId, Settings};

pub(super) use self::binder::Binder;
use self::pool::Pool;
use super::change::{self, CallChange};
use super::table::CallTable;
use crate::call::{Binding, Call, CallNumber, PoolId, Stream};
use crate::settings::GatewaySettings;

const DEFAULT_UDP_PORTS: RangeInclusive<u16> = 10_000..=65_535;

/// A pair of UDP ports on one address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PortPair {
    pub(super) pool: PoolId,
    pub(super) rtp_port: u16,
}

impl PortPair {
    /// `None` unless the stream is relayed and its port is known.
    pub(super) fn of(stream: &Stream) -> Option<Self> {
        let binding = stream.binding?;
        Some(Self { pool: binding.pool, rtp_port: binding.rtp_port()? })
    }
}

/// The pairs that a call has, or that a draft names.
pub(super) fn taken_by(call: &Call) -> impl Iterator<Item = PortPair> {
    call.streams().filter_map(|own| PortPair::of(own.stream))
}

fn is_named(changes: &[CallChange], pair: PortPair) -> bool {
    changes.iter().flat_map(|change| taken_by(&change.draft)).any(|named| named == pair)
}

pub(super) struct PortPools(Vec<Pool>);

impl PortPools {
    pub(super) fn new(fast_path: &Settings, settings: &GatewaySettings) -> Self {
        let mut pools = Vec::new();
        for port in fast_path.port_ids() {
            let Some(realm) = fast_path.realm(port) else { continue };
            let configured = settings.udp_ports.iter().find(|(own, _)| *own == port);
            let udp_ports = configured.map_or(&DEFAULT_UDP_PORTS, |(_, range)| range);
            pools.extend(realm.addresses.iter().map(|address| Pool::new(port, address.addr(), udp_ports)));
        }
        Self(pools)
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (PoolId, &Pool)> + Clone {
        (0..).map(PoolId).zip(&self.0)
    }

    pub(super) fn belongs_to(&self, pool: PoolId, port: PortId) -> bool {
        self.0.get(pool.index()).is_some_and(|pool| pool.port == port)
    }

    /// How many pairs of `pool` the gateway could choose from once `changes` have taken the pairs that they name.
    pub(super) fn free_after(&self, pool: PoolId, changes: &[CallChange]) -> usize {
        let is_free = |&rtp_port: &u16| {
            let pair = PortPair { pool, rtp_port };
            self.owner_of(pair).is_none_or(|owner| change::involves(changes, owner)) && !is_named(changes, pair)
        };
        self[pool].rtp_ports().filter(is_free).count()
    }

    pub(super) fn owner_of(&self, pair: PortPair) -> Option<CallNumber> {
        self[pair.pool].owner(pair.rtp_port)
    }

    /// The call that receives what `port` sends to `destination`. If several ports have that address, `port` itself wins.
    pub(super) fn receiver(&self, port: PortId, destination: SocketAddr) -> Option<CallNumber> {
        let pools = self.0.iter().filter(|pool| pool.address == destination.ip());
        pools.min_by_key(|pool| pool.port != port)?.owner(destination.port())
    }

    /// Frees the pairs that no draft names any more, and takes those that one does.
    pub(super) fn take_named_ports(&mut self, changes: &[CallChange], calls: &CallTable) {
        for old in changes.iter().filter_map(|change| calls.get(change.draft.number())) {
            for pair in taken_by(old).filter(|&pair| !is_named(changes, pair)) {
                self[pair.pool].release(pair.rtp_port);
            }
        }
        for change in changes {
            for pair in taken_by(&change.draft) {
                self[pair.pool].assign(pair.rtp_port, change.draft.number());
            }
        }
    }

    /// Gives a pair to each stream that leaves its port to the gateway. Returns whether there was any.
    pub(super) fn choose_ports(&mut self, draft: &mut Call) -> bool {
        let number = draft.number();
        let mut has_chosen = false;
        for binding in draft.streams_mut().filter_map(|stream| stream.binding.as_mut()) {
            if binding.rtp_port().is_none() {
                let rtp_port = self[binding.pool].allocate(number);
                debug_assert!(rtp_port.is_some(), "admission control has kept a pair of ports free");
                *binding = Binding::new(binding.pool, binding.address, rtp_port);
                has_chosen = true;
            }
        }
        has_chosen
    }
}

impl Index<PoolId> for PortPools {
    type Output = Pool;

    fn index(&self, id: PoolId) -> &Pool {
        &self.0[id.index()]
    }
}

impl IndexMut<PoolId> for PortPools {
    fn index_mut(&mut self, id: PoolId) -> &mut Pool {
        &mut self.0[id.index()]
    }
}
