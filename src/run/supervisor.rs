//! The interface to a service manager such as systemd: reloading on SIGHUP, and sd_notify(3) for readiness, status
//! and the manager's watchdog. Both may block, so each has a thread.

use std::io;
use std::thread;
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::iterator::Signals;

use super::remote::Remote;
use crate::status::{CallCounters, Status};

/// The longest time between two notifications.
const MAX_INTERVAL: Duration = Duration::from_millis(250);
const CHECKS_PER_WATCHDOG_TIMEOUT: u32 = 4;

pub(super) fn start(remote: &Remote, mut hangups: Signals) -> io::Result<()> {
    let for_reloads = remote.clone();
    thread::Builder::new().name("reload".into()).spawn(move || {
        for _ in hangups.forever() {
            reload(&for_reloads);
        }
    })?;
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        let for_reports = remote.clone();
        thread::Builder::new().name("watchdog".into()).spawn(move || report_periodically(&for_reports))?;
    }
    Ok(())
}

/// Call it only once a drain is over, since it starts systemd's time limit for stopping.
pub(super) fn announce_stop() {
    notify(&[NotifyState::Stopping]);
}

/// Without a service manager this does nothing.
fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

fn reload(remote: &Remote) {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
    if let Err(error) = remote.reload() {
        tracing::error!("cannot reload: {error:#}");
    }
    notify(&[NotifyState::Ready]);
}

/// It asks through the control thread, so the manager's watchdog also fires if that thread hangs.
fn report_periodically(remote: &Remote) {
    let watchdog_timeout = sd_notify::watchdog_enabled();
    let interval = match watchdog_timeout {
        Some(timeout) => MAX_INTERVAL.min(timeout / CHECKS_PER_WATCHDOG_TIMEOUT),
        None => MAX_INTERVAL,
    };
    let mut reported = None;
    loop {
        let answer = remote.call(|service, server| (service.workers.heartbeats(), service.status(server)));
        if let Ok((heartbeats, status)) = answer {
            let line = status_line(&status);
            let mut states = match progress(&mut reported, heartbeats) {
                Some(NotifyState::Watchdog) if watchdog_timeout.is_none() => Vec::new(),
                state => Vec::from_iter(state),
            };
            states.push(NotifyState::Status(&line));
            notify(&states);
        }
        thread::sleep(interval);
    }
}

/// What `systemctl status` shows.
fn status_line(status: &Status) -> String {
    let calls: u64 = status.calls.values().map(CallCounters::active).sum();
    format!("{}, health {}, calls: {calls}", status.service.description(), status.health.state.name())
}

/// Readiness the first time, and then a keep-alive whenever every worker's heartbeat has moved on from `reported`.
fn progress<'a>(reported: &mut Option<Vec<u64>>, heartbeats: Vec<u64>) -> Option<NotifyState<'a>> {
    let state = match reported {
        None => NotifyState::Ready,
        Some(old) if old.iter().zip(&heartbeats).all(|(old, new)| new != old) => NotifyState::Watchdog,
        Some(_) => return None,
    };
    *reported = Some(heartbeats);
    Some(state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_watchdog_is_fed_only_while_every_worker_advances() {
        let mut reported = None;
        let checks = [[1, 1], [2, 2], [3, 2], [4, 2], [4, 3], [4, 3]];
        let told =
            checks.map(|check| progress(&mut reported, check.into()).map_or("-".into(), |state| state.to_string()));
        assert_eq!(told, ["READY=1", "WATCHDOG=1", "-", "-", "WATCHDOG=1", "-"]);
    }
}
