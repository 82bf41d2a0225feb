//! The `[[gateway]]` sections of a drill.

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use bluelight_control::drill::mgc::GatewayProfile;

use crate::config::section::{Checked, Section};

const MAX_REALM_NAME_LENGTH: usize = 32;

#[derive(Clone)]
pub(crate) struct Gateway {
    pub(crate) address: SocketAddr,
    pub(crate) profile: GatewayProfile,
    /// The part of the drill in which the controller acts as if the path to this gateway were cut.
    pub(crate) outage: Option<Range<Duration>>,
}

impl Gateway {
    /// A gateway with the default profile and no outage.
    pub(crate) fn at(address: SocketAddr) -> Self {
        Self { address, profile: GatewayProfile::default(), outage: None }
    }

    /// Whether `address` can be sent to, unlike one that only a listener could have.
    pub(crate) fn is_destination(address: SocketAddr) -> bool {
        address.port() != 0 && !address.ip().is_unspecified()
    }

    /// `None` if the section lacks its address.
    pub(super) fn read(section: &mut Section<'_>, duration: Duration) -> Checked<Option<Self>> {
        let address = section.get("address")?;
        if address.is_some_and(|address| !Self::is_destination(address)) {
            return Err(section.problem("address", "write the address and port that the gateway is reached at"));
        }
        let profile = read_profile(section)?;
        let outage = read_outage(section, duration)?;
        Ok(address.map(|address| Self { address, profile, outage }))
    }
}

fn read_profile(section: &mut Section<'_>) -> Checked<GatewayProfile> {
    let mut profile = GatewayProfile::default();
    let realms = section.list("realms", |name: &String, _| check_realm_name(name))?;
    match &realms[..] {
        [] if !section.has("realms") => {}
        [both] => profile.realms = [both.clone(), both.clone()],
        [incoming, outgoing] => profile.realms = [incoming.clone(), outgoing.clone()],
        _ => return Err(section.problem("realms", "name the realm that calls come in by, and the one they leave by")),
    }
    section.set("ipv6", &mut profile.ipv6)?;
    Ok(profile)
}

fn check_realm_name(name: &str) -> Result<(), String> {
    let is_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if !is_word || name.len() > MAX_REALM_NAME_LENGTH {
        return Err(format!("a realm's name has up to {MAX_REALM_NAME_LENGTH} letters, digits and underscores"));
    }
    Ok(())
}

fn read_outage(section: &mut Section<'_>, duration: Duration) -> Checked<Option<Range<Duration>>> {
    let fails = section.time("fails", Duration::ZERO..=duration)?;
    let returns = section.time("returns", fails.unwrap_or_default()..=duration)?;
    if returns.is_some() && fails.is_none() {
        return Err(section.problem("returns", "say when it `fails` as well"));
    }
    Ok(fails.map(|fails| fails..returns.unwrap_or(Duration::MAX)))
}
