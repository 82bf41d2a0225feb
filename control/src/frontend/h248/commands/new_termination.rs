//! Making the termination that an Add asks for: its port and its id.

use bluelight_fastpath::{PortId, Time};
use compact_str::CompactString;

use crate::call::{Attachment, Leg};
use crate::engine::Engine;
use crate::frontend::h248::packages::values::item_name;
use crate::frontend::h248::{Command, ErrorCode, MAX_ID_LENGTH, Outcome, ids};
use crate::sdp::Description;

/// The termination for one id of an Add, without streams yet. `position` is how many its context has already.
pub(super) fn create(now: Time, engine: &mut Engine, pattern: &str, add: &Command, position: usize) -> Outcome<Leg> {
    if pattern.contains('*') {
        return Err(ErrorCode::NO_WILDCARD_MATCH.because("terminations exist only within contexts"));
    }
    if let Some(context) = engine.owner_of_leg(pattern) {
        return Err(ErrorCode::ALREADY_IN_CONTEXT.because(format_args!("{pattern} is in context {context}")));
    }
    let port = choose_port(engine, pattern, add, position)?;
    if is_relay(engine, port) && !pattern.contains('$') {
        let advice = format_args!("{pattern}; ask for a new one with $, as in ip/1/REALM/$");
        return Err(ErrorCode::UNKNOWN_TERMINATION.because(advice));
    }
    let realm = CompactString::from(engine.port_name(port));
    let leg = engine.new_named_leg(now, port, |leg| ids::choose_id(pattern, &realm, leg))?;
    if leg.name.len() > MAX_ID_LENGTH {
        let detail = format_args!("the termination id would exceed {MAX_ID_LENGTH} characters");
        return Err(ErrorCode::BAD_IDENTIFIER.because(detail));
    }
    Ok(leg)
}

fn is_relay(engine: &Engine, port: PortId) -> bool {
    engine.attachment(port).is_some_and(Attachment::is_relay)
}

/// The port of the realm in `ipdc/realm`, or else of the realm in the id, or else the one that suits Local.
fn choose_port(engine: &Engine, pattern: &str, add: &Command, position: usize) -> Outcome<PortId> {
    let properties = add.streams().flat_map(|stream| stream.control.iter().flatten());
    let mut realm_properties = properties.filter(|parameter| item_name(parameter) == "ipdc/realm");
    if let Some(realm) = realm_properties.find_map(|parameter| parameter.value.text()) {
        return port_of_realm(engine, realm, position, ErrorCode::UNSUPPORTED_VALUE);
    }
    if let Some(realm) = ids::realm_in(pattern) {
        return port_of_realm(engine, realm, position, ErrorCode::UNKNOWN_TERMINATION);
    }
    let first_local = || add.streams().find_map(|stream| Description::parse(stream.local.as_ref()?).ok()?);
    engine.port_for(first_local).ok_or_else(|| ErrorCode::INTERNAL.because("no ports"))
}

fn port_of_realm(engine: &Engine, realm: &str, position: usize, if_unknown: ErrorCode) -> Outcome<PortId> {
    let port = engine.port_named(realm).or_else(|| stand_in(engine, position));
    port.ok_or_else(|| if_unknown.because(format_args!("there is no realm {realm}")))
}

/// The port for a realm that the gateway does not have. A gateway without relay ports ignores realms. One that takes
/// any realm gives a context's terminations its relay ports in turn.
fn stand_in(engine: &Engine, position: usize) -> Option<PortId> {
    let relay_ports = engine.ports().filter(|&port| is_relay(engine, port));
    if relay_ports.clone().next().is_none() {
        engine.ports().next()
    } else if engine.settings().any_realm {
        relay_ports.cycle().nth(position)
    } else {
        None
    }
}
