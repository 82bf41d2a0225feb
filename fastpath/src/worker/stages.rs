//! The inline pipeline one stage at a time, for the project's own benchmark. It is no part of the interface.

use super::Worker;
use super::ingress::meter;
use super::ingress::parse::Parser;
use crate::driver::Driver;
use crate::driver::generator::{Generator, SoftwarePool, Workload};
use crate::shared::mask::PacketMask;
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
        let (mut handle, mut contexts) = crate::build(&settings)?;
        let mut worker =
            Worker::new(contexts.remove(0), Generator::new(workload, 0, SoftwarePool::new(settings.packets_held())));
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
        let Worker { pipeline, burst, driver } = &mut self.worker;
        let table = &pipeline.table;
        let egress = &mut pipeline.ports[0].egress;
        match stage {
            Stage::Receive => {
                self.now = driver.time(Time::ZERO);
                driver.receive(PORT, &mut burst.packets.contiguous);
                self.count = burst.packets.contiguous.len();
            }
            Stage::Parse => {
                let parser = Parser::new(table, Scope::<false>(PORT), Framing::Ethernet, egress.overhead());
                burst.parse(&parser);
            }
            Stage::Guess => burst.guess(table, self.count),
            Stage::Meter => meter::meter_inline(self.now, table, PORT, burst, self.count),
            Stage::Offer => {
                egress.begin_burst(self.now, PacketMask::first(self.count));
                pipeline.offer_inline(self.now, PORT, burst, PacketMask::first(self.count), driver);
            }
            Stage::Transmit => {
                driver.release(&mut pipeline.to_free);
                egress.transmit(self.now, driver);
                egress.run_housekeeping(self.now, driver);
            }
        }
    }
}
