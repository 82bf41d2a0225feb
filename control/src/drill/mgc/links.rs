//! Each gateway's health, and what it says of its own accord: registration, congestion, and calls that it has ended.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use bluelight_fastpath::Time;

use super::bearers::Bearer;
use super::call::CallId;
use super::commands::{CAUSE_EVENT, CONGESTION_EVENT};
use super::controls::Throttle;
use super::requests::Purpose;
use super::{Ending, GatewayId, Node, Output, Timer};
use crate::drill::isup::Cause;
use crate::frontend::h248::{
    self, Action, Body, Command, ContextId, Descriptor, Event, Key, Parameter, ROOT, Reply, Token, Transaction,
    TransactionId, Value,
};

const HIGHEST_VERSION: u8 = 3;
/// How often a quiet gateway is asked for a sign of life, and the least time between log lines about it.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// More than a gateway has unanswered at once.
const REMEMBERED_REQUESTS: usize = 256;
const COLD_BOOT: &str = "901";
/// `g/cause`'s "unavailable resources".
const NO_RESOURCES: &str = "ur";

pub(super) struct Link {
    pub(super) is_answering: bool,
    pub(super) version: u8,
    pub(super) throttle: Throttle,
    pub(super) contexts: BTreeMap<ContextId, CallId>,
    is_greeted: bool,
    heard: Time,
    /// A gateway that gives out a context no later than this one may have restarted unannounced.
    latest_context: ContextId,
    /// Its latest requests, whose repeats are answered but not acted on.
    answered: VecDeque<TransactionId>,
    timer: Option<Time>,
    next_complaint: Time,
}

impl Link {
    pub(super) fn new(now: Time) -> Self {
        Self {
            is_answering: false,
            version: HIGHEST_VERSION,
            throttle: Throttle::default(),
            contexts: BTreeMap::new(),
            is_greeted: false,
            heard: now,
            latest_context: ContextId::NULL,
            answered: VecDeque::new(),
            timer: None,
            next_complaint: now,
        }
    }
}

/// As an operator counts them.
impl fmt::Display for GatewayId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "gateway {}", self.0 + 1)
    }
}

impl Node {
    pub(super) fn watch_link(&mut self, gateway: GatewayId) {
        let link = &mut self.links[gateway.0];
        let (quiet, is_answering) = (self.now - link.heard, link.is_answering);
        self.agenda.set(Timer::Link(gateway), &mut link.timer, Some(self.now + HEARTBEAT));
        if !link.is_greeted {
            self.request(gateway, Purpose::Greeting);
        } else if quiet >= HEARTBEAT / 2 {
            self.request(gateway, Purpose::Probe);
        }
        if !is_answering && quiet >= self.settings.timers.gateway_lost {
            self.lose_calls(gateway, "is still silent");
        }
        // A gateway does not say when it is no longer busy.
        self.serve_bearer_queue(gateway, 1, ..);
    }

    /// A request `sent` then has had no reply.
    pub(super) fn note_silence(&mut self, gateway: GatewayId, sent: Time) {
        let link = &mut self.links[gateway.0];
        if link.is_answering && link.heard <= sent {
            tracing::warn!("{gateway} does not answer");
            (link.is_answering, link.is_greeted) = (false, false);
        }
    }

    pub(super) fn note_answer(&mut self, gateway: GatewayId, is_to_greeting: bool) {
        let link = &mut self.links[gateway.0];
        if is_to_greeting && !std::mem::replace(&mut link.is_greeted, true) {
            link.throttle.set(0);
        }
        if !std::mem::replace(&mut link.is_answering, true) {
            tracing::info!("{gateway} answers");
            self.hasten_requests(gateway);
        }
    }

    /// Whatever had the context's number before is gone, and must not be subtracted.
    pub(super) fn note_new_context(&mut self, Bearer { gateway, context }: Bearer) {
        let link = &mut self.links[gateway.0];
        let earlier = link.contexts.get(&context).copied();
        let may_be_reused = context <= link.latest_context;
        link.latest_context = link.latest_context.max(context);
        if let Some((id, call)) = earlier.and_then(|id| Some((id, self.calls.get_mut(&id)?))) {
            call.bearer = None;
            link.contexts.remove(&context);
            self.release(id, Ending::GatewayLost, Cause::TEMPORARY_FAILURE);
        }
        if may_be_reused {
            self.forget_subtracts(gateway, |other| other == context);
        }
    }

    fn lose_calls(&mut self, gateway: GatewayId, why: &str) {
        let lost: Vec<_> = self.links[gateway.0].contexts.values().copied().collect();
        if !lost.is_empty() {
            tracing::warn!("{gateway} {why}: releasing its {} calls", lost.len());
        }
        lost.into_iter().for_each(|id| self.release(id, Ending::GatewayLost, Cause::TEMPORARY_FAILURE));
    }

    pub(super) fn complain(&mut self, gateway: GatewayId, complaint: fmt::Arguments<'_>) {
        let link = &mut self.links[gateway.0];
        if self.now >= link.next_complaint {
            link.next_complaint = self.now + HEARTBEAT;
            tracing::warn!("{gateway} {complaint}");
        }
    }

