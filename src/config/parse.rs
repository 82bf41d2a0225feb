//! Parsers of quantities with units, for the configuration and the command line. Each error says what to write instead.

use std::time::Duration;

use bluelight_fastpath::{BitRate, Dscp, MacAddress, Share};

const MIN_RATE: BitRate = BitRate::kbit(1);
const MAX_RATE: BitRate = BitRate::mbit(10_000_000);
const SI_PREFIXES: [(&str, u64); 4] = [("k", 1_000), ("m", 1_000_000), ("g", 1_000_000_000), ("t", 1_000_000_000_000)];

/// A quantity as it is written.
struct Quantity<'a> {
    /// Digits and points, which may yet not be a number.
    number: &'a str,
    /// In lower case.
    unit: String,
}

impl<'a> Quantity<'a> {
    fn split(text: &'a str) -> Result<Self, String> {
        let text = text.trim();
        if text.starts_with('-') {
            return Err(format!("`{text}` is negative"));
        }
        let unit_start = text.find(|character: char| !character.is_ascii_digit() && character != '.');
        let (number, unit) = text.split_at(unit_start.unwrap_or(text.len()));
        if !number.is_empty() && unit.starts_with(',') {
            return Err(format!("`{text}` has a comma: write decimals with a point, and thousands with no separator"));
        }
        Ok(Self { number, unit: unit.trim().to_lowercase() })
    }
}

/// `number` times `scale`, rounded down, and `u64::MAX` if that is too large.
///
/// It uses no floating point, so 1.1 s is exactly 1,100,000,000 ns.
fn scaled(number: &str, scale: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    let product = digits.checked_mul(scale.into())? / divisor;
    Some(product.try_into().unwrap_or(u64::MAX))
}

/// Such as `10mbit`, `2.5gbit` or `64 kbit/s`.
pub(crate) fn rate(text: &str) -> Result<BitRate, String> {
    let Quantity { number, unit } = Quantity::split(text)?;
    let not_a_rate = || format!("`{text}` is not a rate: write a number and bit, kbit, mbit or gbit, such as `10mbit`");
    // Advice on the unit would be no help without a number.
    if scaled(number, 1).is_none() {
        return Err(not_a_rate());
    }

    let (prefix, scale) = SI_PREFIXES.into_iter().find(|(prefix, _)| unit.starts_with(prefix)).unwrap_or(("", 1));
    let bits_per_second = match &unit[prefix.len()..] {
        "bit" | "bits" | "bit/s" | "bits/s" => scaled(number, scale).ok_or_else(not_a_rate)?,
        "" if prefix.is_empty() => return Err(format!("`{number}` needs a unit: bit, kbit, mbit or gbit")),
        "" => return Err(format!("`{text}` needs a whole unit: write `{number}{prefix}bit`")),
        "bps" | "b/s" | "b" => {
            return Err(format!(
                "`{unit}` means bits to some tools and bytes to others, such as tc: for bits, write `{number}{prefix}bit`"
            ));
        }
        _ => return Err(not_a_rate()),
    };

    let rate = BitRate::from_bits_per_second(bits_per_second);
    if !(MIN_RATE..=MAX_RATE).contains(&rate) {
        return Err(format!("`{text}` is out of range: a rate is from {MIN_RATE} to {MAX_RATE}"));
    }
    Ok(rate)
}

/// Such as `30%` or `2.5%`.
pub(crate) fn share(text: &str) -> Result<Share, String> {
    let Quantity { number, unit } = Quantity::split(text)?;
    match number.parse() {
        Ok(percent) if unit == "%" => Share::from_percent(percent).ok_or_else(|| format!("`{text}` is more than 100%")),
        _ => Err(format!("`{text}` is not a percentage: write it with its sign, such as \"30%\"")),
    }
}

/// Such as `1.5s` or `200ms`.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let Quantity { number, unit } = Quantity::split(text)?;
    match nanos_in(&unit).and_then(|scale| scaled(number, scale)) {
        Some(u64::MAX) => Err(format!("`{text}` is too long a time")),
        Some(nanos) => Ok(Duration::from_nanos(nanos)),
        None => Err(format!("`{text}` is not a time: write a number and us, ms, s, min or h, such as `1.5s`")),
    }
}

fn nanos_in(unit: &str) -> Option<u64> {
    match unit {
        "ns" => Some(1),
        "us" | "µs" => Some(1_000),
        "ms" => Some(1_000_000),
        "s" => Some(1_000_000_000),
        "min" => Some(60_000_000_000),
        "h" => Some(3_600_000_000_000),
        _ => None,
    }
}

