//! The events that a controller asks for, and the notifications that report them.

use std::sync::OnceLock;
use std::time::Duration;

use super::context::{Context, Termination};
use super::packages::{self, ON_ROOT, ON_TERMINATIONS, number};
use super::{Gateway, Outcome, Urgency};
use crate::frontend::h248::{
    self, Action, Command, CommandKind, ContextId, Descriptor, ErrorCode, Event, Events, Form, Key, Parameter,
    Parameters, ROOT, Token, Transaction, TransactionId, Value,
};

/// If nobody collects them, the oldest give way beyond this.
const MOST_WAITING: usize = 1 << 16;
const USUAL_HEARTBEAT: Duration = Duration::from_secs(1800);

/// Each event, with its parameters.
pub(super) const TERMINATION_EVENTS: &[(&str, &[&str])] =
    &[("g/cause", &[]), ("nt/netfail", &[]), ("nt/qualert", &["th"]), ("hangterm/thb", &["timerx"])];
pub(super) const ROOT_EVENTS: &[(&str, &[&str])] = &[
    ("it/ito", &["mit"]),
    ("ocp/mg_overload", &[]),
    ("chp/mgcon", &[]),
    ("dcr/conrep", &["eresname", "rptthresh", "rptint"]),
];

/// A request that the gateway makes of its controller: a Notify, or a ServiceChange on a termination.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    /// What to send, as a transaction of its own.
    pub action: Action,
    /// That of the call it is about.
    pub urgency: Urgency,
}

/// An Events descriptor that has been checked, and its text once that has been stored.
#[derive(Debug)]
pub(super) struct Subscription(pub(super) Events, OnceLock<Box<str>>);

impl Subscription {
    /// `None` if it asks for nothing.
    pub(super) fn new(events: &Events, is_root: bool) -> Outcome<Option<Self>> {
        let (known, packages) = if is_root { (ROOT_EVENTS, ON_ROOT) } else { (TERMINATION_EVENTS, ON_TERMINATIONS) };
        for (at, event) in events.events.iter().enumerate() {
            let name = event.name.as_str();
            let Some((_, parameters)) = known.iter().find(|(known, _)| *known == name) else {
                let exists = matches!(name, "g/sc" | "g/cause" | "rtp/pltrans" | "ecnrous/fail") || name.ends_with('*');
                return Err(packages::unknown(
                    name,
                    packages,
                    if exists { ErrorCode::CANNOT_DETECT_EVENT } else { ErrorCode::NO_SUCH_EVENT },
                ));
            };
            if events.events[..at].iter().any(|earlier| earlier.name == event.name) {
                return Err(ErrorCode::REPEATED_PROPERTY.because(name));
            }
            packages::refuse_repeats(&event.parameters)?;
            event.parameters.iter().try_for_each(|parameter| check_parameter(parameter, parameters))?;
        }
        Ok((!events.events.is_empty()).then(|| Self(events.clone(), OnceLock::new())))
    }

    /// The descriptor in H.248's compact text.
    pub(super) fn text(&self) -> &str {
        self.1.get_or_init(|| {
            let modify = Command::new(CommandKind::Modify, ROOT, vec![Descriptor::Events(self.0.clone())]);
            let request = Transaction::Request(TransactionId(1), vec![Action::new(ContextId::NULL, vec![modify])]);
            let mut text = String::new();
            h248::encode_transaction(&mut text, 3, &request, Form::Compact);
            // It stands within the braces of the transaction, the action and the command.
            let inner = text.splitn(4, '{').last().and_then(|rest| rest.trim_end().strip_suffix("}}}"));
            inner.unwrap_or_default().into()
        })
    }

    /// The reverse of [`Subscription::text`].
    pub(super) fn from_text(text: &str, is_root: bool) -> Option<Self> {
        let message = h248::decode(format!("!/3 <store> T=1{{C=-{{MF=ROOT{{{text}}}}}}}").as_bytes()).ok()?;
        let [Transaction::Request(_, actions)] = message.transactions() else { return None };
        let [Descriptor::Events(events)] = &actions.first()?.commands.first()?.descriptors[..] else { return None };
        Self::new(events, is_root).ok()?
    }

    pub(super) fn event(&self, name: &str) -> Option<&Event> {
        self.0.events.iter().find(|event| event.name == name)
    }

