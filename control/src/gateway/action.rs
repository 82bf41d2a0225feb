//! A transaction's actions: which contexts each is about, and its commands in order.

use super::attributes::{refuse_properties, set_topology};
use super::context::{Context, Serial};
use super::{Gateway, Outcome};
use crate::frontend::h248::{
    Action, Command, CommandKind, ContextAttributes, ContextId, Descriptor, ErrorCode, ErrorDescriptor, ROOT,
};

/// More contexts than this would not fit any transport's reply, so the work is not begun.
const MOST_CONTEXTS_IN_REPLY: usize = 4096;

/// An action under way. Its attributes take effect with its first command that changes the context, so that both
/// succeed or fail together (H.248.81 clause 8.17.1).
pub(super) struct Progress<'a> {
    /// `CHOOSE` until the first termination has been admitted.
    pub(super) context: ContextId,
    attributes: &'a ContextAttributes,
    indicators_are_due: bool,
    topology_is_due: bool,
}

impl Progress<'_> {
    /// Puts into `draft` what is due and possible, and commits it by `commit`.
    pub(super) fn apply(
        &mut self,
        mut draft: Context,
        added: Option<Serial>,
        commit: impl FnOnce(Context) -> Outcome<()>,
    ) -> Outcome<()> {
        if self.indicators_are_due {
            draft.indicators = draft.indicators.with(self.attributes)?;
        }
        let (id, topology_is_set) =
            (draft.id, self.topology_is_due && set_topology(&mut draft, &self.attributes.topology, added)?);
        commit(draft)?;
        (self.context, self.indicators_are_due) = (id, false);
        self.topology_is_due &= !topology_is_set;
        Ok(())
    }
}

fn failed(command: &Command, error: ErrorDescriptor) -> Command {
    Command {
        terminations: command.terminations.clone(),
        ..Command::new(command.kind, "", vec![Descriptor::Error(error)])
    }
}

fn refusal(context: ContextId, error: ErrorDescriptor) -> Action {
    Action {
        error: Some(error),
        ..Action::new(if context == ContextId::CHOOSE { ContextId::NULL } else { context }, Vec::new())
    }
}

impl Gateway {
    /// Appends the action's replies. False if the transaction goes no further.
    pub(super) fn run_action(&mut self, action: &Action, replies: &mut Vec<Action>) -> bool {
        let checked = refuse_properties(action.attributes.properties.iter().chain(action.audit.iter().flatten()));
        let checked = checked.and_then(|()| match action.context {
            ContextId::ALL => self.run_on_all(action, replies),
            ContextId::NULL if action.attributes != ContextAttributes::default() || action.audit.is_some() => {
                Err(ErrorCode::ILLEGAL_ACTION.because("the null context has no attributes"))
            }
            _ if !action.attributes.contexts.is_empty() => {
                Err(ErrorCode::ILLEGAL_ACTION.because("ContextList needs `Context = *`"))
            }
            ContextId::CHOOSE if action.commands.is_empty() => {
                Err(ErrorCode::ILLEGAL_ACTION.because("a new context needs a termination"))
            }
            id if matches!(id, ContextId::NULL | ContextId::CHOOSE) || self.contexts.contains_key(&id) => {
                Ok(self.run_on(id, action, replies))
            }
            ContextId(id) => Err(ErrorCode::UNKNOWN_CONTEXT.because(id)),
        });
        checked.unwrap_or_else(|error| {
            replies.push(refusal(action.context, error));
            false
        })
    }

