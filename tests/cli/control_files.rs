//! The H.248 messages that drive a replay.

use crate::support::Scratch;
use crate::support::calls::*;

const OPTIONS: &str = "--rate 10mbit --control calls --replies replies";

/// One call, with a packet every 20 ms for three seconds.
fn scratch() -> Scratch {
    Scratch::with_capture(&Call::v4(1).talk(0, 0, 150))
}

fn a_calls_life() -> String {
    let add = message(1, &Call::v4(1).add(ROUTINE, ""));
    let raise = message(2, "Context=1{IEPSCall=ON,Modify=*}");
    let release = message(3, "Context=1{Subtract=*}");
    format!(
        "; at first, a routine call\n{add}\n; at 1.5s\n; then an ETS call\n{raise}  ;AT 2000 ms ; and none\n{release}"
    )
}

#[test]
fn a_held_message_takes_effect_at_its_time_however_the_file_was_saved() {
    let scratch = scratch();
    let text = a_calls_life();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    for file in [text.into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect(), windows.into_bytes()] {
        scratch.write("calls", file);
        let seen: Vec<_> = scratch.replay("in.pcap", OPTIONS).packets.iter().map(|packet| tos(packet) >> 2).collect();
        assert_eq!(seen, [vec![46; 75], vec![44; 25], vec![0; 50]].concat());
    }
}

#[test]
fn a_message_held_past_the_last_packet_is_still_answered() {
    let scratch = scratch();
    let release = message(2, "Context=1{Subtract=*}");
    scratch.write("calls", format!("{}; at 5h\n{release}", message(1, &Call::v4(1).add(ETS, ""))));
    assert_eq!(scratch.replay("in.pcap", OPTIONS).report["h248"]["transactions"], 2);
    let replies = scratch.text("replies").replace(' ', "");
    assert!(replies.contains("Reply=2") && replies.contains("rtp/pr=150"), "{replies}");
}

#[test]
fn a_refusal_is_warned_of_with_its_line_and_counted() {
    let scratch = scratch();
    scratch.write("calls", format!("\n\n{}", control_file(["Context=9{Subtract=*}".into(), Call::v4(1).add(ETS, "")])));
    let replayed = scratch.replay("in.pcap", "--rate 100kbit --control calls");
    assert!(replayed.warnings.contains("calls:3: transaction 1 failed with error 411"), "{}", replayed.warnings);
    assert_eq!(replayed.report["h248"]["errors"], serde_json::json!({"411": 1, "510": 1}));
    let for_people = scratch.run("bluelight replay in.pcap --output out --rate 100kbit --control calls").success();
    assert!(for_people.stdout.contains("2 failed"), "{}", for_people.stdout);
}

#[test]
fn calls_that_match_no_packet_are_warned_of() {
    let scratch = scratch();
    scratch.write("calls", control_file([Call::v4(2).add(ETS, "")]));
    assert!(scratch.replay("in.pcap", OPTIONS).warnings.contains("no packet belonged to a call"));
    scratch.write("calls", "");
    assert!(scratch.replay("in.pcap", OPTIONS).warnings.contains("calls:1:1: the file holds no message"));
}

#[test]
fn a_wrong_file_gives_its_line_and_cause_and_no_output() {
    let scratch = scratch();
    let good = message(1, "Context=-{AuditValue=ROOT{Audit{}}}");
    for (text, complaint) in [
        (format!("{good}\n{}", message(2, "Context=1{Subtarct=*}")), "calls:5:25: "),
        (format!("{good}MEGACO/3 [192.0.2.1]\nTransaction=2{{Context=1{{"), "calls:4:"),
        ("hello\n".into(), "calls:1:1: "),
        (format!("{good}; at 1.5\n{good}"), "calls:3:6: `1.5` is not a time"),
        (format!("{good}; at 1,5s\n{good}"), "calls:3:6: `1,5s` has a comma"),
        (format!("{good}; at -1s\n{good}"), "calls:3:6: `-1s` is negative"),
        (good.replace("\nT", "\n; at 1s\nT"), "calls:2:6: a time holds a whole message"),
    ] {
        scratch.write("calls", text);
        scratch.run(&format!("bluelight replay in.pcap --output out {OPTIONS}")).assert_fails(1, complaint);
        assert_eq!(scratch.names(), ["calls", "in.pcap"]);
    }
}

#[test]
fn a_time_that_cannot_take_effect_is_warned_of() {
    let scratch = scratch();
    let audit = |id| message(id, "Context=-{AuditValue=ROOT{Audit{}}}");
    scratch.write("calls", format!("; at 2s\n{}; at 1s\n{}; at 3s\n", audit(1), audit(2)));
    let warnings = scratch.replay("in.pcap", OPTIONS).warnings;
    assert!(warnings.contains("calls:4:6: messages are applied in order, so this one waits until 2s"), "{warnings}");
    assert!(warnings.contains("calls:7:6: no message follows"), "{warnings}");
}
