//! While a trace runs, each packet that may be wanted goes through the pipeline alone, and its verdict is read off
//! the counters. So the stages know nothing of tracing, and it costs nothing while it is off.

use arrayvec::ArrayVec;
use ringbuf::traits::{Observer, Producer};

use super::{Pipeline, Worker};
use crate::driver::{Driver, Packet};
use crate::shared::host::HostFrame;
use crate::shared::table::Group;
use crate::shared::trace::{MAX_FLOWS, Record, Verdict};
use crate::shared::wire::{chunk, udp};
use crate::{DropReason, PortId, Time};

impl<P> Pipeline<P> {
    /// By reason, over all ports.
    fn drops(&self) -> [u64; DropReason::ALL.len()] {
        std::array::from_fn(|at| self.ports.iter().map(|port| port.egress.cells().drops(DropReason::ALL[at])).sum())
    }
}

impl<D: Driver> Worker<D> {
    #[cold]
    pub(super) fn pass_traced(&mut self, now: Time, port: PortId, overloaded: bool) {
        let (store, framing) = (&self.pipeline.table.store, self.pipeline.ports[port.index()].framing);
        let traced = self.pipeline.trace.flows.iter().flatten();
        let wanted_ports: ArrayVec<_, MAX_FLOWS> = traced.map(|&id| store.flow(id).key().ports()).collect();
        // A flow may leave either port open, as zero.
        let may_be_wanted = |packet: &D::Packet| {
            let udp = udp::locate(framing, packet.bytes(), packet.length()).map(|layout| layout.udp.into());
            udp.and_then(|udp| chunk::<4>(packet.bytes(), udp)).is_some_and(|ports| {
                let ports = ports.as_chunks::<2>().0;
                wanted_ports.iter().any(|wanted| (0..2).all(|end| wanted[end] == [0; 2] || wanted[end] == ports[end]))
            })
        };
        for packet in std::mem::take(&mut self.probes.packets.together) {
            if self.pipeline.trace.packets_left > 0 && !self.pipeline.rings.traced.is_full() && may_be_wanted(&packet) {
                self.pass(now, port, overloaded);
                self.finish_burst(now);
                self.pass_alone(now, port, packet);
            } else {
                self.probes.packets.together.push(packet);
            }
        }
        self.pass(now, port, overloaded);
    }

    fn pass_alone(&mut self, now: Time, port: PortId, packet: D::Packet) {
        let (bytes, length) = (packet.bytes().iter().copied().take(HostFrame::MAX).collect(), packet.length());
        let (order, drops) = (self.pipeline.trace, self.pipeline.drops());
        let marks = order.flows.map(|id| id.map(|id| self.pipeline.table.store.marks(id)));
        self.probes.packets.together.push(packet);
        self.pass(now, port, false);

        let (pipeline, flow) = (&mut self.pipeline, self.probes.batch.flows[0]);
        if let Some(place) = order.flows.iter().position(|&id| id == Some(flow)) {
            let marked = marks[place] != Some(pipeline.table.store.marks(flow));
            let risen =
                DropReason::ALL.iter().zip(pipeline.drops()).zip(drops).filter(|((_, after), before)| after > before);
            // One that has made room for it is another packet.
            let is_held = pipeline.held.back().is_some_and(|held| (held.flow, held.since) == (flow, now));
            let dropped =
                risen.map(|((&reason, _), _)| reason).find(|&reason| reason != DropReason::PushedOut && !is_held);
            let exit = pipeline.ports[port.index()].peer.unwrap_or(PortId(self.probes.exits[0]));
            let class = Group(self.probes.batch.groups[0]).lane().class();
            let verdict = match (dropped, pipeline.ports.get(exit.index()).map(|exit| exit.egress.next_departure())) {
                (Some(reason), _) => Verdict::Dropped(reason),
                (None, None) => Verdict::Held,
                (None, Some(None)) => Verdict::Sent { port: exit, class },
                (None, Some(_)) => Verdict::Queued { port: exit, class, marked },
            };
            let frame = HostFrame { port, bytes };
            let record = Record { serial: order.serial, flow, time: now, length, frame, verdict };
            pipeline.trace.packets_left -= u32::from(pipeline.rings.traced.try_push(record).is_ok());
        }
        self.finish_burst(now);
    }
}
