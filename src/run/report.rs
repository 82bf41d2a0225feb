//! What a gateway tells when it stops.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::time::Duration;

use bluelight_control::gateway::Gateway;
use bluelight_fastpath::driver::PortStatus;
use bluelight_fastpath::{BitRate, PortId};
use serde::Serialize;

use super::follow::Following;
use crate::format::breakdown;
use crate::format::{count, millis};
use crate::link_report::LinkReport;
use crate::replay::follow::Summary;

#[derive(Serialize)]
pub(super) struct Report {
    seconds: f64,
    /// Those that were up at the end.
    contexts: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    follow: Option<Summary>,
    ports: Vec<PortReport>,
}

#[derive(Serialize)]
struct PortReport {
    name: String,
    link_bits_per_second: u64,
    #[serde(flatten)]
    link: LinkReport,
    /// Packets that the device lost by itself.
    device: BTreeMap<&'static str, u64>,
}

pub(super) fn device_losses(status: PortStatus) -> [(&'static str, u64); 4] {
    [
        ("receive_missed", status.receive_missed),
        ("receive_no_buffer", status.receive_no_buffer),
        ("receive_errors", status.receive_errors),
        ("transmit_errors", status.transmit_errors),
    ]
}

impl Report {
    pub(super) fn new(gateway: &mut Gateway, following: &Following, uptime: Duration) -> Self {
        let follow = following.counters(gateway).map(Summary);
        let (contexts, handle) = (gateway.contexts() as u64, gateway.fast_path_mut());
        let ports = (0..).map(PortId).zip(handle.settings().ports.clone()).map(|(id, port)| {
            let status = handle.port_status(id).unwrap_or_default();
            PortReport {
                name: port.name,
                link_bits_per_second: port.rate.bits_per_second(),
                link: LinkReport::new(&handle.counters(id)),
                device: device_losses(status).into(),
            }
        });
        Self { seconds: millis(uptime).round() / 1e3, contexts, follow, ports: ports.collect() }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Stopped after {:.1} s. Contexts still up: {}", self.seconds, count(self.contexts))?;
        self.follow.iter().try_for_each(|summary| write!(f, "{summary}"))?;
        self.ports.iter().try_for_each(|port| {
            let rate = BitRate::from_bits_per_second(port.link_bits_per_second);
            writeln!(f, "\nPort {}, {rate}\n{}device lost:   {}", port.name, port.link, breakdown(&port.device))
        })
    }
}
