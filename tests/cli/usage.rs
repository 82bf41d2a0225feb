//! Exit statuses and complaints.

use bluelight_testing::need_program;

use crate::support::Scratch;

#[test]
fn misuse_exits_with_2() {
    let scratch = Scratch::with_capture(&[]);
    for (arguments, complaint) in [
        ("", "Usage"),
        ("repaly", "replay"),
        ("replay in.pcap --rate 1mbit", "--output"),
        ("replay in.pcap --output out", "--rate"),
        ("replay in.pcap --output out --rate 10", "needs a unit"),
        ("replay in.pcap --output out --rate 10mbps", "write `10mbit`"),
        ("replay in.pcap --output out --rate 0mbit", "out of range"),
    ] {
        scratch.run(&format!("bluelight {arguments}")).assert_fails(2, complaint);
    }
    assert_eq!(scratch.names(), ["in.pcap"]);
}

#[test]
fn a_missing_file_is_named() {
    let scratch = Scratch::with_capture(&[]);
    let replay = "replay --output out --rate 1mbit";
    for arguments in [
        format!("{replay} absent"),
        format!("{replay} in.pcap --control absent"),
        format!("{replay} in.pcap --config absent"),
        "run --config absent".into(),
    ] {
        scratch.run(&format!("bluelight {arguments}")).assert_fails(1, "cannot read absent: No such file");
    }
}

#[test]
fn the_version_is_the_packages() {
    assert_eq!(
        Scratch::new().run("bluelight --version").success().stdout,
        concat!("bluelight ", env!("CARGO_PKG_VERSION"), "\n")
    );
}

#[test]
fn a_replay_shows_its_progress_on_a_terminal_unless_told_to_be_quiet() {
    if !need_program("script") {
        return;
    }
    let scratch = Scratch::with_capture(&crate::support::calls::Call::v4(1).talk(0, 0, 3000));
    for (flag, is_shown) in [("", true), ("--quiet", false)] {
        let replay = format!("'{}' replay in.pcap --output out --rate 1mbit {flag}", crate::support::program());
        let on_terminal =
            scratch.command("script -qec").args([&replay, "/dev/null"]).env("TERM", "xterm").output().unwrap();
        let screen = crate::support::Outcome::from(on_terminal).success().stdout;
        assert_eq!(screen.contains(" left"), is_shown, "{screen}");
    }
}
