//! The node on the real clock, between its two exchanges and its gateways.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bluelight_control::drill::mgc::{Node, NodeSettings, Output, Side};
use bluelight_fastpath::Time;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::exchanges::Exchanges;
use super::journal::Journal;
use super::network::Network;
use super::offers::{Offer, Offers};
use super::report::{Report, Tally};

/// For the gateways to answer at the start. One that has to register first may try only every 4 s, after a pause of 2.
const START_UP: Duration = Duration::from_secs(7);
/// For the gateways to confirm at the end that the calls are gone.
const CLEAN_UP: Duration = Duration::from_secs(3);
/// The most calls offered, or hung up, before the gateways are listened to again.
const BURST: usize = 32;
/// The most messages taken before the timers get their turn.
const MOST_RECEIVED: usize = 1024;
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
/// A call offered this late says more of the controller's machine than of the gateways.
const NOTABLE_LAG: Duration = Duration::from_secs(1);

pub(super) struct Rehearsal<'a> {
    node: Node,
    exchanges: Exchanges,
    network: Network,
    journal: Journal<'a>,
    tally: Tally,
    clock: Instant,
    is_interrupted: Arc<AtomicBool>,
}

impl<'a> Rehearsal<'a> {
    pub(super) fn new(
        name: String,
        settings: NodeSettings,
        network: Network,
        journal: Journal<'a>,
        answer_after: Duration,
    ) -> Self {
        Self {
            exchanges: Exchanges::new(settings.variant, answer_after),
            tally: Tally::new(name, settings.variant, network.gateways().map(|(_, gateway)| gateway.address)),
            node: Node::new(Time::ZERO, settings),
            network,
            journal,
            clock: Instant::now(),
            is_interrupted: Arc::default(),
        }
    }

