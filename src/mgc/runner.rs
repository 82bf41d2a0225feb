//! The event loop of a drill. It runs the transit node on the real clock, between its two exchanges and its gateways.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bluelight_control::drill::isup::Variant;
use bluelight_control::drill::mgc::{CallRecord, GatewayId, Node, NodeSettings, Output, Side};
use bluelight_fastpath::Time;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::exchanges::Exchanges;
use super::journal::{Direction, Journal};
use super::network::Network;
use super::offers::{Offer, Offers};
use super::report::{CallStatistics, GatewayReport, Report};

/// For the gateways to answer at the start. One that has to register first may pause for 2 s, and then try every 4 s.
const START_UP_TIMEOUT: Duration = Duration::from_secs(7);
/// For the gateways to confirm at the end that the calls are gone.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(3);
/// The most calls that are offered, or released, before the socket is read again.
const MAX_CALLS_PER_TURN: usize = 32;
/// The most messages that are read before the timers are run.
const MAX_MESSAGES_PER_TURN: usize = 1024;
const MAX_SLEEP: Duration = Duration::from_millis(100);
/// A call that is offered this late says more of the controller's machine than of the gateways.
const NOTABLE_LAG: Duration = Duration::from_secs(1);
/// The report's row for a call that has no name and claims nothing.
const DEFAULT_CLASS: &str = "routine";

pub(super) struct Runner<'a> {
    variant: Variant,
    node: Node,
    exchanges: Exchanges,
    network: Network,
    journal: Journal<'a>,
    statistics: CallStatistics,
    /// When the node's clock read zero.
    epoch: Instant,
    is_interrupted: Arc<AtomicBool>,
}

impl<'a> Runner<'a> {
    pub(super) fn new(settings: NodeSettings, network: Network, journal: Journal<'a>, answer_after: Duration) -> Self {
        Self {
            variant: settings.variant,
            exchanges: Exchanges::new(settings.variant, answer_after),
            statistics: CallStatistics::new(network.gateways().count()),
            node: Node::new(Time::ZERO, settings),
            network,
            journal,
            epoch: Instant::now(),
            is_interrupted: Arc::default(),
        }
    }

