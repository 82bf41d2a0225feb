//! The captures that `mgc` writes and reads.

use bluelight_testing::{need_program, need_samples};
use serde_json::{Value, json};

use super::{Gateway, records};
use crate::support::Scratch;

/// One circuit. A routine call has it, a flash call pre-empts that, an immediate call is blocked, and IEPS queues.
const DRILL: &str = r#"
calls = [
  { class = "mlpp.routine", network = "0440", domain = 7, rate = "1/s", timing = "even", hold = "1h" },
  { class = "mlpp.flash", network = "0440", domain = 7, look_ahead = "not-allowed", start = "500ms", rate = "1/s", timing = "even", hold = "400ms" },
  { class = "mlpp.immediate", network = "0440", domain = 7, start = "600ms", rate = "1/s", timing = "even" },
  { class = "ieps.1", codecs = true, start = "600ms", rate = "1/s", timing = "even" },
]
drill = { duration = "700ms" }
node = { circuits = 1 }
ieps = { role = "outgoing", origin = "e164:88216" }
timers = { no_reply = "20s" }
"#;

#[test]
fn tshark_reads_the_category_precedence_and_causes_in_each_variant() {
    if !need_program("tshark") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("drill", DRILL);
    let gateway = Gateway::start(&scratch, "");
    for (variant, standard) in [("bicc", "ITU"), ("itu", "ITU"), ("ansi", "ANSI")] {
        let report =
            scratch.run(&gateway.mgc(&format!("drill --variant {variant} --capture out.pcap"))).success().json();
        assert_eq!([&report["classes"][0]["preempted"], &report["classes"][1]["preemptions"]], [1, 1]);
        let fields = "m3ua.protocol_data_dpc isup.message_type isup.calling_partys_category isup.precedence_level \
            isup.network_identity isup.mlpp_service_domain isup.called_partys_status_indicator \
            isup.notification_indicator isup.cause_indicator ansi_isup.cause_indicator bat_ase.ITU_T_codec_type_subfield \
            _ws.malformed";
        let fields: String = fields.split_whitespace().map(|field| format!(" -e {field}")).collect();
        let options = format!("-o mtp3.standard:{standard} -o sctp.checksum:CRC-32C");
        let filter = "-Y m3ua.protocol_data_opc==2&&sctp.checksum.status==1";
        let text = scratch.run(&format!("tshark -n -r out.pcap {options} {filter} -T fields{fields}")).success().stdout;
        let seen: Vec<_> = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        // tshark names ANSI's notification indicator, but does not read it.
        let early_acm = if variant == "ansi" { "1 6 0x0000" } else { "1 6 0x0000 4" };
        let expected = [
            "3 1 0x0a 4 0440 0x000007",
            "1 12 8",
            "3 12 9",
            "3 1 0x0a 1 0440 0x000007",
            "1 12 46",
            early_acm,
            "3 1 0x0e",
            "1 44",
        ];
        for line in expected.into_iter().chain((variant == "bicc").then_some("1 65 0x01")) {
            assert!(seen.iter().any(|own| own == line), "{variant}: no `{line}` in {seen:#?}");
        }
        assert!(!text.contains("Malformed"), "{text}");

        // What it wrote, it reads: the calls that came in, and the three that went on.
        let again = format!("--calls out.pcap --variant {variant} --hold 0s --records records");
        scratch.run(&gateway.mgc(&again)).success();
        let mut claims: Vec<_> =
            records(&scratch).iter().map(|call| call["claim"].as_str().unwrap().to_owned()).collect();
        claims.sort();
        assert_eq!(claims.join(" "), "ieps.1 ieps.1 mlpp.flash mlpp.flash mlpp.immediate mlpp.routine mlpp.routine");
    }
    assert_eq!(gateway.stop(), 0);
}

#[test]
fn the_sample_captures_give_their_calls() {
    let Some(samples) = need_samples() else { return };
    let scratch = Scratch::new();
    std::os::unix::fs::symlink(samples, scratch.path("samples")).unwrap();
    let gateway = Gateway::start(&scratch, "");
    let from = |name: &str| scratch.run(&gateway.mgc(&format!("--calls samples/captures/{name}.pcap")));
    for name in ["bicc-m3ua-call", "bicc-m3ua-mixed"] {
        let report: Value = from(name).success().json();
        let class = &report["classes"][0];
        assert_eq!(json!([report["variant"], class["name"], class["completed"]]), json!(["bicc", "routine", 1]));
    }
    from("megaco-text-sctp").assert_fails(1, "it holds no IAM of BICC or ISUP");
}
