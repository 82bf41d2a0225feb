//! Replies, kills and a failing disk, on a virtual clock. The files are real, and the test takes the writer's turns.

mod stalls;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::Path;
use std::time::UNIX_EPOCH;

use bluelight_fastpath::{BitRate, Settings, Simulation, Time};

use super::epoch::Epoch;
use super::log::{HEADER_LEN, Header};
use super::writer::{Writer, WriterChannels};
use super::*;
use crate::frontend::h248::association::{Association, TransportAddress};
use crate::{Gateway, GatewaySettings, Order, ServerSettings, Transport};

const CONTROLLER: TransportAddress = TransportAddress {
    transport: Transport::Udp,
    address: std::net::SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 9),
};

/// One life of a gateway. Dropping it is a kill.
struct Life {
    gateway: Gateway,
    association: Association,
    simulation: Simulation,
    now: Time,
    writer: Writer,
    disk: WriterChannels,
    restored: Restored,
}

impl Life {
    fn start(folder: &Path) -> Self {
        Self::start_with(folder, 0, ServerSettings::default())
    }

    fn start_with(folder: &Path, seconds: u64, settings: ServerSettings) -> Self {
        let mut fast_path = Settings::single_link(BitRate::mbit(1000));
        fast_path.max_flows = 1 << 11;
        let (simulation, handle) = Simulation::new(&fast_path).unwrap();
        let (mut gateway, mut parts) = (Gateway::new(GatewaySettings::default(), handle), None);
        let (store, today) =
            (Store::open(&StateSettings::new(folder)).unwrap(), UNIX_EPOCH + Duration::from_secs(seconds));
        let restored = gateway.restore_with(Time::ZERO, today, store, |store, needed| {
            let (mut journal, writer, disk) = store.into_parts(needed)?;
            (journal.min_growth, parts) = (2000, Some((writer, disk)));
            Ok(journal)
        });
        let association =
            Association::new(settings, "gw".parse().unwrap(), gateway.engine(), fastrand::Rng::with_seed(1));
        let (writer, disk) = parts.unwrap();
        Self { gateway, association, simulation, now: Time::ZERO, writer, disk, restored: restored.unwrap() }
    }

    fn hear(&mut self, id: u32, actions: &str) {
        self.association.handle_message(
            self.now,
            &mut self.gateway.h248_backend(),
            CONTROLLER,
            format!("!/3 <mgc> T={id}{{{actions}}}").as_bytes(),
        );
    }

    /// The control thread's turn, `millis` later. Gives what it sends, without the headers.
    fn turn(&mut self, millis: u64) -> Vec<String> {
        self.now += Duration::from_millis(millis);
        while self.association.serve(self.now, &mut self.gateway.h248_backend()) {}
        self.simulation.apply_commands(self.gateway.fast_path_mut());
        self.gateway.poll(self.now);
        self.association.poll(self.now, &mut self.gateway.h248_backend());
        let sent = std::iter::from_fn(|| self.association.poll_transmit());
        sent.map(|sent| sent.message.split_once('\n').unwrap().1.trim_end().into()).collect()
    }

    /// The writer's turn. False if it has no job.
    fn write(&mut self) -> bool {
        self.disk.jobs.try_recv().map(|job| self.disk.reports.send(self.writer.run(&job)).unwrap()).is_ok()
    }

    /// Turns of both until the writer has nothing to do.
    fn settle(&mut self) -> Vec<String> {
        let mut sent = self.turn(0);
        while self.write() {
            sent.extend(self.turn(0));
        }
        sent
    }

    fn ask(&mut self, id: u32, actions: &str) -> String {
        self.hear(id, actions);
        self.settle().concat()
    }

    /// Makes every write to the present files fail.
    fn break_disk(&mut self) {
        for log in self.writer.live.iter_mut().chain(&mut self.writer.next) {
            log.file = File::open(&log.path).unwrap();
        }
    }

