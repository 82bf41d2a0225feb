//! The `[h248]` section.

use std::net::SocketAddr;
use std::time::Duration;

use bluelight_control::frontend::h248::{Form, MessageId};
use bluelight_control::gateway::GatewaySettings;
use bluelight_control::server::{ServerSettings, Transport};
use toml::de::DeValue;

use super::port::host;
use super::section::{Checked, Section, distinct};
use super::value::Value;

const TRANSPORTS: [(&str, Transport); 3] =
    [("udp", Transport::Udp), ("tcp", Transport::Tcp), ("sctp", Transport::Sctp)];
/// One retransmission takes about this long.
const LEAST_PATIENCE: Duration = Duration::from_millis(200);

pub(super) fn read(
    section: &mut Section<'_>,
    server: &mut ServerSettings,
    gateway: &mut GatewaySettings,
) -> Checked<()> {
    section.set("listen", &mut server.listen)?;
    server.controllers = section.list("mgc", |controller: &SocketAddr, earlier| match controller.port() {
        0 => Err("a controller cannot be at port 0".into()),
        _ => host(controller.ip()).and(distinct(controller, earlier)),
    })?;
    server.transport = section.choice("transport", &TRANSPORTS)?.unwrap_or(server.transport);
    server.mid = section.get("mid")?;
    server.profile = section.get("profile")?;
    if server.profile.as_deref().is_some_and(|profile| !is_profile(profile)) {
        return Err(section.problem("profile", "write a name and a version, such as \"ETSI_BGF/1\""));
    }
    server.form =
        section.choice("form", &[("compact", Form::Compact), ("pretty", Form::Pretty)])?.unwrap_or(server.form);
    section.set("give_up", &mut server.give_up)?;
    if server.give_up < LEAST_PATIENCE {
        return Err(section.problem("give_up", format!("it must be at least {LEAST_PATIENCE:?}")));
    }
    section.set("drain", &mut server.drain)?;
    section.set("mirrored_dscp", &mut gateway.mirrored_dscp)?;
    section.set("replace_local_control", &mut gateway.replace_local_control)
}

/// By `serviceChangeProfile` of H.248.1 Annex B.
fn is_profile(text: &str) -> bool {
    text.split_once('/').is_some_and(|(name, version)| {
        name.len() <= 64
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
            && matches!(version.as_bytes(), [b'0'..=b'9'] | [b'0'..=b'9', b'0'..=b'9'])
    })
}

impl Value for MessageId {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        String::read(value)?.parse()
    }
}
