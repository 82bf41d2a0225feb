//! The `[h248]` section: where the gateway listens, who its controllers are, and how it talks to them.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_control::frontend::h248::{Form, MessageId};
use bluelight_control::{GatewaySettings, ServerSettings, Transport};
use toml::de::DeValue;

use super::port::check_unicast;
use super::section::{Checked, Section, distinct};
use super::value::Value;

const TRANSPORTS: [(&str, Transport); 3] =
    [("udp", Transport::Udp), ("tcp", Transport::Tcp), ("sctp", Transport::Sctp)];
const FORMS: [(&str, Form); 2] = [("compact", Form::Compact), ("pretty", Form::Pretty)];
/// One retransmission takes about this long.
const MIN_GIVE_UP: Duration = Duration::from_millis(200);
const MAX_PROFILE_NAME_LENGTH: usize = 64;

pub(super) fn read(
    section: &mut Section<'_>,
    server: &mut ServerSettings,
    gateway: &mut GatewaySettings,
) -> Checked<()> {
    section.set("listen", &mut server.listen)?;
    server.controllers = section.list("mgc", check_controller)?;
    server.transport = section.choice("transport", &TRANSPORTS)?.unwrap_or(server.transport);
    server.mid = section.get("mid")?;
    server.profile = section.get("profile")?;
    if server.profile.as_deref().is_some_and(|profile| !is_profile(profile)) {
        return Err(section.problem("profile", "write a name and a version, such as \"ETSI_BGF/1\""));
    }
    server.form = section.choice("form", &FORMS)?.unwrap_or(server.form);
    section.set("give_up", &mut server.give_up)?;
    if server.give_up < MIN_GIVE_UP {
        return Err(section.problem("give_up", format!("it must be at least {MIN_GIVE_UP:?}")));
    }
    section.set("drain", &mut server.drain)?;
    section.set("mirrored_dscp", &mut gateway.mirrored_dscp)?;
    section.set("replace_local_control", &mut gateway.replace_local_control)
}

fn check_controller(controller: &SocketAddr, earlier: &[SocketAddr]) -> Result<(), String> {
    if controller.port() == 0 {
        return Err("a controller cannot be at port 0".into());
    }
    check_unicast(controller.ip())?;
    distinct(controller, earlier)
}

/// Whether `text` matches `serviceChangeProfile` in the grammar of H.248.1 Annex B.
fn is_profile(text: &str) -> bool {
    let Some((name, version)) = text.split_once('/') else { return false };
    let is_name = name.len() <= MAX_PROFILE_NAME_LENGTH
        && name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let is_version = matches!(version.len(), 1 | 2) && version.bytes().all(|byte| byte.is_ascii_digit());
    is_name && is_version
}

impl Value for MessageId {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}
