//! A gateway whose control thread and writer the test steps by hand, and a store to start it on.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use bluelight_fastpath::{BitRate, Settings, Simulation, Time};
use tempfile::TempDir;

use crate::frontend::h248::association::{Association, TransportAddress};
use crate::store::log::Log;
use crate::store::writer::{Writer, WriterChannels};
use crate::store::{Persistence, Restored, StateSettings, Store, Unusable};
use crate::{Gateway, GatewaySettings, ServerSettings, Transport};

pub(super) const CONTROLLER: TransportAddress =
    TransportAddress { transport: Transport::Udp, address: SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9) };
pub(super) const MAX_FLOWS: usize = 1 << 11;
/// In bytes. It is small, so that a few calls cause a compaction.
const MIN_GROWTH: u64 = 2000;

/// A gateway from its start to its end. Dropping it has the effect of SIGKILL.
pub(super) struct Process {
    pub(super) gateway: Gateway,
    pub(super) association: Association,
    pub(super) now: Time,
    pub(super) writer: Writer,
    pub(super) channels: WriterChannels,
    simulation: Simulation,
    restored: Restored,
}

impl Process {
    pub(super) fn start(folder: &Path) -> Self {
        Self::start_with(folder, 0, ServerSettings::default())
    }

    /// Starts when the wall clock reads `seconds`.
    pub(super) fn start_with(folder: &Path, seconds: u64, settings: ServerSettings) -> Self {
        let mut fast_path = Settings::single_link(BitRate::mbit(1000));
        fast_path.max_flows = MAX_FLOWS;
        let (simulation, handle) = Simulation::new(&fast_path).unwrap();
        let mut gateway = Gateway::new(GatewaySettings::default(), handle);

        let store = Store::open(&StateSettings::new(folder)).unwrap();
        let wall_clock = UNIX_EPOCH + Duration::from_secs(seconds);
        let mut writer_side = None;
        let restored = gateway.restore_with(Time::ZERO, wall_clock, store, |store, compacted_len| {
            let (mut journal, writer, channels) = store.into_parts(compacted_len)?;
            journal.min_growth = MIN_GROWTH;
            writer_side = Some((writer, channels));
            Ok(journal)
        });
        let restored = restored.unwrap();
        let (writer, channels) = writer_side.unwrap();

        let random = fastrand::Rng::with_seed(1);
        let association = Association::new(settings, "gw".parse().unwrap(), gateway.engine(), random);
        Self { gateway, association, now: Time::ZERO, writer, channels, simulation, restored }
    }

    /// Puts a message from the controller into the inbox.
    pub(super) fn receive_message(&mut self, message: &str) {
        self.association.handle_message(self.now, &mut self.gateway.h248_backend(), CONTROLLER, message.as_bytes());
    }

    /// Puts the request `id` into the inbox.
    pub(super) fn receive(&mut self, id: u32, actions: &str) {
        self.receive_message(&format!("!/3 <mgc> T={id}{{{actions}}}"));
    }

    /// Carries out one request. Returns false if the inbox is empty.
    pub(super) fn serve_one(&mut self) -> bool {
        self.association.serve(self.now, &mut self.gateway.h248_backend())
    }

    /// Runs the control thread's loop once, `millis` later. Returns the messages that it sends, without their headers.
    pub(super) fn poll_after(&mut self, millis: u64) -> Vec<String> {
        self.now += Duration::from_millis(millis);
        while self.serve_one() {}
        self.simulation.apply_commands(self.gateway.fast_path_mut());
        self.gateway.poll(self.now);
        self.association.poll(self.now, &mut self.gateway.h248_backend());

        let mut sent = Vec::new();
        while let Some(transmit) = self.association.poll_transmit() {
            let (_header, body) = transmit.message.split_once('\n').unwrap();
            sent.push(body.trim_end().to_owned());
        }
        sent
    }

    /// Polls once in each of the next `millis` milliseconds, and checks that nothing is sent.
    #[track_caller]
    pub(super) fn assert_silent_for(&mut self, millis: u64) {
        for _ in 0..millis {
            assert!(self.poll_after(1).is_empty());
        }
    }

    /// Has the writer run one job and report on it. Returns false if it has no job.
    pub(super) fn run_job(&mut self) -> bool {
        let Ok(job) = self.channels.jobs.try_recv() else { return false };
        let report = self.writer.run(&job);
        self.channels.reports.send(report).unwrap();
        true
    }

    /// Runs the control thread and the writer in turn until the writer has no job. Returns what was sent.
    pub(super) fn settle(&mut self) -> Vec<String> {
        let mut sent = self.poll_after(0);
        while self.run_job() {
            sent.extend(self.poll_after(0));
        }
        sent
    }

    /// The reply to the request `id`.
    pub(super) fn ask(&mut self, id: u32, actions: &str) -> String {
        self.receive(id, actions);
        self.settle().concat()
    }

    /// Makes every write to the present files fail.
    pub(super) fn break_disk(&mut self) {
        for log in self.writer.live.iter_mut().chain(&mut self.writer.next) {
            make_read_only(log);
        }
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.gateway.persistence() == Persistence::Healthy
    }

    pub(super) fn contexts(&self) -> BTreeSet<u32> {
        self.gateway.context_ids().into_iter().map(|id| id.0).collect()
    }

    /// Why the store was set aside at the start, if it was.
    pub(super) fn set_aside_cause(&self) -> Option<Unusable> {
        self.restored.set_aside.clone().map(|aside| aside.cause)
    }
}

pub(super) fn make_read_only(log: &mut Log) {
    log.file = File::open(&log.path).unwrap();
}

/// The action that sets up a call. `number` gives the call a remote address of its own.
pub(super) fn add(number: u32) -> String {
    let remote = Ipv4Addr::from_bits(0x0B00_0000 + number);
    let ends = format!("L{{c=IN IP4 10.0.0.1\nm=audio 2 RTP/AVP 0}},R{{c=IN IP4 {remote}\nm=audio 2 RTP/AVP 0}}");
    format!("C=${{A=${{M{{O{{ds/dscp=22,gm/sam=10.0.0.0/8}},{ends}}},E=1{{hangterm/thb{{timerx=600}}}}}}}}")
}

/// The store of a gateway that was killed with the contexts 1 and 2.
pub(super) fn store_with_two_calls() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut process = Process::start(folder.path());
    for id in 1..=2 {
        assert!(!process.ask(id, &add(id)).contains("ER="));
    }
    folder
}

/// The path of the log that a new store starts with.
pub(super) fn first_log(folder: &TempDir) -> PathBuf {
    folder.path().join("calls-1")
}

pub(super) fn read_first_log(folder: &TempDir) -> Vec<u8> {
    fs::read(first_log(folder)).unwrap()
}

pub(super) fn count_files(folder: &TempDir) -> usize {
    folder.path().read_dir().unwrap().count()
}
