//! The gateway and its one link on a virtual clock, with messages and packets fed to it in time order.

use std::time::Duration;

use anyhow::Result;
use bluelight_control::frontend::follow::FollowSettings;
use bluelight_control::gateway::Gateway;
use bluelight_fastpath::{Departure, PortCounters, PortId, Settings, Simulation, Time};

use super::controller::{self, Controller};
use super::destination::Destination;
use super::follow::{FollowReport, Following};
use super::report::Transactions;
use crate::capture::Packet;
use crate::config::Config;

const PORT: PortId = PortId(0);
/// How often the control thread's periodic work is done.
const TICK: Duration = Duration::from_millis(4);
/// After this long a silence its measurements have settled, so the clock may jump: a gap can be years.
const SETTLED: Duration = Duration::from_secs(5);
/// Any fixed key makes the hash, and so the output, the same each time.
const SEED: u64 = 0;

/// Takes each packet as it starts on the wire: its time since the first packet, its bytes and its whole length.
type Record<'a> = &'a mut dyn FnMut(Duration, &[u8], usize) -> Result<()>;

pub(super) struct Link<'a> {
    simulation: Simulation,
    gateway: Gateway,
    following: Option<Following>,
    controller: Controller,
    replies: Option<&'a mut Destination>,
    record: Record<'a>,
    next_tick: Time,
    last_arrival: Time,
}

impl<'a> Link<'a> {
    pub(super) fn new(
        config: &Config,
        mut settings: Settings,
        follow: Option<FollowSettings>,
        controller: Controller,
        replies: Option<&'a mut Destination>,
        record: Record<'a>,
    ) -> Result<Self> {
        (settings.seed, settings.tap) = (Some(SEED), follow.as_ref().map(FollowSettings::tap));
        let (simulation, handle) = Simulation::new(&settings)?;
        let mut gateway = Gateway::new(config.gateway.clone(), handle);
        let following = follow.map(|follow| Following::new(follow, &mut gateway));
        Ok(Self {
            simulation,
            gateway,
            following,
            controller,
            replies,
            record,
            next_tick: Time::ZERO,
            last_arrival: Time::ZERO,
        })
    }

    pub(super) fn offer(&mut self, arrival: Time, packet: &Packet) -> Result<()> {
        self.apply_messages_until(arrival)?;
        self.advance_to(arrival)?;
        let flow = || self.simulation.flow_of(PORT, &packet.bytes, packet.length);
        let tag = self.following.as_mut().map_or(0, |following| following.arrive(arrival, flow()));
        self.simulation.offer(PORT, &packet.bytes, packet.length, tag);
        self.follow(arrival);
        self.last_arrival = arrival;
        Ok(())
    }

    /// Applies the messages that are due after the last packet, and lets the queues empty.
    pub(super) fn finish(mut self) -> Result<(PortCounters, Transactions, Option<FollowReport>)> {
        self.apply_messages_until(Time::from_nanos(u64::MAX))?;
        self.recording(|simulation, departed| simulation.drain(departed))?;
        let followed = self.following.map(|following| following.finish(&self.gateway));
        Ok((self.gateway.fast_path().counters(PORT), self.controller.into_report(), followed))
    }

    fn follow(&mut self, now: Time) {
        if let Some(following) = &mut self.following {
            following.catch_up(now, &mut self.gateway);
            self.simulation.apply_commands(self.gateway.fast_path_mut());
        }
    }

    fn apply_messages_until(&mut self, time: Time) -> Result<()> {
        while let Some(due) = self.controller.next_due().filter(|&due| due <= time) {
            self.advance_to(due)?;
            self.controller.send_next(&mut self.gateway, self.replies.as_deref_mut())?;
            self.simulation.apply_commands(self.gateway.fast_path_mut());
        }
        Ok(())
    }

    fn advance_to(&mut self, time: Time) -> Result<()> {
        while self.next_tick <= time {
            let tick = if self.next_tick - self.last_arrival > SETTLED { time } else { self.next_tick };
            self.recording(|simulation, departed| simulation.run_until(tick, departed))?;
            self.follow(tick);
            self.gateway.poll(tick);
            controller::listen(tick, &mut self.gateway);
            self.simulation.apply_commands(self.gateway.fast_path_mut());
            self.next_tick = tick + TICK;
        }
        self.recording(|simulation, departed| simulation.run_until(time, departed))
    }

    fn recording(&mut self, step: impl FnOnce(&mut Simulation, &mut dyn FnMut(Departure<'_>))) -> Result<()> {
        let mut result = Ok(());
        step(&mut self.simulation, &mut |departure| {
            self.following.iter_mut().for_each(|following| following.depart(&departure));
            if result.is_ok() {
                result = (self.record)(departure.time - Time::ZERO, departure.bytes, departure.length);
            }
        });
        result
    }
}
