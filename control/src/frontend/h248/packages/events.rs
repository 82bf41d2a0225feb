//! The Events descriptor (H.248.1 clause 7.1.9): the events that a controller may ask for, and those that it has.

use std::sync::OnceLock;
use std::time::Duration;

use super::values::{self, item_name};
use super::{ON_ROOT, ON_TERMINATIONS, Package, unknown_item};
use crate::call::{EventRequest, Leg, Subscription};
use crate::frontend::h248::{
    self, Action, Command, CommandKind, ContextId, Descriptor, ErrorCode, Event, Events, Form, Key, Outcome, Parameter,
    Parameters, ROOT, Token, Transaction, TransactionId,
};

/// H.248.36 leaves this to the gateway.
const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(1800);

/// What `dcr/conrep` can report on: contexts, the fullest link, and the fullest address's UDP ports.
pub(super) const CONGESTION_RESOURCES: [&str; 3] = ["gen", "ip", "ext1"];

/// Events that the gateway's packages define, and that it cannot detect.
const UNDETECTABLE: &[&str] = &["g/sc", "g/cause", "rtp/pltrans", "ecnrous/fail"];

/// An event that the gateway can detect.
pub(in crate::frontend::h248) struct KnownEvent {
    pub(in crate::frontend::h248) name: &'static str,
    parameters: &'static [&'static str],
}

pub(in crate::frontend::h248) const TERMINATION_EVENTS: &[KnownEvent] = &[
    KnownEvent { name: "g/cause", parameters: &[] },
    KnownEvent { name: "nt/netfail", parameters: &[] },
    KnownEvent { name: "nt/qualert", parameters: &["th"] },
    KnownEvent { name: "hangterm/thb", parameters: &["timerx"] },
];

pub(in crate::frontend::h248) const ROOT_EVENTS: &[KnownEvent] = &[
    KnownEvent { name: "it/ito", parameters: &["mit"] },
    KnownEvent { name: "ocp/mg_overload", parameters: &[] },
    KnownEvent { name: "chp/mgcon", parameters: &[] },
    KnownEvent { name: "dcr/conrep", parameters: &["eresname", "rptthresh", "rptint"] },
];

/// An Events descriptor that has been checked, and that asks for at least one event.
#[derive(Debug)]
pub(in crate::frontend::h248) struct RequestedEvents {
    pub(in crate::frontend::h248) descriptor: Events,
    /// Made when the store first asks for it.
    text: OnceLock<Box<str>>,
}

impl RequestedEvents {
    /// `None` if the descriptor asks for nothing.
    pub(in crate::frontend::h248) fn of_termination(descriptor: &Events) -> Outcome<Option<Self>> {
        Self::checked(descriptor, TERMINATION_EVENTS, ON_TERMINATIONS)
    }

    /// `None` if the descriptor asks for nothing.
    pub(super) fn of_root(descriptor: &Events) -> Outcome<Option<Self>> {
        Self::checked(descriptor, ROOT_EVENTS, ON_ROOT)
    }

    pub(in crate::frontend::h248) fn of_termination_from_text(text: &str) -> Option<Self> {
        Self::of_termination(&decode_descriptor(text)?).ok()?
    }

    pub(super) fn of_root_from_text(text: &str) -> Option<Self> {
        Self::of_root(&decode_descriptor(text)?).ok()?
    }