    fn is_healthy(&self) -> bool {
        self.gateway.persistence() == Persistence::Healthy
    }

    fn contexts(&self) -> BTreeSet<u32> {
        self.gateway.context_ids().into_iter().map(|id| id.0).collect()
    }

    fn cause(&self) -> Option<Unusable> {
        self.restored.set_aside.clone().map(|aside| aside.cause)
    }
}

fn add(n: u32) -> String {
    let remote = std::net::Ipv4Addr::from_bits(0x0B00_0000 + n);
    let ends = format!("L{{c=IN IP4 10.0.0.1\nm=audio 2 RTP/AVP 0}},R{{c=IN IP4 {remote}\nm=audio 2 RTP/AVP 0}}");
    format!("C=${{A=${{M{{O{{ds/dscp=22,gm/sam=10.0.0.0/8}},{ends}}},E=1{{hangterm/thb{{timerx=600}}}}}}}}")
}

/// A killed gateway's store with two calls, and the path and bytes of its log.
fn two_calls() -> (tempfile::TempDir, PathBuf, Vec<u8>) {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::start(folder.path());
    (1..=2).for_each(|n| assert!(!life.ask(n, &add(n)).contains("ER=")));
    let path = folder.path().join("calls-1");
    let bytes = fs::read(&path).unwrap();
    (folder, path, bytes)
}

/// Writes `bytes` as a store's log, with its header changed and then made to fit.
fn forge(path: &Path, bytes: &[u8], change: impl FnOnce(&mut Header)) {
    let Ok(mut header) = Header::decode(bytes) else { panic!("not a store") };
    header.checksum = crc32fast::hash(&bytes[HEADER_LEN..]);
    change(&mut header);
    fs::write(path, [&header.encode(), &bytes[HEADER_LEN..]].concat()).unwrap();
    fs::write(header.epoch.marker(path.parent().unwrap()), "").unwrap();
}

#[test]
fn a_reply_waits_for_the_store_and_what_comes_meanwhile_shares_one_commit() {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::start(folder.path());
    for n in 1..=5 {
        life.hear(n, &add(n));
        assert_eq!(life.turn(1), [""; 0]);
    }
    life.hear(6, "C=5{AV=*{AT{}}}");
    assert!(life.write());
    assert_eq!(life.turn(1), ["P=1{C=1{A=ip/1/link/1}}"], "an audit must not show what a kill could undo");
    assert!(life.write());
    assert_eq!(life.turn(1).len(), 5);
    life.hear(7, "C=5{AV=*{AT{}}}");
    assert_eq!((life.turn(1).len(), life.write()), (1, false), "an audit costs no commit");
}

#[test]
fn a_request_whose_reply_was_lost_in_the_kill_is_not_carried_out_twice() {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::start(folder.path());
    life.ask(1, &add(1));
    life.hear(2, &add(2));
    life.hear(3, "C=1{W-S=*}");
    assert!(life.turn(0).is_empty() && life.write());
    life.hear(4, &add(4));
    assert!(life.association.serve(life.now, &mut life.gateway.h248_backend()));
    drop(life);

    let mut life = Life::start_with(folder.path(), 20, ServerSettings::default());
    assert_eq!(life.ask(2, &add(2)), "P=2{C=2{A=ip/1/link/2}}");
    assert_eq!(life.ask(3, "C=1{W-S=*}"), "P=3{C=1{S=*}}");
    assert_eq!(life.contexts(), [2].into());
    assert_eq!(life.ask(4, &add(4)), "P=4{C=3{A=ip/1/link/3}}", "it had not been stored, and is carried out now");
    life.turn(10_000);
    assert_eq!(life.ask(2, &add(9)), "P=2{C=4{A=ip/1/link/4}}", "30 s after its reply, an id is free again");
    drop(life);
    let mut life = Life::start_with(folder.path(), 61, ServerSettings::default());
    assert_eq!(life.ask(2, &add(10)), "P=2{C=5{A=ip/1/link/5}}", "and so it is after a long stop");
}