    /// A signal ends it early, with the gateways left clean and the report written.
    pub(super) fn run(mut self, offers: Offers) -> Result<Report> {
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&self.is_interrupted))?;
        }
        offers.names().for_each(|name| self.tally.expect(name));
        self.await_gateways()?;
        let started = self.now();
        self.offer_calls(offers, started)?;
        let (elapsed, is_interrupted) = (self.now() - started, self.is_interrupted());
        let answering: Vec<_> = self.network.gateways().map(|(id, _)| self.node.is_answering(id)).collect();
        self.clean_up()?;
        Ok(self.tally.report(elapsed, is_interrupted, &answering))
    }

    fn now(&self) -> Time {
        Time::ZERO + self.clock.elapsed()
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }

    fn silent_gateways(&self) -> Vec<String> {
        let silent = self.network.gateways().filter(|&(id, _)| !self.node.is_answering(id));
        silent.map(|(_, gateway)| gateway.address.to_string()).collect()
    }

    fn await_gateways(&mut self) -> Result<()> {
        let deadline = self.now() + START_UP;
        while !self.silent_gateways().is_empty() && self.now() < deadline && !self.is_interrupted() {
            self.turn(None)?;
        }
        let (silent, own) = (self.silent_gateways(), self.network.address());
        let complaint = format!(
            "no answer from {}: a gateway has to be running, and to have {own} in h248.mgc unless both are on loopback",
            silent.join(" or ")
        );
        ensure!(silent.len() < self.network.gateways().count(), complaint);
        if !silent.is_empty() {
            tracing::warn!("{complaint}");
        }
        Ok(())
    }

    /// Calls that are up stay so until the last has been set up or has failed, which would otherwise have it too easy.
    fn offer_calls(&mut self, mut offers: Offers, started: Time) -> Result<()> {
        tracing::info!("offering calls");
        let mut worst_lag = Duration::ZERO;
        while !self.is_interrupted() {
            let elapsed = self.now() - started;
            self.network.elapsed = Some(elapsed);
            for offer in std::iter::from_fn(|| offers.take(elapsed)).take(BURST) {
                worst_lag = worst_lag.max(elapsed - offer.at);
                self.place(&offer)?;
            }
            let is_over = match offers.end {
                Some(end) => elapsed >= end && self.exchanges.unanswered() == 0,
                None => self.exchanges.calls() == 0,
            };
            if is_over && offers.next_time().is_none() {
                break;
            }
            self.turn(offers.next_time().or(offers.end.filter(|&end| elapsed < end)).map(|at| started + at))?;
        }
        if worst_lag >= NOTABLE_LAG {
            tracing::warn!("the controller could not keep up, and offered calls up to {worst_lag:.1?} late");
        }
        Ok(())
    }

    fn place(&mut self, offer: &Offer) -> Result<()> {
        let now = self.now();
        let Some(iam) = self.exchanges.place(now, offer) else {
            self.tally.count_unplaced(offer.name.as_deref().unwrap_or("routine"));
            return Ok(());
        };
        self.journal.signal(now, Side::Preceding, false, &iam)?;
        match offer.caller.mobile {
            Some(caller) => self.node.handle_mobile_call(now, iam, caller),
            None => self.node.handle_signal(now, Side::Preceding, iam),
        }
        self.deliver(now)
    }

    fn clean_up(&mut self) -> Result<()> {
        // A gateway that is really gone is not waited for.
        let reachable = self.network.gateways().filter(|(id, own)| own.outage.is_some() || self.node.is_answering(*id));
        let reachable: Vec<_> = reachable.map(|(id, _)| id).collect();
        self.network.elapsed = None;
        self.exchanges.clear_all(self.now());
        while self.exchanges.calls() > 0 {
            self.turn(None)?;
        }
        let deadline = self.now() + CLEAN_UP;
        while reachable.iter().any(|&id| self.node.has_contexts_on(id)) && self.now() < deadline {
            self.turn(Some(deadline))?;
        }
        for (id, gateway) in self.network.gateways().filter(|&(id, _)| self.node.has_contexts_on(id)) {
            tracing::warn!("{id} at {} has not confirmed that its calls are gone", gateway.address);
        }
        Ok(())
    }

    /// Waits for the next event, no longer than `until`, and deals with all that is due.
    fn turn(&mut self, until: Option<Time>) -> Result<()> {
        self.deliver(self.now())?;
        let next = [until, self.node.poll_timeout(), self.exchanges.next_time()].into_iter().flatten().min();
        self.network.wait(next.map_or(LONGEST_SLEEP, |next| (next - self.now()).min(LONGEST_SLEEP)))?;
        // Timers run to the time before the socket was read, so that a controller that has been held up takes no
        // gateway for silent whose reply is waiting.
        let woken = self.now();
        for _ in 0..MOST_RECEIVED {
            let now = self.now();
            let Some((from, message)) = self.network.receive()? else { break };
            self.node.handle_control(now, from, message);
            self.deliver(now)?;
        }
        self.node.handle_timeout(woken);
        self.deliver(self.now())
    }

    /// Carries messages between the node and the others, until they rest or a burst of calls has been hung up.
    fn deliver(&mut self, now: Time) -> Result<()> {
        let mut hung_up = 0;
        loop {
            while let Some(output) = self.node.poll_output() {
                match output {
                    Output::Control(to, message) => self.network.send(to, &message),
                    Output::Signal(to, message) => {
                        self.journal.signal(now, to, true, &message)?;
                        self.exchanges.hear(now, to, &message);
                    }
                    Output::Record(record) => {
                        let name = self.exchanges.finish(record.cic);
                        let name = name.as_deref().or(record.claim.name.as_deref()).unwrap_or("routine");
                        self.tally.count(name, &record);
                        self.journal.record(name, &record)?;
                    }
                    _ => {}
                }
            }
            let Some((from, message)) = self.exchanges.speak(now, hung_up < BURST) else { return Ok(()) };
            hung_up += usize::from(from == Side::Preceding);
            self.journal.signal(now, from, false, &message)?;
            self.node.handle_signal(now, from, message);
        }
    }
}
