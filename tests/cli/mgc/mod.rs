//! `mgc` against `run` processes on loopback.

mod captures;
mod drills;

use serde_json::Value;

use crate::support::process::Process;
use crate::support::{Scratch, json_lines, signal};

struct Gateway {
    process: Process,
    /// The option that names it to `mgc`.
    option: String,
}

impl Gateway {
    /// The example gateway on a free port, with `more` keys under `[h248]`.
    fn start(scratch: &Scratch, more: &str) -> Self {
        let example = include_str!("../../../examples/drills/gateways/east.toml");
        // Its records would fill the pipe of a log that nobody reads.
        let config = example.replace(":2951\"", &format!(":0\"\n{more}")) + "[admission]\nrecords = '/dev/null'\n";
        scratch.write("gateway.toml", config);
        let mut process = Process::spawn(scratch, "bluelight run --config gateway.toml --json");
        let option = format!("--gateway {}", process.await_h248_address());
        Self { process, option }
    }

    fn mgc(&self, arguments: &str) -> String {
        format!("bluelight mgc --json --listen 127.0.0.1:0 {} {arguments}", self.option)
    }

    /// Stops it, and returns how many contexts it still had.
    fn stop(self) -> Value {
        signal(&self.process.child, "TERM");
        self.process.finish().success().json()["contexts"].clone()
    }
}

fn records(scratch: &Scratch) -> Vec<Value> {
    json_lines(&scratch.text("records"))
}
