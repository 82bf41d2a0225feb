//! H.248 between another controller and its gateway.

use bluelight_control::frontend::h248::{self, Transaction};
use bluelight_fastpath::CallClass;
use bluelight_fastpath::Class::{Emergency, Ets, Other, Routine};

use crate::rig::*;

pub const CONTROLLER: &str = "192.0.2.50:2944";
pub const GATEWAY: &str = "192.0.2.60:2944";
/// A time slot, and a stream from a port of the gateway's choice to `B`.
pub const ADD: &str = "A=tdm/1/7{M{O{MO=SR,tdmc/ec=on}}},A=rtp/${M{ST=1{O{MO=SR,acme/x=1},\
    L{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 8\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 18\n},\
    R{\nv=0\nc=IN IP4 192.0.2.2\nm=audio 6000 RTP/AVP 8\n}}},E=1{acme/event}}";
/// The gateway chooses `A`.
pub const ADDED: &str = "A=tdm/1/7,A=rtp/3{M{ST=1{L{\nv=0\nc=IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 8\n}}}}";
const C: &str = "192.0.2.3:8000";

pub fn message(transactions: &str) -> Vec<u8> {
    let text = format!("MEGACO/3 <host.example>\n{transactions}");
    h248::decode(text.as_bytes()).expect(&text);
    text.into()
}

fn exchange(id: u32, request: &str, reply: &str) -> [Vec<u8>; 2] {
    [
        udp(CONTROLLER, GATEWAY, &message(&format!("T={id}{{{request}}}"))),
        udp(GATEWAY, CONTROLLER, &message(&format!("P={id}{{{reply}}}"))),
    ]
}

fn set_up(attributes: &str) -> [Vec<u8>; 2] {
    exchange(1, &format!("C=${{{attributes}{ADD}}}"), &format!("C=7{{{ADDED}}}"))
}

fn in_a_call(attributes: &str) -> Rig {
    let mut rig = Rig::new();
    rig.pass(set_up(attributes));
    rig
}

fn redirect(to: &str) -> String {
    format!("C=7{{MF=rtp/3{{M{{R{{\n{}}}}}}}}}", sdp(to))
}

#[test]
fn a_context_is_mirrored_with_what_the_gateway_chose_and_its_indicators() {
    for (attributes, class, served) in [
        ("", routine(0), (Routine, 46)),
        ("PR=9,", routine(9), (Routine, 46)),
        ("EG,", CallClass::Emergency, (Emergency, 46)),
        ("IEPS=ON,", ets(11), (Ets, 44)),
        ("PR=14,EG,IEPS=ON,", ets(14), (Ets, 44)),
    ] {
        let mut rig = in_a_call(attributes);
        assert_eq!((rig.class("7"), rig.serve(&udp(A, B, &RTP))), (Some(class), served));
        rig.expect("192.0.2.2:6001", "192.0.2.1:4001", served.0);
        rig.expect(A, C, Other);
    }
}

#[test]
fn indicators_change_in_both_directions_and_the_rest_stay() {
    let mut rig = in_a_call("PR=13,");
    rig.pass(exchange(2, "C=7{IEPS=ON}", "C=7{IEPS=ON}"));
    assert_eq!((rig.class("7"), rig.media(A, B)), (Some(ets(13)), Ets));
    rig.pass(exchange(3, "C=7{IEPS=OFF,MF=rtp/3}", "C=7{MF=rtp/3}"));
    assert_eq!((rig.class("7"), rig.media(A, B)), (Some(routine(13)), Routine));
}

#[test]
fn what_the_gateway_refuses_takes_no_effect() {
    let mut rig = in_a_call("");
    let request = redirect(C).replacen('{', "{IEPS=ON,", 1);
    for (id, reply) in (2..).zip(["ER=510{}", "C=7{ER=510{}}", "C=7{MF=rtp/3{ER=510{}}}"]) {
        rig.pass(exchange(id, &request, reply));
    }
    rig.pass(exchange(9, &format!("C=${{{ADD}}}"), "C=-{ER=510{}}"));
    rig.wait(2);
    rig.expect(A, B, Routine);
    assert_eq!((rig.media(A, C), rig.counters().seen), (Other, 1));
}

#[test]
fn a_late_retransmission_undoes_nothing() {
    let mut rig = in_a_call("");
    rig.pass(exchange(2, &redirect(C), "C=7{MF=rtp/3}").into_iter().chain(set_up("")));
    rig.wait(2);
    rig.expect(A, C, Routine);
    assert_eq!((rig.media(A, B), rig.counters().seen), (Other, 1));
}

#[test]
fn a_context_ends_in_every_way_that_a_gateway_can_say() {
    let cold_boot = message("T=1{C=-{SC=ROOT{SV{MT=RS,RE=\"901 Cold Boot\"}}}}");
    for ending in [
        exchange(2, "C=7{S=rtp/3,S=tdm/1/7}", "C=7{S=rtp/3{SA{nt/os=1}},S=tdm/1/7}").to_vec(),
        exchange(2, "C=7{S=*}", "C=7{S=tdm/1/7,S=rtp/3}").to_vec(),
        exchange(2, "C=7{W-S=*}", "C=7{S=*}").to_vec(),
        exchange(2, "C=*{W-S=*}", "C=*{S=*}").to_vec(),
        exchange(2, "C=7{S=*}", "C=7{S=*}")[1..].to_vec(),
        exchange(2, "C=7{MF=rtp/3}", "C=7{ER=411{}}").to_vec(),
        vec![udp(GATEWAY, CONTROLLER, &cold_boot)],
    ] {
        let mut rig = in_a_call("IEPS=ON,");
        rig.pass([udp("192.0.2.61:2944", CONTROLLER, &cold_boot)]);
        assert_eq!(rig.up(), 1, "another gateway's restart ended it");
        rig.pass(ending);
        rig.expect_over(A, B);
    }
}

