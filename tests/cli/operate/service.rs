//! The gateway as a service: reloads, systemd, its log, and the commands for whoever installs it.

use std::io::Write;
use std::os::unix::net::{UnixDatagram, UnixStream};

use serde_json::json;

use crate::support::calls::{Call, ETS, ROUTINE};
use crate::support::gateway::{BASE_CONFIG, RunningGateway, bluelight};
use crate::support::{Scratch, TIMEOUT, eventually, json_lines, signal};

#[test]
fn a_reload_applies_what_it_can_and_a_wrong_file_changes_nothing() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    scratch.write("config", format!("{BASE_CONFIG}form = 'pretty'\n[admission]\nmax_contexts = 1\n[dscp]\nets = 1"));
    let changes = json!({"applied": ["h248.form", "admission.max_contexts"], "needs_restart": ["dscp.ets"]});
    assert_eq!(gateway.ctl("reload"), changes);
    assert!(gateway.ask(&Call::v4(1).add(ROUTINE, "")).contains("Reply = 1"));
    assert!(gateway.ask(&Call::v4(2).add(ROUTINE, "")).contains("Error = 510"));

    scratch.write("config", format!("{BASE_CONFIG}[ets]\nshare = '50%'\nresreve = '1%'"));
    bluelight(&scratch, "ctl reload").assert_fails(1, "the old settings stay: config:10:1: unknown key `resreve`");
    signal(&gateway.child, "HUP");
    gateway.await_log("cannot reload");
    let status = gateway.ctl("status");
    assert_eq!((&status["ets_share_percent"], &status["health"]["state"]), (&json!(30.0), &json!("degraded")));

    scratch.write("config", format!("{BASE_CONFIG}[ets]\nshare = '50%'"));
    signal(&gateway.child, "HUP");
    let status =
        eventually("the reload", || Some(gateway.ctl("status")).filter(|own| own["ets_share_percent"] == 50.0));
    assert_eq!((&status["health"]["state"], &status["needs_restart"]), (&json!("ok"), &json!([])));
    assert_eq!(status["calls"]["routine"]["up"], 1);
}

#[test]
fn systemd_hears_of_readiness_life_reloads_and_the_end() {
    let scratch = Scratch::new();
    let systemd = UnixDatagram::bind(scratch.path("notify")).unwrap();
    systemd.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut gateway = RunningGateway::start_with(&scratch, "", |command| {
        command.env("NOTIFY_SOCKET", scratch.path("notify")).env("WATCHDOG_USEC", "100000").env_remove("WATCHDOG_PID")
    });
    let expect = |news: &str| {
        let mut datagram = [0; 512];
        eventually(news, || {
            let length = systemd.recv(&mut datagram).unwrap();
            datagram[..length].starts_with(news.as_bytes()).then_some(())
        })
    };
    expect("READY=1\nSTATUS=in service");
    expect("WATCHDOG=1");
    expect("WATCHDOG=1");
    signal(&gateway.child, "HUP");
    expect("RELOADING=1\nMONOTONIC_USEC=");
    expect("READY=1");
    signal(&gateway.child, "TERM");
    expect("STOPPING=1");
    assert_eq!(gateway.exit_code(), Some(0));
}

#[test]
fn the_json_log_is_an_object_on_each_line_whatever_the_network_sends() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start_with(&scratch, "", |command| command.args(["--log-format", "json"]));
    gateway.exchange("!/3 <a> T=1{\x1B[2J\n{\"level\":\"error\"}\u{9B}");
    gateway.await_log("bad H.248");
    for batch in 0..3 {
        gateway.ask(&(0..100).map(|n| Call::v4(100 * batch + n).add(ETS, "")).collect::<Vec<_>>().join(","));
    }
    signal(&gateway.child, "TERM");
    gateway.exit_code();

    let log = gateway.log();
    assert!(!log.contains(|letter: char| letter.is_control() && letter != '\n'));
    let entries = json_lines(&log);
    assert!(entries.iter().all(|entry| entry["level"] != "error" && entry["time"].is_string()));
    let records = entries.iter().filter(|entry| entry["message"].as_str().unwrap().contains("admitted"));
    assert_eq!(records.map(|entry| entry["suppressed"].as_u64().unwrap_or(1)).sum::<u64>(), 300);
}

#[test]
fn a_log_that_nobody_reads_holds_up_neither_orders_nor_the_end() {
    let scratch = Scratch::new();
    let (mut full, _unread) = UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.write(&[0; 64]).is_ok() {}
    full.set_nonblocking(false).unwrap();
    scratch.write("config", BASE_CONFIG);
    let mut gateway = RunningGateway::spawn(&scratch, "bluelight run --config config", |command| {
        command.stderr(std::os::fd::OwnedFd::from(full))
    });
    // The control thread logs this order.
    eventually("an answer", || (bluelight(&scratch, "ctl set ets-share 5%").status == Some(0)).then_some(()));
    assert_eq!(gateway.ctl("status")["ets_reserve_percent"], 5.0);
    signal(&gateway.child, "TERM");
    assert_eq!(gateway.exit_code(), Some(0));
}

#[test]
fn check_fails_only_for_what_would_stop_the_start() {
    let scratch = Scratch::new();
    let absent = "[h248]\nlisten = '127.0.0.1:0'\n[[port]]\ndevice = 'no_such_device'\naddress = '192.0.2.1/24'";
    for (config, options, status, words) in [
        (BASE_CONFIG, "", 0, "carry no media"),
        ("[ets]\nshaer = '1%'", "", 1, "did you mean `share`?"),
        (absent, "", 1, "-> Set `device` to one of:"),
        (absent, "--no-host", 0, "Errors: 0"),
        (&format!("{BASE_CONFIG}[ctl]\nsocket = 'absent/socket'"), "--json", 1, "\"remedy\": \"Make it"),
    ] {
        scratch.write("config", config);
        let checked = bluelight(&scratch, &format!("check --config config {options}"));
        assert!(checked.status == Some(status) && checked.stdout.contains(words), "{config}\n{}", checked.stdout);
    }
}

#[test]
fn the_manual_and_the_completions_cover_every_command_but_their_own() {
    let scratch = Scratch::new();
    for (what, words) in
        [("man", "BLUELIGHT CTL SET RATE"), ("bash", "ets-share"), ("zsh", "ets-share"), ("fish", "worst")]
    {
        let text = bluelight(&scratch, &format!("generate {what}")).success().stdout;
        assert!(text.contains(words) && !text.contains("generate"), "{what}");
    }
    assert!(!bluelight(&scratch, "--help").stdout.contains("generate"));
}
