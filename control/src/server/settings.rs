//! How the gateway and its controllers reach each other.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use bluelight_fastpath::Dscp;

use crate::frontend::h248::{Form, MessageId};

/// The port of the text encoding (H.248.1 Annex D.1).
pub(crate) const TEXT_PORT: u16 = 2944;

/// What carries H.248.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Transport {
    /// A message per datagram, repeated until it is answered (Annex D.1).
    Udp,
    /// Messages in TPKT frames (Annex D.2).
    Tcp,
    /// With a stream of its own for ETS (H.248.4).
    Sctp,
}

/// The settings of a [`Server`](super::Server).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerSettings {
    /// Where to listen: on UDP and TCP, and on SCTP if that is the `transport`.
    pub listen: SocketAddr,
    /// In order of preference; no other host is obeyed. If empty, loopback is obeyed and there is no registration.
    pub controllers: Vec<SocketAddr>,
    /// By which the gateway reaches them.
    pub transport: Transport,
    /// The gateway's name in its messages, if not the address that it listens on.
    pub mid: Option<MessageId>,
    /// The profile to register with, such as `ETSI_BGF/1`.
    pub profile: Option<String>,
    /// How messages are written.
    pub form: Form,
    /// The code point of the gateway's messages.
    pub dscp: Dscp,
    /// That of messages about ETS calls.
    pub ets_dscp: Dscp,
    /// How long a controller may leave a request unanswered before it counts as failed (T-MAX).
    pub give_up: Duration,
    /// How long calls may go on after [`Order::Drain`](super::Order::Drain).
    pub drain: Duration,
    /// A file to append event records to, a line of JSON each. Without one they are logged.
    pub records: Option<PathBuf>,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, TEXT_PORT).into(),
            controllers: Vec::new(),
            transport: Transport::Udp,
            mid: None,
            profile: None,
            form: Form::Compact,
            dscp: Dscp::CS5,
            // Next to CS5, and not the ETS media code point, which only calls may carry.
            ets_dscp: Dscp::new(41).unwrap_or_default(),
            give_up: Duration::from_secs(10),
            drain: Duration::ZERO,
            records: None,
        }
    }
}

impl ServerSettings {
    pub(crate) fn obeys(&self, host: IpAddr) -> bool {
        let host = host.to_canonical();
        if self.controllers.is_empty() {
            host.is_loopback()
        } else {
            self.controllers.iter().any(|own| own.ip() == host)
        }
    }
}
