//! A context's attributes: setting its topology, auditing them, and selecting contexts by them.

use bluelight_fastpath::CallClass;

use super::context::{Context, Cut, MAX_STREAMS, MAX_TERMINATIONS, Serial};
use super::packages::{self, ON_ROOT};
use super::{Gateway, Outcome};
use crate::frontend::h248::{ContextAttributes, Direction, ErrorCode, Key, Parameter, Token, Topology, Value};

/// Applies all `triples`, in which `$` means `added`. False, with nothing changed, if one names an absent termination.
pub(super) fn set_topology(context: &mut Context, triples: &[Topology], added: Option<Serial>) -> Outcome<bool> {
    let mut cuts = context.cuts.clone();
    for triple in triples {
        let open = match (triple.direction, triple.extension) {
            (Direction::Bothway, None) => [true, true],
            (Direction::Oneway, None) => [true, false],
            (Direction::Isolate, None) => [false, false],
            _ => {
                return Err(
                    ErrorCode::UNSUPPORTED_TOPOLOGY.because("OnewayExternal and OnewayBoth need copies of packets")
                );
            }
        };
        let named = |pattern: &str| -> Vec<Serial> {
            let terminations = context.terminations.iter();
            terminations
                .filter(|own| if pattern.contains('$') { Some(own.serial) == added } else { own.matches(pattern) })
                .map(|own| own.serial)
                .collect()
        };
        let (firsts, seconds) = (named(&triple.from), named(&triple.to));
        if firsts.is_empty() || seconds.is_empty() {
            return Ok(false);
        }
        for (&first, &second) in
            firsts.iter().flat_map(|first| seconds.iter().map(move |second| (first, second))).filter(|(a, b)| a != b)
        {
            for ((from, to), is_open) in [(first, second), (second, first)].into_iter().zip(open) {
                cuts.retain(|cut| {
                    (cut.from, cut.to) != (from, to) || (triple.stream.is_some() && cut.stream != triple.stream)
                });
                cuts.extend((!is_open || triple.stream.is_some()).then_some(Cut {
                    from,
                    to,
                    stream: triple.stream,
                    is_cut: !is_open,
                }));
            }
        }
        if cuts.len() > MAX_TERMINATIONS * MAX_TERMINATIONS * MAX_STREAMS {
            return Err(ErrorCode::UNSUPPORTED_TOPOLOGY.because("too many streams"));
        }
    }
    context.cuts = cuts;
    Ok(true)
}

fn topology_of(context: &Context) -> Vec<Topology> {
    let mut triples = Vec::new();
    for (at, first) in context.terminations.iter().enumerate() {
        for second in &context.terminations[at + 1..] {
            let own = context.cuts.iter().filter(|cut| (cut.from, cut.to) == (first.serial, second.serial));
            for stream in [None].into_iter().chain(own.filter_map(|cut| cut.stream).map(Some)) {
                let is_open = |from: Serial, to: Serial| context.is_connected(from, to, stream);
                let (from, to, direction) =
                    match (is_open(first.serial, second.serial), is_open(second.serial, first.serial)) {
                        (true, true) => (first, second, Direction::Bothway),
                        (true, false) => (first, second, Direction::Oneway),
                        (false, true) => (second, first, Direction::Oneway),
                        (false, false) => (first, second, Direction::Isolate),
                    };
                triples.push(Topology {
                    from: from.name.clone(),
                    to: to.name.clone(),
                    direction,
                    extension: None,
                    stream,
                });
            }
        }
    }
    triples
}

/// No package of the gateway has a property of contexts.
pub(super) fn refuse_properties<'a>(parameters: impl IntoIterator<Item = &'a Parameter>) -> Outcome<()> {
    match parameters.into_iter().find(|parameter| matches!(parameter.key, Key::Name(_))) {
        Some(property) => Err(packages::unknown(packages::name(property), ON_ROOT, ErrorCode::ILLEGAL_PROPERTY)),
        None => Ok(()),
    }
}

impl Gateway {
    fn is_ieps(&self, context: &Context) -> bool {
        matches!(context.indicators.class(&self.settings), CallClass::Ets(_))
    }

    /// Whether the context has the values that a ContextAudit gives: all of them, or with `ORLgc` any.
    pub(super) fn is_selected(&self, context: &Context, audit: &[Parameter]) -> bool {
        let mut tests = audit
            .iter()
            .filter_map(|item| match (&item.key, &item.value) {
                (Key::Keyword(Token::Priority), &Value::Number(level)) => {
                    Some(u32::from(context.indicators.effective_priority(&self.settings).get()) == level)
                }
                (Key::Keyword(Token::EmergencyValue), &Value::Keyword(_, token)) => {
                    Some(context.indicators.emergency == (token == Token::Emergency))
                }
                (Key::Keyword(Token::IepsCall), &Value::Keyword(_, token)) => {
                    Some(self.is_ieps(context) == (token == Token::On))
                }
                _ => None,
            })
            .peekable();
        if Parameter::find(audit, Token::OrSelect).is_some() && tests.peek().is_some() {
            tests.any(|holds| holds)
        } else {
            tests.all(|holds| holds)
        }
    }

    /// The attributes that a ContextAudit names, to report or to select by.
    pub(super) fn audit_context(&self, context: &Context, audit: &[Parameter]) -> ContextAttributes {
        let names = |token| Parameter::find(audit, token).is_some();
        ContextAttributes {
            priority: names(Token::Priority)
                .then(|| context.indicators.effective_priority(&self.settings).get().into()),
            emergency: (names(Token::Emergency) || names(Token::EmergencyValue))
                .then_some(context.indicators.emergency),
            ieps: names(Token::IepsCall).then(|| self.is_ieps(context)),
            topology: if names(Token::Topology) { topology_of(context) } else { Vec::new() },
            ..ContextAttributes::default()
        }
    }
}
