//! ContextAudit (H.248.1 clause 7.2.9): reporting a context's attributes, and selecting contexts by them.

use crate::call::{Call, ClassKind, Leg};
use crate::engine::Engine;
use crate::frontend::h248::{ContextAttributes, Direction, Key, Parameter, Token, Topology, Value};

pub(in crate::frontend::h248) fn priority_of(engine: &Engine, call: &Call) -> u16 {
    call.indicators.effective_priority(engine.settings()).get().into()
}

fn is_ieps(engine: &Engine, call: &Call) -> bool {
    ClassKind::of(engine.class_of(call)).is_ets()
}

/// Whether the context has the values that `audit` gives: all of them, or with `ORLgc` any.
pub(in crate::frontend::h248) fn selects(engine: &Engine, audit: &[Parameter], call: &Call) -> bool {
    let test = |item: &Parameter| match (&item.key, &item.value) {
        (Key::Keyword(Token::Priority), &Value::Number(priority)) => {
            Some(u32::from(priority_of(engine, call)) == priority)
        }
        (Key::Keyword(Token::EmergencyValue), &Value::Keyword(_, token)) => {
            Some(call.indicators.emergency == (token == Token::Emergency))
        }
        (Key::Keyword(Token::IepsCall), &Value::Keyword(_, token)) => {
            Some(is_ieps(engine, call) == (token == Token::On))
        }
        _ => None,
    };
    let mut results = audit.iter().filter_map(test).peekable();
    let needs_only_one = Parameter::find(audit, Token::OrSelect).is_some() && results.peek().is_some();
    if needs_only_one { results.any(|holds| holds) } else { results.all(|holds| holds) }
}

/// The attributes that `audit` names, whether to report them or to select by them.
pub(in crate::frontend::h248) fn attributes(engine: &Engine, audit: &[Parameter], call: &Call) -> ContextAttributes {
    let is_named = |token| Parameter::find(audit, token).is_some();
    let mut attributes = ContextAttributes::default();
    if is_named(Token::Priority) {
        attributes.priority = Some(priority_of(engine, call));
    }
    if is_named(Token::Emergency) || is_named(Token::EmergencyValue) {
        attributes.emergency = Some(call.indicators.emergency);
    }
    if is_named(Token::IepsCall) {
        attributes.ieps = Some(is_ieps(engine, call));
    }
    if is_named(Token::Topology) {
        attributes.topology = topology(call);
    }
    attributes
}

/// One triple for each pair of terminations, and one more for each stream that has a rule of its own.
fn topology(call: &Call) -> Vec<Topology> {
    let mut triples = Vec::new();
    for (index, first) in call.legs.iter().enumerate() {
        for second in &call.legs[index + 1..] {
            triples.push(triple(call, first, second, None));
            for stream in call.topology.streams_with_rules(first.id, second.id) {
                triples.push(triple(call, first, second, Some(stream)));
            }
        }
    }
    triples
}

fn triple(call: &Call, first: &Leg, second: &Leg, stream: Option<u16>) -> Topology {
    let between = |from: &Leg, to: &Leg, direction| Topology {
        from: from.name.clone(),
        to: to.name.clone(),
        direction,
        extension: None,
        stream,
    };
    let forward = call.topology.is_connected(first.id, second.id, stream);
    let backward = call.topology.is_connected(second.id, first.id, stream);
    match (forward, backward) {
        (true, true) => between(first, second, Direction::Bothway),
        (true, false) => between(first, second, Direction::Oneway),
        (false, true) => between(second, first, Direction::Oneway),
        (false, false) => between(first, second, Direction::Isolate),
    }
}
