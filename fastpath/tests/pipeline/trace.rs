//! Tracing a flow's next packets.

use bluelight_fastpath::*;

use crate::rig::*;

fn traced(rig: &mut Rig) -> Vec<Traced> {
    std::iter::from_fn(|| rig.handle.poll_trace()).collect()
}

#[test]
fn each_packet_gets_the_verdict_that_the_counters_show() {
    let mut rig = Rig::new(BitRate::kbit(500));
    let [wanted, _] = [0, 1].map(|n| rig.add(spec(n, routine(0), UNLIMITED)));
    rig.handle.trace(&[wanted], 60);
    rig.simulation.apply_commands(&mut rig.handle);
    let frames = [frame(0, 2, 200), frame(1, 0, 200)];
    for tag in 0..120 {
        rig.offer(PORT, &frames[tag % 2], 0);
    }
    let counters = rig.handle.flow_counters(wanted);
    rig.offer(PORT, &frames[0], 0);

    let packets = traced(&mut rig);
    assert_eq!(packets.len(), 60);
    assert!(packets.iter().all(|packet| packet.flow == wanted && packet.bytes == frames[0]));
    assert_eq!(packets[0].verdict, Verdict::Sent { port: PORT, class: Class::Routine });
    let count = |verdict| packets.iter().filter(|packet| packet.verdict == verdict).count() as u64;
    let queued = |marked| count(Verdict::Queued { port: PORT, class: Class::Routine, marked });
    let dropped = count(Verdict::Dropped(DropReason::Congestion));
    assert!(queued(false) > 0 && counters.marked > 0 && counters.dropped > 0);
    assert_eq!((queued(true), dropped), (counters.marked, counters.dropped));
    assert_eq!(1 + queued(false) + queued(true) + dropped, 60);
}

#[test]
fn a_trace_shows_neither_an_earlier_trace_nor_the_next_flow_with_the_same_id() {
    let mut rig = Rig::new(BitRate::mbit(10));
    let first = rig.add(spec(0, routine(0), UNLIMITED));
    for _ in 0..2 {
        rig.handle.trace(&[first], 5);
        rig.simulation.apply_commands(&mut rig.handle);
        rig.pass(&frame(0, 0, 20));
    }
    assert_eq!(traced(&mut rig).len(), 1);
    rig.handle.remove_flow(first);
    assert_eq!(rig.add(spec(1, routine(0), UNLIMITED)), first);
    rig.pass(&frame(1, 0, 20));
    assert!(traced(&mut rig).is_empty());
}
