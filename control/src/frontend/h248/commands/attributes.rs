//! Setting a context's attributes: its priority, emergency and IEPS indicators, and its topology (H.248.1 clause 6.1.1).

use bluelight_fastpath::Priority;

use crate::call::{Call, Indicators, LegId, TopologyRule};
use crate::frontend::h248::packages::{ON_ROOT, unknown_item};
use crate::frontend::h248::{Action, ContextAttributes, Direction, ErrorCode, Key, Outcome, Topology, ids};

/// None of the gateway's packages has a property of contexts.
pub(super) fn refuse_properties(action: &Action) -> Outcome<()> {
    for parameter in action.attributes.properties.iter().chain(action.audit.iter().flatten()) {
        if let Key::Name(name) = &parameter.key {
            return Err(unknown_item(name, ON_ROOT, ErrorCode::ILLEGAL_PROPERTY));
        }
    }
    Ok(())
}

/// Whether `attributes` mention the Priority, the Emergency indicator or the IEPS indicator.
pub(crate) fn has_indicators(attributes: &ContextAttributes) -> bool {
    attributes.priority.is_some() || attributes.emergency.is_some() || attributes.ieps.is_some()
}

/// `indicators`, changed by whatever `attributes` mentions.
pub(crate) fn apply_indicators(mut indicators: Indicators, attributes: &ContextAttributes) -> Outcome<Indicators> {
    if let Some(level) = attributes.priority {
        let Some(priority) = u8::try_from(level).ok().and_then(Priority::new) else {
            return Err(
                ErrorCode::UNSUPPORTED_VALUE.because(format_args!("Priority runs from 0 to 15, not to {level}"))
            );
        };
        indicators.priority = Some(priority);
    }
    indicators.emergency = attributes.emergency.unwrap_or(indicators.emergency);
    indicators.ets = attributes.ieps.or(indicators.ets);
    Ok(indicators)
}

/// The attributes of an action that have not taken effect yet. They go into the draft of the first command that changes
/// the context, so that the attributes and the command succeed or fail together (H.248.81 clause 8.17.1).
#[derive(Clone, Copy)]
pub(super) struct PendingAttributes<'a> {
    /// `None` once the indicators have taken effect, or if there are none.
    indicators: Option<&'a ContextAttributes>,
    /// It may name a termination that a later command adds, and then waits for that command.
    topology: &'a [Topology],
}

impl<'a> PendingAttributes<'a> {
    pub(super) fn new(attributes: &'a ContextAttributes) -> Self {
        Self { indicators: has_indicators(attributes).then_some(attributes), topology: &attributes.topology }
    }

    pub(super) fn is_empty(self) -> bool {
        self.indicators.is_none() && self.topology.is_empty()
    }

    /// Puts as much as possible into `draft`, and returns the rest. In the topology, `$` means the leg `added`.
    pub(super) fn apply(mut self, draft: &mut Call, added: Option<LegId>) -> Outcome<Self> {
        if let Some(attributes) = self.indicators.take() {
            draft.indicators = apply_indicators(draft.indicators, attributes)?;
        }
        self.apply_topology(draft, added)
    }

    /// As [`PendingAttributes::apply`], for the topology alone.
    pub(super) fn apply_topology(mut self, draft: &mut Call, added: Option<LegId>) -> Outcome<Self> {
        if !self.topology.is_empty() && set_topology(draft, self.topology, added)? {
            self.topology = &[];
        }
        Ok(self)
    }

    pub(super) fn has_topology(self) -> bool {
        !self.topology.is_empty()
    }
}

/// Applies all `triples` or none. Returns false if one of them names a termination that the context lacks.
fn set_topology(draft: &mut Call, triples: &[Topology], added: Option<LegId>) -> Outcome<bool> {
    let mut topology = draft.topology.clone();
    for triple in triples {
        if triple.extension.is_some() || matches!(triple.direction, Direction::OnewayExternal | Direction::OnewayBoth) {
            return Err(ErrorCode::UNSUPPORTED_TOPOLOGY.because("OnewayExternal and OnewayBoth need copies of packets"));
        }
        let sources = legs_named(draft, &triple.from, added);
        let sinks = legs_named(draft, &triple.to, added);
        if sources.is_empty() || sinks.is_empty() {
            return Ok(false);
        }
        let blocks_forward = triple.direction == Direction::Isolate;
        let blocks_backward = triple.direction != Direction::Bothway;
        for &source in &sources {
            for &sink in sinks.iter().filter(|&&sink| sink != source) {
                topology.set(TopologyRule {
                    from: source,
                    to: sink,
                    stream: triple.stream,
                    is_blocked: blocks_forward,
                });
                topology.set(TopologyRule {
                    from: sink,
                    to: source,
                    stream: triple.stream,
                    is_blocked: blocks_backward,
                });
            }
        }
        topology.check_size()?;
    }
    draft.topology = topology;
    Ok(true)
}

fn legs_named(call: &Call, pattern: &str, added: Option<LegId>) -> Vec<LegId> {
    if pattern.contains('$') {
        return added.into_iter().collect();
    }
    call.legs.iter().filter(|leg| ids::matches(pattern, &leg.name)).map(|leg| leg.id).collect()
}
