//! No packet costs a worker an allocation. A test binary of its own, since it replaces the allocator.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use bluelight_fastpath::driver::generator::{Generator, SoftwarePool, Workload};
use bluelight_fastpath::driver::software::Software;
use bluelight_fastpath::driver::{BURST, Driver};
use bluelight_fastpath::*;

thread_local!(static CALLS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocator_calls<D: Driver>(worker: &mut Worker<D>, now: Time) -> u64 {
    let before = CALLS.get();
    worker.poll(now);
    CALLS.get() - before
}

#[test]
fn the_counter_counts() {
    let before = CALLS.get();
    drop(std::hint::black_box(Box::new(1)));
    assert_eq!(CALLS.get() - before, 2);
}

#[test]
fn calls_under_overload_and_churn_allocate_nothing() {
    for (ipv6, relay) in [(false, false), (true, false), (false, true), (true, true)] {
        let mut workload = Workload::new(4096, 200);
        workload.ipv6 = ipv6;
        workload.relay = relay;
        let settings = workload.settings();
        let (mut handle, mut contexts) = build(&settings).unwrap();
        let pool = SoftwarePool::new(settings.packets_held());
        let mut worker = Worker::new(contexts.remove(0), Generator::new(workload, 0, pool));
        let mut ids: Vec<_> = (0..workload.flows).map(|flow| handle.add_flow(workload.flow(flow)).unwrap()).collect();
        let mut now = Time::ZERO;
        for flow in 0..workload.flows {
            handle.remove_flow(ids[flow as usize]);
            ids[flow as usize] = handle.add_flow(workload.flow(flow)).unwrap();
            now += workload.packet_interval() * BURST as u32;
            handle.poll(now);
            assert_eq!(allocator_calls(&mut worker, now), 0);
        }
        let routine = handle.counters(PortId(0)).class(Class::Routine);
        assert!(routine.sent > 50_000 && routine.dropped > 50_000 && routine.marked > 0, "{routine:?}");
    }
}

#[test]
fn unclassified_traffic_signalling_and_garbage_in_a_full_buffer_allocate_nothing() {
    let mut settings = Settings::single_link(BitRate::mbit(2));
    settings.ports[0].buffer = 512;
    let mut tap = tap::TapSettings::default();
    tap.peers = vec![tap::TapPeer::new("0.0.0.0/1".parse().unwrap(), true)];
    tap.sip_ports = vec![5060];
    tap.any_port = true;
    tap.ets_claims = vec!["ets.0".into()];
    settings.tap = Some(tap);
    let invite =
        "INVITE sip:a SIP/2.0\r\ni: 1\r\nResource-Priority: ets.0\r\n\r\nc=IN IP4 1.1.1.1\r\nm=audio 2 RTP/AVP 0";
    let invite = format!("{invite:200}");
    let (handle, mut contexts) = build(&settings).unwrap();
    let (driver, mut wires) = Software::new(1, 1024);
    let mut worker = Worker::new(contexts.remove(0), driver);
    let mut random = fastrand::Rng::with_seed(12);
    for step in 0..2000 {
        for _ in 0..50 {
            let link = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]);
            let mut frame = Vec::new();
            let port = if random.bool() { 5060 } else { random.u16(..) };
            let payload = if random.u8(..4) == 0 { invite.as_bytes() } else { &[0x80; 200] };
            link.ipv4(random.u32(..).to_ne_bytes(), [1; 4], 9).udp(1, port).write(&mut frame, payload).unwrap();
            frame.truncate(random.usize(..2000));
            wires[0].send(&frame, 0);
        }
        assert_eq!(allocator_calls(&mut worker, Time::ZERO + Duration::from_millis(step)), 0);
        wires[0].receive(|_| ());
    }
    assert!(handle.tap_counters().lost > 0 && handle.tap_counters().claims_of_strangers > 0);
    let counters = handle.counters(PortId(0));
    assert!(
        [DropReason::PushedOut, DropReason::BufferFull, DropReason::Expired]
            .iter()
            .all(|&reason| counters.drops(reason) > 0)
    );
}
