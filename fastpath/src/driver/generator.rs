//! A traffic generator as a driver: it makes the benchmark's workload in any pool's buffers, and frees what is sent.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::software::Frame;
use super::{BURST, Burst, Driver, Packet};
use crate::cpu::{self, Kernel, Word, Words};
use crate::wire::link::{ETHERNET_HEADER, ethertype};
use crate::wire::{ipv4, ipv6, protocol, udp};
use crate::{
    Allowance, BitRate, CallClass, Dscp, FlowSpec, Forward, MacAddress, PortId, PortMode, Priority, Realm, RelayRoute,
    Route, Settings, SourceFilter, Time,
};

/// RTP with 20 ms of G.729, behind its UDP header.
const UDP_LENGTH: usize = udp::HEADER + 12 + 20;
const RTP_VERSION_2: u8 = 0x80;
/// What is written of each frame: the headers up to the end of RTP's.
const WRITTEN_V4: usize = ETHERNET_HEADER + ipv4::HEADER + udp::HEADER + 12;
const WRITTEN_V6: usize = WRITTEN_V4 + ipv6::HEADER - ipv4::HEADER;
const ROUTER: MacAddress = MacAddress([2, 0, 0, 0, 0, 2]);

/// Where a [`Generator`] gets its buffers.
pub trait Pool {
    /// The buffers.
    type Packet: Packet;

    /// As [`Driver::enter_thread`].
    fn enter_thread(&mut self) {}

    /// Fills the empty `burst` with frames of `length` bytes and any content, as far as there are buffers.
    fn fill(&mut self, burst: &mut Burst<Self::Packet>, length: usize);

    /// Takes back every packet of `burst`, as a device does once it has sent them.
    fn release(&mut self, burst: &mut Burst<Self::Packet>);

    /// Takes back every packet of `burst`, as [`Driver::release`] does with those that are dropped.
    fn discard(&mut self, burst: &mut Burst<Self::Packet>) {
        self.release(burst);
    }
}

/// A fixed number of the software driver's buffers.
pub struct SoftwarePool(Vec<Frame>);

impl SoftwarePool {
    /// Allocates `buffers` of them now.
    pub fn new(buffers: usize) -> Self {
        let frame = |_| {
            let mut frame = Frame::default();
            frame.fill(&[0; 128], 0, 0);
            frame
        };
        Self((0..buffers).map(frame).collect())
    }
}

impl Pool for SoftwarePool {
    type Packet = Frame;

    #[inline]
    fn fill(&mut self, burst: &mut Burst<Frame>, length: usize) {
        burst.extend(self.0.drain(self.0.len().saturating_sub(BURST)..));
        burst.iter_mut().for_each(|frame| frame.resize(length));
    }

    #[inline]
    fn release(&mut self, burst: &mut Burst<Frame>) {
        self.0.extend(burst.drain(..));
    }
}

/// G.729 flows that take turns in a fixed random order. A tenth are ETS, and half are ECN-capable.
///
/// It has a clock of its own, on which each flow sends 50 packets a second however fast the machine is, so the
/// meters, the AQM and the shaper all work as they would on that many calls.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Workload {
    /// How many flows.
    pub flows: u32,
    /// What they offer, as a percentage of the link.
    pub load_percent: u32,
    /// Among how many workers they are divided.
    pub workers: usize,
    /// Whether they are IPv6.
    pub ipv6: bool,
    /// Whether they are relayed, each from a latched source, instead of passed inline.
    pub relay: bool,
}

impl Workload {
    /// IPv4, inline, on one worker.
    pub fn new(flows: u32, load_percent: u32) -> Self {
        Self { flows: flows.max(1), load_percent: load_percent.max(1), workers: 1, ipv6: false, relay: false }
    }

    /// The time from one packet to the next. Fewer than 1,000 flows send faster, so that a burst stays short.
    ///
    /// With several workers that is 16,000: one worker's pause of some microseconds must not be milliseconds to another.
    pub fn packet_interval(&self) -> Duration {
        let fewest = if self.workers > 1 { 16_000 } else { 1000 };
        (Duration::from_millis(20) / self.flows.max(fewest)).max(Duration::from_nanos(1))
    }

    fn ip_length(&self) -> usize {
        UDP_LENGTH + if self.ipv6 { ipv6::HEADER } else { ipv4::HEADER }
    }

    fn rate_of(&self, bytes: usize, packets_apart: u32) -> u64 {
        (bytes as u128 * 8_000_000_000).div_ceil((self.packet_interval() * packets_apart).as_nanos()) as u64
    }

