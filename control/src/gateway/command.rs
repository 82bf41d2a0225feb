//! The commands.

use super::action::Progress;
use super::audit::{self, local_text};
use super::context::{Context, MAX_TERMINATIONS, Serial, Termination};
use super::{Gateway, Outcome};
use crate::frontend::h248::{
    self, Command, CommandKind, ContextId, Descriptor, ErrorCode, Name, Parameter, ROOT, Token, Value,
};

/// The one reply that `W-` asks for.
pub(super) fn summary(command: &Command) -> Command {
    Command { terminations: command.terminations.clone(), ..Command::new(command.kind, "", Vec::new()) }
}

fn audit_items(command: &Command) -> Option<&[Descriptor]> {
    command
        .descriptors
        .iter()
        .find_map(|descriptor| if let Descriptor::Audit(items) = descriptor { Some(&items[..]) } else { None })
}

fn check_descriptors(command: &Command) -> Outcome<()> {
    for (at, token) in command.descriptors.iter().map(Descriptor::token).enumerate() {
        if command.descriptors[..at].iter().any(|earlier| earlier.token() == token) {
            return Err(ErrorCode::REPEATED_DESCRIPTOR.because(token.long()));
        }
        let is_legal = match command.kind {
            CommandKind::Subtract | CommandKind::AuditValue | CommandKind::AuditCapability => token == Token::Audit,
            CommandKind::ServiceChange => token == Token::Services,
            _ => true,
        };
        if !is_legal {
            return Err(ErrorCode::ILLEGAL_DESCRIPTOR.because(format_args!(
                "{} in {}",
                token.long(),
                command.kind.token().long()
            )));
        }
    }
    Ok(())
}

fn enter(draft: &mut Context, termination: Termination) -> Outcome<()> {
    if draft.terminations.len() == MAX_TERMINATIONS {
        return Err(ErrorCode::TOO_MANY_TERMINATIONS.because(format_args!("the most is {MAX_TERMINATIONS}")));
    }
    // An allocator may not give back what is shrunk later.
    draft.terminations.reserve_exact(1);
    draft.terminations.push(termination);
    Ok(())
}

impl Gateway {
    pub(super) fn run_command(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        if command.kind == CommandKind::Notify {
            return Err(ErrorCode::UNKNOWN_COMMAND.because("Notify goes from the gateway to the controller"));
        }
        check_descriptors(command)?;
        if command.terminations.iter().any(|name| name == ROOT) {
            return self
                .run_on_root(progress.context, command)
                .map(|descriptors| vec![Command::new(command.kind, ROOT, descriptors)]);
        }
        let replies = match command.kind {
            CommandKind::Add | CommandKind::Move if progress.context == ContextId::NULL => {
                return Err(ErrorCode::ILLEGAL_ACTION.because("a termination cannot be put into the null context"));
            }
            CommandKind::Add => return self.add(progress, command),
            CommandKind::Move => self.move_in(progress, command)?,
            CommandKind::Modify => self.modify(progress, command)?,
            CommandKind::Subtract => self.subtract(progress, command)?,
            CommandKind::ServiceChange => self.change_service(progress, command)?,
            _ => self.audit_terminations(progress.context, command)?,
        };
        let is_audit = matches!(command.kind, CommandKind::AuditValue | CommandKind::AuditCapability);
        // A summed-up audit of values that differ would be false, so it is answered in full.
        Ok(
            if command.wants_one_reply
                && (!is_audit || replies.iter().all(|reply| reply.descriptors == replies[0].descriptors))
            {
                let descriptors =
                    replies.into_iter().next().filter(|_| is_audit).map(|first| first.descriptors).unwrap_or_default();
                vec![Command { descriptors, ..summary(command) }]
            } else {
                replies
            },
        )
    }

    fn run_on_root(&mut self, context: ContextId, command: &Command) -> Outcome<Vec<Descriptor>> {
        let items = audit_items(command).unwrap_or_default();
        match command.kind {
            CommandKind::AuditValue | CommandKind::AuditCapability if context != ContextId::CHOOSE => {
                self.audit_root(items, command.kind == CommandKind::AuditCapability)
            }
            CommandKind::Modify if context == ContextId::NULL && command.terminations.len() == 1 => {
                self.modify_root(&command.descriptors).and_then(|()| self.audit_root(items, false))
            }
            CommandKind::ServiceChange => {
                Err(ErrorCode::NOT_IMPLEMENTED.because("there is no control association to change"))
            }
            _ => Err(ErrorCode::BAD_IDENTIFIER.because("ROOT can only be audited or modified, in the null context")),
        }
    }

