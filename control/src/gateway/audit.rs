//! AuditValue and AuditCapability: what a termination or ROOT has, and what it could have.

use super::context::{Context, Latching, Stream, Termination};
use super::events::{ROOT_EVENTS, Subscription, TERMINATION_EVENTS};
use super::packages::{self, ON_ROOT, ON_TERMINATIONS};
use super::properties::{Capability, PROPERTIES};
use super::statistics::{self, STATISTICS};
use super::{Gateway, Outcome};
use crate::frontend::h248::{
    self, Atom, Descriptor, ErrorCode, Event, Events, Key, Media, Parameter, Parameters, Relation, RequestId, Signal,
    SignalRequest, Token, Value,
};

/// Those of `present` that `wanted` names, or all if it names none. A name that could never be there is an error.
fn pick(present: Parameters, wanted: &[Parameter], could_be: &[&str], packages: &[(&str, u16)]) -> Outcome<Parameters> {
    let names = |pattern: &Parameter, parameter: &Parameter| match (&pattern.key, &parameter.key) {
        (Key::Name(pattern), Key::Name(name)) => packages::covers(pattern, name),
        (pattern, key) => pattern == key,
    };
    for pattern in wanted {
        let is_known = could_be.iter().any(|name| packages::covers(packages::name(pattern), name))
            || present.iter().any(|own| names(pattern, own));
        if let (Key::Name(name), false) = (&pattern.key, is_known) {
            return Err(packages::unknown(name, packages, ErrorCode::NO_SUCH_PROPERTY));
        }
    }
    Ok(present
        .into_iter()
        .filter(|own| wanted.is_empty() || wanted.iter().any(|pattern| names(pattern, own)))
        .collect())
}

/// Whether `present` has every value that `wanted` selects by.
fn satisfies(present: &[Parameter], wanted: &[Parameter]) -> bool {
    wanted.iter().all(|selector| {
        let own = present.iter().find(|own| own.key == selector.key).map(|own| &own.value);
        let order = |text: &str| {
            let own = own?.text()?;
            let numbers = own.parse::<u64>().ok().zip(text.parse().ok());
            Some(numbers.map_or_else(|| own.to_lowercase().cmp(&text.to_lowercase()), |(own, given)| own.cmp(&given)))
        };
        match &selector.value {
            Value::None => true,
            &Value::Keyword(relation, token) => (own == Some(&Value::keyword(token))) == (relation == Relation::Equal),
            Value::Single(relation, atom) => order(&atom.text).is_some_and(|order| match relation {
                Relation::Equal => order.is_eq(),
                Relation::Greater => order.is_gt(),
                Relation::Less => order.is_lt(),
                Relation::Unequal => order.is_ne(),
            }),
            Value::OneOf(atoms) | Value::AllOf(atoms) => {
                atoms.iter().any(|atom| order(&atom.text).is_some_and(|order| order.is_eq()))
            }
            Value::Range(ends) => {
                order(&ends[0].text).is_some_and(|order| order.is_ge())
                    && order(&ends[1].text).is_some_and(|order| order.is_le())
            }
            _ => false,
        }
    })
}

fn state_of(termination: &Termination) -> Parameters {
    let state = if termination.is_in_service { Token::InService } else { Token::OutOfService };
    vec![
        Parameter::keyword(Token::ServiceStates, Value::keyword(state)),
        Parameter::keyword(Token::Buffer, Value::keyword(Token::Off)),
    ]
}

/// Whether a termination has the values that the audit's items give, which select among those that a wildcard matches.
pub(super) fn is_selected(termination: &Termination, items: &[Descriptor]) -> bool {
    items.iter().all(|item| {
        let Descriptor::Media(media) = item else { return true };
        satisfies(&state_of(termination), media.state.as_deref().unwrap_or_default())
            && media.streams.iter().all(|wanted| {
                let selectors = wanted.control.as_deref().unwrap_or_default();
                let mut streams =
                    termination.streams.iter().filter(|stream| wanted.id.is_none_or(|id| id == stream.id));
                selectors.iter().all(|selector| selector.value == Value::None)
                    || streams.any(|stream| satisfies(&stream.control.parameters(), selectors))
            })
    })
}

