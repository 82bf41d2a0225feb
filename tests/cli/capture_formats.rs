//! Every form of capture gives the same packets, and a broken one gives a clear error.

use std::io::Write;
use std::process::Stdio;
use std::time::Duration;

use bluelight_testing::need_program;

use crate::support::Scratch;
use crate::support::calls::*;
use crate::support::pcap::ByteOrder::{Big, Little};
use crate::support::pcap::Resolution::{Microseconds, Nanoseconds};
use crate::support::pcap::{self, EPOCH, ETHERNET, Record};
use crate::support::process::peak_memory_kib;

const OPTIONS: &str = "--rate 10mbit --control calls";

/// An ETS call over IPv4 and one over IPv6, at times that every resolution can express.
fn packets(tos: u8) -> Vec<Record> {
    (0..20).map(|n| Record::at_millis(125 * n, [Call::v4(1), Call::v6(2)][n as usize % 2].frame(tos, G711))).collect()
}

fn marked() -> Vec<Record> {
    packets(44 << 2)
}

fn scratch() -> Scratch {
    let scratch = Scratch::with_capture(&packets(0));
    scratch.write("calls", control_file([Call::v4(1).add(ETS, ""), Call::v6(2).add(ETS, "")]));
    scratch
}

#[test]
fn byte_order_time_resolution_and_gzip_make_no_difference() {
    let scratch = scratch();
    let packets = packets(0);
    let forms = [(Little, Microseconds), (Little, Nanoseconds), (Big, Microseconds), (Big, Nanoseconds)];
    let classic = forms.map(|(order, resolution)| pcap::write_as(order, resolution, ETHERNET, &packets));
    let two_sections = packets.chunks(10).flat_map(|half| pcap::big_endian_section(ETHERNET, half)).collect();
    for (number, file) in classic.into_iter().chain([two_sections]).enumerate() {
        let two_members = [pcap::gzip(&file[..500]), pcap::gzip(&file[500..])].concat();
        for file in [pcap::gzip(&file), two_members, file] {
            scratch.write("capture", file);
            let replayed = scratch.replay("capture", OPTIONS);
            assert_eq!((replayed.packets, replayed.warnings.as_str()), (marked(), ""), "form {number}");
        }
    }
}

#[test]
fn what_editcap_writes_is_read() {
    if !need_program("editcap") {
        return;
    }
    let scratch = scratch();
    for options in ["-F pcap", "-F nsecpcap", "-F pcapng", "-F pcapng -a 3:remark --capture-comment remark"] {
        scratch.run(&format!("editcap {options} in.pcap converted")).success();
        assert_eq!(scratch.replay("converted", OPTIONS).packets, marked(), "{options}");
    }
    scratch.run("editcap -F pcapng -C 14 -L -T rawip in.pcap raw").success();
    assert_eq!(scratch.replay("raw", OPTIONS).packets[1].bytes, marked()[1].bytes[ETHERNET_HEADER..]);
    scratch.run("editcap -F pcapng -s 64 in.pcap short").success();
    assert_eq!(scratch.replay("short", OPTIONS).report["classes"]["ets"]["delivered"], 20);
}

#[test]
fn every_link_type_is_classified_and_kept() {
    type Header = fn(bool, [u8; 2]) -> Vec<u8>;
    let link_types: [(u32, Header); 6] = [
        (113, |_, protocol| [&[0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0][..], &protocol].concat()),
        (276, |_, protocol| [&protocol[..], &[0, 0, 0, 0, 0, 2, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0]].concat()),
        (101, |_, _| Vec::new()),
        (12, |_, _| Vec::new()),
        (0, |is_v4, _| vec![if is_v4 { 2 } else { 30 }, 0, 0, 0]),
        (108, |is_v4, _| vec![0, 0, 0, if is_v4 { 2 } else { 24 }]),
    ];
    let scratch = scratch();
    for (link_type, header) in link_types {
        let reframe = |Record { time, bytes, .. }: Record| {
            let header = header(bytes[12] == 8, [bytes[12], bytes[13]]);
            Record::new(time - EPOCH, [&header, &bytes[ETHERNET_HEADER..]].concat())
        };
        let input: Vec<_> = packets(0).into_iter().map(reframe).collect();
        let output: Vec<_> = marked().into_iter().map(reframe).collect();
        scratch.write("capture", pcap::write(link_type, &input));
        scratch.replay("capture", OPTIONS);
        assert_eq!(pcap::read(&scratch.read("out.pcap")), (link_type, output));
    }
}

#[test]
fn a_short_snap_length_keeps_the_packets_whole_cost() {
    let cut = |tos| Record { bytes: Call::v4(1).frame(tos, 934)[..48].to_vec(), length: 976, time: EPOCH };
    let scratch = scratch();
    scratch.write("capture", pcap::write(ETHERNET, &[cut(0), cut(0)]));
    let sent = scratch.replay("capture", "--rate 8mbit --control calls").packets;
    assert_eq!((&sent[0], (sent[1].time - EPOCH).as_micros()), (&cut(44 << 2), 1000));
}

