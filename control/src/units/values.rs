//! Quantities as they stand in a config or a request. Each prints as text that reads back exactly.

use std::fmt;
use std::str::FromStr;

use shiftplane_sched::{Bytes, Nanos, Rate};

use super::{Decimal, ParseError, exact, parse_rate, parse_size, parse_time, shifted, whole};
use crate::spec::scalar;

/// A rate as it was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RateSpec {
    Fixed(Rate),
    /// Billionths of the port's rate.
    Share(u32),
    /// Left to the switch.
    Auto,
}

impl RateSpec {
    const WHOLE_PORT: u64 = 1_000_000_000;

    /// The rate on a port of `port_rate`. A share is rounded down.
    pub fn on(self, port_rate: Rate) -> Option<Rate> {
        match self {
            Self::Fixed(rate) => Some(rate),
            Self::Share(share) => {
                let part = u128::from(port_rate.0) * u128::from(share);
                Some(Rate((part / u128::from(Self::WHOLE_PORT)) as u64))
            }
            Self::Auto => None,
        }
    }
}

impl FromStr for RateSpec {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let (number, "%") = Decimal::split(text)? else {
            return parse_rate(text).map(Self::Fixed);
        };
        let (percent, all) = (Self::WHOLE_PORT / 100, Self::WHOLE_PORT);
        let share = whole(text, number, percent, all, "billionths of the port", "100%")?;
        Ok(Self::Share(share as u32))
    }
}

impl fmt::Display for RateSpec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Fixed(rate) => f.write_str(&plain(rate.0, ["bit", "kbit", "Mbit", "Gbit"])),
            Self::Share(share) => match shifted(share.into(), 7) {
                number if looks_grouped(&number) => write!(f, "{number}0%"),
                number => write!(f, "{number}%"),
            },
            Self::Auto => f.write_str("auto"),
        }
    }
}

/// A size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub Bytes);

impl FromStr for Size {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_size(text).map(Self)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.0.fmt(f)
    }
}

impl serde::Serialize for Size {
    fn serialize<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_u32(self.0.0)
    }
}

/// A length of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span(pub Nanos);

impl From<Span> for std::time::Duration {
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0.0)
    }
}

impl FromStr for Span {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_time(text).map(Self)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&plain(self.0.0, ["ns", "us", "ms", "s"]))
    }
}

/// Like [`exact`], but never `1.544Mbit`, which is 1,544 Mbit where decimals take a comma.
fn plain(value: u64, units: [&str; 4]) -> String {
    let text = exact(value, units);
    match units
        .iter()
        .rposition(|unit| text.strip_suffix(unit).is_some_and(looks_grouped))
    {
        Some(unit) => text.replace('.', "").replace(units[unit], units[unit - 1]),
        None => text,
    }
}

fn looks_grouped(number: &str) -> bool {
    let decimals = number.split_once('.').map_or("", |(_, decimals)| decimals);
    decimals.len() == 3 && decimals.bytes().all(|byte| byte.is_ascii_digit())
}

scalar!(
    RateSpec,
    "a rate such as 10Mbit or 25%",
    ["string", "number"]
);
scalar!(read Size, "a size such as 3000 or 64KiB", ["string", "integer"]);
scalar!(Span, "a time such as 20ms", ["string", "integer"]);
