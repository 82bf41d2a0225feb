//! A discrete-event simulation: one worker on the software driver and a virtual clock.

use crate::driver::software::{Frame, Software, Wire};
use crate::driver::{BURST, Packet};
use crate::{FlowId, Handle, PortId, Settings, SetupError, Time, Worker, build};

/// A packet as it starts on the wire.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Departure<'a> {
    /// The port that it leaves by.
    pub port: PortId,
    /// When its first bit does.
    pub time: Time,
    /// As much of the frame as was offered.
    pub bytes: &'a [u8],
    /// The frame's whole length.
    pub length: usize,
    /// As given to [`Simulation::offer`], or 0 for the fast path's own frames.
    pub tag: u64,
}

/// The real pipeline on a clock that jumps from event to event.
/// With a fixed seed, the same input gives the same output.
///
/// ```
/// use bluelight_fastpath::{BitRate, PortId, Settings, Simulation};
///
/// let (mut simulation, _handle) = Simulation::new(&Settings::single_link(BitRate::mbit(1)))?;
/// // With the link's overhead of 24 bytes, each frame takes one millisecond.
/// for tag in 0..3 {
///     simulation.offer(PortId(0), &[0; 101], 101, tag);
/// }
///
/// let mut milliseconds = Vec::new();
/// simulation.drain(|departure| milliseconds.push(departure.time.nanos() / 1_000_000));
/// assert_eq!(milliseconds, [0, 1, 2]);
/// # Ok::<(), bluelight_fastpath::SetupError>(())
/// ```
pub struct Simulation {
    worker: Worker<Software>,
    wires: Vec<Wire>,
    now: Time,
}

impl Simulation {
    /// Starts at [`Time::ZERO`], with one worker whatever `settings` says.
    pub fn new(settings: &Settings) -> Result<(Self, Handle), SetupError> {
        let mut settings = settings.clone();
        settings.workers = 1;
        let (handle, mut contexts) = build(&settings)?;
        // The rings are emptied at every step of the clock, and hold all that one step can send.
        let largest_buffer = settings.ports.iter().map(|port| port.buffer).max().unwrap_or(0);
        let (driver, wires) = Software::new(settings.ports.len(), largest_buffer + 2 * BURST);
        let worker = Worker::new(contexts.remove(0), driver);
        Ok((Self { worker, wires, now: Time::ZERO }, handle))
    }

    /// The virtual clock.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Has the worker carry out every command that `handle` has been given, however many.
    pub fn apply_commands(&mut self, handle: &mut Handle) {
        handle.flush();
        while self.worker.apply_commands(self.now) {
            handle.flush();
        }
    }

    /// A frame arrives on `port` now. `bytes` are the start of its `length` bytes; `tag` comes back with its departure.
    pub fn offer(&mut self, port: PortId, bytes: &[u8], length: usize, tag: u64) {
        if let Some(wire) = self.wires.get_mut(port.index()) {
            wire.send_cut(bytes, length, tag);
            self.worker.poll(self.now);
        }
    }

    /// The flow that would take a frame, if it were offered to the inline port `port` now.
    #[doc(hidden)]
    pub fn flow_of(&self, port: PortId, bytes: &[u8], length: usize) -> Option<FlowId> {
        self.worker.flow_of(self.now, port, bytes, length)
    }

    /// Moves the clock on to `time`, never back, and shows `departed` every packet that starts by then.
    pub fn run_until(&mut self, time: Time, mut departed: impl FnMut(Departure<'_>)) {
        self.run(time, &mut departed);
        if time > self.now {
            self.now = time;
            self.step(&mut departed);
        }
    }

    /// Moves the clock on until no packet is queued.
    pub fn drain(&mut self, mut departed: impl FnMut(Departure<'_>)) {
        self.run(Time::from_nanos(u64::MAX), &mut departed);
    }

    fn run(&mut self, until: Time, departed: &mut impl FnMut(Departure<'_>)) {
        self.step(departed);
        while let Some(next) = self.worker.next_departure().filter(|&next| next <= until) {
            self.now = self.now.max(next);
            self.step(departed);
        }
    }

    fn step(&mut self, departed: &mut impl FnMut(Departure<'_>)) {
        self.worker.poll(self.now);
        for (port, wire) in (0..).map(PortId).zip(&mut self.wires) {
            wire.receive(|frame: &Frame| {
                departed(Departure {
                    port,
                    time: self.now,
                    bytes: frame.bytes(),
                    length: frame.length(),
                    tag: frame.tag(),
                });
            });
        }
    }
}
