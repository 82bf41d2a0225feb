//! The flows that a context needs and what it books: a pure function of the context.

use std::net::SocketAddr;

use bluelight_fastpath::{
    CallClass, FlowId, FlowSpec, Forward, Latch, Pcp, PortId, PortMode, RelayRoute, Route, Settings, SourceFilter,
};

use super::GatewaySettings;
use super::books::{Demand, Resource};
use super::context::{Attachment, Component, Context, InstalledFlow, Latching, Slot, Stream, StreamRef, Termination};
use super::owners::Ends;
use super::properties::Mode;
use super::rates::Rates;

#[derive(Clone, Debug)]
pub(super) struct PlannedFlow {
    pub(super) slot: Slot,
    pub(super) spec: FlowSpec,
    /// The stream whose statistics count the flow's packets as sent.
    pub(super) sender: Option<StreamRef>,
}

impl PlannedFlow {
    pub(super) fn inline_ends(&self) -> Option<Ends> {
        if let Route::Inline { source, destination } = self.spec.route { Some([source, destination]) } else { None }
    }

    pub(super) fn installed_as(&self, id: FlowId) -> InstalledFlow {
        let is_ipv4 = match &self.spec.route {
            Route::Inline { source, .. } => source.is_ipv4(),
            Route::Relay(route) => route.local.is_ipv4(),
        };
        InstalledFlow { id, slot: self.slot, sender: self.sender, is_ipv4 }
    }
}

#[derive(Default)]
pub(super) struct Plan {
    pub(super) flows: Vec<PlannedFlow>,
    pub(super) demand: Demand,
    /// Whether some stream would have to be sent to two terminations.
    pub(super) needs_copies: bool,
}

type End<'a> = (&'a Termination, &'a Stream);

struct Planner<'a> {
    context: &'a Context,
    class: CallClass,
    settings: &'a GatewaySettings,
    fast_path: &'a Settings,
    plan: Plan,
    inline_bookings: Vec<(PortId, Ends, u64)>,
}

pub(super) fn plan(context: &Context, settings: &GatewaySettings, fast_path: &Settings) -> Plan {
    if context.terminations.is_empty() || context.is_preempted {
        return Plan::default();
    }
    let class = context.indicators.class(settings);
    let mut planner = Planner {
        context,
        class,
        settings,
        fast_path,
        plan: Plan { flows: Vec::with_capacity(4), ..Plan::default() },
        inline_bookings: Vec::new(),
    };
    for end @ (termination, _) in context.streams() {
        match termination.attachment {
            Attachment::Inline(port) => planner.inline(end, port),
            Attachment::Relay(port) => planner.relayed(end, port),
        }
    }
    planner.book(Resource::Contexts, 1);
    planner.book(Resource::Flows, planner.plan.flows.len() as u64);
    planner.plan
}

impl<'a> Planner<'a> {
    fn book(&mut self, resource: Resource, amount: u64) {
        self.plan.demand.add(resource, matches!(self.class, CallClass::Ets(_)), amount);
    }

    /// Two terminations may describe one flow, each from its own end. It is booked once, at the higher rate.
    fn book_inline(&mut self, port: PortId, ends: Option<Ends>, rates: &Rates) {
        let wanted = rates.booking(&self.fast_path.ports[port.index()]);
        let same = self.inline_bookings.iter().filter(|&&(link, flow, _)| (link, Some(flow)) == (port, ends));
        let booked = same.map(|&(.., bits)| bits).max().unwrap_or(0);
        self.book(Resource::Bandwidth(port), wanted.saturating_sub(booked));
        self.inline_bookings.extend(ends.map(|ends| (port, ends, wanted)));
    }

