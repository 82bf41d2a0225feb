//! Writing event records on a thread of their own, so that a slow disk or terminal never holds up a call.

use std::fs::File;
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;

use crate::engine::EventRecord;

const MAX_WAITING: usize = 1 << 16;
/// Programs pick the records out of a log by this `source`, so it stays the same wherever this module is.
const LOG_SOURCE: &str = "bluelight_control::server::records";

#[derive(Serialize)]
struct Line {
    /// Seconds since 1970.
    time: f64,
    #[serde(flatten)]
    record: EventRecord,
    /// How many records just before this one found no room.
    #[serde(skip_serializing_if = "Option::is_none")]
    lost: Option<u64>,
}

pub(crate) struct Recorder {
    lines: SyncSender<Line>,
    thread: JoinHandle<()>,
    lost: u64,
}

impl Recorder {
    /// Without a file, the records go to the log.
    pub(crate) fn start(file: Option<File>) -> io::Result<Self> {
        let (lines, waiting) = mpsc::sync_channel(MAX_WAITING);
        let thread = std::thread::Builder::new().name("records".into()).spawn(|| write_lines(waiting, file))?;
        Ok(Self { lines, thread, lost: 0 })
    }

    pub(crate) fn write(&mut self, record: EventRecord) {
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let line =
            Line { time: since_1970.as_millis() as f64 / 1e3, record, lost: (self.lost > 0).then_some(self.lost) };
        match self.lines.try_send(line) {
            Ok(()) => self.lost = 0,
            Err(_) => self.lost += 1,
        }
    }

    /// Waits until every record is written.
    pub(crate) fn finish(self) {
        drop(self.lines);
        // A panic on that thread has been printed already.
        let _ = self.thread.join();
    }
}

fn write_lines(lines: Receiver<Line>, mut file: Option<File>) {
    for line in lines {
        let json = serde_json::to_string(&line).expect("a record has only numbers and strings");
        let Some(file) = &mut file else {
            tracing::info!(target: LOG_SOURCE, "{json}");
            continue;
        };
        if let Err(error) = file.write_all(format!("{json}\n").as_bytes()) {
            tracing::error!("cannot write an event record ({error}): {json}");
        }
    }
}
