//! What the gateway does without being asked: it follows the fast path's events and counters, and its own timers.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_fastpath::{BitRate, CallId, Class, Event, FlowId, Media, PortId, Time};

use super::Gateway;
use super::books::Resource;
use super::context::{Attachment, Context, Latching};
use crate::frontend::h248::{Key, Parameter, Token, Value};

/// How often links are measured. Long enough for jitter to average out on a link of a few calls.
const MEASUREMENT: Duration = Duration::from_millis(500);
/// ETS that offers this part of its share counts as at the cap.
const AT_CAP: f64 = 0.98;
/// The most events and timers of each kind in one poll, so that requests are not held up.
const PER_POLL: usize = 256;

#[derive(Clone, Copy, Default)]
pub(super) struct LinkWatch {
    ets_bytes: u64,
    pub(super) is_ets_at_cap: bool,
    is_down: bool,
}

impl Gateway {
    /// Runs the fast path's slow side and the gateway's timers. Call it every few milliseconds at least.
    pub fn poll(&mut self, now: Time) {
        self.now = now;
        self.fast_path.poll(now);
        for _ in 0..PER_POLL {
            match self.fast_path.poll_event() {
                Some(Event::Latched { flow, source }) => self.latch(flow, source),
                Some(Event::Shed { call, media }) => self.report_shed(call, media),
                Some(_) => {}
                None => break,
            }
        }
        self.send_heartbeats();
        self.forget_lingering();
        self.watch_silence();
        if now - self.measured_at >= MEASUREMENT {
            let span = now - std::mem::replace(&mut self.measured_at, now);
            self.ports().for_each(|port| self.measure(port, span));
            self.watch_congestion();
        }
        self.poll_journal();
    }

    /// Changes a link's rate. Calls that are up stay; new ones are admitted by the new rate.
    pub fn set_link_rate(&mut self, port: PortId, rate: BitRate) {
        if port.index() < self.links.len() {
            self.fast_path.set_link_rate(port, rate);
            self.books.set_capacity(Resource::Bandwidth(port), rate.bits_per_second());
        }
    }

    fn latch(&mut self, flow: FlowId, source: SocketAddr) {
        let Some(mut draft) = self
            .flow_owners
            .get(flow.index())
            .and_then(|owner| self.contexts.get(owner))
            .map(|context| Context::clone(context))
        else {
            return;
        };
        let Some(slot) = draft.flows.iter().find(|own| own.id == flow).map(|own| own.slot) else { return };
        if let Some(latching) = draft.stream_mut(slot.stream).and_then(|stream| stream.latching.as_mut()) {
            latching[slot.component as usize] = Latching::Latched(source);
            self.commit_release(draft);
        }
    }

    /// A shed call loses nearly all its packets, so the alert gives the package's highest value.
    fn report_shed(&mut self, call: CallId, media: Media) {
        let Some(context) = self
            .contexts
            .get(&Context::id_of(call))
            .filter(|context| context.call == call)
            .map(|context| Context::clone(context))
        else {
            return;
        };
        for (termination, stream) in context.streams().filter(|(_, stream)| stream.media() == media) {
            let stream = Parameter { key: Key::Keyword(Token::Stream), value: Value::Number(stream.id.into()) };
            self.notify(&context, termination, "nt/qualert", vec![stream, Parameter::named("th", 99)]);
        }
    }

    fn send_heartbeats(&mut self) {
        for _ in 0..PER_POLL {
            let Some(&(at, id, serial)) = self.heartbeats.first().filter(|(at, ..)| *at <= self.now) else { return };
            self.heartbeats.remove(&(at, id, serial));
            let Some(mut context) = self.contexts.remove(&id) else { continue };
            if let Some(index) = context.terminations.iter().position(|termination| termination.serial == serial) {
                self.notify(&context, &context.terminations[index], "hangterm/thb", Vec::new());
                let termination = &mut context.terminations[index];
                termination.heartbeat_at = termination
                    .subscription
                    .as_ref()
                    .and_then(|asked| asked.heartbeat())
                    .map(|period| self.now + period);
                self.heartbeats.extend(termination.heartbeat_at.map(|at| (at, id, serial)));
            }
            self.contexts.insert(id, context);
        }
    }

    fn measure(&mut self, port: PortId, span: Duration) {
        let settings = self.fast_path.settings();
        let cap = settings.ets_share.of_rate(settings.ports[port.index()].rate).bytes_in(span);
        let ets_bytes = self.fast_path.counters(port).class(Class::Ets).offered_bytes;
        let is_down = self.fast_path.port_status(port).is_some_and(|status| !status.up);
        let before = self.links[port.index()];
        let is_ets_at_cap = (ets_bytes - before.ets_bytes) as f64 >= cap as f64 * AT_CAP;
        self.links[port.index()] = LinkWatch { ets_bytes, is_ets_at_cap, is_down };
        if is_down != before.is_down {
            let name = &self.fast_path.settings().ports[port.index()].name;
            tracing::warn!("the link of port {name} is {}; its calls stay", if is_down { "down" } else { "up again" });
        }
        if is_down && !before.is_down {
            self.report_link_down(port);
        }
    }

    fn report_link_down(&mut self, port: PortId) {
        let contexts = std::mem::take(&mut self.contexts);
        for context in contexts.values() {
            let on_port = context.terminations.iter().filter(|termination| {
                matches!(termination.attachment, Attachment::Inline(own) | Attachment::Relay(own) if own == port)
            });
            on_port.for_each(|termination| {
                _ = self.notify(context, termination, "nt/netfail", vec![Parameter::named("cs", "Link down")])
            });
        }
        self.contexts = contexts;
    }
}