    /// Runs the drill called `name`. A signal ends it early, and still leaves the gateways clean and gives a report.
    pub(super) fn run(mut self, name: String, offers: Offers) -> Result<Report> {
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&self.is_interrupted))?;
        }
        for class in offers.names() {
            self.statistics.add_class(class);
        }
        self.await_gateways()?;

        let started = self.now();
        self.offer_calls(offers, started)?;
        let seconds = (self.now() - started).as_millis() as f64 / 1e3;
        let interrupted = self.is_interrupted();
        let silent = self.silent_gateways();
        self.clean_up()?;

        let mut gateways = Vec::new();
        for (id, gateway) in self.network.gateways() {
            let calls = self.statistics.calls_by_gateway()[id.0];
            gateways.push(GatewayReport { address: gateway.address, calls, answering: !silent.contains(&id) });
        }
        let classes = self.statistics.into_class_reports();
        Ok(Report { name, variant: self.variant.to_string(), seconds, interrupted, classes, gateways })
    }

    fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed()
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Ordering::Relaxed)
    }

    fn silent_gateways(&self) -> Vec<GatewayId> {
        self.network.gateways().map(|(id, _)| id).filter(|&id| !self.node.is_answering(id)).collect()
    }

    /// Waits for every gateway to answer. It fails only if none does.
    fn await_gateways(&mut self) -> Result<()> {
        let deadline = self.now() + START_UP_TIMEOUT;
        while !self.silent_gateways().is_empty() && self.now() < deadline && !self.is_interrupted() {
            self.turn(None)?;
        }
        let silent = self.silent_gateways();
        if silent.is_empty() {
            return Ok(());
        }
        let addresses: Vec<_> = silent.iter().map(|&id| self.network.gateway(id).address.to_string()).collect();
        let message = format!(
            "no answer from {}: a gateway has to be running, and to have {} in h248.mgc unless both are on loopback",
            addresses.join(" or "),
            self.network.address()
        );
        ensure!(silent.len() < self.network.gateways().count(), message);
        tracing::warn!("{message}");
        Ok(())
    }

    fn offer_calls(&mut self, mut offers: Offers, started: Time) -> Result<()> {
        tracing::info!("offering calls");
        let mut max_lag = Duration::ZERO;
        while !self.is_interrupted() {
            let elapsed = self.now() - started;
            self.network.drill_time = Some(elapsed);
            for _ in 0..MAX_CALLS_PER_TURN {
                let Some(offer) = offers.take(elapsed) else { break };
                max_lag = max_lag.max(elapsed - offer.at);
                self.offer_call(&offer)?;
            }
            if self.is_finished(&offers, elapsed) {
                break;
            }
            let end_to_come = offers.end.filter(|&end| end > elapsed);
            let wake_after = offers.next_time().or(end_to_come);
            self.turn(wake_after.map(|after| started + after))?;
        }
        if max_lag >= NOTABLE_LAG {
            tracing::warn!("the controller could not keep up, and offered calls up to {max_lag:.1?} late");
        }
        Ok(())
    }

    fn is_finished(&self, offers: &Offers, elapsed: Duration) -> bool {
        if offers.next_time().is_some() {
            return false;
        }
        match offers.end {
            // Releasing the calls that are up would make room for those that still wait, and flatter the result.
            Some(end) => elapsed >= end && !self.exchanges.has_unanswered_calls(),
            None => !self.exchanges.has_calls(),
        }
    }

    fn offer_call(&mut self, offer: &Offer) -> Result<()> {
        let now = self.now();
        let Some(iam) = self.exchanges.originate(now, offer) else {
            self.statistics.count_blocked(offer.name.as_deref().unwrap_or(DEFAULT_CLASS));
            return Ok(());
        };
        self.journal.write_message(now, Direction::ToNode(Side::Preceding), &iam)?;
        match offer.caller.mobile {
            Some(caller) => self.node.handle_mobile_call(now, iam, caller),
            None => self.node.handle_signal(now, Side::Preceding, iam),
        }
        self.exchange_messages(now)
    }

    /// Releases every call, and waits for the gateways to delete their contexts.
    fn clean_up(&mut self) -> Result<()> {
        // A simulated outage ends here, so its gateway is waited for. One that is really gone is not.
        let mut reachable = Vec::new();
        for (id, gateway) in self.network.gateways() {
            if gateway.outage.is_some() || self.node.is_answering(id) {
                reachable.push(id);
            }
        }
        self.network.drill_time = None;

        self.exchanges.release_all(self.now());
        while self.exchanges.has_calls() {
            self.turn(None)?;
        }
        let deadline = self.now() + CLEAN_UP_TIMEOUT;
        while reachable.iter().any(|&id| self.node.has_contexts_on(id)) && self.now() < deadline {
            self.turn(Some(deadline))?;
        }
        for (id, gateway) in self.network.gateways() {
            if self.node.has_contexts_on(id) {
                tracing::warn!("{id} at {} has not confirmed that its calls are gone", gateway.address);
            }
        }
        Ok(())
    }

    /// One turn of the loop: it waits for the next event, no longer than `until`, and handles all that is due.
    fn turn(&mut self, until: Option<Time>) -> Result<()> {
        self.exchange_messages(self.now())?;
        let next = [until, self.node.poll_timeout(), self.exchanges.next_due()].into_iter().flatten().min();
        let sleep = next.map_or(MAX_SLEEP, |next| (next - self.now()).min(MAX_SLEEP));
        self.network.wait(sleep)?;

        // Timers run only to the time before the socket is read. Otherwise a controller that was held up would take a
        // gateway for silent whose reply is waiting in the socket.
        let woken = self.now();
        for _ in 0..MAX_MESSAGES_PER_TURN {
            let now = self.now();
            let Some((from, message)) = self.network.receive()? else { break };
            self.node.handle_control(now, from, message);
            self.exchange_messages(now)?;
        }
        self.node.handle_timeout(woken);
        self.exchange_messages(self.now())
    }

    /// Carries messages between the node and the others, until none is left or the callers have had their turn.
    fn exchange_messages(&mut self, now: Time) -> Result<()> {
        let mut from_callers = 0;
        loop {
            self.dispatch_node_output(now)?;
            let include_callers = from_callers < MAX_CALLS_PER_TURN;
            let Some((side, message)) = self.exchanges.poll_message(now, include_callers) else { return Ok(()) };
            if side == Side::Preceding {
                from_callers += 1;
            }
            self.journal.write_message(now, Direction::ToNode(side), &message)?;
            self.node.handle_signal(now, side, message);
        }
    }

    fn dispatch_node_output(&mut self, now: Time) -> Result<()> {
        while let Some(output) = self.node.poll_output() {
            match output {
                Output::Control(gateway, message) => self.network.send(gateway, &message),
                Output::Signal(side, message) => {
                    self.journal.write_message(now, Direction::FromNode(side), &message)?;
                    self.exchanges.handle_message(now, side, &message);
                }
                Output::Record(record) => self.finish_call(&record)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn finish_call(&mut self, record: &CallRecord) -> Result<()> {
        let offered_as = self.exchanges.finish(record.cic);
        let name = offered_as.as_deref().or(record.claim.name.as_deref()).unwrap_or(DEFAULT_CLASS);
        self.statistics.count(name, record);
        self.journal.write_record(name, record)
    }
}
