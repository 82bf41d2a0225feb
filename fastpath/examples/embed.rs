//! The fast path inside another program: a worker on a thread, two calls, and a link with room for only one of them.
//!
//! Run it with `cargo run -p bluelight-fastpath --example embed`. For real ports, take the drivers from
//! `driver::af_packet::AfPacket::open` or `driver::dpdk::Runtime::open` instead.

use std::error::Error;
use std::net::SocketAddrV4;
use std::time::Duration;

use bluelight_fastpath::driver::software::Software;
use bluelight_fastpath::{
    Allowance, BitRate, CallClass, Clock, FlowId, FlowSpec, Idle, Priority, Route, Settings, Workers,
};

struct Call {
    class: CallClass,
    flow: FlowId,
    frame: Vec<u8>,
}

fn main() -> Result<(), Box<dyn Error>> {
    // The handle stays with the control thread. Each context, with a driver and a core or none, makes a worker.
    let (mut handle, mut contexts) = bluelight_fastpath::build(&Settings::single_link(BitRate::kbit(120)))?;
    let (driver, mut wires) = Software::new(1, 1024);
    let workers = Workers::spawn([(contexts.remove(0), driver, None)], Idle::BackOff)?;

    let mut calls = Vec::new();
    for (port, class) in [(4000, CallClass::Emergency), (4002, CallClass::Routine(Priority::LOWEST))] {
        let source = SocketAddrV4::new([192, 0, 2, 1].into(), port);
        let destination = SocketAddrV4::new([192, 0, 2, 2].into(), port);
        let route = Route::Inline { source: source.into(), destination: destination.into() };
        let allowance = Allowance { rate: BitRate::kbit(100), burst_bytes: 4096, police: false };
        let flow = handle.add_flow(FlowSpec::new(route, class, allowance))?;
        calls.push(Call { class, flow, frame: g711_frame(source, destination)? });
    }
    let ticket = handle.ticket();
    while !handle.has_applied(ticket) {
        std::thread::yield_now();
    }

    for _ in 0..100 {
        for call in &calls {
            wires[0].send(&call.frame, 0);
        }
        wires[0].receive(|_| ());
        // This passes on commands, and chooses the calls to shed.
        handle.poll(Clock::now());
        std::thread::sleep(Duration::from_millis(20));
    }
    for Call { class, flow, .. } in calls {
        let counters = handle.flow_counters(flow);
        println!("{class:?}: {} of {} packets dropped", counters.dropped, counters.packets);
    }
    Ok(workers.stop()?)
}

fn g711_frame(source: SocketAddrV4, destination: SocketAddrV4) -> Result<Vec<u8>, Box<dyn Error>> {
    let mut frame = Vec::new();
    etherparse::PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
        .ipv4(source.ip().octets(), destination.ip().octets(), 64)
        .udp(source.port(), destination.port())
        .write(&mut frame, &[0x80; 172])?;
    Ok(frame)
}
