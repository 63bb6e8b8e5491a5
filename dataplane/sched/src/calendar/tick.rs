//! A calendar's unit of time.

use std::cmp::Ordering;

use crate::Time;

/// A bucket's number. It wraps, so ticks compare by their difference: those in use are never more
/// than minutes apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tick(pub u64);

/// The width of a bucket: a power of two, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Width {
    bits: u32,
}

impl Tick {
    #[inline(always)]
    pub fn since(self, earlier: Self) -> i64 {
        self.0.wrapping_sub(earlier.0) as i64
    }

    #[inline(always)]
    pub fn plus(self, ticks: i64) -> Self {
        Self(self.0.wrapping_add_signed(ticks))
    }
}

impl Ord for Tick {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        self.since(*other).cmp(&0)
    }
}

impl PartialOrd for Tick {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Width {
    /// `1 << bits` nanoseconds, up to a second.
    pub const fn of_bits(bits: u32) -> Self {
        Self { bits }
    }

    pub fn times(self, power_of_two: u32) -> Self {
        Self::of_bits(self.bits + power_of_two.ilog2())
    }

    pub fn time(self) -> Time {
        Time(Time::NANOSECOND.0 << self.bits)
    }

    #[inline(always)]
    pub fn tick_of(self, time: Time) -> Tick {
        // The mask lets this be one double-word shift.
        Tick((time.0 >> ((Time::FRACTION_BITS + self.bits) & 63)) as u64)
    }

    /// Where `tick` begins, given any time near it.
    #[inline(always)]
    pub fn time_of(self, tick: Tick, near: Time) -> Time {
        let bits = (Time::FRACTION_BITS + self.bits) & 63;
        let ticks = tick.since(self.tick_of(near));
        Time((near.0 >> bits).saturating_add_signed(ticks.into()) << bits)
    }
}
