//! The ServiceChange command (H.248.1 clause 7.2.8). On ROOT it makes and ends an association, and on a termination it
//! says that the termination is out of service.

use std::net::SocketAddr;

use crate::frontend::h248::settings::{ServerSettings, TEXT_PORT};
use crate::frontend::h248::{
    Action, Atom, Command, CommandKind, ContextId, Descriptor, Parameter, ROOT, Relation, Token, Value,
};

/// Why the service changes: a method, and a reason of H.248.8.
#[derive(Clone, Copy)]
pub(super) struct ServiceChange {
    method: Token,
    reason: &'static str,
}

impl ServiceChange {
    pub(super) const COLD_BOOT: Self = Self { method: Token::Restart, reason: "901 Cold Boot" };
    pub(super) const WARM_BOOT: Self = Self { method: Token::Restart, reason: "902 Warm Boot" };
    pub(super) const RESTART: Self = Self { method: Token::Restart, reason: "900 Service Restored" };
    pub(super) const RECONNECT: Self = Self { method: Token::Disconnected, reason: "900 Service Restored" };
    pub(super) const FAILOVER: Self = Self { method: Token::Failover, reason: "909 MGC Impending Failure" };
    pub(super) const HANDOFF: Self = Self { method: Token::HandOff, reason: "903 MGC Directed Change" };
    pub(super) const GRACEFUL: Self = Self { method: Token::Graceful, reason: "905 Termination taken out of service" };
    pub(super) const FORCED: Self = Self { method: Token::Forced, ..Self::GRACEFUL };

    /// The request for ROOT, with `more` parameters after the method and the reason.
    pub(super) fn request(self, more: impl IntoIterator<Item = Parameter>) -> Action {
        let mut services = services(self.method, self.reason);
        services.extend(more);
        on_root(vec![Descriptor::Services(services)])
    }

    /// The command for one termination, with `detail` after the reason.
    pub(super) fn of_termination(self, termination: &str, detail: &str) -> Command {
        let services = services(self.method, &format!("{}: {detail}", self.reason));
        Command::new(CommandKind::ServiceChange, termination, vec![Descriptor::Services(services)])
    }
}

fn services(method: Token, reason: &str) -> Vec<Parameter> {
    let reason = Atom { text: reason.into(), is_quoted: true };
    vec![
        Parameter::keyword(Token::Method, Value::keyword(method)),
        Parameter::keyword(Token::Reason, Value::Single(Relation::Equal, reason)),
    ]
}

/// An action that is one ServiceChange on ROOT, or the reply to one.
pub(super) fn on_root(descriptors: Vec<Descriptor>) -> Action {
    Action::new(ContextId::NULL, vec![Command::new(CommandKind::ServiceChange, ROOT, descriptors)])
}

/// The parameters of a ServiceChange on ROOT, if that is all that `actions` hold.
pub(super) fn root_services(actions: &[Action]) -> Option<&[Parameter]> {
    let [action] = actions else { return None };
    let [command] = &action.commands[..] else { return None };
    let is_on_root = command.kind == CommandKind::ServiceChange && command.terminations == [ROOT];
    is_on_root.then(|| command.services().unwrap_or_default())
}

/// The address that a parameter names, if it is on a configured controller's host. A port alone is on `present`'s host.
pub(super) fn trusted_address(settings: &ServerSettings, value: &Value, present: SocketAddr) -> Option<SocketAddr> {
    let address = match value {
        &Value::Number(port) => SocketAddr::new(present.ip(), port as u16),
        Value::Address(mid) => {
            let (_, port) = mid.host_and_port()?;
            SocketAddr::new(mid.address()?, port.unwrap_or(TEXT_PORT))
        }
        _ => return None,
    };
    settings.obeys(address.ip()).then_some(address)
}
