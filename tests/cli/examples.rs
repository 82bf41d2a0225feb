//! What `examples/` holds works as it says.

use std::path::Path;

use crate::support::Scratch;
use crate::support::calls::*;
use crate::support::pcap::{self, Record};

/// Four seconds of four calls and a download: 630 kbit/s.
fn congested() -> Vec<u8> {
    let calls = (1..=4).map(|n| Call::v4(n).talk(0, 3 * u64::from(n), 200));
    let download = Call::between("198.51.100.20:50000", "203.0.113.80:443").frame(0, 1158);
    let download = (0..100).map(|n| Record::at_millis(40 * n, download.clone())).collect();
    pcap::write(pcap::ETHERNET, &in_time_order(calls.chain([download])))
}

/// With BLUELIGHT_REWRITE_EXAMPLE set, it writes the capture again.
#[test]
fn the_replay_example_protects_its_priority_calls() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/replay");
    let scratch = Scratch::new();
    if std::env::var_os("BLUELIGHT_REWRITE_EXAMPLE").is_some() {
        std::fs::write(folder.join("congested.pcap.gz"), pcap::gzip(&congested())).unwrap();
    }
    std::os::unix::fs::symlink(folder.parent().unwrap(), scratch.path("examples")).unwrap();
    let readme = std::fs::read_to_string(folder.join("README.md")).unwrap();
    let command = readme.split("```sh").nth(1).unwrap().split("```").next().unwrap().replace('\\', "");

    let outcome = scratch.run(&format!("{command} --json")).success();
    let classes = &outcome.json()["classes"];
    assert_eq!(
        ["ets", "emergency", "routine"].map(|class| classes[class]["delivered"].as_u64()),
        [300, 200, 300].map(Some)
    );
    assert!(classes["other"]["dropped"].as_u64() > Some(0));
    assert_eq!(outcome.stderr, "");
    let sent = pcap::read(&scratch.read("out.pcap")).1;
    assert_eq!(sent.iter().filter(|packet| tos(packet) >> 2 == 44).count(), 300);
}