#[test]
fn with_calls_the_boot_is_warm_and_the_farewell_does_not_end_them() {
    let folder = tempfile::tempdir().unwrap();
    let settings = ServerSettings { controllers: vec![CONTROLLER.address], ..ServerSettings::default() };
    for (reason, request, farewell) in [
        ("901 Cold Boot", &*add(1), "MT=GR"),
        ("902 Warm Boot", "C=1{S=*}", "MT=FO"),
        ("901 Cold Boot", &*add(2), "MT=GR"),
    ] {
        let mut life = Life::start_with(folder.path(), 0, settings.clone());
        let hello = life.turn(0).concat();
        assert!(hello.contains(&format!("MT=RS,RE=\"{reason}\"")), "{hello}");
        let accepted = format!("!/1 <mgc> P={}{{C=-{{SC=ROOT}}}}", &hello[2..hello.find('{').unwrap()]);
        life.association.handle_message(life.now, &mut life.gateway.h248_backend(), CONTROLLER, accepted.as_bytes());
        assert!(!life.ask(crc32fast::hash(request.as_bytes()), request).contains("ER="));
        life.association.handle_order(life.now, &mut life.gateway.h248_backend(), Order::Stop);
        let goodbye = life.turn(0).concat();
        assert!(goodbye.contains(farewell) && !goodbye.contains("DL="), "{goodbye}");
    }
}

#[test]
fn a_disk_that_hangs_delays_one_reply_by_the_bound_and_its_store_is_never_restored() {
    let (folder, ..) = two_calls();
    let mut life = Life::start(folder.path());
    life.hear(3, "C=1{W-S=*}");
    assert!(life.turn(0).is_empty() && (0..49).all(|_| life.turn(1).is_empty()) && life.is_healthy());
    assert_eq!(life.turn(1), ["P=3{C=1{S=*}}"]);
    let Persistence::Alarm { cause } = life.gateway.persistence() else { panic!("no alarm") };
    assert!(cause.ends_with("the disk took longer than 50ms"), "{cause}");
    life.hear(4, &add(4));
    assert_eq!(life.turn(0).len(), 1, "later replies do not wait at all");

    // On a disk that hangs, the marker's removal hangs too.
    let epoch = life.writer.epoch.unwrap();
    let started = std::time::Instant::now();
    while epoch.marker(folder.path()).exists() {
        assert!(started.elapsed().as_secs() < 60, "the marker stays");
        std::thread::yield_now();
    }
    fs::write(epoch.marker(folder.path()), "").unwrap();
    drop(life);
    let life = Life::start(folder.path());
    assert_eq!((life.cause(), life.contexts().len()), (Some(Unusable::Behind), 0));
    assert!(!epoch.tombstone().exists());
}

#[test]
fn storing_resumes_by_itself_after_a_failure_or_a_stall() {
    for fails in [true, false] {
        let (folder, ..) = two_calls();
        let mut life = Life::start(folder.path());
        let first = life.writer.epoch.unwrap();
        life.hear(3, "C=1{W-S=*}");
        if fails {
            life.break_disk();
            assert_eq!(life.settle().len(), 1);
        } else {
            assert_eq!([0, 25, 25].map(|millis| life.turn(millis).len()), [0, 0, 1]);
        }
        (4..300).for_each(|n| assert!(life.ask(n, &add(n)).contains("A=ip/")));
        life.turn(999);
        assert!(life.settle().is_empty() && !life.is_healthy());
        life.turn(1);
        assert!(life.settle().is_empty() && life.is_healthy());
        let before = life.contexts();
        assert_eq!(
            (before.len(), folder.path().read_dir().unwrap().count(), first.tombstone().exists()),
            (297, 2, false)
        );
        drop(life);
        let mut life = Life::start(folder.path());
        assert_eq!(life.contexts(), before);
        assert_eq!(life.ask(3, "C=1{W-S=*}"), "P=3{C=1{S=*}}");
    }
}

