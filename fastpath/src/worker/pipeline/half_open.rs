//! Media that matches no flow in full, and may belong to one that leaves an end open.

use std::net::SocketAddr;

use super::Pipeline;
use crate::driver::Packet;
use crate::shared::table::Key;
use crate::shared::wire::{self, Datagram, protocol, udp};
use crate::{FlowId, PortId, Time};

fn udp_ends(ip: &Datagram, frame: &[u8]) -> Option<[SocketAddr; 2]> {
    let [source, destination] = ip.ports(frame).filter(|_| ip.protocol == protocol::UDP)?;
    Some([SocketAddr::new(ip.source, source), SocketAddr::new(ip.destination, destination)])
}

impl<P: Packet> Pipeline<P> {
    fn find(&self, [source, destination]: [SocketAddr; 2]) -> Option<FlowId> {
        self.table.find(Key::inline(&self.table.hasher, source, destination))
    }

    /// Half a match counts only for what begins as RTP and RTCP do, with version 2.
    pub(crate) fn find_open(&self, now: Time, ip: &Datagram, frame: &[u8]) -> Option<FlowId> {
        let tap = self.tap.as_ref().filter(|_| matches!(ip.payload(frame).get(udp::HEADER), Some(0x80..=0xBF)))?;
        tap.open_ends(now, udp_ends(ip, frame)?).find_map(|ends| self.find(ends))
    }

    /// The flow that a frame would belong to on the inline port `port`.
    pub(crate) fn flow_of(&self, now: Time, port: PortId, frame: &[u8], length: usize) -> Option<FlowId> {
        let ip = wire::parse(self.ports.get(port.index())?.framing, frame, length).ok()?.datagram?;
        self.find(udp_ends(&ip, frame)?).or_else(|| self.find_open(now, &ip, frame))
    }
}
