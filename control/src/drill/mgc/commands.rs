//! Builds the H.248 actions that a node sends.

use bluelight_fastpath::CallClass;

use super::GatewayProfile;
use crate::frontend::h248::{
    Action, Command, CommandKind, ContextAttributes, ContextId, Descriptor, Event, Events, Media, Parameter, ROOT,
    RequestId, Stream, Token, Value,
};

/// The event by which a gateway reports that it has ended a call.
pub(super) const CAUSE_EVENT: &str = "g/cause";
/// The event by which a gateway asks for fewer calls (H.248.10).
pub(super) const CONGESTION_EVENT: &str = "chp/mgcon";

/// An Events descriptor that asks for one event.
fn request_event(name: &str) -> Descriptor {
    let event = Event { name: name.into(), ..Event::default() };
    Descriptor::Events(Events { id: Some(RequestId(1)), events: vec![event] })
}

/// Makes a context of `class`, with a G.711 termination in each realm.
pub(super) fn add(class: CallClass, profile: &GatewayProfile, version: u8) -> Action {
    let ip_version = if profile.ipv6 { 6 } else { 4 };
    let stream = Stream {
        control: Some(vec![Parameter::keyword(Token::Mode, Value::keyword(Token::SendReceive))]),
        local: Some(format!("v=0\nc=IN IP{ip_version} $\nm=audio $ RTP/AVP 8\n")),
        ..Stream::default()
    };
    let media = Descriptor::Media(Media { state: None, streams: vec![stream] });
    let descriptors = vec![media, request_event(CAUSE_EVENT)];
    let add_in = |realm| Command::new(CommandKind::Add, format!("ip/1/{realm}/$"), descriptors.clone());
    let mut action = Action::new(ContextId::CHOOSE, profile.realms.iter().map(add_in).collect());
    action.attributes = attributes(class, version);
    action
}

/// An IEPS call gets the IEPS indicator, and never the emergency indicator (Q.1902.4 clause 7.4).
fn attributes(class: CallClass, version: u8) -> ContextAttributes {
    let mut attributes = ContextAttributes::default();
    match class {
        CallClass::Emergency => attributes.emergency = Some(true),
        CallClass::Ets(priority) | CallClass::Routine(priority) => {
            attributes.priority = Some(priority.get().into());
            // Earlier versions have no IEPS indicator, so the priority alone must do.
            if version >= 3 {
                attributes.ieps = Some(matches!(class, CallClass::Ets(_)));
            }
        }
    }
    attributes
}

/// Removes a context. The empty Audit descriptor asks for no statistics.
pub(super) fn subtract(context: ContextId) -> Action {
    let command = Command::new(CommandKind::Subtract, "*", vec![Descriptor::Audit(Vec::new())]);
    Action::new(context, vec![command])
}

/// Asks for congestion reports.
pub(super) fn subscribe() -> Action {
    let command = Command::new(CommandKind::Modify, ROOT, vec![request_event(CONGESTION_EVENT)]);
    Action::new(ContextId::NULL, vec![command])
}

/// An empty audit of ROOT, which asks only for a reply.
pub(super) fn heartbeat() -> Action {
    let command = Command::new(CommandKind::AuditValue, ROOT, vec![Descriptor::Audit(Vec::new())]);
    Action::new(ContextId::NULL, vec![command])
}
