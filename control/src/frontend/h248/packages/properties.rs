//! A stream's LocalControl descriptor (H.248.1 clause 7.1.7): from its mode and properties to the stream's options, and
//! back again for an audit.

use std::fmt::Display;
use std::net::IpAddr;

use bluelight_fastpath::{Dscp, Pcp, VlanId};
use ipnet::IpNet;

use super::values::{self, bad_value, number, require, switch};
use super::{ON_TERMINATIONS, unknown_item};
use crate::call::{Mode, PortRange, StreamOptions};
use crate::frontend::h248::{Atom, ErrorCode, Key, Outcome, Parameter, Parameters, Relation, Token, Value};
use crate::settings::GatewaySettings;

const MODES: [(Mode, Token); 5] = [
    (Mode::Inactive, Token::Inactive),
    (Mode::SendOnly, Token::SendOnly),
    (Mode::ReceiveOnly, Token::ReceiveOnly),
    (Mode::SendReceive, Token::SendReceive),
    (Mode::Loopback, Token::Loopback),
];

/// The values that a property may have.
#[derive(Clone, Copy)]
enum Capability {
    Values(&'static [&'static str]),
    Range(&'static str, &'static str),
    Any,
}

const SWITCH: Capability = Capability::Values(&["on", "off"]);
const UNSIGNED_32: Capability = Capability::Range("0", "4294967295");
const PORT: Capability = Capability::Range("0", "65535");

/// Every property that [`set_property`] takes, and what AuditCapability says of it.
const PROPERTIES: &[(&str, Capability)] = &[
    ("ds/dscp", Capability::Range("00", "ff")),
    ("ds/tb", Capability::Values(&["set"])),
    ("ecnrous/ecnen", SWITCH),
    ("ecnrous/initmethod", Capability::Values(&["inactive"])),
    ("tman/pol", SWITCH),
    ("tman/sdr", UNSIGNED_32),
    ("tman/pdr", UNSIGNED_32),
    ("tman/mbs", UNSIGNED_32),
    ("tman/dvt", UNSIGNED_32),
    ("gm/saf", SWITCH),
    ("gm/sam", Capability::Any),
    ("gm/spf", SWITCH),
    ("gm/spr", PORT),
    ("gm/sprr", PORT),
    ("gm/esas", Capability::Values(&["off"])),
    ("gm/esps", Capability::Values(&["off"])),
    ("gm/rsb", SWITCH),
    ("rtcph/rsb", SWITCH),
    ("ipdc/realm", Capability::Any),
    ("vlan/tags", Capability::Range("1", "4094")),
    ("vlan/pri", Capability::Range("0", "7")),
    ("nt/jit", UNSIGNED_32),
];

/// Properties that the gateway's packages define, and that it does not support.
const UNSUPPORTED: &[&str] =
    &["gm/lsa", "gm/lsp", "ecnrous/crm", "ecnrous/mode", "ecnrous/ectmark", "ecnrous/congestmark", "ecnrous/ecnsdp"];

/// Applies one parameter of a LocalControl descriptor.
pub(crate) fn set_property(
    options: &mut StreamOptions,
    parameter: &Parameter,
    settings: &GatewaySettings,
) -> Outcome<()> {
    let name = match (&parameter.key, &parameter.value) {
        (Key::Name(name), _) => name.as_str(),
        (&Key::Keyword(key), &Value::Keyword(_, value)) => {
            set_keyword(options, key, value);
            return Ok(());
        }
        (key, _) => return Err(ErrorCode::ILLEGAL_PROPERTY.because(key)),
    };
    match name {
        "ds/dscp" => {
            let octet = values::parse(parameter, "one hexadecimal octet", hexadecimal_octet)?;
            options.dscp = Some(code_point(octet, settings.mirrored_dscp));
            options.echoed.dscp_octet = Some(octet);
        }
        "ds/tb" => require(parameter, "set")?,
        "ecnrous/ecnen" => options.ecn = Some(switch(parameter)?),
        // This is the package's transparent mode: the gateway starts no ECN session of its own.
        "ecnrous/initmethod" => require(parameter, "inactive")?,
        "tman/pol" => options.traffic.is_policed = Some(switch(parameter)?),
        "tman/sdr" => options.traffic.sustained_bytes_per_second = Some(number(parameter)?),
        "tman/pdr" => options.traffic.peak_bytes_per_second = Some(number(parameter)?),
        "tman/mbs" => options.traffic.burst_bytes = Some(number(parameter)?),
        "tman/dvt" => options.echoed.delay_variation_tolerance = Some(number(parameter)?),
        "gm/saf" => options.sources.filters_address = Some(switch(parameter)?),
        "gm/sam" => {
            let expected = "an address, with or without a prefix length";
            options.sources.network = Some(values::parse(parameter, expected, network)?);
        }
        "gm/spf" => options.sources.filters_port = Some(switch(parameter)?),
        "gm/spr" | "gm/sprr" => options.sources.ports = Some(port_range(parameter)?),
        "gm/esas" | "gm/esps" => require(parameter, "off")?,
        "gm/rsb" | "rtcph/rsb" => options.has_rtcp_port = Some(switch(parameter)?),
        "ipdc/realm" => {
            options.echoed.realm = Some(values::parse(parameter, "a realm's name", |text| Some(text.into()))?)
        }
        "vlan/tags" => {
            options.echoed.vlan =
                Some(values::parse(parameter, "one VLAN id", |text| VlanId::new(text.parse().ok()?))?);
        }
        "vlan/pri" => options.pcp = Some(values::parse(parameter, "from 0 to 7", |text| Pcp::new(text.parse().ok()?))?),
        "nt/jit" => options.echoed.jitter_buffer_millis = Some(number(parameter)?),
        _ if UNSUPPORTED.contains(&name) => return Err(ErrorCode::UNKNOWN_PROPERTY.because(name)),
        _ => return Err(unknown_item(name, ON_TERMINATIONS, ErrorCode::NO_SUCH_PROPERTY)),
    }
    Ok(())
}

