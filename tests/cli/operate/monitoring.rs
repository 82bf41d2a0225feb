//! Metrics, health, the example alerts, and `top`.

use std::fs::File;
use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::path::Path;

use bluelight_testing::need_program;

use crate::support::calls::ETS;
use crate::support::gateway::{HttpResponse, RunningGateway, bluelight};
use crate::support::{Outcome, Scratch, eventually};

#[test]
fn the_metrics_are_true_and_satisfy_promtool_and_the_example_alerts() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "[follow]\npeers = '192.0.2.0/24'");
    let _idle_scraper = TcpStream::connect(gateway.address_of("metrics")).unwrap();
    gateway.call(ETS);
    let page = gateway.http("GET", "/metrics").body;
    for line in [
        r#"bluelight_calls{class="ets"} 1"#,
        r#"bluelight_link_rate_bytes_per_second{port="wire"} 125000000"#,
        r#"bluelight_dropped_packets_total{port="wire",reason="congestion"} 0"#,
        r#"bluelight_follow_events_total{event="refused_claims"} 0"#,
    ] {
        assert!(page.lines().any(|own| own == line), "{line} is not in\n{page}");
    }

    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/monitoring");
    let alerts = std::fs::read_to_string(examples.join("alerts.yml")).unwrap();
    let words = alerts.split(|letter: char| !letter.is_ascii_lowercase() && letter != '_');
    for name in words.filter(|word| word.starts_with("bluelight_")) {
        assert!(page.contains(&format!("# TYPE {name} ")), "the alerts use {name}, which does not exist");
    }
    if need_program("promtool") {
        scratch.write("page", page);
        for arguments in ["check metrics", "check rules alerts.yml", "test rules alerts-test.yml"] {
            let mut promtool = scratch.command(&format!("promtool {arguments}"));
            promtool.current_dir(&examples).stdin(File::open(scratch.path("page")).unwrap());
            Outcome::from(promtool.output().unwrap()).success();
        }
    }
}

#[test]
fn health_is_degraded_without_a_controller_and_failing_in_a_drain() {
    let scratch = Scratch::new();
    let deaf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let seeking = RunningGateway::start(&scratch, &format!("mgc = '{}'", deaf.local_addr().unwrap()));
    let HttpResponse { code, body, .. } = seeking.http("GET", "/health");
    assert!(code == "200" && body.contains("degraded") && body.contains("no controller"), "{body}");
    drop(seeking);

    let mut gateway = RunningGateway::start(&scratch, "");
    gateway.call(ETS);
    gateway.ctl("drain");
    assert_eq!(gateway.http("GET", "/health").code, "503");
}

#[test]
fn restored_calls_are_counted_and_the_store_is_watched() {
    let scratch = Scratch::new();
    let stored = "[state]\npath = 'state'\nmax_delay = '10s'";
    assert!(RunningGateway::start(&scratch, stored).call(ETS));
    let gateway = RunningGateway::start(&scratch, stored);
    let status = eventually("a sound store", || {
        Some(gateway.ctl("status")).filter(|own| own["persistence"]["state"] == "healthy")
    });
    assert_eq!(status["calls"]["ets"]["up"], 1);
    assert!(gateway.http("GET", "/metrics").body.contains("\nbluelight_persistence_enabled 1\n"));
}

#[test]
fn top_prints_one_picture_into_a_pipe_and_gives_a_terminal_back() {
    let scratch = Scratch::new();
    let mut gateway = RunningGateway::start(&scratch, "");
    gateway.call(ETS);
    let picture = bluelight(&scratch, "top --interval 100ms").success().stdout;
    assert!(
        picture.contains("calls: ets 1") && picture.contains("0% of 1gbit") && !picture.contains('\x1B'),
        "{picture}"
    );
    if need_program("script") {
        let top = format!("'{}' top --socket bluelight.sock", crate::support::program());
        let mut script = scratch.command("script -qfec");
        script.args([&top, "screen"]).env("TERM", "xterm");
        let mut child = script.stdin(std::process::Stdio::piped()).stdout(std::process::Stdio::null()).spawn().unwrap();
        eventually("a picture", || {
            std::fs::read_to_string(scratch.path("screen")).ok().filter(|own| own.contains("wire"))
        });
        child.stdin.as_ref().unwrap().write_all(b"q").unwrap();
        assert!(eventually("top ends", || child.try_wait().unwrap()).success());
        assert!(scratch.text("screen").contains("\x1B[?25h\x1B[?1049l"));
    }
}
