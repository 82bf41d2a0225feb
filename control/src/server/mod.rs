//! The control thread: H.248 on sockets and the real clock.

mod connection;
mod marked;
mod operator;
mod records;
mod settings;
mod sockets;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::Duration;

use bluelight_fastpath::{Clock, Time};

use self::records::Recorder;
pub(crate) use self::settings::TEXT_PORT;
pub use self::settings::{ServerSettings, Transport};
use self::sockets::Sockets;
use crate::frontend::h248::association::Association;
use crate::gateway::Gateway;

/// The longest that the gateway's timers, ARP and the choice of calls to shed go without a turn.
const TICK: Duration = Duration::from_millis(2);
/// How long a reply that waits for the workers is polled for, before sleeping a millisecond at a time.
const SPIN: Duration = Duration::from_micros(100);
/// How many requests are carried out between looks at the sockets.
const REQUESTS_PER_TURN: usize = 16;

/// What the server's owner wants of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Go on.
    Run,
    /// Tell the controller, take only ETS calls, and stop when the calls or [`ServerSettings::drain`] have run out.
    Drain,
    /// Tell the controller, and stop within a second.
    Stop,
}

/// Why the server cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages explain the fields")]
pub enum ServerError {
    #[error("cannot listen for H.248 on {} {address}: {error}", format!("{transport:?}").to_uppercase())]
    Listen { address: SocketAddr, transport: Transport, error: io::Error },
    #[error("this kernel has no SCTP ({0}): load it with `modprobe sctp`, or use the transport \"udp\" or \"tcp\"")]
    NoSctp(io::Error),
    #[error("cannot open {} for event records: {error}", path.display())]
    Records { path: PathBuf, error: io::Error },
    #[error("the control thread's sockets failed: {0}")]
    Io(#[from] io::Error),
}

/// Serves a [`Gateway`] to its controllers.
pub struct Server {
    association: Association,
    sockets: Sockets,
    recorder: Recorder,
}

impl Server {
    /// Opens the sockets. Nothing is sent or answered before [`Server::run`].
    pub fn bind(settings: ServerSettings, gateway: Gateway) -> Result<Self, ServerError> {
        let sockets = Sockets::open(&settings)?;
        let mid = settings.mid.clone().unwrap_or_else(|| own_address(sockets.address, &settings).into());
        let recorder = Recorder::start(settings.records.as_deref())?;
        Ok(Self { association: Association::new(settings, mid, gateway, fastrand::Rng::new()), sockets, recorder })
    }

    /// Where it listens.
    pub fn local_addr(&self) -> SocketAddr {
        self.sockets.address
    }

    /// Serves until `order`, which is asked every few milliseconds, has been carried out. Then gives the gateway back.
    pub fn run(self, order: impl FnMut() -> Order) -> Result<Gateway, ServerError> {
        self.run_beside(order, |_, _| false)
    }

    /// As [`Server::run`], and gives `task` a turn as often. While that says it has more to do, nothing sleeps.
    pub fn run_beside(
        mut self,
        mut order: impl FnMut() -> Order,
        mut task: impl FnMut(Time, &mut Self) -> bool,
    ) -> Result<Gateway, ServerError> {
        let mut last_served = Time::ZERO;
        loop {
            let is_busy = task(Clock::now(), &mut self);
            let has_callers = self.sockets.wait(if is_busy { Duration::ZERO } else { self.timeout(last_served) })?;
            let (now, association) = (Clock::now(), &mut self.association);
            if has_callers {
                self.sockets.accept(now, association);
            }
            self.sockets.receive(now, association);

            // An ETS request may lie unread behind a flood, so reading comes before all but urgent work.
            let mut turns = 0..if self.sockets.has_input() { 1 } else { REQUESTS_PER_TURN };
            while (association.has_urgent_work() || turns.next().is_some()) && association.serve(now) {
                last_served = now;
            }

            let now = Clock::now();
            association.handle_order(now, order());
            association.poll(now);
            self.sockets.send(now, association);
            while let Some(record) = association.gateway.poll_record() {
                self.recorder.write(record);
            }
            if association.has_ended(now) {
                association.gateway.close_store();
                self.recorder.finish();
                return Ok(self.association.gateway);
            }
        }
    }

    fn timeout(&self, last_served: Time) -> Duration {
        if self.sockets.has_input() || self.association.has_work() {
            return Duration::ZERO;
        }
        match self.association.waits_for_workers() {
            true if Clock::now() - last_served < SPIN => Duration::ZERO,
            true => Duration::from_millis(1),
            false => TICK,
        }
    }
}

/// The address that the first controller sees, where the server listens on all of them. Connecting sends nothing.
fn own_address(listening: SocketAddr, settings: &ServerSettings) -> SocketAddr {
    let towards = |controller| {
        let probe = UdpSocket::bind(SocketAddr::new(listening.ip(), 0)).ok()?;
        probe.connect(controller).and_then(|()| probe.local_addr()).ok()
    };
    let seen = settings.controllers.first().filter(|_| listening.ip().is_unspecified()).and_then(towards);
    SocketAddr::new(seen.unwrap_or(listening).ip().to_canonical(), listening.port())
}
