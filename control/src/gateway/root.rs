//! ROOT: the gateway's own properties, and its events of silence, overload and congestion.

use std::time::Duration;

use bluelight_fastpath::Time;

use super::books::Resource;
use super::context::MAX_TERMINATIONS;
use super::events::Subscription;
use super::packages::{self, ON_ROOT, number};
use super::{Gateway, Outcome};
use crate::frontend::h248::{Atom, Descriptor, ErrorCode, Key, Parameter, Parameters, Token, Value};
use crate::store::record;

/// What `dcr/conrep` can report on: contexts, the fullest link, and the fullest address's UDP ports.
pub(super) const RESOURCES: [&str; 3] = ["gen", "ip", "ext1"];
const USUAL_SILENCE: Duration = Duration::from_secs(60);

/// The properties of the root package that a controller may set (H.248.1 Annex E.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RootTimers {
    /// How long the gateway normally takes over a transaction.
    pub gateway_execution: Duration,
    /// How long the controller does.
    pub controller_execution: Duration,
    /// After how long the gateway sends Pending.
    pub gateway_provisional: Duration,
    /// After how long the controller does.
    pub controller_provisional: Duration,
    /// How many Pendings the gateway takes for one of its requests.
    pub controller_pending_limit: u32,
    /// How many it sends for one of the controller's.
    pub gateway_pending_limit: u32,
}

const READ_ONLY: [&str; 2] = ["root/maxnumberofcontexts", "root/maxterminationspercontext"];
/// In the order of [`RootTimers`], with their defaults.
const WRITABLE: [(&str, u32); 6] = [
    ("root/normalmgexecutiontime", 100),
    ("root/normalmgcexecutiontime", 200),
    ("root/mgprovisionalresponsetimervalue", 200),
    ("root/mgcprovisionalresponsetimervalue", 2000),
    ("root/mgcoriginatedpendinglimit", 16),
    ("root/mgoriginatedpendinglimit", 16),
];

pub(super) struct Root {
    values: [u32; WRITABLE.len()],
    pub(super) subscription: Option<Subscription>,
    last_heard: Time,
    reduction: u8,
    /// For each of [`RESOURCES`], how many thresholds its use had reached when it was last reported.
    thresholds_reached: [usize; RESOURCES.len()],
    last_report: Time,
}

impl Default for Root {
    fn default() -> Self {
        let values = WRITABLE.map(|(_, usual)| usual);
        Self {
            values,
            subscription: None,
            last_heard: Time::ZERO,
            reduction: 0,
            thresholds_reached: [0; _],
            last_report: Time::ZERO,
        }
    }
}

impl Root {
    pub(super) fn record(&self) -> record::Root<'_> {
        record::Root { properties: self.values, events: self.subscription.as_ref().map(Subscription::text) }
    }

    pub(super) fn from_record(stored: &record::Root<'_>, now: Time) -> Option<Self> {
        let subscription = match stored.events {
            Some(text) => Some(Subscription::from_text(text, true)?),
            None => None,
        };
        let root =
            Self { values: stored.properties, subscription, last_heard: now, last_report: now, ..Self::default() };
        (!root.values.contains(&0)).then_some(root)
    }
}

impl Gateway {
    /// ROOT's timers, as the controller has set them or by default.
    pub fn root_timers(&self) -> RootTimers {
        let millis = |at: usize| Duration::from_millis(self.root.values[at].into());
        RootTimers {
            gateway_execution: millis(0),
            controller_execution: millis(1),
            gateway_provisional: millis(2),
            controller_provisional: millis(3),
            controller_pending_limit: self.root.values[4],
            gateway_pending_limit: self.root.values[5],
        }
    }

    /// A message came from the controller, which restarts `it/ito` (H.248.14).
    pub fn note_message(&mut self, now: Time) {
        self.root.last_heard = now;
    }

    /// An Add came while the control path was overloaded, which raises `ocp/mg_overload` (H.248.11).
    pub fn note_overloaded_add(&mut self) {
        self.notify_on_root("ocp/mg_overload", Vec::new());
    }

    /// The percentage of new calls that the controller should hold back. A change raises `chp/mgcon` (H.248.10).
    pub fn set_load_reduction(&mut self, percent: u8) {
        if std::mem::replace(&mut self.root.reduction, percent.min(100)) != self.root.reduction {
            self.notify_on_root("chp/mgcon", vec![Parameter::named("reduction", self.root.reduction)]);
        }
    }

    pub(super) fn root_properties(&self) -> Parameters {
        let fixed =
            READ_ONLY.into_iter().zip([self.books.account(Resource::Contexts).capacity, MAX_TERMINATIONS as u64]);
        let set = WRITABLE.into_iter().zip(self.root.values).map(|((name, _), value)| (name, value.into()));
        let state = Parameter::keyword(Token::ServiceStates, Value::keyword(Token::InService));
        [state].into_iter().chain(fixed.chain(set).map(|(name, value)| Parameter::named(name, value))).collect()
    }

