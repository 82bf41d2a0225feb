//! Drills, single calls, and what is refused.

use std::net::UdpSocket;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::{Gateway, records};
use crate::support::process::Process;
use crate::support::{Scratch, signal};

#[test]
fn ieps_calls_complete_at_ten_times_capacity_with_one_of_two_gateways_killed() {
    let scratch = Scratch::new();
    scratch.write("drill.toml", include_str!("../../../examples/drills/disaster.toml"));
    let survivor = Gateway::start(&scratch, "");
    let doomed = Gateway::start(&scratch, "");
    let line = survivor.mgc(&format!("drill.toml {} --records records", doomed.option));
    let mut mgc = Process::spawn(&scratch, &line);
    mgc.await_log("offering calls");
    std::thread::sleep(Duration::from_secs(4));
    drop(doomed);
    let killed = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();

    let report = mgc.finish().success().json();
    println!("{report:#}");
    let routine = &report["classes"][0];
    let ieps = &report["classes"][1];
    assert_eq!([&routine["offered"], &ieps["offered"]], [1944, 289], "the seed decides the calls");
    assert!(ieps["completion_rate"].as_f64() >= Some(0.99) && routine["completion_rate"].as_f64() < Some(0.2));
    assert_eq!([0, 1].map(|at| &report["gateways"][at]["answering"]), [true, false]);
    assert!(report["gateways"][1]["calls"].as_u64() > Some(0));

    let is_later_ieps = |call: &Value| call["class"] == "ets" && call["time"].as_f64() > Some(killed + 0.1);
    let later: Vec<_> = records(&scratch).into_iter().filter(is_later_ieps).collect();
    let completed = later.iter().filter(|call| call["completed"] == true && call["gateway"] == 1).count();
    println!("after the kill: {completed} of {}", later.len());
    assert!(!later.is_empty() && completed * 100 >= later.len() * 99);
    assert_eq!(survivor.stop(), 0);
}

#[test]
fn a_gateway_that_the_drill_cuts_off_is_left_clean() {
    let scratch = Scratch::new();
    let first = Gateway::start(&scratch, "");
    let second = Gateway::start(&scratch, "");
    let gateways = "[[gateway]]\naddress = '127.0.0.1:1'\n[[gateway]]\naddress = '127.0.0.1:2'\nfails = '400ms'\n";
    let calls = "[[calls]]\nclass = 'ieps'\nrate = '10/s'\ntiming = 'even'\nhold = '1h'";
    scratch.write("drill", format!("[drill]\nduration = '800ms'\n{gateways}{calls}"));
    let outcome = scratch.run(&first.mgc(&format!("drill {}", second.option))).success();
    let class = &outcome.json()["classes"][0];
    assert!(class["completed"] == 8 && class["waited"].as_u64() > Some(0), "{class}");
    assert!(outcome.stderr.contains("gateway 2 does not answer"), "{}", outcome.stderr);
    assert_eq!([first.stop(), second.stop()], [0, 0]);
}

#[test]
fn one_call_reaches_a_gateway_that_has_to_register_first() {
    // The port is held until the gateway has been started, so that its first attempts reach nobody else.
    let scratch = Scratch::new();
    let own = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = own.local_addr().unwrap();
    let gateway = Gateway::start(&scratch, &format!("mgc = '{address}'"));
    drop(own);
    scratch.write("table", "[priority.map]\n'emlpp.a' = 'ets:15'");
    let options = format!("--listen {address} {} --config table --records records", gateway.option);
    let outcome = scratch.run(&format!("bluelight mgc --call emlpp.A --hold 0s {options}")).success();
    assert!(outcome.stdout.contains("emlpp.a        1       100%"), "{}", outcome.stdout);
    let record = &records(&scratch)[0];
    assert_eq!(
        json!([record["class"], record["priority"], record["level"], record["cause"]]),
        json!(["ets", 15, "a", 16])
    );
}

#[test]
fn a_drills_policy_decides_each_calls_level() {
    let scratch = Scratch::new();
    let calls = [
        ("class = 'ieps.1'\norigin = 'x121:310'\ncot = true", "ieps.3"),
        ("class = 'ieps.1'\norigin = 'x121:234'", "ieps.default"),
        ("class = 'emlpp'", "emlpp.4"),
        ("class = 'emlpp'\nmaximum = 1\ndefault = 2", "emlpp.2"),
        ("class = 'emlpp.b'\nmaximum = 1", "emlpp.1"),
        ("class = 'mlpp.priority'", "emlpp.3"),
        ("called = '911'", "sos"),
    ];
    let policy = "[drill]\nduration = '1ms'\nanswer_after = '10ms'\n[ieps]\nrole = 'incoming'\n\
        [[agreement]]\norigin = 'x121:310'\nlevels = [0, 3]\n[emlpp]\ndefault_level = 4\nmobile_terminated = true\n\
        [[gateway]]\naddress = '127.0.0.1:1'\nrealms = 'core'\nipv6 = true\n[timers]\nno_reply = '20s'\n";
    let sections =
        calls.map(|(keys, claim)| format!("[[calls]]\nname = '{claim}'\nrate = '1/s'\ntiming = 'even'\n{keys}\n"));
    scratch.write("drill", policy.to_owned() + &sections.concat());
    let gateway = Gateway::start(&scratch, "");
    scratch.run(&gateway.mgc("drill --records records")).success();
    let records = records(&scratch);
    assert_eq!(records.len(), calls.len());
    for call in &records {
        assert!(call["claim"] == call["name"] && call["completed"] == true, "{call}");
    }
}

