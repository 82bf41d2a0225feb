//! Taking the gateway's status. Nothing here grows with the number of calls.

use bluelight_control::frontend::follow::FollowCounters;
use bluelight_control::gateway::Gateway;
use bluelight_control::server::{Order, Server};
use bluelight_control::state;
use bluelight_fastpath::{Class, ClassCounters, Clock, DropReason, Malformation, PortId};

use super::service::Service;
use crate::call_kind::CallKind;
use crate::format::millis;
use crate::logging;
use crate::status::{CallCounters, ClassTraffic, Counts, Persistence, Port, ServiceState, Status};

impl Service {
    pub(super) fn status(&self, server: &mut Server) -> Status {
        let controller = server.controller();
        let service = match self.order {
            Order::Run if controller.is_none() && !self.config.server.controllers.is_empty() => {
                ServiceState::Registering
            }
            Order::Run => ServiceState::InService,
            Order::Drain => ServiceState::Draining,
            _ => ServiceState::Stopping,
        };
        let gateway = server.gateway_mut();
        let ports = (0..).map(PortId).take(self.config.ports.len()).map(|id| port(gateway, id)).collect();
        let (settings, follow) = (gateway.fast_path().settings(), self.following.counters(gateway));
        let [log_lines_suppressed, log_lines_lost] = [logging::suppressed_lines(), logging::lost_lines()];
        let status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            uptime_seconds: millis(Clock::now() - self.started) / 1e3,
            health: Default::default(),
            service,
            controller,
            persistence: match gateway.persistence() {
                state::Persistence::Healthy => Persistence::Healthy,
                state::Persistence::Alarm { cause } => Persistence::Alarm { cause },
                _ => Persistence::Off,
            },
            ets_share_percent: settings.ets_share.as_percent(),
            ets_reserve_percent: self.config.gateway.ets_reserve.min(settings.ets_share).as_percent(),
            admission: self.config.gateway.admission,
            calls: CallKind::ALL.map(|kind| (kind, calls(gateway, kind, follow.unwrap_or_default()))).into(),
            flows: (settings.max_flows - gateway.fast_path().free_flows()) as u64,
            max_flows: settings.max_flows as u64,
            workers: self.watchdog.workers(),
            follow: follow.map(follow_events),
            reload_error: self.reload_error.clone(),
            needs_restart: self.needs_restart.clone(),
            log_lines_suppressed,
            log_lines_lost,
            ports,
        };
        Status { health: status.diagnose(), ..status }
    }
}

fn named<'a>(counts: impl IntoIterator<Item = (&'a str, u64)>) -> Counts {
    counts.into_iter().map(|(name, count)| (name.into(), count)).collect()
}

fn calls(gateway: &Gateway, kind: CallKind, follow: FollowCounters) -> CallCounters {
    let own = gateway.call_counts(kind.lowest_class());
    let followed = [follow.ets_calls, follow.emergency_calls, follow.routine_calls][kind as usize];
    CallCounters { up: own.up, followed, admitted: own.admitted, refused: own.refused, preempted: own.preempted }
}

fn follow_events(counters: FollowCounters) -> Counts {
    let mut events: Counts = serde_json::from_value(serde_json::json!(counters)).unwrap_or_default();
    // Those are levels, and stand with the calls.
    events.retain(|name, _| !name.ends_with("_calls"));
    events
}

fn port(gateway: &mut Gateway, id: PortId) -> Port {
    let device = gateway.fast_path_mut().port_status(id);
    let (counters, booked) = (gateway.fast_path().counters(id), gateway.bookings(id));
    let (settings, losses) = (gateway.fast_path().settings(), device.unwrap_or_default());
    let link = &settings.ports[id.index()];
    Port {
        name: link.name.clone(),
        up: device.is_none_or(|device| device.up),
        link_bits_per_second: link.rate.bits_per_second(),
        ets_cap_bits_per_second: settings.ets_share.of_rate(link.rate).bits_per_second(),
        ets_booked_bits_per_second: booked.ets.bits_per_second(),
        other_booked_bits_per_second: booked.other.bits_per_second(),
        port_pairs: booked.port_pairs as u64,
        received: counters.received,
        to_host: counters.to_host,
        sent: counters.sent(),
        dropped: counters.dropped(),
        queued: counters.queued(),
        classes: Class::ALL.iter().map(|&class| (class.name().into(), traffic(counters.class(class)))).collect(),
        drops: named(DropReason::ALL.iter().map(|&reason| (reason.name(), counters.drops(reason)))),
        malformed: named(Malformation::ALL.iter().map(|&fault| (fault.name(), counters.malformed(fault)))),
        device: named(super::report::device_losses(losses)),
    }
}

fn traffic(class: ClassCounters) -> ClassTraffic {
    let ClassCounters { offered, offered_bytes, sent, sent_bytes, marked, dropped, .. } = class;
    let [total_delay_ms, max_delay_ms] = [class.total_delay, class.max_delay].map(millis);
    let (delivered, delivered_bytes) = (sent, sent_bytes);
    ClassTraffic { offered, offered_bytes, delivered, delivered_bytes, marked, dropped, total_delay_ms, max_delay_ms }
}
