//! A stream's LocalControl: its mode and the properties of its packages.

use std::net::IpAddr;

use bluelight_fastpath::{Dscp, Pcp, VlanId};
use ipnet::IpNet;

use super::Outcome;
use super::packages::{self, ON_TERMINATIONS, bad_value, number, on_or_off, switch, value};
use super::reading::if_any;
use crate::frontend::h248::{ErrorCode, Key, Name, Parameter, Parameters, Token, Value};
use crate::store::record;

/// Send and receive are seen from outside the context (H.248.1 clause 7.1.7).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Mode {
    #[default]
    Inactive,
    SendOnly,
    ReceiveOnly,
    SendReceive,
    Loopback,
}

impl Mode {
    const TOKENS: [(Self, Token); 5] = [
        (Self::Inactive, Token::Inactive),
        (Self::SendOnly, Token::SendOnly),
        (Self::ReceiveOnly, Token::ReceiveOnly),
        (Self::SendReceive, Token::SendReceive),
        (Self::Loopback, Token::Loopback),
    ];

    pub(super) fn sends(self) -> bool {
        matches!(self, Self::SendOnly | Self::SendReceive)
    }

    pub(super) fn receives(self) -> bool {
        matches!(self, Self::ReceiveOnly | Self::SendReceive)
    }
}

/// `ds/dscp` as it was written, and what it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Marking {
    written: u8,
    pub(super) dscp: Dscp,
}

impl Marking {
    /// Controllers write the code point or the whole TOS byte; only a TOS byte can exceed `3F`.
    fn parse(text: &str, is_mirrored: bool) -> Option<Self> {
        let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
        let written = u8::from_str_radix(digits, 16).ok()?;
        let dscp = if is_mirrored {
            Dscp::from_tos(written.reverse_bits())
        } else {
            Dscp::new(written).unwrap_or(Dscp::from_tos(written))
        };
        Some(Self { written, dscp })
    }
}

/// H.248.53. Rates are in bytes a second, from the IP header up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Traffic {
    pub(super) is_policed: Option<bool>,
    pub(super) sustained: Option<u32>,
    pub(super) peak: Option<u32>,
    pub(super) burst: Option<u32>,
    delay_variation: Option<u32>,
}

/// H.248.43. A filter without a value of its own follows Remote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Gate {
    pub(super) filters_address: Option<bool>,
    pub(super) network: Option<IpNet>,
    pub(super) filters_port: Option<bool>,
    pub(super) ports: Option<[u16; 2]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Control {
    pub(super) mode: Mode,
    reserved: [bool; 2],
    pub(super) marking: Option<Marking>,
    pub(super) ecn: Option<bool>,
    pub(super) traffic: Traffic,
    pub(super) gate: Gate,
    pub(super) rtcp_port: Option<bool>,
    pub(super) realm: Option<Name>,
    pub(super) vlan: Option<VlanId>,
    pub(super) pcp: Option<Pcp>,
    /// The most that a jitter buffer may hold. The gateway has none, so it keeps to any value.
    jitter_millis: Option<u32>,
}

/// Every property that [`Control::set`] knows, and what AuditCapability says of it.
pub(super) const PROPERTIES: &[(&str, Capability)] = &[
    ("ds/dscp", Capability::Range("00", "ff")),
    ("ds/tb", Capability::Values(&["set"])),
    ("ecnrous/ecnen", SWITCH),
    ("ecnrous/initmethod", Capability::Values(&["inactive"])),
    ("tman/pol", SWITCH),
    ("tman/sdr", WORD),
    ("tman/pdr", WORD),
    ("tman/mbs", WORD),
    ("tman/dvt", WORD),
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
    ("nt/jit", WORD),
];
const SWITCH: Capability = Capability::Values(&["on", "off"]);
const WORD: Capability = Capability::Range("0", "4294967295");
const PORT: Capability = Capability::Range("0", "65535");

pub(super) enum Capability {
    Values(&'static [&'static str]),
    Range(&'static str, &'static str),
    Any,
}

