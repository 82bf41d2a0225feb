//! Running the inline pipeline one stage at a time, for the project's own benchmark.

use super::Worker;
use super::ingress::meter;
use super::ingress::parse::Parser;
use crate::driver::Driver;
use crate::shared::mask::PacketMask;
use crate::shared::table::KeyBuilder;
use crate::{Framing, PortId, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// The driver's work.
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

/// What one stage hands on to the next, beside the burst.
#[derive(Default)]
pub(crate) struct Progress {
    count: usize,
    pub(crate) now: Time,
}

impl<D: Driver> Worker<D> {
    pub(crate) fn run_stage(&mut self, stage: Stage, progress: &mut Progress) {
        const PORT: PortId = PortId(0);
        let Worker { pipeline, burst, driver } = self;
        let table = &pipeline.table;
        let egress = &mut pipeline.ports[0].egress;
        match stage {
            Stage::Receive => {
                progress.now = driver.time(Time::ZERO);
                driver.receive(PORT, &mut burst.packets.contiguous);
                progress.count = burst.packets.contiguous.len();
            }
            Stage::Parse => {
                let parser =
                    Parser::new(table, KeyBuilder::<false> { port: PORT }, Framing::Ethernet, egress.overhead());
                burst.parse(&parser);
            }
            Stage::Guess => burst.guess(table, progress.count),
            Stage::Meter => meter::meter_inline(progress.now, table, PORT, burst, progress.count),
            Stage::Offer => {
                egress.begin_burst(progress.now, PacketMask::first(progress.count));
                pipeline.offer_inline(progress.now, PORT, burst, PacketMask::first(progress.count), driver);
            }
            Stage::Transmit => {
                driver.release(&mut pipeline.to_free);
                egress.transmit(progress.now, driver);
                egress.run_housekeeping(progress.now, driver);
            }
        }
    }
}
