//! SIP dialogs: set-up, forking, changes and release.

use bluelight_control::frontend::follow::Matching;
use bluelight_fastpath::Class::{Ets, Other, Routine};

use crate::rig::*;

const C: &str = "192.0.2.3:8000";

fn in_a_call(headers: &str) -> (Rig, Dialog) {
    let mut rig = Rig::new();
    let call = Dialog::new("call");
    rig.pass(call.set_up(headers, A, B));
    (rig, call)
}

#[test]
fn a_call_has_its_rtp_and_rtcp_until_either_party_hangs_up() {
    for is_callee in [false, true] {
        let (mut rig, call) = in_a_call("");
        assert_eq!(rig.serve(&udp(A, B, &RTP)), (Routine, 46));
        rig.expect("192.0.2.1:4001", "192.0.2.2:6001", Routine);
        rig.expect(C, B, Other);
        rig.expect(A, C, Other);
        rig.pass([if is_callee { call.reversed() } else { call.clone() }.request("2 BYE", "")]);
        rig.expect(A, B, Routine);
        rig.pass([call.response(200, "1 INVITE", &sdp(B))]);
        rig.expect_over(A, B);
        assert_eq!(rig.counters().seen, 1);
    }
}

#[test]
fn a_challenged_or_foreign_bye_ends_nothing() {
    let (mut rig, call) = in_a_call("");
    rig.pass([call.answered_by("z").request("2 BYE", ""), call.request("2 BYE", ""), call.response(407, "2 BYE", "")]);
    rig.wait(5);
    rig.expect(A, B, Routine);
}

#[test]
fn media_may_start_before_the_answer() {
    let mut rig = Rig::new();
    rig.pass([Dialog::new(1).invite(ETS, &sdp(A))]);
    rig.expect(A, B, Ets);
    assert_eq!(rig.serve(&udp(B, A, b"not RTP")).0, Other);
}

#[test]
fn the_offer_may_come_in_the_answer_and_the_ack_may_take_another_way() {
    for hop in [Dialog::new(1).hop, Hop::new("192.0.2.1:5060", "192.0.2.9:5060")] {
        let mut rig = Rig::new();
        let call = Dialog::new(1);
        rig.pass([
            call.invite("", ""),
            call.response(200, "1 INVITE", &sdp(B)),
            call.on(hop).request("1 ACK", &sdp(A)),
        ]);
        rig.expect(A, B, Routine);
        rig.expect(C, B, Other);
    }
}

#[test]
fn an_early_offer_is_answered_in_prack_and_changed_by_update() {
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    rig.pass([call.invite("", ""), call.response(183, "1 INVITE", &sdp(B)), call.request("2 PRACK", &sdp(A))]);
    rig.expect(A, B, Routine);
    rig.pass([call.request("3 UPDATE", &sdp(A)), call.response(200, "3 UPDATE", &sdp(C))]);
    rig.pass([call.response(200, "1 INVITE", &sdp(B))]);
    rig.wait(2);
    rig.expect(A, C, Routine);
    rig.expect(A, B, Other);
}

#[test]
fn each_fork_has_early_media_until_another_answers() {
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    let fork = call.answered_by("c");
    rig.pass([
        call.invite("", &sdp(A)),
        call.response(183, "1 INVITE", &sdp(B)),
        fork.response(180, "1 INVITE", &sdp(C)),
    ]);
    rig.wait(2);
    for end in [B, C] {
        rig.expect(A, end, Routine);
    }
    rig.pass([fork.response(200, "1 INVITE", ""), fork.request("1 ACK", "")]);
    rig.wait(2);
    rig.expect(A, B, Other);
    // Both answer, and the caller drops the second.
    rig.pass([call.response(200, "1 INVITE", ""), call.request("1 ACK", "")]);
    rig.expect(A, B, Routine);
    rig.pass([call.request("2 BYE", "")]);
    rig.wait(2);
    rig.expect(A, C, Routine);
    rig.expect(A, B, Other);
}

#[test]
fn a_fork_that_the_caller_never_took_up_ends_with_the_call() {
    let (mut rig, call) = in_a_call("");
    rig.pass([call.answered_by("c").response(200, "1 INVITE", &sdp(C)), call.request("2 BYE", "")]);
    rig.expect_over(A, C);
}

#[test]
fn cancel_and_failures_end_a_call_unless_an_answer_crosses_them() {
    let call = Dialog::new(1);
    let cancel = call.answered_by("").request("1 CANCEL", "");
    for end in
        [cancel.clone(), call.response(486, "1 INVITE", ""), call.answered_by("proxy").response(302, "1 INVITE", "")]
    {
        let mut rig = Rig::new();
        let start = [call.invite(ETS, &sdp(A)), call.response(183, "1 INVITE", &sdp(B))];
        rig.pass(start.iter().cloned().chain([end.clone()]).chain(start.clone()));
        rig.expect_over(A, B);
        if end == cancel {
            rig.pass([call.response(200, "1 INVITE", "")]);
            rig.expect(A, B, Ets);
        }
    }
}

