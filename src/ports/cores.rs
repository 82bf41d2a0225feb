//! CPU affinity: which cores the workers get, and keeping the rest of the process off them.

use anyhow::{Context, Result, ensure};
use bluelight_fastpath::SetupError;
use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};

/// Chooses the `configured` cores for the workers, or else one worker's core. `None` is a worker that is not pinned.
///
/// The calling thread, and the threads that it starts later, leave those cores if they have any other.
pub(super) fn reserve(configured: &[usize], pin_by_default: bool) -> Result<Vec<Option<usize>>> {
    let mut remaining = allowed_cores()?;
    let cores = match configured {
        [] if pin_by_default => vec![highest_first(&remaining).next()],
        [] => vec![None],
        cores => cores.iter().copied().map(Some).collect(),
    };
    for &core in cores.iter().flatten() {
        if !can_run_on(core) {
            return Err(SetupError::Core(core)).context("check `cores` in [workers]");
        }
        remaining.unset(core);
    }
    if remaining.count() > 0 {
        sched_setaffinity(None, &remaining).context("cannot move the control thread off the workers' cores")?;
    } else {
        tracing::warn!("no core is left for the control thread, so it shares one with a worker");
    }
    Ok(cores)
}

/// As [`reserve`], for `count` workers on the last cores that the process may use.
pub(crate) fn reserve_last_cores(count: usize) -> Result<Vec<Option<usize>>> {
    let cores: Vec<usize> = highest_first(&allowed_cores()?).take(count).collect();
    ensure!(cores.len() == count, "{count} workers need a core each, and this process may use {}", cores.len());
    reserve(&cores, true)
}

/// Moves the threads that were started before [`reserve`], such as the log's, to the calling thread's cores.
pub(super) fn move_earlier_threads() {
    let Ok(own_cores) = sched_getaffinity(None) else { return };
    let Ok(threads) = std::fs::read_dir("/proc/self/task") else { return };
    for entry in threads.flatten() {
        let id = entry.file_name().to_str().and_then(|name| name.parse().ok());
        if let Some(thread) = id.and_then(Pid::from_raw) {
            // The thread may have ended since it was listed.
            let _ = sched_setaffinity(Some(thread), &own_cores);
        }
    }
}

fn allowed_cores() -> Result<CpuSet> {
    sched_getaffinity(None).context("cannot tell which cores this process may use")
}

/// Workers prefer the last cores, since the first ones take most of a machine's interrupts and housekeeping.
fn highest_first(cores: &CpuSet) -> impl Iterator<Item = usize> {
    (0..CpuSet::MAX_CPU).rev().filter(|&core| cores.is_set(core))
}

/// It tries, since a core that was isolated at boot is in no process's mask, and yet is the best for a worker.
fn can_run_on(core: usize) -> bool {
    if core >= CpuSet::MAX_CPU {
        return false;
    }
    let attempt = std::thread::spawn(move || {
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).is_ok()
    });
    attempt.join().unwrap_or(false)
}
