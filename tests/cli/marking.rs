//! DSCP and ECN, judged from the packets that a replay writes.

use etherparse::Ipv4Header;

use crate::support::Scratch;
use crate::support::calls::*;
use crate::support::pcap::Record;

const NO_ADMISSION: &str = "[admission]\nenabled = false\n";
const CE: u8 = 3;

#[test]
fn marking_lasts_from_the_first_packet_through_a_modify() {
    let calls = [Call::v4(1), Call::v6(2)];
    let streams = calls.into_iter().flat_map(|call| {
        let rtcp = |call: Call| call.rtcp().talk(0, 0, 1000).into_iter().step_by(100).collect();
        [call.talk(0, 0, 1000), call.reversed().talk(0, 0, 1000), rtcp(call), rtcp(call.reversed())]
    });
    let scratch = Scratch::with_capture(&in_time_order(streams));
    let modify = |context: usize| message(context + 2, &format!("Context={context}{{Priority=5,Modify=*}}"));
    let adds = control_file(calls.map(|call| call.add(ROUTINE, ",ds/dscp=24")));
    scratch.write("calls", format!("{adds}; at 10s\n{}{}", modify(1), modify(2)));

    let replayed = scratch.replay("in.pcap", "--rate 10mbit --control calls");
    assert_eq!((&replayed.report["h248"]["transactions"], &replayed.report["h248"]["failed"]), (&4.into(), &0.into()));
    assert_eq!(replayed.packets.len(), 4040);
    assert!(replayed.packets.iter().all(|packet| tos(packet) == 0x90));
}

#[test]
fn a_configured_dscp_is_shifted_into_the_tos_byte() {
    let scratch = Scratch::with_capture(&Call::v4(1).talk(0, 0, 1));
    scratch.write("calls", control_file([Call::v4(1).add(ETS, "")]));
    for written in ["46", "\"EF\"", "0x2E"] {
        scratch.write("config", format!("[dscp]\nets = {written}\n"));
        assert_eq!(tos(&scratch.replay("in.pcap", "--rate 1mbit --control calls --config config").packets[0]), 0xB8);
    }
}

#[test]
fn a_tos_byte_given_as_a_dscp_is_refused_with_the_difference_explained() {
    let scratch = Scratch::with_capture(&[]);
    scratch.write("a.toml", "[dscp]\n\naudio = 184\n");
    let outcome = scratch.run("bluelight replay in.pcap --output out.pcap --rate 1mbit --config a.toml");
    outcome.assert_fails(1, "a.toml:3:9: dscp.audio: 184 is not a DSCP (0 to 63) but looks like a whole TOS byte");
    outcome.assert_fails(1, "write 46");
}

#[test]
fn ecn_survives_a_dscp_rewrite_on_an_idle_link() {
    let calls = [Call::v4(1), Call::v6(2)];
    let packets = (0..8).map(|n| Record::at_millis(20 * n, calls[n as usize / 4].frame(n as u8 % 4, G711)));
    let scratch = Scratch::with_capture(&packets.collect::<Vec<_>>());
    scratch.write("calls", control_file(calls.map(|call| call.add(ETS, ""))));
    let seen: Vec<_> = scratch.replay("in.pcap", "--rate 10mbit --control calls").packets.iter().map(tos).collect();
    assert_eq!(seen, [0xB0, 0xB1, 0xB2, 0xB3, 0xB0, 0xB1, 0xB2, 0xB3]);
}

/// How many packets left with CE, by the kind of call that they belong to.
#[derive(Debug, Default, PartialEq)]
struct Marks {
    ecn_capable: usize,
    not_capable: usize,
}

