//! What makes a relay port a host on its network: ARP, neighbour discovery and ping. It runs on the control thread.

mod cache;
mod write;

use std::collections::VecDeque;

pub(crate) use self::cache::Neighbours;
use crate::shared::command::Command;
use crate::shared::host::{self, HostFrame, Message, recognise};
use crate::shared::wire;
use crate::{Framing, Realm, Time};

/// Learns from a frame that a worker passed up, and gives the answer if it needs one.
pub(crate) fn handle_frame(
    now: Time,
    realm: &Realm,
    frame: &HostFrame,
    neighbours: &mut Neighbours,
    commands: &mut VecDeque<Command>,
) -> Option<HostFrame> {
    let parsed = wire::parse(Framing::Ethernet, &frame.bytes, frame.bytes.len()).ok()?;
    let message = recognise(&parsed, &frame.bytes).filter(|_| host::has_sound_checksum(&parsed, &frame.bytes))?;
    let writer = write::Writer::new(frame.port, realm);
    match message {
        Message::Answer { address, mac, overrides } => {
            neighbours.learn(now, frame.port, address, mac, overrides, commands);
            None
        }
        Message::Question { target, asker, asker_mac } => {
            neighbours.learn(now, frame.port, asker, asker_mac, true, commands);
            writer.answer(target, asker, asker_mac)
        }
        Message::Ping { source, destination, sender_mac, body } => writer.pong(destination, source, sender_mac, body),
    }
}
