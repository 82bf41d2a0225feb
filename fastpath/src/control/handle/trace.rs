//! Starts a packet trace, and collects its records.

use ringbuf::traits::Consumer;

use super::Handle;
use crate::shared::command::Command;
use crate::shared::trace::{MAX_FLOWS, TraceRequest};
use crate::{FlowId, Traced};

impl Handle {
    /// How many flows one trace covers at most.
    pub const MAX_TRACED_FLOWS: usize = MAX_FLOWS;

    /// Has each worker report its next `packets` of `flows`, in place of any earlier trace. An empty list ends it.
    /// A worker passes over packets while 256 of its reports wait for [`Handle::poll_trace`].
    pub fn trace(&mut self, flows: &[FlowId], packets: u32) {
        self.trace_serial = self.trace_serial.wrapping_add(1);
        let mut live = flows.iter().copied().filter(|&id| self.flows.added(id).is_some());
        let flows = std::array::from_fn(|_| live.next());
        let packets_left = if flows[0].is_some() { packets } else { 0 };
        self.send(Command::Trace(TraceRequest { serial: self.trace_serial, flows, packets_left }));
    }

    /// The next packet of the trace, if one has come.
    pub fn poll_trace(&mut self) -> Option<Traced> {
        for worker in &mut self.workers {
            while let Some(record) = worker.rings.traced.try_pop() {
                if record.serial == self.trace_serial {
                    return Some(record.into());
                }
            }
        }
        None
    }
}
