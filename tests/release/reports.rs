//! The JSON of the commands that run to an end. Their inputs are chosen so that each optional field appears.

use crate::json::Schema;
use crate::record::{self, assert_kept};
use crate::support::calls::{Call, EMERGENCY, ETS, control_file, in_time_order};
use crate::support::gateway::{BASE_CONFIG, bluelight};
use crate::support::pcap::Record;
use crate::support::process::Process;
use crate::support::sip::{ETS_CLAIM, sdp, signalling};
use crate::support::{Scratch, json_lines};

#[test]
fn the_fields_of_replay_are_kept() {
    let mut schema = Schema::default();
    let scratch = Scratch::with_capture(&Call::v4(1).talk(0, 0, 5));
    let failing = "Context=9{Subtract=*}".to_owned();
    scratch.write("calls", control_file([Call::v4(1).add(ETS, ""), Call::v4(2).add(EMERGENCY, ""), failing]));
    schema.add("replay", &scratch.replay("in.pcap", "--rate 10mbit --control calls").report);

    let scratch = Scratch::with_capture(&calls_to_follow());
    let peers = "['198.51.100.0/24', { address = '203.0.113.7', highest = 'ets:12' }]";
    scratch.write("config", format!("[follow]\npeers = {peers}"));
    schema.add("replay --follow", &scratch.replay("in.pcap", "--rate 10mbit --follow --config config").report);
    assert_kept("json-replay", &schema.0);
}

/// A SIP call that claims too much and stays up, and an H.248 context that ends.
fn calls_to_follow() -> Vec<Record> {
    let control = Call::between("198.51.100.20:2944", "198.51.100.1:2944");
    let h248 = |millis, hop: Call, text: String| {
        Record::at_millis(millis, hop.datagram(format!("MEGACO/3 [192.0.2.1]\n{text}").as_bytes()))
    };
    let media = Call::between("198.51.100.20:30000", "203.0.113.9:9000");
    in_time_order([
        signalling(0, "ets", Call::v4(0), ETS_CLAIM),
        Call::v4(0).talk(0, 10, 5),
        vec![
            h248(0, control, format!("T=1{{C=${{A=${{M{{R{{\r\n{}}}}}}}}}}}", sdp(media.remote))),
            h248(1, control.reversed(), format!("P=1{{C=5{{A=rtp/1{{M{{L{{\r\n{}}}}}}}}}}}", sdp(media.local))),
            h248(50, control, "T=2{C=5{S=*}}".into()),
            h248(51, control.reversed(), "P=2{C=5{S=rtp/1}}".into()),
        ],
    ])
}

#[test]
fn the_fields_of_simulate_are_kept() {
    let mut schema = Schema::default();
    let scratch = Scratch::new();
    std::fs::copy(record::path("files/scenario.toml"), scratch.path("full")).unwrap();
    scratch.write("plain", "scenario.duration = '1s'\nlink.rate = '1mbit'\ncalls = [{}, { class = 'emergency' }]");
    for scenario in ["full", "plain"] {
        schema.add("simulate", &bluelight(&scratch, &format!("simulate {scenario} --json")).success().json());
    }
    assert_kept("json-simulate", &schema.0);
}

#[test]
fn the_fields_of_decode_are_kept() {
    let mut schema = Schema::default();
    let scratch = Scratch::new();
    for (format, arguments) in [
        // An IAM with IEPS information and a precedence, one with a calling number, and one with no options.
        ("iam", "3402010020010e0002060403102143a6048a3204023a06210440000007fe01aa00 --variant itu"),
        ("iam", "3402010020010a00020604031021430a040313658700 --variant itu"),
        ("iam", "3402010020010a0002000403102143 --variant itu"),
        // Two IAMs, an ACM, COT, CPG, REL, and a message of an unknown type.
        ("isup", "3402010020010e0002060403102143a6048a3204023a06210440000007fe01aa00 --variant itu"),
        ("isup", "3402010020010a00020604031021430a040313658700 --variant itu"),
        ("isup", "010006160400 --variant itu"),
        ("isup", "01000501 --variant itu"),
        ("isup", "01002c0100 --variant itu"),
        ("isup", "01000c0200028390 --variant itu"),
        ("isup", "0100fe0102 --variant itu"),
        ("dss1", "4107c0800440000007"),
    ] {
        let report = bluelight(&scratch, &format!("decode {format} {arguments} --json")).success().json();
        schema.add(&format!("decode {format}"), &report);
    }
    assert_kept("json-decode", &schema.0);
}

#[test]
fn the_fields_of_check_bench_and_demo_are_kept() {
    let mut schema = Schema::default();
    let scratch = Scratch::new();
    for config in [BASE_CONFIG, "[unknown]"] {
        scratch.write("config", config);
        schema.add("check", &bluelight(&scratch, "check --config config --json").json());
    }
    schema.add("bench", &bluelight(&scratch, "bench --flows 10 --seconds 0.01 --json").success().json());
    schema.add("demo", &bluelight(&scratch, "demo --json").success().json());
    // The demo has a null only where a class delivered nothing, which depends on the machine's load.
    schema.0.retain(|fact| !(fact.starts_with("demo") && fact.ends_with("is null")));
    assert_kept("json-check-bench-demo", &schema.0);
}

/// Calls that complete with and without an eMLPP level, a restricted call, and a group that offers none.
const DRILL: &str = "
    drill = { duration = '1ms' }
    node = { hard_to_reach = '12' }
    timers = { no_reply = '20s' }
    calls = [
      { class = 'ieps.1', rate = '1/s', timing = 'even', hold = '1ms' },
      { class = 'emergency', rate = '1/s', timing = 'even', hold = '1ms' },
      { class = 'emlpp.2', rate = '1/s', timing = 'even', hold = '1ms' },
      { called = '1234', rate = '1/s', timing = 'even' },
      { name = 'none', start = '1ms', rate = '1/s' },
    ]";

#[test]
fn the_fields_of_mgc_are_kept() {
    let mut schema = Schema::default();
    let scratch = Scratch::new();
    scratch.write("config", "h248.listen = '127.0.0.1:0'\nctl.socket = 'socket'");
    let mut gateway = Process::spawn(&scratch, "bluelight run --config config");
    scratch.write("drill", DRILL);
    let mgc = format!("mgc drill --listen 127.0.0.1:0 --gateway {} --records records", gateway.await_h248_address());
    schema.add("mgc", &bluelight(&scratch, &format!("{mgc} --json")).success().json());
    assert_eq!(json_lines(&scratch.text("records")).len(), 4);
    schema.add_lines("mgc --records", &scratch.text("records"));
    assert_kept("json-mgc", &schema.0);
}