    /// A copy of a context to change, or a new one.
    pub(super) fn draft(&self, id: ContextId) -> Outcome<Context> {
        if id == ContextId::CHOOSE {
            let mut ids = (self.last_context.0 + 1..ContextId::CHOOSE.0).chain(1..=self.last_context.0).map(ContextId);
            let free = ids.find(|id| !self.contexts.contains_key(id));
            return free
                .map(|id| Context::new(id, self.calls_made))
                .ok_or_else(|| ErrorCode::NO_CONTEXT_IDS.because("all are in use"));
        }
        match self.contexts.get(&id) {
            Some(context) if context.is_preempted => {
                Err(ErrorCode::IN_SERVICE_CHANGE.because("the call was pre-empted: subtract it"))
            }
            Some(context) => Ok(Context::clone(context)),
            None => Err(ErrorCode::UNKNOWN_CONTEXT.because(id.0)),
        }
    }

    /// The terminations of a context that the command names.
    fn matching(&self, id: ContextId, command: &Command) -> Outcome<(&Context, Vec<&Termination>)> {
        let context = self.contexts.get(&id);
        let own = || context.iter().flat_map(|context| &context.terminations);
        if let Some(pattern) = command.terminations.iter().find(|pattern| !own().any(|own| own.matches(pattern))) {
            return Err(match pattern.as_str() {
                _ if context.is_none() && !matches!(id, ContextId::NULL | ContextId::CHOOSE) => {
                    ErrorCode::UNKNOWN_CONTEXT.because(id.0)
                }
                pattern if pattern.contains('$') => {
                    ErrorCode::BAD_IDENTIFIER.because("only Add can choose a termination")
                }
                pattern if pattern.contains('*') => ErrorCode::NO_WILDCARD_MATCH.because(pattern),
                name if self.context_of(name).is_some() => ErrorCode::NOT_IN_CONTEXT.because(name),
                name => ErrorCode::UNKNOWN_TERMINATION.because(name),
            });
        }
        let context = context.ok_or_else(|| ErrorCode::UNKNOWN_CONTEXT.because(id.0))?;
        Ok((
            context,
            context
                .terminations
                .iter()
                .filter(|own| command.terminations.iter().any(|pattern| own.matches(pattern)))
                .collect(),
        ))
    }

    fn serials(&self, id: ContextId, command: &Command) -> Outcome<Vec<Serial>> {
        Ok(self.matching(id, command)?.1.iter().map(|termination| termination.serial).collect())
    }

    fn add(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        let (mut draft, mut serials) = (self.draft(progress.context)?, Vec::new());
        for pattern in &command.terminations {
            let mut termination = self.create(pattern, &command.descriptors, draft.terminations.len())?;
            if draft.terminations.iter().any(|other| other.name == termination.name) {
                return Err(ErrorCode::ALREADY_IN_CONTEXT.because(pattern));
            }
            self.describe(&mut termination, &command.descriptors)?;
            serials.push(termination.serial);
            enter(&mut draft, termination)?;
        }
        progress.apply(draft, serials.last().copied(), |draft| self.commit([draft]))?;
        self.replies(progress.context, &serials, command)
    }

    fn modify(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        let (serials, mut draft) = (self.serials(progress.context, command)?, self.draft(progress.context)?);
        for termination in draft.terminations.iter_mut().filter(|termination| serials.contains(&termination.serial)) {
            self.describe(termination, &command.descriptors)?;
        }
        progress.apply(draft, None, |draft| self.commit([draft]))?;
        self.replies(progress.context, &serials, command)
    }

    fn move_in(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        let from = match &command.terminations[..] {
            [name] if !name.contains(['*', '$']) => {
                self.context_of(name).ok_or_else(|| ErrorCode::UNKNOWN_TERMINATION.because(name))?
            }
            _ => return Err(ErrorCode::NOT_IMPLEMENTED.because("Move takes one termination, by its id")),
        };
        if from == progress.context {
            return Err(ErrorCode::ALREADY_IN_CONTEXT.because(&command.terminations[0]));
        }
        let (serials, mut source, mut draft) =
            (self.serials(from, command)?, self.draft(from)?, self.draft(progress.context)?);
        for mut termination in serials.iter().filter_map(|&serial| source.take(serial)) {
            self.describe(&mut termination, &command.descriptors)?;
            (termination.since, termination.earlier) = (self.now, std::time::Duration::ZERO);
            enter(&mut draft, termination)?;
        }
        progress.apply(draft, None, |draft| self.commit([draft, source]))?;
        self.replies(progress.context, &serials, command)
    }

