//! The control thread's side of DPDK's ports: their state, and the rules that steer ETS flows.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::ops::Range;

use bluelight_bindings::{Rule, RunningPort, UdpMatch};

use crate::driver::{Devices, PortStatus};
use crate::{FlowId, PortId, PortMode, PortSettings, VlanId};

/// What the control thread holds of one port.
pub(super) struct ControlPort {
    name: String,
    pub(super) device: RunningPort,
    is_inline: bool,
    vlan: Option<VlanId>,
    /// Empty if the device cannot steer.
    priority_queues: Range<u16>,
    refusals: u64,
}

impl ControlPort {
    pub(super) fn new(settings: &PortSettings, device: RunningPort, priority_queues: Range<u16>) -> Self {
        let is_inline = matches!(settings.mode, PortMode::Inline { .. });
        let vlan = match &settings.mode {
            PortMode::Inline { .. } => None,
            PortMode::Relay(realm) => realm.vlan,
        };
        Self { name: settings.name.clone(), device, is_inline, vlan, priority_queues, refusals: 0 }
    }

    fn steer(&mut self, flow: FlowId, source: Option<SocketAddr>, destination: SocketAddr) -> Option<Rule> {
        if self.priority_queues.is_empty() {
            return None;
        }
        // A call's flows have neighbouring ids in a fixed pattern, so the id itself would favour some workers.
        let scattered = (flow.index() as u32).wrapping_mul(0x9E37_79B9) >> 16;
        let queue = self.priority_queues.start + (scattered as usize % self.priority_queues.len()) as u16;
        let packets = UdpMatch { vlan: self.vlan.map(VlanId::get), source, destination };
        match self.device.steer(&packets, queue) {
            Ok(rule) => {
                tracing::debug!("port `{}`: ETS to {destination} is steered to queue {queue}", self.name);
                Some(rule)
            }
            Err(error) => {
                self.count_refusal(&error, destination);
                None
            }
        }
    }

    /// Counts a rule that the device refused. It warns of the first, second, fourth and so on.
    fn count_refusal(&mut self, error: &bluelight_bindings::Error, destination: SocketAddr) {
        self.refusals += 1;
        if self.refusals.is_power_of_two() {
            tracing::warn!(
                "port `{}`: {error}. ETS to {destination} shares the ordinary queue, where a worker that falls behind \
                 sheds other traffic early ({} such flows so far)",
                self.name,
                self.refusals
            );
        }
    }
}

/// The ports, and the steering rules of each flow.
pub(super) struct DpdkDevices {
    rules: HashMap<FlowId, Vec<Rule>>,
    ports: Vec<ControlPort>,
}

impl DpdkDevices {
    pub(super) fn new(ports: Vec<ControlPort>) -> Self {
        Self { rules: HashMap::new(), ports }
    }
}

impl Devices for DpdkDevices {
    fn status(&mut self, port: PortId) -> PortStatus {
        let status = self.ports[port.index()].device.status();
        PortStatus {
            up: status.up,
            receive_missed: status.missed,
            receive_no_buffer: status.no_buffer,
            receive_errors: status.receive_errors,
            transmit_errors: status.transmit_errors,
        }
    }

    fn steer(&mut self, flow: FlowId, only: Option<PortId>, source: Option<SocketAddr>, destination: SocketAddr) {
        let mut rules = Vec::new();
        for (index, port) in self.ports.iter_mut().enumerate() {
            let may_arrive_here = only.map_or(port.is_inline, |only| only.index() == index);
            if may_arrive_here {
                rules.extend(port.steer(flow, source, destination));
            }
        }
        if !rules.is_empty() {
            self.rules.insert(flow, rules);
        }
    }

    fn unsteer(&mut self, flow: FlowId) {
        self.rules.remove(&flow);
    }
}
