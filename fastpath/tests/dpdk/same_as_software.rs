//! A real G.711 call, as ETS amid 200% load, leaves DPDK's devices exactly as it leaves the software driver.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use bluelight_fastpath::driver::Driver;
use bluelight_fastpath::driver::Packet;
use bluelight_fastpath::driver::software::Software;
use bluelight_fastpath::{BitRate, CallClass, Priority, Settings, Time, Worker};
use etherparse::{NetSlice, SlicedPacket, TransportSlice};

use crate::rig::{self, Ends, IN, OUT};

const CAPTURE: &str = "/usr/share/sip-tester/g711a.pcap";
const LINK: BitRate = BitRate::mbit(1);
/// Each takes 95.2 kbit/s of the link.
const ROUTINE_CALLS: u16 = 21;

type Timed = Vec<(Time, Vec<u8>)>;

/// The packets of SIPp's sample, a little-endian pcap in microseconds.
fn real_call() -> Option<Timed> {
    if !bluelight_testing::need_file(CAPTURE) {
        return None;
    }
    let file = std::fs::read(CAPTURE).unwrap();
    assert_eq!(file[..4], [0xD4, 0xC3, 0xB2, 0xA1]);
    let mut rest = &file[24..];
    let mut packets = Vec::new();
    let mut start = None;
    while let Some((header, after)) = rest.split_first_chunk::<16>() {
        let [seconds, micros, length, _] = std::array::from_fn(|i| u32::from_le_bytes(header.as_chunks().0[i]));
        let time = Duration::new(seconds.into(), micros * 1000);
        let (frame, after_frame) = after.split_at(length as usize);
        rest = after_frame;
        packets.push((Time::ZERO + (time - *start.get_or_insert(time)), frame.to_vec()));
    }
    Some(packets)
}

fn ends_of(frame: &[u8]) -> Ends {
    let packet = SlicedPacket::from_ethernet(frame).unwrap();
    let (Some(NetSlice::Ipv4(ip)), Some(TransportSlice::Udp(udp))) = (packet.net, packet.transport) else { panic!() };
    assert_eq!(ip.header().header_checksum(), ip.header().to_header().calc_header_checksum());
    let ip = ip.header();
    [(ip.source_addr(), udp.source_port()).into(), (ip.destination_addr(), udp.destination_port()).into()]
}

fn amid_load(call: &Timed) -> Timed {
    let mut offered = call.clone();
    let end = call.last().unwrap().0;
    let times = (0..).map(|n| Time::ZERO + Duration::from_millis(20) * n / ROUTINE_CALLS.into());
    for (n, time) in times.take_while(|&time| time < end).enumerate() {
        offered.push((time, rig::frame(rig::ends(n as u16 % ROUTINE_CALLS), &[n as u8; 172])));
    }
    offered.sort_by_key(|&(time, _)| time);
    offered
}

/// What leaves, and when. `send` and `collect` are the far ends of the two wires.
fn run<D: Driver>(
    settings: &Settings,
    call: &Timed,
    driver: D,
    mut send: impl FnMut(&mut D, &[u8]),
    mut collect: impl FnMut(&mut D) -> Vec<Vec<u8>>,
) -> Timed {
    let (mut handle, mut contexts) = bluelight_fastpath::build(settings).unwrap();
    let mut worker = Worker::new(contexts.remove(0), driver);
    let mut add = |ends, class| handle.add_flow(rig::call(ends, class, BitRate::kbit(100))).unwrap();
    add(ends_of(&call[0].1), CallClass::Ets(Priority::HIGHEST));
    for n in 0..ROUTINE_CALLS {
        add(rig::ends(n), CallClass::Routine(Priority::LOWEST));
    }
    let mut offered = amid_load(call).into_iter().peekable();
    let mut left = Timed::new();
    let mut now = Time::ZERO;
    while let Some(next) = offered.peek().map(|&(time, _)| time).into_iter().chain(worker.next_departure()).min() {
        now = now.max(next);
        if let Some((_, frame)) = offered.next_if(|&(time, _)| time <= now) {
            send(worker.driver_mut(), &frame);
        }
        worker.poll(now);
        left.extend(collect(worker.driver_mut()).into_iter().map(|frame| (now, frame)));
    }
    left
}

fn assert_same_as_software(run_on_dpdk: impl FnOnce(&Settings, &Timed) -> Timed) {
    let Some(call) = real_call() else { return };
    let settings = rig::inline_pair(LINK);
    let (driver, wires) = Software::new(2, 256);
    let wires = RefCell::new(wires);
    let collect = |_: &mut Software| {
        let mut frames = Vec::new();
        wires.borrow_mut()[OUT.index()].receive(|frame| frames.push(frame.bytes().to_vec()));
        frames
    };
    let software =
        run(&settings, &call, driver, |_, frame| assert!(wires.borrow_mut()[IN.index()].send(frame, 0)), collect);
    let dpdk = run_on_dpdk(&settings, &call);

    assert_eq!(dpdk.len(), software.len());
    assert_eq!(dpdk.iter().zip(&software).position(|(dpdk, software)| dpdk != software), None);
    let offered = amid_load(&call).len();
    assert!((offered * 4 / 10..offered * 6 / 10).contains(&dpdk.len()), "{} of {offered} left", dpdk.len());
    let ets: Vec<_> = dpdk.iter().filter(|(_, frame)| rig::is_marked_ets(frame)).collect();
    assert_eq!(ets.len(), call.len());
    for ((left_at, left), (came_at, came)) in ets.into_iter().zip(&call) {
        assert_eq!((ends_of(left), &left[34..]), (ends_of(came), &came[34..]));
        assert!(*left_at - *came_at < Duration::from_millis(3));
    }
}

#[test]
fn through_ring_devices() {
    assert_same_as_software(|settings, call| {
        let driver = rig::loopbacks(settings);
        run(settings, call, driver, |driver, frame| rig::send(driver, IN, frame), |driver| rig::collect(driver, OUT))
    });
}

#[test]
fn through_memif_devices() {
    assert_same_as_software(|settings, call| {
        let socket = format!("socket=bluelight-test-{}", std::process::id());
        let devices = |role| [0, 1].map(|id| format!("{},role={role},id={id},{socket}", rig::unique("net_memif")));
        let [mut near, mut far] = ["server", "client"].map(|role| rig::open(settings, devices(role)).unwrap());
        let deadline = Instant::now() + Duration::from_secs(20);
        while ![IN, OUT].iter().all(|&port| near.devices.status(port).up && far.devices.status(port).up) {
            assert!(Instant::now() < deadline, "the links did not come up");
            std::thread::sleep(Duration::from_millis(5));
        }
        let far = RefCell::new(far.drivers.remove(0));
        // A client's first poll is what gives the server buffers to send into.
        rig::collect(&mut *far.borrow_mut(), OUT);
        let send = |_: &mut _, frame: &[u8]| rig::send(&mut *far.borrow_mut(), IN, frame);
        run(settings, call, near.drivers.remove(0), send, |_| rig::collect(&mut *far.borrow_mut(), OUT))
    });
}
