//! The demo's report: each kind of traffic through Bluelight and through a FIFO, and how many calls stayed clear.

use std::fmt::{self, Display};

use console::style;
use serde::Serialize;

use super::counters::{LinkCounters, SenderCounters};
use super::fifo::Fifo;
use super::rig::{Measurement, SETTLING};
use super::scene::{Kind, LINK, Sender};
use crate::format::{count, millis, or_dash, percent};
use crate::table::Table;

/// A call that loses more than one packet in this many is not clear.
const CLEAR_ONE_IN: u64 = 100;
const BAR_WIDTH: usize = 16;
/// The report says that the machine is busy if the worker was stalled for more than 1% of the time.
const NOTABLE_STALL_MS_PER_SECOND: f64 = 10.0;

#[derive(Serialize)]
pub(super) struct Report {
    link_bits_per_second: u64,
    load_percent: f64,
    seconds: f64,
    stalled_ms: f64,
    bluelight: Vec<Row>,
    fifo: Vec<Row>,
}

/// One kind of traffic on one link.
#[derive(Serialize)]
struct Row {
    class: Kind,
    offered: u64,
    delivered: u64,
    marked: u64,
    dropped: u64,
    dscp: Option<u8>,
    median_delay_ms: Option<f64>,
    p99_delay_ms: Option<f64>,
    calls: u64,
    clear_calls: u64,
}

impl Report {
    pub(super) fn new(senders: &[Sender], measured: &Measurement) -> Self {
        let rows = |link| Kind::ALL.into_iter().map(|kind| Row::new(kind, senders, link)).collect();
        let capacity_bytes = LINK.bytes_in(measured.duration).max(1);
        Self {
            link_bits_per_second: LINK.bits_per_second(),
            load_percent: (measured.offered_bytes as f64 * 100.0 / capacity_bytes as f64).round(),
            seconds: millis(measured.duration).round() / 1e3,
            stalled_ms: millis(measured.stalled),
            bluelight: rows(&measured.bluelight),
            fifo: rows(&measured.fifo),
        }
    }

    fn write_clear_calls(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heading = format!("{:<18}{:<31}plain FIFO", "Clear calls", "Bluelight");
        writeln!(f, "{}", style(heading).bold())?;
        for (bluelight, fifo) in self.bluelight.iter().zip(&self.fifo) {
            if bluelight.calls > 0 {
                writeln!(f, "{:<18}{}    {}", bluelight.class.label(), bluelight.bar(), fifo.bar().trim_end())?;
            }
        }
        Ok(())
    }

    fn notes(&self) -> String {
        let mut notes = format!(
            "ETS calls are the authorities' priority calls; emergency calls go to 112 or 911.\n\
             The data flood claims the ETS code point. \"marked\" is ECN marks. \"delay\" is the\n\
             median time in the queue and \"p99\" the 99th percentile, both in milliseconds.\n\
             A clear call loses at most 1% of its packets after the first {} s.",
            SETTLING.as_secs()
        );
        if self.stalled_ms > self.seconds * NOTABLE_STALL_MS_PER_SECOND {
            notes += &format!(
                "\nThis machine is busy: it kept the worker off its core for {:.0} ms in all,\n\
                 which adds to Bluelight's delays.",
                self.stalled_ms
            );
        }
        notes
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let megabits = self.link_bits_per_second / 1_000_000;
        let load = self.load_percent;
        writeln!(f, "A link of {megabits} Mbit/s was offered {load}% of its rate for {:.1} s.\n", self.seconds)?;

        writeln!(f, "{}\n{}", style("Through Bluelight").bold(), table(&self.bluelight))?;
        let fifo_heading = format!("The same packets through a plain FIFO of {} packets", Fifo::CAPACITY);
        writeln!(f, "{}\n{}", style(fifo_heading).bold(), table(&self.fifo))?;
        self.write_clear_calls(f)?;
        writeln!(f, "\n{}", style(self.notes()).dim())
    }
}

impl Row {
    fn new(kind: Kind, senders: &[Sender], link: &LinkCounters) -> Self {
        let mut calls = 0;
        let mut clear_calls = 0;
        for (sender, &counters) in senders.iter().zip(&link.senders) {
            if sender.kind == kind && kind.is_call() {
                calls += 1;
                clear_calls += u64::from(is_clear(counters));
            }
        }
        let counters = link.of_kind(kind);
        let delivered = counters.delays.samples();
        Self {
            class: kind,
            offered: counters.offered,
            delivered,
            marked: counters.marked,
            dropped: counters.offered - delivered,
            dscp: counters.dscp.map(|dscp| dscp.get()),
            median_delay_ms: counters.delays.millis_at(0.5),
            p99_delay_ms: counters.delays.millis_at(0.99),
            calls,
            clear_calls,
        }
    }

    /// The clear calls in green and the others in red.
    fn bar(&self) -> String {
        let filled = (self.clear_calls * BAR_WIDTH as u64 / self.calls.max(1)) as usize;
        let clear = style("█".repeat(filled)).green();
        let broken = style("░".repeat(BAR_WIDTH - filled)).red();
        format!("{clear}{broken} {:>3} of {:<3}", self.clear_calls, self.calls)
    }
}

fn is_clear(call: SenderCounters) -> bool {
    let lost = call.offered - call.delivered;
    call.offered > 0 && lost * CLEAR_ONE_IN <= call.offered
}

fn table(rows: &[Row]) -> Table {
    let mut table = Table::default();
    table.row(["", "DSCP", "offered", "delivered", "marked", "dropped", "loss", "delay", "p99"]);
    for row in rows {
        table.row([
            row.class.label().into(),
            or_dash(row.dscp.map(|dscp| dscp.to_string())),
            count(row.offered),
            count(row.delivered),
            count(row.marked),
            count(row.dropped),
            percent(row.dropped, row.offered),
            or_dash(row.median_delay_ms.map(three_digits)),
            or_dash(row.p99_delay_ms.map(three_digits)),
        ]);
    }
    table
}

fn three_digits(millis: f64) -> String {
    let decimals = match millis {
        ..10.0 => 2,
        ..100.0 => 1,
        _ => 0,
    };
    format!("{millis:.decimals$}")
}
