//! Captures that others made, judged by Wireshark's tools.

use std::path::PathBuf;

use bluelight_testing::{need_file, need_program, need_samples};

use crate::support::Scratch;
use crate::support::calls::*;
use crate::support::pcap::{self, Record};

const G711A: &str = "/usr/share/sip-tester/g711a.pcap";

/// `path`'s link type and packets as editcap reads them.
fn read_by_editcap(scratch: &Scratch, path: &str) -> (u32, Vec<Record>) {
    scratch.run(&format!("editcap -F nsecpcap {path} converted")).success();
    pcap::read(&scratch.read("converted"))
}

#[test]
fn a_real_call_crosses_a_link_at_twice_its_capacity_whole_and_marked() {
    if !(need_file(G711A) && need_program("tshark") && need_program("editcap")) {
        return;
    }
    let scratch = Scratch::new();
    let real = read_by_editcap(&scratch, G711A).1;
    let start = real[0].time;
    let end = real[real.len() - 1].time;
    // A link of 2 Mbit/s carries 21 calls of G.711.
    let crowd = (0..42).map(|n| {
        let packets = Call::v4(n).talk(0, n.into(), (end - start).as_millis() as u64 / 20 + 1).into_iter();
        packets.map(|packet| Record { time: start + (packet.time - pcap::EPOCH), ..packet }).collect()
    });
    scratch.write("in.pcap", pcap::write(pcap::ETHERNET, &in_time_order(crowd.chain([real.clone()]))));
    let ets = Call::between("10.1.6.18:2006", "10.1.3.143:5000").add(ETS, "");
    scratch.write("calls", control_file((0..42).map(|n| Call::v4(n).add(ROUTINE, "")).chain([ets])));
    scratch.write("config", "[admission]\nenabled = false\n");

    let report = scratch.replay("in.pcap", "--rate 2mbit --control calls --config config").report;
    let routine = |count: &str| report["classes"]["routine"][count].as_f64().unwrap();
    assert!(routine("dropped") > routine("offered") / 2.0, "the link was not overloaded: {report}");
    assert!(report["classes"]["ets"]["max_delay_ms"].as_f64().unwrap() < 2.0);

    let dissect = |file: &str, fields: &str| {
        let options = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -d udp.port==2006,rtp -Y udp.port==2006";
        scratch
            .run(&format!("tshark -n -r {file} {options} -T fields {fields} -e rtp.seq -e rtp.payload"))
            .success()
            .stdout
    };
    let expected: Vec<_> = dissect(G711A, "").lines().map(|rtp| format!("44\t1\t1\t{rtp}")).collect();
    let seen = dissect("out.pcap", "-e ip.dsfield.dscp -e ip.checksum.status -e udp.checksum.status");
    assert_eq!(expected.len(), 236);
    assert_eq!(seen.lines().collect::<Vec<_>>(), expected);
}

/// Every packet comes out unchanged, none before its time.
fn assert_nothing_is_lost_on_an_idle_link(folder: PathBuf) {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let captures: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "pcap" || end == "pcapng")).collect();
    assert!(!captures.is_empty());
    for path in captures {
        let scratch = Scratch::new();
        std::os::unix::fs::symlink(path.canonicalize().unwrap(), scratch.path("capture")).unwrap();
        let (link_type, mut offered) = read_by_editcap(&scratch, "capture");
        assert_eq!(scratch.replay("capture", "--rate 1gbit").report["dropped"], 0, "{path:?}");
        let (output_link_type, mut sent) = pcap::read(&scratch.read("out.pcap"));
        assert_eq!((output_link_type, sent.len()), (link_type, offered.len()), "{path:?}");
        offered.sort_by(|a, b| a.bytes.cmp(&b.bytes));
        sent.sort_by(|a, b| a.bytes.cmp(&b.bytes));
        for (before, after) in offered.iter().zip(&sent) {
            assert!(
                before.bytes == after.bytes && before.length == after.length && before.time <= after.time,
                "{path:?}"
            );
        }
    }
}

#[test]
fn sip_testers_captures_lose_nothing_on_an_idle_link() {
    if need_file(G711A) && need_program("editcap") {
        assert_nothing_is_lost_on_an_idle_link(PathBuf::from(G711A).with_file_name(""));
    }
}

/// They hold ECN, QinQ, fragments of both families, cooked headers, SCTP and wrong checksums.
#[test]
fn the_sample_captures_lose_nothing_on_an_idle_link() {
    let Some(samples) = need_samples() else { return };
    if need_program("editcap") {
        assert_nothing_is_lost_on_an_idle_link(samples.join("captures"));
    }
}
