//! The af_packet driver by itself, on a veth pair.

use std::collections::BTreeSet;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use bluelight_fastpath::driver::{BURST, Burst, Driver};
use bluelight_testing::need_program;

use crate::lab::tap::{PORT, Tap, read_udp};
use crate::lab::{Family, Lab, Mode, Side, TIMEOUT, wait_until};

/// The cable between the gateway and the caller.
struct Cable {
    lab: Lab,
    /// The gateway's end.
    near: Tap,
    /// The caller's end.
    far: Tap,
}

/// The near end has this many workers.
fn cable(workers: usize) -> Option<Cable> {
    let lab = Lab::new(Mode::Inline)?;
    let near = Tap::new(&lab.middle, "access", workers);
    let far = Tap::new(&lab.caller, "eth0", 1);
    Some(Cable { lab, near, far })
}

/// A frame for nobody, whose IP packet is `length` long.
fn frame(source_port: u16, length: usize, tags: &[[u8; 4]]) -> Vec<u8> {
    let mut frame = Vec::new();
    etherparse::PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
        .ipv4([192, 0, 2, 98], [192, 0, 2, 99], 64)
        .udp(source_port, 9)
        .write(&mut frame, &vec![0x5A; length - 28])
        .unwrap();
    [&frame[..12], tags.as_flattened(), &frame[12..]].concat()
}

/// A socket of the caller's whose datagrams go out on the cable, though nobody answers there.
fn callers_socket(lab: &Lab, family: Family) -> UdpSocket {
    lab.caller.run(&format!("ip neighbour add {} lladdr 02:00:00:00:00:02 dev eth0", lab.host(Side::Callee, family)));
    let socket = lab.caller.udp((lab.host(Side::Caller, family), 0));
    socket.connect(SocketAddr::new(lab.host(Side::Callee, family), 9)).unwrap();
    socket
}

#[test]
fn a_local_senders_unfinished_checksums_are_finished() {
    let Some(Cable { lab, mut near, .. }) = cable(1) else { return };
    for family in [Family::V4, Family::V6] {
        let socket = callers_socket(&lab, family);
        for length in [0, 1, 33, 172, 1400] {
            socket.send(&vec![0xA7; length]).unwrap();
            assert_eq!(read_udp(&near.expect(1)[0]).0, vec![0xA7; length]);
        }
    }
}

#[test]
fn vlan_tags_that_the_kernel_strips_are_put_back() {
    let Some(Cable { lab: _lab, mut near, mut far }) = cable(1) else { return };
    let customer = [0x81, 0, 0xA0, 100];
    let priority_only = [0x81, 0, 0, 0];
    let service = [0x88, 0xA8, 0, 208];
    for (tags, length) in [(&[][..], 1500), (&[customer], 1500), (&[priority_only], 60), (&[service, customer], 1496)] {
        far.send(&frame(1, length, tags));
        assert_eq!(near.expect(1), [frame(1, length, tags)]);
    }
}

#[test]
fn frames_that_leave_are_not_taken_for_arrivals() {
    for workers in [1, 2] {
        let Some(Cable { lab, mut near, mut far }) = cable(workers) else { return };
        near.send(&frame(1, 60, &[]));
        Tap::new(&lab.middle, "access", 1).send(&frame(2, 60, &[]));
        assert_eq!(far.expect(2).len(), 2);
        for worker in 0..workers {
            assert!(near.take(worker).is_empty());
        }
    }
}

#[test]
fn workers_share_the_flows_and_each_flow_stays_with_one() {
    const FLOWS: u16 = 64;
    let Some(Cable { lab: _lab, mut near, mut far }) = cable(2) else { return };
    for n in 0..3 * FLOWS {
        far.send(&frame(n % FLOWS, 60, &[]));
    }
    let mut frames = [Vec::new(), Vec::new()];
    wait_until("all have come", || {
        for (worker, own) in frames.iter_mut().enumerate() {
            own.extend(near.take(worker));
        }
        frames[0].len() + frames[1].len() == usize::from(3 * FLOWS)
    });
    let [first, second] = frames.map(BTreeSet::from_iter);
    assert!(!first.is_empty() && !second.is_empty() && first.is_disjoint(&second));
}

