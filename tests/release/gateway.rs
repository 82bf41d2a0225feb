//! The JSON of a running gateway on software ports: `ctl`, its socket, event records, the log and the final report.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::json::Schema;
use crate::record::assert_kept;
use crate::support::calls::{Call, EMERGENCY, ETS, ROUTINE};
use crate::support::gateway::{BASE_CONFIG, RunningGateway, bluelight};
use crate::support::{Scratch, TIMEOUT, eventually, program, signal};

pub fn send_to_socket(scratch: &Scratch, request: &str) -> UnixStream {
    let mut stream = UnixStream::connect(scratch.path("bluelight.sock")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    writeln!(stream, "{request}").unwrap();
    stream
}

fn read_replies(mut stream: UnixStream) -> String {
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    replies
}

/// Sends a request as the released `ctl` writes it. One that is no longer understood gets a reply of another shape.
pub fn add_socket_replies(schema: &mut Schema, scratch: &Scratch, name: &str, request: &str) {
    schema.add_lines(&format!("socket {name}"), &read_replies(send_to_socket(scratch, request)));
}

fn add_ctl(schema: &mut Schema, gateway: &RunningGateway<'_>, name: &str, arguments: &str) {
    schema.add(&format!("ctl {name}"), &gateway.ctl(&format!("{name} {arguments}")));
}

/// Adds all that tells the gateway's present state.
fn add_status(schema: &mut Schema, scratch: &Scratch, gateway: &RunningGateway<'_>) {
    add_ctl(schema, gateway, "status", "");
    add_ctl(schema, gateway, "counters", "");
    add_socket_replies(schema, scratch, "status", r#""status""#);
    schema.add_lines("GET /health", &gateway.http("GET", "/health").body);
}

/// Stops the gateway at once, and adds its report and its log.
fn add_last_output(schema: &mut Schema, scratch: &Scratch, mut gateway: RunningGateway<'_>) {
    signal(&gateway.child, "TERM");
    assert_eq!(gateway.exit_code(), Some(0));
    schema.add("run", &serde_json::from_str(&scratch.text("report")).unwrap());
    schema.add_lines("log", &gateway.log());
}

fn start_in_json<'a>(scratch: &'a Scratch, more: &str) -> RunningGateway<'a> {
    RunningGateway::start_with(scratch, more, |command| command.args(["--json", "--log-format", "json"]))
}

