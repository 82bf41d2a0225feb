//! Opens the kernel's interfaces, with one packet socket for each worker in a fanout group, and reads their state.

use std::ffi::c_int;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::offload::Offload;
use super::ring::{Content, Rings};
use super::socket::{Interface, PollSet, Socket};
use super::{AfPacket, FreeList, Queue, SharedSocket};
use crate::driver::device::{self, needs_all_frames};
use crate::driver::{BURST, Device, Devices, Link, OpenError, Opened, PortStatus};
use crate::shared::wire::link::{ETHERNET_HEADER, TAG};
use crate::{MacAddress, PortId, PortMode, PortSettings, Settings};

/// Every buffer has room for the largest frame, so a larger MTU is treated as this one.
const MAX_MTU: usize = 9216;
/// With as many tags as the parser follows, and one that the kernel took out.
const LINK_HEADER: usize = ETHERNET_HEADER + 5 * TAG;
/// IPv6's header, and all that its length field can count.
const MAX_MERGED: usize = LINK_HEADER + 40 + u16::MAX as usize;
/// For merged packets that wait beside the ring.
const SOCKET_BUFFER: u32 = 4 << 20;

impl AfPacket {
    /// Opens `devices`, one interface for each of the ports of `settings`. It needs `CAP_NET_RAW`. A port's rate and
    /// Ethernet address may be left zero, to be filled in from the result.
    pub fn open(settings: &Settings, devices: &[Device]) -> Result<Opened<Self>, OpenError> {
        device::check(settings, devices)?;
        let query_socket = Socket::new().map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => OpenError::new(
                "the af_packet driver needs the right CAP_NET_RAW. Run as root, or grant it with `setcap \
                 cap_net_raw+ep` on the program or `AmbientCapabilities=CAP_NET_RAW` in its service",
            ),
            _ => OpenError::new(format!("cannot open a packet socket: {error}")),
        })?;
        let ports = || settings.ports.iter().zip(devices);
        let examine =
            |(port, device)| examine(&query_socket, port, device).map_err(|cause| OpenError::of_port(port, cause));
        let found = ports().map(examine).collect::<Result<Vec<_>, _>>()?;
        let frame_room = LINK_HEADER + found.iter().map(|found| usize::from(found.link.mtu)).max().unwrap_or(0);

        let mut queues: Vec<Vec<Queue>> = (0..settings.workers).map(|_| Vec::new()).collect();
        let mut control_ports = Vec::new();
        for ((port, device), &CheckedInterface { index, link }) in ports().zip(&found) {
            let mut group = (settings.workers > 1).then_some(Fanout::default());
            let mut sockets = Vec::new();
            for of_worker in &mut queues {
                let queue = Queue::open(index, link, needs_all_frames(port, link.mac), frame_room, group.as_mut())
                    .map_err(|error| OpenError::of_port(port, format!("cannot open `{}`: {error}", device.name)))?;
                sockets.push(queue.shared.clone());
                of_worker.push(queue);
            }
            control_ports.push(ControlPort { name: device.name.clone(), index, sockets, missed: 0 });
        }
        tracing::info!(
            "af_packet cannot steer ETS to a queue of its own; a worker that falls behind sheds other traffic early \
             instead"
        );
        let driver = |queues: Vec<Queue>| Self {
            poll_set: PollSet::new(queues.iter().map(|queue| &queue.shared.socket)),
            queues: queues.into(),
            free_list: FreeList { frames: Vec::new(), frame_room },
            buffers: settings.packets_held() + BURST,
        };
        let drivers = queues.into_iter().map(driver).collect();
        let links = found.iter().map(|found| found.link).collect();
        Ok(Opened { drivers, devices: Box::new(Interfaces(control_ports)), links })
    }
}

/// An interface that is fit for its port.
struct CheckedInterface {
    index: c_int,
    link: Link,
}

fn examine(query_socket: &Socket, port: &PortSettings, device: &Device) -> Result<CheckedInterface, String> {
    let name = &device.name;
    let Interface { index, mtu, mac, is_enabled, .. } =
        query_socket.interface(name).map_err(|error| match error.raw_os_error() {
            Some(libc::ENODEV) => {
                format!("there is no interface `{name}`. Set `device` to one of: {}", interface_names())
            }
            _ => format!("cannot examine `{name}`: {error}"),
        })?;
    let mac: MacAddress = mac.ok_or(format!("`{name}` is not an Ethernet interface. For a trial, use a veth pair"))?;
    if !is_enabled {
        return Err(format!("`{name}` is down. Bring it up with `ip link set {name} up`"));
    }
    if let Some(wanted) = device.mtu.filter(|&wanted| usize::from(wanted) > mtu) {
        return Err(format!("`{name}` has an MTU of {mtu}. Raise it with `ip link set {name} mtu {wanted}`"));
    }
    if let PortMode::Relay(realm) = &port.mode {
        for own in &realm.addresses {
            let kernel_has_it = std::net::UdpSocket::bind((own.addr(), 0)).is_ok();
            if kernel_has_it {
                tracing::warn!(
                    "port `{}`: the kernel seems to have {own} too, and would answer media with ICMP errors. Remove \
                     it with `ip address del`, or give the port an address of its own",
                    port.name
                );
            }
        }
    }
    let link = Link { mac, speed: query_socket.speed(name), mtu: mtu.min(MAX_MTU) as u16 };
    Ok(CheckedInterface { index, link })
}

