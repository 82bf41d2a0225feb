//! Calls relayed through emulated NICs that are bound to vfio-pci.

use std::fs;
use std::process::Command;

use crate::lab::gateway::{ETS, Gateway, Setup};
use crate::lab::{Family, Lab, Mode, Side, wait_until};
use crate::scenes;

/// In the order of VM_NICS in `scripts/vm-test`.
#[derive(Clone, Copy)]
enum Model {
    E1000e,
    Virtio,
    Vmxnet3,
}

impl Model {
    /// The PCI slot of the gateway's NIC on `side`. The NIC at the far end of its cable has the next.
    fn slot(self, side: Side) -> usize {
        0x10 + 4 * self as usize + 2 * side.index()
    }

    fn gateway_nic(self, side: Side) -> String {
        format!("0000:00:{:x}.0", self.slot(side))
    }

    fn host_nic(self, side: Side) -> String {
        format!("0000:00:{:x}.0", self.slot(side) + 1)
    }

    fn setup(self, more: &str) -> Setup {
        Setup::new("dpdk", |side| self.gateway_nic(side), more)
    }

    fn lab(self) -> Lab {
        crate::assert_in_guest();
        run("modprobe -a e1000e vfio-pci");
        let cable = |lab: &Lab, side| {
            let mut interfaces = fs::read_dir(format!("/sys/bus/pci/devices/{}/net", self.host_nic(side))).unwrap();
            let interface = interfaces.next().unwrap().unwrap().file_name().into_string().unwrap();
            run(&format!("ip link set {interface} netns {} name eth0", lab.end(side).pid()));
        };
        let lab = Lab::cabled(Mode::Relay, cable).unwrap();
        for side in Side::BOTH {
            lab.end(side).await_link("eth0");
        }
        lab
    }

    fn bind_to_vfio(self) {
        for address in Side::BOTH.map(|side| self.gateway_nic(side)) {
            let device = format!("/sys/bus/pci/devices/{address}");
            fs::write(format!("{device}/driver_override"), "vfio-pci").unwrap();
            if fs::exists(format!("{device}/driver")).unwrap() {
                fs::write(format!("{device}/driver/unbind"), &address).unwrap();
            }
            fs::write("/sys/bus/pci/drivers_probe", &address).unwrap();
        }
    }
}

fn run(line: &str) {
    assert!(Command::new("sh").args(["-c", line]).status().unwrap().success(), "{line}");
}

fn reserve_huge_pages(count: usize) {
    fs::write("/proc/sys/vm/nr_hugepages", count.to_string()).unwrap();
}

#[test]
fn an_operator_who_follows_the_errors_relays_calls_through_an_e1000e() {
    let lab = Model::E1000e.lab();
    let setup = Model::E1000e.setup("");
    let config = setup.config(lab.mode).replace("rate =", "# rate =");
    reserve_huge_pages(0);
    let error = Gateway::refusal(&lab, &config, &[]);
    assert!(error.contains("bound to e1000e") && error.contains("--bind vfio-pci 0000:00:10.0"), "{error}");
    Model::E1000e.bind_to_vfio();

    let error = Gateway::refusal(&lab, &config, &[]);
    let advised = error.split_once("vm.nr_hugepages=").expect(&error).1.split('`').next().unwrap();
    reserve_huge_pages(advised.parse().unwrap());

    let mut gateway = Gateway::start_with(&lab, &config);
    scenes::exchange_media(&mut gateway);
    let error = Gateway::refusal(&lab, &format!("{config}[h248]\nlisten = '127.0.0.1:2950'"), &[]);
    assert!(error.contains("another process is using 0000:00:10.0"), "{error}");
    let log = gateway.stop();
    assert!(log.contains("net_e1000_em") && log.contains("sending at 1gbit"), "{log}");
    let read = |name| fs::read_to_string(format!("/sys/kernel/mm/hugepages/hugepages-2048kB/{name}")).unwrap();
    wait_until("the huge pages are back", || read("free_hugepages") == read("nr_hugepages"));
}

/// A lab whose NICs and huge pages are ready for DPDK.
fn prepared(model: Model) -> Lab {
    let lab = model.lab();
    model.bind_to_vfio();
    reserve_huge_pages(192);
    lab
}

#[test]
fn calls_are_relayed_through_virtio() {
    let lab = prepared(Model::Virtio);
    let mut gateway = Gateway::start(&lab, &Model::Virtio.setup(""));
    scenes::exchange_media(&mut gateway);
    let log = gateway.stop();
    assert!(log.contains("net_virtio"), "{log}");
}

#[test]
fn the_dpdk_example_relays_calls_through_a_vmxnet3_with_rss() {
    let lab = prepared(Model::Vmxnet3);
    let mut gateway = Gateway::start_example(&lab, "relay-dpdk.toml", &Model::Vmxnet3.setup("").devices);
    for _ in 0..8 {
        let call = gateway.call(ETS, Family::V4, 1000);
        scenes::talk(&gateway, &call, 44);
    }
    let log = gateway.stop();
    assert!(log.contains("net_vmxnet3") && log.contains("2 worker(s) with RSS"), "{log}");
}
