//! Delays that are not the disk's, and stopping while the store is behind.

use super::*;

impl Life {
    /// An orderly stop, with the writer on a thread. Gives the number of its jobs.
    fn stop(self, mut before_job: impl FnMut(&mut Writer) + Send) -> usize {
        let Self { mut gateway, mut writer, disk: WriterChannels { jobs, reports }, .. } = self;
        std::thread::scope(|scope| {
            let work = move |job| {
                before_job(&mut writer);
                reports.send(writer.run(&job)).unwrap();
            };
            let writing = scope.spawn(move || jobs.into_iter().map(work).count());
            gateway.close_store();
            writing.join().unwrap()
        })
    }
}

#[test]
fn a_stall_of_the_control_thread_is_not_blamed_on_the_disk() {
    let (folder, ..) = two_calls();
    let mut life = Life::start(folder.path());
    for n in 3..=4 {
        life.hear(n, &add(n));
        assert!(life.turn(0).is_empty());
    }
    assert!(life.write());
    assert_eq!(life.turn(60), ["P=3{C=3{A=ip/1/link/3}}"], "the second job leaves only now");
    assert!((0..49).all(|_| life.turn(1).is_empty()) && life.write());
    assert_eq!((life.turn(1).len(), life.is_healthy()), (1, true));

    life.hear(5, &add(5));
    assert!(life.turn(0).is_empty() && life.turn(60).is_empty(), "the writer stood still as well");
    assert_eq!((life.settle().len(), life.is_healthy()), (1, true));
}

#[test]
fn a_stop_catches_up_a_store_that_is_behind() {
    for jobs_into_retry in 0..5 {
        let (folder, ..) = two_calls();
        let mut life = Life::start(folder.path());
        life.hear(3, "C=1{W-S=*}");
        (4..300).for_each(|n| life.hear(n, &add(n)));
        assert!([0, 25, 25].map(|millis| life.turn(millis))[2].len() > 1);
        for _ in 0..jobs_into_retry {
            life.write();
            life.turn(1000);
        }
        let before = life.contexts();
        assert_eq!((life.is_healthy(), before.len()), (false, 297));
        life.stop(|_| ());
        assert_eq!(Life::start(folder.path()).contexts(), before);
    }
}

#[test]
fn a_stop_tries_only_one_rewrite() {
    let (folder, ..) = two_calls();
    let mut life = Life::start(folder.path());
    life.break_disk();
    life.ask(3, &add(3));
    let jobs = life.stop(|writer| writer.next.iter_mut().for_each(|log| log.file = File::open(&log.path).unwrap()));
    assert_eq!((jobs, Life::start(folder.path()).contexts().len()), (2, 0));
}
