//! From the store's record of a call to its context, under the present configuration.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bluelight_fastpath::{PortId, Priority};
use foldhash::HashMap;

use super::Gateway;
use super::context::{
    Attachment, Binding, Context, Cut, Indicators, Latching, MAX_STREAMS, MAX_TERMINATIONS, Serial, Stream, Termination,
};
use super::events::Subscription;
use super::properties::Control;
use super::termination::check_ends;
use crate::frontend::h248::ContextId;
use crate::sdp::Description;
use crate::store::{Unusable, record};

/// How many different texts are remembered with what they mean.
const MOST_REMEMBERED: usize = 1024;

/// Converts `value` if there is one. `None` if that fails.
pub(super) fn if_any<T, U>(value: Option<T>, convert: impl FnOnce(T) -> Option<U>) -> Option<Option<U>> {
    value.map_or(Some(None), |value| convert(value).map(Some))
}

/// Turns a record into a context. Each method gives `None` for a record that no gateway could have written.
struct Reader<'a, 'b> {
    gateway: &'b Gateway,
    known: &'b mut KnownTexts<'a>,
    /// Why the configuration cannot carry the call.
    misfit: Option<String>,
}

/// A controller writes most Locals and Events alike.
#[derive(Default)]
pub(super) struct KnownTexts<'a> {
    locals: HashMap<&'a str, Arc<Description>>,
    events: HashMap<&'a str, Arc<Subscription>>,
}

impl Gateway {
    /// A stored call, with the cause if the configuration cannot carry it.
    pub(super) fn read_call<'a>(
        &self,
        id: ContextId,
        body: &'a [u8],
        known: &mut KnownTexts<'a>,
    ) -> Result<(Context, Option<String>), Unusable> {
        let mut reader = Reader { gateway: self, known, misfit: None };
        match reader.context(id, record::decode(body)?) {
            Some(context) => Ok((context, reader.misfit)),
            None => Err(Unusable::damaged(format_args!("the record of context {} makes no sense", id.0))),
        }
    }
}

fn remembered<'a, T: Clone>(
    known: &mut HashMap<&'a str, T>,
    text: &'a str,
    read: impl FnOnce(&str) -> Option<T>,
) -> Option<T> {
    known.get(text).cloned().or_else(|| {
        let value = read(text)?;
        if known.len() < MOST_REMEMBERED {
            known.insert(text, value.clone());
        }
        Some(value)
    })
}

fn description(text: &str) -> Option<Arc<Description>> {
    Description::parse(text).ok()?.map(Arc::new)
}

impl<'a> Reader<'a, '_> {
    fn context(&mut self, id: ContextId, stored: record::Call<'a>) -> Option<Context> {
        if !(1..ContextId::CHOOSE.0).contains(&id.0) || !(1..=MAX_TERMINATIONS).contains(&stored.terminations.len()) {
            return None;
        }
        let cut = |cut: &record::Cut| Cut {
            from: Serial(cut.from),
            to: Serial(cut.to),
            stream: cut.stream,
            is_cut: cut.is_cut,
        };
        let mut terminations = Vec::with_capacity(stored.terminations.len());
        for termination in &stored.terminations {
            terminations.push(self.termination(termination, stored.is_preempted)?);
        }
        let record::Standing { sequence, priority, emergency, ieps } = stored.standing;
        Some(Context {
            indicators: Indicators { priority: if_any(priority, Priority::new)?, emergency, ieps },
            terminations,
            cuts: stored.topology.iter().map(cut).collect(),
            is_preempted: stored.is_preempted,
            ..Context::new(id, sequence.into())
        })
    }

    fn termination(&mut self, stored: &record::Termination<'a>, is_preempted: bool) -> Option<Termination> {
        let (gateway, name) = (self.gateway, stored.port.escape_debug());
        let port = gateway.port_named(stored.port);
        match port.map(|port| gateway.fast_path.settings().realm(port).is_some()) {
            None => self.misfit = Some(format!("port `{name}` is gone")),
            Some(relays) if relays != stored.is_relayed => {
                self.misfit = Some(format!("port `{name}` has changed its mode"))
            }
            Some(_) => {}
        }
        let port = port.unwrap_or(PortId(0));
        let attachment = if stored.is_relayed { Attachment::Relay(port) } else { Attachment::Inline(port) };
        let mut streams = Vec::with_capacity(stored.streams.len());
        for stream in &stored.streams {
            streams.push(self.stream(stream, attachment)?);
        }
        let read = |text: &str| Subscription::from_text(text, false).map(Arc::new);
        let subscription = if_any(stored.events, |text| remembered(&mut self.known.events, text, read))?;
        let earlier = gateway.time_since(stored.since);
        // Each keeps its own beat, or all would be due together.
        let period = subscription.as_ref().and_then(|asked| asked.heartbeat()).filter(|_| !is_preempted);
        let wait = period.map(|period| period - Duration::from_nanos_u128(earlier.as_nanos() % period.as_nanos()));
        (streams.len() <= MAX_STREAMS).then(|| Termination {
            name: stored.name.into(),
            serial: Serial(stored.serial),
            attachment,
            streams,
            since: gateway.now,
            earlier,
            subscription,
            heartbeat_at: wait.map(|wait| gateway.now + wait),
            is_in_service: stored.is_in_service,
            latches: stored.new_streams_latch,
        })
    }

    fn stream(&mut self, stored: &record::Stream<'a>, attachment: Attachment) -> Option<Stream> {
        let latching = |latch| match latch {
            record::Latch::Armed => Latching::Armed,
            record::Latch::Latched(sender) => Latching::Latched(sender.into()),
            record::Latch::Rearmed { previous, keeps_sending } => {
                Latching::Rearmed { previous: previous.into(), keeps_sending }
            }
        };
        let binding = match (stored.binding, attachment) {
            (None, _) => None,
            (Some(binding), Attachment::Relay(port)) if SocketAddr::from(binding.end).port() % 2 == 0 => {
                self.binding(binding, port)
            }
            _ => return None,
        };
        let stream = Stream {
            id: stored.id,
            control: Control::from_record(&stored.control)?.into(),
            local: if_any(stored.local, |text| remembered(&mut self.known.locals, text, description))?,
            remote: if_any(stored.remote, description)?,
            binding,
            latching: stored.latches.map(|both| Box::new(both.map(latching))),
            tally: Default::default(),
        };
        // A relayed stream that has lost its binding has no flows, and no family to check.
        let has_flows = binding.is_some() || matches!(attachment, Attachment::Inline(_));
        (!has_flows || check_ends(&stream, attachment).is_ok()).then_some(stream)
    }

    /// `None` if the address is gone.
    fn binding(&mut self, stored: record::Binding, port: PortId) -> Option<Binding> {
        let (end, gateway) = (SocketAddr::from(stored.end), self.gateway);
        let own = if gateway.settings.any_realm { IpAddr::from(stored.pool) } else { end.ip() };
        let pool = gateway.pools.iter().find(|(_, pool)| (pool.port, pool.address) == (port, own));
        if pool.is_none() {
            let name = &gateway.fast_path.settings().ports[port.index()].name;
            self.misfit.get_or_insert_with(|| format!("port `{name}` no longer has the address {own}"));
        }
        pool.map(|(pool, _)| Binding::new(pool, end.ip(), Some(end.port())))
    }
}
