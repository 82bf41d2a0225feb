//! Following H.248: a request takes effect when its reply says that it did, and with what the gateway chose.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bluelight_fastpath::Time;

use super::Follower;
use super::cache::Rank;
use super::call::{Call, State};
use super::calls::Key;
use super::context::{self, Context, Moved};
use super::transport::Envelope;
use crate::frontend::h248::{
    self, Action, Body, Command, CommandKind, ContextId, Descriptor, ErrorCode, Form, Message, Name, Parameter, Reply,
    Token, Transaction, TransactionId, Value,
};
use crate::gateway::Gateway;

/// How long a transaction may be retransmitted (H.248.1 Annex D.1.1, LONG-TIMER).
pub(super) const LIFETIME: Duration = Duration::from_secs(30);
/// How many patterns of one message are looked for in all contexts, since each costs a look at every one.
const MOST_SEARCHES: usize = 16;

/// The controller, the gateway, and the controller's id. One host may run several of either, each on its own port.
pub(super) type Exchange = ([SocketAddr; 2], TransactionId);

pub(super) enum Progress {
    /// The request in its compact text, whose size is known.
    Asked(String),
    /// Kept so that a late retransmission cannot undo what came after it.
    Answered,
}

impl Progress {
    fn asked(request: &Message) -> Self {
        Self::Asked(h248::encode(request, Form::Compact))
    }
}

/// Who is speaking, and when.
#[derive(Clone, Copy)]
struct Scene {
    now: Time,
    /// The controller and the gateway.
    ends: [SocketAddr; 2],
    /// One host may run several gateways, each under its own name.
    gateway: Key,
}

fn hosts(ends: [SocketAddr; 2]) -> [IpAddr; 2] {
    ends.map(|end| end.ip())
}

fn changes_calls(action: &Action) -> bool {
    let changes = |command: &Command| is_placement(command) || command.kind == CommandKind::Subtract;
    action.context != ContextId::NULL
        && (action.commands.iter().any(changes) || action.attributes != Default::default())
}

/// Whether the command's success shows that its termination is in the context.
fn is_placement(command: &Command) -> bool {
    matches!(command.kind, CommandKind::Add | CommandKind::Modify | CommandKind::Move)
}

fn has_succeeded(reply: &&Command) -> bool {
    !reply.descriptors.iter().any(|descriptor| matches!(descriptor, Descriptor::Error(_)))
}

/// Whether a gateway says that it has lost its calls: ROOT is forced out of service, or has had a cold boot.
fn is_reset(command: &Command) -> bool {
    let loses_calls = |services: &[Parameter]| {
        matches!(Parameter::find(services, Token::Method), Some(Value::Keyword(_, Token::Forced)))
            || Parameter::find(services, Token::Reason).and_then(Value::text).is_some_and(|why| why.starts_with("901"))
    };
    command.terminations == [h248::ROOT]
        && command.descriptors.iter().any(|it| matches!(it, Descriptor::Services(services) if loses_calls(services)))
}

fn mirror(call: &mut Call) -> Option<&mut Context> {
    if let State::H248(context) = &mut call.state { Some(context) } else { None }
}

impl Follower {
    pub(super) fn handle_h248(&mut self, envelope: &Envelope, bytes: &[u8], gateway: &mut Gateway) {
        let decoded = h248::decode(bytes);
        *if decoded.is_ok() { &mut self.calls.counters.messages } else { &mut self.calls.counters.unreadable } += 1;
        let Some(message) = decoded.map_or_else(|error| error.before.map(|before| *before), Some) else { return };
        let (now, sender, receiver) = (envelope.time, envelope.source, envelope.destination);
        self.searches_left = MOST_SEARCHES;
        let from_gateway =
            Scene { now, ends: [receiver, sender], gateway: self.calls.key((sender.ip(), &message.sender)) };
        for transaction in message.transactions() {
            match transaction {
                Transaction::Request(_, actions)
                    if actions.iter().flat_map(|action| &action.commands).any(is_reset) =>
                {
                    self.subtract_everywhere(from_gateway, "*", gateway)
                }
                Transaction::Request(id, actions) if actions.iter().any(changes_calls) => {
                    let exchange = ([sender, receiver], *id);
                    let alone = || Message::new(message.version, message.sender.clone(), vec![transaction.clone()]);
                    let ask = || Progress::asked(&alone());
                    let progress = self.exchanges.take(now, exchange).unwrap_or_else(ask);
                    let ranks = actions.iter().map(|action| Rank::from(gateway.class_of(&action.attributes)));
                    let rank = ranks.max().unwrap_or_default();
                    self.shelve(now, exchange, progress, rank);
                    self.latest_ends.put(now, (hosts(exchange.0), *id), exchange.0, 0, rank);
                }
                Transaction::Reply(reply) => self.handle_reply(from_gateway, reply, gateway),
                _ => {}
            }
        }
    }