#[test]
fn a_log_that_is_deleted_under_the_gateway_is_written_anew() {
    let (folder, path, _) = two_calls();
    let mut life = Life::start(folder.path());
    fs::remove_file(path).unwrap();
    assert!(life.ask(3, &add(3)).contains("A=ip/") && !life.is_healthy());
    life.turn(1000);
    life.settle();
    drop(life);
    assert_eq!(Life::start(folder.path()).contexts(), [1, 2, 3].into());
}

#[test]
fn whatever_the_disk_does_a_restart_is_cold_or_has_every_answer() {
    let (mut warm, mut cold, mut rewrites) = (0, 0, 0);
    for seed in 0..12 {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
        // Calls whose Add was answered and that were not asked to end, and those whose Subtract was answered.
        let (mut up, mut ended, mut id, mut was_healthy) = (BTreeSet::new(), BTreeSet::new(), 0, true);
        for _ in 0..8 {
            let mut life = Life::start(folder.path());
            let (back, first_log) = (life.contexts(), life.writer.number);
            if back.is_empty() && !was_healthy {
                (up, ended, cold) = (BTreeSet::new(), BTreeSet::new(), cold + 1);
            }
            assert!(up.is_subset(&back) && ended.is_disjoint(&back), "seed {seed}: {up:?} {ended:?} {back:?}");
            warm += usize::from(!up.is_empty());
            for _ in 0..random.usize(..900) {
                id += 1;
                match random.u8(..10) {
                    0..=3 if up.len() < 200 => life.hear(id, &add(id)),
                    4 => up.pop_first().into_iter().for_each(|call| life.hear(id, &format!("C={call}{{W-S=*}}"))),
                    5 if random.u8(..60) == 0 => life.break_disk(),
                    _ => _ = life.write(),
                }
                let turns: &[u64] = if random.u8(..250) == 0 { &[500, 500] } else { &[1] };
                for reply in turns.iter().flat_map(|&millis| life.turn(millis)) {
                    let Some((call, command)) = reply.split_once("C=").and_then(|(_, rest)| rest.split_once('{'))
                    else {
                        continue;
                    };
                    let call: u32 = call.parse().unwrap();
                    match &command[..2] {
                        "A=" => assert!(up.insert(call) && !ended.contains(&call), "seed {seed}: {call} again"),
                        "S=" => assert!(ended.insert(call)),
                        _ => panic!("seed {seed}: {reply}"),
                    }
                }
            }
            // The writer may get to its job before the kill, and fail at it with no time to raise the alarm.
            let has_failed = random.bool() && life.disk.jobs.try_recv().is_ok_and(|job| life.writer.run(&job).is_err());
            (was_healthy, rewrites) = (life.is_healthy() && !has_failed, rewrites + life.writer.number - first_log);
        }
        Life::start(folder.path());
    }
    assert!(warm > 20 && cold > 10 && rewrites > 50, "{warm} {cold} {rewrites}");
}

#[test]
fn any_changed_or_missing_byte_sets_the_store_aside_as_it_is() {
    let (folder, path, sound) = two_calls();
    let Ok(Header { epoch, .. }) = Header::decode(&sound) else { panic!("not a store") };
    for at in 0..sound.len() {
        let mut changed = sound.clone();
        changed[at] ^= 1 << (at % 8);
        for bytes in [&changed[..], &sound[..at]] {
            fs::write(&path, bytes).and(fs::write(epoch.marker(folder.path()), "")).unwrap();
            let store = Store::open(&StateSettings::new(folder.path())).unwrap();
            assert!(store.entries().is_empty() && !path.exists());
            let aside = store.set_aside.unwrap();
            assert!(matches!(aside.cause, Unusable::Damaged(_)), "at {at}: {}", aside.cause);
            assert_eq!(fs::read(&aside.path).unwrap(), bytes);
            fs::remove_file(aside.path).unwrap();
        }
    }
}

