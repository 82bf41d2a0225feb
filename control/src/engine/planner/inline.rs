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

/// RTP and RTCP, each way, between the two ends and between each end and any host.
type InlineFlows = ArrayVec<InlineFlow, 12>;

impl InlineStream {
    pub(super) fn flows(&self) -> InlineFlows {
        let mut flows = InlineFlows::new();
        self.add_component(&mut flows, Component::Rtp);
        if self.has_rtcp_flows {
            self.add_component(&mut flows, Component::Rtcp);
        }
        flows
    }

    fn add_component(&self, flows: &mut InlineFlows, component: Component) {
        let mut add_both_ways = |direction, source, destination| {
            let flow = InlineFlow { component, direction, ends: FlowEnds { source, destination } };
            flows.push(flow);
            flows.push(flow.reversed());
        };
        let remote = self.remote[component];
        let local = self.local[component];
        if let (Some(remote), Some(local)) = (remote, local)
            && remote.is_ipv4() == local.is_ipv4()
        {
            add_both_ways(Direction::Inbound, remote, local);
        }

        let has_wildcards = match self.wildcards {
            Wildcards::Never => false,
            // Ends of two address families count as known, although no packet can pass between them.
            Wildcards::UntilBothEndsAreKnown => remote.is_none() || local.is_none(),
            Wildcards::Always => true,
        };
        if has_wildcards && let Some(remote) = remote {
            add_both_ways(Direction::Inbound, remote, tap::open(remote));
        }
        if has_wildcards && let Some(local) = local {
            add_both_ways(Direction::Outbound, local, tap::open(local));
        }
    }
}
