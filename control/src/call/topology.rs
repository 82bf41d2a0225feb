//! A call's topology: which of its legs hear each other. By default every leg is connected to every other.

use super::error::CallError;
use super::ids::{LegId, MAX_LEGS, MAX_STREAMS};

/// One rule for each stream in each direction between every two legs.
const MAX_RULES: usize = MAX_LEGS * MAX_LEGS * MAX_STREAMS;

/// Blocks or opens one direction between two legs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TopologyRule {
    pub(crate) from: LegId,
    pub(crate) to: LegId,
    /// `None` for all streams.
    pub(crate) stream: Option<u16>,
    pub(crate) is_blocked: bool,
}

impl TopologyRule {
    fn is_between(&self, from: LegId, to: LegId) -> bool {
        self.from == from && self.to == to
    }
}

/// The rules that differ from the default, oldest first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Topology {
    pub(crate) rules: Vec<TopologyRule>,
}

impl Topology {
    /// Whether `stream` passes from one leg to the other. The newest rule that applies decides.
    pub(crate) fn is_connected(&self, from: LegId, to: LegId, stream: Option<u16>) -> bool {
        let applies =
            |rule: &&TopologyRule| rule.is_between(from, to) && (rule.stream.is_none() || rule.stream == stream);
        self.rules.iter().rfind(applies).is_none_or(|rule| !rule.is_blocked)
    }

    /// The streams that have a rule of their own from one leg to the other.
    pub(crate) fn streams_with_rules(&self, from: LegId, to: LegId) -> impl Iterator<Item = u16> {
        self.rules.iter().filter(move |rule| rule.is_between(from, to)).filter_map(|rule| rule.stream)
    }

    /// Adds `new` in the place of the rules that it overrides.
    pub(crate) fn set(&mut self, new: TopologyRule) {
        let is_overridden =
            |old: &TopologyRule| old.is_between(new.from, new.to) && (new.stream.is_none() || old.stream == new.stream);
        self.rules.retain(|old| !is_overridden(old));
        let is_default = !new.is_blocked && new.stream.is_none();
        if !is_default {
            self.rules.push(new);
        }
    }

    /// A rule may name a stream that does not exist yet, so the limits on legs and streams do not bound the rules.
    pub(crate) fn check_size(&self) -> Result<(), CallError> {
        if self.rules.len() > MAX_RULES {
            return Err(CallError::TopologyTooLarge);
        }
        Ok(())
    }

    pub(super) fn forget(&mut self, leg: LegId) {
        self.rules.retain(|rule| rule.from != leg && rule.to != leg);
    }
}
