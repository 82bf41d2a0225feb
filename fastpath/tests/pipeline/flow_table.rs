//! The flow table at its full size and while it changes.

use bluelight_fastpath::driver::generator::{Generator, SoftwarePool, Workload};
use bluelight_fastpath::driver::{BURST, software::Software};
use bluelight_fastpath::*;

use crate::frames::tos_of;
use crate::rig::*;

#[test]
fn each_of_a_million_flows_is_found() {
    for (flows, ipv6, relay) in
        [(1 << 20, false, false), (1 << 16, true, false), (1 << 16, false, true), (1 << 16, true, true)]
    {
        let mut workload = Workload::new(flows, 90);
        workload.ipv6 = ipv6;
        workload.relay = relay;
        let (mut handle, mut contexts) = build(&workload.settings()).unwrap();
        let mut worker = Worker::new(contexts.remove(0), Generator::new(workload, 0, SoftwarePool::new(1024)));
        let ids: Vec<FlowId> = (0..flows).map(|flow| handle.add_flow(workload.flow(flow)).unwrap()).collect();
        let mut now = Time::ZERO;
        let mut poll = |handle: &mut Handle| {
            now += workload.packet_interval() * BURST as u32;
            handle.poll(now);
            worker.poll(now);
        };
        while !handle.has_applied(handle.ticket()) {
            poll(&mut handle);
        }
        let packets = |handle: &Handle| ids.iter().map(|&id| handle.flow_counters(id).packets).collect::<Vec<_>>();
        let before = packets(&handle);
        for _ in 0..flows as usize / BURST {
            poll(&mut handle);
        }
        assert!(packets(&handle).iter().zip(before).all(|(after, before)| after - before == 1));
    }
}

#[test]
fn a_table_under_churn_agrees_with_a_plain_map() {
    const FLOWS: u32 = 300;
    let mut settings = Rig::settings(BitRate::mbit(1000));
    settings.max_flows = 200;
    let mut rig = Rig::with(settings);
    let mut random = fastrand::Rng::with_seed(9);
    let mut model: Vec<Option<(FlowId, u8, u64)>> = vec![None; FLOWS as usize];
    for _ in 0..30_000 {
        let n = random.u32(..FLOWS);
        let dscp = random.u8(1..64);
        let mut spec = spec(n, ets(random.u8(..16)), UNLIMITED);
        spec.dscp = Dscp::new(dscp).unwrap();
        let is_full = model.iter().flatten().count() == 200;
        let entry = &mut model[n as usize];
        match *entry {
            None if is_full => assert_eq!(rig.handle.add_flow(spec), Err(FlowError::TableFull)),
            None => *entry = Some((rig.add(spec), dscp, 0)),
            Some((id, ..)) if random.u8(..3) == 0 => {
                rig.handle.remove_flow(id);
                assert_eq!(rig.handle.update_flow(id, spec), Err(FlowError::NoSuchFlow));
                *entry = None;
            }
            Some((id, _, packets)) => {
                rig.update(id, spec);
                *entry = Some((id, dscp, packets));
            }
        }
        let n = random.u32(..FLOWS);
        let dscp = tos_of(&rig.pass(&frame(n, 0, 20)).unwrap()) >> 2;
        assert_eq!(dscp, model[n as usize].map_or(0, |(_, dscp, _)| dscp));
        if let Some((id, _, packets)) = &mut model[n as usize] {
            *packets += 1;
            assert_eq!(rig.handle.flow_counters(*id).packets, *packets);
        }
    }
}

#[test]
fn a_ticket_is_reached_only_once_every_worker_has_every_command() {
    let mut settings = Rig::settings(BitRate::mbit(10));
    settings.workers = 2;
    let (mut handle, contexts) = build(&settings).unwrap();
    let mut workers: Vec<_> =
        contexts.into_iter().map(|context| Worker::new(context, Software::new(1, 64).0)).collect();
    handle.add_flow(spec(0, ets(0), UNLIMITED)).unwrap();
    let first = handle.ticket();
    // More than the rings hold.
    for n in 1..8000 {
        assert!(handle.add_flow(spec(n, ets(0), UNLIMITED)).is_ok());
    }
    for (worker, reached) in workers.iter_mut().zip([false, true]) {
        while worker.poll(Time::ZERO) {}
        assert_eq!((handle.has_applied(first), handle.has_applied(handle.ticket())), (reached, false));
    }
    handle.poll(Time::ZERO);
    for worker in &mut workers {
        while worker.poll(Time::ZERO) {}
    }
    assert!(handle.has_applied(handle.ticket()));
}
