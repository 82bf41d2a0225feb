//! Reads a message that is given as octets in hexadecimal.

use anyhow::{Context, Result, bail};
use bluelight_control::drill::isup::{self, Body, Message, Variant};

const VARIANTS: [Variant; 3] = [Variant::Bicc, Variant::Itu, Variant::Ansi];

/// Reads octets as Wireshark, C and the traces of switches write them.
pub(crate) fn read_hex(text: &str) -> Result<Vec<u8>> {
    let is_separator = |character: char| character.is_whitespace() || ":,-".contains(character);
    let mut octets = Vec::new();
    for word in text.replace("\\x", " ").split(is_separator) {
        let word = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        let mut digits = word.chars();
        while let Some(first) = digits.next() {
            let offset = octets.len();
            let high = read_digit(first, offset)?;
            let second =
                digits.next().with_context(|| format!("at offset {offset}: the octet lacks its second digit"))?;
            let low = read_digit(second, offset)?;
            octets.push((high << 4) | low);
        }
    }
    Ok(octets)
}

fn read_digit(digit: char, offset: usize) -> Result<u8> {
    let value =
        digit.to_digit(16).with_context(|| format!("at offset {offset}: {digit:?} is not a hexadecimal digit"))?;
    Ok(value as u8)
}

pub(super) fn to_hex(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

/// Decodes an initial address message. If the octets are one only in another variant, the error says in which.
pub(crate) fn read_iam(octets: &[u8], variant: Variant) -> Result<Message> {
    let fault = match decode_iam(octets, variant) {
        Ok(message) => return Ok(message),
        Err(fault) => fault,
    };
    match VARIANTS.into_iter().find(|&other| decode_iam(octets, other).is_ok()) {
        Some(other) => bail!("{fault}; it is a sound IAM with --variant {other}"),
        None => bail!(fault),
    }
}

fn decode_iam(octets: &[u8], variant: Variant) -> Result<Message, String> {
    let message = isup::decode(octets, variant).map_err(|error| error.to_string())?;
    if let Body::Iam(_) = message.body {
        return Ok(message);
    }
    // The message type follows the CIC, which has four octets in BICC and two in ISUP.
    let offset = if variant == Variant::Bicc { 4 } else { 2 };
    let name = message.body.name().map(|name| format!(" ({name}, which `decode isup` reads)")).unwrap_or_default();
    Err(format!("at offset {offset}: message type {:#04x}{name} is not an IAM", message.body.code()))
}
