//! The demo's traffic: a surge of calls and a flood of data, together twice what the link carries.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use anyhow::Result;
use bluelight_fastpath::{BitRate, CallClass, Dscp, Priority};
use etherparse::{IpEcn, IpHeaders, IpNumber, Ipv4Header, PacketBuilder};

pub(super) const LINK: BitRate = BitRate::mbit(10);

/// RTP's header and 20 ms of G.711.
const VOICE_PAYLOAD_BYTES: usize = 12 + 160;
const VOICE_INTERVAL: Duration = Duration::from_millis(20);
const SIP_PORT: u16 = 5060;
const FIRST_RTP_PORT: u16 = 20_000;
const TIME_TO_LIVE: u8 = 64;
const SOURCE_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];
const DESTINATION_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const ETS_PRIORITY: Priority = Priority::new(13).unwrap();
/// One routine call in this many uses ECN.
const ECN_ONE_IN: u8 = 3;

/// A kind of traffic, which has a row in the report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Signalling,
    Ets,
    Emergency,
    Routine,
    /// Data that belongs to no call, and falsely claims the ETS code point.
    Other,
}

/// How many senders one kind has, and what each sends.
struct Pattern {
    senders: usize,
    payload_bytes: usize,
    interval: Duration,
}

impl Kind {
    pub(super) const ALL: [Self; 5] = [Self::Signalling, Self::Ets, Self::Emergency, Self::Routine, Self::Other];

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Signalling => "signalling",
            Self::Ets => "ETS calls",
            Self::Emergency => "emergency calls",
            Self::Routine => "routine calls",
            Self::Other => "data flood",
        }
    }

    pub(super) fn is_call(self) -> bool {
        self.call_class().is_some()
    }

    /// `None` if it is no call.
    pub(super) fn call_class(self) -> Option<CallClass> {
        match self {
            Self::Ets => Some(CallClass::Ets(ETS_PRIORITY)),
            Self::Emergency => Some(CallClass::Emergency),
            Self::Routine => Some(CallClass::Routine(Priority::LOWEST)),
            Self::Signalling | Self::Other => None,
        }
    }

    fn pattern(self) -> Pattern {
        let calls = |senders| Pattern { senders, payload_bytes: VOICE_PAYLOAD_BYTES, interval: VOICE_INTERVAL };
        match self {
            Self::Signalling => Pattern { senders: 1, payload_bytes: 600, interval: Duration::from_millis(50) },
            Self::Ets => calls(16),
            Self::Emergency => calls(10),
            Self::Routine => calls(120),
            Self::Other => Pattern { senders: 4, payload_bytes: 1434, interval: Duration::from_millis(8) },
        }
    }
}

/// A source that sends the same frame again and again.
#[derive(Clone)]
pub(super) struct Sender {
    pub(super) kind: Kind,
    pub(super) source: SocketAddrV4,
    pub(super) destination: SocketAddrV4,
    pub(super) interval: Duration,
    pub(super) frame: Vec<u8>,
}

/// Every sender, in the order in which their calls are set up. The ETS calls come last, to a link that is full already.
pub(super) fn senders() -> Result<Vec<Sender>> {
    let mut senders = Vec::new();
    for kind in Kind::ALL.into_iter().rev() {
        for _ in 0..kind.pattern().senders {
            let number = u8::try_from(senders.len() + 1)?;
            senders.push(Sender::new(kind, number)?);
        }
    }
    Ok(senders)
}

impl Sender {
    /// `number` gives it an address and a port of its own.
    fn new(kind: Kind, number: u8) -> Result<Self> {
        let port = if kind == Kind::Signalling { SIP_PORT } else { FIRST_RTP_PORT + 2 * u16::from(number) };
        let source = SocketAddrV4::new(Ipv4Addr::new(203, 0, 113, number), port);
        let destination = SocketAddrV4::new(Ipv4Addr::new(198, 51, 100, 10), port);

        let mut ip = Ipv4Header::new(0, TIME_TO_LIVE, IpNumber::UDP, source.ip().octets(), destination.ip().octets())?;
        match kind {
            Kind::Signalling => ip.dscp = Dscp::CS5.get().try_into()?,
            Kind::Other => ip.dscp = Dscp::VOICE_ADMIT.get().try_into()?,
            Kind::Routine if number.is_multiple_of(ECN_ONE_IN) => ip.ecn = IpEcn::Ect0,
            _ => {}
        }

        let pattern = kind.pattern();
        // 0x80 is the first byte of an RTP header, and does for the other bytes too.
        let payload = vec![0x80; pattern.payload_bytes];
        let mut frame = Vec::new();
        PacketBuilder::ethernet2(SOURCE_MAC, DESTINATION_MAC)
            .ip(IpHeaders::Ipv4(ip, Default::default()))
            .udp(port, port)
            .write(&mut frame, &payload)?;
        Ok(Self { kind, source, destination, interval: pattern.interval, frame })
    }
}
