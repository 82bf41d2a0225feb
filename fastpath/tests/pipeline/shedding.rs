//! Under lasting overload, nearly as many calls as fit stay clean.

use bluelight_fastpath::*;

use crate::frames::ECT0;
use crate::rig::*;

fn usable(fates: &[Fate]) -> usize {
    fates.iter().filter(|fate| fate.loss() < 0.01).count()
}

fn link_for(calls: u64) -> BitRate {
    BitRate::from_bits_per_second(calls * VOICE_BITS_PER_SECOND)
}

fn shed_calls(events: &[Event]) -> Vec<u64> {
    let mut calls: Vec<u64> = events
        .iter()
        .filter_map(|event| if let Event::Shed { call, .. } = event { Some(call.0) } else { None })
        .collect();
    calls.sort();
    calls
}

#[test]
fn the_oldest_calls_stay_clean_with_a_short_delay_and_the_newest_are_reported_once() {
    for (fit, load) in [(20, 1.5), (100, 1.05), (100, 1.5), (100, 2.0), (100, 5.0), (1000, 2.0)] {
        let mut rig = Rig::new(link_for(fit));
        let calls = rig.calls(routine(0), load).len();
        let fates = rig.run(ms(1500), ms(if fit > 100 { 1000 } else { 10_000 }));
        let clean = usable(&fates);
        assert!(clean as u64 >= fit * 95 / 100, "{clean} of {fit} at {load}");
        assert_eq!(usable(&fates[..clean]), clean, "the clean calls are the oldest");
        let all = Fate::of(&fates);
        assert!(
            all.delay(0.99) < ms(if fit < 100 { 40 } else { 15 })
                && rig.share(&all, ms(if fit > 100 { 1000 } else { 10_000 })) > 0.98,
            "{fit} at {load}: {:?}",
            all.delay(0.99)
        );

        let events = rig.events();
        let newest: Vec<u64> = (clean as u64..calls as u64).collect();
        let shed = shed_calls(&events);
        let restored = events.len() - shed_calls(&events).len();
        assert!(shed.ends_with(&newest) && shed.len() <= newest.len() + restored, "{fit} at {load}: {events:?}");
        assert!(restored as u64 <= fit / 20, "{restored} calls flapped of {fit} at {load}");
    }
}

#[test]
fn spreading_evenly_gives_every_call_the_same_loss() {
    let mut settings = Rig::settings(link_for(100));
    settings.overload = Overload::SpreadEvenly;
    let mut rig = Rig::with(settings);
    rig.calls(routine(0), 1.5);
    let fates = rig.run(ms(1000), ms(10_000));
    assert!(fates.iter().all(|fate| (0.2..0.45).contains(&fate.loss())));
    assert!(Fate::of(&fates).delay(0.99) < ms(20) && rig.events().is_empty());
}

#[test]
fn calls_come_back_within_a_second_of_room_returning_oldest_first() {
    let mut rig = Rig::new(link_for(100));
    rig.calls(routine(0), 2.0);
    rig.run(ms(2000), ms(0));
    let mut shed = shed_calls(&rig.events()).len();
    for (fit, least) in [(150, 143), (210, 200)] {
        rig.handle.set_link_rate(PORT, link_for(fit));
        let fates = rig.run(ms(1000), ms(1000));
        assert_eq!(usable(&fates[..least]), least);
        let events = rig.events();
        shed = shed + 2 * shed_calls(&events).len() - events.len();
        assert!(shed <= 200 - least, "{shed} still reported as shed");
    }
}

#[test]
fn a_link_that_halves_sheds_calls_within_a_second() {
    let mut rig = Rig::new(link_for(200));
    rig.calls(routine(0), 0.9);
    assert_eq!(usable(&rig.run(ms(0), ms(2000))), 180);
    rig.handle.set_link_rate(PORT, link_for(100));
    assert!(usable(&rig.run(ms(1000), ms(2000))) >= 95);
}

#[test]
fn a_calls_flows_are_shed_together_and_its_video_before_any_audio() {
    let mut rig = Rig::new(link_for(100));
    let of_call = |media| {
        move |spec: &mut FlowSpec| {
            spec.call = spec.call.map(|flow| CallId(flow.0 % 75));
            spec.media = media;
        }
    };
    let [forward, back, video] =
        [Media::Audio, Media::Audio, Media::Video].map(|media| rig.calls_with(routine(0), 0.75, 0, of_call(media)));
    let fates = rig.run(ms(1500), ms(3000));
    let clean = |flows: std::ops::Range<usize>| fates[flows].iter().map(|fate| fate.loss() < 0.01).collect::<Vec<_>>();
    assert!(usable(&fates[forward.clone()]) >= 48 && usable(&fates[video]) == 0);
    assert_eq!(clean(forward), clean(back));
}

#[test]
fn a_call_that_starts_during_overload_disturbs_no_older_one_and_is_clean_once_raised() {
    let mut rig = Rig::new(link_for(100));
    rig.calls(routine(0), 1.5);
    rig.run(ms(2000), ms(0));
    let late = rig.calls(routine(0), 0.5);
    let fates = rig.run(ms(0), ms(2000));
    assert!(fates[..95].iter().all(|fate| fate.loss() == 0.0) && usable(&fates[late]) == 0);

    let mut raised = spec(rig.next_flow(), routine(0), VOICE_ALLOWANCE);
    raised.call = Some(CallId(1000));
    let id = rig.add(raised.clone());
    let sender = rig.flood(frame(rig.next_flow(), 0, VOICE), 0.01);
    assert!(rig.run(ms(0), ms(1000))[sender].loss() > 0.5);
    assert!(rig.events().contains(&Event::Shed { call: CallId(1000), media: Media::Audio }));
    raised.class = ets(11);
    rig.update(id, raised);
    assert_eq!(rig.events(), [Event::Restored { call: CallId(1000), media: Media::Audio }]);
    assert_eq!(rig.run(ms(0), ms(1000))[sender].loss(), 0.0);
}

#[test]
fn a_call_that_slows_down_when_marked_is_spared_although_it_is_the_newest() {
    let mut rig = Rig::new(link_for(100));
    let deaf = rig.calls_with(routine(0), 1.2, ECT0, |_| ());
    let adaptive = rig.calls_with(routine(0), 0.3, ECT0, |_| ());
    let first = rig.run(ms(0), ms(600));
    assert!(first[adaptive.clone()].iter().all(|fate| fate.marked > 0));
    for sender in adaptive.clone() {
        rig.resize(sender, ECT0, 52);
    }
    let fates = rig.run(ms(2000), ms(3000));
    assert_eq!(usable(&fates[adaptive]), 30);
    assert!((80..=86).contains(&usable(&fates[deaf.clone()])), "{}", usable(&fates[deaf]));
}