    pub(super) fn take_control(&mut self, from: GatewayId, bytes: &[u8]) {
        let message = match h248::decode(bytes) {
            Ok(message) => message,
            Err(fault) => {
                return self.complain(from, format_args!("sends bad H.248: {}", fault.to_string().escape_debug()));
            }
        };
        self.links[from.0].heard = self.now;
        if let Body::Error(error) = &message.body {
            self.complain(from, format_args!("reports {}", error.to_string().escape_debug()));
        }
        for transaction in message.transactions() {
            match transaction {
                Transaction::Reply(reply) => {
                    if reply.needs_ack {
                        self.answer(from, message.version, Transaction::Ack(vec![reply.id..=reply.id]));
                    }
                    self.take_reply(from, reply);
                }
                Transaction::Pending(id) => self.take_pending(from, *id),
                Transaction::Request(id, actions) => self.take_request(from, message.version, *id, actions),
                Transaction::Ack(_) | Transaction::SegmentReply(..) => {}
            }
        }
    }

    fn answer(&mut self, to: GatewayId, version: u8, transaction: Transaction) {
        let text = self.encode(version.clamp(1, HIGHEST_VERSION), transaction);
        self.outputs.push_back(Output::Control(to, text));
    }

    fn take_request(&mut self, from: GatewayId, version: u8, id: TransactionId, actions: &[Action]) {
        let agree = |action: &Action| Action::new(action.context, action.commands.iter().map(agreement).collect());
        self.answer(from, version, Transaction::Reply(Reply::new(id, Ok(actions.iter().map(agree).collect()))));
        let answered = &mut self.links[from.0].answered;
        if answered.contains(&id) {
            return;
        }
        answered.truncate(REMEMBERED_REQUESTS - 1);
        answered.push_front(id);
        for (context, command) in
            actions.iter().flat_map(|own| own.commands.iter().map(|command| (own.context, command)))
        {
            for descriptor in &command.descriptors {
                match descriptor {
                    Descriptor::Services(services) if command.terminations == [ROOT] => {
                        self.change_service(from, version, services)
                    }
                    Descriptor::Services(services) if method(services) == Some(Token::Forced) => {
                        self.end_context(from, context, false)
                    }
                    Descriptor::ObservedEvents(observed) => {
                        observed.events.iter().for_each(|event| self.observe(from, context, event))
                    }
                    _ => {}
                }
            }
        }
    }

    /// A gateway that leaves gracefully refuses by itself the calls that it no longer takes.
    fn change_service(&mut self, gateway: GatewayId, version: u8, services: &[Parameter]) {
        let link = &mut self.links[gateway.0];
        match method(services) {
            None | Some(Token::Graceful) => {}
            Some(Token::Forced) => {
                (link.is_answering, link.is_greeted) = (false, false);
                self.lose_calls(gateway, "is out of service");
                self.forget_subtracts(gateway, |_| true);
            }
            Some(method) => {
                link.version = agreed_version(services).unwrap_or(version).clamp(1, HIGHEST_VERSION);
                link.is_greeted = false;
                let reason = Parameter::find(services, Token::Reason).and_then(Value::text).unwrap_or_default();
                if method == Token::Restart && reason.starts_with(COLD_BOOT) {
                    self.lose_calls(gateway, "has restarted");
                    self.forget_subtracts(gateway, |_| true);
                }
                self.watch_link(gateway);
            }
        }
    }

    fn observe(&mut self, gateway: GatewayId, context: ContextId, event: &Event) {
        let text = |name: &str| {
            event.parameters.iter().find(|own| own.key == Key::Name(name.into())).and_then(|own| own.value.text())
        };
        if event.name == CAUSE_EVENT {
            let is_preempted = text("generalcause").is_some_and(|cause| cause.eq_ignore_ascii_case(NO_RESOURCES));
            self.end_context(gateway, context, is_preempted);
        } else if let Some(Ok(percent)) = text("reduction").filter(|_| event.name == CONGESTION_EVENT).map(str::parse) {
            self.links[gateway.0].throttle.set(percent);
        }
    }

    fn end_context(&mut self, gateway: GatewayId, context: ContextId, is_preempted: bool) {
        match self.links[gateway.0].contexts.get(&context) {
            Some(&id) if is_preempted => self.release(id, Ending::Preempted, Cause::PREEMPTION),
            Some(&id) => self.release(id, Ending::GatewayLost, Cause::TEMPORARY_FAILURE),
            None => {}
        }
    }
}

fn method(services: &[Parameter]) -> Option<Token> {
    if let Some(&Value::Keyword(_, method)) = Parameter::find(services, Token::Method) { Some(method) } else { None }
}

fn agreed_version(services: &[Parameter]) -> Option<u8> {
    let Some(&Value::Number(offered)) = Parameter::find(services, Token::Version) else { return None };
    Some(offered.clamp(1, HIGHEST_VERSION.into()) as u8)
}

/// The reply to a Notify or a ServiceChange.
fn agreement(command: &Command) -> Command {
    let versions = command.descriptors.iter().filter_map(|descriptor| {
        let Descriptor::Services(services) = descriptor else { return None };
        let version = Value::Number(agreed_version(services)?.into());
        Some(Descriptor::Services(vec![Parameter::keyword(Token::Version, version)]))
    });
    Command { terminations: command.terminations.clone(), ..Command::new(command.kind, ROOT, versions.collect()) }
}
