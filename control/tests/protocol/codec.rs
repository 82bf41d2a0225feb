//! Reading and writing the text encoding.

use std::path::{Path, PathBuf};
use std::process::Command;

use bluelight_control::frontend::h248::{self, Form, Message};

pub fn escript(name: &str) -> Command {
    let mut command = Command::new("escript");
    command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/erlang").join(name));
    command
}

fn erlang<T: AsRef<std::ffi::OsStr>>(verb: &str, arguments: impl IntoIterator<Item = T>) {
    let output = escript("codec.escript")
        .arg(verb)
        .args(arguments)
        .output()
        .expect("Erlang is needed: scripts/test installs it");
    assert!(
        output.status.success(),
        "{}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

fn examples() -> (tempfile::TempDir, Vec<PathBuf>) {
    let folder = tempfile::tempdir().unwrap();
    erlang("samples", [folder.path()]);
    let files = files_in(folder.path());
    (folder, files)
}

/// Encodes in both forms, each of which must decode as `message`.
fn both_forms(message: &Message) -> [String; 2] {
    [Form::Pretty, Form::Compact].map(|form| {
        let text = h248::encode(message, form);
        assert_eq!(h248::decode(text.as_bytes()).as_ref(), Ok(message), "{text}");
        text
    })
}

fn erlang_reads_our_encoding_as_the_original(originals: &[PathBuf]) {
    let folder = tempfile::tempdir().unwrap();
    let mut pairs = Vec::new();
    for original in originals {
        let message = h248::decode(&std::fs::read(original).unwrap())
            .unwrap_or_else(|fault| panic!("{}: {fault}", original.display()));
        for (text, form) in both_forms(&message).iter().zip(["pretty", "compact"]) {
            let ours = folder.path().join(original.file_name().unwrap()).with_extension(form);
            std::fs::write(&ours, text).unwrap();
            pairs.extend([original.clone(), ours]);
        }
    }
    erlang("same", pairs);
}

#[test]
fn all_of_erlangs_examples_survive_our_codec() {
    let (_folder, files) = examples();
    assert_eq!(files.len(), 149);
    erlang_reads_our_encoding_as_the_original(&files);
}

#[test]
fn the_vendors_messages_survive_our_codec() {
    let Some(folder) = bluelight_testing::need_samples() else { return };
    let (faulty, sound): (Vec<_>, _) =
        files_in(&folder.join("h248")).into_iter().partition(|path| path.ends_with("nsn-server-07.txt"));
    assert_eq!(
        h248::decode(&std::fs::read(&faulty[0]).unwrap()).unwrap_err().to_string(),
        "line 3, column 1: expected Context, found `Modify`"
    );
    assert_eq!(sound.len(), 23);
    erlang_reads_our_encoding_as_the_original(&sound);
}

#[test]
fn the_corners_of_the_grammar_that_the_examples_leave_out_survive_too() {
    let messages = [
        "AU=0x01020304:0x00000005:0x0102030405060708090a0b0c !/1 MTP{0a0b} ER=400{\"Bad; {very}\"}",
        "!/3 gateway/7 PN=1{}K{2}",
        "!/3 [2001:db8::1]:7 T=1{C=*{O-W-S=[a,b]{AT{}}}}",
        "!/3 <a.example>:1 T=1{C=1{TP{a,b,OW,ST=2},CA{CT{nt/jit=3}},MF=a{EB{g/cause{ST=1,x=\"Y\"}},M{TS{SI=TE,BF=SP}}}}}",
        "!/2 <a> T=1{C=1{EGO,A=a{MX=H221{b,c},E=*{dd/ce{DM={T:1,(1x|2[3-4].)},EM{SG{SL=1{cg/rt,cg/bt}},E=2{al/on}}}}}}}",
        "!/1 <a> T=1{C=1{A=a{MD[V18,V22]{a/b=1}},A=b{MD=V90}}}",
        "!/3 <a> T=1{C=-{SC=ROOT{SV{MT=HO,RE=903,DL=5,MG=<b>:2,V=3,20260101T00000000}}}}",
        "!/3 <a> P=1{IA,C=1{AV=C{a,b},AC=C{ER=411{}},N=a{ER=500{}},S=a{SA{a/b=[1,2]}}}}",
    ];
    let folder = tempfile::tempdir().unwrap();
    for (n, text) in (0..).zip(messages) {
        std::fs::write(folder.path().join(format!("corner{n}")), text).unwrap();
    }
    erlang_reads_our_encoding_as_the_original(&files_in(folder.path()));
}

#[test]
fn what_vendors_really_send_has_one_normal_form() {
    let normal = "!/3 [192.0.2.1]:2944\nT=1{C=${PR=5,EGO,IEPS=ON,O-W-A=ip/1/a/${M{ST=1{O{MO=SR,ds/dscp=b8},L{\nv=0\na=fmtp:96 a=1;b={2\\}\n}}},SG,SA}}}\n";
    let variants = [
        "megaco/3 [192.000.002.001]:2944 transaction=1{context=${iepscall=on,priority=5,emergencyofftoken,o-w-add=IP/1/A/${media{stream=1{local{v=0\r\n\r\n\t a=fmtp:96 a=1;b={2\\}},localcontrol{mode=sendreceive,DS/DSCP=B8}}},signals{},statistics}}}\0",
        "; hello {\r\n!/3\t[192.0.2.1]:2944 ; there\n T = 1 { C = $ { PR = 5 , EGO , IEPS = ON , O-W-A = ip/1/a/$ { M { ST = 1 { O { MO = SR ; }\n , ds/dscp = b8 } , L { ; first\n v=0\ra=fmtp:96 a=1;b={2\\}\n } } } , SG { } , SA } } } ; bye",
    ];
    for text in variants {
        assert_eq!(h248::encode(&h248::decode(text.as_bytes()).unwrap(), Form::Compact), normal);
    }
    for sender in ["[::1]", "[2001:db8::]", "[::ffff:192.0.2.1]:2944", "<mgc.example>:2944"] {
        assert_eq!(h248::decode(format!("!/3 {sender} K{{1}}").as_bytes()).unwrap().sender.to_string(), sender);
    }
}

#[test]
fn a_fault_has_its_line_its_column_and_its_cause() {
    let cases = [
        ("", "line 1, column 1: expected `MEGACO/` or `!/` and a version, but the message ends"),
        ("!/3 [1.2.3] K{1}", "line 1, column 6: expected an IP address, found `1.2.3`"),
        (
            "!/3 T=1{C=1{S=*}}",
            "line 1, column 5: expected a sender such as `[192.0.2.1]:2944` or `<mgc.example>`, found `T`",
        ),
        (
            "!/3 <a>\nT=1{C=1{\n  IEPSCall,A=$}}",
            "line 3, column 11: expected `=ON` or `=OFF` after IEPSCall, found `,`",
        ),
        ("!/3 <a>\nT=1{C=1{IEPS=TRUE}}", "line 2, column 14: expected ON or OFF, found `TRUE`"),
        ("!/3 <a>\nT=1{C=1{PR=1,PR=2}}", "line 2, column 14: `PR` appears twice"),
        (
            "!/3 <a>\nT=4294967296{C=1{S=*}}",
            "line 2, column 3: expected a transaction id (0 to 4294967295), found `4294967296`",
        ),
        (
            "!/3 <a> ; é\nT=1{C=1{A=${M{L{v=0",
            "line 2, column 16: this session description never ends: a `}` is missing",
        ),
        ("!/3 <a>\nT=1{C=1{S=\u{1b}}}", "line 2, column 11: expected a termination id, found `\\u{1b}`"),
    ];
    for (text, fault) in cases {
        assert_eq!(h248::decode(text.as_bytes()).unwrap_err().to_string(), fault);
    }
}

/// Splices the examples at random: whatever still decodes must come back from encoding as itself.
#[test]
fn encoding_then_decoding_is_the_identity_and_no_input_panics() {
    let texts: Vec<Vec<u8>> = examples().1.iter().map(|path| std::fs::read(path).unwrap()).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut decoded = 0;
    for _ in 0..150_000 {
        let mut text = random.choice(&texts).unwrap().clone();
        let donor = random.choice(&texts).unwrap();
        let at = random.usize(..text.len());
        let from = random.usize(..donor.len());
        let line = |text: &[u8], at: usize| {
            let start = text[..at].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
            let end = at + text[at..].iter().position(|&byte| byte == b'\n').unwrap_or(0);
            start..end
        };
        match random.u8(..4) {
            0 => text[at] = if random.bool() { random.u8(..) } else { *random.choice(b"{}[]=,:\"\\;$*#").unwrap() },
            1 => {
                text.drain(at..(at + random.usize(..20)).min(text.len()));
            }
            2 => {
                text.splice(at..at, donor[from..].iter().copied().take(random.usize(..40)));
            }
            _ => {
                text.splice(line(&text, at), donor[line(donor, from)].iter().copied());
            }
        }
        if let Ok(message) = h248::decode(&text) {
            both_forms(&message);
            decoded += 1;
        }
    }
    assert!(decoded > 15_000, "{decoded}");
}
