//! How the flows in the fast path relate to a call's streams.

use std::net::SocketAddr;
use std::ops::{Index, IndexMut};

use bluelight_fastpath::FlowId;

use super::ids::LegId;
use crate::sdp::Description;

/// One of the two UDP flows of a stream, as ICE calls them (RFC 8445 section 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Component {
    Rtp,
    Rtcp,
}

impl Component {
    pub(crate) const BOTH: [Self; 2] = [Self::Rtp, Self::Rtcp];

    /// How far its port lies above RTP's, unless a description says otherwise (RFC 3550 section 11).
    pub(crate) fn port_offset(self) -> u16 {
        match self {
            Self::Rtp => 0,
            Self::Rtcp => 1,
        }
    }

    /// Where the party that `description` describes receives this component.
    pub(crate) fn address_in(self, description: &Description) -> Option<SocketAddr> {
        match self {
            Self::Rtp => description.rtp_address(),
            Self::Rtcp => description.rtcp_address(),
        }
    }
}

/// One value for RTP and one for RTCP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PerComponent<T> {
    pub(crate) rtp: T,
    pub(crate) rtcp: T,
}

impl<T> PerComponent<T> {
    pub(crate) fn from_fn(value_of: impl Fn(Component) -> T) -> Self {
        Self { rtp: value_of(Component::Rtp), rtcp: value_of(Component::Rtcp) }
    }
}

impl<T> Index<Component> for PerComponent<T> {
    type Output = T;

    fn index(&self, component: Component) -> &T {
        match component {
            Component::Rtp => &self.rtp,
            Component::Rtcp => &self.rtcp,
        }
    }
}

impl<T> IndexMut<Component> for PerComponent<T> {
    fn index_mut(&mut self, component: Component) -> &mut T {
        match component {
            Component::Rtp => &mut self.rtp,
            Component::Rtcp => &mut self.rtcp,
        }
    }
}

/// Names one stream of one leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StreamRef {
    pub(crate) leg: LegId,
    pub(crate) stream: u16,
}

/// Which way a flow runs, seen from a stream's local end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    /// From the remote end to the local one.
    Inbound,
    /// From the local end to the remote one. A relayed stream has no such flow: it sends what another one receives.
    Outbound,
}

/// What a flow is for. Its role stays the same while addresses change, so the flow keeps its counters and its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FlowRole {
    pub(crate) stream: StreamRef,
    pub(crate) component: Component,
    pub(crate) direction: Direction,
}

/// A flow that a call has in the fast path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct InstalledFlow {
    pub(crate) id: FlowId,
    pub(crate) role: FlowRole,
    /// The stream whose statistics count the flow's packets as sent.
    pub(crate) sender: Option<StreamRef>,
    pub(crate) is_ipv4: bool,
}
