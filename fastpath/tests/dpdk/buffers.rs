//! Mbufs are neither copied nor lost.

use std::time::Duration;

use bluelight_fastpath::driver::dpdk::{Dpdk, MbufPool};
use bluelight_fastpath::driver::generator::{Generator, Workload};
use bluelight_fastpath::driver::{BURST, Burst, Driver, HEADROOM};
use bluelight_fastpath::{BitRate, CallClass, PortId, Priority, Time, Worker};

use crate::rig::{self, IN, OUT};

#[test]
fn a_packet_leaves_in_the_buffer_that_it_came_in() {
    let settings = rig::inline_pair(BitRate::mbit(10));
    let (mut handle, mut contexts) = bluelight_fastpath::build(&settings).unwrap();
    let mut worker = Worker::new(contexts.remove(0), rig::loopbacks(&settings));
    handle.add_flow(rig::call(rig::ends(0), CallClass::Ets(Priority::HIGHEST), BitRate::kbit(100))).unwrap();

    let mut burst = Burst::from_iter(worker.driver_mut().allocate(&rig::frame(rig::ends(0), &[7; 100])));
    let address = burst[0].bytes().as_ptr();
    worker.driver_mut().transmit(IN, &mut burst);
    worker.poll(Time::ZERO);
    worker.driver_mut().receive(OUT, &mut burst);
    assert!(rig::is_marked_ets(burst[0].bytes()));
    assert_eq!(burst[0].bytes().as_ptr(), address);
}

#[test]
fn a_frame_can_grow_and_shrink_only_within_its_buffer() {
    let mut driver = rig::loopbacks(&rig::inline_pair(BitRate::mbit(10)));
    let mut packet = driver.allocate(&[1, 2, 3, 4]).unwrap();
    assert!(packet.reframe(-(HEADROOM as isize), HEADROOM + 4));
    assert_eq!(packet.bytes()[HEADROOM..], [1, 2, 3, 4]);
    assert!(packet.reframe(HEADROOM as isize + 1, 2));
    for (offset, length) in [(-4096, 2), (0, 4096), (4096, 0), (isize::MIN, 2), (0, usize::MAX)] {
        assert!(!packet.reframe(offset, length));
        assert_eq!((packet.bytes(), packet.length()), (&[2, 3][..], 2));
    }
    assert!(driver.allocate(&[0; 2048]).is_some() && driver.allocate(&[0; 2049]).is_none());
    assert_eq!(driver.buffers_in_use(), 1);
    drop(packet);
    assert_eq!(driver.buffers_in_use(), 0);
}

/// The driver, but a worker does not see what comes back on the port that it sends by.
struct OneWay(Dpdk);

impl Driver for OneWay {
    type Packet = <Dpdk as Driver>::Packet;

    fn receive(&mut self, port: PortId, burst: &mut Burst<Self::Packet>) {
        if port == IN {
            self.0.receive(port, burst);
        }
    }

    fn transmit(&mut self, port: PortId, burst: &mut Burst<Self::Packet>) {
        self.0.transmit(port, burst);
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Self::Packet> {
        self.0.allocate(frame)
    }
}

#[test]
fn a_full_transmit_ring_loses_no_buffer_and_inverts_no_priority() {
    const ROUTINE: u32 = 1200;
    let settings = rig::inline_pair(BitRate::mbit(10_000));
    let (mut handle, mut contexts) = bluelight_fastpath::build(&settings).unwrap();
    let mut worker = Worker::new(contexts.remove(0), OneWay(rig::loopbacks(&settings)));
    handle.add_flow(rig::call(rig::ends(0), CallClass::Ets(Priority::HIGHEST), BitRate::kbit(100))).unwrap();
    handle.add_flow(rig::call(rig::ends(1), CallClass::Routine(Priority::LOWEST), BitRate::mbit(10_000))).unwrap();
    let mut now = Time::ZERO;
    let mut poll = |worker: &mut Worker<OneWay>| {
        now += Duration::from_micros(1);
        worker.poll(now)
    };
    for (call, number) in (0..ROUTINE).map(|number| (1, number)).chain([(0, 0)]) {
        rig::send(worker.driver_mut(), IN, &rig::frame(rig::ends(call), &number.to_be_bytes()));
        poll(&mut worker);
    }

    let in_ring = rig::collect(&mut worker.driver_mut().0, OUT);
    assert!(in_ring.len() < ROUTINE as usize - BURST, "the ring never filled");
    while poll(&mut worker) {}
    let held_back = rig::collect(&mut worker.driver_mut().0, OUT);
    assert!(rig::is_marked_ets(&held_back[0]), "ETS did not overtake what the ring had refused");
    let numbers = in_ring.iter().chain(&held_back[1..]).map(|frame| u32::from_be_bytes(*frame.last_chunk().unwrap()));
    assert!(numbers.eq(0..ROUTINE));
    assert_eq!(worker.driver_mut().0.buffers_in_use(), 0);
}

#[test]
fn a_device_that_always_has_a_full_burst_is_falling_behind() {
    let devices = [rig::unique("net_null"), rig::unique("net_null") + ",no-rx=1"];
    let mut driver = rig::open(&rig::inline_pair(BitRate::mbit(10)), devices).unwrap().drivers.remove(0);
    let mut is_behind_after = |port, polls| {
        for _ in 0..polls {
            driver.receive(port, &mut Burst::new());
        }
        driver.is_falling_behind(port)
    };
    assert!(!is_behind_after(IN, 2), "a short burst of arrivals is no overload");
    assert!(is_behind_after(IN, 20));
    assert!(!is_behind_after(OUT, 20));
}

#[test]
fn the_generators_pool_never_runs_dry_under_overload() {
    const POLLS: u32 = 2000;
    let workload = Workload::new(1024, 150);
    let (mut handle, mut contexts) = bluelight_fastpath::build(&workload.settings()).unwrap();
    let mut generator = Generator::new(workload, 0, MbufPool::new(rig::runtime()).unwrap());
    generator.enter_thread();
    let mut worker = Worker::new(contexts.remove(0), generator);
    for flow in 0..workload.flows {
        handle.add_flow(workload.flow(flow)).unwrap();
    }
    for poll in 0..POLLS {
        worker.poll(Time::ZERO + workload.packet_interval() * BURST as u32 * poll);
    }
    assert_eq!(handle.counters(bluelight_fastpath::PortId(0)).received, u64::from(POLLS) * BURST as u64);
}