/// The names of the interfaces in this thread's network namespace. They come from /proc, since /sys may show another
/// namespace.
fn interface_names() -> String {
    let table = std::fs::read_to_string("/proc/thread-self/net/dev").unwrap_or_default();
    table.lines().filter_map(|line| Some(line.split_once(':')?.0.trim())).collect::<Vec<_>>().join(", ")
}

/// The sockets among which the kernel divides an interface's flows by their hash.
#[derive(Default)]
struct Fanout {
    id: Option<u16>,
}

impl Fanout {
    fn add(&mut self, socket: &Socket) -> io::Result<()> {
        let mode = libc::PACKET_FANOUT_HASH | if self.id.is_none() { libc::PACKET_FANOUT_FLAG_UNIQUEID } else { 0 };
        let join =
            |mode| socket.set(libc::SOL_PACKET, libc::PACKET_FANOUT, mode << 16 | u32::from(self.id.unwrap_or(0)));
        // The flag dates from Linux 6.2. Without it, the host's own frames take up slots until we skip them.
        join(mode | libc::PACKET_FANOUT_FLAG_IGNORE_OUTGOING).or_else(|_| join(mode))?;
        self.id = Some(socket.get::<u32>(libc::SOL_PACKET, libc::PACKET_FANOUT)? as u16);
        Ok(())
    }
}

impl Queue {
    fn open(
        index: c_int,
        link: Link,
        is_promiscuous: bool,
        room: usize,
        group: Option<&mut Fanout>,
    ) -> io::Result<Self> {
        let socket = Socket::new()?;
        let mut rings = Rings::new(&socket, room)?;
        // Forcing needs CAP_NET_ADMIN; without it, net.core.rmem_max is the limit.
        let set_buffer = |option| socket.set(libc::SOL_SOCKET, option, SOCKET_BUFFER);
        set_buffer(libc::SO_RCVBUFFORCE).or_else(|_| set_buffer(libc::SO_RCVBUF))?;
        // A failure here costs only time, since outgoing frames are also skipped when they are read.
        let _ = socket.set(libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1u32);
        // Neighbour solicitations come to multicast groups.
        socket.join(index, if is_promiscuous { libc::PACKET_MR_PROMISC } else { libc::PACKET_MR_ALLMULTI })?;
        socket.bind(index)?;
        if let Some(group) = group {
            group.add(&socket)?;
            // Until the socket joined the group, it got copies of frames that other workers have received too.
            discard_received(&mut rings, &socket);
        }
        let shared = Arc::new(SharedSocket { socket, receive_errors: 0.into(), transmit_errors: 0.into() });
        let merged = vec![0; Offload::SIZE + MAX_MERGED].into();
        Ok(Self { rings, shared, mtu: link.mtu.into(), is_promiscuous, merged, segments: None })
    }
}

/// Empties the receive ring. The number of frames is bounded, since more may keep coming.
fn discard_received(rings: &mut Rings, socket: &Socket) {
    for _ in 0..u16::MAX {
        let had_frame = rings.receive(|received| {
            if matches!(received.content, Content::InSocket) {
                // The frame is unwanted, so a failure to read it does not matter.
                let _ = socket.read(&mut [0; Offload::SIZE]);
            }
        });
        if !had_frame {
            break;
        }
    }
}

/// What the control thread holds of one interface.
struct ControlPort {
    name: String,
    index: c_int,
    /// One for each worker.
    sockets: Vec<Arc<SharedSocket>>,
    /// The frames lost to a full ring. They are summed here, because reading the kernel's count resets it.
    missed: u64,
}

struct Interfaces(Vec<ControlPort>);

impl Devices for Interfaces {
    fn status(&mut self, port: PortId) -> PortStatus {
        let port = &mut self.0[port.index()];
        let mut status = PortStatus::default();
        for shared in &port.sockets {
            let [_received, dropped]: [u32; 2] =
                shared.socket.get(libc::SOL_PACKET, libc::PACKET_STATISTICS).unwrap_or_default();
            port.missed += u64::from(dropped);
            status.receive_errors += shared.receive_errors.load(Relaxed);
            status.transmit_errors += shared.transmit_errors.load(Relaxed);
        }
        // An interface made anew under the same name is not the one that the sockets are bound to.
        let now = port.sockets[0].socket.interface(&port.name);
        PortStatus {
            up: now.is_ok_and(|now| now.has_link && now.index == port.index),
            receive_missed: port.missed,
            ..status
        }
    }
}
