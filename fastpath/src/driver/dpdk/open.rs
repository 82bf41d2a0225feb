//! Sets DPDK's ports up: queues for every worker, and pools on the NICs' NUMA nodes.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

use bluelight_bindings::{Capabilities, Mempool, Port, QueuePlan, RunningPort};

use super::devices::{ControlPort, DpdkDevices};
use super::diagnosis::{pci_device, port_name};
use super::sizing::{CACHE, STANDARD_MTU, buffers_per_pool, frame_room};
use super::{Dpdk, Queues, Runtime};
use crate::driver::device::needs_all_frames;
use crate::driver::{Device, Link, OpenError, Opened};
use crate::{BitRate, MacAddress, PortSettings, Settings};

const RECEIVE_RING: u16 = 1024;
/// Short, because it is a FIFO behind the priority queues.
const TRANSMIT_RING: u16 = 256;
/// Copper links take seconds to negotiate.
const LINK_TIMEOUT: Duration = Duration::from_secs(10);

impl Runtime {
    /// Starts `devices`, one for each of the ports of `settings`, and waits up to ten seconds for the links of NICs.
    /// A port's rate and Ethernet address may be left zero, to be filled in from the result.
    pub fn open(self, settings: &Settings, devices: &[Device]) -> Result<Opened<Dpdk>, OpenError> {
        crate::driver::device::check(settings, devices)?;
        let ports = || settings.ports.iter().zip(devices);
        let claim = |(port, device)| self.claim(device).map_err(|cause| OpenError::of_port(port, cause));
        let claimed = ports().map(claim).collect::<Result<Vec<_>, _>>()?;

        let node_of = |port: &Port| port.capabilities().socket.unwrap_or(0);
        let nodes = Vec::from_iter(claimed.iter().map(node_of).collect::<BTreeSet<_>>());
        let pools =
            (0..settings.workers).map(|_| self.pools_on(&nodes, settings, devices)).collect::<Result<Vec<_>, _>>()?;

        let mut queues_by_worker: Vec<_> = pools.iter().map(|_| Vec::new()).collect();
        let mut control_ports = Vec::new();
        let mut links = Vec::new();
        for ((port, device), claimed) in ports().zip(claimed) {
            let node_index = nodes.partition_point(|&node| node < node_of(&claimed));
            let near_pools: Vec<_> = pools.iter().map(|pools| pools[node_index]).collect();
            let mac = MacAddress(claimed.capabilities().mac);
            let mtu = device.mtu.unwrap_or(STANDARD_MTU);
            let (control_port, queues) = start(port, claimed, mtu, &near_pools)
                .map_err(|cause| OpenError::of_port(port, format!("{}: {cause}", port_name(&device.name))))?;
            for (of_worker, queues) in queues_by_worker.iter_mut().zip(queues) {
                of_worker.push(queues);
            }
            control_ports.push(control_port);
            links.push(Link { mac, speed: None, mtu });
        }

        let deadline = Instant::now() + LINK_TIMEOUT;
        for ((port, link), device) in control_ports.iter_mut().zip(&mut links).zip(devices) {
            link.speed = wait_for_speed(&mut port.device, device, deadline);
        }
        let drivers = queues_by_worker
            .into_iter()
            .zip(pools)
            .map(|(ports, pools)| Dpdk { eal: self.eal, ports: ports.into(), pools })
            .collect();
        Ok(Opened { drivers, devices: Box::new(DpdkDevices::new(control_ports)), links })
    }

    /// One worker's pools: one on each of the NUMA `nodes`.
    fn pools_on(self, nodes: &[u16], settings: &Settings, devices: &[Device]) -> Result<Box<[Mempool]>, OpenError> {
        let buffers = u32::try_from(buffers_per_pool(settings)).unwrap_or(u32::MAX);
        nodes.iter().map(|&node| self.pool(buffers, CACHE, frame_room(devices), Some(node))).collect()
    }

    /// Claims a device's port. A virtual device is created here, unless the EAL's arguments have done so.
    fn claim(self, device: &Device) -> Result<Port, String> {
        let name = port_name(&device.name);
        match Port::claim(self.eal, &name) {
            Err(error) if error.kind() == ErrorKind::NotFound && pci_device(&device.name).is_some() => Err(format!(
                "DPDK did not take {name}. Install DPDK's driver for this NIC (Debian's librte-net-* packages), see \
                 that `eal` in [dpdk] does not leave it out, and raise the locked-memory limit (`ulimit -l`)"
            )),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.eal.add_device(&device.name).and_then(|()| Port::claim(self.eal, &name)).map_err(|error| {
                    format!(
                        "`{}`: {error}. Give a PCI address such as 0000:3b:00.0, or a virtual device such as \
                         \"net_af_xdp0,iface=eth1\", whose interface exists and which this user may open",
                        device.name
                    )
                })
            }
            result => result.map_err(|error| format!("{name}: {error}")),
        }
    }
}