    /// It cannot be refused, so the action's attributes wait for what is left of the context.
    fn subtract(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        let (context, terminations) = self.matching(progress.context, command)?;
        let usual = [Descriptor::Statistics(Vec::new())];
        let items = if command.wants_one_reply { &[] } else { audit_items(command).unwrap_or(&usual) };
        let reply = |own: &&Termination| {
            Ok(Command::new(command.kind, own.name.clone(), self.audit(context, own, items, false)?))
        };
        let replies = terminations.iter().map(reply).collect::<Outcome<_>>()?;
        let mut draft = context.clone();
        terminations.iter().for_each(|termination| _ = draft.take(termination.serial));
        self.commit_release(draft);
        Ok(replies)
    }

    /// Takes terminations out of service or back into it. They keep their ports and bookings until they are subtracted.
    fn change_service(&mut self, progress: &mut Progress<'_>, command: &Command) -> Outcome<Vec<Command>> {
        let services = command
            .descriptors
            .iter()
            .find_map(|descriptor| if let Descriptor::Services(services) = descriptor { Some(services) } else { None });
        let is_in_service = match services.and_then(|services| Parameter::find(services, Token::Method)) {
            Some(Value::Keyword(_, Token::Restart)) => true,
            Some(Value::Keyword(_, Token::Forced)) => false,
            Some(_) => {
                return Err(ErrorCode::NOT_IMPLEMENTED.because("a termination takes the methods Forced and Restart"));
            }
            None => return Err(ErrorCode::MISSING_INFORMATION.because("Method")),
        };
        let (serials, mut draft) = (self.serials(progress.context, command)?, self.draft(progress.context)?);
        let changed = draft.terminations.iter_mut().filter(|termination| serials.contains(&termination.serial));
        let names: Vec<Name> = changed
            .map(|termination| {
                termination.is_in_service = is_in_service;
                termination.name.clone()
            })
            .collect();
        progress.apply(draft, None, |draft| self.commit([draft]))?;
        Ok(names.into_iter().map(|name| Command::new(command.kind, name, Vec::new())).collect())
    }

    fn audit_terminations(&self, id: ContextId, command: &Command) -> Outcome<Vec<Command>> {
        let ((context, mut terminations), items) =
            (self.matching(id, command)?, audit_items(command).unwrap_or_default());
        terminations.retain(|termination| audit::is_selected(termination, items));
        if terminations.is_empty() {
            return Err(ErrorCode::NO_WILDCARD_MATCH.because("no termination has those values"));
        }
        let audit = |own| self.audit(context, own, items, command.kind == CommandKind::AuditCapability);
        terminations.into_iter().map(|own| Ok(Command::new(command.kind, own.name.clone(), audit(own)?))).collect()
    }

    /// After an Add, Modify or Move: each Local that the gateway had a say in, and whatever the command audits.
    fn replies(&self, id: ContextId, serials: &[Serial], command: &Command) -> Outcome<Vec<Command>> {
        let context = self.contexts.get(&id).ok_or_else(|| ErrorCode::UNKNOWN_CONTEXT.because(id.0))?;
        let given = command.descriptors.iter().find_map(|descriptor| {
            if let Descriptor::Media(media) = descriptor { Some(&media.streams[..]) } else { None }
        });
        let reply = |termination: &Termination| {
            let mut descriptors = self.audit(context, termination, audit_items(command).unwrap_or_default(), false)?;
            let chosen = given.unwrap_or_default().iter().filter_map(|given| {
                let local = given.local.as_ref()?;
                let stream = termination.streams.iter().find(|stream| stream.id == given.id.unwrap_or(1))?;
                (stream.binding.is_some() || local.contains("\nv=")).then(|| h248::Stream {
                    id: given.id,
                    local: local_text(stream),
                    ..Default::default()
                })
            });
            let streams: Vec<_> = chosen.collect();
            match descriptors
                .iter_mut()
                .find_map(|descriptor| if let Descriptor::Media(media) = descriptor { Some(media) } else { None })
            {
                Some(audited) => streams.into_iter().for_each(|chosen| merge(audited, chosen)),
                None if streams.is_empty() => {}
                None => descriptors.insert(0, Descriptor::Media(h248::Media { state: None, streams })),
            }
            Ok(Command::new(command.kind, termination.name.clone(), descriptors))
        };
        context.terminations.iter().filter(|termination| serials.contains(&termination.serial)).map(reply).collect()
    }
}

/// Adds a chosen Local to an audited Media descriptor, since a reply may hold only one.
fn merge(audited: &mut h248::Media, chosen: h248::Stream) {
    let id = chosen.id.or(Some(1));
    match audited.streams.iter_mut().find(|stream| stream.id == id) {
        Some(stream) => stream.local = chosen.local,
        None => audited.streams.push(h248::Stream { id, ..chosen }),
    }
}