pub(super) fn local_text(stream: &Stream) -> Option<String> {
    let local = stream.local.as_ref()?;
    Some(
        stream
            .binding
            .map_or_else(|| local.text().into(), |binding| local.with_end(binding.end(super::context::Component::Rtp))),
    )
}

fn audit_events(
    asked: Option<&Subscription>,
    wanted: &Events,
    known: &[(&str, &[&str])],
    capabilities: bool,
) -> Descriptor {
    let possible = || {
        let events = known.iter().map(|(name, _)| Event { name: (*name).into(), ..Event::default() }).collect();
        Events { id: Some(RequestId::ALL), events }
    };
    let mut events = if capabilities { possible() } else { asked.map(|asked| asked.0.clone()).unwrap_or_default() };
    events.events.retain(|own| {
        wanted.events.is_empty() || wanted.events.iter().any(|pattern| packages::covers(&pattern.name, &own.name))
    });
    Descriptor::Events(if events.events.is_empty() { Events::default() } else { events })
}

fn audit_packages(wanted: &[(h248::Name, u16)], own: &[(&str, u16)]) -> Outcome<Descriptor> {
    if let Some((name, _)) = wanted.iter().find(|(name, _)| !own.iter().any(|(known, _)| name == known)) {
        return Err(ErrorCode::UNKNOWN_PACKAGE.because(name));
    }
    let picked = own.iter().filter(|(known, _)| wanted.is_empty() || wanted.iter().any(|(name, _)| name == known));
    Ok(Descriptor::Packages(picked.map(|&(name, version)| (name.into(), version)).collect()))
}

/// What the gateway never has is answered by its bare keyword.
fn empty(item: &Descriptor) -> Descriptor {
    match item {
        Descriptor::Modem(..) => Descriptor::Modem(Vec::new(), Vec::new()),
        Descriptor::Mux(_) => Descriptor::Mux(None),
        Descriptor::EventBuffer(_) => Descriptor::EventBuffer(Vec::new()),
        Descriptor::DigitMap(_) => Descriptor::DigitMap(h248::DigitMap::default()),
        Descriptor::Statistics(_) => Descriptor::Statistics(Vec::new()),
        Descriptor::Signals(_) => Descriptor::Signals(Vec::new()),
        _ => Descriptor::ObservedEvents(Events::default()),
    }
}

fn possible_properties() -> Parameters {
    let value = |capability: &Capability| match *capability {
        Capability::Values([only]) => Value::Single(Relation::Equal, Atom::new(only)),
        Capability::Values(values) => Value::OneOf(values.iter().map(Atom::new).collect()),
        Capability::Range(first, last) => Value::Range(Box::new([first, last].map(Atom::new))),
        Capability::Any => Value::Single(Relation::Equal, Atom::new("*")),
    };
    PROPERTIES
        .iter()
        .map(|(name, capability)| Parameter { key: Key::Name((*name).into()), value: value(capability) })
        .collect()
}

impl Gateway {
    pub(super) fn audit_root(&self, items: &[Descriptor], capabilities: bool) -> Outcome<Vec<Descriptor>> {
        let answer = |item: &Descriptor| match item {
            Descriptor::Media(media) if media.streams.is_empty() => {
                let state = pick(self.root_properties(), media.state.as_deref().unwrap_or_default(), &[], ON_ROOT)?;
                Ok(Descriptor::Media(Media {
                    state: Some(state).filter(|state| !state.is_empty()),
                    streams: Vec::new(),
                }))
            }
            Descriptor::Media(_) => Err(ErrorCode::NOTHING_TO_AUDIT.because("ROOT has no streams")),
            Descriptor::Events(wanted) => {
                Ok(audit_events(self.root.subscription.as_ref(), wanted, ROOT_EVENTS, capabilities))
            }
            // A controller asks ROOT to learn what the gateway as a whole can do.
            Descriptor::Packages(wanted) => audit_packages(wanted, &[ON_ROOT, &ON_TERMINATIONS[1..]].concat()),
            other => Ok(empty(other)),
        };
        items.iter().map(answer).collect()
    }

    /// Refuses now an Audit descriptor that would fail once its command had taken effect.
    pub(super) fn check_audit(&self, termination: &Termination, items: &[Descriptor]) -> Outcome<()> {
        self.audit(&Context::new(h248::ContextId::NULL, 0), termination, items, false).map(drop)
    }

