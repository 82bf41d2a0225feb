//! ROOT, the termination that stands for the whole gateway: its properties (H.248.1 Annex E.2), and its events of
//! inactivity, overload and congestion.

use std::time::Duration;

use bluelight_fastpath::Time;

use super::events::{CONGESTION_RESOURCES, RequestedEvents};
use super::values::{self, item_name};
use super::{ON_ROOT, unknown_item};
use crate::call::{EventRequest, MAX_LEGS};
use crate::engine::Engine;
use crate::frontend::h248::{
    Atom, Command, ErrorCode, Events, Key, Outcome, Parameter, Parameters, ROOT, Token, Value,
};
use crate::store::record;

/// H.248.14 leaves this to the gateway.
const DEFAULT_INACTIVITY: Duration = Duration::from_secs(60);
/// How often the use of resources is compared with the thresholds of `dcr/conrep`.
const CONGESTION_INTERVAL: Duration = Duration::from_millis(500);

const MAX_CONTEXTS: &str = "root/maxnumberofcontexts";
const MAX_TERMINATIONS: &str = "root/maxterminationspercontext";

/// The properties that a controller may set, with their defaults, in the order of the package and of [`RootTimers`].
const WRITABLE: [(&str, u32); 6] = [
    ("root/normalmgexecutiontime", 100),
    ("root/normalmgcexecutiontime", 200),
    ("root/mgprovisionalresponsetimervalue", 200),
    ("root/mgcprovisionalresponsetimervalue", 2000),
    ("root/mgcoriginatedpendinglimit", 16),
    ("root/mgoriginatedpendinglimit", 16),
];

/// The properties of the root package that a controller may set (H.248.1 Annex E.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RootTimers {
    /// How long the gateway normally takes over a transaction.
    pub gateway_execution: Duration,
    /// How long the controller normally takes over a transaction.
    pub controller_execution: Duration,
    /// After how long the gateway sends Pending.
    pub gateway_provisional: Duration,
    /// After how long the controller sends Pending.
    pub controller_provisional: Duration,
    /// How many Pendings the gateway takes for one of its own requests.
    pub controller_pending_limit: u32,
    /// How many Pendings the gateway sends for one of the controller's requests.
    pub gateway_pending_limit: u32,
}

/// The values of [`WRITABLE`], none of which is zero.
#[derive(Clone, Copy)]
pub(in crate::frontend::h248) struct RootProperties([u32; WRITABLE.len()]);

impl Default for RootProperties {
    fn default() -> Self {
        Self(WRITABLE.map(|(_, default)| default))
    }
}

impl RootProperties {
    pub(in crate::frontend::h248) fn set(&mut self, parameter: &Parameter) -> Outcome<()> {
        let name = item_name(parameter);
        if matches!(name, MAX_CONTEXTS | MAX_TERMINATIONS | "") {
            return Err(ErrorCode::READ_ONLY.because(&parameter.key));
        }
        let Some(index) = WRITABLE.iter().position(|(known, _)| *known == name) else {
            return Err(unknown_item(name, ON_ROOT, ErrorCode::NO_SUCH_PROPERTY));
        };
        self.0[index] = match values::number(parameter) {
            Ok(value) if value > 0 => value,
            _ => return Err(values::bad_value(parameter, "above zero")),
        };
        Ok(())
    }
}

/// The events that the controller has asked of ROOT, and how far each has got.
#[derive(Default)]
pub(in crate::frontend::h248) struct RootEvents {
    requested: Option<RequestedEvents>,
    last_message: Time,
    load_reduction_percent: u8,
    /// For each of [`CONGESTION_RESOURCES`], how many thresholds its use had reached at the last report.
    thresholds_reached: [usize; CONGESTION_RESOURCES.len()],
    last_congestion_report: Time,
}

impl RootEvents {
    pub(in crate::frontend::h248) fn new(now: Time, descriptor: &Events) -> Outcome<Self> {
        Ok(Self::starting(now, RequestedEvents::of_root(descriptor)?))
    }

    fn starting(now: Time, requested: Option<RequestedEvents>) -> Self {
        Self { requested, last_message: now, last_congestion_report: now, ..Self::default() }
    }
}

/// Each method that returns a command gives the Notify to send, if the controller has asked for that event.
#[derive(Default)]
pub(in crate::frontend::h248) struct Root {
    pub(in crate::frontend::h248) properties: RootProperties,
    pub(in crate::frontend::h248) events: RootEvents,
    last_congestion_check: Time,
}

