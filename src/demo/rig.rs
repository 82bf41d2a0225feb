//! The demo's test rig: a driver with the senders at one end of its wire and a receiver at the other.
//!
//! Both run on the worker's own thread. So the demo needs only one core, and when a busy machine takes the worker off
//! that core, the senders pause too instead of flooding the worker on its return.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use bluelight_fastpath::driver::software::{Frame, Software, Wire};
use bluelight_fastpath::driver::{BURST, Burst, Driver, Packet};
use bluelight_fastpath::{Clock, PortId, PortSettings, Time};

use super::counters::{LinkCounters, PacketLabel};
use super::fifo::Fifo;
use super::scene::Sender;

/// How long the senders send.
pub(super) const SENDING: Duration = Duration::from_secs(6);
/// Calls are judged from here on, when the overload has set in and calls with ECN have had their warning.
pub(super) const SETTLING: Duration = Duration::from_secs(2);
/// The time that the queues get to empty.
const DRAINING: Duration = Duration::from_millis(200);
/// Sending ends after this much real time, even on a machine that is too busy to give the worker its share.
const SENDING_TIMEOUT: Duration = Duration::from_secs(8);
/// A longer time between two polls means that the worker had lost its core.
const MAX_POLL_GAP: Duration = Duration::from_millis(2);
/// A packet is sent up to this part of its sender's interval late.
const MAX_JITTER: f64 = 0.5;
const WIRE_CAPACITY: usize = 16 * BURST;
const SEED: u64 = 1;

/// The result of the demo: the same packets through two links.
#[derive(Clone)]
pub(super) struct Measurement {
    pub(super) bluelight: LinkCounters,
    pub(super) fifo: LinkCounters,
    /// On the wire.
    pub(super) offered_bytes: u64,
    /// How long the senders sent.
    pub(super) duration: Duration,
    /// How long the worker was kept off its core meanwhile.
    pub(super) stalled: Duration,
}

/// A sender's next packet, with times on the senders' clock. The first field orders the schedule.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct NextPacket {
    due: Duration,
    /// When it would be due without jitter.
    nominal: Duration,
    sender: u8,
}

/// The senders' clock. It follows the real one, but stands still while the worker is off its core.
struct SendersClock {
    started: Time,
    last_poll: Time,
    elapsed: Duration,
}

impl SendersClock {
    fn starting_at(now: Time) -> Self {
        Self { started: now, last_poll: now, elapsed: Duration::ZERO }
    }

    fn advance(&mut self, now: Time) {
        self.elapsed += (now - self.last_poll).min(MAX_POLL_GAP);
        self.last_poll = now;
    }

    fn real_elapsed(&self) -> Duration {
        self.last_poll - self.started
    }
}

pub(super) struct Rig {
    driver: Software,
    wire: Wire,
    /// The bytes that a frame takes on the wire beyond its own.
    overhead: u64,
    fifo: Fifo,
    senders: Vec<Sender>,
    schedule: BinaryHeap<Reverse<NextPacket>>,
    random: fastrand::Rng,
    /// `None` until the start.
    clock: Option<SendersClock>,
    measurement: Measurement,
    start: mpsc::Receiver<()>,
    /// `None` once the measurement has been sent.
    finish: Option<mpsc::Sender<Measurement>>,
}

impl Rig {
    /// The rig waits for a message on `start`, runs the traffic, and sends what it measured to `finish`.
    pub(super) fn new(
        senders: &[Sender],
        link: &PortSettings,
        start: mpsc::Receiver<()>,
        finish: mpsc::Sender<Measurement>,
    ) -> Result<Self> {
        let (driver, mut wires) = Software::new(1, WIRE_CAPACITY);
        let mut random = fastrand::Rng::with_seed(SEED);
        let mut schedule = BinaryHeap::new();
        for (sender, index) in senders.iter().zip(0..) {
            let phase = sender.interval.mul_f64(random.f64());
            schedule.push(Reverse(NextPacket { due: phase, nominal: phase, sender: index }));
        }
        let measurement = Measurement {
            bluelight: LinkCounters::new(senders.len())?,
            fifo: LinkCounters::new(senders.len())?,
            offered_bytes: 0,
            duration: Duration::ZERO,
            stalled: Duration::ZERO,
        };
        Ok(Self {
            driver,
            wire: wires.remove(0),
            overhead: link.overhead.into(),
            fifo: Fifo::new(link.rate),
            senders: senders.to_vec(),
            schedule,
            random,
            clock: None,
            measurement,
            start,
            finish: Some(finish),
        })
    }

    fn poll(&mut self, now: Time) {
        if self.clock.is_none() && self.start.try_recv().is_ok() {
            self.clock = Some(SendersClock::starting_at(now));
        }
        let Some(clock) = &mut self.clock else { return };
        clock.advance(now);
        let elapsed = clock.elapsed;
        let real_elapsed = clock.real_elapsed();

        if elapsed < SENDING && real_elapsed < SENDING_TIMEOUT {
            self.measurement.duration = elapsed;
            self.measurement.stalled = real_elapsed - elapsed;
            while let Some(sender) = self.next_due_sender(elapsed) {
                self.send(PacketLabel { arrival: now, is_settled: elapsed >= SETTLING, sender });
            }
        } else if elapsed > self.measurement.duration + DRAINING
            && let Some(finish) = self.finish.take()
        {
            // This fails only if the demo has given up.
            let _ = finish.send(self.measurement.clone());
        }
    }

    /// A sender whose packet is due. Its packet after that is scheduled.
    fn next_due_sender(&mut self, elapsed: Duration) -> Option<u8> {
        let mut first = self.schedule.peek_mut()?;
        let Reverse(next) = &mut *first;
        if next.due > elapsed {
            return None;
        }
        let interval = self.senders[usize::from(next.sender)].interval;
        next.due = next.nominal + interval.mul_f64(1.0 + self.random.f64() * MAX_JITTER);
        next.nominal += interval;
        Some(next.sender)
    }

    /// Offers one packet to both links.
    fn send(&mut self, label: PacketLabel) {
        let sender = &self.senders[usize::from(label.sender)];
        let wire_bytes = sender.frame.len() as u64 + self.overhead;
        self.measurement.offered_bytes += wire_bytes;

        self.measurement.bluelight.count_offer(sender.kind, label);
        self.wire.send(&sender.frame, label.to_tag());

        self.measurement.fifo.count_offer(sender.kind, label);
        if let Some(delay) = self.fifo.offer(label.arrival, wire_bytes) {
            self.measurement.fifo.count_delivery(sender.kind, label, &sender.frame, delay);
        }
    }
}

impl Driver for Rig {
    type Packet = Frame;

    fn receive(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        self.poll(Clock::now());
        self.driver.receive(port, burst);
    }

    fn transmit(&mut self, port: PortId, burst: &mut Burst<Frame>) {
        self.driver.transmit(port, burst);
        let now = Clock::now();
        self.wire.receive(|frame| {
            let label = PacketLabel::from_tag(frame.tag());
            let kind = self.senders[usize::from(label.sender)].kind;
            self.measurement.bluelight.count_delivery(kind, label, frame.bytes(), now - label.arrival);
        });
    }

    fn release(&mut self, burst: &mut Burst<Frame>) {
        self.driver.release(burst);
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Frame> {
        self.driver.allocate(frame)
    }
}
