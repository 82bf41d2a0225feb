//! Conversion of TOML values to the types that keys have, with an error message for each type.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use bluelight_fastpath::{BitRate, Dscp, MacAddress, Pcp, Priority, Share, VlanId};
use ipnet::IpNet;
use toml::de::DeValue;

use super::parse;

/// A type that a key can have.
pub(super) trait Value: Sized {
    /// The error says what is wrong with the value. The caller adds the key and its position.
    fn read(value: &DeValue<'_>) -> Result<Self, String>;
}

fn mismatch(wanted: &str, value: &DeValue<'_>) -> String {
    let found = match value {
        DeValue::String(_) => "text in quotes",
        DeValue::Integer(_) => "a number",
        DeValue::Float(_) => "a number with a point",
        DeValue::Boolean(_) => "true or false",
        DeValue::Datetime(_) => "a date",
        DeValue::Array(_) => "a list",
        DeValue::Table(_) => "a table",
    };
    format!("expected {wanted}, found {found}")
}

/// A string or a number as text. A number that lacks its unit thus reaches the parser, which says what to add.
fn scalar(wanted: &str, value: &DeValue<'_>) -> Result<String, String> {
    match value {
        DeValue::String(text) => Ok(text.trim().to_owned()),
        DeValue::Integer(_) => i64::read(value).map(|number| number.to_string()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        _ => Err(mismatch(wanted, value)),
    }
}

/// Implements [`Value`] by a parser that returns a `Result` with its own message. Each line has the type, a
/// description of it for a value of another TOML type, and the parser.
macro_rules! from_parser {
    ($($type:ty, $wanted:literal, $parse:expr;)*) => {$(
        impl Value for $type {
            fn read(value: &DeValue<'_>) -> Result<Self, String> {
                $parse(&scalar($wanted, value)?)
            }
        }
    )*};
}

/// As `from_parser!`, for a parser that returns an `Option`. The message is made from the description.
macro_rules! from_option_parser {
    ($($type:ty, $wanted:literal, $parse:expr;)*) => {$(
        from_parser!($type, $wanted, |text: &str| $parse(text).ok_or_else(|| format!("`{text}` is not {}", $wanted)););
    )*};
}

from_parser! {
    BitRate, "a rate such as \"10mbit\"", parse::rate;
    Share, "a percentage such as \"30%\"", parse::share;
    Duration, "a time such as \"200ms\"", parse::duration;
    Dscp, "a DSCP", parse::dscp;
    MacAddress, "an Ethernet address", parse::mac_address;
}

from_option_parser! {
    Priority, "a priority from 0 to 15, where 15 is the highest", |text: &str| Priority::new(text.parse().ok()?);
    VlanId, "a VLAN from 1 to 4094", |text: &str| VlanId::new(text.parse().ok()?);
    Pcp, "an 802.1p priority from 0 to 7", |text: &str| Pcp::new(text.parse().ok()?);
    usize, "a whole number from 0 up", from_str;
    IpAddr, "an IP address", from_str;
    IpNet, "an address or a network, such as \"192.0.2.10/24\"", network;
    SocketAddr, "an IP address and port, such as \"192.0.2.1:2944\" or \"[2001:db8::1]:2944\"", from_str;
    RangeInclusive<u16>, "a range of UDP ports, such as \"20000-59999\"", port_range;
}

fn from_str<T: FromStr>(text: &str) -> Option<T> {
    text.parse().ok()
}

/// An address without a prefix length is a network of one host.
fn network(text: &str) -> Option<IpNet> {
    from_str(text).or_else(|| from_str::<IpAddr>(text).map(IpNet::from))
}

fn port_range(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-')?;
    let first = from_str(first.trim())?;
    let last = from_str(last.trim())?;
    (0 < first && first <= last).then_some(first..=last)
}

impl Value for bool {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        value.as_bool().ok_or_else(|| mismatch("true or false", value))
    }
}

impl Value for i64 {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let number = value.as_integer().ok_or_else(|| mismatch("a whole number", value))?;
        Self::from_str_radix(number.as_str(), number.radix()).map_err(|_| format!("{number} is too large"))
    }
}

impl Value for String {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        let text = value.as_str().ok_or_else(|| mismatch("text in quotes", value))?;
        if text.trim().is_empty() {
            return Err("this is empty".into());
        }
        if text.contains(char::is_control) {
            return Err("this holds a control character".into());
        }
        Ok(text.to_owned())
    }
}

impl Value for PathBuf {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        String::read(value).map(Self::from)
    }
}

/// A static neighbour, such as `{ address = "192.0.2.1", mac = "02:00:00:00:00:01" }`.
impl Value for (IpAddr, MacAddress) {
    fn read(value: &DeValue<'_>) -> Result<Self, String> {
        const FORM: &str = "expected { address = \"192.0.2.1\", mac = \"02:00:00:00:00:01\" }";
        let table = value.as_table().filter(|table| table.len() == 2).ok_or(FORM)?;
        let address = table.get("address").ok_or(FORM)?;
        let mac = table.get("mac").ok_or(FORM)?;
        Ok((IpAddr::read(address.get_ref())?, MacAddress::read(mac.get_ref())?))
    }
}