/// Twenty ETS calls where ten fit. The even ones are ECN-capable.
fn marks_under_load(config: &str) -> Marks {
    let calls = || (0..20).map(Call::v4);
    let scratch = Scratch::with_capture(&in_time_order(
        calls().zip(0..).map(|(call, n)| call.talk(if n % 2 == 0 { 2 } else { 0 }, n, 150)),
    ));
    scratch.write("calls", control_file(calls().map(|call| call.add(ETS, ""))));
    scratch.write("config", config);
    let replayed = scratch.replay("in.pcap", "--rate 1mbit --control calls --config config");
    let mut marks = Marks::default();
    for packet in replayed.packets.iter().filter(|packet| tos(packet) & 3 == CE) {
        // The low byte of the UDP destination port rises by two with each call.
        if packet.bytes[37].is_multiple_of(4) {
            marks.ecn_capable += 1;
        } else {
            marks.not_capable += 1;
        }
    }
    assert_eq!(replayed.report["classes"]["ets"]["dropped"], 3000 - replayed.packets.len());
    marks
}

#[test]
fn under_load_only_ecn_capable_packets_are_marked() {
    assert!(matches!(marks_under_load(NO_ADMISSION), Marks { ecn_capable: 1.., not_capable: 0 }));
    assert_eq!(
        marks_under_load(&format!("{NO_ADMISSION}[ets]\necn = false\n")),
        Marks { ecn_capable: 0, not_capable: 0 }
    );
}

#[test]
fn vlan_tags_are_kept_and_hide_no_call() {
    let tagged = |tags: &[u8], frame: Vec<u8>| [&frame[..12], tags, &frame[12..]].concat();
    let stacks: [&[u8]; 4] =
        [&[], &[0x81, 0, 0xA0, 100], &[0x88, 0xA8, 0, 208, 0x81, 0, 0, 4], &[0x81, 0, 0, 208, 0x81, 0, 0, 4]];
    let capture = |call_tos| -> Vec<_> {
        let of_call = stacks.iter().map(|tags| tagged(tags, Call::v4(1).frame(call_tos, G711)));
        let frames = of_call.chain([tagged(stacks[2], Call::v4(2).frame(0, G711))]);
        frames.zip(0..).map(|(frame, n)| Record::at_millis(20 * n, frame)).collect()
    };
    let scratch = Scratch::with_capture(&capture(0));
    scratch.write("calls", control_file([Call::v4(1).add(EMERGENCY, "")]));
    let replayed = scratch.replay("in.pcap", "--rate 10mbit --control calls");
    assert_eq!(replayed.packets, capture(0xB8));
    assert_eq!(replayed.report["classes"]["emergency"]["delivered"], 4);
    assert_eq!(replayed.report["unclassified"], 1);
}

#[test]
fn a_later_fragment_is_forwarded_but_never_matched_on_its_payload() {
    // Each one's payload starts with the call's UDP header, and the last has nothing else.
    let fragments = [G711, 0].map(|payload| {
        let mut frame = Call::v4(1).frame(0, payload);
        let (mut ip, _) = Ipv4Header::from_slice(&frame[ETHERNET_HEADER..]).unwrap();
        ip.dont_fragment = false;
        ip.more_fragments = payload > 0;
        ip.fragment_offset = 185.try_into().unwrap();
        ip.write(&mut &mut frame[ETHERNET_HEADER..]).unwrap();
        frame
    });
    let packets: Vec<_> = fragments.into_iter().zip(0..).map(|(frame, n)| Record::at_millis(20 * n, frame)).collect();
    let scratch = Scratch::with_capture(&packets);
    scratch.write("calls", control_file([Call::v4(1).add(EMERGENCY, "")]));
    let replayed = scratch.replay("in.pcap", "--rate 10mbit --control calls");
    assert_eq!(replayed.packets, packets);
    assert_eq!(replayed.report["unclassified"], 2);
}

#[test]
fn malformed_frames_pass_and_are_counted_by_reason() {
    let frame = Call::v4(1).frame(0, G711);
    let packets = [0, 9, 20, 100].map(|length| Record::at_millis(length as u64, frame[..length].to_vec()));
    let replayed = Scratch::with_capture(&packets).replay("in.pcap", "--rate 10mbit");
    assert_eq!(replayed.packets, packets);
    let malformed = &replayed.report["malformed"];
    assert_eq!(
        ["truncated_link", "truncated_ip", "ip_length"].map(|reason| malformed[reason].as_u64()),
        [2, 1, 1].map(Some)
    );
}
