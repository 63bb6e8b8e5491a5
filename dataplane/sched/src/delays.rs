//! What the admission tests for delays share. Amounts are in 10⁻⁹ bit, so that all are whole.

use std::fmt;

use crate::{Bytes, Link, Nanos, Rate};

/// Why a set of flows cannot all keep their delays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unschedulable {
    /// Their rates sum to more than the link's.
    Overbooked,
    /// The packets due within `window` take `needed` to send.
    TooTight { window: Nanos, needed: Nanos },
}

impl Unschedulable {
    pub(crate) fn unless_fits(amount: u128, capacity: Rate, window: Nanos) -> Result<(), Self> {
        if amount <= volume(capacity, window) {
            return Ok(());
        }
        let needed = amount.div_ceil(capacity.0.max(1).into());
        let needed = Nanos(u64::try_from(needed).unwrap_or(u64::MAX));
        Err(Self::TooTight { window, needed })
    }
}

impl fmt::Display for Unschedulable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let duration = |time: &Nanos| std::time::Duration::from_nanos(time.0);
        match self {
            Self::Overbooked => formatter.write_str("the flows' rates sum to more than the port's"),
            Self::TooTight { window, needed } => write!(
                formatter,
                "the packets that can fall due within {:?} take {:?} to send; lengthen a delay",
                duration(window),
                duration(needed)
            ),
        }
    }
}

impl std::error::Error for Unschedulable {}

pub(crate) fn bits(len: Bytes) -> u128 {
    u128::from(len.0) * 8_000_000_000
}

pub(crate) fn volume(rate: Rate, time: Nanos) -> u128 {
    u128::from(rate.0) * u128::from(time.0)
}

/// The flows in order of delay, if their rates fit beside `others`.
pub(crate) fn by_delay(
    link: &Link,
    others: Rate,
    flows: &[(Rate, Nanos)],
) -> Result<Vec<(Rate, Nanos)>, Unschedulable> {
    let mut flows: Vec<_> = flows
        .iter()
        .map(|&(rate, delay)| (rate.max(Rate::MIN), delay))
        .collect();
    flows.sort_unstable_by_key(|&(_, delay)| delay);
    let total = flows
        .iter()
        .fold(others.0, |sum, (rate, _)| sum.saturating_add(rate.0));
    (total <= link.rate.0)
        .then_some(flows)
        .ok_or(Unschedulable::Overbooked)
}
