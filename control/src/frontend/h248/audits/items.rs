//! The items of an audit that are answered alike for a termination and for ROOT.

use super::AuditKind;
use crate::frontend::h248::packages::events::{KnownEvent, RequestedEvents};
use crate::frontend::h248::packages::{Package, covers, unknown_item};
use crate::frontend::h248::{
    Descriptor, DigitMap, ErrorCode, Event, Events, Key, Name, Outcome, Parameter, Parameters, RequestId,
};

/// The parameters among `present` that `wanted` names, or all of them if it names none. It is an error to name a
/// property that is neither present nor among those that are `possible`.
pub(super) fn properties(
    mut present: Parameters,
    wanted: &[Parameter],
    possible: &[&str],
    packages: &[Package],
) -> Outcome<Parameters> {
    for pattern in wanted {
        let Key::Name(name) = &pattern.key else { continue };
        let is_possible = possible.iter().any(|property| covers(name, property));
        if !is_possible && !present.iter().any(|own| names(pattern, own)) {
            return Err(unknown_item(name, packages, ErrorCode::NO_SUCH_PROPERTY));
        }
    }
    if !wanted.is_empty() {
        present.retain(|own| wanted.iter().any(|pattern| names(pattern, own)));
    }
    Ok(present)
}

fn names(pattern: &Parameter, parameter: &Parameter) -> bool {
    match (&pattern.key, &parameter.key) {
        (Key::Name(pattern), Key::Name(name)) => covers(pattern, name),
        (pattern, key) => pattern == key,
    }
}

/// The events that `wanted` names, or all if it names none.
pub(super) fn events(
    kind: AuditKind,
    requested: Option<&RequestedEvents>,
    known: &[KnownEvent],
    wanted: &Events,
) -> Descriptor {
    let mut answer = match kind {
        AuditKind::Value => requested.map(|requested| requested.descriptor.clone()).unwrap_or_default(),
        AuditKind::Capability => {
            let events = known.iter().map(|known| Event { name: known.name.into(), ..Event::default() }).collect();
            Events { id: Some(RequestId::ALL), events }
        }
    };
    if !wanted.events.is_empty() {
        answer.events.retain(|own| wanted.events.iter().any(|pattern| covers(&pattern.name, &own.name)));
    }
    if answer.events.is_empty() {
        answer.id = None;
    }
    Descriptor::Events(answer)
}

/// The packages that `wanted` names, or all if it names none.
pub(super) fn packages(own: &[Package], wanted: &[(Name, u16)]) -> Outcome<Descriptor> {
    if let Some((unknown, _)) = wanted.iter().find(|(name, _)| !own.iter().any(|package| name == package.name)) {
        return Err(ErrorCode::UNKNOWN_PACKAGE.because(unknown));
    }
    let is_wanted = |package: &&Package| wanted.is_empty() || wanted.iter().any(|(name, _)| name == package.name);
    let listed = own.iter().filter(is_wanted).map(|package| (package.name.into(), package.version));
    Ok(Descriptor::Packages(listed.collect()))
}

/// A descriptor that the gateway never has is answered by its bare keyword.
pub(super) fn empty(item: &Descriptor) -> Descriptor {
    match item {
        Descriptor::Modem(..) => Descriptor::Modem(Vec::new(), Vec::new()),
        Descriptor::Mux(_) => Descriptor::Mux(None),
        Descriptor::EventBuffer(_) => Descriptor::EventBuffer(Vec::new()),
        Descriptor::DigitMap(_) => Descriptor::DigitMap(DigitMap::default()),
        Descriptor::Statistics(_) => Descriptor::Statistics(Vec::new()),
        Descriptor::Signals(_) => Descriptor::Signals(Vec::new()),
        _ => Descriptor::ObservedEvents(Events::default()),
    }
}
