//! The link's rate, whatever the frames' size and however often the worker polls.

use std::time::Duration;

use bluelight_fastpath::driver::software::{Software, Wire};
use bluelight_fastpath::*;

use crate::rig::*;

#[test]
fn small_frames_are_charged_their_padding_and_overhead() {
    for (ip_length, per_second) in [(40, 14_881.0), (60, 12_755.0), (200, 5_252.0)] {
        let mut rig = Rig::new(BitRate::mbit(10));
        for _ in 0..500 {
            rig.offer(PORT, &frame(0, 0, ip_length - 28), 0);
        }
        let sent = rig.drain();
        let measured = (sent.len() - 1) as f64 / (sent[sent.len() - 1].time - sent[0].time).as_secs_f64();
        assert!((measured / per_second - 1.0).abs() < 0.0002, "{measured} a second at {ip_length} bytes");
    }
}

fn worker(rate: BitRate) -> (Worker<Software>, Wire) {
    let (_, mut contexts) = build(&Rig::settings(rate)).unwrap();
    let (driver, mut wires) = Software::new(1, 4096);
    (Worker::new(contexts.remove(0), driver), wires.remove(0))
}

/// The packets of 100 wire bytes that leave in `span`, with a few always waiting.
fn sent_when_polled(rate: BitRate, every: Duration, span: Duration, waiting: u64) -> u64 {
    let (mut worker, mut wire) = worker(rate);
    let frame = frame(0, 0, 34);
    let mut now = Time::ZERO;
    let mut offered = 0;
    let mut sent = 0;
    while now < Time::ZERO + span {
        while offered < sent + waiting {
            assert!(wire.send(&frame, 0));
            offered += 1;
        }
        worker.poll(now);
        sent += wire.receive(|_| ()) as u64;
        now += every;
    }
    sent
}

#[test]
fn a_slow_link_sends_the_same_whether_polled_every_microsecond_or_millisecond() {
    let sent = [Duration::from_micros(1), ms(1)].map(|every| sent_when_polled(BitRate::kbit(64), every, ms(10_000), 3));
    assert!(sent.iter().all(|sent| sent.abs_diff(800) <= 1), "{sent:?}");
}

#[test]
fn bursts_of_calls_skip_the_queues_only_while_the_link_has_time_for_them() {
    for (per_poll, wanted) in [(10, 10_000..=10_000), (20, 12_500..=12_501)] {
        let (mut handle, mut contexts) = build(&Rig::settings(BitRate::mbit(10))).unwrap();
        handle.add_flow(spec(0, routine(0), UNLIMITED)).unwrap();
        let (driver, mut wires) = Software::new(1, 4096);
        let mut worker = Worker::new(contexts.remove(0), driver);
        let mut sent = 0;
        for poll in 1..=1000 {
            for _ in 0..per_poll {
                assert!(wires[0].send(&frame(0, 0, 34), 0));
            }
            worker.poll(Time::ZERO + ms(poll));
            sent += wires[0].receive(|_| ());
        }
        assert!(wanted.contains(&sent), "{sent}");
        assert_eq!(handle.counters(PORT).class(Class::Routine).max_delay.is_zero(), per_poll == 10);
    }
}

#[test]
fn a_fast_link_loses_no_fraction_of_a_nanosecond() {
    let sent = sent_when_polled(BitRate::mbit(97_000), Duration::from_nanos(101), ms(2), 60);
    assert!(sent.abs_diff(242_500) <= 15, "{sent}");
}

#[test]
fn when_one_class_stops_the_other_goes_on_and_every_queue_drains_unprompted() {
    let mut rig = Rig::new(BitRate::mbit(10));
    rig.add(spec(0, ets(15), UNLIMITED));
    rig.add(spec(1, routine(0), UNLIMITED));
    for _ in 0..20 {
        rig.offer(PORT, &frame(0, 0, 184), 0);
    }
    for _ in 0..100 {
        rig.offer(PORT, &frame(1, 0, 184), 0);
    }
    let times: Vec<Time> = rig.wait(ms(30)).iter().map(|sent| sent.time).collect();
    assert_eq!(times, (0..120).map(|n| Time::from_nanos(n * 200_000)).collect::<Vec<_>>());
}

#[test]
fn an_idle_link_saves_up_no_credit_and_a_new_rate_applies_at_once() {
    let mut rig = Rig::new(BitRate::mbit(10));
    for (rate, gap) in [(BitRate::mbit(10), 200), (BitRate::mbit(5), 400)] {
        rig.handle.set_link_rate(PORT, rate);
        rig.wait(ms(1000));
        for _ in 0..3 {
            rig.offer(PORT, &frame(0, 0, 184), 0);
        }
        let start = rig.simulation.now();
        let sent = rig.drain();
        assert_eq!(sent[2].time - start, Duration::from_micros(2 * gap));
    }
}
