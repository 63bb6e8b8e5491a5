//! The three things that a port can run out of.

use std::iter::Sum;
use std::ops::{Add, Sub};

use shiftplane_switch::FlowTerms;

/// Rate in bit/s, buffers set aside, and flow ids. Two million flows at the limits fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Load {
    pub rate: u64,
    pub buffers: u64,
    pub flows: u64,
}

impl Load {
    pub const NONE: Self = Self {
        rate: 0,
        buffers: 0,
        flows: 0,
    };

    pub fn of(terms: &FlowTerms) -> Self {
        Self {
            rate: terms.rate.0,
            buffers: terms.set_aside.into(),
            flows: 1,
        }
    }

    /// The larger of each.
    pub fn max(self, other: Self) -> Self {
        self.each(other, u64::max)
    }

    /// By how much each is above `other`'s.
    pub fn beyond(self, other: Self) -> Self {
        self.each(other, u64::saturating_sub)
    }

    pub fn fits(self, room: Self) -> bool {
        self.beyond(room) == Self::NONE
    }

    fn each(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            rate: combine(self.rate, other.rate),
            buffers: combine(self.buffers, other.buffers),
            flows: combine(self.flows, other.flows),
        }
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.each(other, u64::add)
    }
}

impl Sub for Load {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.each(other, u64::sub)
    }
}

impl Sum for Load {
    fn sum<I: Iterator<Item = Self>>(loads: I) -> Self {
        loads.fold(Self::NONE, Self::add)
    }
}
