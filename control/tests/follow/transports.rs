//! Reassembly: a message is read however it is fragmented, segmented or reordered.

use bluelight_control::frontend::follow::{fuzz_packets, fuzz_sip};
use bluelight_fastpath::Class;

use crate::contexts::{ADD, ADDED, CONTROLLER, GATEWAY, message};
use crate::rig::*;

const HOPS: [Hop; 2] =
    [Hop::new("192.0.2.1:40000", "192.0.2.2:5060"), Hop::new("[2001:db8::1]:40000", "[2001:db8::2]:5060")];

/// A SIP-I INVITE, whose ISUP part is not UTF-8.
fn sip_i(call: &Dialog) -> Vec<u8> {
    let body = format!(
        "--b\r\nContent-Type: application/ISUP\r\n\r\n\x01\0~~\r\n--b\r\nContent-Type: application/sdp\r\n\r\n{}--b--",
        sdp(A)
    );
    let text = call.invite_text(&format!("{ETS}Content-Type: multipart/mixed;boundary=b\r\n"), &body);
    text.bytes().map(|byte| if byte == b'~' { 0xFF } else { byte }).collect()
}

#[test]
fn fragments_join_in_any_order_and_with_repeats() {
    let mut rig = Rig::new();
    let mut random = fastrand::Rng::with_seed(1);
    for id in 0..200 {
        let Hop { from, to } = HOPS[usize::from(id % 2)];
        let mut pieces = fragments(&udp(from, to, &sip_i(&Dialog::new(id))), id, 8 * random.usize(1..30));
        pieces.push(random.choice(&pieces).unwrap().clone());
        random.shuffle(&mut pieces);
        rig.pass(pieces);
        assert_eq!(rig.class(&id.to_string()), Some(ets(15)), "{id}");
    }
    rig.expect(A, B, Class::Ets);
}

#[test]
fn a_later_fragment_is_signalling_only_by_its_first() {
    let mut rig = Rig::new();
    let call = Dialog::new(1);
    let disguised = [&[0; 56][..], &call.invite(ETS, "")[20..]].concat();
    for (packet, id, class) in [(call.invite("", ""), 1, Class::Signalling), (udp(A, B, &disguised), 2, Class::Other)] {
        for piece in fragments(&packet, id, 64).iter() {
            assert_eq!(rig.serve(piece).0, class);
        }
    }
    rig.poll();
    assert_eq!(rig.class("1"), Some(routine(0)));
}

#[test]
fn overlapping_fragments_make_no_message() {
    let mut rig = Rig::new();
    let packet = Dialog::new(1).invite(ETS, &sdp(A));
    rig.pass([fragments(&packet, 1, 16).remove(1)].into_iter().chain(fragments(&packet, 1, 64)));
    assert_eq!(rig.counters().seen, 0);
}

#[test]
fn a_stream_may_be_cut_anywhere_reordered_and_retransmitted() {
    let mut rig = Rig::new();
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..300 {
        let Hop { from, to } = HOPS[round % 2];
        let start = if round == 0 { u32::MAX - 99 } else { random.u32(..) };
        let ids = [0, 1, 2].map(|number| format!("{round}-{number}"));
        let stream = ids.each_ref().map(|id| sip_i(&Dialog::new(id))).join(&b"\r\n\r\n"[..]);
        let mut cuts: Vec<_> =
            (0..random.usize(..12)).map(|_| random.usize(..stream.len())).chain([0, stream.len()]).collect();
        cuts.sort();
        let mut spans: Vec<_> = cuts.windows(2).map(|pair| pair[0]..pair[1]).collect();
        if round % 3 > 0 {
            spans.push(random.choice(&spans).unwrap().clone());
            random.shuffle(&mut spans);
        }
        rig.pass(spans.iter().map(|span| tcp(from, to, start.wrapping_add(span.start as u32), &stream[span.clone()])));
        assert_eq!(ids.each_ref().map(|id| rig.class(id)), [Some(ets(15)); 3], "{round}: {spans:?}");
    }
    rig.expect(A, B, Class::Ets);
}

#[test]
fn a_stream_is_read_again_after_a_gap() {
    let mut rig = Rig::new();
    let Hop { from, to } = HOPS[0];
    let [lost, next] = [1, 2].map(|id| sip_i(&Dialog::new(id)));
    rig.pass([tcp(from, to, 0, &lost[..50]), tcp(from, to, 90, &lost[90..]), tcp(from, to, lost.len() as u32, &next)]);
    assert_eq!([rig.class("1"), rig.class("2")], [None, Some(ets(15))]);
}

/// A request and its reply on each transport, in pieces.
fn h248_on_each_transport(controller: &str, gateway: &str) -> [Vec<Vec<u8>>; 3] {
    let request = message(&format!("T=1{{C=${{IEPS=ON,{ADD}}}}}"));
    let reply = message(&format!("P=1{{C=7{{{ADDED}}}}}"));
    let framed = tpkt(&request);
    let (head, tail) = request.split_at(33);
    [
        fragments(&udp(controller, gateway, &request), 1, 64)
            .into_iter()
            .chain([udp(gateway, controller, &reply)])
            .collect(),
        vec![
            tcp(controller, gateway, 0, &framed[..30]),
            tcp(controller, gateway, 30, &framed[30..]),
            tcp(gateway, controller, 5, &tpkt(&reply)),
        ],
        vec![
            sctp(
                controller,
                gateway,
                &[data_chunk(u32::MAX, Fragment::First, head), data_chunk(1, Fragment::Last, &tail[9..])],
            ),
            sctp(controller, gateway, &[data_chunk(0, Fragment::Middle, &tail[..9])]),
            sctp(
                gateway,
                controller,
                &[data_chunk(5, Fragment::Whole, &message("PN=1{}")), data_chunk(6, Fragment::Whole, &reply)],
            ),
        ],
    ]
}