    fn shelve(&mut self, now: Time, exchange: Exchange, progress: Progress, rank: Rank) {
        match &progress {
            Progress::Asked(text) => {
                let bytes = text.capacity();
                self.exchanges.put(now, exchange, progress, bytes, rank)
            }
            Progress::Answered => self.exchanges.put(now, exchange, progress, 0, Rank::Routine),
        }
    }

    /// The request that a reply answers although its ports are not the request's.
    fn take_by_hosts(&mut self, now: Time, (ends, id): Exchange) -> Option<Progress> {
        let exchange = (self.latest_ends.take(now, (hosts(ends), id))?, id);
        let progress = self.exchanges.take(now, exchange)?;
        self.shelve(now, exchange, Progress::Answered, Rank::Routine);
        matches!(progress, Progress::Asked(_)).then_some(progress)
    }

    fn handle_reply(&mut self, scene: Scene, reply: &Reply, gateway: &mut Gateway) {
        let exchange = (scene.ends, reply.id);
        let text = match self.exchanges.take(scene.now, exchange).or_else(|| self.take_by_hosts(scene.now, exchange)) {
            Some(Progress::Answered) => return self.shelve(scene.now, exchange, Progress::Answered, Rank::Routine),
            Some(Progress::Asked(text)) => Some(text),
            // A reply whose request was missed still tells of Local descriptors and of Subtracts.
            None if reply.result.iter().flatten().any(changes_calls) => None,
            None => return,
        };
        let mut request = text.and_then(|text| h248::decode(text.as_bytes()).ok());
        let asked = match request.as_mut().map(|request| &mut request.body) {
            Some(Body::Transactions(transactions)) => transactions.first_mut(),
            _ => None,
        };
        let asked = if let Some(Transaction::Request(_, actions)) = asked { actions } else { &mut Vec::new() };
        let has_more = reply.segment.is_some_and(|segment| !segment.is_last);
        for done in reply.result.iter().flatten() {
            let position = |context| asked.iter().position(|action| action.context == context);
            let at = [done.context, ContextId::CHOOSE, ContextId::ALL].into_iter().find_map(position);
            self.handle_action(scene, at.map(|at| &asked[at]), done, gateway);
            match at.filter(|&at| asked[at].context != ContextId::ALL) {
                // The next segment may go on with this action.
                Some(at) if has_more => asked[at].context = done.context,
                Some(at) => _ = asked.remove(at),
                None => {}
            }
        }
        match request {
            Some(rest) if has_more => self.shelve(scene.now, exchange, Progress::asked(&rest), Rank::Routine),
            None if has_more => {}
            _ => self.shelve(scene.now, exchange, Progress::Answered, Rank::Routine),
        }
    }

