//! What Time-Shift, MCF and FMCF know of one flow.

use crate::{Pace, Rate, Time};

const RATE_BITS: u32 = 40;

/// Half a cache line, which an egress port keeps inside its own record of the flow.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Account {
    /// With no backlog, the last packet's F. With one, Time-Shift keeps the head's F here, and the
    /// credit-based disciplines its I.
    pub(crate) stamp: Time,
    pace: Pace,
    /// The rate, and above it the scheduler's own label.
    rate_and_label: u64,
}

impl Account {
    pub(crate) fn new(stamp: Time, rate: Rate, label: u32) -> Self {
        let rate = rate.clamp(Rate::MIN, Rate::MAX);
        Self {
            stamp,
            pace: Pace::of_flow(rate),
            rate_and_label: u64::from(label) << RATE_BITS | rate.0,
        }
    }

    /// The rate in force, or zero before the flow is admitted.
    #[inline(always)]
    pub fn rate(&self) -> Rate {
        Rate(self.rate_and_label & ((1 << RATE_BITS) - 1))
    }

    #[inline(always)]
    pub fn pace(&self) -> Pace {
        self.pace
    }

    #[inline(always)]
    pub(crate) fn label(&self) -> usize {
        (self.rate_and_label >> RATE_BITS) as usize
    }

    #[inline(always)]
    pub(crate) fn set_label(&mut self, label: u32) {
        self.rate_and_label = u64::from(label) << RATE_BITS | self.rate().0;
    }
}

/// How long the bytes that take `time` at `old` take at `new`.
pub fn rescale(time: Time, old: Rate, new: Rate) -> Time {
    Time(time.0.saturating_mul(old.0.into()) / u128::from(new.max(Rate::MIN).0))
}

/// A stamp made at `old`, with what the clock has yet to reach taken at `new`.
///
/// If it is a head's, whose L/R is now `service`, it comes no sooner than a new arrival's would.
/// The time that the head has waited was not at the new rate, and others may have been given it.
pub fn hastened(stamp: Time, clock: Time, (old, new): (Rate, Rate), service: Time) -> Time {
    stamp.min(clock + rescale(stamp.saturating_sub(clock), old, new).max(service))
}
