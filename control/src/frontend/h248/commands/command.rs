//! The commands on terminations (H.248.1 clause 7.2). Each changes a draft of its context, and commits that.

use bluelight_fastpath::Time;

use super::attributes::PendingAttributes;
use super::{descriptors, new_termination, replies, root};
use crate::call::{Call, CallError, Leg, LegId};
use crate::engine::Engine;
use crate::frontend::h248::audits::termination::TerminationAudit;
use crate::frontend::h248::audits::{AuditKind, selection};
use crate::frontend::h248::packages::root::Root;
use crate::frontend::h248::{
    Command, CommandKind, ContextId, Descriptor, ErrorCode, ErrorDescriptor, Outcome, Parameter, ROOT, Token, Value,
    ids,
};

/// Runs the commands of one action on one context.
pub(super) struct CommandRunner<'a> {
    pub(super) now: Time,
    pub(super) engine: &'a mut Engine,
    pub(super) root: &'a mut Root,
    /// A new context has the id `CHOOSE` until its first termination has been admitted.
    pub(super) context: ContextId,
    pub(super) attributes: PendingAttributes<'a>,
}

impl CommandRunner<'_> {
    /// Returns the command's replies.
    pub(super) fn run(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        if command.kind == CommandKind::Notify {
            return Err(ErrorCode::UNKNOWN_COMMAND.because("Notify goes from the gateway to the controller"));
        }
        descriptors::check_kinds(command)?;
        if command.terminations.iter().any(|name| name == ROOT) {
            let descriptors = root::run(self.now, self.engine, self.root, self.context, command)?;
            return Ok(vec![Command::new(command.kind, ROOT, descriptors)]);
        }
        let replies = match command.kind {
            CommandKind::Add | CommandKind::Move if self.context == ContextId::NULL => {
                return Err(ErrorCode::ILLEGAL_ACTION.because("a termination cannot be put into the null context"));
            }
            // The controller needs the id of each new termination, so the replies to an Add are never summed up.
            CommandKind::Add => return self.add(command),
            CommandKind::Move => self.move_in(command)?,
            CommandKind::Modify => self.modify(command)?,
            CommandKind::Subtract => self.subtract(command)?,
            CommandKind::ServiceChange => self.change_service(command)?,
            _ => self.audit(command)?,
        };
        Ok(if command.wants_one_reply { replies::summarise(command, replies) } else { replies })
    }

    /// Commits the attributes that no command has carried.
    pub(super) fn finish(&mut self) -> Outcome<()> {
        if self.attributes.is_empty() || self.engine.call(self.context.into()).is_none() {
            return Ok(());
        }
        let mut draft = self.draft()?;
        self.attributes = self.attributes.apply_topology(&mut draft, None)?;
        if self.attributes.has_topology() {
            return Err(ErrorCode::NOT_IN_CONTEXT.because("Topology names a termination that the context lacks"));
        }
        self.commit([draft], None)
    }

    fn draft(&self) -> Result<Call, CallError> {
        match self.context {
            ContextId::CHOOSE => self.engine.new_call(),
            context => self.engine.edit(context.into()),
        }
    }

    /// Commits `drafts`, of which the first is the action's own context, together with the attributes that are pending.
    fn commit<const N: usize>(&mut self, mut drafts: [Call; N], added: Option<LegId>) -> Outcome<()> {
        let context = drafts[0].number().into();
        let still_pending = self.attributes.apply(&mut drafts[0], added)?;
        self.engine.commit_together(self.now, drafts)?;
        self.context = context;
        self.attributes = still_pending;
        Ok(())
    }

    /// The context, and those of its terminations that `command` names. Each id must name at least one.
    fn named_legs(&self, context: ContextId, command: &Command) -> Outcome<(&Call, Vec<&Leg>)> {
        let call = self.engine.call(context.into());
        let legs = call.map(Call::legs).unwrap_or_default();
        if call.is_none() && !matches!(context, ContextId::NULL | ContextId::CHOOSE) {
            return Err(ErrorCode::UNKNOWN_CONTEXT.because(context.0));
        }
        for pattern in &command.terminations {
            if !legs.iter().any(|leg| ids::matches(pattern, &leg.name)) {
                return Err(self.no_such_termination(pattern));
            }
        }
        let call = call.ok_or_else(|| ErrorCode::UNKNOWN_CONTEXT.because(context.0))?;
        let is_named = |leg: &&Leg| command.terminations.iter().any(|pattern| ids::matches(pattern, &leg.name));
        Ok((call, legs.iter().filter(is_named).collect()))
    }

    fn no_such_termination(&self, pattern: &str) -> ErrorDescriptor {
        if pattern.contains('$') {
            ErrorCode::BAD_IDENTIFIER.because("only Add can choose a termination")
        } else if pattern.contains('*') {
            ErrorCode::NO_WILDCARD_MATCH.because(pattern)
        } else if self.engine.owner_of_leg(pattern).is_some() {
            ErrorCode::NOT_IN_CONTEXT.because(pattern)
        } else {
            ErrorCode::UNKNOWN_TERMINATION.because(pattern)
        }
    }

    fn named_leg_ids(&self, context: ContextId, command: &Command) -> Outcome<Vec<LegId>> {
        let (_, legs) = self.named_legs(context, command)?;
        Ok(legs.into_iter().map(Leg::id).collect())
    }

    fn add(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        let mut draft = self.draft()?;
        let mut added = Vec::new();
        for pattern in &command.terminations {
            let mut leg = new_termination::create(self.now, self.engine, pattern, command, draft.legs.len())?;
            if draft.legs.iter().any(|other| other.name == leg.name) {
                return Err(ErrorCode::ALREADY_IN_CONTEXT.because(pattern));
            }
            descriptors::apply(self.now, self.engine, &mut leg, &command.descriptors)?;
            added.push(leg.id);
            draft.add_leg(leg)?;
        }
        self.commit([draft], added.last().copied())?;
        self.replies_to_change(&added, command)
    }

    fn modify(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        let named = self.named_leg_ids(self.context, command)?;
        let mut draft = self.draft()?;
        for leg in draft.legs.iter_mut().filter(|leg| named.contains(&leg.id)) {
            descriptors::apply(self.now, self.engine, leg, &command.descriptors)?;
        }
        self.commit([draft], None)?;
        self.replies_to_change(&named, command)
    }

    fn move_in(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        let name = match &command.terminations[..] {
            [name] if !name.contains(['*', '$']) => name,
            _ => return Err(ErrorCode::NOT_IMPLEMENTED.because("Move takes one termination, by its id")),
        };
        let origin = self.engine.owner_of_leg(name).ok_or_else(|| ErrorCode::UNKNOWN_TERMINATION.because(name))?;
        if ContextId::from(origin) == self.context {
            return Err(ErrorCode::ALREADY_IN_CONTEXT.because(name));
        }
        let named = self.named_leg_ids(origin.into(), command)?;
        let mut source = self.engine.edit(origin)?;
        let mut target = self.draft()?;
        for mut leg in named.iter().filter_map(|&id| source.remove_leg(id)) {
            descriptors::apply(self.now, self.engine, &mut leg, &command.descriptors)?;
            leg.reset_age(self.now);
            target.add_leg(leg)?;
        }
        self.commit([target, source], None)?;
        self.replies_to_change(&named, command)
    }

    /// A Subtract cannot be refused, so the action's attributes wait for what is left of the context.
    fn subtract(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        let (call, legs) = self.named_legs(self.context, command)?;
        let statistics = [Descriptor::Statistics(Vec::new())];
        let items = if command.wants_one_reply { &[] } else { command.audit_items().unwrap_or(&statistics) };
        let replies = legs.iter().map(|leg| self.audited(command, call, leg, items)).collect::<Outcome<_>>()?;
        let number = call.number();
        let named: Vec<_> = legs.into_iter().map(Leg::id).collect();
        self.engine.remove_legs(number, &named)?;
        Ok(replies)
    }

    /// Takes terminations out of service or back into it. They keep their ports and bookings until they are subtracted.
    fn change_service(&mut self, command: &Command) -> Outcome<Vec<Command>> {
        let is_in_service = match command.services().and_then(|services| Parameter::find(services, Token::Method)) {
            Some(Value::Keyword(_, Token::Restart)) => true,
            Some(Value::Keyword(_, Token::Forced)) => false,
            Some(_) => {
                return Err(ErrorCode::NOT_IMPLEMENTED.because("a termination takes the methods Forced and Restart"));
            }
            None => return Err(ErrorCode::MISSING_INFORMATION.because("Method")),
        };
        let named = self.named_leg_ids(self.context, command)?;
        let mut draft = self.draft()?;
        let mut replies = Vec::new();
        for leg in draft.legs.iter_mut().filter(|leg| named.contains(&leg.id)) {
            leg.is_in_service = is_in_service;
            replies.push(Command::new(command.kind, leg.name.clone(), Vec::new()));
        }
        self.commit([draft], None)?;
        Ok(replies)
    }

    fn audit(&self, command: &Command) -> Outcome<Vec<Command>> {
        let (call, mut legs) = self.named_legs(self.context, command)?;
        let items = command.audit_items().unwrap_or_default();
        legs.retain(|leg| selection::selects(items, leg));
        if legs.is_empty() {
            return Err(ErrorCode::NO_WILDCARD_MATCH.because("no termination has those values"));
        }
        legs.into_iter().map(|leg| self.audited(command, call, leg, items)).collect()
    }

    /// The reply to `command` for one termination, with the answers to the audit's `items`.
    fn audited(&self, command: &Command, call: &Call, leg: &Leg, items: &[Descriptor]) -> Outcome<Command> {
        let kind = AuditKind::of(command.kind);
        let audit = TerminationAudit { now: self.now, engine: self.engine, call: Some(call), leg, kind };
        Ok(Command::new(command.kind, leg.name.clone(), audit.answer(items)?))
    }

    /// After an Add, a Modify or a Move: whatever the command audits, and each Local that the gateway had a say in.
    fn replies_to_change(&self, changed: &[LegId], command: &Command) -> Outcome<Vec<Command>> {
        let call = self.engine.call(self.context.into()).ok_or(CallError::UnknownCall(self.context.into()))?;
        let mut answers = Vec::with_capacity(changed.len());
        for leg in call.legs.iter().filter(|leg| changed.contains(&leg.id)) {
            let mut reply = self.audited(command, call, leg, command.audit_items().unwrap_or_default())?;
            replies::add_chosen_locals(&mut reply, command, leg);
            answers.push(reply);
        }
        Ok(answers)
    }
}
