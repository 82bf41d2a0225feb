//! What claims earn, from whom, and how their own signalling is served.

use std::time::Duration;

use bluelight_control::frontend::follow::{FollowSettings, Peer};
use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::driver::software::Software;
use bluelight_fastpath::{BitRate, CallClass, Class, Framing, Priority, Settings, Time, Worker};

use crate::rig::*;

#[test]
fn claims_map_through_the_table() {
    let mut rig = Rig::with(|settings| settings.priorities.set("mcpttp.15", ets(9)));
    for (claims, class) in [
        ("ets.0", ets(15)),
        ("ETS.4", ets(11)),
        ("ets.0, wps.3", ets(12)),
        ("wps.1,ets.4", ets(14)),
        ("ets.1,wps.9", ets(14)),
        ("dsn.flash, ets.2", ets(13)),
        ("drsn.flash-override-override", routine(9)),
        ("q735.1", routine(6)),
        ("esnet.0", CallClass::Emergency),
        ("mcpttp.15", ets(9)),
        ("ets.5", routine(0)),
    ] {
        let name = claims.replace(' ', "");
        rig.pass([Dialog::new(&name).invite(&format!("Resource-Priority: {claims}\r\n"), "")]);
        assert_eq!(rig.class(&name), Some(class), "{claims}");
    }
    let sos = Dialog::new("sos");
    rig.pass([udp(
        sos.hop[0],
        sos.hop[1],
        sos.invite_text("", &sdp(A)).replacen("sip:y", "urn:service:sos", 1).as_bytes(),
    )]);
    assert_eq!(rig.serve(&udp(B, A, &RTP)), (Class::Emergency, 46));
    assert_eq!(rig.counters().refused_claims, 0);
}

#[test]
fn a_claim_counts_up_to_its_senders_highest_class() {
    for (highest, earned) in
        [(ets(15), ets(15)), (ets(12), ets(12)), (CallClass::Emergency, routine(0)), (routine(0), routine(0))]
    {
        let peers = vec![peer("192.0.2.1/32", highest), peer("192.0.2.0/24", ets(15))];
        let (mut rig, call) = (Rig::with(|settings| settings.peers = peers), Dialog::new(1));
        // The callee, which is trusted, echoes the header.
        let echo = udp(call.hop[1], call.hop[0], call.text("SIP/2.0 200 OK", "1 INVITE", ETS, &sdp(B)).as_bytes());
        rig.pass([call.invite(ETS, &sdp(A)), call.invite(ETS, &sdp(A)), echo]);
        assert_eq!((rig.class("1"), rig.counters().refused_claims), (Some(earned), u64::from(earned != ets(15))));
        rig.expect(A, B, if earned == routine(0) { Class::Routine } else { Class::Ets });
    }
}

#[test]
fn a_strangers_call_is_not_followed_and_its_claim_is_counted() {
    for only in ["192.0.2.1/32", "192.0.2.2/32"] {
        let mut rig = Rig::with(|settings| settings.peers = vec![peer(only, ets(15))]);
        rig.pass(Dialog::new(1).set_up(ETS, A, B));
        rig.expect(A, B, Class::Other);
        assert_eq!((rig.counters().seen, rig.counters().refused_claims), (0, 1));
    }
}

#[test]
fn an_ets_calls_first_packets_need_not_wait_for_the_control_thread() {
    let (mut rig, other) = (Rig::new(), "192.0.2.1:4002");
    let packets = Dialog::new(1).set_up(ETS, A, B).into_iter().chain(Dialog::new(2).set_up("", other, B));
    packets.for_each(|packet| rig.offer(&packet));
    assert_eq!([rig.serve(&udp(A, B, &RTP)), rig.serve(&udp(B, A, &RTP))], [(Class::Ets, 44); 2]);
    rig.expect(other, B, Class::Other);
}