    pub(super) fn parameter(&self, event: &str, name: &str) -> Option<&Parameter> {
        self.event(event)?.parameters.iter().find(|parameter| packages::name(parameter) == name)
    }

    /// An event's time in `unit`s, or `usual` if it names none. `None` if it is not asked for, or its time is zero.
    pub(super) fn period(&self, event: &str, name: &str, unit: Duration, usual: Duration) -> Option<Duration> {
        self.event(event)?;
        let given = self.parameter(event, name).and_then(|parameter| number::<u32>(parameter).ok());
        Some(given.map_or(usual, |count| unit * count)).filter(|period| !period.is_zero())
    }

    pub(super) fn heartbeat(&self) -> Option<Duration> {
        self.period("hangterm/thb", "timerx", Duration::from_secs(1), USUAL_HEARTBEAT)
    }

    /// The Notify for `name`, if it is asked for.
    fn command(&self, termination: &str, name: &str, parameters: Parameters) -> Option<Command> {
        self.event(name)?;
        let observed = Events { id: self.0.id, events: vec![Event { time: None, name: name.into(), parameters }] };
        Some(Command::new(CommandKind::Notify, termination, vec![Descriptor::ObservedEvents(observed)]))
    }
}

fn check_parameter(parameter: &Parameter, known: &[&str]) -> Outcome<()> {
    let all = |expected, is_sound: fn(&str) -> bool| {
        let texts = packages::texts(parameter);
        if !texts.is_empty() && texts.into_iter().all(is_sound) {
            Ok(())
        } else {
            Err(packages::bad_value(parameter, expected))
        }
    };
    match &parameter.key {
        Key::Keyword(Token::KeepActive | Token::ImmediateNotify | Token::Stream) => Ok(()),
        Key::Keyword(token) => Err(ErrorCode::NOT_IMPLEMENTED.because(format_args!("{} in an event", token.long()))),
        Key::Name(name) if !known.contains(&name.as_str()) => Err(ErrorCode::UNKNOWN_PARAMETER.because(name)),
        Key::Name(name) => match name.as_str() {
            "eresname" => all("gen, ip or ext1", |text| {
                super::root::RESOURCES.iter().any(|known| text.eq_ignore_ascii_case(known))
            }),
            "th" | "rptthresh" => all("from 0 to 100", |text| text.parse().is_ok_and(|percent: u8| percent <= 100)),
            _ => number::<u32>(parameter).map(drop),
        },
    }
}

impl Gateway {
    /// The oldest request for the controller that has not been collected.
    pub fn poll_notification(&mut self) -> Option<Notification> {
        self.notifications.pop_front()
    }

    fn queue(&mut self, context: ContextId, command: Command, urgency: Urgency) {
        if self.notifications.len() == MOST_WAITING {
            self.notifications.pop_front();
        }
        self.notifications.push_back(Notification { action: Action::new(context, vec![command]), urgency });
    }

    pub(super) fn announce(&mut self, context: &Context, command: Command) {
        self.queue(context.id, command, Urgency::of(context.indicators.class(&self.settings), Urgency::Existing));
    }

    /// Tells the controller that a termination passes nothing any more.
    pub(super) fn announce_forced(&mut self, context: &Context, termination: &Termination, why: &str) {
        let reason = Parameter::named("", format_args!("905 Termination taken out of service: {why}"));
        let services = vec![
            Parameter::keyword(Token::Method, Value::keyword(Token::Forced)),
            Parameter { key: Key::Keyword(Token::Reason), ..reason },
        ];
        let descriptors = vec![Descriptor::Services(services)];
        self.announce(context, Command::new(CommandKind::ServiceChange, termination.name.clone(), descriptors));
    }

    /// Reports an event of a termination. False if the controller has not asked for it.
    pub(super) fn notify(
        &mut self,
        context: &Context,
        termination: &Termination,
        name: &str,
        parameters: Parameters,
    ) -> bool {
        let command =
            termination.subscription.as_ref().and_then(|asked| asked.command(&termination.name, name, parameters));
        command.map(|command| self.announce(context, command)).is_some()
    }

    pub(super) fn notify_on_root(&mut self, name: &str, parameters: Parameters) {
        if let Some(command) = self.root.subscription.as_ref().and_then(|asked| asked.command(ROOT, name, parameters)) {
            self.queue(ContextId::NULL, command, Urgency::Existing);
        }
    }
}
