//! `decode iam`, `isup` and `dss1`.

use bluelight_testing::{need_program, need_samples};
use serde_json::{Value, json};

use crate::support::Scratch;

/// ITU ISUP: category IEPS, level 2 from X.121 country 234, flash in domain 7, and a parameter that nobody knows.
const IAM: &str = "3402010020010e0002060403102143a6048a3204023a06210440000007fe01aa00";

fn decode(scratch: &Scratch, arguments: &str) -> Value {
    scratch.run(&format!("bluelight decode {arguments} --json")).success().json()
}

fn attributes(report: &Value) -> Value {
    json!([report["ieps"], report["emergency"], report["priority"]])
}

#[test]
fn an_iam_gives_its_context_attributes_and_parameters() {
    let scratch = Scratch::new();
    let report = decode(&scratch, &format!("iam {IAM} --variant itu"));
    assert_eq!(attributes(&report), json!([true, false, 13]));
    assert_eq!(report["ieps_information"], json!({ "plan": "x121", "origin": "234", "level": 2 }));
    let flash = json!({ "level": 1, "name": "flash", "look_ahead": "path-reserved", "network": "0440", "domain": 7 });
    assert_eq!((&report["precedence"], &report["parameters"][2]), (&flash, &json!({ "code": 254, "value": "aa" })));
    let for_people = scratch.run(&format!("bluelight decode iam {IAM} --variant ITU")).success().stdout;
    assert!(for_people.contains("claim             ieps.2\n") && for_people.contains("origin 234"), "{for_people}");

    let ordinary = IAM.replace("010e00", "010a00");
    assert_eq!(attributes(&decode(&scratch, &format!("iam {ordinary} --variant itu"))), json!([false, false, 6]));
    let emergency = decode(&scratch, "iam 01000000010020010a0002000403 1011f2 --variant bicc");
    assert_eq!(attributes(&emergency), json!([false, true, 0]));
    assert_eq!(attributes(&decode(&scratch, "dss1 4107c0800440000007")), json!([false, false, 8]));
    assert_eq!(decode(&scratch, "isup 01000c02000283ae --variant ansi")["cause"], 46);
}

#[test]
fn the_operators_table_applies() {
    let scratch = Scratch::new();
    scratch.write("config", "[ets]\ndefault_priority = 14\n[priority.map]\n\"cpc.226\" = \"ets:12\"\n");
    assert_eq!(decode(&scratch, &format!("iam {IAM} --variant itu --config config"))["priority"], 14);
    let national = "iam 340201002001e2030600038090a20403102143 --variant ansi";
    assert_eq!(attributes(&decode(&scratch, national)), json!([false, false, 0]));
    assert_eq!(attributes(&decode(&scratch, &format!("{national} --config config"))), json!([true, false, 12]));
}

#[test]
fn hexadecimal_is_read_as_traces_write_it() {
    let scratch = Scratch::new();
    let pairs: Vec<_> = (0..IAM.len()).step_by(2).map(|at| &IAM[at..at + 2]).collect();
    let expected = decode(&scratch, &format!("iam {IAM} --variant itu"));
    for text in [pairs.join(" "), pairs.join(":").to_uppercase(), format!("0x{}", pairs.join(", 0x"))] {
        assert_eq!(decode(&scratch, &format!("iam {text} --variant itu")), expected);
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_offset() {
    for (arguments, complaint) in [
        (format!("{} --variant itu", &IAM[..38]), "at offset 19: truncated in parameter 0xa6, after 2 of its 4 octets"),
        (format!("{IAM}ff --variant itu"), "at offset 33: an octet follows the end of the message"),
        (format!("{IAM} --variant bicc"), "it is a sound IAM with --variant itu"),
        ("3402010020010a03060a038090a204031021433a02018700 --variant ansi".into(), "pre-1994 ANSI"),
        ("01000c0200028390 --variant itu".into(), "(REL, which `decode isup` reads) is not an IAM"),
        ("34020g".into(), "at offset 2: 'g' is not a hexadecimal digit"),
        ("34020".into(), "at offset 2: the octet lacks its second digit"),
    ] {
        Scratch::new().run(&format!("bluelight decode iam {arguments}")).assert_fails(1, complaint);
    }
    Scratch::new().run("bluelight decode iam 00 --variant q931").assert_fails(2, "none of bicc, itu and ansi");
}

#[test]
fn the_sample_bicc_messages_decode_as_tshark_decodes_them() {
    let Some(samples) = need_samples() else { return };
    if !need_program("tshark") {
        return;
    }
    let scratch = Scratch::new();
    let mut compared = 0;
    std::os::unix::fs::symlink(samples.join("captures"), scratch.path("captures")).unwrap();
    for capture in ["captures/bicc-m3ua-call.pcap", "captures/bicc-m3ua-mixed.pcap"] {
        let packets = scratch.run(&format!("tshark -n -r {capture} -Y bicc.cic -T ek -x")).success().stdout;
        // That form keeps only the last of a field that is repeated.
        let lists = format!("tshark -n -r {capture} -Y bicc.cic -T fields -e isup.parameter_type");
        let lists = scratch.run(&lists).success().stdout;
        let mut lists = lists.lines();
        for packet in packets.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
            let Some(hex) = packet["layers"]["bicc_raw"].as_str() else { continue };
            let ours = decode(&scratch, &format!("isup {hex}"));
            let theirs = &packet["layers"]["bicc"];
            let number = |text: &Value| {
                let text = text.as_str()?;
                text.strip_prefix("0x").map_or_else(|| text.parse().ok(), |hex| u64::from_str_radix(hex, 16).ok())
            };
            for (own, field) in [
                ("cic", "bicc_bicc_cic"),
                ("type", "isup_isup_message_type"),
                ("category", "isup_isup_calling_partys_category"),
                ("called_status", "isup_isup_called_partys_status_indicator"),
                ("cause", "isup_isup_cause_indicator"),
                ("location", "q931_q931_cause_location"),
            ] {
                assert_eq!(ours[own].as_u64(), number(&theirs[field]), "{own} of {hex}: {theirs}");
            }
            assert_eq!(
                [&ours["called"], &ours["calling"]],
                [&theirs["isup_isup_called"], &theirs["isup_isup_calling"]]
            );
            // tshark lists the mandatory parameters first, and the octet that ends the optional ones last.
            let listed = lists.next().unwrap().split(',').filter_map(|code| code.parse::<u64>().ok());
            let optional: Vec<_> = listed.filter(|code| ![0, 2, 4, 6, 7, 9, 17, 18].contains(code)).collect();
            let codes = ours["parameters"].as_array().unwrap().iter().filter_map(|own| own["code"].as_u64());
            assert_eq!(codes.collect::<Vec<_>>(), optional, "{hex}");
            compared += 1;
        }
    }
    assert_eq!(compared, 11);
}
