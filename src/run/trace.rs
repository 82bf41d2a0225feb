//! The control thread's part of a packet trace: it keeps the workers tracing one call's flows while those change, and
//! collects the copies that the workers send.

use std::sync::Weak;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use bluelight_control::Gateway;
use bluelight_control::call::CallNumber;
use bluelight_fastpath::{self as fast_path, Clock, FlowId, Handle, PortId, Time, Traced};

use crate::ctl::protocol::{TracedPacket, Verdict};

/// So that a fast flow cannot keep the control thread from its other work.
const MAX_PACKETS_PER_POLL: usize = 256;

pub(super) struct Trace {
    /// The client's session holds the other end for as long as it lasts.
    lease: Weak<()>,
    context: CallNumber,
    /// The flows that the workers were last told to trace.
    flows: Vec<FlowId>,
    /// When `flows` were last seen to be the call's.
    last_poll: Time,
    /// The time since 1970 at which the fast path's clock read zero.
    epoch: Duration,
    /// How many more packets the client wants.
    remaining: u32,
    packets: Vec<TracedPacket>,
    has_call_ended: bool,
}

/// What a trace has collected since the client last asked.
pub(super) struct Batch {
    pub(super) packets: Vec<TracedPacket>,
    /// Whether the client now has all the packets that it wanted.
    pub(super) is_complete: bool,
    pub(super) has_call_ended: bool,
}

impl Trace {
    pub(super) fn new(lease: Weak<()>, context: CallNumber, packets: u32, gateway: &Gateway) -> Result<Self> {
        ensure!(gateway.engine().flows_of(context).is_some(), "there is no context {}", context.0);
        let now = Clock::now();
        let epoch = SystemTime::now().duration_since(UNIX_EPOCH)?.saturating_sub(now - Time::ZERO);
        Ok(Self {
            lease,
            context,
            flows: Vec::new(),
            last_poll: now,
            epoch,
            remaining: packets,
            packets: Vec::new(),
            has_call_ended: false,
        })
    }

    /// Returns false once the client has gone and the workers have been told to stop.
    pub(super) fn poll(&mut self, now: Time, gateway: &mut Gateway) -> bool {
        let has_client = self.lease.strong_count() > 0;
        let mut flows = self.current_flows(gateway);
        if !has_client || self.remaining == 0 {
            flows.clear();
        }

        let handle = gateway.fast_path_mut();
        self.collect_packets(&flows, handle);
        if flows != self.flows {
            // The limit is kept here, since each worker would count by itself.
            handle.trace(&flows, u32::MAX);
            self.flows = flows;
        }
        self.last_poll = now;
        has_client
    }

    pub(super) fn take_batch(&mut self) -> Batch {
        Batch {
            packets: std::mem::take(&mut self.packets),
            is_complete: self.remaining == 0,
            has_call_ended: self.has_call_ended,
        }
    }

    /// The call's flows, as far as they can be traced. It also notes when the call ends.
    fn current_flows(&mut self, gateway: &Gateway) -> Vec<FlowId> {
        match gateway.engine().flows_of(self.context) {
            // After the call has ended, its context id may be given to another.
            Some(mut flows) if !self.has_call_ended => {
                flows.truncate(Handle::MAX_TRACED_FLOWS);
                flows
            }
            _ => {
                self.has_call_ended = true;
                Vec::new()
            }
        }
    }

    fn collect_packets(&mut self, flows: &[FlowId], handle: &mut Handle) {
        for _ in 0..MAX_PACKETS_PER_POLL {
            let Some(traced) = handle.poll_trace() else { break };
            // A flow id that the call has released may be another call's by now, whose speech nobody asked for.
            let is_of_this_call = flows.contains(&traced.flow) || traced.time <= self.last_poll;
            if is_of_this_call && self.remaining > 0 {
                self.remaining -= 1;
                self.packets.push(self.describe(traced, handle));
            }
        }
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
        TracedPacket {
            time: self.epoch + (traced.time - Time::ZERO),
            port: name(traced.port),
            length: traced.length,
            bytes: traced.bytes,
            verdict,
        }
    }
}