/// The link's speed, if it is up and has one. For a NIC, it waits until `deadline` for the link to come up.
fn wait_for_speed(port: &mut RunningPort, device: &Device, deadline: Instant) -> Option<BitRate> {
    let is_nic = pci_device(&device.name).is_some();
    while is_nic && !port.status().up && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(50));
    }
    let status = port.status();
    (status.up && status.mbit > 0).then(|| BitRate::mbit(status.mbit.into()))
}

/// Starts a port with queues for as many workers as there are `pools`. Ordinary queues come first, and then, if the
/// device can steer, as many priority queues.
fn start(
    settings: &PortSettings,
    mut port: Port,
    mtu: u16,
    pools: &[Mempool],
) -> Result<(ControlPort, Vec<Queues>), Box<dyn std::error::Error>> {
    let capabilities = port.capabilities().clone();
    let workers = pools.len() as u16;
    check_limits(&capabilities, workers, mtu)?;
    let rss = capabilities.has_rss && workers > 1;
    // Steering ETS needs twice the queues, and `rte_flow`. A device can be asked about that only once it is configured.
    let mut steers = false;
    if capabilities.max_queues >= 2 * workers && port.configure(2 * workers, mtu, rss).is_ok() {
        steers = port.has_rules();
    }
    if !steers {
        port.configure(workers, mtu, rss)?;
    }
    let plan = |queue: u16| QueuePlan {
        pool: pools[usize::from(queue % workers)],
        receive_ring: RECEIVE_RING,
        transmit_ring: TRANSMIT_RING,
    };
    let (mut device, mut ordinary) = port.start(plan)?;
    let mut priority = ordinary.split_off(workers.into()).into_iter().map(|(receive, _)| receive);
    if steers && rss && device.spread_over(workers).is_err() {
        // Ordinary flows reach every queue then, so all are polled, but none is fit for ETS.
        steers = false;
    }

    set_receive_filter(&mut device, needs_all_frames(settings, MacAddress(capabilities.mac)))?;
    log_start(&settings.name, &capabilities, workers, rss, steers);

    let mut queues = Vec::new();
    for (ordinary, transmit) in ordinary {
        queues.push(Queues { priority: priority.next(), ordinary, transmit, full_bursts: 0 });
    }
    let priority_queues = if steers { workers..2 * workers } else { 0..0 };
    Ok((ControlPort::new(settings, device, priority_queues), queues))
}

fn check_limits(capabilities: &Capabilities, workers: u16, mtu: u16) -> Result<(), String> {
    let Capabilities { max_queues, max_mtu, .. } = *capabilities;
    if max_queues < workers {
        return Err(format!(
            "each of {workers} workers needs a queue, and it has {max_queues}. Use fewer workers, or give a virtual \
             device more queues (`qpairs` or `queue_count`)"
        ));
    }
    if mtu > max_mtu {
        return Err(format!("its MTU is at most {max_mtu}, so lower `mtu` from {mtu}"));
    }
    Ok(())
}

fn set_receive_filter(device: &mut RunningPort, is_promiscuous: bool) -> Result<(), String> {
    let result = if is_promiscuous {
        device.receive_all()
    } else {
        // Neighbour solicitations come to multicast groups.
        device.receive_multicast().or_else(|_| device.receive_all())
    };
    match result {
        // Virtual devices that cannot be told have no filter, and pass everything.
        Err(error) if error.kind() != ErrorKind::Unsupported => {
            Err(format!("{error}. A virtual function needs `ip link set PF vf N trust on`"))
        }
        _ => Ok(()),
    }
}

fn log_start(name: &str, capabilities: &Capabilities, workers: u16, rss: bool, steers: bool) {
    let driver = &capabilities.driver;
    let node = capabilities.socket.map(|node| format!(" on NUMA node {node}")).unwrap_or_default();
    let spread = if rss { " with RSS" } else { "" };
    tracing::info!("port `{name}`: DPDK driver {driver}{node}, queues for {workers} worker(s){spread}");
    if workers > 1 && !rss {
        tracing::warn!("port `{name}`: the device has no RSS, so it may give all packets to one worker");
    }
    if !steers {
        tracing::info!(
            "port `{name}`: the device cannot steer ETS to a queue of its own; a worker that falls behind sheds \
             other traffic early instead"
        );
    }
}
