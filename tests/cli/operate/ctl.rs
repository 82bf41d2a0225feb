//! The control socket, and what can be done through it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};

use serde_json::json;

use crate::support::calls::{Call, EMERGENCY, ETS, ROUTINE};
use crate::support::gateway::{BASE_CONFIG, RunningGateway, bluelight};
use crate::support::{Scratch, eventually, signal};

#[test]
fn calls_are_counted_listed_and_filtered() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    for class in [ETS, ROUTINE, EMERGENCY, ROUTINE] {
        assert!(gateway.call(class));
    }
    let status = gateway.ctl("status");
    assert_eq!(["ets", "emergency", "routine"].map(|class| status["calls"][class]["up"].clone()), [1, 1, 2]);
    assert_eq!(status["health"], json!({"state": "ok", "problems": []}));

    let contexts = |filter| -> Vec<_> {
        let listing = gateway.ctl(&format!("calls {filter}"));
        listing["calls"].as_array().unwrap().iter().map(|call| call["context"].clone()).collect()
    };
    assert_eq!(contexts(""), [1, 2, 3, 4]);
    assert_eq!(contexts("--class ETS,emergency"), [1, 3]);
    assert_eq!(contexts("--worst 5"), [0; 0]);
    let text = bluelight(&scratch, "ctl calls --class ets").success().stdout;
    assert!(text.contains("ets:13") && text.contains("198.51.100.10:20000 - 203.0.113.7:8000"), "{text}");
    let drops = gateway.ctl("counters")["ports"][0]["drops"].clone();
    assert!(bluelight_fastpath::DropReason::ALL.iter().all(|reason| drops[reason.name()] == 0), "{drops}");
}

#[test]
fn a_listing_of_several_pages_misses_no_call() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    for batch in 0..11 {
        let actions: Vec<_> = (0..100).map(|n| Call::v4(100 * batch + n).add(ROUTINE, "")).collect();
        gateway.ask(&actions.join(","));
    }
    let listing = gateway.ctl("calls");
    assert!(listing["calls"].as_array().unwrap().iter().map(|call| call["context"].as_u64().unwrap()).eq(1..=1100));
}

#[test]
fn a_new_rate_or_share_decides_the_next_admission() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    gateway.ctl("set rate WIRE 500kbit");
    assert_eq!([gateway.call(ETS), gateway.call(ETS)], [true, false]);
    gateway.ctl("set ets-share 45%");
    assert_eq!([gateway.call(ETS), gateway.call(ETS)], [true, false]);
    let status = gateway.ctl("status");
    assert_eq!(status["ports"][0]["ets_cap_bits_per_second"], 225_000);
    assert_eq!(status["calls"]["ets"]["refused"], 2);
    bluelight(&scratch, "ctl set rate core 1mbit").assert_fails(1, "there is no port `core`: the ports are wire");
    bluelight(&scratch, "ctl set rate wire 0mbit").assert_fails(2, "out of range");
    bluelight(&scratch, "ctl set ets-share 101%").assert_fails(2, "more than 100%");
}

#[test]
fn a_draining_gateway_takes_only_ets_and_ends_with_its_last_call() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    gateway.call(ROUTINE);
    assert_eq!(gateway.ctl("drain"), json!({"contexts": 1, "within_seconds": 3600.0}));
    assert_eq!([gateway.call(ROUTINE), gateway.call(ETS)], [false, true]);
    assert_eq!(gateway.ctl("status")["health"]["state"], "failing");
    bluelight(&scratch, "ctl drain").assert_fails(1, "already");
    gateway.ask("Context=1{Subtract=*},Context=2{Subtract=*}");
    assert_eq!(gateway.exit_code(), Some(0));

    let mut idle = RunningGateway::start(&scratch, "");
    assert_eq!(idle.ctl("drain --within 5min")["within_seconds"], 300.0);
    assert_eq!(idle.exit_code(), Some(0));
    assert_eq!(scratch.names(), ["config", "report"]);
}

