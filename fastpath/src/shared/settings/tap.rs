//! The settings of the [tap](crate::tap): whose signalling is copied, and whose claims of priority count.

use std::net::IpAddr;

use ipnet::IpNet;

/// What workers copy for the control thread, and whose ETS signalling they serve first.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TapSettings {
    /// Only what passes from one of these to another is copied. The longest prefix describes a host.
    pub peers: Vec<TapPeer>,
    /// The ports of SIP, on UDP, TCP and SCTP alike.
    pub sip_ports: Vec<u16>,
    /// The ports of H.248.
    pub h248_ports: Vec<u16>,
    /// Whether signalling on other ports is recognised by its first bytes.
    pub any_port: bool,
    /// The `Resource-Priority` values that make a call ETS, such as `ets.0`.
    pub ets_claims: Vec<String>,
    /// The values that make it an emergency call. In either list, `sos` stands for a call to `urn:service:sos`.
    pub emergency_claims: Vec<String>,
}

/// Hosts whose signalling is copied.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TapPeer {
    /// Their addresses.
    pub network: IpNet,
    /// Whether they are trusted to claim that a call is ETS.
    pub may_claim_ets: bool,
    /// Whether they are trusted to claim an emergency call. [`TapPeer::new`] sets it to `may_claim_ets`.
    pub may_claim_emergency: bool,
}

impl TapPeer {
    /// The hosts of `network`.
    pub fn new(network: IpNet, may_claim_ets: bool) -> Self {
        Self { network, may_claim_ets, may_claim_emergency: may_claim_ets }
    }
}

impl TapSettings {
    /// The peer with the longest prefix that matches `address`.
    pub(crate) fn peer(&self, address: IpAddr) -> Option<&TapPeer> {
        self.peers.iter().filter(|peer| peer.network.contains(&address)).max_by_key(|peer| peer.network.prefix_len())
    }
}
