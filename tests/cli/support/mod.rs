//! What the tests of the binary share: a scratch folder to run it in, and its inputs.

pub mod calls;
pub mod gateway;
pub mod pcap;
pub mod process;
pub mod sip;

use std::path::PathBuf;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

use self::pcap::Record;

/// Far more than any step takes, even on a loaded machine.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// The binary under test. `scripts/record-release` names a released one instead.
pub fn program() -> String {
    std::env::var("BLUELIGHT_UNDER_TEST").unwrap_or_else(|_| env!("CARGO_BIN_EXE_bluelight").into())
}

/// Polls until `poll` finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = poll() {
            return found;
        }
        assert!(started.elapsed() < TIMEOUT, "gave up waiting for: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Scratch(tempfile::TempDir);

/// What a finished command left.
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// What a successful replay left.
pub struct Replayed {
    pub packets: Vec<Record>,
    pub report: Value,
    pub warnings: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `in.pcap`.
    pub fn with_capture(packets: &[Record]) -> Self {
        let scratch = Self::new();
        scratch.write("in.pcap", pcap::write(pcap::ETHERNET, packets));
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Every name in the folder, hidden ones too.
    pub fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `line` is split at spaces, and `bluelight` in it is the binary under test.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = match words.next().unwrap() {
            "bluelight" => Command::new(program()),
            other => Command::new(other),
        };
        command.args(words).current_dir(self.0.path());
        command
    }

    pub fn run(&self, line: &str) -> Outcome {
        self.command(line).output().unwrap().into()
    }

    /// Replays `input` to `out.pcap`.
    pub fn replay(&self, input: &str, options: &str) -> Replayed {
        let outcome = self.run(&format!("bluelight replay {input} --output out.pcap --json {options}")).success();
        Replayed { packets: pcap::read(&self.read("out.pcap")).1, report: outcome.json(), warnings: outcome.stderr }
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Self { status: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    #[track_caller]
    pub fn success(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn assert_fails(&self, status: i32, complaint: &str) {
        assert_eq!((self.status, self.stdout.as_str()), (Some(status), ""), "{}", self.stderr);
        assert!(self.stderr.contains(complaint), "expected `{complaint}` in: {}", self.stderr);
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

/// The values of a text that has one on each line.
pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// Sends `child` the signal with this name.
pub fn signal(child: &std::process::Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}
