//! Delays that are not the disk's, and stopping while the store is behind.

use super::fixture::{Process, add, make_read_only, store_with_two_calls};
use crate::store::writer::Writer;

/// An orderly stop, with the writer on a thread. Returns how many jobs the writer ran.
fn stop(process: Process, mut before_job: impl FnMut(&mut Writer) + Send) -> usize {
    let Process { mut gateway, mut writer, channels, .. } = process;
    std::thread::scope(|scope| {
        let writer_thread = scope.spawn(move || {
            let mut jobs = 0;
            for job in &channels.jobs {
                before_job(&mut writer);
                channels.reports.send(writer.run(&job)).unwrap();
                jobs += 1;
            }
            jobs
        });
        gateway.close_store();
        writer_thread.join().unwrap()
    })
}

#[test]
fn a_stall_of_the_control_thread_is_not_blamed_on_the_disk() {
    let folder = store_with_two_calls();
    let mut process = Process::start(folder.path());
    for id in 3..=4 {
        process.receive(id, &add(id));
        assert!(process.poll_after(0).is_empty());
    }
    assert!(process.run_job());
    assert_eq!(process.poll_after(60), ["P=3{C=3{A=ip/1/link/3}}"], "the second job leaves only now");
    process.assert_silent_for(49);
    assert!(process.run_job());
    assert_eq!(process.poll_after(1).len(), 1);
    assert!(process.is_healthy());

    process.receive(5, &add(5));
    assert!(process.poll_after(0).is_empty());
    assert!(process.poll_after(60).is_empty(), "the writer stood still as well");
    assert_eq!(process.settle().len(), 1);
    assert!(process.is_healthy());
}

#[test]
fn a_stop_catches_up_a_store_that_is_behind() {
    for jobs_into_retry in 0..5 {
        let folder = store_with_two_calls();
        let mut process = Process::start(folder.path());
        process.receive(3, "C=1{W-S=*}");
        for id in 4..300 {
            process.receive(id, &add(id));
        }
        // The writer does not run, so after 50 ms the replies leave unstored.
        process.poll_after(0);
        process.poll_after(25);
        assert!(process.poll_after(25).len() > 1);
        for _ in 0..jobs_into_retry {
            process.run_job();
            process.poll_after(1000);
        }
        let before = process.contexts();
        assert!(!process.is_healthy());
        assert_eq!(before.len(), 297);

        stop(process, |_| ());
        assert_eq!(Process::start(folder.path()).contexts(), before);
    }
}

#[test]
fn a_stop_tries_only_one_compaction() {
    let folder = store_with_two_calls();
    let mut process = Process::start(folder.path());
    process.break_disk();
    process.ask(3, &add(3));
    let jobs = stop(process, |writer| {
        if let Some(next) = &mut writer.next {
            make_read_only(next);
        }
    });
    assert_eq!(jobs, 2);
    assert!(Process::start(folder.path()).contexts().is_empty());
}
