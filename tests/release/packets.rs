//! The JSON that only real packets bring about: traces, the calls that lose most, and followed calls.

use std::io::{BufRead, BufReader};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde_json::Value;

use crate::gateway::{add_socket_replies, send_to_socket};
use crate::json::Schema;
use crate::lab::tap::Tap;
use crate::lab::{Lab, Mode, Namespace};
use crate::record::assert_kept;
use crate::support::calls::{Call, ETS, G711};
use crate::support::gateway::{RunningGateway, bluelight};
use crate::support::sip::{ETS_CLAIM, signalling};
use crate::support::{Scratch, eventually, json_lines};

/// An inline port that sends back what it gets, and a relay port with the Ethernet address that test frames go to.
const CONFIG: &str = "
    h248.listen = '127.0.0.1:0'
    admission.enabled = false
    ets.share = '100%'
    follow = { peers = ['198.51.100.10', { address = '203.0.113.7', highest = 'ets:15' }], sip_ports = 5080 }
    [[port]]
    name = 'access'
    device = 'access'
    peer = 'access'
    [[port]]
    name = 'core'
    device = 'core'
    mac = '02:00:00:00:00:01'
    address = '192.0.2.10/24'
    udp_ports = '30000-30003'";

/// Runs `work` while `frame` keeps coming from `sender`, in short bursts.
fn with_traffic(sender: &Namespace, frame: &[u8], work: impl FnOnce()) {
    std::thread::scope(|scope| {
        // The traffic stops when this end is dropped, so also if `work` panics.
        let (_keep_sending, stop) = mpsc::channel::<()>();
        scope.spawn(move || {
            let mut tap = Tap::new(sender, "eth0", 1);
            while stop.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                for _ in 0..4 {
                    tap.send(frame);
                }
            }
        });
        work();
    });
}

/// Traces `context` until a packet has `verdict`, through `ctl` and then through the socket.
fn add_trace(schema: &mut Schema, scratch: &Scratch, context: u32, verdict: &str) {
    let has_verdict = |value: &Value| value.to_string().contains(&format!(r#""verdict":"{verdict}""#));
    let packet = eventually(&format!("the verdict {verdict} from ctl"), || {
        let lines = bluelight(scratch, &format!("ctl trace {context} -n 8 --within 2s --json")).stdout;
        json_lines(&lines).into_iter().find(has_verdict)
    });
    schema.add(&format!("ctl trace, {verdict}"), &packet);
    let reply = eventually(&format!("the verdict {verdict} from the socket"), || {
        let request = format!(r#"{{"trace":{{"context":{context},"packets":8}}}}"#);
        // Without packets the replies never end, since the gateway keeps saying that it waits.
        let replies = BufReader::new(send_to_socket(scratch, &request)).lines().take(40);
        let replies: Vec<_> = replies.map(Result::unwrap).collect();
        json_lines(&replies.join("\n")).into_iter().find(has_verdict)
    });
    schema.add(&format!("socket trace, {verdict}"), &reply);
}

fn add_followed_call(schema: &mut Schema, scratch: &Scratch, gateway: &RunningGateway<'_>, caller: &Namespace) {
    let mut tap = Tap::new(caller, "eth0", 1);
    let listing = eventually("a followed call with its codec", || {
        for packet in signalling(0, "followed", Call::v4(9), ETS_CLAIM) {
            tap.send(&packet.bytes);
        }
        Some(gateway.ctl("calls")).filter(|listing| listing.to_string().contains("PCMA"))
    });
    schema.add("ctl calls", &listing);
    add_socket_replies(schema, scratch, "calls", r#"{"calls":{"classes":[],"worst":null}}"#);
}

fn observe(lab: &Lab) -> Schema {
    let mut schema = Schema::default();
    let scratch = Scratch::new();
    scratch.write("config", CONFIG);
    let mut gateway = RunningGateway::spawn(&scratch, "bluelight run --config config", |command| command);

    let inline = Call::v4(1);
    let reply = gateway.ask(&inline.add(ETS, "").replace("Add=$", "Add=ip/1/access/$"));
    assert!(!reply.contains("ER="), "{reply}");
    with_traffic(&lab.caller, &inline.frame(0, G711), || {
        add_trace(&mut schema, &scratch, 1, "sent");
        gateway.ctl("set rate access 100kbit");
        add_trace(&mut schema, &scratch, 1, "queued");
    });
    gateway.ctl("set rate access 1gbit");

    // Nobody answers ARP for these hosts, so packets for them are held.
    let leg = |host: &str| {
        let local = "L{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 0\n}";
        format!("A=ip/1/core/${{M{{O{{MO=SR}},{local},R{{\nv=0\nc=IN IP4 {host}\nm=audio 4000 RTP/AVP 0\n}}}}}}")
    };
    gateway.ask(&format!("C=${{{ETS}{},{}}}", leg("192.0.2.77"), leg("192.0.2.78")));
    let relayed = Call::between("192.0.2.10:30000", "192.0.2.77:4000");
    with_traffic(&lab.callee, &relayed.frame(0, G711), || {
        add_trace(&mut schema, &scratch, 2, "held");
        gateway.ask("Context=2{Modify=*{Media{LocalControl{Mode=Inactive}}}}");
        add_trace(&mut schema, &scratch, 2, "dropped");
    });
    add_socket_replies(&mut schema, &scratch, "worst calls", r#"{"calls":{"classes":[],"worst":1}}"#);

    add_followed_call(&mut schema, &scratch, &gateway, &lab.caller);
    schema
}

#[test]
fn the_fields_that_tell_of_packets_are_kept() {
    let Some(lab) = Lab::new(Mode::Inline) else { return };
    let schema = lab.middle.enter(|| observe(&lab));
    assert_kept("json-packets", &schema.0);
}
