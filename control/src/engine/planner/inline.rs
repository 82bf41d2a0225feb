//! The flows of a stream that passes through the gateway between two other hosts: RTP and RTCP, each way.

use std::net::SocketAddr;

use arrayvec::ArrayVec;
use bluelight_fastpath::{Route, tap};

use crate::call::{Component, Direction, PerComponent};

/// What an inline flow matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::engine) struct FlowEnds {
    pub(in crate::engine) source: SocketAddr,
    pub(in crate::engine) destination: SocketAddr,
}

impl FlowEnds {
    pub(in crate::engine) fn route(self) -> Route {
        Route::Inline { source: self.source, destination: self.destination }
    }

    pub(super) fn reversed(self) -> Self {
        Self { source: self.destination, destination: self.source }
    }

    /// Whether one of its ends stands for any host.
    pub(in crate::engine) fn has_wildcard(self) -> bool {
        [self.source, self.destination].into_iter().any(|end| end == tap::open(end))
    }
}

/// When a stream also gets flows between one of its ends and any host.
#[derive(Clone, Copy)]
pub(super) enum Wildcards {
    Never,
    UntilBothEndsAreKnown,
    Always,
}

/// The addresses of a stream's two ends, as far as they are known.
pub(super) struct InlineStream {
    pub(super) remote: PerComponent<Option<SocketAddr>>,
    pub(super) local: PerComponent<Option<SocketAddr>>,
    /// False if the stream has no RTCP, or has it on the port of RTP.
    pub(super) has_rtcp_flows: bool,
    pub(super) wildcards: Wildcards,
}

#[derive(Clone, Copy)]
pub(super) struct InlineFlow {
    pub(super) component: Component,
    pub(super) direction: Direction,
    pub(super) ends: FlowEnds,
}

impl InlineFlow {
    fn reversed(self) -> Self {
        let direction = match self.direction {
            Direction::Inbound => Direction::Outbound,
            Direction::Outbound => Direction::Inbound,
        };
        Self { component: self.component, direction, ends: self.ends.reversed() }
    }
}

impl InlineStream {
    pub(super) fn flows(&self) -> impl Iterator<Item = InlineFlow> {
        let components = if self.has_rtcp_flows { &Component::BOTH[..] } else { &[Component::Rtp] };
        let one_way = components.iter().flat_map(|&component| self.one_way_flows(component));
        one_way.flat_map(|flow| [flow, flow.reversed()])
    }

    /// One flow for each pair of ends between which a component may pass.
    fn one_way_flows(&self, component: Component) -> ArrayVec<InlineFlow, 3> {
        let remote = self.remote[component];
        let local = self.local[component];
        let flow = |direction, source, destination| InlineFlow {
            component,
            direction,
            ends: FlowEnds { source, destination },
        };

        let mut flows = ArrayVec::new();
        if let (Some(remote), Some(local)) = (remote, local)
            && remote.is_ipv4() == local.is_ipv4()
        {
            flows.push(flow(Direction::Inbound, remote, local));
        }
        let has_wildcards = match self.wildcards {
            Wildcards::Never => false,
            // Ends of two address families count as known, although no packet can pass between them.
            Wildcards::UntilBothEndsAreKnown => remote.is_none() || local.is_none(),
            Wildcards::Always => true,
        };
        if has_wildcards {
            flows.extend(remote.map(|remote| flow(Direction::Inbound, remote, tap::open(remote))));
            flows.extend(local.map(|local| flow(Direction::Outbound, local, tap::open(local))));
        }
        flows
    }
}
