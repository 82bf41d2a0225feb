//! Strict priority, and the shares that bound it.

use bluelight_fastpath::*;

use crate::frames::{self, at};
use crate::rig::*;

fn sip(payload: usize) -> Vec<u8> {
    frames::udp(at("192.0.2.1:5060"), at("192.0.2.2:5060"), 0, &vec![0; payload])
}

#[test]
fn every_level_is_distinct_and_audio_precedes_video() {
    let mut rig = Rig::new(BitRate::mbit(1000));
    rig.wait(ms(100));
    let classes = (0..16).rev().map(ets).chain([CallClass::Emergency]).chain((0..16).rev().map(routine));
    let mut frames = vec![sip(100)];
    for (n, (class, media)) in (0..).zip(classes.flat_map(|class| [(class, Media::Audio), (class, Media::Video)])) {
        let mut spec = spec(n, class, UNLIMITED);
        spec.media = media;
        rig.add(spec);
        frames.push(frame(n, 0, 100));
    }
    frames.push(frame(999, 0, 100));

    // The first frame occupies the link while the rest arrive, worst first.
    rig.offer(PORT, &frame(998, 0, 1400), 1000);
    for (index, frame) in frames.iter().enumerate().rev() {
        rig.offer(PORT, frame, index as u64);
    }
    let order: Vec<u64> = rig.drain().iter().skip(1).map(|sent| sent.tag).collect();
    assert_eq!(order, (0..68).collect::<Vec<_>>());
}

#[test]
fn ets_loses_nothing_and_hardly_waits_at_three_times_the_link() {
    let mut rig = Rig::new(BitRate::mbit(10));
    let priority = rig.calls(ets(11), 0.25);
    let others = rig.calls(routine(15), 1.75);
    rig.flood(frame(9999, 44 << 2, 1400), 1.0);
    let fates = rig.run(ms(0), ms(3000));
    let priority = Fate::of(&fates[priority]);
    let others = Fate::of(&fates[others]);
    assert_eq!(priority.loss(), 0.0);
    assert!(priority.delay(1.0) < ms(3), "{:?}", priority.delay(1.0));
    assert!(rig.share(&others, ms(3000)) > 0.73);
}

#[test]
fn ets_above_its_share_yields_to_calls_and_to_nothing_else() {
    let mut rig = Rig::new(BitRate::mbit(10));
    let top = rig.calls(ets(15), 0.1);
    let rest = rig.calls(ets(0), 0.9);
    let others = rig.calls(routine(0), 0.5);
    let bulk = rig.flood(frame(9999, 0, 1400), 1.0);
    let fates = rig.run(ms(2000), ms(2000));
    let [top, rest, others] = [top, rest, others].map(|calls| Fate::of(&fates[calls]));
    assert_eq!((top.loss(), others.loss()), (0.0, 0.0));
    assert!((rig.share(&rest, ms(2000)) - 0.4).abs() < 0.02);
    assert!(rig.share(&fates[bulk], ms(2000)) < 0.01);
}

#[test]
fn ets_gets_its_share_and_no_more_against_a_full_link_of_calls() {
    for percent in [0, 10, 30, 80] {
        let mut settings = Rig::settings(BitRate::mbit(10));
        settings.ets_share = Share::percent(percent);
        let mut rig = Rig::with(settings);
        let priority = rig.calls(ets(11), 1.0);
        rig.calls(routine(0), 1.5);
        let fates = rig.run(ms(2000), ms(2000));
        let share = rig.share(&Fate::of(&fates[priority]), ms(2000));
        assert!((share - f64::from(percent) / 100.0).abs() < 0.015, "{share} at {percent}%");
    }
}

#[test]
fn a_sip_storm_takes_only_the_signalling_share_and_cannot_crowd_out_h248() {
    let mut rig = Rig::new(BitRate::mbit(10));
    let priority = rig.calls(ets(11), 0.2);
    rig.calls(routine(0), 1.0);
    let storm = rig.flood(sip(900), 2.0);
    let h248 = rig.flood(frames::udp(at("192.0.2.1:2945"), at("192.0.2.2:2944"), 0, &[0; 400]), 0.01);
    let fates = rig.run(ms(1000), ms(3000));
    let share = rig.share(&fates[storm], ms(3000)) + rig.share(&fates[h248], ms(3000));
    assert!((0.045..0.065).contains(&share), "{share}");
    assert_eq!((fates[h248].loss(), Fate::of(&fates[priority.clone()]).loss()), (0.0, 0.0));
    assert!(fates[h248].delay(1.0) < ms(20) && Fate::of(&fates[priority]).delay(1.0) < ms(4));
}

#[test]
fn signalling_above_its_share_uses_an_idle_link() {
    let mut rig = Rig::new(BitRate::mbit(10));
    let storm = rig.flood(sip(900), 0.8);
    assert_eq!(rig.run(ms(0), ms(2000))[storm].loss(), 0.0);
}

#[test]
fn a_call_that_changes_level_keeps_its_packets_in_order() {
    for (from, to) in [(routine(0), ets(15)), (ets(15), routine(0))] {
        let mut rig = Rig::new(BitRate::mbit(10));
        let id = rig.add(spec(0, from, UNLIMITED));
        rig.add(spec(1, routine(0), UNLIMITED));
        for tag in 1..=20 {
            if tag == 10 {
                rig.update(id, spec(0, to, UNLIMITED));
            }
            rig.offer(PORT, &frame(0, 0, 100), tag);
            rig.offer(PORT, &frame(1, 0, 100), 100 + tag);
        }
        let (changed, bystander): (Vec<u64>, Vec<u64>) =
            rig.drain().iter().map(|sent| sent.tag).partition(|&tag| tag < 100);
        assert_eq!((changed, bystander), ((1..=20).collect(), (101..=120).collect()));
    }
}

#[test]
fn a_full_buffer_always_has_room_for_ets() {
    let mut settings = Rig::settings(BitRate::mbit(1000));
    settings.ports[0].buffer = 256;
    let mut rig = Rig::with(settings);
    for level in 0..16 {
        rig.add(spec(level.into(), routine(level), UNLIMITED));
    }
    rig.add(spec(16, ets(0), UNLIMITED));
    for n in 0..2000 {
        rig.offer(PORT, &frame(n % 16, 0, 100), 0);
        rig.offer(PORT, &frame(100 + n, 0, 100), 0);
        rig.offer(PORT, &sip(100), 0);
    }
    for _ in 0..100 {
        rig.offer(PORT, &frame(16, 0, 100), 1);
    }
    assert_eq!(rig.drain().iter().filter(|sent| sent.tag == 1).count(), 100);
    let counters = rig.counters();
    assert!(counters.drops(DropReason::PushedOut) >= 100 && counters.drops(DropReason::BufferFull) > 0);
    assert_eq!(counters.received, counters.sent() + counters.dropped());
}

#[test]
fn ets_far_above_its_share_cannot_take_the_buffer_from_an_emergency_call() {
    let mut settings = Rig::settings(BitRate::mbit(1000));
    settings.ports[0].buffer = 256;
    let mut rig = Rig::with(settings);
    for level in 0..16 {
        rig.add(spec(level.into(), ets(level), UNLIMITED));
    }
    rig.add(spec(16, CallClass::Emergency, UNLIMITED));
    for n in 0..2000 {
        rig.offer(PORT, &frame(n % 16, 0, 100), 0);
    }
    for _ in 0..100 {
        rig.offer(PORT, &frame(16, 0, 100), 1);
    }
    assert_eq!(rig.drain().iter().filter(|sent| sent.tag == 1).count(), 100);
}
