//! Calls through `bluelight run`, on each driver and in each mode.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use bluelight_testing::need_program;

use crate::lab::gateway::{Gateway, Setup};
use crate::lab::{Family, Lab, Mode, PATIENCE};
use crate::scenes;

/// Runs `scene` on a gateway of its own, and returns what that wrote.
fn play(mode: Mode, setup: fn(&Lab) -> Option<Setup>, scene: fn(&mut Gateway<'_>)) -> Option<String> {
    let lab = Lab::new(mode)?;
    let mut gateway = Gateway::start(&lab, &setup(&lab)?);
    scene(&mut gateway);
    Some(gateway.stop())
}

macro_rules! in_both_modes {
    ($driver:ident: $($scene:ident),*) => {
        mod $driver {
            $(mod $scene {
                use super::super::*;

                #[test]
                fn inline() {
                    play(Mode::Inline, $driver, scenes::$scene);
                }

                #[test]
                fn relayed() {
                    play(Mode::Relay, $driver, scenes::$scene);
                }
            })*
        }
    };
}

fn af_packet(_: &Lab) -> Option<Setup> {
    Some(Setup::af_packet())
}

fn af_packet_with_two_workers(_: &Lab) -> Option<Setup> {
    Some(Setup { more: format!("[workers]\ncores = {:?}", two_cores()?), ..Setup::af_packet() })
}

fn two_cores() -> Option<[usize; 2]> {
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let mut cores = (0..rustix::thread::CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    let two = cores.next().zip(cores.next());
    if two.is_none() {
        bluelight_testing::skip("two workers need two cores");
    }
    two.map(Into::into)
}

/// DPDK's drivers take frames for finished, as a wire delivers them, so the ends must not leave work to a NIC.
#[cfg(feature = "dpdk")]
fn on_dpdk(lab: &Lab, device: impl Fn(usize, &str) -> String, workers: &str) -> Option<Setup> {
    need_program("ethtool").then(|| {
        lab.ends.iter().for_each(|end| drop(end.run("ethtool --offload eth0 tx off")));
        Setup::new("dpdk", device, &format!("[workers]\nidle = 'back-off'\n{workers}\n[dpdk]\neal = ['--no-huge']"))
    })
}

#[cfg(feature = "dpdk")]
fn dpdk(lab: &Lab) -> Option<Setup> {
    on_dpdk(lab, |side, interface| format!("net_af_packet{side},iface={interface},framecnt=4096"), "")
}

#[cfg(feature = "dpdk")]
fn dpdk_with_two_workers(lab: &Lab) -> Option<Setup> {
    let device = |side, interface: &str| format!("net_af_packet{side},iface={interface},qpairs=2");
    on_dpdk(lab, device, &format!("cores = {:?}", two_cores()?))
}

#[cfg(feature = "dpdk")]
fn dpdk_af_xdp(lab: &Lab) -> Option<Setup> {
    on_dpdk(lab, |side, interface| format!("net_af_xdp{side},iface={interface}"), "")
}

in_both_modes!(af_packet: exchange_media, keep_ets_clear_of_a_flood, survive_a_link_failure);
in_both_modes!(af_packet_with_two_workers: exchange_media, keep_ets_clear_of_a_flood);
#[cfg(feature = "dpdk")]
in_both_modes!(dpdk: exchange_media, keep_ets_clear_of_a_flood, survive_a_link_failure);
#[cfg(feature = "dpdk")]
in_both_modes!(dpdk_with_two_workers: exchange_media);
#[cfg(feature = "dpdk")]
in_both_modes!(dpdk_af_xdp: exchange_media, survive_a_link_failure);

#[test]
fn tcp_that_the_kernel_has_not_cut_into_segments_passes_inline() {
    play(Mode::Inline, af_packet, |gateway| {
        let (lab, mut random) = (gateway.lab, fastrand::Rng::with_seed(1));
        let sent: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(150_000).collect();
        for family in [Family::V4, Family::V6] {
            let listener = lab.ends[1].enter(|| TcpListener::bind((lab.host(1, family), 0))).unwrap();
            let server = listener.local_addr().unwrap();
            let mut client = lab.ends[0].enter(|| TcpStream::connect_timeout(&server, PATIENCE)).unwrap();
            let (mut accepted, mut received) = (listener.accept().unwrap().0, vec![0; sent.len()]);
            accepted.set_read_timeout(Some(PATIENCE)).unwrap();
            client.set_write_timeout(Some(PATIENCE)).unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| client.write_all(&sent).unwrap());
                accepted.read_exact(&mut received).unwrap();
            });
            assert!(received == sent);
        }
        // TCP would get through in the end by resending single segments, so see that the merged ones did.
        let packets = |side: usize, column: usize| -> u64 {
            let table = lab.ends[side].run("cat /proc/net/dev");
            table.split_once("eth0:").unwrap().1.split_whitespace().nth(column).unwrap().parse().unwrap()
        };
        let (sent_by_caller, received_by_callee) = (packets(0, 9), packets(1, 1));
        assert!(received_by_callee > sent_by_caller, "{sent_by_caller} frames became {received_by_callee}");
    });
}

#[test]
fn a_relay_port_answers_ping_from_an_address_of_its_own_choosing() {
    let Some(lab) = Lab::new(Mode::Relay).filter(|_| need_program("busybox")) else { return };
    let config =
        Setup::af_packet().config(lab.mode).replace("name = 'access'", "name = 'access'\nmac = '02:00:00:00:0a:0a'");
    let _gateway = Gateway::start_with(&lab, &config);
    for family in [Family::V4, Family::V6] {
        let own = crate::lab::address(family, 0, 10);
        lab.ends[0].run(&format!("busybox ping -c 1 -W 60 {own}"));
        assert!(lab.ends[0].run(&format!("ip neighbour show {own}")).contains("02:00:00:00:0a:0a"));
    }
}
