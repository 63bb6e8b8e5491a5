//! Stamps, packed into the keys that the winner tree compares.
//!
//! A key holds 61 bits of a stamp, in units of 2⁻²¹ ns, so keys wrap every 2⁴⁰ ns. Backlogged
//! stamps lie within 2·Lmax/Rmin + Lmax/C of each other (Theorem 2). That is at most 400 s, under
//! half of the keys' range, so their order survives the wrap. An F key gives its lowest bits to
//! the slot's number: stamps closer than 1/16 ns tie up to 65,536 flows, and 1 ns at a million.

use wide::f64x2;

use crate::Time;

pub const DROPPED_BITS: u32 = 11;
pub const KEY_BITS: u32 = 61;
/// Makes every key a positive, normal `f64`. Those order as their bits do, and SSE2 takes the
/// minimum of two pairs of them in one instruction, which it cannot do for integers.
const PRESENT: u64 = 1 << KEY_BITS;
pub const ABSENT: u64 = PRESENT << 1;
pub const UPPER_HALF: u64 = PRESENT >> 1;

/// The F key, then the I key.
#[derive(Clone, Copy)]
pub struct Node(f64x2);

impl Node {
    pub const EMPTY: Self = Self::of(ABSENT, ABSENT);

    #[inline(always)]
    pub const fn of(finish: u64, start: u64) -> Self {
        Self(f64x2::from_array([
            f64::from_bits(finish),
            f64::from_bits(start),
        ]))
    }

    #[inline(always)]
    pub fn finish(self) -> u64 {
        self.0.to_array()[0].to_bits()
    }

    #[inline(always)]
    pub fn start(self) -> u64 {
        self.0.to_array()[1].to_bits()
    }

    #[inline(always)]
    pub fn least(self, other: Self) -> Self {
        Self(self.0.fast_min(other.0))
    }

    /// While keys straddle the wrap, swapping the halves of their range restores their order.
    #[inline(always)]
    pub fn unwrapped<const WRAPPING: bool>(self) -> Self {
        if WRAPPING {
            Self(self.0 ^ Self::of(UPPER_HALF, UPPER_HALF).0)
        } else {
            self
        }
    }
}

#[inline(always)]
pub fn key(stamp: Time) -> u64 {
    (stamp.0 >> DROPPED_BITS) as u64 & (PRESENT - 1) | PRESENT
}

/// Turns a slot into the lowest bits of its F key, and back. Flows that tie are served in this
/// order, which takes them from each subtree in turn.
#[inline(always)]
pub fn tie_order(bits: u64) -> u64 {
    bits & !0xffff | u64::from((bits as u16).swap_bytes())
}
