//! The H.248 requests that gateways send: ServiceChange, and Notify for congestion and for pre-empted calls.

use super::associations::MAX_VERSION;
use super::bearers::Bearer;
use super::commands::{CAUSE_EVENT, CONGESTION_EVENT};
use super::{Ending, GatewayId, Node};
use crate::drill::isup::Cause;
use crate::frontend::h248::{
    Action, Command, Descriptor, Event, Key, Parameter, ROOT, Reply, Token, Transaction, TransactionId, Value,
};

/// The ServiceChange reason of a gateway that has lost its contexts.
const REASON_COLD_BOOT: &str = "901";
/// The value of `g/cause`'s general cause that means "unavailable resources".
const UNAVAILABLE_RESOURCES: &str = "ur";

impl Node {
    /// Accepts every request. A retransmission is answered again, but is not acted on.
    pub(super) fn handle_gateway_request(
        &mut self,
        from: GatewayId,
        version: u8,
        id: TransactionId,
        actions: &[Action],
    ) {
        let reply = Reply::new(id, Ok(actions.iter().map(accept_action).collect()));
        self.respond(from, version, Transaction::Reply(reply));
        let is_new = self.associations[from.0].remember_request(id);
        if !is_new {
            return;
        }
        for action in actions {
            for command in &action.commands {
                self.handle_command(Bearer { gateway: from, context: action.context }, version, command);
            }
        }
    }

    /// `subject` is the gateway that sent `command`, and the context that the command names.
    fn handle_command(&mut self, subject: Bearer, version: u8, command: &Command) {
        for descriptor in &command.descriptors {
            match descriptor {
                Descriptor::Services(services) if command.terminations == [ROOT] => {
                    self.handle_root_service_change(subject.gateway, version, services);
                }
                Descriptor::Services(services) if method(services) == Some(Token::Forced) => {
                    self.handle_context_lost(subject);
                }
                Descriptor::ObservedEvents(observed) => {
                    for event in &observed.events {
                        self.handle_event(subject, event);
                    }
                }
                _ => {}
            }
        }
    }

    fn handle_root_service_change(&mut self, gateway: GatewayId, version: u8, services: &[Parameter]) {
        let association = &mut self.associations[gateway.0];
        match method(services) {
            // A gateway that leaves gracefully keeps its calls, and itself refuses new ones.
            None | Some(Token::Graceful) => {}
            Some(Token::Forced) => {
                association.mark_down();
                self.handle_all_contexts_lost(gateway, "is out of service");
            }
            Some(method) => {
                association.version = negotiated_version(services).unwrap_or(version).clamp(1, MAX_VERSION);
                association.is_subscribed = false;
                let reason = Parameter::find(services, Token::Reason).and_then(Value::text).unwrap_or_default();
                if method == Token::Restart && reason.starts_with(REASON_COLD_BOOT) {
                    self.handle_all_contexts_lost(gateway, "has restarted");
                }
                self.check_gateway(gateway);
            }
        }
    }

    fn handle_event(&mut self, subject: Bearer, event: &Event) {
        if event.name == CAUSE_EVENT {
            let cause = event_parameter(event, "generalcause");
            if cause.is_some_and(|cause| cause.eq_ignore_ascii_case(UNAVAILABLE_RESOURCES)) {
                self.handle_context_preempted(subject);
            } else {
                self.handle_context_lost(subject);
            }
        } else if event.name == CONGESTION_EVENT
            && let Some(reduction) = event_parameter(event, "reduction")
            && let Ok(percent) = reduction.parse()
        {
            self.associations[subject.gateway.0].throttle.set_percent(percent);
        }
    }

    fn handle_context_preempted(&mut self, bearer: Bearer) {
        if let Some(&id) = self.associations[bearer.gateway.0].contexts.get(&bearer.context) {
            self.release(id, Ending::Preempted, Cause::PREEMPTION);
        }
    }

    fn handle_context_lost(&mut self, bearer: Bearer) {
        if let Some(&id) = self.associations[bearer.gateway.0].contexts.get(&bearer.context) {
            self.release_lost_call(id);
        }
    }

    fn handle_all_contexts_lost(&mut self, gateway: GatewayId, state: &str) {
        self.release_calls_on(gateway, state);
        self.cancel_subtracts(gateway, |_| true);
    }
}

fn method(services: &[Parameter]) -> Option<Token> {
    Parameter::find_keyword(services, Token::Method)
}

fn event_parameter<'a>(event: &'a Event, name: &str) -> Option<&'a str> {
    let key = Key::Name(name.into());
    event.parameters.iter().find(|parameter| parameter.key == key)?.value.text()
}

/// The version to use, if a ServiceChange offers one.
fn negotiated_version(services: &[Parameter]) -> Option<u8> {
    let Some(&Value::Number(offered)) = Parameter::find(services, Token::Version) else { return None };
    Some(offered.clamp(1, MAX_VERSION.into()) as u8)
}

fn accept_action(action: &Action) -> Action {
    Action::new(action.context, action.commands.iter().map(accept_command).collect())
}

/// The reply to a Notify or a ServiceChange. It carries the negotiated version, if one was offered.
fn accept_command(command: &Command) -> Command {
    let mut reply = Command::new(command.kind, ROOT, Vec::new());
    reply.terminations.clone_from(&command.terminations);
    for descriptor in &command.descriptors {
        if let Descriptor::Services(services) = descriptor
            && let Some(version) = negotiated_version(services)
        {
            let version = Parameter::keyword(Token::Version, Value::Number(version.into()));
            reply.descriptors.push(Descriptor::Services(vec![version]));
        }
    }
    reply
}