#[test]
fn h248_is_read_on_udp_tpkt_and_sctp() {
    for packets in h248_on_each_transport(CONTROLLER, GATEWAY) {
        let mut rig = Rig::new();
        rig.pass(packets);
        rig.expect(A, B, Class::Ets);
    }
}

#[test]
fn other_ports_count_if_listed_or_if_any_port_does() {
    let hop = Hop::new("192.0.2.1:7000", "192.0.2.2:7002");
    let sip = Dialog::new(1).on(hop).set_up(ETS, A, B).to_vec();
    for packets in h248_on_each_transport(hop.from, hop.to).into_iter().chain([sip.clone()]) {
        for (any_port, class) in [(false, Class::Other), (true, Class::Ets)] {
            let mut rig = Rig::with(|settings| settings.any_port = any_port);
            rig.pass(packets.clone());
            rig.expect(A, B, class);
        }
    }
    let mut rig = Rig::with(|settings| settings.sip_ports.push(7002));
    rig.pass(sip);
    rig.expect(A, B, Class::Ets);
}

#[test]
fn damaged_signalling_breaks_nothing_and_leaves_no_flow_behind() {
    let mut rig = Rig::with(|settings| settings.max_calls = 20);
    let mut random = fastrand::Rng::with_seed(3);
    let call = Dialog::new(1);
    let free = rig.gateway.fast_path().free_flows();
    let mut samples = h248_on_each_transport(CONTROLLER, GATEWAY).concat();
    samples.extend(
        call.set_up(ETS, A, B).into_iter().chain([call.request("2 INVITE", &sdp(B)), call.request("3 BYE", "")]),
    );
    samples.extend(HOPS.map(|Hop { from, to }| tcp(from, to, 0, &sip_i(&call))));
    samples.extend(fragments(&udp(HOPS[1].from, HOPS[1].to, &sip_i(&call)), 1, 128));
    let mut all = Vec::new();
    for round in 0..30_000 {
        let mut packet = random.choice(&samples).unwrap().clone();
        for _ in 0..random.usize(..4) {
            let at = random.usize(..packet.len());
            let other = random.usize(..packet.len());
            packet[at] = if random.bool() { random.u8(..) } else { packet[other] };
        }
        fuzz_sip(packet.get(28..).unwrap_or_default());
        if round < 1000 {
            all.extend((packet.len() as u16).to_be_bytes());
            all.extend(&packet);
        }
        rig.pass([packet]);
        if round % 100 == 0 {
            rig.wait(1);
        }
    }
    fuzz_packets(&all);
    assert!(rig.counters().seen > 100 && rig.counters().unreadable > 100);
    assert!(rig.follower.calls().all(|call| call.name().bytes().all(|byte| byte.is_ascii_graphic())));
    rig.wait(3700);
    assert_eq!((rig.gateway.fast_path().free_flows(), rig.follower.calls().count(), rig.up()), (free, 0, 0));
}

#[test]
fn a_message_behind_the_tail_of_a_missed_one_is_read_and_served_by_its_claim() {
    let mut rig = Rig::new();
    let Hop { from, to } = HOPS[0];
    for body in [sdp(B), "no line end".into()] {
        let missed = Dialog::new("missed").invite_text("", &body);
        for cut in 1..missed.len() {
            let id = format!("{}-{cut}", body.len());
            let segment = missed[cut..].to_owned() + &Dialog::new(&id).invite_text(ETS, &sdp(A));
            let packet = tcp(from, to, 10_000 * (1000 * body.len() + cut) as u32, segment.as_bytes());
            assert!(rig.is_ets_to_worker(&packet), "{id}");
            rig.pass([packet]);
            assert_eq!(rig.class(&id), Some(ets(15)), "{id}");
        }
    }
}

#[test]
fn a_message_behind_a_missed_one_may_itself_be_cut_anywhere() {
    let mut rig = Rig::new();
    let Hop { from, to } = HOPS[0];
    let tail = "a=ptime:20\r\n";
    for cut in 0..100 {
        let stream = tail.to_owned() + &Dialog::new(cut).invite_text(ETS, "");
        let start = 10_000 * cut as u32;
        let (first, second) = stream.as_bytes().split_at(tail.len() + cut);
        rig.pass([tcp(from, to, start, first), tcp(from, to, start + first.len() as u32, second)]);
        assert_eq!(rig.class(&cut.to_string()), Some(ets(15)), "{cut}");
    }
}

#[test]
fn h248_is_read_behind_the_tail_of_a_missed_message() {
    let mut rig = Rig::new();
    let reply = message(&format!("P=1{{C=7{{{ADDED}}}}}"));
    let segment = [&b"rtp/9}}"[..], &tpkt(&reply)].concat();
    rig.pass([tcp(GATEWAY, CONTROLLER, 500, &segment)]);
    rig.expect(A, B, Class::Routine);
}