    /// The default settings, with one port whose link carries 100 of every `load_percent` packets.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::single_link(BitRate::ZERO);
        let port = &mut settings.ports[0];
        let offered = self.rate_of(ETHERNET_HEADER + self.ip_length() + usize::from(port.overhead), 1);
        port.rate = BitRate::from_bits_per_second((offered * 100).div_ceil(self.load_percent.into()));
        if self.relay {
            let [own, router] = [1, 2].map(|host| self.address(0xC000_0200 + host));
            let mut realm = Realm::new(MacAddress([2, 0, 0, 0, 0, 1]), vec![own.into()]);
            (realm.next_hops, realm.neighbours) = (vec![router], vec![(router, ROUTER)]);
            port.mode = PortMode::Relay(realm);
        }
        settings.workers = self.workers;
        settings.max_flows = settings.max_flows.max(self.flows as usize);
        settings
    }

    fn address(&self, number: u32) -> IpAddr {
        const DOCUMENTATION: u128 = 0x2001_0DB8 << 96;
        if self.ipv6 {
            Ipv6Addr::from_bits(DOCUMENTATION | u128::from(number)).into()
        } else {
            Ipv4Addr::from_bits(number).into()
        }
    }

    /// Flow number `flow`, for [`Handle::add_flow`](crate::Handle::add_flow).
    pub fn flow(&self, flow: u32) -> FlowSpec {
        let [source, destination, ports] = ends(Word::all(flow)).map(|word| word.0);
        let [source_port, destination_port] = [ports as u16, (ports >> 16) as u16];
        let source = SocketAddr::new(self.address(source), source_port);
        let destination = SocketAddr::new(self.address(destination), destination_port);
        let route = if self.relay {
            let mut route = RelayRoute::new(PortId(0), destination);
            route.filter = SourceFilter::only(source);
            let callee = SocketAddr::new(self.address(0x0C00_0000 + flow), 4000);
            route.forward =
                Some(Forward::new(PortId(0), SocketAddr::new(destination.ip(), destination_port + 1), callee));
            Route::Relay(route)
        } else {
            Route::Inline { source, destination }
        };
        // The workers share the clock, so the flows of one speed up while another is held up.
        let rate =
            BitRate::from_bits_per_second(self.rate_of(self.ip_length(), self.flows) * self.workers as u64 * 5 / 4);
        let allowance = Allowance { rate, burst_bytes: 4096 * self.workers as u32, police: false };
        let mut spec = FlowSpec::new(route, CallClass::Routine(Priority::LOWEST), allowance);
        if flow.is_multiple_of(10) {
            (spec.class, spec.dscp) = (CallClass::Ets(Priority::HIGHEST), Dscp::VOICE_ADMIT);
        }
        spec
    }

    fn template(&self) -> [u8; WRITTEN_V6] {
        let (ethertype, ip) = if self.ipv6 {
            (
                ethertype::IPV6,
                [
                    &[0x60, 0, 0, 0, 0, UDP_LENGTH as u8, protocol::UDP, 64][..],
                    &[[0x20, 1, 0x0D, 0xB8, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]; 2].concat(),
                ]
                .concat(),
            )
        } else {
            (
                ethertype::IPV4,
                [&[ipv4::PLAIN, 0, 0, self.ip_length() as u8, 0, 0, 0, 0, 64, protocol::UDP][..], &[0; 10]].concat(),
            )
        };
        // The UDP checksum is present, so that the relay has to update it; like any router, it does not verify it.
        let udp = [0, 0, 0, 0, 0, UDP_LENGTH as u8, 0x12, 0x34, RTP_VERSION_2];
        let mut bytes = [&[0; 12][..], &ethertype.to_be_bytes(), &ip, &udp].concat().into_iter();
        std::array::from_fn(|_| bytes.next().unwrap_or(0))
    }
}

/// The flows' source and destination addresses as numbers, and their ports, the source's in the low half.
#[inline(always)]
fn ends<W: Words>(flows: W) -> [W; 3] {
    let ports = (flows << 1).masked(0xFFFF) | (W::all(1024) + (flows.masked(0x3FFF) << 1)) << 16;
    [W::all(0x0A00_0000) + flows, W::all(0x0B00_0000) + (flows >> 14), ports]
}

/// A workload's own clock, which each burst of any of its generators moves on.
#[derive(Clone, Default)]
pub struct WorkloadClock(Arc<CachePadded<AtomicU64>>);

impl WorkloadClock {
    /// The time of the latest burst.
    pub fn now(&self) -> Time {
        Time::from_nanos(self.0.load(Relaxed))
    }
}

/// One worker's part of a [`Workload`]. Every poll receives a full burst.
pub struct Generator<P> {
    pool: P,
    workload: Workload,
    template: [u8; WRITTEN_V6],
    /// Its flows in the order that they send in, and then a burst's worth again, so that no burst has to wrap.
    order: Vec<u32>,
    next: usize,
    ends: Ends,
    clock: WorkloadClock,
    burst_nanos: u64,
}

