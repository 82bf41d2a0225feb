//! The inline pipeline one stage at a time, for the project's own benchmark. It is no part of the interface.

use super::Worker;
use super::ingress::parse::Parser;
use super::pipeline::inline;
use crate::driver::Driver;
use crate::driver::generator::{Generator, SoftwarePool, Workload};
use crate::shared::mask::Members;
use crate::shared::table::Scope;
use crate::{Framing, Handle, PortId, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// The generator's work, and the control thread's.
    Receive,
    Parse,
    Guess,
    /// Confirming the flow, and metering it.
    Meter,
    /// AQM, rewrite and enqueue, or sending at once.
    Offer,
    /// Scheduler, shaper and freeing.
    Transmit,
}

impl Stage {
    pub const ALL: [Self; 6] = [Self::Receive, Self::Parse, Self::Guess, Self::Meter, Self::Offer, Self::Transmit];
}

pub struct Stages {
    worker: Worker<Generator<SoftwarePool>>,
    handle: Handle,
    count: usize,
    now: Time,
    next_control: Time,
}

impl Stages {
    pub fn new(workload: Workload) -> Result<Self, Box<dyn std::error::Error>> {
        let settings = workload.settings();
        let (mut handle, mut seats) = crate::build(&settings)?;
        let mut worker =
            Worker::new(seats.remove(0), Generator::new(workload, 0, SoftwarePool::new(settings.packets_held())));
        for flow in 0..workload.flows {
            handle.add_flow(workload.flow(flow))?;
            worker.apply_commands(Time::ZERO);
        }
        Ok(Self { worker, handle, count: 0, now: Time::ZERO, next_control: Time::ZERO })
    }

    /// Run them in the order of [`Stage::ALL`].
    pub fn run(&mut self, stage: Stage) {
        const PORT: PortId = PortId(0);
        if stage == Stage::Receive {
            if self.now >= self.next_control {
                self.handle.poll(self.now);
                self.next_control = self.now + std::time::Duration::from_millis(2);
            }
            self.worker.apply_commands(self.now);
        }
        let Worker { pipeline, probes, driver } = &mut self.worker;
        let (table, egress) = (&pipeline.table, &mut pipeline.ports[0].egress);
        match stage {
            Stage::Receive => {
                self.now = driver.time(Time::ZERO);
                driver.receive(PORT, &mut probes.packets.together);
                self.count = probes.packets.together.len();
            }
            Stage::Parse => {
                let parser = Parser::new(table, Scope::<false>(PORT), Framing::Ethernet, egress.overhead());
                probes.parse(&parser);
            }
            Stage::Guess => probes.guess(table, self.count),
            Stage::Meter => inline::meter(self.now, table, PORT, probes, self.count),
            Stage::Offer => {
                egress.expect(self.now, Members::first(self.count));
                pipeline.offer_inline(self.now, PORT, probes, Members::first(self.count), driver);
            }
            Stage::Transmit => {
                driver.release(&mut pipeline.bin);
                egress.transmit(self.now, driver);
                egress.keep_up(self.now, driver);
            }
        }
    }
}
