//! What became of the calls, class by class.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::Duration;

use bluelight_control::drill::isup::{Cause, Variant};
use bluelight_control::drill::mgc::{CallRecord, Ending};
use hdrhistogram::Histogram;
use serde::Serialize;

use crate::format::{count, millis, percent};
use crate::table::Table;

#[derive(Serialize)]
pub(super) struct Report {
    name: String,
    variant: String,
    seconds: f64,
    interrupted: bool,
    classes: Vec<Class>,
    gateways: Vec<Gateway>,
}

#[derive(Default, Serialize)]
struct Class {
    name: String,
    offered: u64,
    completed: u64,
    /// `None` if no call was offered.
    completion_rate: Option<f64>,
    /// Of the calls that were sent on.
    setup_ms: Option<SetUpTimes>,
    waited: u64,
    /// Set up later than their eMLPP class allows.
    late: u64,
    preempted: u64,
    preemptions: u64,
    lost: u64,
    /// Why the calls that were not completed ended.
    causes: BTreeMap<u8, u64>,
}

#[derive(Serialize)]
struct SetUpTimes {
    median: f64,
    p99: f64,
    max: f64,
}

#[derive(Serialize)]
struct Gateway {
    address: SocketAddr,
    calls: u64,
    /// At the end.
    answering: bool,
}

/// A report in the making.
pub(super) struct Tally {
    report: Report,
    /// By class, in microseconds.
    set_up_times: Vec<Histogram<u64>>,
}

impl Tally {
    pub(super) fn new(name: String, variant: Variant, gateways: impl Iterator<Item = SocketAddr>) -> Self {
        let gateways = gateways.map(|address| Gateway { address, calls: 0, answering: false }).collect();
        let (variant, classes) = (variant.to_string(), Vec::new());
        Self {
            report: Report { name, variant, seconds: 0.0, interrupted: false, classes, gateways },
            set_up_times: Vec::new(),
        }
    }

    fn row(&mut self, name: &str) -> usize {
        self.report.classes.iter().position(|class| class.name == name).unwrap_or_else(|| {
            self.report.classes.push(Class { name: name.into(), ..Class::default() });
            self.set_up_times.push(Histogram::new(3).expect("three digits are within its range"));
            self.set_up_times.len() - 1
        })
    }

    /// Gives `name` the next row.
    pub(super) fn expect(&mut self, name: &str) {
        self.row(name);
    }

    /// A call that found no circuit to the node.
    pub(super) fn count_unplaced(&mut self, name: &str) {
        let row = self.row(name);
        let class = &mut self.report.classes[row];
        class.offered += 1;
        *class.causes.entry(Cause::NO_CIRCUIT.value()).or_default() += 1;
    }

    pub(super) fn count(&mut self, name: &str, call: &CallRecord) {
        let row = self.row(name);
        let class = &mut self.report.classes[row];
        class.offered += 1;
        class.completed += u64::from(call.is_answered);
        class.waited += u64::from(call.has_waited);
        class.late += u64::from(call.set_up.zip(call.set_up_limit).is_some_and(|(taken, limit)| taken > limit));
        class.preempted += u64::from(call.ending == Ending::Preempted);
        class.preemptions += u64::from(call.victims);
        class.lost += u64::from(call.ending == Ending::GatewayLost);
        if !call.is_answered {
            *class.causes.entry(call.cause.value()).or_default() += 1;
        }
        if let Some(taken) = call.set_up {
            self.set_up_times[row] += taken.as_micros() as u64;
        }
        if let Some(gateway) = call.gateway {
            self.report.gateways[gateway.0].calls += 1;
        }
    }

    pub(super) fn report(self, elapsed: Duration, interrupted: bool, answering: &[bool]) -> Report {
        let mut report = Report { seconds: elapsed.as_millis() as f64 / 1e3, interrupted, ..self.report };
        for (class, times) in report.classes.iter_mut().zip(self.set_up_times) {
            let [median, p99, max] =
                [0.5, 0.99, 1.0].map(|part| millis(Duration::from_micros(times.value_at_quantile(part))));
            class.setup_ms = (!times.is_empty()).then_some(SetUpTimes { median, p99, max });
            class.completion_rate = (class.offered > 0).then(|| class.completed as f64 / class.offered as f64);
        }
        report.gateways.iter_mut().zip(answering).for_each(|(gateway, &answering)| gateway.answering = answering);
        report
    }
}

impl Report {
    pub(super) fn all_completed(&self) -> bool {
        !self.classes.is_empty() && self.classes.iter().all(|class| class.completed == class.offered)
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.name.is_empty() { String::new() } else { format!("{}: ", self.name) };
        let note = if self.interrupted { ", interrupted" } else { "" };
        writeln!(f, "{name}{:.1} s of calls over {}{note}\n", self.seconds, self.variant)?;
        let mut table = Table::default();
        table.row([
            "class",
            "offered",
            "completed",
            "set-up ms",
            "p99 ms",
            "waited",
            "pre-empted",
            "pre-empting",
            "lost",
            "failed by cause",
        ]);
        for class in &self.classes {
            let time = |pick: fn(&SetUpTimes) -> f64| {
                class.setup_ms.as_ref().map_or("-".into(), |times| format!("{:.1}", pick(times)))
            };
            let causes: Vec<_> =
                class.causes.iter().map(|(cause, &calls)| format!("#{cause}: {}", count(calls))).collect();
            let first = [class.name.clone(), count(class.offered), percent(class.completed, class.offered)];
            let counts = [class.waited, class.preempted, class.preemptions, class.lost].map(count);
            let times = [time(|times| times.median), time(|times| times.p99)];
            table.row(first.into_iter().chain(times).chain(counts).chain([causes.join("  ")]));
        }
        let mut gateways = Table::default();
        gateways.row(["gateway", "calls", "at the end"]);
        for Gateway { address, calls, answering } in &self.gateways {
            gateways.row([address.to_string(), count(*calls), if *answering { "answering" } else { "silent" }.into()]);
        }
        write!(f, "{table}\n{gateways}")
    }
}