impl<P: Pool> Generator<P> {
    /// The generator for worker number `worker`.
    pub fn new(workload: Workload, worker: usize, pool: P) -> Self {
        let mut order: Vec<u32> = (0..workload.flows).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut order);
        let own: Vec<u32> = order.into_iter().skip(worker).step_by(workload.workers).collect();
        let order = own.iter().cycle().take(own.len() + BURST).copied().collect();
        let burst_nanos = workload.packet_interval().as_nanos() as u64 * BURST as u64;
        Self {
            pool,
            workload,
            template: workload.template(),
            order,
            next: 0,
            ends: Ends { addresses: [0; _], ports: [0; _] },
            clock: WorkloadClock::default(),
            burst_nanos,
        }
    }

    /// The same, on the clock of the workload's other generators.
    pub fn on_clock(self, clock: WorkloadClock) -> Self {
        Self { clock, ..self }
    }
}

impl<P: Pool> Driver for Generator<P> {
    type Packet = P::Packet;

    fn enter_thread(&mut self) {
        self.pool.enter_thread();
    }

    #[inline]
    fn time(&mut self, _: Time) -> Time {
        if self.workload.workers > 1 {
            return Time::from_nanos(self.clock.0.fetch_add(self.burst_nanos, Relaxed) + self.burst_nanos);
        }
        self.clock.0.store(self.clock.0.load(Relaxed) + self.burst_nanos, Relaxed);
        self.clock.now()
    }

    #[inline(never)]
    fn receive(&mut self, _: PortId, burst: &mut Burst<P::Packet>) {
        let Some(flows) = self.order[self.next..].first_chunk() else { return };
        self.pool.fill(burst, ETHERNET_HEADER + self.workload.ip_length());
        self.next = (self.next + burst.len()) % (self.order.len() - BURST);
        cpu::run(WriteFrames {
            burst,
            flows,
            ends: &mut self.ends,
            template: &self.template,
            ipv6: self.workload.ipv6,
        });
    }

    #[inline]
    fn transmit(&mut self, _: PortId, burst: &mut Burst<P::Packet>) {
        self.pool.release(burst);
    }

    #[inline]
    fn release(&mut self, burst: &mut Burst<P::Packet>) {
        self.pool.discard(burst);
    }

    fn allocate(&mut self, _: &[u8]) -> Option<P::Packet> {
        None
    }
}

/// Writes a frame of each of `flows` into `burst`.
struct WriteFrames<'a, P> {
    burst: &'a mut [P],
    flows: &'a [u32; BURST],
    ends: &'a mut Ends,
    template: &'a [u8; WRITTEN_V6],
    ipv6: bool,
}

/// In network order, with the source in the low half.
#[repr(C, align(64))]
struct Ends {
    addresses: [u64; BURST],
    ports: [u32; BURST],
}

impl<P: Packet> Kernel for WriteFrames<'_, P> {
    type Output = ();

    #[inline(always)]
    fn run<W: Words>(self) {
        #[inline(always)]
        fn in_network_order<W: Words>(number: W) -> W {
            (number << 16 | number >> 16).swap_halves_bytes()
        }
        let all = self.ends;
        for place in (0..BURST).step_by(W::COUNT) {
            let [source, destination, ports] = ends(W::load(self.flows, place));
            W::store_pairs([in_network_order(source), in_network_order(destination)], &mut all.addresses, place);
            ports.swap_halves_bytes().store(&mut all.ports, place);
        }
        let (packets, template) = ((0..BURST).zip(self.burst), self.template);
        let of = |place: usize| (ecn_of(self.flows[place]), all.addresses[place], all.ports[place]);
        if self.ipv6 {
            for (place, packet) in packets {
                write_ipv6(packet.bytes_mut(), template, of(place));
            }
        } else {
            for (place, packet) in packets {
                write_ipv4(packet.bytes_mut(), template, of(place));
            }
        }
    }
}

/// ECT(0) for half of the flows.
#[inline(always)]
fn ecn_of(flow: u32) -> u8 {
    flow as u8 & 2
}

#[inline(always)]
fn write_ipv4(frame: &mut [u8], template: &[u8; WRITTEN_V6], (ecn, addresses, ports): (u8, u64, u32)) {
    let Some(frame) = frame.first_chunk_mut::<WRITTEN_V4>() else { return };
    frame.copy_from_slice(&template[..WRITTEN_V4]);
    let ip = &mut frame[ETHERNET_HEADER..];
    ip[1] = ecn;
    ip[ipv4::at::SOURCE..ipv4::HEADER].copy_from_slice(&addresses.to_le_bytes());
    ip[ipv4::HEADER..][..4].copy_from_slice(&ports.to_le_bytes());
}

#[inline(always)]
fn write_ipv6(frame: &mut [u8], template: &[u8; WRITTEN_V6], (ecn, addresses, ports): (u8, u64, u32)) {
    let Some(frame) = frame.first_chunk_mut::<WRITTEN_V6>() else { return };
    *frame = *template;
    let (ip, addresses) = (&mut frame[ETHERNET_HEADER..], addresses.to_le_bytes());
    ip[1] = ecn << 4;
    ip[ipv6::at::DESTINATION - 4..][..4].copy_from_slice(&addresses[..4]);
    ip[ipv6::HEADER - 4..][..4].copy_from_slice(&addresses[4..]);
    ip[ipv6::HEADER..][..4].copy_from_slice(&ports.to_le_bytes());
}