impl Control {
    pub(super) fn set(&mut self, parameter: &Parameter, is_dscp_mirrored: bool) -> Outcome<()> {
        let name = match (&parameter.key, &parameter.value) {
            (Key::Name(name), _) => name.as_str(),
            (Key::Keyword(key), &Value::Keyword(_, token)) => {
                match key {
                    Token::ReservedValue => self.reserved[0] = token == Token::On,
                    Token::ReservedGroup => self.reserved[1] = token == Token::On,
                    _ => {
                        self.mode =
                            Mode::TOKENS.iter().find(|(_, own)| *own == token).map_or(self.mode, |&(mode, _)| mode)
                    }
                }
                return Ok(());
            }
            (key, _) => return Err(ErrorCode::ILLEGAL_PROPERTY.because(key)),
        };
        let only = |allowed: &str| value(parameter, allowed, |text| text.eq_ignore_ascii_case(allowed).then_some(()));
        match name {
            "ds/dscp" => {
                self.marking =
                    Some(value(parameter, "one hexadecimal octet", |text| Marking::parse(text, is_dscp_mirrored))?)
            }
            "ds/tb" => only("set")?,
            "ecnrous/ecnen" => self.ecn = Some(switch(parameter)?),
            // Transparent mode: the gateway starts no ECN session of its own.
            "ecnrous/initmethod" => only("inactive")?,
            "tman/pol" => self.traffic.is_policed = Some(switch(parameter)?),
            "tman/sdr" => self.traffic.sustained = Some(number(parameter)?),
            "tman/pdr" => self.traffic.peak = Some(number(parameter)?),
            "tman/mbs" => self.traffic.burst = Some(number(parameter)?),
            "tman/dvt" => self.traffic.delay_variation = Some(number(parameter)?),
            "gm/saf" => self.gate.filters_address = Some(switch(parameter)?),
            "gm/sam" => {
                self.gate.network = Some(value(parameter, "an address, with or without a prefix length", network)?)
            }
            "gm/spf" => self.gate.filters_port = Some(switch(parameter)?),
            "gm/spr" | "gm/sprr" => self.gate.ports = Some(port_range(parameter)?),
            "gm/esas" | "gm/esps" => only("off")?,
            "gm/rsb" | "rtcph/rsb" => self.rtcp_port = Some(switch(parameter)?),
            "ipdc/realm" => self.realm = Some(value(parameter, "a realm's name", |text| Some(Name::new(text)))?),
            "vlan/tags" => self.vlan = Some(value(parameter, "one VLAN id", |text| VlanId::new(text.parse().ok()?))?),
            "vlan/pri" => self.pcp = Some(value(parameter, "from 0 to 7", |text| Pcp::new(text.parse().ok()?))?),
            "nt/jit" => self.jitter_millis = Some(number(parameter)?),
            "gm/lsa"
            | "gm/lsp"
            | "ecnrous/crm"
            | "ecnrous/mode"
            | "ecnrous/ectmark"
            | "ecnrous/congestmark"
            | "ecnrous/ecnsdp" => {
                return Err(ErrorCode::UNKNOWN_PROPERTY.because(name));
            }
            _ => return Err(packages::unknown(name, ON_TERMINATIONS, ErrorCode::NO_SUCH_PROPERTY)),
        }
        Ok(())
    }

    /// The mode, and every property that has been set.
    pub(super) fn parameters(&self) -> Parameters {
        let mode =
            Mode::TOKENS.iter().find(|(mode, _)| *mode == self.mode).map_or(Token::Inactive, |&(_, token)| token);
        let mut parameters = vec![
            Parameter::keyword(Token::Mode, Value::keyword(mode)),
            Parameter::keyword(Token::ReservedValue, Value::switch(self.reserved[0])),
            Parameter::keyword(Token::ReservedGroup, Value::switch(self.reserved[1])),
        ];
        let (traffic, gate) = (&self.traffic, &self.gate);
        let switches = [
            ("ecnrous/ecnen", self.ecn),
            ("tman/pol", traffic.is_policed),
            ("gm/saf", gate.filters_address),
            ("gm/spf", gate.filters_port),
            ("gm/rsb", self.rtcp_port),
            ("rtcph/rsb", self.rtcp_port),
        ];
        let numbers = [
            ("tman/sdr", traffic.sustained),
            ("tman/pdr", traffic.peak),
            ("tman/mbs", traffic.burst),
            ("tman/dvt", traffic.delay_variation),
            ("gm/spr", gate.ports.filter(|[first, last]| first == last).map(|[port, _]| port.into())),
            ("vlan/tags", self.vlan.map(|vlan| vlan.get().into())),
            ("vlan/pri", self.pcp.map(|pcp| pcp.get().into())),
            ("nt/jit", self.jitter_millis),
        ];
        parameters
            .extend(self.marking.map(|marking| Parameter::named("ds/dscp", format_args!("{:02x}", marking.written))));
        parameters.extend(switches.into_iter().filter_map(|(name, on)| Some(Parameter::named(name, on_or_off(on?)))));
        parameters.extend(numbers.into_iter().filter_map(|(name, number)| Some(Parameter::named(name, number?))));
        parameters.extend(gate.network.map(|network| Parameter::named("gm/sam", network)));
        parameters.extend(gate.ports.filter(|[first, last]| first != last).map(|ports| Parameter {
            key: Key::Name("gm/sprr".into()),
            value: Value::Range(Box::new(ports.map(crate::frontend::h248::Atom::new))),
        }));
        parameters.extend(self.realm.iter().map(|realm| Parameter::named("ipdc/realm", realm)));
        parameters
    }
}

