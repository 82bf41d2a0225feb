//! The inline pipeline on a generated workload, one stage at a time. It serves the project's own benchmark, and is no
//! part of the interface.

use std::time::Duration;

use crate::driver::generator::{Generator, SoftwarePool, Workload};
use crate::worker::stages::Progress;
pub use crate::worker::stages::Stage;
use crate::{Handle, Time, Worker};

const CONTROL_INTERVAL: Duration = Duration::from_millis(2);

pub struct Stages {
    worker: Worker<Generator<SoftwarePool>>,
    handle: Handle,
    progress: Progress,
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
        Ok(Self { worker, handle, progress: Progress::default(), next_control: Time::ZERO })
    }

    /// Run them in the order of [`Stage::ALL`]. The first includes the control thread's work.
    pub fn run(&mut self, stage: Stage) {
        if stage == Stage::Receive {
            let now = self.progress.now;
            if now >= self.next_control {
                self.handle.poll(now);
                self.next_control = now + CONTROL_INTERVAL;
            }
            self.worker.apply_commands(now);
        }
        self.worker.run_stage(stage, &mut self.progress);
    }
}