fn set_keyword(options: &mut StreamOptions, key: Token, value: Token) {
    match key {
        Token::ReservedValue => options.echoed.reserves_values = value == Token::On,
        Token::ReservedGroup => options.echoed.reserves_groups = value == Token::On,
        _ => {
            if let Some(&(mode, _)) = MODES.iter().find(|(_, token)| *token == value) {
                options.mode = mode;
            }
        }
    }
}

fn hexadecimal_octet(text: &str) -> Option<u8> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    u8::from_str_radix(digits, 16).ok()
}

/// Controllers write either the code point or the whole TOS byte. Only a TOS byte can exceed `3F`.
fn code_point(octet: u8, is_mirrored: bool) -> Dscp {
    if is_mirrored {
        return Dscp::from_tos(octet.reverse_bits());
    }
    Dscp::new(octet).unwrap_or(Dscp::from_tos(octet))
}

/// Vendors write `192.0.2.1` or `[192.0.2.1]`, and either with `/24`.
fn network(text: &str) -> Option<IpNet> {
    let text = text.replace(['[', ']'], "");
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn port_range(parameter: &Parameter) -> Outcome<PortRange> {
    let Value::Range(ends) = &parameter.value else {
        let port = number(parameter)?;
        return Ok(PortRange { first: port, last: port });
    };
    match ends.each_ref().map(|end| end.text.parse()) {
        [Ok(first), Ok(last)] if first <= last => Ok(PortRange { first, last }),
        _ => Err(bad_value(parameter, "a port or a range of ports")),
    }
}

/// For AuditValue: the mode, and every property that has been set.
pub(in crate::frontend::h248) fn present_values(options: &StreamOptions) -> Parameters {
    let StreamOptions { traffic, sources, echoed, .. } = options;
    let (_, mode) = MODES.into_iter().find(|(mode, _)| *mode == options.mode).expect("every mode has a token");
    let on_or_off = |switch: Option<bool>| switch.map(|is_on| if is_on { "on" } else { "off" });
    let single_port = sources.ports.filter(|ports| ports.first == ports.last);
    let several_ports = sources.ports.filter(|ports| ports.first != ports.last);

    let mut list = vec![
        Parameter::keyword(Token::Mode, Value::keyword(mode)),
        Parameter::keyword(Token::ReservedValue, Value::switch(echoed.reserves_values)),
        Parameter::keyword(Token::ReservedGroup, Value::switch(echoed.reserves_groups)),
    ];
    push_if_set(&mut list, "ds/dscp", echoed.dscp_octet.map(|octet| format!("{octet:02x}")));
    push_if_set(&mut list, "ecnrous/ecnen", on_or_off(options.ecn));
    push_if_set(&mut list, "tman/pol", on_or_off(traffic.is_policed));
    push_if_set(&mut list, "gm/saf", on_or_off(sources.filters_address));
    push_if_set(&mut list, "gm/spf", on_or_off(sources.filters_port));
    push_if_set(&mut list, "gm/rsb", on_or_off(options.has_rtcp_port));
    push_if_set(&mut list, "rtcph/rsb", on_or_off(options.has_rtcp_port));
    push_if_set(&mut list, "tman/sdr", traffic.sustained_bytes_per_second);
    push_if_set(&mut list, "tman/pdr", traffic.peak_bytes_per_second);
    push_if_set(&mut list, "tman/mbs", traffic.burst_bytes);
    push_if_set(&mut list, "tman/dvt", echoed.delay_variation_tolerance);
    push_if_set(&mut list, "gm/spr", single_port.map(|ports| ports.first));
    push_if_set(&mut list, "vlan/tags", echoed.vlan.map(|vlan| vlan.get()));
    push_if_set(&mut list, "vlan/pri", options.pcp.map(|pcp| pcp.get()));
    push_if_set(&mut list, "nt/jit", echoed.jitter_buffer_millis);
    push_if_set(&mut list, "gm/sam", sources.network);
    if let Some(ports) = several_ports {
        list.push(Parameter { key: Key::Name("gm/sprr".into()), value: range(ports.first, ports.last) });
    }
    push_if_set(&mut list, "ipdc/realm", echoed.realm.as_ref());
    list
}

fn push_if_set(list: &mut Parameters, name: &str, value: Option<impl Display>) {
    if let Some(value) = value {
        list.push(Parameter::named(name, value));
    }
}

fn range<T: Display>(first: T, last: T) -> Value {
    Value::Range(Box::new([Atom::new(first), Atom::new(last)]))
}

/// For AuditCapability: every property, with the values that it may have.
pub(in crate::frontend::h248) fn possible_values() -> Parameters {
    let parameter = |&(name, capability): &(&str, Capability)| {
        let value = match capability {
            Capability::Values([only]) => Value::Single(Relation::Equal, Atom::new(only)),
            Capability::Values(values) => Value::OneOf(values.iter().map(Atom::new).collect()),
            Capability::Range(first, last) => range(first, last),
            Capability::Any => Value::Single(Relation::Equal, Atom::new("*")),
        };
        Parameter { key: Key::Name(name.into()), value }
    };
    PROPERTIES.iter().map(parameter).collect()
}

pub(in crate::frontend::h248) fn names() -> Vec<&'static str> {
    PROPERTIES.iter().map(|&(name, _)| name).collect()
}