    pub(super) fn audit(
        &self,
        context: &Context,
        termination: &Termination,
        items: &[Descriptor],
        capabilities: bool,
    ) -> Outcome<Vec<Descriptor>> {
        let answer = |item: &Descriptor| {
            Ok(match item {
                Descriptor::Media(wanted) => {
                    Descriptor::Media(self.audit_media(context, termination, wanted, capabilities)?)
                }
                Descriptor::Events(wanted) => {
                    audit_events(termination.subscription.as_deref(), wanted, TERMINATION_EVENTS, capabilities)
                }
                Descriptor::Packages(wanted) => audit_packages(wanted, ON_TERMINATIONS)?,
                Descriptor::Statistics(wanted) if capabilities => {
                    statistics::check(wanted)?;
                    Descriptor::Statistics(
                        STATISTICS.map(|name| Parameter { key: Key::Name(name.into()), value: Value::None }).into(),
                    )
                }
                Descriptor::Statistics(wanted) => {
                    Descriptor::Statistics(self.statistics(context, termination, None, wanted)?)
                }
                // The signal plays until a sender has been learnt.
                Descriptor::Signals(_) => {
                    let is_waiting = |stream: &Stream| {
                        stream.latching.as_ref().is_some_and(|both| !matches!(both[0], Latching::Latched(_)))
                    };
                    let latch = SignalRequest::One(Signal { name: "ipnapt/latch".into(), parameters: Vec::new() });
                    Descriptor::Signals(
                        (capabilities || termination.streams.iter().any(is_waiting))
                            .then_some(latch)
                            .into_iter()
                            .collect(),
                    )
                }
                other => empty(other),
            })
        };
        items.iter().map(answer).collect()
    }

    fn audit_media(
        &self,
        context: &Context,
        termination: &Termination,
        wanted: &Media,
        capabilities: bool,
    ) -> Outcome<Media> {
        let (is_whole, names) =
            (*wanted == Media::default(), PROPERTIES.iter().map(|(name, _)| *name).collect::<Vec<_>>());
        let whole = h248::Stream {
            control: Some(Vec::new()),
            local: Some(String::new()),
            remote: Some(String::new()),
            ..Default::default()
        };
        let state = wanted.state.as_deref().or(is_whole.then_some(&[]));
        let mut media = Media {
            state: state.map(|state| pick(state_of(termination), state, &[], ON_TERMINATIONS)).transpose()?,
            streams: Vec::new(),
        };
        for stream in &termination.streams {
            let asked = wanted.streams.iter().find(|asked| asked.id.is_none_or(|id| id == stream.id));
            let is_bare = |asked: &h248::Stream| *asked == h248::Stream { id: asked.id, ..Default::default() };
            let Some(asked) =
                asked.map(|asked| if is_bare(asked) { &whole } else { asked }).or(is_whole.then_some(&whole))
            else {
                continue;
            };
            let control = if capabilities { possible_properties() } else { stream.control.parameters() };
            let answer = h248::Stream {
                id: Some(stream.id),
                control: asked
                    .control
                    .as_ref()
                    .map(|asked| pick(control, asked, &names, ON_TERMINATIONS))
                    .transpose()?
                    .filter(|control| !control.is_empty()),
                local: asked.local.as_ref().filter(|_| !capabilities).and_then(|_| local_text(stream)),
                remote: asked
                    .remote
                    .as_ref()
                    .filter(|_| !capabilities)
                    .and(stream.remote.as_ref())
                    .map(|sdp| sdp.text().into()),
                statistics: asked
                    .statistics
                    .as_ref()
                    .map(|asked| self.statistics(context, termination, Some(stream.id), asked))
                    .transpose()?,
            };
            media.streams.extend((!is_bare(&answer)).then_some(answer));
        }
        match wanted
            .streams
            .iter()
            .filter_map(|asked| asked.id)
            .find(|&id| !termination.streams.iter().any(|stream| stream.id == id))
        {
            Some(id) => Err(ErrorCode::NOTHING_TO_AUDIT.because(format_args!("stream {id}"))),
            None => Ok(media),
        }
    }
}