    fn handle_action(&mut self, scene: Scene, asked: Option<&Action>, done: &Action, gateway: &mut Gateway) {
        let succeeded = || done.commands.iter().filter(has_succeeded);
        if done.context == ContextId::ALL {
            let names =
                succeeded().filter(|reply| reply.kind == CommandKind::Subtract).flat_map(|reply| &reply.terminations);
            return names.for_each(|pattern| self.subtract_everywhere(scene, pattern, gateway));
        }
        let key = self.calls.key((scene.gateway, done.context));
        let mut known = self.calls.take(key);
        let places = ![ContextId::NULL, ContextId::CHOOSE].contains(&done.context) && succeeded().any(is_placement);
        let is_new = asked.is_some_and(|asked| asked.context == ContextId::CHOOSE);
        if let Some(old) = known.take_if(|call| places && (is_new || call.known.ended.is_some())) {
            self.calls.retire(old, gateway);
        }
        let state = State::H248(Context::new(scene.gateway));
        let begin = || self.calls.begin(scene.now, &done.context.0.to_string(), hosts(scene.ends), state, gateway);
        let Some(mut call) = known.or_else(|| places.then(begin)) else { return };

        let mut commands: Vec<&Command> = asked.iter().flat_map(|asked| &asked.commands).collect();
        let mut claimed = None;
        if let Some(context) = mirror(&mut call) {
            for reply in &done.commands {
                let command = pair(&mut commands, reply);
                for name in reply.terminations.iter().filter(|_| has_succeeded(&reply)) {
                    self.handle_command(scene, context, name, [command, Some(reply)], gateway);
                }
            }
            if done.first_error().is_some_and(|error| error.code == ErrorCode::UNKNOWN_CONTEXT) {
                context.subtract("*");
            }
            let was_accepted = done.first_error().is_none() || succeeded().next().is_some();
            claimed = asked.filter(|_| was_accepted).and_then(|asked| context.indicate(&asked.attributes));
        }
        if let Some(claimed) = claimed.map(|attributes| gateway.class_of(&attributes)) {
            call.known.class = self.grant(scene.now, &mut call.known, scene.ends[0].ip(), &[claimed]);
        }
        call.last_active = scene.now;
        self.calls.put(scene.now, key, call, gateway);
    }

    /// Mirrors a command and its reply, for the termination `name`.
    fn handle_command(
        &mut self,
        scene: Scene,
        context: &mut Context,
        name: &Name,
        both @ [_, reply]: [Option<&Command>; 2],
        gateway: &mut Gateway,
    ) {
        match reply {
            Some(reply) if reply.kind == CommandKind::Subtract => _ = context.subtract(name),
            Some(reply) if is_placement(reply) => {
                if !name.contains('*') {
                    let key = self.calls.key((scene.gateway, name));
                    // Only a Move takes a termination along. After an Add, its Subtract elsewhere was missed.
                    let owner = self.calls.context_of(key).filter(|_| !name.contains('$'));
                    let moved = owner.and_then(|owner| self.subtract(scene.now, owner, name, gateway));
                    context.add(key, name, moved.filter(|_| reply.kind == CommandKind::Move));
                }
                both.into_iter().flatten().for_each(|command| context.describe(name, command, gateway));
            }
            _ => {}
        }
    }

    fn subtract(&mut self, now: Time, context: Key, pattern: &str, gateway: &mut Gateway) -> Option<Moved> {
        let mut call = self.calls.take(context)?;
        let moved = mirror(&mut call).and_then(|context| context.subtract(pattern));
        self.calls.put(now, context, call, gateway);
        moved
    }

    fn subtract_everywhere(&mut self, scene: Scene, pattern: &str, gateway: &mut Gateway) {
        // `*` empties all that it looks at, so it cannot be made to look twice.
        if pattern.contains('*') && pattern != "*" {
            let Some(left) = self.searches_left.checked_sub(1) else { return };
            self.searches_left = left;
        }
        let holds = |call: &Call| matches!(&call.state, State::H248(context) if context.has(pattern));
        let contexts: Vec<Key> = match pattern.contains('*') {
            true => self.calls.contexts(scene.gateway).filter(|(_, call)| holds(call)).map(|(key, _)| key).collect(),
            false => self.calls.context_of(self.calls.key((scene.gateway, pattern))).into_iter().collect(),
        };
        contexts.into_iter().for_each(|context| _ = self.subtract(scene.now, context, pattern, gateway));
    }
}

/// The command that `reply` answers. One with `*` may have several replies, and so stays among `commands`.
fn pair<'a>(commands: &mut Vec<&'a Command>, reply: &Command) -> Option<&'a Command> {
    let is_named = |command: &Command| {
        command.terminations.iter().any(|pattern| reply.terminations.iter().any(|name| context::matches(pattern, name)))
    };
    let of_kind = || commands.iter().enumerate().filter(|(_, command)| command.kind == reply.kind);
    // Some gateways choose a name that has nothing of the pattern.
    let is_open = |command: &Command| command.terminations.iter().any(|pattern| pattern.contains('$'));
    let (at, &command) =
        of_kind().find(|(_, command)| is_named(command)).or_else(|| of_kind().find(|(_, it)| is_open(it)))?;
    if !matches!(&command.terminations[..], [_, _, ..]) && !command.terminations.iter().any(|name| name.contains('*')) {
        commands.remove(at);
    }
    Some(command)
}
