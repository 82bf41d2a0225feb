//! Dealing with a service manager: SIGHUP, readiness and the watchdog. Each may block, so each has a thread.

use std::io;
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::iterator::Signals;

use super::remote::Remote;

/// The longest between two looks at the gateway.
const INTERVAL: Duration = Duration::from_millis(250);

/// Without a service manager this does nothing.
fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify the service manager: {error}");
    }
}

pub(super) fn start(remote: &Remote, mut hangups: Signals) -> io::Result<()> {
    let thread = |name: &str| std::thread::Builder::new().name(name.into());
    let [for_reloads, for_watchdog] = [remote.clone(), remote.clone()];
    thread("reload").spawn(move || hangups.forever().for_each(|_| reload(&for_reloads)))?;
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        thread("watchdog").spawn(move || watch(&for_watchdog))?;
    }
    Ok(())
}

fn reload(remote: &Remote) {
    notify(&[NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()).collect::<Vec<_>>());
    if let Err(error) = remote.reload() {
        tracing::error!("cannot reload: {error:#}");
    }
    notify(&[NotifyState::Ready]);
}

/// Said only once a drain is over, since it starts systemd's time limit for stopping.
pub(super) fn announce_stop() {
    notify(&[NotifyState::Stopping]);
}

/// It asks through the control thread, so the watchdog also goes hungry if that one hangs.
fn watch(remote: &Remote) {
    let (limit, mut fed_at) = (sd_notify::watchdog_enabled(), None);
    loop {
        let look = remote.call(|service, server| (service.workers.heartbeats(), service.status(server)));
        if let Ok((heartbeats, status)) = look {
            let calls: u64 = status.calls.values().map(|calls| calls.up + calls.followed).sum();
            let line =
                format!("{}, health {}, calls: {calls}", status.service.description(), status.health.state.name());
            let news = progress(&mut fed_at, heartbeats);
            let news = news.filter(|state| limit.is_some() || !matches!(state, NotifyState::Watchdog));
            notify(&news.into_iter().chain([NotifyState::Status(&line)]).collect::<Vec<_>>());
        }
        std::thread::sleep(limit.map_or(INTERVAL, |limit| INTERVAL.min(limit / 4)));
    }
}

/// Readiness at the first look, and then food whenever every worker has moved on from `fed_at`.
fn progress<'a>(fed_at: &mut Option<Vec<u64>>, heartbeats: Vec<u64>) -> Option<NotifyState<'a>> {
    let state = match fed_at {
        None => NotifyState::Ready,
        Some(old) if old.iter().zip(&heartbeats).all(|(old, new)| new != old) => NotifyState::Watchdog,
        Some(_) => return None,
    };
    *fed_at = Some(heartbeats);
    Some(state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_watchdog_is_fed_only_while_every_worker_advances() {
        let mut fed_at = None;
        let looks = [[1, 1], [2, 2], [3, 2], [4, 2], [4, 3], [4, 3]];
        let told = looks.map(|look| progress(&mut fed_at, look.into()).map_or("-".into(), |state| state.to_string()));
        assert_eq!(told, ["READY=1", "WATCHDOG=1", "-", "-", "WATCHDOG=1", "-"]);
    }
}
