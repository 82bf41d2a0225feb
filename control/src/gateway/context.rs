//! A call as the controller has described it. Flows and bookings are worked out from this alone.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::Duration;

use bluelight_fastpath::{CallClass, CallId, FlowId, Media, PortId, Priority, Time};

use super::events::Subscription;
use super::ports::PoolId;
use super::properties::Control;
use super::statistics::Tally;
use super::{GatewaySettings, Outcome};
use crate::frontend::h248::{ContextAttributes, ContextId, ErrorCode, Name};
use crate::sdp::Description;

pub(super) const MAX_TERMINATIONS: usize = 8;
pub(super) const MAX_STREAMS: usize = 8;

/// The context attributes that decide a call's class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Indicators {
    pub(super) priority: Option<Priority>,
    pub(super) emergency: bool,
    pub(super) ieps: Option<bool>,
}

impl Indicators {
    /// These, changed by whatever `attributes` mentions.
    pub(super) fn with(self, attributes: &ContextAttributes) -> Outcome<Self> {
        let priority = attributes.priority.map(|level| {
            let priority = u8::try_from(level).ok().and_then(Priority::new);
            priority.ok_or_else(|| {
                ErrorCode::UNSUPPORTED_VALUE.because(format_args!("Priority runs from 0 to 15, not to {level}"))
            })
        });
        Ok(Self {
            priority: priority.transpose()?.or(self.priority),
            emergency: attributes.emergency.unwrap_or(self.emergency),
            ieps: attributes.ieps.or(self.ieps),
        })
    }

    /// H.248.81 clause 8.5: only the IEPS indicator makes a call ETS, and the Emergency indicator never does.
    pub(super) fn class(self, settings: &GatewaySettings) -> CallClass {
        let is_listed =
            !self.emergency && self.priority.is_some_and(|priority| settings.ets_priorities.contains(&priority));
        match (self.ieps.unwrap_or(is_listed), self.emergency) {
            (true, _) => CallClass::Ets(self.priority.unwrap_or(settings.ets_default_priority)),
            (false, true) => CallClass::Emergency,
            (false, false) => CallClass::Routine(self.priority.unwrap_or_default()),
        }
    }

    /// The priority in force, which may be a default.
    pub(super) fn effective_priority(self, settings: &GatewaySettings) -> Priority {
        match self.class(settings) {
            CallClass::Ets(priority) => priority,
            _ => self.priority.unwrap_or_default(),
        }
    }
}

/// Tells terminations apart for as long as they live, whatever context they are moved to. Every flow has two, so it is
/// packed to leave no padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(2))]
pub(super) struct Serial(pub(super) u64);

/// One stream of one termination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct StreamRef {
    pub(super) termination: Serial,
    pub(super) stream: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Component {
    Rtp,
    Rtcp,
}

/// What a flow is for. It stays the same while addresses change, so the flow keeps its counters and its order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot {
    pub(super) stream: StreamRef,
    pub(super) component: Component,
    /// From Local to Remote, which only an inline stream has a flow for.
    pub(super) is_outward: bool,
}

