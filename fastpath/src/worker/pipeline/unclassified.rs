//! Frames of no call: signalling goes first, and the rest last.

use super::Pipeline;
use super::inline::set_tos;
use crate::driver::Packet;
use crate::shared::signalling;
use crate::shared::table::{Hasher, widened};
use crate::shared::wire::tos::{Tos, TosField};
use crate::shared::wire::{self, Datagram, Frame};
use crate::{DropReason, Dscp, FlowId, PortId, Time};

impl<P: Packet> Pipeline<P> {
    /// Queues a frame of no call for `to`: signalling first, the rest last, and none with the ETS code point.
    /// Gives it back if it belongs to a flow that leaves an end open after all.
    #[inline(never)]
    pub(crate) fn pass_stranger(
        &mut self,
        now: Time,
        from: PortId,
        to: PortId,
        mut packet: P,
        overloaded: bool,
    ) -> Option<(P, FlowId)> {
        let (port, bytes) = (&self.ports[from.index()], packet.bytes());
        let (parsed, mut followed) = (wire::parse(port.framing, bytes, packet.length()), None);
        if let (Some(tap), Some(_), Ok(Frame { link, datagram: Some(ip) })) = (&mut self.tap, port.peer, &parsed) {
            followed = tap.inspect(now, ip, bytes, link.payload);
            if let Some(flow) = self.find_open(now, ip, bytes).filter(|_| followed.is_none()) {
                return Some((packet, flow));
            }
        }
        let (link, signalling, hash) = match parsed {
            Ok(frame) => (
                Some(frame.link),
                followed.or_else(|| signalling::classify(&frame, bytes, &self.signalling_peers)),
                frame.datagram.map_or(frame.link.ethertype.into(), |ip| flow_hash(&self.table.hasher, &ip, bytes)),
            ),
            Err(fault) => {
                port.egress.cells().count_malformed(fault);
                (wire::link::parse(port.framing, bytes).ok(), None, 0)
            }
        };
        if overloaded && signalling.is_none() {
            port.egress.cells().count_drop(DropReason::CpuOverload);
            self.bin.push(packet);
            return None;
        }
        // A malformed packet is checked for the ETS code point too, since the next router may be less strict.
        let ip = link.and_then(|link| Some((link.payload, link.family()?)));
        let tos = ip.and_then(|(ip, family)| Some(TosField::new(packet.bytes_mut(), ip, family)?.get()));
        let (ets_dscp, egress) = (self.ets_dscp, &mut self.ports[to.index()].egress);
        let (cost, markable) = (egress.cost(packet.length()), tos.is_some_and(Tos::is_ecn_capable));
        egress.offer_other(now, packet, cost, signalling, (hash, markable), &mut self.bin, |packet, marked| {
            let Some(((ip, family), arrived)) = ip.zip(tos) else { return };
            let leaving = if arrived.dscp() == ets_dscp { arrived.with_dscp(Dscp::DEFAULT) } else { arrived };
            if leaving.marked_if(marked) != arrived {
                set_tos(packet, ip, family, leaving.marked_if(marked));
            }
        });
        None
    }
}

/// Fragments hash on their addresses alone, so that those of one datagram stay in order.
fn flow_hash(hasher: &Hasher, ip: &Datagram, bytes: &[u8]) -> u64 {
    let whole = ip.fragment == wire::Fragment::Whole;
    let [source_port, destination_port] = ip.ports(bytes).filter(|_| whole).unwrap_or_default().map(u64::from);
    let detail = source_port | destination_port << 16 | u64::from(if whole { ip.protocol } else { 0 }) << 32;
    hasher.chain(detail, &widened([ip.source, ip.destination])) >> 32
}
