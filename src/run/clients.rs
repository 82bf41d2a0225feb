//! The listeners for the control socket and for the metrics. Each has a thread to accept, and one for each client.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::remote::Remote;
use super::session;
use crate::config::Config;
use crate::ctl::socket::Socket;
use crate::metrics::http;

/// For each listener.
const MAX_CLIENTS: usize = 32;
/// Clients may share a core with the control thread, and must give way to it.
const NICENESS: i32 = 10;
/// The pause after a failure to accept, which tends to last, as a lack of file descriptors does.
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// How long an ending gateway waits for answers to go out, such as that to the request which ended it.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(500);
const SHUTDOWN_POLL_INTERVAL: Duration = Duration::from_millis(2);

pub(super) struct Listeners {
    ctl: Option<Socket>,
    metrics: Option<TcpListener>,
    ctl_clients: ClientCount,
}

impl Listeners {
    /// Call it before the ports are opened, so that a second gateway with the same configuration touches none of them.
    pub(super) fn open(config: &Config) -> Result<Self> {
        let ctl = Socket::open(config.ctl_socket.as_deref())?;
        let metrics = config.metrics_listen.map(bind_metrics).transpose()?;
        Ok(Self { ctl, metrics, ctl_clients: ClientCount::default() })
    }

    /// Starts the threads. A client's failure concerns only that client, so its result is ignored.
    pub(super) fn serve(&mut self, remote: &Remote) -> Result<()> {
        if let Some(socket) = &self.ctl {
            let listener = socket.listener.try_clone()?;
            let acceptor = Acceptor {
                name: "ctl",
                clients: self.ctl_clients.clone(),
                remote: remote.clone(),
                serve: |stream, remote| {
                    let _ = session::serve(&stream, remote);
                },
                refuse: session::refuse,
            };
            acceptor.spawn(move || listener.accept().map(|(stream, _)| stream))?;
            tracing::info!("listening for ctl on {}", socket.path.display());
        }
        if let Some(listener) = self.metrics.take() {
            let address = listener.local_addr()?;
            let acceptor = Acceptor {
                name: "metrics",
                clients: ClientCount::default(),
                remote: remote.clone(),
                serve: |stream, remote| {
                    let _ = http::answer(stream, || remote.status());
                },
                refuse: |_| {},
            };
            acceptor.spawn(move || listener.accept().map(|(stream, _)| stream))?;
            tracing::info!("listening for metrics on {address}");
        }
        Ok(())
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        let started = Instant::now();
        while self.ctl_clients.get() > 0 && started.elapsed() < SHUTDOWN_TIMEOUT {
            thread::sleep(SHUTDOWN_POLL_INTERVAL);
        }
    }
}

fn bind_metrics(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen for metrics on {address}"))
}

/// How many clients of one listener are being served.
#[derive(Clone, Default)]
struct ClientCount(Arc<AtomicUsize>);

/// Counts as one client until it is dropped.
struct ClientGuard(Arc<AtomicUsize>);

impl ClientCount {
    fn get(&self) -> usize {
        self.0.load(Ordering::Acquire)
    }

    fn add_client(&self) -> ClientGuard {
        self.0.fetch_add(1, Ordering::Relaxed);
        ClientGuard(Arc::clone(&self.0))
    }
}

impl Drop for ClientGuard {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Release);
    }
}

/// What one listener does with its connections.
struct Acceptor<Stream> {
    /// For its threads and for the log.
    name: &'static str,
    clients: ClientCount,
    remote: Remote,
    serve: fn(Stream, &Remote),
    /// Tells a client that there are too many. It must not block.
    refuse: fn(&Stream),
}

impl<Stream: Send + 'static> Acceptor<Stream> {
    fn spawn(self, accept: impl Fn() -> io::Result<Stream> + Send + 'static) -> io::Result<()> {
        thread::Builder::new().name(self.name.into()).spawn(move || {
            // On Linux this applies to the calling thread and to those that it starts. They work without it too.
            let _ = rustix::process::nice(NICENESS);
            loop {
                if let Err(error) = accept().and_then(|stream| self.start_client(stream)) {
                    tracing::warn!("cannot take a {} client: {error}", self.name);
                    thread::sleep(ACCEPT_RETRY_INTERVAL);
                }
            }
        })?;
        Ok(())
    }

    fn start_client(&self, stream: Stream) -> io::Result<()> {
        if self.clients.get() >= MAX_CLIENTS {
            (self.refuse)(&stream);
            tracing::warn!("turned a {} client away: {MAX_CLIENTS} are being served", self.name);
            return Ok(());
        }
        let guard = self.clients.add_client();
        let serve = self.serve;
        let remote = self.remote.clone();
        thread::Builder::new().name(self.name.into()).spawn(move || {
            serve(stream, &remote);
            drop(guard);
        })?;
        Ok(())
    }
}