#[test]
fn a_challenged_invite_and_its_retry_are_one_call() {
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    let challenge = call.response(407, "1 INVITE", "");
    rig.pass([call.invite("", &sdp(C)), challenge.clone(), call.request("1 ACK", "")]);
    rig.pass([call.answered_by("").request("2 INVITE", &sdp(A)), challenge, call.response(183, "2 INVITE", &sdp(B))]);
    rig.wait(2);
    rig.expect(A, B, Routine);
    assert_eq!((rig.counters().seen, rig.up()), (1, 1));
}

#[test]
fn a_reinvite_moves_the_media_only_if_it_is_accepted() {
    for (status, kept, left) in [(200, C, B), (488, B, C)] {
        let (mut rig, call) = in_a_call(ETS);
        rig.pass([call.reversed().request("1 INVITE", &sdp(C))]);
        rig.wait(2);
        for end in [B, C] {
            rig.expect(A, end, Ets);
        }
        rig.pass([call.reversed().response(status, "1 INVITE", &sdp(A))]);
        rig.wait(2);
        rig.expect(A, kept, Ets);
        rig.expect(A, left, Other);
    }
}

#[test]
fn a_call_on_hold_keeps_its_music_and_outlasts_silence() {
    for hold in [sdp("0.0.0.0:4000"), sdp(A) + "a=sendonly\r\n"] {
        let (mut rig, call) = in_a_call(ETS);
        rig.pass([call.request("2 INVITE", &hold), call.response(200, "2 INVITE", &sdp(B))]);
        rig.wait(1000);
        rig.expect(A, B, Ets);
        rig.wait(3700);
        rig.expect_over(A, B);
    }
}

#[test]
fn a_proxy_shows_one_call_twice_and_each_hop_has_its_media() {
    let mut rig = Rig::new();
    let near = Dialog::new(1).on(Hop::new("192.0.2.1:5060", "192.0.2.9:5060"));
    let far = near.on(Hop::new("192.0.2.9:5060", "192.0.2.2:5060"));
    let [near_invite, near_answer, near_ack] = near.set_up("", A, "192.0.2.9:100");
    let [far_invite, far_answer, far_ack] = far.set_up("", "192.0.2.9:200", B);
    rig.pass([near_invite, far_invite, far_answer, near_answer, near_ack, far_ack]);
    rig.wait(2);
    rig.expect(A, "192.0.2.9:100", Routine);
    rig.expect(B, "192.0.2.9:200", Routine);
    assert_eq!(rig.counters().seen, 1);
    rig.pass([near.on(Dialog::new(1).hop).request("2 BYE", "")]);
    rig.expect_over(B, "192.0.2.9:200");
}

#[test]
fn a_call_that_began_unseen_is_joined_at_its_next_offer() {
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    rig.pass([Dialog::new(2).response(200, "1 OPTIONS", &sdp(C)), Dialog::new(3).request("9 BYE", "")]);
    rig.pass([call.request("7 INVITE", &sdp(A)), call.response(200, "7 INVITE", &sdp(B))]);
    rig.expect(A, B, Routine);
    assert_eq!(rig.counters().seen, 1);
}

#[test]
fn each_medium_has_its_own_address_port_and_marking() {
    let more = |port: u16, text: u16| {
        let video = format!("m=video {port}/2 RTP/AVP 34\r\nc=IN IP6 [2001:db8::{port}]\r\na=rtcp:9{port}\r\nodd\r\n");
        format!(
            "a=rtcp-mux\r\nm=message 9 TCP/MSRP *\r\n{video}m=text {text} RTP/AVP 98\r\nm=image {port} udptl t38\r\n"
        )
    };
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    rig.pass([call.invite("", &(sdp(A) + &more(10, 30))), call.response(200, "1 INVITE", &(sdp(B) + &more(20, 0)))]);
    assert_eq!(rig.serve(&udp("[2001:db8::10]:10", "[2001:db8::20]:20", &RTP)), (Routine, 34));
    rig.expect("[2001:db8::10]:910", "[2001:db8::20]:920", Routine);
    assert_eq!(rig.serve(&udp("192.0.2.1:10", "192.0.2.2:20", &[0; 20])).0, Routine);
    rig.expect("192.0.2.1:4001", "192.0.2.2:6001", Other);
    rig.expect("192.0.2.1:30", C, Other);
}

#[test]
fn either_end_is_enough_if_the_operator_says_so() {
    let mut rig = Rig::with(|settings| settings.matching = Matching::EitherEnd);
    rig.pass(Dialog::new(1).set_up(ETS, "10.0.0.7:4000", B));
    rig.expect("203.0.113.5:61000", B, Ets);
    rig.expect("203.0.113.5:61000", C, Other);
}

#[test]
fn calls_on_the_same_ports_share_the_best_class_and_an_ended_one_yields_at_once() {
    let (mut rig, call) = in_a_call(ETS);
    for id in 0..9 {
        rig.pass(Dialog::new(id).set_up("", A, B));
    }
    // More than one call may send at once.
    for _ in 0..50 {
        rig.expect(A, B, Ets);
    }
    rig.pass([call.request("2 BYE", "")]);
    rig.expect(A, B, Routine);
    for id in 0..9 {
        rig.pass([Dialog::new(id).request("2 BYE", "")]);
    }
    rig.expect_over(A, B);
}