#[test]
fn a_filling_ring_is_noticed_and_its_overflow_counted() {
    const SENT: usize = 5000;
    let Some(Cable { lab: _lab, mut near, mut far }) = cable(1) else { return };
    for _ in 0..100 {
        far.send(&frame(1, 60, &[]));
    }
    assert!(!near.drivers[0].is_falling_behind(PORT));
    for _ in 100..SENT {
        far.send(&frame(1, 60, &[]));
    }
    assert!(near.drivers[0].is_falling_behind(PORT));

    let missed = near.status().receive_missed as usize;
    let received = near.take(0).len();
    // The caller's kernel sends a few frames of its own, which may be among those missed.
    assert!(missed > 0 && (SENT..SENT + 10).contains(&(received + missed)), "{received} + {missed}");
    assert!(!near.drivers[0].is_falling_behind(PORT));
}

#[test]
fn a_slow_interface_leaves_packets_with_the_worker_and_loses_none() {
    if !need_program("tc") {
        return;
    }
    let Some(Cable { lab, mut near, mut far }) = cable(1) else { return };
    // A veth queues arrivals on each core, so it reorders if the shaper's timer and this thread are on two.
    assert!(core_affinity::set_for_current(core_affinity::get_core_ids().unwrap()[0]));
    lab.middle.run("tc qdisc add dev access root tbf rate 8kbit burst 2000 limit 1000000");
    let driver = &mut near.drivers[0];
    let mut burst = Burst::new();
    let mut sent = Vec::new();
    while burst.is_empty() {
        assert!(sent.len() < 5 * BURST, "the kernel queued a long FIFO");
        sent.extend((0..BURST).map(|n| frame((sent.len() + n) as u16, 200, &[])).collect::<Vec<_>>());
        burst.extend(sent[sent.len() - BURST..].iter().map(|frame| driver.allocate(frame).unwrap()));
        driver.transmit(PORT, &mut burst);
    }
    lab.middle.run("tc qdisc change dev access root tbf rate 1gbit burst 200000 limit 1000000");
    wait_until("the rest is sent", || {
        driver.transmit(PORT, &mut burst);
        burst.is_empty()
    });
    assert!(far.expect(sent.len()) == sent);
    assert_eq!(near.status().transmit_errors, 0);
}

#[test]
fn a_frame_that_cannot_be_sent_is_counted_and_holds_up_no_other() {
    let Some(Cable { lab, mut near, mut far }) = cable(1) else { return };
    // The first is too long for this end of the cable, and the third only for the other.
    lab.caller.run("ip link set eth0 mtu 1300");
    let frames = [frame(1, 1501, &[]), frame(2, 60, &[]), frame(3, 1400, &[]), vec![0; 5], frame(5, 60, &[])];
    let mut burst: Burst<_> = frames.iter().map(|frame| near.drivers[0].allocate(frame).unwrap()).collect();
    near.drivers[0].transmit(PORT, &mut burst);
    assert!(burst.is_empty());
    assert_eq!(far.expect(2), [&frames[1][..], &frames[4]]);
    assert_eq!(near.status().transmit_errors, 3);
}

#[test]
fn a_frame_too_large_for_the_buffers_is_counted_and_never_cut_short() {
    let Some(Cable { lab, mut near, .. }) = cable(1) else { return };
    lab.middle.run("ip link set access mtu 9000");
    lab.caller.run("ip link set eth0 mtu 9000");
    let socket = callers_socket(&lab, Family::V4);
    for length in [1700, 8000, 100] {
        socket.send(&vec![1; length]).unwrap();
    }
    assert_eq!(near.expect(1).iter().map(|frame| read_udp(frame).0).collect::<Vec<_>>(), [[1; 100]]);
    assert_eq!(near.status().receive_errors, 2);
}

#[test]
fn an_idle_worker_wakes_for_a_frame_and_sleeps_while_the_link_is_down() {
    let Some(Cable { lab, mut near, mut far }) = cable(1) else { return };
    let start = Instant::now();
    far.send(&frame(1, 60, &[]));
    near.drivers[0].wait(TIMEOUT);
    assert!(start.elapsed() < TIMEOUT && near.status().up);

    lab.middle.run("ip link set access down");
    near.take(0);
    near.drivers[0].wait(Duration::ZERO);
    let start = Instant::now();
    let timeout = Duration::from_millis(20);
    near.drivers[0].wait(timeout);
    assert!(start.elapsed() >= timeout);
    near.send(&frame(2, 60, &[]));
    assert_eq!((near.status().up, near.status().transmit_errors), (false, 1));

    lab.middle.run("ip link set access up");
    wait_until("the link is up", || near.status().up && far.status().up);
    lab.middle.await_link("access");
    near.send(&frame(3, 60, &[]));
    far.send(&frame(4, 60, &[]));
    assert_eq!((far.expect(1), near.expect(1)), (vec![frame(3, 60, &[])], vec![frame(4, 60, &[])]));
}
