//! Expiry, and who is forgotten when there is no room.

use bluelight_fastpath::CallClass;
use bluelight_fastpath::Class::{Emergency, Ets, Other, Routine};

use crate::rig::*;

const ESNET: &str = "Resource-Priority: esnet.1\r\n";

#[test]
fn a_call_lives_by_its_media_and_expires_without() {
    let mut rig = Rig::new();
    rig.pass(Dialog::new(1).set_up(ETS, A, B));
    for _ in 0..5 {
        rig.wait(290);
        rig.expect(A, B, Ets);
    }
    rig.wait(310);
    rig.expect_over(A, B);
    assert_eq!(rig.counters().expired, 1);
}

#[test]
fn a_storm_displaces_neither_priority_calls_nor_calls_with_media() {
    let mut rig = Rig::with(|settings| settings.max_calls = 10);
    let talker = "192.0.2.1:3000";
    rig.pass(Dialog::new("ets").set_up(ETS, A, B).into_iter().chain(Dialog::new("talks").set_up("", talker, B)));
    rig.expect(talker, B, Routine);
    rig.wait(5);
    for id in 0..500 {
        rig.pass(Dialog::new(id).set_up("", &format!("192.0.2.1:{}", 10_000 + 2 * id), B));
    }
    assert_eq!((rig.up(), rig.counters().forgotten), (10, 492));
    rig.expect(A, B, Ets);
    rig.expect(talker, B, Routine);
    rig.expect("192.0.2.1:10998", B, Routine);

    for id in 0..20 {
        rig.pass([Dialog::new(format!("ets{id}")).invite(ETS, "")]);
    }
    rig.pass([Dialog::new("late").invite("", "")]);
    assert_eq!((rig.counters().ets_calls, rig.class("late")), (10, None));
}

#[test]
fn followed_calls_leave_the_gateway_its_half_of_the_flow_table() {
    let mut rig = Rig::new();
    for id in 0..2000 {
        rig.pass(Dialog::new(id).set_up("", &format!("192.0.2.1:{}", 10_000 + 2 * id), B));
    }
    rig.pass(Dialog::new("ets").set_up(ETS, A, B));
    rig.expect(A, B, Ets);
    assert!((2048..2060).contains(&rig.gateway.fast_path().free_flows()));
}

#[test]
fn a_full_ring_counts_its_losses_and_keeps_room_for_ets() {
    let mut rig = Rig::new();
    for id in 0..10_000 {
        rig.offer(&Dialog::new(id).invite("", &sdp("192.0.2.9:2")));
    }
    for packet in Dialog::new("ets").set_up(ETS, A, B).iter() {
        rig.offer(packet);
    }
    rig.poll();
    let counters = rig.counters();
    assert!(counters.copies_lost > 5000 && counters.copies_lost + counters.messages == 10_003, "{counters:?}");
    assert_eq!((rig.gateway.fast_path().counters(PORT).sent(), rig.class("ets")), (10_003, Some(ets(15))));
}

#[test]
fn a_full_ring_keeps_room_for_a_permitted_emergency_call() {
    let call = Dialog::new("sos");
    let plain = Dialog::new("sos").invite_text("", &sdp(A));
    let invites = [
        plain.replacen("sip:y", "urn:service:sos.fire", 1),
        plain.replace("<sip:y>", "<urn:service:sos>"),
        call.invite_text(ESNET, &sdp(A)),
    ];
    for invite in invites {
        for (highest, class) in [(CallClass::Emergency, Emergency), (routine(0), Other)] {
            let mut rig = Rig::with(|settings| settings.peers = vec![peer("192.0.2.0/24", highest)]);
            let storm = Dialog::new(1).request("1 OPTIONS", "");
            for _ in 0..6000 {
                rig.offer(&storm);
            }
            rig.offer(&udp(call.hop.from, call.hop.to, invite.as_bytes()));
            rig.pass([call.response(200, "1 INVITE", &sdp(B))]);
            rig.expect(A, B, class);
            rig.expect(A, "192.0.2.3:8000", Other);
        }
    }
}

#[test]
fn a_storm_of_emergency_calls_leaves_room_in_the_ring_for_ets() {
    let mut rig = Rig::new();
    let storm = Dialog::new(1).invite(ESNET, "");
    for _ in 0..6000 {
        rig.offer(&storm);
    }
    rig.pass([Dialog::new("ets").invite(ETS, &sdp(A))]);
    assert!(rig.counters().copies_lost > 0);
    assert_eq!(rig.class("ets"), Some(ets(15)));
}

#[test]
fn unfinished_messages_do_not_displace_one_of_a_higher_class() {
    for (claim, storm, class) in [(ETS, "", ets(15)), (ESNET, "", CallClass::Emergency), (ETS, ESNET, ets(15))] {
        let mut rig = Rig::new();
        let long = "x".repeat(4000);
        let [first, last] = fragments(&Dialog::new("call").invite(claim, &long), 0, 4000).try_into().unwrap();
        rig.pass([first]);
        for id in 1..1500 {
            rig.pass([fragments(&Dialog::new(id).invite(storm, &long), id, 4000).remove(0)]);
        }
        rig.pass([last]);
        assert!(rig.counters().reassembly_overflows > 500);
        assert_eq!(rig.class("call"), Some(class));
    }
}