/// A flow in the fast path, and whose statistics it counts for.
#[derive(Clone, Copy, Debug)]
pub(super) struct InstalledFlow {
    pub(super) id: FlowId,
    pub(super) slot: Slot,
    pub(super) sender: Option<StreamRef>,
    pub(super) is_ipv4: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Context {
    pub(super) id: ContextId,
    /// The context's id, below a number that rises with every call.
    pub(super) call: CallId,
    pub(super) indicators: Indicators,
    pub(super) terminations: Vec<Termination>,
    /// The directions that Topology has cut, each for one stream or for all.
    pub(super) cuts: Vec<Cut>,
    pub(super) flows: Vec<InstalledFlow>,
    /// Then it holds nothing, and waits only to be subtracted.
    pub(super) is_preempted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cut {
    pub(super) from: Serial,
    pub(super) to: Serial,
    pub(super) stream: Option<u16>,
    /// False reopens one stream of a direction that is cut for all.
    pub(super) is_cut: bool,
}

impl Context {
    pub(super) fn new(id: ContextId, sequence: u64) -> Self {
        Self {
            id,
            call: CallId(sequence << 32 | u64::from(id.0)),
            indicators: Indicators::default(),
            terminations: Vec::new(),
            cuts: Vec::new(),
            flows: Vec::new(),
            is_preempted: false,
        }
    }

    pub(super) fn id_of(call: CallId) -> ContextId {
        ContextId(call.0 as u32)
    }

    pub(super) fn streams(&self) -> impl Iterator<Item = (&Termination, &Stream)> {
        self.terminations
            .iter()
            .flat_map(|termination| termination.streams.iter().map(move |stream| (termination, stream)))
    }

    pub(super) fn stream_mut(&mut self, wanted: StreamRef) -> Option<&mut Stream> {
        let termination = self.terminations.iter_mut().find(|termination| termination.serial == wanted.termination)?;
        termination.streams.iter_mut().find(|stream| stream.id == wanted.stream)
    }

    /// The newest word on a direction holds.
    pub(super) fn is_connected(&self, from: Serial, to: Serial, stream: Option<u16>) -> bool {
        let applies = |cut: &&Cut| (cut.from, cut.to) == (from, to) && (cut.stream.is_none() || cut.stream == stream);
        !self.cuts.iter().rfind(applies).is_some_and(|cut| cut.is_cut)
    }

    /// Takes a termination out, with what Topology said of it.
    pub(super) fn take(&mut self, serial: Serial) -> Option<Termination> {
        self.cuts.retain(|cut| cut.from != serial && cut.to != serial);
        let at = self.terminations.iter().position(|termination| termination.serial == serial)?;
        Some(self.terminations.remove(at))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attachment {
    /// Its flows pass this port and its peer.
    Inline(PortId),
    Relay(PortId),
}

#[derive(Clone, Debug)]
pub(super) struct Termination {
    pub(super) name: Name,
    pub(super) serial: Serial,
    pub(super) attachment: Attachment,
    pub(super) streams: Vec<Stream>,
    /// When it entered its context, or was restored.
    pub(super) since: Time,
    /// How long it had been in its context before it was restored.
    pub(super) earlier: Duration,
    pub(super) subscription: Option<Arc<Subscription>>,
    /// When to send the next heartbeat (H.248.36).
    pub(super) heartbeat_at: Option<Time>,
    /// Out of service, it keeps its resources and passes nothing.
    pub(super) is_in_service: bool,
    /// Whether streams that are added later start with an armed latch.
    pub(super) latches: bool,
}

impl Termination {
    /// How long it has been in its context.
    pub(super) fn age(&self, now: Time) -> Duration {
        self.earlier + (now - self.since)
    }

    pub(super) fn stream_ref(&self, stream: &Stream) -> StreamRef {
        StreamRef { termination: self.serial, stream: stream.id }
    }

    /// Whether `pattern` names it. Each `*` stands for any characters.
    pub(super) fn matches(&self, pattern: &str) -> bool {
        let mut parts = pattern.split('*');
        let Some(mut rest) = self.name.strip_prefix(parts.next().unwrap_or_default()) else { return false };
        let Some(last) = parts.next_back() else { return rest.is_empty() };
        parts.all(|part| rest.split_once(part).map(|(_, after)| rest = after).is_some()) && rest.ends_with(last)
    }
}

/// A relayed stream's own address and pair of ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Binding {
    pub(super) pool: PoolId,
    pub(super) address: IpAddr,
    port: Option<NonZeroU16>,
}

impl Binding {
    pub(super) fn new(pool: PoolId, address: IpAddr, port: Option<u16>) -> Self {
        Self { pool, address, port: port.and_then(NonZeroU16::new) }
    }

    /// `None` until the call has been admitted.
    pub(super) fn port(&self) -> Option<u16> {
        self.port.map(NonZeroU16::get)
    }

    /// The port that it has taken, with its pool.
    pub(super) fn taken(self) -> Option<(PoolId, u16)> {
        Some((self.pool, self.port()?))
    }

    pub(super) fn end(&self, component: Component) -> SocketAddr {
        SocketAddr::new(self.address, self.port().unwrap_or(0) + u16::from(component == Component::Rtcp))
    }
}

/// What has been learnt of a component's sender (H.248.37).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Latching {
    Armed,
    Latched(SocketAddr),
    /// Waiting for a sender other than `previous`, which is still sent to if `keeps_sending`.
    Rearmed {
        previous: SocketAddr,
        keeps_sending: bool,
    },
}

#[derive(Clone, Debug, Default)]
pub(super) struct Stream {
    pub(super) id: u16,
    pub(super) control: Arc<Control>,
    pub(super) local: Option<Arc<Description>>,
    pub(super) remote: Option<Arc<Description>>,
    pub(super) binding: Option<Binding>,
    /// By component.
    pub(super) latching: Option<Box<[Latching; 2]>>,
    /// `None` until a flow that has counted something changes.
    pub(super) tally: Option<Box<Tally>>,
}

impl Stream {
    pub(super) fn descriptions(&self) -> impl Iterator<Item = &Description> {
        self.local.iter().chain(&self.remote).map(Arc::as_ref)
    }

    pub(super) fn media(&self) -> Media {
        if self.descriptions().any(|sdp| sdp.media == Media::Video) { Media::Video } else { Media::Audio }
    }

    /// The far end has the last word, as the answer does in RFC 5761.
    pub(super) fn is_muxed(&self) -> bool {
        self.remote.as_ref().or(self.local.as_ref()).is_some_and(|sdp| sdp.is_muxed)
    }

    pub(super) fn has_rtcp(&self) -> bool {
        self.descriptions().all(|sdp| sdp.is_rtp) && (self.control.rtcp_port != Some(false) || self.is_muxed())
    }

    /// Where Remote says that a component goes.
    pub(super) fn remote_end(&self, component: Component) -> Option<SocketAddr> {
        let remote = self.remote.as_ref()?;
        if component == Component::Rtp { remote.rtp_end() } else { remote.rtcp_end() }
    }
}
