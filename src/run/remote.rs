//! How other threads reach the control thread: they hand it short jobs, and it never waits for them.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::time::Duration;

use anyhow::{Result, bail};
use bluelight_control::server::Server;

use super::service::{Job, Service};
use crate::config::{Changes, Config};
use crate::status::Status;

/// More than there can be clients, each of which waits for its job before it hands over another.
const MOST_JOBS: usize = 256;
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(super) struct Remote(SyncSender<Job>);

impl Remote {
    pub(super) fn new() -> (Self, Receiver<Job>) {
        let (sender, jobs) = mpsc::sync_channel(MOST_JOBS);
        (Self(sender), jobs)
    }

    /// Has the control thread do `job` between two requests, so it should take about a millisecond at most.
    pub(super) fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Service, &mut Server) -> T + Send + 'static,
    ) -> Result<T> {
        let (done, result) = mpsc::sync_channel(1);
        let result = match self.0.try_send(Box::new(move |service, server| _ = done.send(job(service, server)))) {
            Ok(()) => result.recv_timeout(PATIENCE),
            Err(TrySendError::Full(_)) => Err(RecvTimeoutError::Timeout),
            Err(TrySendError::Disconnected(_)) => Err(RecvTimeoutError::Disconnected),
        };
        match result {
            Ok(result) => Ok(result),
            Err(RecvTimeoutError::Timeout) => bail!("the control thread does not answer"),
            Err(RecvTimeoutError::Disconnected) => bail!("the gateway has stopped"),
        }
    }

    pub(super) fn status(&self) -> Result<Status> {
        self.call(|service, server| service.status(server))
    }

    /// The file is read here, since a disk may be slow.
    pub(super) fn reload(&self) -> Result<Changes> {
        let Some(path) = self.call(|service, _| service.config_path.clone())? else {
            bail!("there is no file to reload: the gateway was started without --config")
        };
        let config = Config::load(Some(&path));
        self.call(move |service, server| service.reload(config, server))?
    }
}