#[test]
fn timestamps_that_step_back_lose_nothing() {
    let mut packets = [Call::v4(1).talk(0, 3_600_000, 500), Call::v4(1).talk(0, 0, 500)].concat();
    packets.swap(10, 11);
    let replayed = Scratch::with_capture(&packets).replay("in.pcap", "--rate 200kbit");
    assert_eq!(replayed.packets.len(), 1000);
    assert!(replayed.packets.is_sorted_by_key(|packet| packet.time));
    assert!(replayed.packets[999].time - replayed.packets[0].time < Duration::from_secs(21));
    assert_eq!(replayed.report["timestamps_stepped_back"], 2);
    assert!(replayed.warnings.contains("step back"));
}

#[test]
fn a_cut_off_file_gives_its_whole_packets_and_a_warning() {
    let scratch = scratch();
    let classic = scratch.read("in.pcap");
    let pcapng = pcap::big_endian_section(ETHERNET, &packets(0));
    let cut = |file: &[u8], missing: usize| file[..file.len() - missing].to_vec();
    let within_record_header = marked()[19].length + 9;
    for (file, whole) in [
        (cut(&classic, 1), 19),
        (cut(&classic, within_record_header), 19),
        (cut(&pcapng, 30), 19),
        (cut(&pcap::gzip(&classic), 3), 20),
        (classic[..30].to_vec(), 0),
    ] {
        scratch.write("capture", file);
        let replayed = scratch.replay("capture", OPTIONS);
        assert_eq!((&replayed.packets[..], &replayed.report["cut_off"]), (&marked()[..whole], &true.into()));
        assert!(replayed.warnings.contains("capture is cut off"), "{}", replayed.warnings);
    }
}

#[test]
fn a_capture_without_packets_gives_one_without_packets() {
    let replayed = Scratch::with_capture(&[]).replay("in.pcap", "--rate 1mbit");
    assert_eq!((replayed.packets.len(), &replayed.report["received"]), (0, &0.into()));
}

#[test]
fn what_cannot_be_replayed_is_named_and_leaves_no_output() {
    let scratch = scratch();
    let mut damaged = scratch.read("in.pcap");
    damaged[24 + 16 + marked()[0].length + 11] = 0x7F;
    let mut wrong_checksum = pcap::gzip(&scratch.read("in.pcap"));
    *wrong_checksum.iter_mut().nth_back(5).unwrap() ^= 1;
    let mixed = [ETHERNET, 113].map(|link_type| pcap::big_endian_section(link_type, &packets(0))).concat();
    for (file, complaint) in [
        (Vec::new(), "it is empty"),
        (scratch.read("in.pcap")[..10].to_vec(), "too short"),
        (scratch.read("calls"), "not a pcap or pcapng capture"),
        (b"\x28\xB5\x2F\xFD....".to_vec(), "packed with zstd"),
        (pcap::write(105, &packets(0)), "link type 105 (IEEE802_11)"),
        (mixed, "packet 21 has link type 113"),
        (damaged, "damaged after 1 packets, at byte 254"),
        (wrong_checksum, "checksum"),
    ] {
        scratch.write("capture", file);
        let outcome = scratch.run("bluelight replay capture --output out.pcap --rate 1mbit");
        outcome.assert_fails(1, "cannot read capture: ");
        outcome.assert_fails(1, complaint);
        assert_eq!(scratch.names(), ["calls", "capture", "in.pcap"]);
    }
}

#[test]
fn no_damage_to_a_capture_ends_in_a_panic() {
    let scratch = scratch();
    let mut random = fastrand::Rng::with_seed(2);
    let short: Vec<_> =
        packets(0).into_iter().map(|packet| Record { bytes: packet.bytes[..64].into(), ..packet }).collect();
    for round in 0..60 {
        let mut file = [pcap::write, pcap::big_endian_section][round % 2](ETHERNET, &short[..4]);
        for _ in 0..4 {
            let at = random.usize(4..file.len());
            file[at] = random.u8(..);
        }
        scratch.write("capture", file);
        let outcome = scratch.run(&format!("bluelight replay capture --output out.pcap {OPTIONS}"));
        assert!(matches!(outcome.status, Some(0 | 1)), "round {round}: {}", outcome.stderr);
    }
}

#[test]
fn a_long_stream_is_replayed_in_constant_memory() {
    let scratch = scratch();
    let mut command = scratch.command("bluelight replay - --output /dev/null --rate 1gbit --json");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let frame = Call::v4(1).frame(0, 1400);
    input.write_all(&pcap::write(ETHERNET, &[])).unwrap();
    let mut peak_kib_after = |seconds: std::ops::Range<u64>| -> u64 {
        for second in seconds {
            let packets: Vec<_> = (0..1000).map(|n| Record::at_millis(second * 1000 + n, frame.clone())).collect();
            input.write_all(&pcap::write(ETHERNET, &packets)[24..]).unwrap();
        }
        peak_memory_kib(&child)
    };
    let early = peak_kib_after(0..10);
    let late = peak_kib_after(10..70);
    drop(input);
    assert_eq!(crate::support::Outcome::from(child.wait_with_output().unwrap()).success().json()["sent"], 70_000);
    assert!(late - early < 4096, "86 MB of packets took {} KiB more memory", late - early);
}