    pub(super) fn modify_root(&mut self, descriptors: &[Descriptor]) -> Outcome<()> {
        let (mut values, mut subscription) = (self.root.values, None);
        for descriptor in descriptors {
            match descriptor {
                Descriptor::Events(events) => subscription = Some(Subscription::new(events, true)?),
                Descriptor::Media(media) if media.streams.is_empty() => {
                    let state = media.state.as_deref().unwrap_or_default();
                    packages::refuse_repeats(state)?;
                    state.iter().try_for_each(|parameter| set_property(&mut values, parameter))?;
                }
                Descriptor::Audit(items) => _ = self.audit_root(items, false)?,
                Descriptor::Signals(signals) if signals.is_empty() => {}
                other => {
                    return Err(ErrorCode::ILLEGAL_DESCRIPTOR.because(format_args!("{} on ROOT", other.token().long())));
                }
            }
        }
        self.root.values = values;
        self.journal.iter_mut().for_each(|journal| journal.note_root());
        if let Some(subscription) = subscription {
            self.root = Root { values, subscription, last_heard: self.now, last_report: self.now, ..Root::default() };
        }
        Ok(())
    }

    pub(super) fn watch_silence(&mut self) {
        let limit = self
            .root
            .subscription
            .as_ref()
            .and_then(|asked| asked.period("it/ito", "mit", Duration::from_millis(10), USUAL_SILENCE));
        if limit.is_some_and(|limit| self.now - self.root.last_heard >= limit) {
            self.root.last_heard = self.now;
            self.notify_on_root("it/ito", Vec::new());
        }
    }

    /// `dcr/conrep` (H.248.32): when the use of a resource crosses a threshold, and at each interval.
    pub(super) fn watch_congestion(&mut self) {
        const EVENT: &str = "dcr/conrep";
        let Some(asked) = self.root.subscription.as_ref().filter(|asked| asked.event(EVENT).is_some()) else { return };
        let texts = |name| asked.parameter(EVENT, name).map(packages::texts).unwrap_or_default();
        let (names, thresholds) = (texts("eresname"), texts("rptthresh"));
        let interval = asked.period(EVENT, "rptint", Duration::from_secs(1), Duration::ZERO);
        let mut is_due = interval.is_some_and(|interval| self.now - self.root.last_report >= interval);

        let links = self.ports().map(Resource::Bandwidth).collect();
        let resources =
            [vec![Resource::Contexts], links, self.pools.iter().map(|(pool, _)| Resource::Ports(pool)).collect()];
        let (mut reported, mut reached) = ([Vec::new(), Vec::new()], self.root.thresholds_reached);
        for ((name, resources), reached) in RESOURCES.into_iter().zip(resources).zip(&mut reached) {
            if names.is_empty() || names.iter().any(|wanted| wanted.eq_ignore_ascii_case(name)) {
                let accounts = resources.into_iter().map(|resource| self.books.account(resource));
                let percent = accounts
                    .map(|account| (account.booked.ets + account.booked.other) as u64 * 100 / account.capacity.max(1))
                    .max();
                let percent = percent.unwrap_or(0).min(100);
                let count = thresholds
                    .iter()
                    .filter(|threshold| threshold.parse().is_ok_and(|threshold: u64| percent >= threshold))
                    .count();
                is_due |= std::mem::replace(reached, count) != count;
                reported[0].push(Atom::new(name));
                reported[1].push(Atom::new(percent));
            }
        }
        if is_due {
            (self.root.thresholds_reached, self.root.last_report) = (reached, self.now);
            let list = |(name, atoms): (&str, _)| Parameter { key: Key::Name(name.into()), value: Value::AllOf(atoms) };
            self.notify_on_root(EVENT, ["oeresname", "resuse"].into_iter().zip(reported).map(list).collect());
        }
    }
}

fn set_property(values: &mut [u32], parameter: &Parameter) -> Outcome<()> {
    let name = packages::name(parameter);
    match WRITABLE.iter().position(|(known, _)| *known == name) {
        Some(at) => {
            values[at] = number(parameter)
                .ok()
                .filter(|&value| value > 0)
                .ok_or_else(|| packages::bad_value(parameter, "above zero"))?
        }
        None if READ_ONLY.contains(&name) || name.is_empty() => {
            return Err(ErrorCode::READ_ONLY.because(&parameter.key));
        }
        None => return Err(packages::unknown(name, ON_ROOT, ErrorCode::NO_SUCH_PROPERTY)),
    }
    Ok(())
}