#[test]
fn the_socket_is_for_owner_and_group_and_for_one_gateway() {
    let scratch = Scratch::new();
    let named = "[ctl]\nsocket = 'bluelight.sock'";
    bluelight(&scratch, "ctl status").assert_fails(1, "no gateway is running at");
    let mut first = RunningGateway::start(&scratch, named);
    assert_eq!(scratch.path("bluelight.sock").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    bluelight(&scratch, "run --config config").assert_fails(1, "another gateway is using it");
    assert_eq!(first.ctl("status --config config")["pid"], first.child.id());

    let unnamed = RunningGateway::start(&scratch, "");
    unnamed.await_log("reach this one with --socket");
    assert_eq!(unnamed.ctl("status --socket bluelight-2.sock")["pid"], unnamed.child.id());

    signal(&first.child, "KILL");
    first.exit_code();
    bluelight(&scratch, "ctl status").assert_fails(1, "no gateway is running at");
    let successor = RunningGateway::start(&scratch, named);
    assert_eq!(successor.ctl("status")["pid"], successor.child.id());
}

#[test]
fn nothing_else_at_the_sockets_path_is_removed() {
    let scratch = Scratch::new();
    let _other = UnixListener::bind(scratch.path("other")).unwrap();
    for (path, complaint) in [
        ("config", "something else has that name"),
        ("other", "another program is using it"),
        ("absent/socket", "its folder does not exist"),
        (&"a".repeat(200), "at most 108 bytes"),
    ] {
        scratch.write("config", format!("{BASE_CONFIG}[ctl]\nsocket = '{path}'"));
        bluelight(&scratch, "run --config config").assert_fails(1, complaint);
        assert_eq!(scratch.names(), ["config", "other"]);
    }
}

#[test]
fn silent_and_senseless_clients_hold_up_no_call() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    let connect = || UnixStream::connect(scratch.path("bluelight.sock")).unwrap();
    for request in [&b"\xFF\0\n"[..], b"{\"set_ets_share\":{\"percent\":-1}}\n", &[b'['; 4096]] {
        let mut client = connect();
        let mut reply = String::new();
        client.write_all(request).unwrap();
        BufReader::new(client).read_line(&mut reply).unwrap();
        assert!(reply.starts_with("{\"failed\""), "{reply}");
    }
    let silent: Vec<_> = (0..40).map(|_| connect()).collect();
    gateway.await_log("turned a ctl client away");
    assert!(gateway.call(ETS));
    drop(silent);
    eventually("there is room again", || (bluelight(&scratch, "ctl status").status == Some(0)).then_some(()));
}

#[test]
fn there_is_one_trace_at_a_time_and_it_ends_with_its_call() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    bluelight(&scratch, "ctl capture 1 -o out").assert_fails(1, "there is no context 1");
    bluelight(&scratch, "ctl capture 1 -o config").assert_fails(1, "File exists");
    assert!(!scratch.path("out").exists());
    gateway.call(ETS);
    assert!(bluelight(&scratch, "ctl trace 1 --within 100ms").success().stderr.contains("no packet of context 1 came"));
    eventually("the trace ends with its client", || {
        bluelight(&scratch, "ctl trace 1 --within 1ms").status.filter(|&own| own == 0)
    });
    drop(gateway);

    let mut gateway = RunningGateway::start(&scratch, "");
    gateway.call(ETS);
    let waiting = std::thread::scope(|scope| {
        let waiting = scope.spawn(|| bluelight(&scratch, "ctl trace 1"));
        gateway.await_log("the operator traces a call");
        let second = bluelight(&scratch, "ctl trace 1");
        gateway.ask("Context=1{Subtract=*}");
        second.assert_fails(1, "another trace is running");
        waiting.join().unwrap()
    });
    assert!(waiting.success().stderr.contains("the call has ended"));
}
