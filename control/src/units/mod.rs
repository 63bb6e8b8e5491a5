//! Rates, sizes and times as people write them. Nothing is rounded, and nothing is guessed.

mod decimal;
mod values;

use decimal::{Decimal, Inexact, shifted};
use shiftplane_sched::{Bytes, Nanos, Rate};
use shiftplane_text::quoted;
pub use values::{RateSpec, Size, Span};

/// A value that cannot be read, with the reason.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) String);

impl ParseError {
    pub(crate) fn new(text: &str, cause: impl std::fmt::Display) -> Self {
        Self(format!("{} {cause}", quoted(text)))
    }
}

/// Reads a rate such as `64kbit`, `2.5Gbit`, `100 Mbit/s`, `10Mbps` or `1MB/s`. A bare number is
/// bit/s. Zero is a rate; anything above [`Rate::MAX`] is not.
pub fn parse_rate(text: &str) -> Result<Rate, ParseError> {
    let (number, unit) = Decimal::split(text)?;
    let (prefix, base) = split_prefix(unit);
    let one_case = !(unit.contains(char::is_uppercase) && unit.contains(char::is_lowercase));
    let bits = match base.to_ascii_lowercase().as_str() {
        "" | "bit" | "bits" | "bit/s" | "bits/s" => 1,
        "byte/s" | "bytes/s" => 8,
        "bps" | "b/s" if one_case && unit != "b/s" => {
            let cause = "is ambiguous, since tc reads it as bytes and others as bits: \
                         write kbit, Mbit or Gbit for bits, or kB/s, MB/s or GB/s for bytes";
            return Err(ParseError::new(text, cause));
        }
        "bps" | "b/s" if base.starts_with('B') => 8,
        "bps" | "b/s" => 1,
        _ => return Err(unknown_unit(text, "64kbit, 10Mbit or 2.5Gbit")),
    };
    whole(text, number, prefix * bits, Rate::MAX.0, "bit/s", "800Gbit").map(Rate)
}

/// Reads a size such as `3000`, `64KiB` or `1.5MB`. A bare number is bytes.
pub fn parse_size(text: &str) -> Result<Bytes, ParseError> {
    let (number, unit) = Decimal::split(text)?;
    let (prefix, base) = split_prefix(unit);
    let binary = prefix.is_power_of_two();
    match base.to_ascii_lowercase().as_str() {
        "b" if base == "b" && !binary => {
            let cause = "is ambiguous: write kB or MB for powers of 1,000, KiB or MiB for 1,024";
            return Err(ParseError::new(text, cause));
        }
        "" | "b" | "byte" | "bytes" => {}
        _ => return Err(unknown_unit(text, "3000, 64KiB or 1.5MB")),
    }
    whole(text, number, prefix, 2 << 30, "bytes", "2GiB").map(|bytes| Bytes(bytes as u32))
}

/// Reads a time such as `250us`, `20ms` or `1.5s`. Only zero may go without a unit.
pub fn parse_time(text: &str) -> Result<Nanos, ParseError> {
    const SECOND: u64 = 1_000_000_000;
    const DAY: u64 = 86_400 * SECOND;
    let (number, unit) = Decimal::split(text)?;
    let scale = match unit.to_lowercase().as_str() {
        "" if number.is_zero() => 1,
        "" => {
            return Err(ParseError::new(
                text,
                "needs a unit: ns, us, ms, s, min or h",
            ));
        }
        "ns" => 1,
        "us" | "\u{b5}s" | "\u{3bc}s" | "usec" => 1_000,
        "ms" | "msec" => 1_000_000,
        "s" | "sec" => SECOND,
        "m" | "min" => 60 * SECOND,
        "h" => 3_600 * SECOND,
        "d" => DAY,
        _ => return Err(unknown_unit(text, "250us, 20ms or 5s")),
    };
    whole(
        text,
        number,
        scale,
        36_500 * DAY,
        "nanoseconds",
        "100 years",
    )
    .map(Nanos)
}

/// A rate to three decimals, for people to read.
pub fn show_rate(rate: Rate) -> String {
    rounded(rate.0, [" bit/s", " kbit/s", " Mbit/s", " Gbit/s"])
}

/// A time to three decimals, for people to read.
pub fn show_time(time: Nanos) -> String {
    rounded(time.0, [" ns", " us", " ms", " s"])
}

fn rounded(value: u64, units: [&str; 4]) -> String {
    let step = 1_000u64.pow(thousands(value).saturating_sub(1));
    exact(value.saturating_add(step / 2) / step * step, units)
}

/// `value` in the largest of four units, each a thousand times the last, that it fills.
fn exact(value: u64, units: [&str; 4]) -> String {
    let power = thousands(value);
    shifted(value, 3 * power) + units[power as usize]
}

fn thousands(value: u64) -> u32 {
    (value.max(1).ilog10() / 3).min(3)
}

/// Splits a decimal or binary prefix from a unit.
fn split_prefix(unit: &str) -> (u64, &str) {
    let power = match unit
        .bytes()
        .next()
        .map(|letter| letter.to_ascii_lowercase())
    {
        Some(b'k') => 1,
        Some(b'm') => 2,
        Some(b'g') => 3,
        Some(b't') => 4,
        _ => return (1, unit),
    };
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(base) => (1_024u64.pow(power), base),
        None => (1_000u64.pow(power), &unit[1..]),
    }
}

fn unknown_unit(text: &str, examples: &str) -> ParseError {
    ParseError::new(
        text,
        format!("has an unknown unit: write it like {examples}"),
    )
}

fn whole(
    text: &str,
    number: Decimal,
    scale: u64,
    most: u64,
    unit: &str,
    limit: &str,
) -> Result<u64, ParseError> {
    let cause = match number.times(scale) {
        Ok(value) if value <= most => return Ok(value),
        Ok(_) | Err(Inexact::TooLarge) => format!("is above the limit of {limit}"),
        Err(Inexact::Fraction) => format!("is not a whole number of {unit}"),
    };
    Err(ParseError::new(text, cause))
}
