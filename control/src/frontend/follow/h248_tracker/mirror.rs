//! Mirroring what another gateway has done: from an action and its answer to the followed calls.

use std::net::IpAddr;

use bluelight_fastpath::Time;

use super::context::{self, Context, Termination};
use crate::call::{ClassKind, Indicators};
use crate::engine::Engine;
use crate::frontend::follow::call::{NewCall, Signalling, TrackedCall};
use crate::frontend::follow::calls::{Key, TrackedCalls};
use crate::frontend::follow::transport::Envelope;
use crate::frontend::follow::trust::Trust;
use crate::frontend::h248::{Action, Command, CommandKind, ContextId, ErrorCode, MessageId, Name};

/// The patterns of one message that are looked for in all contexts, since each costs a look at every one.
const MAX_SEARCHES: usize = 16;

pub(super) fn changes_calls(action: &Action) -> bool {
    let is_change = |command: &Command| places_termination(command) || command.kind == CommandKind::Subtract;
    let has_attributes = action.attributes != Default::default();
    action.context != ContextId::NULL && (has_attributes || action.commands.iter().any(is_change))
}

/// Whether the command's success shows that its termination is in the context.
fn places_termination(command: &Command) -> bool {
    matches!(command.kind, CommandKind::Add | CommandKind::Modify | CommandKind::Move)
}

/// The replies in `answer` to the commands that have succeeded.
fn successes(answer: &Action) -> impl Iterator<Item = &Command> {
    answer.commands.iter().filter(|reply| reply.error().is_none())
}

/// Mirrors one message, taking its sender for the gateway.
pub(super) struct Mirror<'a> {
    engine: &'a mut Engine,
    calls: &'a mut TrackedCalls,
    trust: &'a mut Trust,
    now: Time,
    controller_host: IpAddr,
    gateway_host: IpAddr,
    /// One host may run several gateways, each under its own name.
    gateway: Key,
    searches_left: usize,
}

impl<'a> Mirror<'a> {
    pub(super) fn new(
        engine: &'a mut Engine,
        calls: &'a mut TrackedCalls,
        trust: &'a mut Trust,
        envelope: &Envelope,
        sender: &MessageId,
    ) -> Self {
        let gateway_host = envelope.source.ip();
        Self {
            gateway: calls.key((gateway_host, sender)),
            engine,
            calls,
            trust,
            now: envelope.time,
            controller_host: envelope.destination.ip(),
            gateway_host,
            searches_left: MAX_SEARCHES,
        }
    }

    /// How hard to try to remember a request with this action.
    pub(super) fn rank_of(&self, action: &Action) -> ClassKind {
        ClassKind::of(context::indicators_of(&action.attributes).class(self.engine.settings()))
    }

    /// Mirrors `answer`, together with the action that was `requested` if that is known.
    pub(super) fn apply(&mut self, requested: Option<&Action>, answer: &Action) {
        if answer.context == ContextId::ALL {
            for reply in successes(answer).filter(|reply| reply.kind == CommandKind::Subtract) {
                for pattern in &reply.terminations {
                    self.subtract_everywhere(pattern);
                }
            }
            return;
        }
        let key = self.calls.key((self.gateway, answer.context));
        let Some(mut call) = self.take_or_begin(key, requested, answer) else { return };
        let claimed = call.context_mut().and_then(|context| self.apply_to_context(context, requested, answer));
        if let Some(claimed) = claimed {
            let class = claimed.class(self.engine.settings());
            call.summary.class = self.trust.grant(self.now, &mut call.summary, self.controller_host, &[class]);
        }
        call.last_active = self.now;
        self.calls.put(self.now, self.engine, key, call);
    }

    /// The call that `answer` is about, out of the table. A gateway uses its context ids again, so an answer that places
    /// a termination in a new or an ended context begins another call.
    fn take_or_begin(&mut self, key: Key, requested: Option<&Action>, answer: &Action) -> Option<Box<TrackedCall>> {
        let known = self.calls.take(key);
        let has_context = !matches!(answer.context, ContextId::NULL | ContextId::CHOOSE);
        if !has_context || !successes(answer).any(places_termination) {
            return known;
        }
        if let Some(known) = known {
            let is_new_context = requested.is_some_and(|requested| requested.context == ContextId::CHOOSE);
            if known.is_up() && !is_new_context {
                return Some(known);
            }
            self.calls.retire(self.engine, known);
        }
        let new = NewCall {
            name: &answer.context.0.to_string(),
            hosts: [self.controller_host, self.gateway_host],
            signalling: Signalling::H248(Context::new(self.gateway)),
        };
        Some(self.calls.new_call(self.now, self.engine, new))
    }

