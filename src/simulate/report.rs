//! What a simulation found, for programs and as a table.

use std::fmt::{self, Display};

use bluelight_fastpath::BitRate;
use serde::Serialize;

use crate::format::{count, or_dash};
use crate::table::Table;

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) seconds: f64,
    pub(super) settle_seconds: f64,
    pub(super) late_ms: f64,
    /// At the start.
    pub(super) link_bits_per_second: u64,
    pub(super) classes: Vec<ClassReport>,
    pub(super) timeline: Timeline,
}

/// The start of each step, and the link's rate then.
#[derive(Serialize)]
pub(super) struct Timeline {
    pub(super) seconds: Vec<f64>,
    pub(super) link_bits_per_second: Vec<u64>,
}

/// One `[[calls]]` or `[[data]]` of the scenario.
#[derive(Serialize)]
pub(super) struct ClassReport {
    pub(super) name: String,
    pub(super) class: &'static str,
    pub(super) count: u32,
    pub(super) refused: u32,
    pub(super) preempted: u32,
    /// The calls that the controller was told of, at any time.
    pub(super) shed: u32,
    pub(super) usable: Option<u32>,
    pub(super) mos: Option<f64>,
    /// Audio, or data.
    #[serde(flatten)]
    pub(super) packets: StreamReport,
    pub(super) video: Option<StreamReport>,
    pub(super) timeline: Vec<Moment>,
}

/// One step of a class, with its audio and video together.
#[derive(Serialize)]
pub(super) struct Moment {
    pub(super) usable: Option<u32>,
    pub(super) mos: Option<f64>,
    #[serde(flatten)]
    pub(super) packets: StreamReport,
}

#[derive(Serialize)]
pub(super) struct StreamReport {
    pub(super) sent: u64,
    pub(super) lost: u64,
    pub(super) marked: u64,
    pub(super) loss_percent: Option<f64>,
    pub(super) marked_percent: Option<f64>,
    pub(super) offered_bits_per_second: u64,
    pub(super) delivered_bits_per_second: u64,
    pub(super) delay_ms: Option<Delays>,
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct Delays {
    pub(super) p50: f64,
    pub(super) p95: f64,
    pub(super) p99: f64,
    pub(super) max: f64,
}

impl Report {
    pub(super) fn summary(&self) -> String {
        let rate = BitRate::from_bits_per_second(self.link_bits_per_second);
        let changes = self.timeline.link_bits_per_second.iter().any(|&later| later != self.link_bits_per_second);
        format!(
            "A link of {rate}{}, from {} s to {} s. A usable call has under 1% of its audio lost or queued over {} ms.",
            if changes { " at first" } else { "" },
            self.settle_seconds,
            self.seconds,
            self.late_ms
        )
    }

    /// The table's heading and rows.
    pub(super) fn rows(&self) -> Vec<Vec<String>> {
        let heading = "class,count,refused,pre-empted,shed,usable,MOS,Mbit/s,loss,marked,p50 ms,p95 ms,p99 ms";
        let mut rows = vec![heading.split(',').map(String::from).collect::<Vec<_>>()];
        for class in &self.classes {
            let of_calls = [class.refused, class.preempted, class.shed].map(|calls| class.usable.and(Some(calls)));
            let counts = [Some(class.count)].into_iter().chain(of_calls).chain([class.usable]);
            let counts = counts.map(|calls| or_dash(calls.map(|calls| count(calls.into()))));
            let mos = or_dash(class.mos.map(|mos| format!("{mos:.2}")));
            rows.push(
                [class.name.clone()].into_iter().chain(counts).chain([mos]).chain(class.packets.cells()).collect(),
            );
            if let Some(video) = &class.video {
                let name = format!("{} (video)", class.name);
                rows.push([name].into_iter().chain(vec![String::new(); 6]).chain(video.cells()).collect());
            }
        }
        rows
    }
}

impl StreamReport {
    fn cells(&self) -> impl Iterator<Item = String> {
        // Two decimals, and never 0% for a little.
        let percent = |percent: f64| if percent == 0.0 { "0%".into() } else { format!("{:.2}%", percent.max(0.01)) };
        let shares = [self.loss_percent, self.marked_percent].map(|share| share.map(percent));
        let delays = self.delay_ms.map_or([None; 3], |delays| [delays.p50, delays.p95, delays.p99].map(Some));
        let rate = Some(format!("{:.2}", self.delivered_bits_per_second as f64 / 1e6));
        [rate]
            .into_iter()
            .chain(shares)
            .chain(delays.map(|delay| delay.map(|delay| format!("{delay:.1}"))))
            .map(or_dash)
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::default();
        self.rows().into_iter().for_each(|row| table.row(row));
        write!(f, "{}\n{}\n\n{table}", self.name, self.summary())
    }
}
