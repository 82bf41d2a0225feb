//! Finds out from sysfs what is wrong with a device, which DPDK itself would only call missing.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

/// Kernel drivers under which DPDK can reach a NIC. The last three stay in charge of it beside DPDK.
const USABLE_DRIVERS: [&str; 6] = ["vfio-pci", "igb_uio", "uio_pci_generic", "mlx5_core", "mlx4_core", "mana"];

/// `device` with its PCI address written in full, if it starts with one.
pub(super) fn pci_device(device: &str) -> Option<String> {
    let (address, arguments) = device.split_at(device.find(',').unwrap_or(device.len()));
    let (slot, function) = address.split_once('.')?;
    let hex = |text: &str| u32::from_str_radix(text, 16).ok();
    let (domain, bus, slot) = match slot.split(':').map(hex).collect::<Option<Vec<_>>>()?[..] {
        [bus, slot] => (0, bus, slot),
        [domain, bus, slot] => (domain, bus, slot),
        _ => return None,
    };
    Some(format!("{domain:04x}:{bus:02x}:{slot:02x}.{:x}{arguments}", hex(function)?))
}

/// The name that DPDK knows `device` by.
pub(super) fn port_name(device: &str) -> String {
    let device = pci_device(device).unwrap_or_else(|| device.to_owned());
    device.split(',').next().unwrap_or_default().to_owned()
}

/// Looks at what the kernel knows of `device`, before DPDK is started.
pub(super) fn check_device(device: &str) -> Result<(), String> {
    check_under(Path::new("/"), device)
}

fn check_under(root: &Path, device: &str) -> Result<(), String> {
    let name = port_name(device);
    if pci_device(device).is_some() { check_pci_device(root, &name) } else { check_virtual_device(root, &name) }
}

fn check_virtual_device(root: &Path, name: &str) -> Result<(), String> {
    let is_kernel_interface =
        !name.is_empty() && !name.starts_with("net_") && root.join("sys/class/net").join(name).exists();
    if is_kernel_interface {
        return Err(format!(
            "`{name}` is one of the kernel's interfaces. Give DPDK the NIC's PCI address (see `dpdk-devbind.py \
             --status`) or \"net_af_xdp0,iface={name}\", or use driver = \"af_packet\""
        ));
    }
    Ok(())
}

fn check_pci_device(root: &Path, name: &str) -> Result<(), String> {
    let folder = root.join("sys/bus/pci/devices").join(name);
    if !folder.exists() {
        return Err(format!("there is no PCI device {name}. `dpdk-devbind.py --status` lists the NICs"));
    }
    let link_target = |link| Some(fs::read_link(folder.join(link)).ok()?.file_name()?.to_str()?.to_owned());
    let driver = link_target("driver").unwrap_or_else(|| "no driver".into());
    if !USABLE_DRIVERS.contains(&driver.as_str()) {
        return Err(format!(
            "{name} is bound to {driver}. Hand it to DPDK with `modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci \
             {name}`, which needs the IOMMU on"
        ));
    }
    if driver == "vfio-pci"
        && let Some(group) = link_target("iommu_group")
    {
        return check_vfio_group(&root.join("dev/vfio").join(group), name);
    }
    Ok(())
}

/// Whether this process can open the VFIO group at `path`, which holds the device `name`.
fn check_vfio_group(path: &Path, name: &str) -> Result<(), String> {
    let opened = fs::File::options().read(true).write(true).open(path);
    match opened.map_err(|error| error.kind()) {
        Err(ErrorKind::PermissionDenied) => {
            Err(format!("this user may not use {name}. Run as root, or give the user {}", path.display()))
        }
        Err(ErrorKind::ResourceBusy) => {
            Err(format!("another process is using {name}. `fuser {}` names it", path.display()))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_are_written_in_full() {
        assert_eq!(pci_device("3B:0.1,a=b.c").as_deref(), Some("0000:3b:00.1,a=b.c"));
        assert_eq!(port_name("0001:3b:00.1,a=b"), "0001:3b:00.1");
        for other in ["net_pcap0,rx_pcap=a:b.0", "eth0.100", "", "1:2:3:4.5"] {
            assert_eq!(pci_device(other), None, "{other}");
        }
    }

    #[test]
    fn a_nic_that_dpdk_cannot_reach_is_explained() {
        let root = tempfile::tempdir().unwrap();
        let check = |device| check_under(root.path(), device);
        let folder = root.path().join("sys/bus/pci/devices/0000:01:00.0");
        assert!(check("01:00.0").unwrap_err().contains("no PCI device 0000:01:00.0"));

        fs::create_dir_all(&folder).unwrap();
        assert!(check("01:00.0").unwrap_err().contains("bound to no driver"));
        for (driver, is_usable) in [("ixgbe", false), ("vfio-pci", true), ("mlx5_core", true)] {
            std::os::unix::fs::symlink(format!("../drivers/{driver}"), folder.join("driver")).unwrap();
            let advice = check("01:00.0").err();
            assert_eq!(advice.is_none(), is_usable);
            assert!(advice.is_none_or(|advice| advice.contains("--bind vfio-pci 0000:01:00.0")));
            fs::remove_file(folder.join("driver")).unwrap();
        }

        fs::create_dir_all(root.path().join("sys/class/net/eth1")).unwrap();
        assert!(check("eth1").unwrap_err().contains("net_af_xdp0,iface=eth1"));
        assert_eq!(check("net_null0"), Ok(()));
    }
}