    /// A flow that arrives as `from` and leaves as `to`, whose marking it gets.
    fn spec(&self, route: Route, component: Component, rates: &Rates, from: &Stream, to: &Stream) -> FlowSpec {
        let allowance = if component == Component::Rtp { rates.rtp_allowance() } else { rates.rtcp_allowance() };
        let mut spec = FlowSpec::new(route, self.class, allowance);
        (spec.call, spec.media) = (Some(self.context.call), from.media());
        let (usual, _) = self.settings.marks(self.class, spec.media, self.fast_path.ets_dscp);
        spec.dscp = to.control.marking.map_or(usual, |marking| marking.dscp);
        let class_allows_ecn = self.settings.ets_ecn || !matches!(self.class, CallClass::Ets(_));
        spec.ecn = class_allows_ecn && from.control.ecn != Some(false) && to.control.ecn != Some(false);
        spec
    }

    fn inline(&mut self, (termination, stream): End<'a>, port: PortId) {
        let (rates, own) = (Rates::of(stream), termination.stream_ref(stream));
        for component in [Component::Rtp, Component::Rtcp] {
            let local = stream
                .local
                .as_ref()
                .and_then(|sdp| if component == Component::Rtp { sdp.rtp_end() } else { sdp.rtcp_end() });
            let Some((local, remote)) = local.zip(stream.remote_end(component)) else { continue };
            if component == Component::Rtcp && (stream.is_muxed() || !stream.has_rtcp()) {
                continue;
            }
            for (is_outward, source, destination) in [(false, remote, local), (true, local, remote)] {
                let route = Route::Inline { source, destination };
                if self.plan.flows.iter().any(|flow| flow.spec.route == route) {
                    continue;
                }
                let (slot, spec) =
                    (Slot { stream: own, component, is_outward }, self.spec(route, component, &rates, stream, stream));
                self.plan.flows.push(PlannedFlow { slot, spec, sender: is_outward.then_some(own) });
            }
        }
        if is_wanted(stream) {
            let ends = stream.local.as_ref().and_then(|sdp| sdp.rtp_end()).zip(stream.remote_end(Component::Rtp));
            let ends = ends.map(|(local, remote)| [local.min(remote), local.max(remote)]);
            self.book_inline(port, ends, &rates);
            match self.fast_path.ports[port.index()].mode {
                PortMode::Inline { peer } if peer != port => self.book_inline(peer, ends, &rates),
                _ => {}
            }
        }
    }

    /// The same stream of the context's other relayed terminations.
    fn partners(&self, (own, stream): End<'a>) -> impl Iterator<Item = End<'a>> + use<'a> {
        self.context.streams().filter(move |(other, theirs)| {
            other.serial != own.serial && theirs.id == stream.id && matches!(other.attachment, Attachment::Relay(_))
        })
    }

