//! Checks what DPDK needs: NICs that are bound to VFIO behind an IOMMU, capabilities, and huge pages.

use std::collections::BTreeSet;

use rustix::fs::Access;

use super::host::{Capability, Host, pci_folder};
use super::kernel::{check_capabilities, check_interface};
use super::report::subject::{HUGE_PAGES, IOMMU, PORTS, RIGHTS};
use super::report::{Level, Report};
use crate::config::{Config, Port};

/// Kernel drivers that stay bound to a NIC while DPDK uses it.
const BIFURCATED_DRIVERS: [&str; 3] = ["mlx5_core", "mlx4_core", "mana"];
/// Kernel drivers that give DPDK a NIC without an IOMMU's protection.
const UIO_DRIVERS: [&str; 2] = ["igb_uio", "uio_pci_generic"];
const ENABLE_IOMMU: &str = "Turn the IOMMU on in the firmware, add `intel_iommu=on iommu=pt` to the kernel's command \
                            line (on AMD, only the second), and reboot";

pub(super) fn check(config: &Config, host: &Host, report: &mut Report) {
    if !host.has_dpdk {
        report.error(PORTS, "this build has no DPDK", "Install libdpdk-dev, and build with `--features dpdk`");
    }
    let mut nic_nodes = BTreeSet::new();
    let mut capabilities = Vec::new();
    for port in &config.ports {
        if let Some(folder) = pci_folder(&port.device) {
            nic_nodes.insert(host.number(&format!("{folder}/numa_node")).unwrap_or(0));
            Nic { port: &port.settings.name, folder: &folder, host }.check(report);
        } else {
            check_virtual_device(port, host, &mut capabilities, report);
        }
    }

    // NICs write to locked memory.
    let may_lock = host.field("proc/self/limits", "Max locked memory").is_some_and(|limit| limit == "unlimited");
    if !nic_nodes.is_empty() && !may_lock {
        capabilities.push(Capability::IpcLock);
    }
    if !capabilities.is_empty() {
        check_capabilities(&capabilities, host, report);
    }
    check_huge_pages(config, nic_nodes.len(), host, report);
}

/// Checks a device that is not a PCI address, and notes in `capabilities` what it needs.
fn check_virtual_device(port: &Port, host: &Host, capabilities: &mut Vec<Capability>, report: &mut Report) {
    let device = &port.device;
    let interface = device.split(',').find_map(|argument| argument.strip_prefix("iface="));
    if let Some(interface) = interface
        && device.starts_with("net_af_")
    {
        check_interface(port, interface, host, report);
        *capabilities = if device.starts_with("net_af_xdp") {
            vec![Capability::NetRaw, Capability::NetAdmin, Capability::SysAdmin]
        } else {
            vec![Capability::NetRaw]
        };
    } else if device.starts_with("net_tap") {
        capabilities.push(Capability::NetAdmin);
    } else if host.interfaces().contains(device) {
        report.error(
            PORTS,
            format!("port `{}`: `{device}` is one of the kernel's interfaces", port.settings.name),
            "Give its PCI address (see `dpdk-devbind.py --status`), or use driver = \"af_packet\"",
        );
    }
}

/// The PCI device of one port.
struct Nic<'a> {
    port: &'a str,
    /// Where it is in /sys.
    folder: &'a str,
    host: &'a Host,
}

impl Nic<'_> {
    fn check(&self, report: &mut Report) {
        if !self.host.root.join(self.folder).exists() {
            report.error(PORTS, self.finding("is no PCI device"), "`dpdk-devbind.py --status` lists the NICs");
            return;
        }
        let driver = self.host.link_target(&format!("{}/driver", self.folder)).unwrap_or_else(|| "no driver".into());
        let group = self.host.link_target(&format!("{}/iommu_group", self.folder));
        let is_bound = self.finding(&format!("is bound to {driver}"));

        if BIFURCATED_DRIVERS.contains(&driver.as_str()) {
            report.ok(PORTS, is_bound);
        } else if UIO_DRIVERS.contains(&driver.as_str()) {
            self.warn_of_missing_iommu(report);
        } else if let Some(group) = &group
            && driver == "vfio-pci"
        {
            self.check_vfio_group(group, is_bound, report);
        } else {
            if group.is_none() {
                report.error(IOMMU, self.finding("is behind no IOMMU"), ENABLE_IOMMU);
            }
            let remedy = format!("modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {}", self.address());
            report.error(PORTS, is_bound, remedy);
        }
    }

    /// `is_bound` is the finding if all is well.
    fn check_vfio_group(&self, group: &str, is_bound: String, report: &mut Report) {
        let group_name = self.host.text(&format!("sys/kernel/iommu_groups/{group}/name"));
        let device = self.host.root.join("dev/vfio").join(group);
        if group_name.is_some_and(|name| name == "vfio-noiommu") {
            self.warn_of_missing_iommu(report);
        } else if rustix::fs::access(device, Access::READ_OK | Access::WRITE_OK).is_err() {
            let remedy = format!("Run as root, or give the user /dev/vfio/{group}");
            report.error(RIGHTS, self.finding("is not for this user"), remedy);
        } else {
            report.ok(PORTS, is_bound);
        }
    }

    fn warn_of_missing_iommu(&self, report: &mut Report) {
        let finding =
            format!("port `{}`: no IOMMU keeps {} from writing anywhere in memory", self.port, self.address());
        report.warning(IOMMU, finding, format!("{ENABLE_IOMMU}. Then bind it to vfio-pci"));
    }

    fn address(&self) -> &str {
        self.folder.rsplit('/').next().unwrap_or(self.folder)
    }

    fn finding(&self, predicate: &str) -> String {
        format!("port `{}`: {} {predicate}", self.port, self.address())
    }
}

