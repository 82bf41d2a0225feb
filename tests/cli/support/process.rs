//! A process in the background whose log the test reads as it comes.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Child, ChildStderr, Stdio};

use super::{Outcome, Scratch};

/// It gets SIGKILL when it is dropped.
pub struct Process {
    pub child: Child,
    log: BufReader<ChildStderr>,
    /// What has been read of its log.
    pub logged: String,
}

impl Process {
    pub fn spawn(scratch: &Scratch, line: &str) -> Self {
        let mut child = scratch.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let log = BufReader::new(child.stderr.take().unwrap());
        Self { child, log, logged: String::new() }
    }

    /// Reads on in its log, up to the line that holds `words`, and returns what it read.
    #[track_caller]
    pub fn await_log(&mut self, words: &str) -> &str {
        let start = self.logged.len();
        while !self.logged[start..].contains(words) {
            let length = self.log.read_line(&mut self.logged).unwrap();
            assert!(length > 0, "it ended before `{words}`: {}", self.logged);
        }
        &self.logged[start..]
    }

    /// Waits until a gateway is ready, and returns where it listens.
    pub fn await_h248_address(&mut self) -> SocketAddr {
        self.await_log("listening for H.248 on").split_whitespace().last().unwrap().parse().unwrap()
    }

    /// Waits for it to end.
    pub fn finish(mut self) -> Outcome {
        let mut stderr = self.logged.clone();
        self.log.read_to_string(&mut stderr).unwrap();
        let mut stdout = String::new();
        self.child.stdout.take().unwrap().read_to_string(&mut stdout).unwrap();
        Outcome { status: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// The most memory that `child` has had resident.
pub fn peak_memory_kib(child: &Child) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}
