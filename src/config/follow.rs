//! The section that says whose signalling is followed.

use std::time::Duration;

use bluelight_control::frontend::follow::{FollowSettings, Matching, Peer};
use bluelight_control::priority::PriorityTable;
use bluelight_fastpath::{CallClass, Priority};
use ipnet::IpNet;
use toml::de::DeValue;

use super::section::{Checked, Section, distinct};
use super::value::Value;

const MOST_CALLS: usize = 10_000_000;
/// A worker compares each packet of no call with all of them.
const MOST_PEERS: usize = 256;
/// Calls are looked at every few seconds, and RTCP may be all that a silent one sends.
const SHORTEST_IDLE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub(crate) struct Follow {
    settings: FollowSettings,
    /// If the file chooses.
    matching: Option<Matching>,
}

impl Follow {
    pub(super) fn read(section: &mut Section<'_>, priorities: &PriorityTable) -> Checked<Self> {
        let mut settings = FollowSettings::new(priorities.clone());
        settings.peers = section.list("peers", |peer: &Peer, earlier| match earlier.len() {
            MOST_PEERS.. => Err(format!("there may be at most {MOST_PEERS}: list networks instead of hosts")),
            _ => distinct(&peer.network, &earlier.iter().map(|peer| peer.network).collect::<Vec<_>>()),
        })?;
        for (key, ports) in [("sip_ports", &mut settings.sip_ports), ("h248_ports", &mut settings.h248_ports)] {
            let listed = section.list(key, distinct)?.into_iter().map(|Port(port)| port).collect();
            if section.has(key) {
                *ports = listed;
            }
        }
        if let Some(port) = settings.sip_ports.iter().find(|port| settings.h248_ports.contains(port)) {
            let key = if section.has("sip_ports") { "sip_ports" } else { "h248_ports" };
            return Err(section.problem(key, format!("port {port} cannot carry both SIP and H.248")));
        }
        let matching =
            section.choice("match", &[("both-ends", Matching::BothEnds), ("either-end", Matching::EitherEnd)])?;
        settings.matching = matching.unwrap_or(settings.matching);
        settings.max_calls = section.number("max_calls", 1..=MOST_CALLS)?.unwrap_or(settings.max_calls);
        section.set("idle", &mut settings.idle)?;
        if settings.idle < SHORTEST_IDLE {
            return Err(
                section.problem("idle", format!("calls need {SHORTEST_IDLE:?} at least to show that they are alive"))
            );
        }
        Ok(Self { settings, matching })
    }

    /// What `run` follows, which is nothing without peers.
    pub(crate) fn live(&self) -> Option<FollowSettings> {
        (!self.settings.peers.is_empty()).then(|| self.settings.clone())
    }

    /// What `replay` follows: any port, and without peers all that can be tied to a call.
    pub(crate) fn in_replay(&self) -> FollowSettings {
        let mut settings = self.settings.clone();
        settings.any_port = true;
        if settings.peers.is_empty() {
            (settings.peers, settings.matching) = (Peer::everyone(), self.matching.unwrap_or(Matching::EitherEnd));
        }
        settings
    }
}

#[derive(PartialEq)]
struct Port(u16);

impl Value for Port {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let number = usize::read(value).ok().and_then(|number| u16::try_from(number).ok());
        number.filter(|&port| port > 0).map(Self).ok_or_else(|| "expected a port from 1 to 65535".into())
    }
}

/// An address alone, whose claims earn nothing, or `{ address = "192.0.2.0/24", highest = "ets:15" }`.
impl Value for Peer {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let mut highest = CallClass::Routine(Priority::LOWEST);
        let mut address = value.as_table().is_none().then_some(value);
        for (key, value) in value.as_table().into_iter().flatten() {
            match key.get_ref().as_ref() {
                "address" => address = Some(value.get_ref()),
                "highest" => highest = CallClass::read(value.get_ref())?,
                other => return Err(format!("unknown key `{other}`: a peer has `address` and `highest`")),
            }
        }
        let address = address.ok_or("a peer needs an `address`, such as \"192.0.2.1\" or \"192.0.2.0/24\"")?;
        Ok(Self::new(IpNet::read(address)?.trunc(), highest))
    }
}
