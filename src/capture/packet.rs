//! A captured packet, and the link type that says how its frame starts.

use std::fmt::{self, Display};
use std::time::Duration;

use bluelight_fastpath::Framing;
use pcap_file::DataLink;

/// The most bytes of one packet that libpcap and Wireshark take.
pub(super) const MAX_PACKET_BYTES: usize = 262_144;

#[derive(Default)]
pub(crate) struct Packet {
    /// Since 1970.
    pub(crate) time: Duration,
    /// The part of it that was captured.
    pub(crate) bytes: Vec<u8>,
    /// Its whole length on the wire.
    pub(crate) length: usize,
}

/// A link type as a pcap header holds it: tcpdump's `LINKTYPE_` number, with any flags in the upper half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LinkType(pub(super) u32);

impl LinkType {
    pub(crate) const ETHERNET: Self = Self(1);

    /// The number without the flags.
    fn number(self) -> u32 {
        self.0 & 0xFFFF
    }

    /// What precedes the IP header, if the fast path can read it.
    pub(crate) fn framing(self) -> Option<Framing> {
        match DataLink::from(self.number()) {
            DataLink::ETHERNET => Some(Framing::Ethernet),
            DataLink::LINUX_SLL => Some(Framing::LinuxCooked),
            DataLink::LINUX_SLL2 => Some(Framing::LinuxCooked2),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Some(Framing::RawIp),
            DataLink::NULL | DataLink::LOOP => Some(Framing::Loopback),
            // Older systems wrote their own numbers for raw IP: 12, or 14 on OpenBSD.
            _ if matches!(self.number(), 12 | 14) => Some(Framing::RawIp),
            _ => None,
        }
    }
}

impl From<DataLink> for LinkType {
    fn from(link: DataLink) -> Self {
        Self(link.into())
    }
}

impl Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match DataLink::from(self.number()) {
            DataLink::Unknown(number) => write!(f, "{number}"),
            known => write!(f, "{} ({known:?})", self.number()),
        }
    }
}
