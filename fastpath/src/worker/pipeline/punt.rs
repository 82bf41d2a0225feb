//! Frames on a relay port that belong to no call: a few are copied to the slow path, the rest dropped.

use std::net::IpAddr;
use std::time::Duration;

use ringbuf::traits::{Observer, Producer};

use super::Pipeline;
use crate::driver::Packet;
use crate::shared::host::{self, HostFrame, Message};
use crate::shared::wire::{self, Fragment};
use crate::{DropReason, Framing, PortId, Realm, Time};

/// Each kind has a limit of its own, so that a flood of pings or questions cannot keep answers out.
#[derive(Clone, Copy)]
enum Kind {
    Answer,
    Question,
    Ping,
}

impl Kind {
    /// The time between packets at the sustained rate, per port and worker.
    fn interval(self) -> Duration {
        Duration::from_micros(match self {
            Self::Answer => 200,
            Self::Question | Self::Ping => 1000,
        })
    }

    /// The ring's free places that this kind must leave to the others.
    fn reserve(self) -> usize {
        match self {
            Self::Answer => 0,
            Self::Question => 64,
            Self::Ping => 128,
        }
    }
}

const BURST_PACKETS: u32 = 50;

#[derive(Default)]
pub(crate) struct HostGate {
    addresses: Box<[IpAddr]>,
    due: [Time; 3],
}

impl HostGate {
    pub(crate) fn new(realm: &Realm) -> Self {
        Self { addresses: realm.addresses.iter().map(|own| own.addr()).collect(), due: Default::default() }
    }

    fn kind(&self, message: &Message<'_>) -> Option<Kind> {
        match *message {
            Message::Question { target, .. } => self.addresses.contains(&target).then_some(Kind::Question),
            Message::Ping { destination, .. } => self.addresses.contains(&destination).then_some(Kind::Ping),
            Message::Answer { .. } => Some(Kind::Answer),
        }
    }

    fn admits(&mut self, now: Time, kind: Kind) -> bool {
        let due = &mut self.due[kind as usize];
        let admits = *due - now < kind.interval() * BURST_PACKETS;
        if admits {
            *due = (*due).max(now) + kind.interval();
        }
        admits
    }
}

impl<P: Packet> Pipeline<P> {
    #[inline(never)]
    pub(crate) fn punt_or_drop(&mut self, now: Time, id: PortId, packet: P) {
        let (port, bytes) = (&mut self.ports[id.index()], packet.bytes());
        let frame = match wire::parse(Framing::Ethernet, bytes, packet.length()) {
            Ok(frame) => frame,
            Err(fault) => return self.drop_malformed(id, packet, fault),
        };
        if frame.datagram.is_some_and(|ip| ip.fragment != Fragment::Whole) {
            return self.drop_at(id, packet, DropReason::Fragment);
        }
        let message = host::recognise(&frame, bytes).filter(|_| frame.link.vlan == port.link.vlan);
        let Some(kind) = message.and_then(|message| port.host.kind(&message)) else {
            return self.drop_at(id, packet, DropReason::NoCall);
        };
        if self.rings.to_host.vacant_len() <= kind.reserve() || !port.host.admits(now, kind) {
            return self.drop_at(id, packet, DropReason::HostRateLimit);
        }
        match bytes.try_into().ok().and_then(|bytes| self.rings.to_host.try_push(HostFrame { port: id, bytes }).ok()) {
            Some(()) => {
                port.egress.cells().to_host.add(1);
                self.bin.push(packet);
            }
            None => self.drop_at(id, packet, DropReason::TooLarge),
        }
    }
}
