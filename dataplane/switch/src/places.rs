//! A set of places in a burst.

use std::ops::{BitAnd, BitOr, Sub};

use crate::BURST;

const _: () = assert!(BURST <= u64::BITS as usize);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Places(u64);

impl Places {
    #[inline(always)]
    pub fn first(count: usize) -> Self {
        Self(u64::MAX.unbounded_shr(u64::BITS.wrapping_sub(count as u32)))
    }

    /// The places of the items that pass `test`.
    #[inline(always)]
    pub fn of<T>(items: &[T], test: impl Fn(&T) -> bool) -> Self {
        let shift_in = |bits: u64, item| bits << 1 | u64::from(test(item));
        Self(items.iter().rev().fold(0, shift_in))
    }

    /// Adds a place if `is_in`, without a branch.
    #[inline(always)]
    pub fn add(&mut self, place: usize, is_in: bool) {
        self.0 |= u64::from(is_in) << place;
    }

    #[inline(always)]
    pub fn has(self, place: usize) -> bool {
        self.0 >> place & 1 == 1
    }

    #[inline(always)]
    pub fn remove(&mut self, place: usize) {
        self.0 &= !(1 << place);
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl Iterator for Places {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let place = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(place as usize % BURST)
    }
}

impl BitAnd for Places {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Places {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for Places {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
