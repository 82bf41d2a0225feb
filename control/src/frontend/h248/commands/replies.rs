//! Putting the replies to commands together.

use crate::call::Leg;
use crate::frontend::h248::{self, Command, CommandKind, DEFAULT_STREAM, Descriptor};

/// A reply that names the same terminations as `command`, and says nothing more.
pub(super) fn bare(command: &Command) -> Command {
    Command { terminations: command.terminations.clone(), ..Command::new(command.kind, "", Vec::new()) }
}

/// The one reply that `W-` asks for. An audit of values that differ is answered in full, since a summary would be false.
pub(super) fn summarise(command: &Command, mut replies: Vec<Command>) -> Vec<Command> {
    let mut summary = bare(command);
    if matches!(command.kind, CommandKind::AuditValue | CommandKind::AuditCapability) {
        if replies.iter().any(|reply| reply.descriptors != replies[0].descriptors) {
            return replies;
        }
        summary.descriptors = replies.pop().map(|reply| reply.descriptors).unwrap_or_default();
    }
    vec![summary]
}

/// Adds each Local of `command` in which the gateway has chosen something: an address and port, or an alternative.
pub(super) fn add_chosen_locals(reply: &mut Command, command: &Command, leg: &Leg) {
    let mut chosen = Vec::new();
    for given in command.streams() {
        if let Some(local) = &given.local
            && let Some(stream) = leg.stream(given.id.unwrap_or(DEFAULT_STREAM))
            && (stream.binding.is_some() || local.contains("\nv="))
        {
            chosen.push(h248::Stream { id: given.id, local: stream.local_sdp(), ..Default::default() });
        }
    }
    // A reply may hold only one Media descriptor.
    for descriptor in &mut reply.descriptors {
        if let Descriptor::Media(audited) = descriptor {
            for stream in chosen {
                merge(audited, stream);
            }
            return;
        }
    }
    if !chosen.is_empty() {
        reply.descriptors.insert(0, Descriptor::Media(h248::Media { state: None, streams: chosen }));
    }
}

fn merge(audited: &mut h248::Media, chosen: h248::Stream) {
    let id = chosen.id.or(Some(DEFAULT_STREAM));
    match audited.streams.iter_mut().find(|stream| stream.id == id) {
        Some(stream) => stream.local = chosen.local,
        None => audited.streams.push(h248::Stream { id, ..chosen }),
    }
}
