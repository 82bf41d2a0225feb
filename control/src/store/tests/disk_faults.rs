//! A disk that hangs or fails under a running gateway.

use std::collections::BTreeSet;
use std::fs;
use std::time::Instant;

use super::fixture::{Process, add, count_files, first_log, store_with_two_calls};
use crate::store::{Persistence, Unusable};

#[test]
fn a_disk_that_hangs_delays_one_reply_by_the_bound_and_its_store_is_never_restored() {
    let folder = store_with_two_calls();
    let mut process = Process::start(folder.path());
    process.receive(3, "C=1{W-S=*}");
    assert!(process.poll_after(0).is_empty());
    process.assert_silent_for(49);
    assert!(process.is_healthy());
    assert_eq!(process.poll_after(1), ["P=3{C=1{S=*}}"]);
    let Persistence::Alarm { cause } = process.gateway.persistence() else { panic!("no alarm") };
    assert!(cause.ends_with("the disk took longer than 50ms"), "{cause}");
    process.receive(4, &add(4));
    assert_eq!(process.poll_after(0).len(), 1, "later replies do not wait at all");

    // On a disk that hangs, the marker's removal hangs too. This disk removes it, so the test puts it back.
    let epoch = process.writer.epoch.unwrap();
    let marker = epoch.marker(folder.path());
    let started = Instant::now();
    while marker.exists() {
        assert!(started.elapsed().as_secs() < 60, "the marker stays");
        std::thread::yield_now();
    }
    fs::write(marker, "").unwrap();
    drop(process);

    let process = Process::start(folder.path());
    assert_eq!(process.set_aside_cause(), Some(Unusable::Behind));
    assert!(process.contexts().is_empty());
    assert!(!epoch.tombstone().exists());
}

#[test]
fn storing_resumes_by_itself_after_a_failure_or_a_stall() {
    for disk_fails in [true, false] {
        let folder = store_with_two_calls();
        let mut process = Process::start(folder.path());
        let first_epoch = process.writer.epoch.unwrap();
        process.receive(3, "C=1{W-S=*}");
        if disk_fails {
            process.break_disk();
            assert_eq!(process.settle().len(), 1);
        } else {
            assert!(process.poll_after(0).is_empty());
            assert!(process.poll_after(25).is_empty());
            assert_eq!(process.poll_after(25).len(), 1);
        }
        for id in 4..300 {
            assert!(process.ask(id, &add(id)).contains("A=ip/"));
        }

        // The journal tries again after a second.
        process.poll_after(999);
        assert!(process.settle().is_empty());
        assert!(!process.is_healthy());
        process.poll_after(1);
        assert!(process.settle().is_empty());
        assert!(process.is_healthy());
        let before = process.contexts();
        assert_eq!(before.len(), 297);
        assert_eq!(count_files(&folder), 2);
        assert!(!first_epoch.tombstone().exists());
        drop(process);

        let mut process = Process::start(folder.path());
        assert_eq!(process.contexts(), before);
        assert_eq!(process.ask(3, "C=1{W-S=*}"), "P=3{C=1{S=*}}");
    }
}

#[test]
fn a_log_that_is_deleted_under_the_gateway_is_written_anew() {
    let folder = store_with_two_calls();
    let mut process = Process::start(folder.path());
    fs::remove_file(first_log(&folder)).unwrap();
    assert!(process.ask(3, &add(3)).contains("A=ip/"));
    assert!(!process.is_healthy());
    process.poll_after(1000);
    process.settle();
    drop(process);
    assert_eq!(Process::start(folder.path()).contexts(), [1, 2, 3].into());
}

/// A controller that makes and ends calls at random, while the disk is slow or fails at random.
struct Churn {
    seed: u64,
    random: fastrand::Rng,
    last_id: u32,
    /// The contexts whose Add was answered, and that were not asked to end.
    up: BTreeSet<u32>,
    /// The contexts whose Subtract was answered.
    ended: BTreeSet<u32>,
}

impl Churn {
    fn new(seed: u64) -> Self {
        Self { seed, random: fastrand::Rng::with_seed(seed), last_id: 0, up: BTreeSet::new(), ended: BTreeSet::new() }
    }

    /// Makes one thing happen, and then polls the control thread.
    fn step(&mut self, process: &mut Process) {
        self.last_id += 1;
        let id = self.last_id;
        match self.random.u8(..10) {
            0..=3 if self.up.len() < 200 => process.receive(id, &add(id)),
            4 => {
                if let Some(context) = self.up.pop_first() {
                    process.receive(id, &format!("C={context}{{W-S=*}}"));
                }
            }
            5 if self.random.u8(..60) == 0 => process.break_disk(),
            _ => {
                process.run_job();
            }
        }
        // Two long pauses in a row make any job that is in flight late.
        let pauses: &[u64] = if self.random.u8(..250) == 0 { &[500, 500] } else { &[1] };
        for &millis in pauses {
            for reply in process.poll_after(millis) {
                self.note_reply(&reply);
            }
        }
    }

    fn note_reply(&mut self, reply: &str) {
        let seed = self.seed;
        let Some((_, action)) = reply.split_once("C=") else { return };
        let Some((context, command)) = action.split_once('{') else { return };
        let context: u32 = context.parse().unwrap();
        match &command[..2] {
            "A=" => {
                let is_new = self.up.insert(context);
                assert!(is_new && !self.ended.contains(&context), "seed {seed}: {context} again");
            }
            "S=" => assert!(self.ended.insert(context)),
            _ => panic!("seed {seed}: {reply}"),
        }
    }
}

#[test]
fn whatever_the_disk_does_a_restart_is_cold_or_has_every_answer() {
    let mut warm_boots = 0;
    let mut cold_boots = 0;
    let mut compactions = 0;
    for seed in 0..12 {
        let folder = tempfile::tempdir().unwrap();
        let mut churn = Churn::new(seed);
        let mut was_healthy = true;
        for _ in 0..8 {
            let mut process = Process::start(folder.path());
            let restored = process.contexts();
            if restored.is_empty() && !was_healthy {
                churn.up.clear();
                churn.ended.clear();
                cold_boots += 1;
            }
            let Churn { up, ended, .. } = &churn;
            assert!(
                up.is_subset(&restored) && ended.is_disjoint(&restored),
                "seed {seed}: {up:?} {ended:?} {restored:?}"
            );
            warm_boots += usize::from(!up.is_empty());

            let first_log_number = process.writer.number;
            for _ in 0..churn.random.usize(..900) {
                churn.step(&mut process);
            }
            was_healthy = process.is_healthy();
            // The writer may get to its job before the kill, and fail at it with no time to raise the alarm.
            if churn.random.bool()
                && let Ok(job) = process.channels.jobs.try_recv()
            {
                was_healthy &= process.writer.run(&job).is_ok();
            }
            compactions += process.writer.number - first_log_number;
        }
        // One more start removes any tombstone, which lies outside the folder.
        Process::start(folder.path());
    }
    assert!(warm_boots > 20 && cold_boots > 10 && compactions > 50, "{warm_boots} {cold_boots} {compactions}");
}
