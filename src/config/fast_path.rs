//! The sections that only the fast path uses: `[signalling]`, `[congestion]` and `[workers]`.

use bluelight_fastpath::{Idle, Overload, Settings};

use super::section::{Checked, Section, allow_any, distinct};

const OVERLOAD_POLICIES: [(&str, Overload); 2] =
    [("shed-newest", Overload::ShedNewest), ("spread-evenly", Overload::SpreadEvenly)];
const IDLE_POLICIES: [(&str, Idle); 2] = [("spin", Idle::Spin), ("back-off", Idle::BackOff)];

/// What `[workers]` says of the threads.
pub(super) struct WorkerThreads {
    pub(super) cores: Vec<usize>,
    pub(super) idle: Option<Idle>,
}

pub(super) fn read_signalling(section: &mut Section<'_>, settings: &mut Settings) -> Checked<()> {
    settings.signalling_peers = section.list("peers", allow_any)?;
    section.set("share", &mut settings.signalling_share)
}

pub(super) fn read_congestion(section: &mut Section<'_>, settings: &mut Settings) -> Checked<()> {
    settings.overload = section.choice("overload", &OVERLOAD_POLICIES)?.unwrap_or(settings.overload);
    settings.l4s_threshold = section.get("l4s_threshold")?;
    Ok(())
}

pub(super) fn read_workers(section: &mut Section<'_>, settings: &mut Settings) -> Checked<WorkerThreads> {
    settings.max_flows = section.number("max_flows", 1..=Settings::MAX_FLOWS)?.unwrap_or(settings.max_flows);
    let cores = section.list("cores", check_core)?;
    settings.workers = cores.len().max(1);
    let idle = section.choice("idle", &IDLE_POLICIES)?;
    Ok(WorkerThreads { cores, idle })
}

fn check_core(core: &usize, earlier: &[usize]) -> Result<(), String> {
    if earlier.len() >= Settings::MAX_WORKERS {
        return Err(format!("there may be at most {} workers", Settings::MAX_WORKERS));
    }
    distinct(core, earlier)
}
