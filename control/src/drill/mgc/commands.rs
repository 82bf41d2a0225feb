//! The H.248 actions that a node sends.

use bluelight_fastpath::CallClass;

use super::GatewayProfile;
use crate::frontend::h248::{
    Action, Command, CommandKind, ContextId, Descriptor, Event, Events, Media, Parameter, ROOT, RequestId, Stream,
    Token, Value,
};

/// How a gateway reports that it has pre-empted a call.
pub(super) const CAUSE_EVENT: &str = "g/cause";
/// How it asks for fewer calls (H.248.10).
pub(super) const CONGESTION_EVENT: &str = "chp/mgcon";

fn events(name: &str) -> Descriptor {
    Descriptor::Events(Events { id: Some(RequestId(1)), events: vec![Event { name: name.into(), ..Event::default() }] })
}

/// A context of `class` with a G.711 termination in each realm. An IEPS call gets the IEPS indicator and never the
/// emergency one (Q.1902.4 clause 7.4). Before version 3 there is none, and its priority has to do.
pub(super) fn add(class: CallClass, profile: &GatewayProfile, version: u8) -> Action {
    let stream = Stream {
        control: Some(vec![Parameter::keyword(Token::Mode, Value::keyword(Token::SendReceive))]),
        local: Some(format!("v=0\nc=IN IP{} $\nm=audio $ RTP/AVP 8\n", if profile.ipv6 { 6 } else { 4 })),
        ..Stream::default()
    };
    let descriptors = vec![Descriptor::Media(Media { state: None, streams: vec![stream] }), events(CAUSE_EVENT)];
    let add = |realm| Command::new(CommandKind::Add, format!("ip/1/{realm}/$"), descriptors.clone());
    let mut action = Action::new(ContextId::CHOOSE, profile.realms.iter().map(add).collect());
    let attributes = &mut action.attributes;
    match class {
        CallClass::Emergency => attributes.emergency = Some(true),
        CallClass::Ets(priority) | CallClass::Routine(priority) => {
            attributes.priority = Some(priority.get().into());
            attributes.ieps = (version >= 3).then_some(matches!(class, CallClass::Ets(_)));
        }
    }
    action
}

pub(super) fn subtract(context: ContextId) -> Action {
    Action::new(context, vec![Command::new(CommandKind::Subtract, "*", vec![Descriptor::Audit(Vec::new())])])
}

/// Asks for reports of congestion.
pub(super) fn greeting() -> Action {
    Action::new(ContextId::NULL, vec![Command::new(CommandKind::Modify, ROOT, vec![events(CONGESTION_EVENT)])])
}

/// Asks for nothing but a reply.
pub(super) fn probe() -> Action {
    Action::new(ContextId::NULL, vec![Command::new(CommandKind::AuditValue, ROOT, vec![Descriptor::Audit(Vec::new())])])
}
