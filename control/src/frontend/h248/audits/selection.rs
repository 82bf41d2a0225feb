//! Selecting terminations by value (H.248.1 clause 7.2.5). An item of an audit that has a value narrows a wildcard to
//! the terminations that have that value.

use std::cmp::Ordering;

use super::termination::state_of;
use crate::call::Leg;
use crate::frontend::h248::packages::properties;
use crate::frontend::h248::{self, Atom, Descriptor, Media, Parameter, Relation, Value};

pub(in crate::frontend::h248) fn selects(items: &[Descriptor], leg: &Leg) -> bool {
    items.iter().all(|item| match item {
        Descriptor::Media(media) => media_selects(media, leg),
        _ => true,
    })
}

fn media_selects(media: &Media, leg: &Leg) -> bool {
    let state_matches = has_all(&state_of(leg), media.state.as_deref().unwrap_or_default());
    state_matches && media.streams.iter().all(|wanted| stream_selects(wanted, leg))
}

fn stream_selects(wanted: &h248::Stream, leg: &Leg) -> bool {
    let selectors = wanted.control.as_deref().unwrap_or_default();
    if selectors.iter().all(|selector| selector.value == Value::None) {
        return true;
    }
    let mut streams = leg.streams.iter().filter(|stream| wanted.id.is_none_or(|id| id == stream.id));
    streams.any(|stream| has_all(&properties::present_values(&stream.options), selectors))
}

fn has_all(present: &[Parameter], selectors: &[Parameter]) -> bool {
    selectors.iter().all(|selector| {
        let own = present.iter().find(|own| own.key == selector.key);
        satisfies(own.map(|own| &own.value), &selector.value)
    })
}

fn satisfies(own: Option<&Value>, selector: &Value) -> bool {
    let compares = |atom: &Atom, test: fn(Ordering) -> bool| {
        own.and_then(Value::text).is_some_and(|own| test(compare(own, &atom.text)))
    };
    match selector {
        Value::None => true,
        &Value::Keyword(relation, token) => {
            let is_equal = own == Some(&Value::keyword(token));
            if relation == Relation::Equal { is_equal } else { !is_equal }
        }
        Value::Single(Relation::Equal, atom) => compares(atom, Ordering::is_eq),
        Value::Single(Relation::Greater, atom) => compares(atom, Ordering::is_gt),
        Value::Single(Relation::Less, atom) => compares(atom, Ordering::is_lt),
        Value::Single(Relation::Unequal, atom) => compares(atom, Ordering::is_ne),
        Value::OneOf(atoms) | Value::AllOf(atoms) => atoms.iter().any(|atom| compares(atom, Ordering::is_eq)),
        Value::Range(ends) => compares(&ends[0], Ordering::is_ge) && compares(&ends[1], Ordering::is_le),
        _ => false,
    }
}

/// As numbers if both are numbers, and else as text in any letter case.
fn compare(own: &str, given: &str) -> Ordering {
    match (own.parse::<u64>(), given.parse::<u64>()) {
        (Ok(own), Ok(given)) => own.cmp(&given),
        _ => own.to_lowercase().cmp(&given.to_lowercase()),
    }
}