#[test]
fn one_call_that_fails_is_reported_and_is_a_failure() {
    let scratch = Scratch::new();
    scratch.write("drill", "[node]\nhard_to_reach = '12'");
    let gateway = Gateway::start(&scratch, "");
    let outcome = scratch.run(&gateway.mgc("drill --variant itu --iam 3402010020010a0002000403102143"));
    assert_eq!((outcome.status, &outcome.json()["classes"][0]["causes"]), (Some(1), &json!({ "42": 1 })));
}

#[test]
fn a_signal_ends_a_drill_with_its_report_and_a_clean_gateway() {
    let scratch = Scratch::new();
    scratch.write("drill", "[drill]\nduration = '5min'\n[[calls]]\nrate = '200/s'\nhold = '1h'\ntiming = 'even'");
    let gateway = Gateway::start(&scratch, "");
    let mut mgc = Process::spawn(&scratch, &gateway.mgc("drill --records records"));
    mgc.await_log("offering calls");
    std::thread::sleep(Duration::from_millis(200));
    signal(&mgc.child, "INT");
    let report = mgc.finish().success().json();
    assert_eq!(json!([report["interrupted"], report["classes"][0]["offered"]]), json!([true, records(&scratch).len()]));
    assert_eq!(gateway.stop(), 0);
}

#[test]
fn a_faulty_drill_is_refused_at_its_line() {
    let scratch = Scratch::new();
    let nobody = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mgc = format!("bluelight mgc --listen 127.0.0.1:0 --gateway {}", nobody.local_addr().unwrap());
    for (drill, complaint) in [
        ("", "the drill has no [[calls]]"),
        ("[[calls]]\nrat = '1/s'", "drill:2:1: unknown key `rat` in [[calls]]: did you mean `rate`?"),
        ("[[calls]]\nhold = '1s'", "calls need a `rate`"),
        ("[[calls]]\nrate = 5", "as in \"20/s\""),
        ("[[calls]]\nrate = '0/s'", "is not from one call a day"),
        ("[[calls]]\nrate = 'nan/s'", "is not from one call a day"),
        ("[[calls]]\nclass = 'ieps.16'", "drill:2:9: calls.class: `ieps.16` is not a class"),
        ("[[calls]]\nclass = 'ieps'\ndomain = 7", "this needs an MLPP class"),
        ("[[calls]]\nclass = 'emlpp'\nmaximum = 'A'", "cannot be subscribed to"),
        ("[[calls]]\nclass = 'emlpp'\nmaximum = 3\ndefault = 1", "above the maximum"),
        ("[timers]\nt44 = '181s'", "is not from 1s to 180s"),
        ("[timers]\nt45 = ['4s', '2s']", "drill:2:14: timers.t45: each time has to be longer"),
        ("[ieps]\norigin = 'x121:234'", "this needs role = \"outgoing\""),
        ("[[agreement]]\norigin = 'x121:234'\nlevels = [0]", "this needs role = \"incoming\""),
        ("[emlpp]\nnetwork = '44'", "is not a network identity"),
        ("[emlpp]\nset_up_classes = [1, 2]", "each of the seven levels"),
        ("[[gateway]]\naddress = '127.0.0.1:1'\n[[gateway]]\naddress = '127.0.0.1:1'", "drill:4:11: gateway.address"),
    ] {
        scratch.write("drill", drill);
        scratch.run(&format!("{mgc} drill --capture out")).assert_fails(1, complaint);
    }
    for (arguments, complaint) in
        [("", "DRILL.toml"), ("--call flash", "is not a class"), ("drill --records drill", "would overwrite it")]
    {
        scratch.run(&format!("{mgc} {arguments}")).assert_fails(2, complaint);
    }
    scratch.run(&format!("{mgc} --calls drill")).assert_fails(1, "not a pcap or pcapng capture");
    assert_eq!(scratch.names(), ["drill"]);
}

#[test]
fn without_a_gateway_that_answers_nothing_is_written() {
    let scratch = Scratch::new();
    let deaf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = deaf.local_addr().unwrap();
    let line = format!("bluelight mgc --call ieps --listen 127.0.0.1:0 --gateway {address} --capture out");
    let mgc = Process::spawn(&scratch, &line);
    deaf.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    deaf.recv(&mut [0; 1024]).unwrap();
    // It would give up by itself, but only after some seconds.
    signal(&mgc.child, "TERM");
    mgc.finish().assert_fails(1, &format!("no answer from {address}"));
    assert!(scratch.names().is_empty());
}

#[test]
fn the_manual_lists_every_key_of_a_drill() {
    let scratch = Scratch::new();
    let manual = include_str!("../../../docs/mgc.md");
    let choices = |drill: String| -> Vec<String> {
        scratch.write("drill", drill);
        let complaint = scratch.run("bluelight mgc drill").stderr;
        complaint
            .lines()
            .next()
            .unwrap()
            .split("the choices are ")
            .nth(1)
            .unwrap()
            .split(", ")
            .map(Into::into)
            .collect()
    };
    for section in choices("[zzz]".into()) {
        let is_repeated = manual.contains(&format!("### `[[{section}]]`"));
        let heading = if is_repeated { format!("[[{section}]]") } else { format!("[{section}]") };
        let chapter = manual.split("\n### `").find(|chapter| chapter.starts_with(&heading)).expect(&heading);
        for key in choices(format!("{heading}\nzzz = 1")) {
            assert!(chapter.contains(&format!("`{key}`")), "{section}.{key} is not in the manual");
        }
    }
}
