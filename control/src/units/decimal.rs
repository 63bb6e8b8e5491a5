//! Decimal numbers, read and written without rounding.

use super::ParseError;

/// No quantity is longer, and the limit keeps the arithmetic inside 128 bits.
const MAX_DIGITS: usize = 30;

/// `digits · 10^exponent`.
#[derive(Clone, Copy)]
pub(super) struct Decimal {
    digits: u128,
    exponent: i32,
}

/// Why a decimal is not a whole number of some unit.
pub(super) enum Inexact {
    TooLarge,
    Fraction,
}

impl Decimal {
    /// Splits `text` into its number and the unit after it.
    pub fn split(text: &str) -> Result<(Self, &str), ParseError> {
        let refuse = |cause: &str| Err(ParseError::new(text, cause));
        let trimmed = text.trim();
        if trimmed.starts_with('-') {
            return refuse("is negative");
        }
        let (whole, rest) = leading_digits(trimmed);
        let (fraction, after) = match rest.strip_prefix(['.', ',']) {
            Some(rest) => leading_digits(rest),
            None => ("", rest),
        };
        if whole.is_empty() && fraction.is_empty() {
            return refuse("does not start with a number");
        }
        let may_group_thousands = rest.starts_with(',') && fraction.len() == 3 && whole != "0";
        if may_group_thousands || after.starts_with(['.', ',']) {
            return refuse("is ambiguous: write a decimal point and no thousands separators");
        }
        if whole.len() + fraction.len() > MAX_DIGITS {
            return refuse("has too many digits");
        }
        let (exponent, unit) = leading_exponent(after);
        let digits = (whole.bytes().chain(fraction.bytes()))
            .fold(0, |sum, digit| sum * 10 + u128::from(digit - b'0'));
        let exponent = exponent - fraction.len() as i32;
        Ok((Self { digits, exponent }, unit.trim_start()))
    }

    pub fn is_zero(self) -> bool {
        self.digits == 0
    }

    /// The number times `scale`.
    pub fn times(self, scale: u64) -> Result<u64, Inexact> {
        let scaled = (self.digits.checked_mul(scale.into())).ok_or(Inexact::TooLarge)?;
        let value = match 10u128.checked_pow(self.exponent.unsigned_abs()) {
            Some(power) if self.exponent >= 0 => scaled.checked_mul(power),
            Some(power) if scaled % power == 0 => Some(scaled / power),
            None if self.exponent >= 0 => None,
            _ => return Err(Inexact::Fraction),
        };
        (value.and_then(|value| value.try_into().ok())).ok_or(Inexact::TooLarge)
    }
}

fn leading_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

fn leading_exponent(text: &str) -> (i32, &str) {
    let Some(signed) = text.strip_prefix(['e', 'E']) else {
        return (0, text);
    };
    let sign = if signed.starts_with('-') { -1 } else { 1 };
    let (digits, rest) = leading_digits(signed.strip_prefix(['+', '-']).unwrap_or(signed));
    match digits.parse::<u16>() {
        Ok(exponent) => (sign * i32::from(exponent), rest),
        Err(_) => (0, text),
    }
}

/// `value / 10^places`, with no trailing zeros.
pub(super) fn shifted(value: u64, places: u32) -> String {
    let scale = 10u64.pow(places);
    let text = format!("{}.{:02$}", value / scale, value % scale, places as usize);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