    fn run_on(&mut self, context: ContextId, action: &Action, replies: &mut Vec<Action>) -> bool {
        let attributes = &action.attributes;
        let indicators_are_due =
            attributes.priority.is_some() || attributes.emergency.is_some() || attributes.ieps.is_some();
        let mut progress =
            Progress { context, attributes, indicators_are_due, topology_is_due: !attributes.topology.is_empty() };
        let (mut reply, mut goes_on) = (Action::new(context, Vec::new()), true);
        for command in &action.commands {
            match self.run_command(&mut progress, command) {
                Ok(answers) => reply.commands.extend(answers),
                Err(error) => {
                    reply.commands.push(failed(command, error));
                    goes_on = command.is_optional;
                }
            }
            if !goes_on {
                break;
            }
        }
        if goes_on {
            reply.error = self.finish(&mut progress).err();
        }
        reply.context = if progress.context == ContextId::CHOOSE { ContextId::NULL } else { progress.context };
        if let Some(context) = self.contexts.get(&reply.context).filter(|_| goes_on && reply.error.is_none()) {
            reply.attributes = action
                .audit
                .as_ref()
                .map_or_else(ContextAttributes::default, |audit| self.audit_context(context, audit));
            // Before version 3 a reply must say something of its context.
            if reply.commands.is_empty() && reply.attributes == ContextAttributes::default() {
                reply.attributes.priority = Some(context.indicators.effective_priority(&self.settings).get().into());
            }
        }
        goes_on &= reply.error.is_none();
        replies.push(reply);
        goes_on
    }

    /// Applies the attributes that no command has carried.
    fn finish(&mut self, progress: &mut Progress<'_>) -> Outcome<()> {
        if (progress.indicators_are_due || progress.topology_is_due) && self.contexts.contains_key(&progress.context) {
            let draft = self.draft(progress.context)?;
            let is_complete =
                !progress.topology_is_due || set_topology(&mut draft.clone(), &progress.attributes.topology, None)?;
            if !is_complete {
                return Err(ErrorCode::NOT_IN_CONTEXT.because("Topology names a termination that the context lacks"));
            }
            progress.apply(draft, None, |draft| self.commit([draft]))?;
        }
        Ok(())
    }

    /// `Context = *`: the action for each context that it selects, with only the commands that match there.
    fn run_on_all(&mut self, action: &Action, replies: &mut Vec<Action>) -> Outcome<bool> {
        if action.commands.iter().any(|command| matches!(command.kind, CommandKind::Add | CommandKind::Move)) {
            return Err(ErrorCode::ILLEGAL_ACTION.because("Add and Move need one context"));
        }
        let applies = |context: &Context, command: &Command| {
            command
                .terminations
                .iter()
                .any(|pattern| pattern == ROOT || context.terminations.iter().any(|own| own.matches(pattern)))
        };
        let patterns = || action.commands.iter().flat_map(|command| &command.terminations);
        let mut ids: Vec<ContextId> = match &action.attributes.contexts[..] {
            [] if action.commands.is_empty() || patterns().any(|pattern| pattern.contains('*') || pattern == ROOT) => {
                self.contexts.keys().copied().collect()
            }
            [] => patterns().filter_map(|name| self.context_of(name)).collect(),
            listed => listed.to_vec(),
        };
        ids.retain(|id| {
            self.contexts.get(id).is_some_and(|context| {
                self.is_selected(context, action.audit.as_deref().unwrap_or_default())
                    && (action.commands.is_empty() || action.commands.iter().any(|command| applies(context, command)))
            })
        });
        ids.sort_unstable();
        ids.dedup();
        let is_summed_up = action.audit.is_none()
            && !action.commands.is_empty()
            && action.commands.iter().all(|command| command.wants_one_reply);
        match ids.len() {
            0 if action.commands.is_empty() => return Err(ErrorCode::UNKNOWN_CONTEXT.because("none matches")),
            0 => return Err(ErrorCode::NO_WILDCARD_MATCH.because("no context has such a termination")),
            count if count > MOST_CONTEXTS_IN_REPLY && !is_summed_up => {
                return Err(
                    ErrorCode::REPLY_TOO_LARGE.because(format_args!("{count} contexts match: select fewer, or use W-"))
                );
            }
            _ => {}
        }
        for id in ids {
            let Some(context) = self.contexts.get(&id) else { continue };
            let commands = action.commands.iter().filter(|command| applies(context, command)).cloned().collect();
            if !self.run_on(
                id,
                &Action {
                    commands,
                    attributes: action.attributes.clone(),
                    audit: action.audit.clone(),
                    ..Action::new(id, Vec::new())
                },
                replies,
            ) {
                return Ok(false);
            }
            replies.truncate(replies.len() - usize::from(is_summed_up));
        }
        if is_summed_up {
            replies.push(Action::new(ContextId::ALL, action.commands.iter().map(super::command::summary).collect()));
        }
        Ok(true)
    }
}