impl Root {
    pub(in crate::frontend::h248) fn record(&self) -> record::Root<'_> {
        record::Root { properties: self.properties.0, events: self.requested_events().map(RequestedEvents::text) }
    }

    /// `None` if no gateway could have written the record.
    pub(in crate::frontend::h248) fn from_record(now: Time, stored: &record::Root<'_>) -> Option<Self> {
        if stored.properties.contains(&0) {
            return None;
        }
        let requested = match stored.events {
            Some(text) => Some(RequestedEvents::of_root_from_text(text)?),
            None => None,
        };
        let events = RootEvents::starting(now, requested);
        Some(Self { properties: RootProperties(stored.properties), events, last_congestion_check: Time::ZERO })
    }

    pub(in crate::frontend::h248) fn timers(&self) -> RootTimers {
        let [
            gateway_execution,
            controller_execution,
            gateway_provisional,
            controller_provisional,
            controller_pending_limit,
            gateway_pending_limit,
        ] = self.properties.0;
        let millis = |value: u32| Duration::from_millis(value.into());
        RootTimers {
            gateway_execution: millis(gateway_execution),
            controller_execution: millis(controller_execution),
            gateway_provisional: millis(gateway_provisional),
            controller_provisional: millis(controller_provisional),
            controller_pending_limit,
            gateway_pending_limit,
        }
    }

    /// Its TerminationState descriptor.
    pub(in crate::frontend::h248) fn state(&self, engine: &Engine) -> Parameters {
        let mut state = vec![
            Parameter::keyword(Token::ServiceStates, Value::keyword(Token::InService)),
            Parameter::named(MAX_CONTEXTS, engine.max_calls()),
            Parameter::named(MAX_TERMINATIONS, MAX_LEGS),
        ];
        for ((name, _), value) in WRITABLE.into_iter().zip(self.properties.0) {
            state.push(Parameter::named(name, value));
        }
        state
    }

    pub(in crate::frontend::h248) fn requested_events(&self) -> Option<&RequestedEvents> {
        self.events.requested.as_ref()
    }

    fn notify(&self, event: &str, parameters: Parameters) -> Option<Command> {
        self.requested_events()?.notify(ROOT, event, parameters)
    }

    /// A message from the controller restarts the inactivity timer.
    pub(in crate::frontend::h248) fn note_message(&mut self, now: Time) {
        self.events.last_message = now;
    }

    /// `it/ito` (H.248.14): the controller has been silent for too long.
    pub(in crate::frontend::h248) fn poll_inactivity(&mut self, now: Time) -> Option<Command> {
        let timeout =
            self.requested_events()?.period("it/ito", "mit", Duration::from_millis(10), DEFAULT_INACTIVITY)?;
        if now - self.events.last_message < timeout {
            return None;
        }
        self.events.last_message = now;
        self.notify("it/ito", Vec::new())
    }

    /// `ocp/mg_overload` (H.248.11): an Add came while the gateway was overloaded.
    pub(in crate::frontend::h248) fn report_overload(&self) -> Option<Command> {
        self.notify("ocp/mg_overload", Vec::new())
    }

    /// `chp/mgcon` (H.248.10): the percentage of new calls that the controller should hold back has changed.
    pub(in crate::frontend::h248) fn set_load_reduction(&mut self, percent: u8) -> Option<Command> {
        let percent = percent.min(100);
        if percent == self.events.load_reduction_percent {
            return None;
        }
        self.events.load_reduction_percent = percent;
        self.notify("chp/mgcon", vec![Parameter::named("reduction", percent)])
    }

    /// `dcr/conrep` (H.248.32): the use of a resource has crossed a threshold, or the reporting interval has passed.
    pub(in crate::frontend::h248) fn poll_congestion(&mut self, now: Time, engine: &Engine) -> Option<Command> {
        const EVENT: &str = "dcr/conrep";
        if now - self.last_congestion_check < CONGESTION_INTERVAL {
            return None;
        }
        self.last_congestion_check = now;
        let requested = self.events.requested.as_ref()?;
        requested.event(EVENT)?;
        let list = |parameter| requested.parameter(EVENT, parameter).map(values::texts).unwrap_or_default();
        let wanted = list("eresname");
        let thresholds: Vec<u64> = list("rptthresh").into_iter().filter_map(|text| text.parse().ok()).collect();

        let utilisation = engine.utilisation();
        let percentages = [utilisation.calls, utilisation.bandwidth, utilisation.udp_ports];
        let mut reached = self.events.thresholds_reached;
        let mut names = Vec::new();
        let mut uses = Vec::new();
        for (index, (name, percent)) in CONGESTION_RESOURCES.into_iter().zip(percentages).enumerate() {
            if wanted.is_empty() || wanted.iter().any(|wanted| wanted.eq_ignore_ascii_case(name)) {
                reached[index] = thresholds.iter().filter(|&&threshold| percent >= threshold).count();
                names.push(Atom::new(name));
                uses.push(Atom::new(percent));
            }
        }

        let interval = requested.period(EVENT, "rptint", Duration::from_secs(1), Duration::ZERO);
        let is_due = interval.is_some_and(|interval| now - self.events.last_congestion_report >= interval);
        if !is_due && reached == self.events.thresholds_reached {
            return None;
        }
        self.events.thresholds_reached = reached;
        self.events.last_congestion_report = now;
        let report = vec![
            Parameter { key: Key::Name("oeresname".into()), value: Value::AllOf(names) },
            Parameter { key: Key::Name("resuse".into()), value: Value::AllOf(uses) },
        ];
        self.notify(EVENT, report)
    }
}
