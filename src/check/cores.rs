//! Checks the workers' cores: that they exist, are allowed, are isolated, and are on their NICs' NUMA nodes.

use super::host::{Host, pci_folder};
use super::report::Report;
use super::report::subject::{CORES, HUGE_PAGES};
use crate::config::{Config, DriverKind, Port};

pub(super) fn check(config: &Config, host: &Host, report: &mut Report) {
    let allowed = host.allowed_cores();
    let online = host.cores("sys/devices/system/cpu/online");
    let isolated = host.cores("sys/devices/system/cpu/isolated");
    let carries_media = config.driver() != DriverKind::Software;
    // This is the choice that `run` makes.
    let cores = match (&config.cores[..], allowed.last()) {
        ([], Some(&last)) if carries_media => vec![last],
        (configured, _) => configured.to_vec(),
    };

    let offline = without(&cores, &online);
    if !offline.is_empty() {
        report.error(CORES, format!("this host has no core {} online", list(&offline)), choose_from(&online));
        return;
    }
    check_affinity(&cores, &allowed, &isolated, report);
    if carries_media {
        check_isolation(&cores, &isolated, report);
        for port in &config.ports {
            check_numa_node(port, &cores, host, report);
        }
        check_transparent_huge_pages(host, report);
    }
}

fn check_affinity(cores: &[usize], allowed: &[usize], isolated: &[usize], report: &mut Report) {
    // An isolated core is in no process's mask, and yet a worker can be pinned to it.
    let barred = without(&without(cores, allowed), isolated);
    if !barred.is_empty() {
        let finding =
            format!("this process is kept off core {}, and if a cpuset does that, no worker can start", list(&barred));
        report.warning(CORES, finding, "Widen AllowedCPUs or the container's cpuset, or choose other `cores`");
    }
    if without(allowed, cores).is_empty() {
        let remedy = "Leave one core out of `cores` in [workers], or give the process another";
        report.warning(CORES, "no core is left for the control thread, so it shares one with a worker", remedy);
    }
}

fn check_isolation(cores: &[usize], isolated: &[usize], report: &mut Report) {
    let all = list(cores);
    let shared = without(cores, isolated);
    if shared.is_empty() {
        report.ok(CORES, format!("the workers have core {all} to themselves"));
        return;
    }
    let finding = format!("core {} is not isolated, so other programs can delay packets", list(&shared));
    let remedy = format!(
        "Add `isolcpus={all} nohz_full={all}` to the kernel's command line, reboot, and set `cores = [{all}]` in [workers]"
    );
    report.warning(CORES, finding, remedy);
}

fn check_numa_node(port: &Port, cores: &[usize], host: &Host, report: &mut Report) {
    let folder = pci_folder(&port.device).unwrap_or_else(|| format!("sys/class/net/{}/device", port.device));
    let Some(node) = host.number(&format!("{folder}/numa_node")) else { return };
    let local = host.cores(&format!("sys/devices/system/node/node{node}/cpulist"));
    let remote = without(cores, &local);
    if !local.is_empty() && !remote.is_empty() {
        let finding =
            format!("port `{}` is on NUMA node {node}, and core {} is not", port.settings.name, list(&remote));
        report.warning(CORES, finding, choose_from(&local));
    }
}

/// The workers' flow tables are on transparent huge pages, whatever the driver.
fn check_transparent_huge_pages(host: &Host, report: &mut Report) {
    if host.text("sys/kernel/mm/transparent_hugepage/enabled").is_some_and(|choice| choice.contains("[never]")) {
        report.warning(
            HUGE_PAGES,
            "transparent huge pages are off, which slows look-ups among many calls",
            "echo madvise > /sys/kernel/mm/transparent_hugepage/enabled",
        );
    }
}

/// Those of `cores` that are not among `others`.
fn without(cores: &[usize], others: &[usize]) -> Vec<usize> {
    cores.iter().copied().filter(|core| !others.contains(core)).collect()
}

fn list(cores: &[usize]) -> String {
    cores.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
}

fn choose_from(cores: &[usize]) -> String {
    format!("Choose `cores` in [workers] from {}", list(cores))
}
