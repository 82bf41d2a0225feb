//! Keeping the workers' trace on one call while its flows change, and collecting what they send.

use std::sync::Weak;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use bluelight_control::frontend::h248::ContextId;
use bluelight_control::gateway::Gateway;
use bluelight_fastpath::{self as fast_path, Clock, FlowId, Handle, PortId, Time, Traced};

use crate::ctl::protocol::{TracedPacket, Verdict};

/// So that a fast flow cannot keep the control thread.
const PER_POLL: usize = 256;

pub(super) struct Trace {
    /// Lives as long as the client does, however that ends.
    client: Weak<()>,
    context: ContextId,
    flows: Vec<FlowId>,
    /// When `flows` were last seen to be the call's.
    until: Time,
    /// The time of day at the clock's start.
    epoch: Duration,
    wanted: u32,
    packets: Vec<TracedPacket>,
    has_call_ended: bool,
}

/// What a trace has brought since it was last asked.
pub(super) struct Harvest {
    pub(super) packets: Vec<TracedPacket>,
    pub(super) is_complete: bool,
    pub(super) has_call_ended: bool,
}

impl Trace {
    pub(super) fn new(client: Weak<()>, context: ContextId, wanted: u32, gateway: &Gateway) -> Result<Self> {
        gateway.flows_of(context).with_context(|| format!("there is no context {}", context.0))?;
        let now = Clock::now();
        let epoch = SystemTime::now().duration_since(UNIX_EPOCH)?.saturating_sub(now - Time::ZERO);
        let (flows, packets) = (Vec::new(), Vec::new());
        Ok(Self { client, context, flows, until: now, epoch, wanted, packets, has_call_ended: false })
    }

    /// False once the client has gone and the workers have been told.
    pub(super) fn poll(&mut self, now: Time, gateway: &mut Gateway) -> bool {
        let has_client = self.client.strong_count() > 0;
        let flows = gateway.flows_of(self.context).filter(|_| !self.has_call_ended);
        self.has_call_ended = flows.is_none();
        let mut flows = flows.filter(|_| has_client && self.wanted > 0).unwrap_or_default();
        flows.truncate(Handle::MAX_TRACED_FLOWS);

        let handle = gateway.fast_path_mut();
        for _ in 0..PER_POLL {
            let Some(traced) = handle.poll_trace() else { break };
            // A flow that the call has let go of may be another's by now, whose speech nobody asked for.
            let is_own = flows.contains(&traced.flow) || traced.time <= self.until;
            if self.wanted > 0 && is_own {
                self.wanted -= 1;
                self.packets.push(self.describe(traced, handle));
            }
        }
        if flows != self.flows {
            // The count is kept here, since each worker would have its own.
            handle.trace(&flows, u32::MAX);
            self.flows = flows;
        }
        self.until = now;
        has_client
    }

    pub(super) fn harvest(&mut self) -> Harvest {
        let packets = std::mem::take(&mut self.packets);
        Harvest { packets, is_complete: self.wanted == 0, has_call_ended: self.has_call_ended }
    }

    fn describe(&self, traced: Traced, handle: &Handle) -> TracedPacket {
        let name = |port: PortId| handle.settings().ports[port.index()].name.clone();
        let verdict = match traced.verdict {
            fast_path::Verdict::Sent { port, class } => Verdict::Sent { to: name(port), class: class.name().into() },
            fast_path::Verdict::Queued { port, class, marked } => {
                Verdict::Queued { to: name(port), class: class.name().into(), marked }
            }
            fast_path::Verdict::Dropped(reason) => Verdict::Dropped { reason: reason.name().into() },
            _ => Verdict::Held,
        };
        let time = self.epoch + (traced.time - Time::ZERO);
        TracedPacket { time, port: name(traced.port), length: traced.length, bytes: traced.bytes, verdict }
    }
}