    /// Where what arrives at `from` goes. The mode gates RTP alone: RTCP goes on during hold (RFC 3264 section 5.1).
    fn sink(&mut self, from @ (termination, stream): End<'a>, component: Component) -> Option<End<'a>> {
        if stream.control.mode == Mode::Loopback {
            return Some(from).filter(|_| termination.is_in_service);
        }
        let context = self.context;
        let connected = self.partners(from).filter(|(other, _)| {
            termination.is_in_service
                && other.is_in_service
                && context.is_connected(termination.serial, other.serial, Some(stream.id))
        });
        if component == Component::Rtcp {
            return connected.min_by_key(|(_, theirs)| (!theirs.control.mode.sends(), !theirs.control.mode.receives()));
        }
        let mut open = connected.filter(|(_, theirs)| stream.control.mode.receives() && theirs.control.mode.sends());
        let first = open.next();
        self.plan.needs_copies |= open.next().is_some();
        first
    }

    fn relayed(&mut self, from @ (termination, stream): End<'a>, port: PortId) {
        let link = &self.fast_path.ports[port.index()];
        let rates = Rates::relayed(stream, self.partners(from).map(|(_, theirs)| theirs), link);
        if is_wanted(stream) {
            self.book(Resource::Bandwidth(port), rates.booking(link));
        }
        let Some(binding) = stream.binding else { return };
        self.book(Resource::Ports(binding.pool), 1);
        for component in [Component::Rtp, Component::Rtcp] {
            if component == Component::Rtcp && !stream.has_rtcp() {
                continue;
            }
            let sink = self.sink(from, component);
            let mut route = RelayRoute::new(port, binding.end(component));
            route.forward = sink.and_then(|to| self.forward(to, component));
            route.has_muxed_rtcp = component == Component::Rtp && stream.is_muxed() && stream.has_rtcp();
            (route.filter, route.latch) = admitted_senders(stream, component);
            let spec =
                self.spec(Route::Relay(route), component, &rates, stream, sink.map_or(stream, |(_, theirs)| theirs));
            let slot = Slot { stream: termination.stream_ref(stream), component, is_outward: false };
            self.plan.flows.push(PlannedFlow {
                slot,
                spec,
                sender: sink.map(|(other, theirs)| other.stream_ref(theirs)),
            });
        }
    }

    fn forward(&self, (termination, stream): End<'a>, component: Component) -> Option<Forward> {
        let Attachment::Relay(port) = termination.attachment else { return None };
        if component == Component::Rtcp && !stream.has_rtcp() {
            return None;
        }
        let component = if stream.is_muxed() { Component::Rtp } else { component };
        let (source, destination) = (stream.binding?.end(component), destination(stream, component)?);
        let mut forward = Forward::new(port, source, destination);
        forward.pcp = self.pcp(stream);
        Some(forward).filter(|_| source.is_ipv4() == destination.is_ipv4())
    }

    fn pcp(&self, stream: &Stream) -> Pcp {
        stream.control.pcp.unwrap_or(self.settings.marks(self.class, stream.media(), self.fast_path.ets_dscp).1)
    }
}

/// A stream books from its first description on, and on hold too, unless it is declined with port 0.
fn is_wanted(stream: &Stream) -> bool {
    stream.descriptions().next().is_some() && stream.descriptions().all(|sdp| sdp.port.given() != Some(0))
}

fn destination(stream: &Stream, component: Component) -> Option<SocketAddr> {
    if stream.remote.as_ref().is_some_and(|remote| remote.is_on_hold()) {
        return None;
    }
    match stream.latching.as_ref().map(|latching| latching[component as usize]) {
        Some(Latching::Latched(sender) | Latching::Rearmed { previous: sender, keeps_sending: true }) => Some(sender),
        _ => stream.remote_end(component),
    }
}

fn admitted_senders(stream: &Stream, component: Component) -> (SourceFilter, Latch) {
    #[expect(clippy::reversed_empty_ranges)]
    const NOBODY: SourceFilter = SourceFilter { network: None, ports: Some(1..=0) };
    // Muxed RTCP comes in by the RTP flow and passes its filter, so nothing may arrive on the next port.
    if component == Component::Rtcp && stream.is_muxed() {
        return (NOBODY, Latch::Off);
    }
    let (gate, remote) = (stream.control.gate, stream.remote_end(component));
    let next_port = u16::from(component == Component::Rtcp);
    let network = gate.network.or(remote.map(|remote| remote.ip().into()));
    let ports = gate
        .ports
        .map(|[first, last]| first..=last.saturating_add(next_port))
        .or(remote.map(|remote| remote.port()..=remote.port()));
    let filter = match (gate.filters_address == Some(true), gate.filters_port == Some(true)) {
        (by_address, by_port) if (by_address && network.is_none()) || (by_port && ports.is_none()) => NOBODY,
        (by_address, by_port) => {
            SourceFilter { network: network.filter(|_| by_address), ports: ports.filter(|_| by_port) }
        }
    };
    match stream.latching.as_ref().map(|latching| latching[component as usize]) {
        None => (filter, Latch::Off),
        Some(Latching::Armed) => (filter, Latch::Armed { previous: None }),
        Some(Latching::Rearmed { previous, .. }) => (filter, Latch::Armed { previous: Some(previous) }),
        Some(Latching::Latched(sender)) if filter.accepts(sender) => (SourceFilter::only(sender), Latch::Off),
        // The filter has changed since, and shuts the latched sender out.
        Some(Latching::Latched(_)) => (filter, Latch::Armed { previous: None }),
    }
}