impl Control {
    pub(super) fn record(&self) -> record::Control<'_> {
        // Naming every field makes a new one fail to compile until it is stored.
        let Self { mode, reserved, marking, ecn, traffic, gate, rtcp_port, ref realm, vlan, pcp, jitter_millis } =
            *self;
        let Traffic { is_policed, sustained, peak, burst, delay_variation } = traffic;
        let Gate { filters_address, network, filters_port, ports } = gate;
        record::Control {
            mode: match mode {
                Mode::Inactive => record::Mode::Inactive,
                Mode::SendOnly => record::Mode::SendOnly,
                Mode::ReceiveOnly => record::Mode::ReceiveOnly,
                Mode::SendReceive => record::Mode::SendReceive,
                Mode::Loopback => record::Mode::Loopback,
            },
            reserved,
            dscp: marking.map(|marking| [marking.written, marking.dscp.get()]),
            ecn,
            is_policed,
            traffic: [sustained, peak, burst, delay_variation],
            filters_address,
            network: network.map(|network| (network.addr().into(), network.prefix_len())),
            filters_port,
            ports,
            rtcp_port,
            realm: realm.as_deref(),
            vlan: vlan.map(|vlan| vlan.get()),
            pcp: pcp.map(|pcp| pcp.get()),
            jitter_millis,
        }
    }

    /// `None` if a value is out of range.
    pub(super) fn from_record(stored: &record::Control<'_>) -> Option<Self> {
        let [sustained, peak, burst, delay_variation] = stored.traffic;
        let network = if_any(stored.network, |(address, length)| IpNet::new(address.into(), length).ok())?;
        Some(Self {
            mode: match stored.mode {
                record::Mode::Inactive => Mode::Inactive,
                record::Mode::SendOnly => Mode::SendOnly,
                record::Mode::ReceiveOnly => Mode::ReceiveOnly,
                record::Mode::SendReceive => Mode::SendReceive,
                record::Mode::Loopback => Mode::Loopback,
            },
            reserved: stored.reserved,
            marking: if_any(stored.dscp, |[written, dscp]| Some(Marking { written, dscp: Dscp::new(dscp)? }))?,
            ecn: stored.ecn,
            traffic: Traffic { is_policed: stored.is_policed, sustained, peak, burst, delay_variation },
            gate: Gate {
                filters_address: stored.filters_address,
                network,
                filters_port: stored.filters_port,
                ports: stored.ports,
            },
            rtcp_port: stored.rtcp_port,
            realm: stored.realm.map(Name::new),
            vlan: if_any(stored.vlan, VlanId::new)?,
            pcp: if_any(stored.pcp, Pcp::new)?,
            jitter_millis: stored.jitter_millis,
        })
    }
}

/// Vendors write `192.0.2.1`, `[192.0.2.1]` and either with `/24`.
fn network(text: &str) -> Option<IpNet> {
    let text = text.replace(['[', ']'], "");
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn port_range(parameter: &Parameter) -> Outcome<[u16; 2]> {
    let Value::Range(ends) = &parameter.value else { return number(parameter).map(|port| [port; 2]) };
    match ends.each_ref().map(|end| end.text.parse().ok()) {
        [Some(first), Some(last)] if first <= last => Ok([first, last]),
        _ => Err(bad_value(parameter, "a port or a range of ports")),
    }
}
