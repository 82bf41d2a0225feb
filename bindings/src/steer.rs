//! Rules by which a device puts one UDP flow in one receive queue (`rte_flow`).

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use crate::ffi::{self, Opaque};
use crate::port::Claim;
use crate::{Error, Port, RunningPort, eal};

const ACTION: &str = "steer a flow";

/// The packets that a rule applies to.
#[derive(Clone, Copy, Debug)]
pub struct UdpMatch {
    /// Their VLAN, if they are tagged.
    pub vlan: Option<u16>,
    /// Their sender, of the destination's family. `None` matches any.
    pub source: Option<SocketAddr>,
    /// Their receiver.
    pub destination: SocketAddr,
}

impl UdpMatch {
    fn raw(&self) -> ffi::Match {
        let octets = |end: SocketAddr| match end.ip() {
            IpAddr::V4(address) => (u128::from(address.to_bits()) << 96).to_be_bytes(),
            IpAddr::V6(address) => address.octets(),
        };
        ffi::Match {
            source: self.source.map(octets).unwrap_or_default(),
            destination: octets(self.destination),
            source_port: self.source.map_or(0, |source| source.port()),
            destination_port: self.destination.port(),
            vlan: self.vlan.unwrap_or(0),
            ipv6: self.destination.is_ipv6(),
            has_source: self.source.is_some(),
        }
    }
}

/// A rule in a device. Dropping it takes it out.
pub struct Rule {
    raw: Opaque,
    claim: Arc<Claim>,
}

// SAFETY: the handle is used only to destroy the rule, under the lock.
unsafe impl Send for Rule {}

impl Drop for Rule {
    fn drop(&mut self) {
        let _control = eal::control();
        // SAFETY: the rule is ours, its port is open, and the lock is held.
        unsafe { ffi::bl_unsteer(self.claim.id, self.raw) };
    }
}

/// Creates the rule, or only validates it if there is no `rule` to put it in.
fn steer(claim: &Claim, flow: &UdpMatch, queue: u16, rule: Option<&mut Option<Opaque>>) -> Result<(), Error> {
    let mut message = [0; 128];
    let _control = eal::control();
    // SAFETY: the port is ours, the lock is held, and `message` is as long as we say.
    let result = unsafe { ffi::bl_steer(claim.id, &flow.raw(), queue, rule, message.as_mut_ptr(), message.len()) };
    if result >= 0 {
        return Ok(());
    }
    // ENOTSUP is about this rule, and ENOSYS about all of them.
    let kind = if result == -libc::ENOSYS { ErrorKind::Unsupported } else { ErrorKind::Other };
    let mut cause = ffi::text(&message);
    if cause.is_empty() {
        cause = io::Error::from_raw_os_error(-result).to_string();
    }
    Err(Error::new(ACTION, kind, cause))
}

impl Port {
    /// Whether the configured device's driver has `rte_flow` at all. It may still refuse any one rule.
    pub fn has_rules(&mut self) -> bool {
        let any = UdpMatch { vlan: None, source: None, destination: (Ipv4Addr::new(192, 0, 2, 1), 9).into() };
        !steer(&self.claim, &any, 0, None).is_err_and(|error| error.kind() == ErrorKind::Unsupported)
    }
}

impl RunningPort {
    /// Puts `flow`'s packets in receive queue number `queue` for as long as the rule is kept.
    pub fn steer(&mut self, flow: &UdpMatch, queue: u16) -> Result<Rule, Error> {
        let mut raw = None;
        steer(&self.claim, flow, queue, Some(&mut raw))?;
        let raw = raw.ok_or_else(|| Error::new(ACTION, ErrorKind::Other, "the driver gave no rule"))?;
        Ok(Rule { raw, claim: self.claim.clone() })
    }
}
