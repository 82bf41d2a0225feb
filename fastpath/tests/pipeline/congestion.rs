//! Delay stays bounded, a greedy flow hurts only itself, and marks stand in for drops.

use bluelight_fastpath::*;

use crate::frames::{ECT0, ECT1, NOT_ECT};
use crate::rig::*;

#[test]
fn overload_keeps_the_link_full_and_the_delay_short_at_any_rate() {
    for (rate, longest) in [(BitRate::kbit(512), ms(80)), (BitRate::mbit(5), ms(30)), (BitRate::mbit(100), ms(30))] {
        let mut rig = Rig::new(rate);
        let calls = rig.calls(routine(0), 2.0);
        let calls = Fate::of(&rig.run(ms(1000), ms(1000))[calls]);
        assert!(rig.share(&calls, ms(1000)) > 0.97, "{rate}");
        assert!(calls.delay(0.99) < longest, "{:?} at {rate}", calls.delay(0.99));
    }
}

#[test]
fn a_band_that_gets_a_sliver_of_the_link_still_has_a_short_delay() {
    let mut rig = Rig::new(BitRate::mbit(20));
    rig.calls(routine(5), 0.9);
    let squeezed = rig.calls(routine(0), 1.0);
    let squeezed = Fate::of(&rig.run(ms(1000), ms(2000))[squeezed]);
    assert!(rig.share(&squeezed, ms(2000)) > 0.09);
    assert!(squeezed.delay(0.99) < ms(40), "{:?}", squeezed.delay(0.99));
}

#[test]
fn a_link_that_is_nearly_full_loses_and_marks_nothing() {
    let mut rig = Rig::new(BitRate::mbit(5));
    let calls = rig.calls_with(routine(0), 0.98, ECT0, |_| ());
    let calls = Fate::of(&rig.run(ms(0), ms(5000))[calls]);
    assert_eq!((calls.loss(), calls.marked), (0.0, 0));
}

#[test]
fn a_flow_that_ignores_its_marks_is_dropped_and_voice_beside_it_loses_nothing() {
    for is_a_call in [true, false] {
        let mut rig = Rig::new(BitRate::mbit(10));
        let voice = rig.calls(routine(0), 0.5);
        let id = is_a_call.then(|| rig.add(spec(rig.next_flow(), routine(0), VOICE_ALLOWANCE)));
        let greedy = rig.flood(frame(rig.next_flow(), ECT0, 1200), 2.0);
        let fates = rig.run(ms(1000), ms(2000));
        let voice = Fate::of(&fates[voice]);
        let greedy = &fates[greedy];
        assert!(voice.loss() == 0.0 && voice.delay(1.0) < ms(5));
        assert!(greedy.loss() > 0.7 && greedy.marked > 0 && greedy.delay(1.0) < ms(100), "{:?}", greedy.delay(1.0));

        let counted = rig.counters().class(if is_a_call { Class::Excess } else { Class::Other });
        assert!(counted.marked >= greedy.marked && counted.dropped > counted.marked);
        if let Some(flow) = id.map(|id| rig.handle.flow_counters(id)) {
            assert_eq!((flow.marked, flow.dropped), (counted.marked, counted.dropped));
        }
    }
}

#[test]
fn excess_passes_an_idle_link_unless_it_is_policed() {
    for police in [false, true] {
        let mut rig = Rig::new(BitRate::mbit(10));
        rig.add(spec(0, routine(0), Allowance { rate: BitRate::mbit(1), burst_bytes: 3000, police }));
        rig.flood(frame(0, 0, 1222), 0.4);
        let fate = &rig.run(ms(1000), ms(2000))[0];
        let bits_per_second = fate.delays.len() as f64 * 1250.0 * 8.0 / 2.0;
        assert!(if police { (bits_per_second / 1e6 - 1.0).abs() < 0.01 } else { fate.loss() == 0.0 });
        assert_eq!(rig.counters().drops(DropReason::Policed), rig.counters().dropped());
    }
}

