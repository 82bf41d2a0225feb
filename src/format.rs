//! Formatting of numbers, rates, times and untrusted text for people to read.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

/// Stands in a table for a figure that does not exist.
pub(crate) const NO_VALUE: &str = "-";

/// `text`, or [`NO_VALUE`] without it.
pub(crate) fn or_dash(text: Option<String>) -> String {
    text.unwrap_or_else(|| NO_VALUE.into())
}

/// A number with commas between the thousands.
pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A total and its parts that are not zero, such as `12 (congestion 10, expired 2)`.
pub(crate) fn breakdown(counts: &BTreeMap<impl Display, u64>) -> String {
    let parts: Vec<_> = counts
        .iter()
        .filter(|&(_, &number)| number > 0)
        .map(|(name, &number)| format!("{name} {}", count(number)))
        .collect();
    if parts.is_empty() {
        return "0".into();
    }
    format!("{} ({})", count(counts.values().sum()), parts.join(", "))
}

/// `part` as a percentage of `whole`. It reads 0% or 100% only when it is exactly so.
pub(crate) fn percent(part: u64, whole: u64) -> String {
    if whole == 0 {
        NO_VALUE.into()
    } else if part == 0 {
        "0%".into()
    } else if part == whole {
        "100%".into()
    } else {
        let percent = part as f64 * 100.0 / whole as f64;
        format!("{:.1}%", percent.clamp(0.1, 99.9))
    }
}

/// A duration in milliseconds, rounded down to the microsecond.
pub(crate) fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1e3
}

/// A queueing delay that was measured over `packets` packets. Without a packet there is no delay to show.
pub(crate) fn delay(millis: f64, packets: u64) -> String {
    if packets == 0 { NO_VALUE.into() } else { format!("{millis:.2} ms") }
}

/// A rate to three significant digits, such as `95.2kbit`.
pub(crate) fn bit_rate(bits_per_second: f64) -> String {
    /// A number from here up rounds to 1.00.
    const ROUNDS_TO_ONE: f64 = 0.9995;

    for (scale, unit) in [(1e9, "gbit"), (1e6, "mbit"), (1e3, "kbit")] {
        if bits_per_second >= scale * ROUNDS_TO_ONE {
            return format!("{}{unit}", round_to_three_digits(bits_per_second / scale));
        }
    }
    if bits_per_second < 0.5 { "0".into() } else { format!("{bits_per_second:.0}bit") }
}

fn round_to_three_digits(number: f64) -> f64 {
    let scale = match number {
        ..10.0 => 100.0,
        ..100.0 => 10.0,
        _ => 1.0,
    };
    (number * scale).round() / scale
}

/// A length of time in its two largest units, such as `1h05m`.
pub(crate) fn time_span(seconds: f64) -> String {
    const MINUTE: u64 = 60;
    const HOUR: u64 = 60 * MINUTE;
    const DAY: u64 = 24 * HOUR;

    let seconds = seconds as u64;
    match seconds {
        ..MINUTE => format!("{seconds}s"),
        MINUTE..HOUR => format!("{}m{:02}s", seconds / MINUTE, seconds % MINUTE),
        HOUR..DAY => format!("{}h{:02}m", seconds / HOUR, seconds % HOUR / MINUTE),
        DAY.. => format!("{}d{:02}h", seconds / DAY, seconds % DAY / HOUR),
    }
}

/// Whether `character` is a control code, one of Unicode's line separators, or a bidirectional formatting mark.
pub(crate) fn needs_escape(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with an escape for each character that a terminal would act on.
pub(crate) fn printable(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if needs_escape(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_hides_a_loss() {
        assert_eq!([percent(99_999, 100_000), percent(1, 100_000), percent(5, 5)], ["99.9%", "0.1%", "100%"]);
    }

    #[test]
    fn rates_and_spans_are_short() {
        let rates = [0.0, 640.0, 95_200.0, 999_700.0, 1_234_567.0, 1e10];
        assert_eq!(rates.map(bit_rate), ["0", "640bit", "95.2kbit", "1mbit", "1.23mbit", "10gbit"]);
        assert_eq!([59.9, 61.0, 3660.0, 90_000.0].map(time_span), ["59s", "1m01s", "1h01m", "1d01h"]);
    }
}
