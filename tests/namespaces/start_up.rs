//! Whatever is missing at the start, the error says what to do.

use crate::lab::gateway::{Gateway, Setup};
use crate::lab::{Lab, Mode};

#[track_caller]
fn assert_refused(lab: &Lab, config: &str, wrapper: &[&str], advice: &str) {
    let log = Gateway::refusal(lab, config, wrapper);
    assert!(log.lines().last().is_some_and(|error| error.starts_with("error: ") && error.contains(advice)), "{log}");
}

#[test]
fn an_interface_that_is_missing_or_unfit() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    let config = Setup::af_packet().config(lab.mode);
    let with_core = |lines: &str| config.replace("device = 'core'", lines);
    let missing = "port `core`: there is no interface `cor`. Set `device` to one of: lo, access, core";
    assert_refused(&lab, &with_core("device = 'cor'"), &[], missing);
    assert_refused(&lab, &with_core("device = 'a_name_that_is_far_too_long'"), &[], "there is no interface");
    assert_refused(&lab, &with_core("device = 'lo'"), &[], "`lo` is not an Ethernet interface");
    assert_refused(&lab, &with_core("device = 'core'\nmtu = 9000"), &[], "ip link set core mtu 9000");
    lab.middle.run("ip link set core down");
    assert_refused(&lab, &config, &[], "ip link set core up");
}

#[test]
fn a_missing_right() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    let without_it = ["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw"];
    assert_refused(&lab, &Setup::af_packet().config(lab.mode), &without_it, "setcap cap_net_raw+ep");
}

#[test]
fn a_missing_core() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    for core in [1023, 100_000] {
        let config = format!("{}[workers]\ncores = [{core}]", Setup::af_packet().config(lab.mode));
        assert_refused(&lab, &config, &[], &format!("`cores` in [workers]: cannot pin a worker to core {core}"));
    }
}

#[test]
fn a_rate_that_is_not_given_is_the_interfaces_speed() {
    let Some(lab) = Lab::new(Mode::Inline) else { return };
    let config = Setup::af_packet().config(lab.mode).replace("rate =", "# rate =");
    assert!(Gateway::start_with(&lab, &config).stop().contains("sending at 10gbit"));

    lab.middle.run("ip link add empty up type bridge");
    assert_refused(&lab, &config.replace("device = 'core'", "device = 'empty'"), &[], "Set `rate` for the port");
}

#[test]
#[cfg(not(feature = "dpdk"))]
fn dpdk_in_a_build_without_it() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    let config = Setup::new("dpdk", |side| format!("net_null{}", side.index()), "").config(lab.mode);
    assert_refused(&lab, &config, &[], "cargo build --release --features dpdk");
}

#[test]
#[cfg(feature = "dpdk")]
fn a_device_or_an_argument_that_dpdk_cannot_use() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    let config = |device: &str, eal: &str| {
        let more = format!("[dpdk]\neal = ['--no-huge', {eal}]");
        Setup::new("dpdk", |side| device.replace('N', &side.index().to_string()), &more).config(lab.mode)
    };
    assert_refused(&lab, &config("ffff:ff:1f.N", ""), &[], "there is no PCI device ffff:ff:1f.0");
    assert_refused(&lab, &config("net_af_packetN,iface=absent", ""), &[], "whose interface exists");
    assert_refused(&lab, &config("net_nullN", "'--no-such-option'"), &[], "Check `eal` in [dpdk]");
    assert_refused(&lab, &config("net_nullN", "'stray'"), &[], "Check `eal` in [dpdk]");
}

#[test]
#[cfg(feature = "dpdk")]
fn dpdk_takes_devices_from_the_eals_arguments_and_says_when_it_cannot_steer() {
    let Some(lab) = Lab::new(Mode::Relay) else { return };
    let more =
        "[dpdk]\neal = ['--no-huge', '--vdev=net_af_packet0,iface=access', '--vdev', 'net_af_packet1,iface=core']";
    let log = Gateway::start(&lab, &Setup::new("dpdk", |side| format!("net_af_packet{}", side.index()), more)).stop();
    assert!(log.contains("port `core`: the device cannot steer ETS"), "{log}");
}
