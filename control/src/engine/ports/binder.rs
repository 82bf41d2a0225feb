//! Binding a stream: finding the port, the address and the UDP port that its local description asks for.

use std::cmp::Reverse;
use std::net::IpAddr;

use bluelight_fastpath::{PortId, Settings};

use super::PortPools;
use crate::call::{Attachment, Binding, CallError, PoolId};
use crate::sdp::{Choice, Description};

pub(in crate::engine) struct Binder<'a> {
    pub(in crate::engine) pools: &'a PortPools,
    pub(in crate::engine) fast_path: &'a Settings,
    /// Whether any address counts as the gateway's own.
    pub(in crate::engine) any_realm: bool,
}

impl Binder<'_> {
    /// The relay port with the address or the address family that `local` names. Failing that, the first inline port if
    /// `local` names an address, and else the first relay port. `local` is read only if there is a choice.
    pub(in crate::engine) fn port_for(&self, local: impl FnOnce() -> Option<Description>) -> Option<PortId> {
        let mut ports = self.fast_path.port_ids();
        let first_inline = ports.clone().find(|&port| self.fast_path.realm(port).is_none());
        let first_relay = ports.find(|&port| self.fast_path.realm(port).is_some());
        let has_choice = first_relay.is_some() && (self.pools.len() > 1 || first_inline.is_some());
        if !has_choice {
            return first_relay.or(first_inline);
        }
        let Some(local) = local() else { return first_relay };
        let suits = |address: IpAddr| match local.address {
            Choice::Given(given) => given == address,
            Choice::Choose => local.is_ipv6 == Some(address.is_ipv6()),
        };
        if let Some((_, pool)) = self.pools.iter().find(|(_, pool)| suits(pool.address)) {
            return Some(pool.port);
        }
        match local.address {
            Choice::Given(_) => first_inline.or(first_relay),
            Choice::Choose => first_relay,
        }
    }

    /// The binding that `local` asks for, which keeps of `old` whatever `local` leaves to the gateway. An inline or
    /// declined stream has none.
    pub(in crate::engine) fn bind(
        &self,
        attachment: Attachment,
        local: &Description,
        old: Option<Binding>,
    ) -> Result<Option<Binding>, CallError> {
        if local.is_declined() {
            return Ok(None);
        }
        match attachment {
            Attachment::Relay(port) => self.bind_relayed(port, local, old).map(Some),
            Attachment::Inline(_) if local.address == Choice::Choose || local.port == Choice::Choose => {
                Err(CallError::NothingToChoose)
            }
            Attachment::Inline(_) => Ok(None),
        }
    }

    fn bind_relayed(&self, port: PortId, local: &Description, old: Option<Binding>) -> Result<Binding, CallError> {
        if let Some(line) = local.unfillable_line() {
            return Err(CallError::CannotChoose { line: line.trim_end().into() });
        }
        let named_address = local.address.given().filter(|address| !address.is_unspecified());
        let is_ipv6 = local.is_ipv6.or(old.map(|old| old.address.is_ipv6()));
        let still_suits = |old: &Binding| {
            is_ipv6 == Some(old.address.is_ipv6()) && named_address.is_none_or(|named| named == old.address)
        };
        let kept = old.filter(still_suits);
        let pool = match kept {
            Some(kept) => kept.pool,
            None => self.choose_pool(port, named_address, is_ipv6)?,
        };

        let rtp_port = local.port.given().or(kept.and_then(|kept| kept.rtp_port()));
        let is_odd = rtp_port.is_some_and(|rtp_port| rtp_port % 2 == 1);
        let rtcp_is_elsewhere = local.rtcp.is_some_and(|rtcp| Some(rtcp.port & !1) != rtp_port);
        if is_odd || rtcp_is_elsewhere {
            return Err(CallError::UnpairedPorts);
        }
        let address = named_address.or(kept.map(|kept| kept.address)).unwrap_or(self.pools[pool].address);
        Ok(Binding::new(pool, address, rtp_port))
    }

    /// The pool of the address that is named. If none is, the emptiest pool, and IPv4 before IPv6.
    fn choose_pool(&self, port: PortId, named: Option<IpAddr>, is_ipv6: Option<bool>) -> Result<PoolId, CallError> {
        let realm = || self.fast_path.ports[port.index()].name.clone();
        let mut in_family = self
            .pools
            .iter()
            .filter(|(_, pool)| pool.port == port && is_ipv6.is_none_or(|wanted| wanted == pool.address.is_ipv6()));
        let Some(address) = named else {
            let emptiest = in_family.min_by_key(|(_, pool)| (pool.address.is_ipv6(), Reverse(pool.room())));
            return emptiest.map(|(id, _)| id).ok_or_else(|| CallError::FamilyNotInRealm { realm: realm() });
        };
        let mut found = in_family.clone().find(|(_, pool)| pool.address == address);
        if found.is_none() && self.any_realm {
            found = in_family.next();
        }
        found.map(|(id, _)| id).ok_or_else(|| CallError::AddressNotInRealm { address, realm: realm() })
    }
}
