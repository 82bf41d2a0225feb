//! A routine peer that is a party to an ETS call cannot use it to gain priority for other traffic.

use bluelight_fastpath::Class::{Ets, Other, Routine};

use crate::rig::*;

const C: &str = "192.0.2.3:8000";
const ONWARD: Hop = Hop::new("192.0.2.2:5060", "192.0.2.3:5060");
const THIRD_PARTIES: [&str; 2] = ["203.0.113.9:9000", "203.0.113.77:1234"];

/// Only the caller may claim ETS.
fn rig() -> Rig {
    Rig::with(|settings| settings.peers = vec![peer("192.0.2.1/32", ets(15)), peer("192.0.2.0/24", routine(0))])
}

fn with_third_parties(end: &str) -> String {
    let medium = |end| format!("m=audio {} RTP/AVP 8\r\nc=IN IP4 {}\r\n", at(end).port(), at(end).ip());
    sdp(end) + &THIRD_PARTIES.map(medium).concat()
}

#[test]
fn a_stream_that_one_party_adds_earns_nothing_until_the_other_takes_it_up() {
    let mut rig = rig();
    let call = Dialog::new(1);
    let [one, other] = THIRD_PARTIES;
    rig.pass([call.invite(ETS, &sdp(A))]);
    for packet in [
        call.response(200, "1 INVITE", &with_third_parties(B)),
        call.reversed().request("1 INVITE", &with_third_parties(B)),
    ] {
        rig.pass([packet]);
        rig.expect(A, B, Ets);
        rig.expect(one, other, Other);
    }
    rig.pass([call.reversed().response(200, "1 INVITE", &(sdp(A) + "m=audio 4002 RTP/AVP 8\r\n"))]);
    rig.expect("192.0.2.1:4002", one, Ets);
}

#[test]
fn an_answer_of_another_family_opens_no_end() {
    let mut rig = rig();
    rig.pass(Dialog::new(1).set_up(ETS, A, "[2001:db8::9]:9000"));
    rig.expect("[2001:db8::9]:9000", "[2001:db8::77]:1234", Other);
}

#[test]
fn a_refused_calls_id_gives_its_callee_no_class() {
    let call = Dialog::new(1);
    for [from_tag, to_tag] in [["z", "c"], ["a", "c"], ["c", "a"]] {
        let onward = Dialog { from_tag, to_tag, ..call.on(ONWARD) };
        let answer = onward.response(200, "1 INVITE", &sdp(C));
        for first in [onward.invite("", &sdp(B)), onward.request("1 INVITE", &sdp(B))] {
            let mut rig = rig();
            rig.pass([call.invite(ETS, &sdp(A)), call.response(486, "1 INVITE", ""), first, answer.clone()]);
            rig.expect(B, C, Routine);
        }
    }
}

#[test]
fn another_caller_with_a_live_calls_id_neither_shares_its_class_nor_ends_it() {
    let mut rig = rig();
    let call = Dialog::new(1);
    let other = Dialog { from_tag: "z", to_tag: "c", ..call.on(ONWARD) };
    rig.pass(call.set_up(ETS, A, B).into_iter().chain(other.set_up("", "192.0.2.2:7000", C)));
    rig.wait(2);
    rig.expect(A, B, Ets);
    rig.expect("192.0.2.2:7000", C, Routine);
}

#[test]
fn a_retry_through_a_routine_proxy_keeps_its_class() {
    let mut rig = rig();
    let near = Dialog::new(1);
    let far = near.on(ONWARD);
    rig.pass([&near, &far].map(|hop| hop.invite(ETS, &sdp(A))));
    rig.pass([&far, &near].map(|hop| hop.response(407, "1 INVITE", "")));
    rig.pass([far.invite(ETS, &sdp(A))]);
    rig.pass([&near, &far].map(|hop| hop.answered_by("").request("2 INVITE", &sdp(A))));
    rig.pass([far.response(200, "2 INVITE", &sdp(C))]);
    rig.wait(2);
    rig.expect(A, C, Ets);
    assert_eq!(rig.counters().seen, 1);
}

#[test]
fn a_call_id_is_network_control_only_while_its_call_may_be_up() {
    let call = Dialog::new(1);
    let claiming = |method: &str, number: u8| {
        let text = call.text(&format!("{method} sip:y SIP/2.0"), &format!("{number} {method}"), ETS, "");
        udp(call.hop.from, call.hop.to, text.as_bytes())
    };
    let reply = |status, number: u8| call.response(status, &format!("{number} INVITE"), "");
    for (number, (packets, seconds, is_kept)) in [
        (vec![], 190, true),
        (vec![], 210, false),
        (vec![reply(486, 1), claiming("ACK", 1)], 30, true),
        (vec![reply(486, 1), claiming("ACK", 1)], 70, false),
        (vec![claiming("CANCEL", 1)], 70, false),
        (vec![claiming("CANCEL", 1), reply(200, 1)], 1000, true),
        (vec![reply(486, 1), reply(180, 1)], 190, true),
        (vec![reply(407, 1), claiming("INVITE", 2), reply(200, 2)], 1000, true),
        (vec![reply(200, 1), claiming("INVITE", 2), claiming("CANCEL", 2), reply(487, 2)], 1000, true),
        (vec![reply(200, 1), claiming("BYE", 2), reply(200, 1)], 40, false),
    ]
    .into_iter()
    .enumerate()
    {
        let mut rig = rig();
        assert!(rig.is_ets_to_worker(&call.invite(ETS, "")));
        rig.pass(packets);
        rig.wait(seconds);
        assert_eq!(rig.is_ets_to_worker(&call.reversed().request("9 INFO", "")), is_kept, "case {number}");
    }
}

#[test]
fn a_request_within_a_body_earns_no_more_than_the_sender_may_claim() {
    let inner = Dialog::new("inner").invite_text(ETS, &sdp(A));
    let outer = Dialog::new("outer").invite_text("Content-Type: message/sip\r\n", &inner);
    let Hop { from, to } = ONWARD;
    let (head, tail) = outer.as_bytes().split_at(40);
    let mut rig = rig();
    assert!(!rig.is_ets_to_worker(&tcp(from, to, 40, tail)));
    rig.pass([tcp(from, to, 40, tail), tcp(from, to, 0, head)]);
    assert_eq!([rig.class("outer"), rig.class("inner")], [Some(routine(0)); 2]);

    // With the start in hand, the body is known for one.
    let mut rig = Rig::new();
    rig.pass([tcp(from, to, 0, head), tcp(from, to, 40, tail)]);
    assert_eq!([rig.class("outer"), rig.class("inner")], [Some(routine(0)), None]);
}
