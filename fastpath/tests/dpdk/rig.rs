//! One DPDK for all tests, and an inline pair of ports on it.

use std::net::SocketAddr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use bluelight_fastpath::driver::dpdk::{Dpdk, Runtime};
use bluelight_fastpath::driver::{Burst, Device, Driver, OpenError, Opened, Packet};
use bluelight_fastpath::{
    Allowance, BitRate, CallClass, Dscp, FlowSpec, PortId, PortMode, PortSettings, Route, Settings,
};

/// Polled first, so that a loopback port does not take in again what the same poll has sent.
pub const OUT: PortId = PortId(0);
pub const IN: PortId = PortId(1);

/// Its memory is taken only as pools are made.
pub fn runtime() -> Runtime {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::without_nics(768, &["--no-huge".into()]).unwrap());
    *RUNTIME
}

pub fn inline_pair(rate: BitRate) -> Settings {
    let port = |name, peer| {
        let mut port = PortSettings::new(name, PortMode::Inline { peer }, rate);
        port.buffer = 2048;
        port
    };
    let mut settings = Settings::new(vec![port("out", IN), port("in", OUT)]);
    settings.max_flows = 1024;
    settings.seed = Some(1);
    settings
}

/// A name for a virtual device that no other test has.
pub fn unique(driver: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("{driver}{}", COUNT.fetch_add(1, Ordering::Relaxed))
}

pub fn open(settings: &Settings, [inward, outward]: [String; 2]) -> Result<Opened<Dpdk>, OpenError> {
    runtime().open(settings, &[outward, inward].map(Device::new))
}

/// Ports that receive what they send, so that a test can be the far end through the worker's own driver.
pub fn loopbacks(settings: &Settings) -> Dpdk {
    open(settings, [unique("net_ring"), unique("net_ring")]).unwrap().drivers.remove(0)
}

pub fn send(driver: &mut impl Driver, port: PortId, frame: &[u8]) {
    let mut burst = Burst::from_iter(driver.allocate(frame));
    assert_eq!(burst.len(), 1, "no buffer");
    driver.transmit(port, &mut burst);
    assert!(burst.is_empty(), "no room to send");
}

/// All that is waiting on `port`.
pub fn collect(driver: &mut impl Driver, port: PortId) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    let mut burst = Burst::new();
    loop {
        driver.receive(port, &mut burst);
        if burst.is_empty() {
            return frames;
        }
        frames.extend(burst.iter().map(|packet| packet.bytes().to_vec()));
        driver.release(&mut burst);
    }
}

pub type Ends = [SocketAddr; 2];

pub fn ends(call: u16) -> Ends {
    [([198, 51, 100, 1], 20_000 + 2 * call).into(), ([203, 0, 113, 1], 30_000 + 2 * call).into()]
}

pub fn call([source, destination]: Ends, class: CallClass, rate: BitRate) -> FlowSpec {
    let allowance = Allowance { rate, burst_bytes: 4096, police: false };
    let mut spec = FlowSpec::new(Route::Inline { source, destination }, class, allowance);
    if matches!(class, CallClass::Ets(_)) {
        spec.dscp = Dscp::VOICE_ADMIT;
    }
    spec
}

pub fn frame(ends: Ends, payload: &[u8]) -> Vec<u8> {
    let [SocketAddr::V4(source), SocketAddr::V4(destination)] = ends else { panic!("not IPv4") };
    let mut frame = Vec::new();
    etherparse::PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
        .ipv4(source.ip().octets(), destination.ip().octets(), 64)
        .udp(source.port(), destination.port())
        .write(&mut frame, payload)
        .unwrap();
    frame
}

pub fn is_marked_ets(frame: &[u8]) -> bool {
    Dscp::from_tos(frame[15]) == Dscp::VOICE_ADMIT
}