#[test]
fn a_moved_termination_takes_its_stream_to_the_new_contexts_class() {
    let mut rig = in_a_call("");
    rig.pass(exchange(2, "C=${IEPS=ON,MV=rtp/3}", "C=8{MV=rtp/3}"));
    rig.pass(exchange(3, "C=7{S=*}", "C=7{S=*}"));
    rig.wait(2);
    rig.expect(A, B, Ets);
}

#[test]
fn several_new_contexts_pair_with_their_replies_in_order_across_segments() {
    let mut rig = Rig::new();
    let other = |text: &str| text.replace("4000", "4002").replace("/3", "/4").replace("/7", "/8");
    let [request, _] = exchange(1, &format!("C=${{{ADD}}},C=${{IEPS=ON,{}}}", other(ADD)), "ER=500{}");
    let segments = [format!("P=1/1{{C=7{{{ADDED}}}}}"), format!("P=1/2/&{{C=8{{{}}}}}", other(ADDED))];
    rig.pass([request].into_iter().chain(segments.map(|segment| udp(GATEWAY, CONTROLLER, &message(&segment)))));
    rig.expect(A, B, Routine);
    rig.expect("192.0.2.1:4002", B, Ets);
}

#[test]
fn a_controller_earns_no_more_than_it_may_by_indicator_or_by_code_point() {
    let mut rig = Rig::with(|settings| settings.peers = vec![peer("192.0.2.0/24", routine(0))]);
    rig.pass(set_up("IEPS=ON,"));
    assert_eq!(rig.counters().refused_claims, 1);
    for (id, (written, dscp)) in (2..).zip([("2C", 46), ("0A", 10)]) {
        rig.pass(exchange(id, &format!("C=7{{MF=rtp/3{{M{{O{{ds/dscp={written}}}}}}}}}"), "C=7{MF=rtp/3}"));
        assert_eq!(rig.serve(&udp(A, B, &RTP)), (Routine, dscp));
    }
}

#[test]
fn the_gateways_own_call_keeps_its_flows_for_as_long_as_it_lasts() {
    let mut rig = in_a_call("");
    let execute = |rig: &mut Rig, action: &str| {
        let request = h248::decode(&message(&format!("T=1{{{action}}}"))).unwrap();
        let [Transaction::Request(_, actions)] = request.transactions() else { unreachable!() };
        assert_eq!(rig.gateway.execute(rig.simulation.now(), actions)[0].first_error(), None);
        rig.wait(5);
    };
    execute(&mut rig, &format!("C=${{EG,A=${{M{{L{{\n{}}},R{{\n{}}}}}}}}}", sdp(A), sdp(B)));
    rig.expect(A, B, Emergency);
    execute(&mut rig, "C=1{S=*}");
    rig.expect(A, B, Routine);
}

#[test]
fn two_gateways_on_one_host_may_be_sent_the_same_transaction_id() {
    let second = "192.0.2.60:2950";
    let other = |text: &str| text.replace("4000", "4002");
    let reply = format!("MEGACO/3 <second.example>\nP=1{{C=7{{{}}}}}", other(ADDED));
    let request = message(&format!("T=1{{C=${{IEPS=ON,{ADD}}}}}"));
    let [first_request, first_reply] = set_up("");
    let packets =
        [first_request, first_reply, udp(CONTROLLER, second, &request), udp(second, CONTROLLER, reply.as_bytes())];
    for order in [[0, 1, 2, 3], [0, 2, 1, 3], [0, 2, 3, 1]] {
        let mut rig = Rig::new();
        rig.pass(order.map(|at| packets[at].clone()));
        rig.expect(A, B, Routine);
        rig.expect("192.0.2.1:4002", B, Ets);
    }
}

#[test]
fn a_gateway_may_answer_from_another_port() {
    let mut rig = Rig::new();
    let [request, _] = set_up("IEPS=ON,");
    rig.pass([request, udp("192.0.2.60:40000", CONTROLLER, &message(&format!("P=1{{C=7{{{ADDED}}}}}")))]);
    rig.expect(A, B, Ets);
}

#[test]
fn one_message_has_sixteen_patterns_looked_for_in_its_own_gateways_contexts() {
    for (gateway, misses, last, up) in [
        (GATEWAY, 14, "S=rtp/*,S=tdm/*", 0),
        (GATEWAY, 15, "S=rtp/*,S=tdm/*", 1),
        (GATEWAY, 280, "S=*", 0),
        ("192.0.2.61:2944", 0, "S=*", 1),
    ] {
        let mut rig = in_a_call("");
        let reply = message(&format!("P=2{{C=*{{{}{last}}}}}", "S=a*,".repeat(misses)));
        rig.pass([udp(gateway, CONTROLLER, &reply)]);
        assert_eq!(rig.up(), up, "{gateway} {misses}");
    }
}