#[test]
fn a_key_frame_passes_whole_and_in_order() {
    let mut rig = Rig::new(BitRate::mbit(4));
    let mut video = spec(0, routine(0), Allowance { rate: BitRate::mbit(2), burst_bytes: 100_000, police: true });
    video.media = Media::Video;
    rig.add(video);
    for tag in 0..80 {
        rig.offer(PORT, &frame(0, 0, 1200), tag);
    }
    assert_eq!(rig.drain().iter().map(|sent| sent.tag).collect::<Vec<_>>(), (0..80).collect::<Vec<_>>());
}

#[test]
fn only_ecn_capable_packets_of_streams_that_allow_it_are_marked_and_at_first_instead_of_dropped() {
    let mut settings = Rig::settings(BitRate::mbit(10));
    settings.overload = Overload::SpreadEvenly;
    let mut rig = Rig::with(settings);
    let capable = rig.calls_with(routine(0), 0.4, ECT0, |_| ());
    let plain = rig.calls_with(routine(0), 0.4, NOT_ECT, |_| ());
    let disabled = rig.calls_with(routine(0), 0.4, ECT0, |spec| spec.ecn = false);
    let fates = rig.run(ms(0), ms(900));
    let [capable, plain, disabled] = [capable, plain, disabled].map(|calls| Fate::of(&fates[calls]));
    assert!(capable.marked > 0 && capable.loss() == 0.0);
    assert!(plain.marked + disabled.marked == 0 && plain.loss() > 0.0 && disabled.loss() > 0.0);
}

#[test]
fn a_bulk_transfer_does_not_starve_or_delay_a_query() {
    let mut rig = Rig::new(BitRate::mbit(10));
    rig.calls(routine(0), 0.6);
    let bulk = [rig.flood(frame(9001, 0, 1400), 3.0), rig.flood(frame(9002, 0, 300), 1.0)];
    let query = rig.flood(frame(9003, 0, 60), 0.002);
    let fates = rig.run(ms(1000), ms(2000));
    assert!(fates[query].loss() == 0.0 && fates[query].delay(1.0) < ms(15), "{:?}", fates[query].delay(1.0));
    assert!(bulk.iter().all(|&flow| (rig.share(&fates[flow], ms(2000)) - 0.2).abs() < 0.02));
}

#[test]
fn with_a_shallow_threshold_only_ect1_is_marked_while_the_queue_is_short() {
    for threshold in [None, Some(std::time::Duration::from_micros(200))] {
        let mut settings = Rig::settings(BitRate::mbit(50));
        settings.l4s_threshold = threshold;
        let mut rig = Rig::with(settings);
        let scalable = rig.calls_with(routine(0), 0.49, ECT1, |_| ());
        let classic = rig.calls_with(routine(0), 0.49, ECT0, |_| ());
        let fates = rig.run(ms(0), ms(1000));
        let [scalable, classic] = [scalable, classic].map(|calls| Fate::of(&fates[calls]));
        assert_eq!((scalable.marked > 0, classic.marked), (threshold.is_some(), 0));
        assert_eq!((scalable.loss(), classic.loss()), (0.0, 0.0));
    }
}

#[test]
fn a_band_that_was_starved_takes_a_burst_once_the_link_has_been_idle() {
    let mut rig = Rig::new(BitRate::mbit(2));
    let starved = rig.calls(routine(0), 0.2);
    rig.calls(routine(9), 1.2);
    assert!(Fate::of(&rig.run(ms(1000), ms(1000))[starved]).loss() > 0.9);
    for _ in 0..10 {
        rig.wait(ms(20));
    }
    let id = rig.add(spec(1000, routine(0), UNLIMITED));
    rig.handle.poll(rig.simulation.now());
    for tag in 0..4 {
        rig.offer(PORT, &frame(1000, 0, 160), tag);
    }
    assert_eq!(rig.handle.flow_counters(id).dropped, 0);
}
