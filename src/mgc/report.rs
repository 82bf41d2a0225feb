//! The report of a drill: what became of the calls, by class and by gateway.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;

use bluelight_control::drill::isup::Cause;
use bluelight_control::drill::mgc::{CallRecord, Ending};
use serde::Serialize;

use crate::format::{count, or_dash, percent};
use crate::histogram::DelayHistogram;
use crate::table::Table;

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) name: String,
    pub(super) variant: String,
    pub(super) seconds: f64,
    pub(super) interrupted: bool,
    pub(super) classes: Vec<ClassReport>,
    pub(super) gateways: Vec<GatewayReport>,
}

#[derive(Default, Serialize)]
pub(super) struct ClassReport {
    name: String,
    offered: u64,
    completed: u64,
    /// `None` if no call was offered.
    completion_rate: Option<f64>,
    /// Of the calls that were sent on to the succeeding exchange.
    setup_ms: Option<SetUpTimes>,
    waited: u64,
    /// The calls that were set up later than their eMLPP class allows.
    late: u64,
    /// The calls of this class that were pre-empted.
    preempted: u64,
    /// The calls that this class pre-empted.
    preemptions: u64,
    /// The calls that ended because their gateway was lost.
    lost: u64,
    /// How many calls failed with each cause value.
    causes: BTreeMap<u8, u64>,
}

#[derive(Clone, Copy, Serialize)]
struct SetUpTimes {
    median: f64,
    p99: f64,
    max: f64,
}

impl SetUpTimes {
    fn of(times: &DelayHistogram) -> Option<Self> {
        Some(Self { median: times.millis_at(0.5)?, p99: times.millis_at(0.99)?, max: times.millis_at(1.0)? })
    }
}

#[derive(Serialize)]
pub(super) struct GatewayReport {
    pub(super) address: SocketAddr,
    pub(super) calls: u64,
    /// Whether it was answering when the last call had been offered.
    pub(super) answering: bool,
}

/// Counts the calls as they end.
pub(super) struct CallStatistics {
    /// In the order in which they were first named.
    classes: Vec<ClassStatistics>,
    calls_by_gateway: Vec<u64>,
}

struct ClassStatistics {
    /// Its rate and times are filled in at the end.
    report: ClassReport,
    set_up_times: DelayHistogram,
}

impl CallStatistics {
    pub(super) fn new(gateways: usize) -> Self {
        Self { classes: Vec::new(), calls_by_gateway: vec![0; gateways] }
    }

    /// Gives `name` a row, even if no call of it comes.
    pub(super) fn add_class(&mut self, name: &str) {
        self.class_mut(name);
    }

    fn class_mut(&mut self, name: &str) -> &mut ClassStatistics {
        let index = match self.classes.iter().position(|class| class.report.name == name) {
            Some(index) => index,
            None => {
                let report = ClassReport { name: name.into(), ..ClassReport::default() };
                self.classes.push(ClassStatistics { report, set_up_times: DelayHistogram::unbounded() });
                self.classes.len() - 1
            }
        };
        &mut self.classes[index]
    }

    /// Counts a call that found no circuit to the node.
    pub(super) fn count_blocked(&mut self, name: &str) {
        let report = &mut self.class_mut(name).report;
        report.offered += 1;
        *report.causes.entry(Cause::NO_CIRCUIT.value()).or_default() += 1;
    }

    pub(super) fn count(&mut self, name: &str, call: &CallRecord) {
        self.class_mut(name).count(call);
        if let Some(gateway) = call.gateway {
            self.calls_by_gateway[gateway.0] += 1;
        }
    }

    pub(super) fn calls_by_gateway(&self) -> &[u64] {
        &self.calls_by_gateway
    }

    pub(super) fn into_class_reports(self) -> Vec<ClassReport> {
        self.classes.into_iter().map(ClassStatistics::into_report).collect()
    }
}

impl ClassStatistics {
    fn count(&mut self, call: &CallRecord) {
        let report = &mut self.report;
        report.offered += 1;
        if call.is_answered {
            report.completed += 1;
        } else {
            *report.causes.entry(call.cause.value()).or_default() += 1;
        }
        report.waited += u64::from(call.has_waited);
        report.preempted += u64::from(call.ending == Ending::Preempted);
        report.preemptions += u64::from(call.victims);
        report.lost += u64::from(call.ending == Ending::GatewayLost);
        if let Some(time) = call.set_up {
            report.late += u64::from(call.set_up_limit.is_some_and(|limit| time > limit));
            self.set_up_times.record(time);
        }
    }

    fn into_report(self) -> ClassReport {
        let mut report = self.report;
        report.setup_ms = SetUpTimes::of(&self.set_up_times);
        if report.offered > 0 {
            report.completion_rate = Some(report.completed as f64 / report.offered as f64);
        }
        report
    }
}

impl ClassReport {
    const HEADINGS: [&str; 10] = [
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
    ];

    fn cells(&self) -> [String; 10] {
        let causes: Vec<_> = self.causes.iter().map(|(cause, &calls)| format!("#{cause}: {}", count(calls))).collect();
        [
            self.name.clone(),
            count(self.offered),
            percent(self.completed, self.offered),
            or_dash(self.setup_ms.map(|times| format!("{:.1}", times.median))),
            or_dash(self.setup_ms.map(|times| format!("{:.1}", times.p99))),
            count(self.waited),
            count(self.preempted),
            count(self.preemptions),
            count(self.lost),
            causes.join("  "),
        ]
    }
}

impl Report {
    pub(super) fn all_completed(&self) -> bool {
        !self.classes.is_empty() && self.classes.iter().all(|class| class.completed == class.offered)
    }

    fn class_table(&self) -> Table {
        let mut table = Table::default();
        table.row(ClassReport::HEADINGS);
        for class in &self.classes {
            table.row(class.cells());
        }
        table
    }

    fn gateway_table(&self) -> Table {
        let mut table = Table::default();
        table.row(["gateway", "calls", "at the end"]);
        for gateway in &self.gateways {
            let state = if gateway.answering { "answering" } else { "silent" };
            table.row([gateway.address.to_string(), count(gateway.calls), state.into()]);
        }
        table
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.name.is_empty() {
            write!(f, "{}: ", self.name)?;
        }
        let note = if self.interrupted { ", interrupted" } else { "" };
        writeln!(f, "{:.1} s of calls over {}{note}\n", self.seconds, self.variant)?;
        write!(f, "{}\n{}", self.class_table(), self.gateway_table())
    }
}
