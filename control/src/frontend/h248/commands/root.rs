//! The commands on ROOT (H.248.1 clause 6.2.5). A ServiceChange on ROOT is the association's, and never gets here
//! while there is one.

use bluelight_fastpath::Time;

use crate::engine::Engine;
use crate::frontend::h248::audits::{self, AuditKind};
use crate::frontend::h248::packages::root::{Root, RootEvents};
use crate::frontend::h248::packages::values;
use crate::frontend::h248::{Command, CommandKind, ContextId, Descriptor, ErrorCode, Outcome};

/// Returns the descriptors of the reply.
pub(super) fn run(
    now: Time,
    engine: &mut Engine,
    root: &mut Root,
    context: ContextId,
    command: &Command,
) -> Outcome<Vec<Descriptor>> {
    match command.kind {
        CommandKind::AuditValue | CommandKind::AuditCapability if context != ContextId::CHOOSE => {}
        CommandKind::Modify if context == ContextId::NULL && command.terminations.len() == 1 => {
            modify(now, engine, root, &command.descriptors)?;
        }
        CommandKind::ServiceChange => {
            return Err(ErrorCode::NOT_IMPLEMENTED.because("there is no control association to change"));
        }
        _ => return Err(ErrorCode::BAD_IDENTIFIER.because("ROOT can only be audited or modified, in the null context")),
    }
    audits::root::audit(engine, root, AuditKind::of(command.kind), command.audit_items().unwrap_or_default())
}

/// Checks every descriptor before any takes effect.
fn modify(now: Time, engine: &mut Engine, root: &mut Root, descriptors: &[Descriptor]) -> Outcome<()> {
    let mut properties = root.properties;
    let mut events = None;
    for descriptor in descriptors {
        match descriptor {
            Descriptor::Events(requested) => events = Some(RootEvents::new(now, requested)?),
            Descriptor::Media(media) if media.streams.is_empty() => {
                let state = media.state.as_deref().unwrap_or_default();
                values::refuse_repeats(state)?;
                for parameter in state {
                    properties.set(parameter)?;
                }
            }
            Descriptor::Audit(items) => {
                audits::root::audit(engine, root, AuditKind::Value, items)?;
            }
            Descriptor::Signals(signals) if signals.is_empty() => {}
            other => {
                return Err(ErrorCode::ILLEGAL_DESCRIPTOR.because(format_args!("{} on ROOT", other.token().long())));
            }
        }
    }
    root.properties = properties;
    if let Some(events) = events {
        root.events = events;
    }
    engine.store_root(&root.record());
    Ok(())
}
