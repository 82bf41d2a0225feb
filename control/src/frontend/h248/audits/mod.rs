//! AuditValue and AuditCapability (H.248.1 clauses 7.2.5 and 7.2.6): what a termination, ROOT or a context has, and
//! what it could have.

pub(super) mod context;
mod items;
pub(super) mod root;
pub(super) mod selection;
pub(super) mod termination;

use super::codec::CommandKind;

/// What an audit asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AuditKind {
    /// The present values.
    Value,
    /// The possible values.
    Capability,
}

impl AuditKind {
    /// The Audit descriptor of any command but AuditCapability asks for present values.
    pub(super) fn of(command: CommandKind) -> Self {
        if command == CommandKind::AuditCapability { Self::Capability } else { Self::Value }
    }
}