/// Which of `packets`, sent 50 ms apart, cross a link that calls fill while INVITEs come at fifty times their share.
fn cross_a_storm(packets: &[Vec<u8>]) -> Vec<bool> {
    let peers = vec![peer("192.0.2.1/32", ets(15)), peer("192.0.2.0/24", routine(0))];
    let mut rig = Rig::on(BitRate::mbit(2), |settings| settings.peers = peers);
    let (hog, wide) = (Dialog::new("hog"), |end| sdp(end) + "b=AS:100000\r\n");
    rig.pass([hog.invite("", &wide("192.0.2.7:2")), hog.response(200, "1 INVITE", &wide("192.0.2.8:2"))]);
    let (media, mut arrived) = (udp("192.0.2.7:2", "192.0.2.8:2", &[0x80; 1250]), vec![false; packets.len() + 1]);
    for millis in 10..500 + 50 * packets.len() + 100 {
        let now = Time::ZERO + Duration::from_millis(millis as u64);
        rig.simulation.run_until(now, |left| arrived[left.tag as usize] = true);
        let storm = Dialog::new(millis).invite(&"Via: SIP/2.0/UDP 192.0.2.1\r\n".repeat(18), "");
        [&media, &media, &storm].into_iter().for_each(|packet| rig.simulation.offer(PORT, packet, packet.len(), 0));
        let due = millis.checked_sub(500).filter(|since| since % 50 == 0).map(|since| since / 50);
        if let Some((number, packet)) = due.and_then(|number| Some((number, packets.get(number)?))) {
            rig.simulation.offer(PORT, packet, packet.len(), number as u64 + 1);
        }
        rig.poll();
    }
    arrived.split_off(1)
}

#[test]
fn every_message_of_a_trusted_ets_dialog_crosses_a_storm() {
    let messages = |call: Dialog, claim: &str| {
        let (long, [from, to]) = (call.invite_text(claim, &(sdp(A) + &"a=x\r\n".repeat(300))), call.hop);
        let on_tcp = Dialog::new("tcp").invite_text(claim, &sdp(A));
        let (head, tail) = on_tcp.as_bytes().split_at(on_tcp.len() - 20);
        let mut packets = fragments(&udp(from, to, long.as_bytes()), 1, 600);
        packets.extend([call.response(180, "1 INVITE", ""), call.response(200, "1 INVITE", &sdp(B))]);
        packets.extend([call.request("1 ACK", ""), call.reversed().request("1 BYE", "")]);
        packets.extend([call.reversed().response(200, "1 BYE", ""), tcp(from, to, 0, head)]);
        packets.push(tcp(from, to, head.len() as u32, tail));
        packets
    };
    let losses = |packets: Vec<Vec<u8>>| cross_a_storm(&packets).into_iter().filter(|arrived| !arrived).count();
    assert_eq!(losses(messages(Dialog::new("x"), ETS)), 0);
    assert_eq!(losses(messages(Dialog::new("x"), "resource-priority : dsn.flash,\r\n WPS.2\r\n")), 0);
    assert!(losses(messages(Dialog::new("x"), "")) > 5);
    assert!(losses(messages(Dialog::new("x"), "Resource-Priority: esnet.0\r\n")) > 5);
    assert!(losses(messages(Dialog::new("x").on(["192.0.2.3:5060", "192.0.2.2:5060"]), ETS)) > 5);
}

#[test]
fn a_dialog_whose_directions_reach_different_workers_is_read_in_order() {
    let mut follow = FollowSettings::new(PriorityTable::new(Priority::LOWEST));
    follow.peers = Peer::everyone();
    let mut settings = Settings::single_link(BitRate::mbit(100));
    (settings.tap, settings.workers, settings.max_flows) = (Some(follow.tap()), 2, 64);
    settings.ports[0].framing = Framing::RawIp;
    let (mut handle, seats) = bluelight_fastpath::build(&settings).unwrap();
    let seat = |seat| {
        let (driver, wires) = Software::new(1, 16);
        (Worker::new(seat, driver), wires)
    };
    let mut workers: Vec<_> = seats.into_iter().map(seat).collect();
    let packets = Dialog::new(1).set_up(ETS, A, B);
    for (number, packet) in packets.iter().enumerate() {
        let (worker, wires) = &mut workers[1 - number % 2];
        wires[0].send(packet, 0);
        worker.poll(Time::from_nanos(number as u64));
    }
    let copies: Vec<_> = std::iter::from_fn(|| handle.poll_copy()).map(|copy| (copy.is_ets, copy.payload)).collect();
    assert_eq!(copies, packets.map(|packet| (true, packet[20..].to_vec())));
}