/// Calls are admitted, pre-empted and refused, and the operator uses every request.
fn operate(schema: &mut Schema) {
    let scratch = Scratch::new();
    let policy =
        "[admission]\nrecords = 'records'\nmax_contexts = 3\npreempt = 'ets'\n[ets]\nshare = '100%'\nreserve = '0%'\n";
    let mut gateway = start_in_json(&scratch, policy);
    add_status(schema, &scratch, &gateway);
    assert!(gateway.call(ROUTINE) && gateway.call(EMERGENCY) && gateway.call(ETS));
    assert!(!gateway.call(EMERGENCY), "the gateway is full");
    assert!(gateway.call(ETS), "it pre-empts the routine call");
    add_ctl(schema, &gateway, "calls", "");
    add_socket_replies(
        schema,
        &scratch,
        "calls",
        r#"{"calls":{"classes":["ets","emergency","routine"],"worst":null}}"#,
    );

    add_ctl(schema, &gateway, "set rate", "wire 5mbit");
    add_socket_replies(schema, &scratch, "set_rate", r#"{"set_rate":{"port":"wire","bits_per_second":6000000}}"#);
    add_ctl(schema, &gateway, "set ets-share", "40%");
    add_socket_replies(schema, &scratch, "set_ets_share", r#"{"set_ets_share":{"percent":45.5}}"#);
    add_socket_replies(schema, &scratch, "unknown", r#""unknown""#);

    // A trace that has no packet keeps its client waiting, and warns it when the call ends.
    let mut trace = send_to_socket(&scratch, r#"{"trace":{"context":2,"packets":1}}"#);
    let mut first_byte = [0];
    trace.read_exact(&mut first_byte).unwrap();
    gateway.ask("Context=2{Subtract=*}");
    schema.add_lines("socket trace", &format!("{}{}", char::from(first_byte[0]), read_replies(trace)));
    add_ctl(schema, &gateway, "capture", "3 --within 1ms -o capture");

    scratch.write("config", format!("{BASE_CONFIG}give_up = '9s'\n{policy}[dscp]\nets = 1"));
    add_ctl(schema, &gateway, "reload", "");
    add_socket_replies(schema, &scratch, "reload", r#""reload""#);
    scratch.write("config", "[unknown]");
    schema.add_lines("log", &bluelight(&scratch, "ctl reload --log-format json").stderr);
    add_status(schema, &scratch, &gateway);

    add_ctl(schema, &gateway, "drain", "");
    add_status(schema, &scratch, &gateway);
    add_last_output(schema, &scratch, gateway);
    schema.add_lines("event records", &scratch.text("records"));
}

/// The gateway follows signalling, seeks its controller and finds it, and logs more than the rate limit allows.
fn register(schema: &mut Schema) {
    let scratch = Scratch::new();
    let controller = UdpSocket::bind("127.0.0.1:0").unwrap();
    controller.set_read_timeout(Some(TIMEOUT)).unwrap();
    let more = format!("mgc = '{}'\n[follow]\npeers = '192.0.2.0/24'", controller.local_addr().unwrap());
    let mut gateway = start_in_json(&scratch, &more);
    add_status(schema, &scratch, &gateway);

    let mut request = [0; 2048];
    let (length, sender) = controller.recv_from(&mut request).unwrap();
    let request = String::from_utf8_lossy(&request[..length]);
    let id = request.split("T=").nth(1).unwrap().split('{').next().unwrap();
    controller.send_to(format!("!/1 <mgc> P={id}{{C=-{{SC=ROOT}}}}").as_bytes(), sender).unwrap();
    eventually("the registration", || gateway.log().contains("registered").then_some(()));
    add_status(schema, &scratch, &gateway);

    for batch in 0..5 {
        let actions: Vec<_> = (0..100).map(|index| Call::v4(100 * batch + index).add(ETS, "")).collect();
        gateway.ask(&actions.join(","));
    }
    add_socket_replies(schema, &scratch, "drain", r#"{"drain":{"within":{"secs":600,"nanos":0}}}"#);
    add_last_output(schema, &scratch, gateway);
}

/// The gateway stores its calls until the disk is full. Its one call has no addresses yet.
fn fill_the_disk(schema: &mut Schema) {
    let scratch = Scratch::new();
    let config =
        "h248.listen = '127.0.0.1:0'\nmetrics.listen = '127.0.0.1:0'\nstate = { path = 'state', max_delay = '60s' }";
    scratch.write("config", config);
    // With this signal ignored, a limit on the size of files fails a write as a full disk does.
    scratch.write("start", format!("trap '' XFSZ; exec '{}' run --config config", program()));
    let mut gateway = RunningGateway::spawn(&scratch, "sh start", |command| command);
    gateway.ask("Context=${Add=ip/1/access/$}");
    add_ctl(schema, &gateway, "calls", "");
    add_status(schema, &scratch, &gateway);

    let no_room = Rlimit { current: Some(0), maximum: None };
    prlimit(Some(Pid::from_child(&gateway.child)), Resource::Fsize, no_room).unwrap();
    gateway.ask("Context=1{Subtract=*}");
    add_status(schema, &scratch, &gateway);
}

#[test]
fn the_fields_of_a_running_gateway_are_kept() {
    let mut schema = Schema::default();
    operate(&mut schema);
    register(&mut schema);
    fill_the_disk(&mut schema);
    assert_kept("json-gateway", &schema.0);
}
