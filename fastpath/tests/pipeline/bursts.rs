//! A burst is sorted and treated in groups, which must come to the same as treating its packets one by one.

use std::time::Duration;

use bluelight_fastpath::driver::Packet;
use bluelight_fastpath::driver::software::Software;
use bluelight_fastpath::*;
use etherparse::IpHeaders;

use crate::frames::{at, ip_headers, read_udp, tagged, udp_with};
use crate::relay::{ACCESS_LOCAL, CALLER, gateway, to_callee};
use crate::rig::*;

/// A frame that has left, behind its tag.
type Tagged = (u64, Vec<u8>);

/// What a run has come to.
struct Outcome {
    left: Vec<Tagged>,
    port: PortCounters,
    flows: Vec<FlowCounters>,
}

impl Outcome {
    fn new(left: Vec<Tagged>, handle: &Handle, ids: &[FlowId]) -> Self {
        Self { left, port: handle.counters(PORT), flows: ids.iter().map(|&id| handle.flow_counters(id)).collect() }
    }
}

/// What leaves, by tag, and the counters, when every instant's packets come in bursts of `size`.
fn outcome(seed: u64, size: usize) -> Outcome {
    const FLOWS: u32 = 24;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut settings = Rig::settings(BitRate::mbit(4));
    settings.seed = Some(seed);
    settings.l4s_threshold = random.bool().then(|| ms(2));
    let (mut handle, mut contexts) = build(&settings).unwrap();
    let flow = |n| {
        let mut spec = spec(n, [routine(0), routine(0), routine(5), ets(15)][n as usize % 4], UNLIMITED);
        spec.ecn = n % 5 != 0;
        handle.add_flow(spec).unwrap()
    };
    let ids: Vec<_> = (0..FLOWS).map(flow).collect();
    let (driver, mut wires) = Software::new(1, 4096);
    let mut worker = Worker::new(contexts.remove(0), driver);
    let mut left = Vec::new();
    // A large frame keeps the link busy at each instant, so that no packet leaves between those of one instant.
    for step in 0..2000_u32 {
        let now = Time::ZERO + Duration::from_micros(2000) * step;
        wires[0].send(&frame(3, 0, 100), u64::MAX);
        while worker.poll(now) {}
        if worker.next_departure().is_some() {
            let count = if random.u8(..20) == 0 { 64 } else { random.usize(..8) };
            for index in 0..count {
                let frame = frame(random.u32(..FLOWS), random.u8(..4), random.usize(20..400));
                wires[0].send(&frame, u64::from(step) << 8 | index as u64);
                if (index + 1) % size == 0 {
                    worker.poll(now);
                }
            }
            worker.poll(now);
        } else {
            for _ in 0..3 {
                assert!(wires[0].send(&frame(0, 0, 1400), u64::MAX));
            }
            worker.poll(now);
        }
        wires[0].receive(|frame| left.push((frame.tag(), frame.bytes().to_vec())));
    }
    Outcome::new(left, &handle, &ids)
}

#[test]
fn a_burst_fares_as_its_packets_would_one_by_one() {
    for seed in 0..4 {
        let one_by_one = outcome(seed, 1);
        let together = outcome(seed, 64);
        let routine = together.port.class(Class::Routine);
        assert!(routine.marked > 100 && routine.dropped > 100, "the link is not congested: {routine:?}");
        assert_eq!((&one_by_one.port, &one_by_one.flows), (&together.port, &together.flows), "seed {seed}");
        assert!(one_by_one.left == together.left, "seed {seed}");
    }
}

/// What leaves an idle link, by tag, when frames of every kind for `flows` come in bursts of up to `size`.
fn mixed(settings: &Settings, flows: &[FlowSpec], size: usize) -> Outcome {
    let (mut handle, mut contexts) = build(settings).unwrap();
    let ids: Vec<_> = flows.iter().map(|flow| handle.add_flow(flow.clone()).unwrap()).collect();
    let (driver, mut wires) = Software::new(settings.ports.len(), 4096);
    let mut worker = Worker::new(contexts.remove(0), driver);
    let mut left = Vec::new();
    let mut random = fastrand::Rng::with_seed(7);
    for step in 0..400 {
        // Every other burst is all untagged IPv4, which has code of its own.
        let now = Time::ZERO + ms(step);
        let odds = if step % 2 == 0 { 4 } else { u32::MAX };
        for index in 0..random.usize(1..=64) {
            let [is_ipv6, has_options, is_tagged, is_unclassified] = [(); 4].map(|()| random.u32(..odds) == 0);
            let [source, destination] = [CALLER, ACCESS_LOCAL].map(|ends| at(ends[usize::from(is_ipv6)]));
            let mut ip = ip_headers(source.ip(), destination.ip(), random.u8(..), 64);
            if has_options && let IpHeaders::Ipv4(header, _) = &mut ip {
                header.options = [1, 1, 1, 0].into();
            }
            let payload: Vec<_> = (0..random.usize(..100)).map(|_| random.u8(..)).collect();
            let frame = udp_with(ip, source.port() + u16::from(is_unclassified), destination.port(), &payload);
            wires[0].send(&tagged(&frame, is_tagged.then_some([0x8100, 7]).as_slice()), step << 8 | index as u64);
            if (index + 1) % size == 0 {
                worker.poll(now);
            }
        }
        for later in 0..3 {
            worker.poll(now + Duration::from_micros(300) * later);
        }
        wires.last_mut().unwrap().receive(|frame| left.push((frame.tag(), frame.bytes().to_vec())));
    }
    left.sort();
    Outcome::new(left, &handle, &ids)
}

#[test]
fn frames_of_every_kind_in_one_burst_leave_as_they_would_alone() {
    let inline = [0, 1].map(|family| {
        let route = Route::Inline { source: at(CALLER[family]), destination: at(ACCESS_LOCAL[family]) };
        FlowSpec::new(route, ets(11), UNLIMITED)
    });
    let relayed =
        [0, 1].map(|family| to_callee(family, 0, |route| route.filter = SourceFilter::only(at(CALLER[family]))));
    let relay = |vlans| (gateway(vlans).handle.settings().clone(), &relayed);
    for (settings, flows) in
        [(Rig::settings(BitRate::mbit(1000)), &inline), relay([None; 2]), relay([Some(7), Some(9)])]
    {
        let alone = mixed(&settings, flows, 1);
        let together = mixed(&settings, flows, 64);
        assert!(together.flows.iter().all(|flow| flow.packets > 200), "{:?}", together.flows);
        assert_eq!((alone.port.dropped(), &alone.flows), (together.port.dropped(), &together.flows));
        assert!(alone.left == together.left);
        // This checks both checksums.
        let marked = together.left.iter().filter(|(_, frame)| read_udp(frame).tos & !3 == 0xB8).count() as u64;
        assert!(marked >= together.flows.iter().map(|flow| flow.packets).sum());
    }
}