#[test]
fn what_a_kill_leaves_half_written_is_no_damage() {
    let (folder, path, sound) = two_calls();
    fs::write(folder.path().join("calls-2"), [&sound[..], &sound[HEADER_LEN..HEADER_LEN + 20]].concat()).unwrap();
    let leftovers = [path, folder.path().join("calls-3.new"), Epoch(7).marker(folder.path())];
    let foreign = ["calls-02", "calls-1.bak", "current-notes"].map(|name| folder.path().join(name));
    leftovers.iter().chain(&foreign).for_each(|path| fs::write(path, "old").unwrap());
    Life::start(folder.path()).ask(3, &add(3));
    assert_eq!(Life::start(folder.path()).contexts(), [1, 2, 3].into());
    assert!(!leftovers.iter().any(|path| path.exists()) && foreign.iter().all(|path| path.exists()));
}

#[test]
fn nonsense_under_a_right_checksum_restores_all_calls_or_none() {
    let (_first, _, sound) = two_calls();
    let (mut random, mut refused) = (fastrand::Rng::with_seed(9), 0);
    for _ in 0..300 {
        let (folder, mut bytes) = (tempfile::tempdir().unwrap(), sound.clone());
        bytes[random.usize(HEADER_LEN..sound.len())] = if random.bool() { random.u8(..4) } else { random.u8(..) };
        forge(&folder.path().join("calls-1"), &bytes, |_| ());
        parse(&bytes[HEADER_LEN..]);
        let mut life = Life::start(folder.path());
        assert!(life.cause().is_none() || life.contexts().is_empty());
        refused += usize::from(life.cause().is_some());
        life.ask(9, "C=*{W-S=*}");
        assert_eq!(life.gateway.fast_path().free_flows(), 1 << 11);
    }
    assert!((50..300).contains(&refused), "{refused}");
}

#[test]
fn a_senseless_record_takes_back_the_calls_that_were_installed_before_it() {
    let (folder, path, mut bytes) = two_calls();
    let medium = bytes.windows(9).rposition(|text| text == b"m=audio 2").unwrap();
    bytes[medium + 8] = b'x';
    forge(&path, &bytes, |_| ());
    let mut life = Life::start(folder.path());
    assert_eq!(life.cause(), Some(Unusable::damaged("the record of context 2 makes no sense")));
    assert_eq!((life.contexts().len(), life.gateway.fast_path().free_flows()), (0, 1 << 11));
    assert_eq!(life.ask(1, &add(1)), "P=1{C=1{A=ip/1/link/1}}");
    assert_eq!(life.contexts(), [1].into());
}

#[test]
fn only_a_closed_store_outlives_the_machines_restart() {
    for (is_closed, cause, calls) in [(false, Some(Unusable::MachineWentDown), 0), (true, None, 2)] {
        let (folder, path, bytes) = two_calls();
        forge(&path, &bytes, |header| (header.boot, header.is_closed) = (header.boot ^ 1, is_closed));
        let life = Life::start(folder.path());
        assert_eq!((life.cause(), life.contexts().len()), (cause, calls));
        let header = Header::decode(&fs::read(&life.writer.live.as_ref().unwrap().path).unwrap()).ok().unwrap();
        assert_eq!((header.is_closed, header.boot), (false, folder::boot_id()));
    }
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let (folder, path, mut bytes) = two_calls();
    bytes[16..24].copy_from_slice(&[2, 0, 0, 0, 0xFD, 0xFF, 0xFF, 0xFF]);
    fs::write(&path, &bytes).unwrap();
    let error = Store::open(&StateSettings::new(folder.path())).err().unwrap().to_string();
    assert!(error.contains("calls-1 has format 2, and this version reads up to format 1"), "{error}");
    assert_eq!((fs::read(path).unwrap(), folder.path().read_dir().unwrap().count()), (bytes, 2));
}