/// `nic_nodes` is how many NUMA nodes have a NIC.
fn check_huge_pages(config: &Config, nic_nodes: usize, host: &Host, report: &mut Report) {
    const MEGABYTES_PER_PAGE: u64 = 2;
    /// The advice is a round number.
    const PAGE_STEP: u64 = 64;

    if config.eal_args.iter().any(|argument| argument == "--no-huge") {
        let remedy = "Take \"--no-huge\" out of `eal` in [dpdk]";
        report.warning(HUGE_PAGES, "DPDK is told to do without, which is slower", remedy);
        return;
    }
    let needed = needed_megabytes(config, nic_nodes);
    let free = free_megabytes(host);
    let finding = format!("DPDK needs {needed} MB, and {free} MB are free");
    if free >= needed {
        report.ok(HUGE_PAGES, finding);
        return;
    }

    let missing_pages = (needed - free).div_ceil(MEGABYTES_PER_PAGE).next_multiple_of(PAGE_STEP);
    let pages = host.number("proc/sys/vm/nr_hugepages").unwrap_or(0) + missing_pages;
    let remedy = format!("Unless a running gateway holds them: sysctl vm.nr_hugepages={pages}");
    // Virtual devices work without huge pages, but NICs do not.
    let level = if nic_nodes > 0 { Level::Error } else { Level::Warning };
    report.fault(level, HUGE_PAGES, finding, remedy);
}

/// An estimate of what the DPDK driver allocates, rounded up. Each worker has a pool of mbufs on each NIC's node.
fn needed_megabytes(config: &Config, nic_nodes: usize) -> u64 {
    const EAL_MEGABYTES: usize = 64;
    const POOL_OVERHEAD_MEGABYTES: usize = 4;
    const MBUFS_IN_RINGS_PER_PORT: usize = 6144;
    const SPARE_MBUFS: usize = 1024;
    /// Ethernet's header, two VLAN tags and the frame check sequence.
    const FRAME_OVERHEAD: usize = 26;
    const MIN_DATA_ROOM: usize = 2048;
    /// An mbuf's own header and its headroom.
    const MBUF_OVERHEAD: usize = 512;

    let settings = config.on_ports();
    let mtu = config.ports.iter().filter_map(|port| port.mtu).max().unwrap_or(Port::STANDARD_MTU);
    let data_room = (usize::from(mtu) + FRAME_OVERHEAD).next_multiple_of(1024).max(MIN_DATA_ROOM);
    let mbufs = settings.packets_held() + settings.ports.len() * MBUFS_IN_RINGS_PER_PORT + SPARE_MBUFS;
    let pool_megabytes = (mbufs * (data_room + MBUF_OVERHEAD)).div_ceil(1 << 20) + POOL_OVERHEAD_MEGABYTES;
    let pools = settings.workers * nic_nodes.max(1);
    (EAL_MEGABYTES + pools * pool_megabytes) as u64
}

/// The most that is free in huge pages of any one size.
fn free_megabytes(host: &Host) -> u64 {
    const FOLDER: &str = "sys/kernel/mm/hugepages";
    let free_of_size = |name: &String| {
        let page_kilobytes: u64 = name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let free = host.number(&format!("{FOLDER}/{name}/free_hugepages"))?;
        let reserved = host.number(&format!("{FOLDER}/{name}/resv_hugepages"))?;
        Some(free.saturating_sub(reserved) * page_kilobytes / 1024)
    };
    host.names_in(FOLDER).iter().filter_map(free_of_size).max().unwrap_or(0)
}
