//! What a worker does for the control thread, between bursts.

use std::sync::atomic::Ordering::{Relaxed, Release};

use ringbuf::traits::{Consumer, Observer};

use super::{Pipeline, Port, Worker};
use crate::driver::Driver;
use crate::shared::command::Command;
use crate::shared::relay::Hop;
use crate::shared::table::{Entry, Key};
use crate::{FlowId, Time};

/// Each command is a few cache misses; this many delay a burst by a few microseconds.
const COMMANDS_PER_POLL: u64 = 32;
const HOST_FRAMES_PER_POLL: usize = 8;

impl<D: Driver> Worker<D> {
    /// True if there were any commands, or frames from the slow path.
    #[inline(always)]
    pub(crate) fn apply_commands(&mut self, now: Time) -> bool {
        let rings = &self.pipeline.rings;
        let (has_commands, has_frames) = (!rings.commands.is_empty(), !rings.from_host.is_empty());
        if has_commands {
            self.apply_some(now);
        }
        if has_frames {
            self.send_host_frames(now);
        }
        if !self.pipeline.held.is_empty() {
            self.pipeline.expire_held(now);
            self.finish_burst(now);
        }
        has_commands | has_frames
    }

    #[inline(never)]
    fn apply_some(&mut self, now: Time) {
        // So that the commands' cache misses overlap.
        for command in self.pipeline.rings.commands.iter().take(COMMANDS_PER_POLL as usize) {
            match command {
                Command::SetFlow { id, entry, .. } => self.pipeline.table.prefetch_for(*id, Some(entry)),
                Command::RemoveFlow(id) | Command::SetShed(id, _) => self.pipeline.table.prefetch_for(*id, None),
                _ => {}
            }
        }
        let (mut count, mut may_release_held) = (0, false);
        while count < COMMANDS_PER_POLL
            && let Some(command) = self.pipeline.rings.commands.try_pop()
        {
            count += 1;
            match command {
                Command::SetFlow { id, is_new, entry, rewrite, latch } => {
                    let Pipeline { table, relay, .. } = &self.pipeline;
                    let old_hop = || relay.rewrite(table.store.flow(id)).map(|old| old.hop);
                    may_release_held |= !is_new && rewrite.is_some_and(|new| old_hop() != Some(new.hop));
                    self.set_flow(now, id, is_new, &entry);
                    if let Some(rewrite) = &rewrite {
                        self.pipeline.relay.attach(self.pipeline.table.store.flow(id), rewrite, latch);
                    }
                }
                Command::RemoveFlow(id) => {
                    self.pipeline.relay.detach(self.pipeline.table.store.flow(id));
                    self.pipeline.table.remove(id);
                    if self.pipeline.trace.packets_left > 0 {
                        self.pipeline
                            .trace
                            .flows
                            .iter_mut()
                            .filter(|traced| **traced == Some(id))
                            .for_each(|traced| *traced = None);
                    }
                }
                Command::Trace(order) => self.pipeline.trace = order,
                Command::SetShed(id, shed) => self.pipeline.table.store.flow(id).set_shed(shed),
                Command::SetHop(id, port, hop) => {
                    let Port { link, egress, .. } = &self.pipeline.ports[port.index()];
                    self.pipeline.relay.set_hop(id, hop, (port, link, egress.overhead().bytes()));
                    may_release_held |= hop != Hop::Pending;
                }
                Command::SetRates(port, rates) => self.pipeline.ports[port.index()].egress.set_rates(rates),
            }
        }
        if may_release_held {
            // All of them and before any new packet, which keeps each flow in order.
            for _ in 0..self.pipeline.held.len() {
                self.pipeline.retry_held(now, &mut self.probes, &mut self.driver);
                self.finish_burst(now);
            }
        }
        let applied = &self.pipeline.rings.applied;
        applied.store(applied.load(Relaxed) + count, Release);
    }

    fn set_flow(&mut self, now: Time, id: FlowId, is_new: bool, entry: &Entry) {
        let flow = self.pipeline.table.store.flow(id);
        self.pipeline.relay.detach(flow);
        let (from, to) = (flow.treatment().lane(), entry.treatment.lane());
        if !is_new && from != to && flow.key() != Key::default() {
            self.pipeline.ports.iter_mut().for_each(|port| port.egress.move_flow(id, flow.due(), from, to));
        }
        self.pipeline.table.set(id, entry, is_new, now);
    }

    #[inline(never)]
    fn send_host_frames(&mut self, now: Time) {
        for _ in 0..HOST_FRAMES_PER_POLL {
            let Some(frame) = self.pipeline.rings.from_host.try_pop() else { break };
            match self.driver.allocate(&frame.bytes) {
                Some(packet) => drop(self.pipeline.pass_stranger(now, frame.port, frame.port, packet, false)),
                None => {
                    self.pipeline.ports[frame.port.index()].egress.cells().count_drop(crate::DropReason::BufferFull)
                }
            }
        }
        self.finish_burst(now);
    }
}
