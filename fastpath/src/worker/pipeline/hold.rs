//! The hold queue: relayed packets wait here, still unchanged, while ARP or neighbour discovery resolves their next
//! hop.

use std::collections::VecDeque;
use std::time::Duration;

use super::Pipeline;
use super::slow_path::Origin;
use crate::driver::{BURST, Driver, Packet};
use crate::shared::mask::PacketMask;
use crate::shared::settings::MAX_HELD;
use crate::shared::table::Key;
use crate::worker::ingress::BurstState;
use crate::worker::rewrite::ReceivedHeaders;
use crate::{DropReason, Time};

const HOLD_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct HeldPacket<P> {
    packet: P,
    pub(crate) origin: Origin,
    /// The key of its flow, which tells whether the flow's id still names that flow.
    key: Key,
}

/// Oldest first. It has room for [`MAX_HELD`] packets, so it never allocates.
pub(crate) type HoldQueue<P> = VecDeque<HeldPacket<P>>;

impl<P: Packet> Pipeline<P> {
    #[cold]
    pub(super) fn hold(&mut self, origin: Origin, packet: P) {
        if self.held.len() == MAX_HELD {
            self.drop_oldest_held();
        }
        let key = self.table.store.flow(origin.flow).key();
        self.held.push_back(HeldPacket { packet, origin, key });
    }

    /// Drops up to a burst of the packets that have been held too long.
    pub(crate) fn expire_held(&mut self, now: Time) {
        for _ in 0..BURST {
            if self.held.front().is_none_or(|oldest| now - oldest.origin.since < HOLD_TIMEOUT) {
                break;
            }
            self.drop_oldest_held();
        }
    }

    /// Tries the oldest held packet again. If its next hop is still pending, it goes to the back.
    pub(crate) fn retry_held<D: Driver<Packet = P>>(&mut self, now: Time, burst: &mut BurstState<P>, driver: &mut D) {
        let Some(held) = self.held.pop_front() else { return };
        if self.still_has_flow(&held)
            && let Some(rewrite) = self.rewrite_of(held.origin.flow)
            && let Some(headers) = ReceivedHeaders::read(held.packet.bytes(), held.origin.layout)
        {
            let rewritten = self.forward(held.origin, &rewrite, held.packet, headers);
            self.rejoin_burst(burst, 0, rewritten);
            self.offer_relayed(now, burst, PacketMask::first(1), driver);
        } else {
            self.drop_at(held.origin.port, held.packet, DropReason::NoCall);
        }
    }

    fn drop_oldest_held(&mut self) {
        let Some(held) = self.held.pop_front() else {
            debug_assert!(false, "the caller has seen a held packet");
            return;
        };
        if self.still_has_flow(&held) {
            self.drop_of_flow(held.origin, held.packet, DropReason::NoNextHop);
        } else {
            self.drop_at(held.origin.port, held.packet, DropReason::NoNextHop);
        }
    }

    fn still_has_flow(&self, held: &HeldPacket<P>) -> bool {
        self.table.store.flow(held.origin.flow).key() == held.key
    }
}