/// A number, or a name from IANA's registry such as `EF`, `AF41` or `CS5`.
pub(super) fn dscp(text: &str) -> Result<Dscp, String> {
    let name = text.trim().to_uppercase().replace('_', "-");
    let Some(number) = named_code_point(&name).or_else(|| decimal_or_hex(&name)) else {
        return Err(format!("`{text}` is not a DSCP: write 0 to 63, or a name such as \"EF\", \"AF41\" or \"CS5\""));
    };
    Dscp::new(number).ok_or_else(|| {
        format!(
            "{text} is not a DSCP (0 to 63) but looks like a whole TOS byte, whose upper six bits are the DSCP: write {}",
            Dscp::from_tos(number).get()
        )
    })
}

/// Class selectors are those of RFC 2474, and assured forwarding is that of RFC 2597.
fn named_code_point(name: &str) -> Option<u8> {
    match name.as_bytes() {
        b"DEFAULT" | b"DF" | b"BE" => Some(0),
        b"LE" => Some(1),
        b"VOICE-ADMIT" | b"VA" => Some(44),
        b"EF" => Some(46),
        [b'C', b'S', class @ b'0'..=b'7'] => Some((class - b'0') * 8),
        [b'A', b'F', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => Some((class - b'0') * 8 + (drop - b'0') * 2),
        _ => None,
    }
}

fn decimal_or_hex(upper_case: &str) -> Option<u8> {
    match upper_case.strip_prefix("0X") {
        Some(hex) => u8::from_str_radix(hex, 16).ok(),
        None => upper_case.parse().ok(),
    }
}

/// A unicast Ethernet address, with colons or hyphens.
pub(super) fn mac_address(text: &str) -> Result<MacAddress, String> {
    let Some(octets) = six_octets(text.trim()) else {
        return Err(format!("`{text}` is not an Ethernet address such as \"02:00:00:00:00:01\""));
    };
    let is_multicast = octets[0] & 1 == 1;
    if is_multicast || octets == [0; 6] {
        return Err(format!("`{text}` is not the Ethernet address of one host"));
    }
    Ok(MacAddress(octets))
}

fn six_octets(text: &str) -> Option<[u8; 6]> {
    let mut octets = Vec::new();
    for digits in text.split([':', '-']) {
        // `from_str_radix` would take a sign.
        if digits.len() != 2 || digits.starts_with('+') {
            return None;
        }
        octets.push(u8::from_str_radix(digits, 16).ok()?);
    }
    octets.try_into().ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn rates_are_decimal_and_in_bits() {
        for (text, bits) in [
            ("10mbit", 10_000_000),
            ("2.5Gbit", 2_500_000_000),
            (" 64 kbit/s ", 64_000),
            ("1.544Mbit", 1_544_000),
            ("9600bit", 9600),
            (".5mbit", 500_000),
        ] {
            assert_eq!(rate(text), Ok(BitRate::from_bits_per_second(bits)), "{text}");
        }
    }

    #[test]
    fn a_doubtful_rate_is_refused_with_a_hint() {
        for (text, hint) in [
            ("10", "needs a unit"),
            ("10M", "write `10mbit`"),
            ("10mbps", "write `10mbit`"),
            ("1 GB/s", "write `1gbit`"),
            ("1,5mbit", "comma"),
            ("-1mbit", "negative"),
            ("0mbit", "out of range"),
            ("99999999999999999999gbit", "out of range"),
            ("1.2.3mbit", "not a rate"),
            ("mbit", "not a rate"),
            ("", "not a rate"),
        ] {
            assert!(rate(text).unwrap_err().contains(hint), "{text}: {:?}", rate(text));
        }
    }

    #[test]
    fn times_are_exact() {
        assert_eq!(duration("1.1s"), Ok(Duration::from_millis(1100)));
        assert_eq!(duration("2 min"), Ok(Duration::from_secs(120)));
        assert!(duration("5").is_err() && duration("5m").is_err() && duration("9999999999h").is_err());
    }

    #[test]
    fn a_share_needs_its_sign() {
        assert_eq!(share("30 %"), Ok(Share::percent(30)));
        assert!(share("0.3").is_err() && share("101%").is_err() && share("%").is_err());
    }

    #[test]
    fn code_points_go_by_name_or_number() {
        for (text, number) in [("ef", 46), ("AF41", 34), ("af13", 14), ("CS5", 40), ("voice-admit", 44), ("0x2e", 46)] {
            assert_eq!(dscp(text).map(Dscp::get), Ok(number), "{text}");
        }
        assert!(dscp("AF51").is_err() && dscp("CS8").is_err() && dscp("-1").is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_printed_rate_reads_back(bits in 1_000u64..1_000_000_000_000) {
            let printed = BitRate::from_bits_per_second(bits);
            prop_assert_eq!(rate(&printed.to_string()), Ok(printed));
        }

        #[test]
        fn no_text_panics(text in "[0-9.,]{0,45}[ a-zµ%/İ:]{0,6}") {
            let _ = (rate(&text), share(&text), duration(&text), dscp(&text), mac_address(&text));
        }
    }
}