    fn checked(descriptor: &Events, known: &[KnownEvent], packages: &[Package]) -> Outcome<Option<Self>> {
        for (index, event) in descriptor.events.iter().enumerate() {
            let name = event.name.as_str();
            let Some(known) = known.iter().find(|known| known.name == name) else {
                let exists = UNDETECTABLE.contains(&name) || name.ends_with('*');
                let code = if exists { ErrorCode::CANNOT_DETECT_EVENT } else { ErrorCode::NO_SUCH_EVENT };
                return Err(unknown_item(name, packages, code));
            };
            if descriptor.events[..index].iter().any(|earlier| earlier.name == name) {
                return Err(ErrorCode::REPEATED_PROPERTY.because(name));
            }
            values::refuse_repeats(&event.parameters)?;
            for parameter in &event.parameters {
                check_parameter(parameter, known)?;
            }
        }
        if descriptor.events.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { descriptor: descriptor.clone(), text: OnceLock::new() }))
    }

    /// The form in which a leg carries it.
    pub(in crate::frontend::h248) fn into_subscription(self) -> Subscription {
        let heartbeat_period = self.period("hangterm/thb", "timerx", Duration::from_secs(1), DEFAULT_HEARTBEAT);
        Subscription { heartbeat_period, request: Box::new(self) }
    }

    pub(in crate::frontend::h248) fn of_leg(leg: &Leg) -> Option<&Self> {
        leg.subscription.as_ref()?.request_as()
    }

    pub(super) fn event(&self, name: &str) -> Option<&Event> {
        self.descriptor.events.iter().find(|event| event.name == name)
    }

    pub(super) fn parameter(&self, event: &str, name: &str) -> Option<&Parameter> {
        self.event(event)?.parameters.iter().find(|parameter| item_name(parameter) == name)
    }

    /// The time that an event's `parameter` gives in `unit`s, or else `default`. `None` if the event is not asked for,
    /// or if the time is zero.
    pub(super) fn period(&self, event: &str, parameter: &str, unit: Duration, default: Duration) -> Option<Duration> {
        self.event(event)?;
        let count = self.parameter(event, parameter).and_then(|parameter| values::number::<u32>(parameter).ok());
        let period = count.map_or(default, |count| unit * count);
        (!period.is_zero()).then_some(period)
    }

    /// The Notify that reports `event`. `None` if the event is not asked for.
    pub(in crate::frontend::h248) fn notify(
        &self,
        termination: &str,
        event: &str,
        parameters: Parameters,
    ) -> Option<Command> {
        self.event(event)?;
        let observed = Event { time: None, name: event.into(), parameters };
        let descriptor = Descriptor::ObservedEvents(Events { id: self.descriptor.id, events: vec![observed] });
        Some(Command::new(CommandKind::Notify, termination, vec![descriptor]))
    }
}

impl EventRequest for RequestedEvents {
    fn text(&self) -> &str {
        self.text.get_or_init(|| encode_descriptor(&self.descriptor))
    }
}

/// The descriptor in compact text. The codec writes only whole transactions, so this cuts it out of one.
fn encode_descriptor(descriptor: &Events) -> Box<str> {
    let modify = Command::new(CommandKind::Modify, ROOT, vec![Descriptor::Events(descriptor.clone())]);
    let request = Transaction::Request(TransactionId(1), vec![Action::new(ContextId::NULL, vec![modify])]);
    let mut text = String::new();
    h248::encode_transaction(&mut text, 3, &request, Form::Compact);
    let inner = text.splitn(4, '{').last().and_then(|rest| rest.trim_end().strip_suffix("}}}"));
    debug_assert!(inner.is_some(), "it stands within the braces of the transaction, the action and the command");
    inner.unwrap_or_default().into()
}

fn decode_descriptor(text: &str) -> Option<Events> {
    let message = h248::decode(format!("!/3 <store> T=1{{C=-{{MF=ROOT{{{text}}}}}}}").as_bytes()).ok()?;
    let [Transaction::Request(_, actions)] = message.transactions() else { return None };
    let [Descriptor::Events(events)] = &actions.first()?.commands.first()?.descriptors[..] else { return None };
    Some(events.clone())
}

fn check_parameter(parameter: &Parameter, event: &KnownEvent) -> Outcome<()> {
    let name = match &parameter.key {
        Key::Keyword(Token::KeepActive | Token::ImmediateNotify | Token::Stream) => return Ok(()),
        Key::Keyword(token) => {
            return Err(ErrorCode::NOT_IMPLEMENTED.because(format_args!("{} in an event", token.long())));
        }
        Key::Name(name) => name.as_str(),
    };
    if !event.parameters.contains(&name) {
        return Err(ErrorCode::UNKNOWN_PARAMETER.because(name));
    }
    match name {
        "eresname" => check_each(parameter, "gen, ip or ext1", |text| {
            CONGESTION_RESOURCES.iter().any(|known| text.eq_ignore_ascii_case(known))
        }),
        "th" | "rptthresh" => {
            check_each(parameter, "from 0 to 100", |text| text.parse().is_ok_and(|percent: u8| percent <= 100))
        }
        _ => values::number::<u32>(parameter).map(|_| ()),
    }
}

/// The parameter must have at least one value, and only valid ones.
fn check_each(parameter: &Parameter, expected: &str, is_valid: fn(&str) -> bool) -> Outcome<()> {
    let texts = values::texts(parameter);
    if texts.is_empty() || !texts.into_iter().all(is_valid) {
        return Err(values::bad_value(parameter, expected));
    }
    Ok(())
}