    /// Returns the context's indicators, if the action has changed them.
    fn apply_to_context(
        &mut self,
        context: &mut Context,
        requested: Option<&Action>,
        answer: &Action,
    ) -> Option<Indicators> {
        let mut unanswered: Vec<&Command> = requested.iter().flat_map(|requested| &requested.commands).collect();
        for reply in &answer.commands {
            let command = take_answered(&mut unanswered, reply);
            if reply.error().is_none() {
                for name in &reply.terminations {
                    self.apply_command(context, name, command, reply);
                }
            }
        }
        let error = answer.first_error();
        if error.is_some_and(|error| error.code == ErrorCode::UNKNOWN_CONTEXT) {
            context.subtract("*");
        }
        let was_refused = error.is_some() && successes(answer).next().is_none();
        if was_refused {
            return None;
        }
        context.update_indicators(&requested?.attributes)
    }

    /// Mirrors a command that has succeeded, for the termination `name`.
    fn apply_command(&mut self, context: &mut Context, name: &Name, command: Option<&Command>, reply: &Command) {
        if reply.kind == CommandKind::Subtract {
            context.subtract(name);
        }
        if !places_termination(reply) {
            return;
        }
        if !name.contains('*') {
            self.place(context, name, reply.kind);
        }
        for described in command.into_iter().chain([reply]) {
            context.describe(self.engine.settings(), name, described);
        }
    }

    /// Puts a termination into `context`, and takes it out of any other.
    fn place(&mut self, context: &mut Context, name: &Name, by: CommandKind) {
        let key = self.calls.key((self.gateway, name));
        let mut earlier = None;
        if !name.contains('$')
            && let Some(owner) = self.calls.context_of(key)
        {
            earlier = self.subtract(owner, name);
        }
        // Only a Move takes the termination's streams along. Otherwise its Subtract from the other context was missed.
        let moved = if by == CommandKind::Move { earlier } else { None };
        context.add(key, name, moved);
    }

    fn subtract(&mut self, context: Key, pattern: &str) -> Option<Termination> {
        let mut call = self.calls.take(context)?;
        let subtracted = call.context_mut().and_then(|context| context.subtract(pattern));
        self.calls.put(self.now, self.engine, context, call);
        subtracted
    }

    /// Takes the terminations that `pattern` names out of all of the gateway's contexts.
    pub(super) fn subtract_everywhere(&mut self, pattern: &str) {
        for context in self.contexts_with(pattern) {
            self.subtract(context, pattern);
        }
    }

    fn contexts_with(&mut self, pattern: &str) -> Vec<Key> {
        if !pattern.contains('*') {
            return self.calls.context_of(self.calls.key((self.gateway, pattern))).into_iter().collect();
        }
        // `*` by itself empties every context that it looks at, so it cannot be made to look twice.
        if pattern != "*" {
            if self.searches_left == 0 {
                return Vec::new();
            }
            self.searches_left -= 1;
        }
        let has_match = |call: &TrackedCall| call.context().is_some_and(|context| context.has(pattern));
        self.calls.contexts_of(self.gateway).filter(|(_, call)| has_match(call)).map(|(key, _)| key).collect()
    }
}

/// The command that `reply` answers. It leaves `unanswered`, unless it may have further replies.
fn take_answered<'a>(unanswered: &mut Vec<&'a Command>, reply: &Command) -> Option<&'a Command> {
    let position = |is_match: &dyn Fn(&Name) -> bool| {
        unanswered.iter().position(|command| command.kind == reply.kind && command.terminations.iter().any(is_match))
    };
    let by_name = position(&|pattern| reply.terminations.iter().any(|name| context::matches(pattern, name)));
    // Some gateways choose a name that has nothing of the pattern.
    let index = by_name.or_else(|| position(&|pattern| pattern.contains('$')))?;
    let command = unanswered[index];
    let has_several_replies =
        command.terminations.len() > 1 || command.terminations.iter().any(|name| name.contains('*'));
    if !has_several_replies {
        unanswered.remove(index);
    }
    Some(command)
}
