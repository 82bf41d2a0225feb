//! What the demo found.

use std::fmt::{self, Display};
use std::time::Duration;

use console::{Style, style};
use serde::Serialize;

use super::fifo::Fifo;
use super::rig::{Measurement, SETTLING, Tally};
use super::scene::{Kind, LINK, Sender};
use crate::format::{count, millis, percent};
use crate::table::Table;

/// A call that loses more than one packet in this many is not clear.
const CLEAR_ONE_IN: u64 = 100;
const BAR: usize = 16;

#[derive(Serialize)]
pub(super) struct Report {
    link_bits_per_second: u64,
    load_percent: f64,
    seconds: f64,
    stalled_ms: f64,
    bluelight: Vec<Row>,
    fifo: Vec<Row>,
}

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
        let rows = |tally| Kind::ALL.into_iter().map(|kind| Row::new(kind, senders, tally)).collect();
        Self {
            link_bits_per_second: LINK.bits_per_second(),
            load_percent: (measured.offered_bytes as f64 * 100.0 / LINK.bytes_in(measured.duration).max(1) as f64)
                .round(),
            seconds: millis(measured.duration).round() / 1e3,
            stalled_ms: millis(measured.stalled),
            bluelight: rows(&measured.bluelight),
            fifo: rows(&measured.fifo),
        }
    }
}

impl Row {
    fn new(kind: Kind, senders: &[Sender], tally: &Tally) -> Self {
        let class = &tally.classes[kind as usize];
        let delivered = class.delays.len();
        let delay =
            |quantile| (delivered > 0).then(|| millis(Duration::from_micros(class.delays.value_at_quantile(quantile))));
        let is_call = |sender: &Sender| sender.kind == kind && kind.context_attributes().is_some();
        let calls = senders.iter().zip(&tally.settled).filter(|(sender, _)| is_call(sender));
        let is_clear =
            |&(offered, delivered): &(u64, u64)| offered > 0 && (offered - delivered) * CLEAR_ONE_IN <= offered;
        Self {
            class: kind,
            offered: class.offered,
            delivered,
            marked: class.marked,
            dropped: class.offered - delivered,
            dscp: class.dscp.map(|dscp| dscp.get()),
            median_delay_ms: delay(0.5),
            p99_delay_ms: delay(0.99),
            calls: calls.clone().count() as u64,
            clear_calls: calls.filter(|(_, settled)| is_clear(settled)).count() as u64,
        }
    }

    fn bar(&self) -> String {
        let filled = (self.clear_calls * BAR as u64 / self.calls.max(1)) as usize;
        let (clear, broken) = (style("█".repeat(filled)).green(), style("░".repeat(BAR - filled)).red());
        format!("{clear}{broken} {:>3} of {:<3}", self.clear_calls, self.calls)
    }
}

fn three_digits(millis: f64) -> String {
    format!("{millis:.*}", usize::from(millis < 10.0) + usize::from(millis < 100.0))
}

fn table(rows: &[Row]) -> Table {
    let mut table = Table::default();
    table.row(["", "DSCP", "offered", "delivered", "marked", "dropped", "loss", "delay", "p99"]);
    for row in rows {
        let head = [row.class.label().into(), row.dscp.map_or("-".into(), |dscp| dscp.to_string())];
        let counts = [row.offered, row.delivered, row.marked, row.dropped].map(count);
        let delays = [row.median_delay_ms, row.p99_delay_ms].map(|delay| delay.map_or("-".into(), three_digits));
        table.row(head.into_iter().chain(counts).chain([percent(row.dropped, row.offered)]).chain(delays));
    }
    table
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (bold, dim) = (Style::new().bold(), Style::new().dim());
        let megabits = self.link_bits_per_second / 1_000_000;
        writeln!(
            f,
            "A link of {megabits} Mbit/s was offered {}% of its rate for {:.1} s.\n",
            self.load_percent, self.seconds
        )?;
        writeln!(f, "{}\n{}", bold.apply_to("Through Bluelight"), table(&self.bluelight))?;
        let heading = format!("The same packets through a plain FIFO of {} packets", Fifo::PACKETS);
        writeln!(f, "{}\n{}", bold.apply_to(heading), table(&self.fifo))?;
        writeln!(f, "{}", bold.apply_to(format!("{:<18}{:<31}plain FIFO", "Clear calls", "Bluelight")))?;
        for (ours, plain) in self.bluelight.iter().zip(&self.fifo).filter(|(row, _)| row.calls > 0) {
            writeln!(f, "{:<18}{}    {}", ours.class.label(), ours.bar(), plain.bar().trim_end())?;
        }
        let mut notes = format!(
            "ETS calls are the authorities' priority calls; emergency calls go to 112 or 911.\n\
             The data flood claims the ETS code point. \"marked\" is ECN marks. \"delay\" is the\n\
             median time in the queue and \"p99\" the 99th percentile, both in milliseconds.\n\
             A clear call loses at most 1% of its packets after the first {} s.",
            SETTLING.as_secs()
        );
        if self.stalled_ms > self.seconds * 10.0 {
            notes += &format!(
                "\nThis machine is busy: it kept the worker off its core for {:.0} ms in all,\nwhich adds to Bluelight's delays.",
                self.stalled_ms
            );
        }
        writeln!(f, "\n{}", dim.apply_to(notes))
    }
}
