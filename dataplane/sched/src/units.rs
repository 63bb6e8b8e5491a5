//! Quantities that cross module edges.

use std::ops::{Add, AddAssign, Sub, SubAssign};

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $inner);

        impl $name {
            /// Nothing.
            pub const ZERO: Self = Self(0);

            /// The difference, or zero if `other` is larger.
            #[inline]
            pub const fn saturating_sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }

        impl SubAssign for $name {
            #[inline]
            fn sub_assign(&mut self, other: Self) {
                self.0 -= other.0;
            }
        }
    };
}

quantity! {
    /// Bits per second.
    Rate(u64)
}

quantity! {
    /// A length or size.
    Bytes(u32)
}

quantity! {
    /// An instant or a duration, in whole nanoseconds.
    Nanos(u64)
}

quantity! {
    /// An instant or a duration, in units of 2⁻³² ns.
    ///
    /// A shifting clock can run 8·10⁸ times faster than real time. The 96 bits of whole
    /// nanoseconds last three thousand years at that speed, so stamps never wrap.
    Time(u128)
}

/// A flow's place in its port's tables, from 0 to the port's `max_flows`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub u32);

impl FlowId {
    /// The id as a table index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl Rate {
    /// The slowest flow or port.
    pub const MIN: Self = Self(1_000);
    /// The fastest flow or port.
    pub const MAX: Self = Self(800_000_000_000);
}

impl Time {
    pub(crate) const FRACTION_BITS: u32 = 32;
    /// One nanosecond.
    pub const NANOSECOND: Self = Self(1 << Self::FRACTION_BITS);

    /// The sum, where `other` may be a negative duration that has wrapped.
    #[inline]
    pub const fn wrapping_add(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    #[inline]
    pub(crate) const fn wrapping_sub(self, other: Self) -> Self {
        Self(self.0.wrapping_sub(other.0))
    }

    /// The nearest whole nanosecond, saturating after 584 years.
    #[inline]
    pub fn to_nanos(self) -> Nanos {
        let whole = (self.0 + Self::NANOSECOND.0 / 2) >> Self::FRACTION_BITS;
        Nanos(u64::try_from(whole).unwrap_or(u64::MAX))
    }

    /// The whole nanoseconds, wrapped to 64 bits.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn whole_nanos(self) -> Nanos {
        Nanos((self.0 >> Self::FRACTION_BITS) as u64)
    }

    /// [`Self::to_nanos`], in fewer instructions, for an instant on a clock that never shifts.
    #[inline]
    pub fn to_nanos_wrapping(self) -> Nanos {
        Nanos(((self.0 + Self::NANOSECOND.0 / 2) >> Self::FRACTION_BITS) as u64)
    }
}

impl From<Nanos> for Time {
    #[inline]
    fn from(nanos: Nanos) -> Self {
        Self(u128::from(nanos.0) << Self::FRACTION_BITS)
    }
}

/// The time one byte takes at some rate, so that the packet path multiplies and never divides.
///
/// A flow's pace is rounded up and a wire's down. Flows whose rates sum to the wire's therefore
/// still fit after rounding, which is at most 3 parts in 10⁸ at 800 Gbit/s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pace(pub(crate) u64);

impl Pace {
    /// One byte at one bit per second.
    pub(crate) const AT_UNIT_RATE: u128 = 8_000_000_000 << Time::FRACTION_BITS;

    /// The pace of a flow. Rates below [`Rate::MIN`] count as that.
    pub fn of_flow(rate: Rate) -> Self {
        Self(Self::AT_UNIT_RATE.div_ceil(rate.max(Rate::MIN).0.into()) as u64)
    }

    /// The pace of a wire. Rates below [`Rate::MIN`] count as that.
    pub fn of_wire(rate: Rate) -> Self {
        Self((Self::AT_UNIT_RATE / u128::from(rate.max(Rate::MIN).0)) as u64)
    }

    /// The rate at which `len` takes `time`.
    pub(crate) fn rate_of(len: Bytes, time: Time) -> Rate {
        Rate((Self::AT_UNIT_RATE * u128::from(len.0)).div_ceil(time.0.max(1)) as u64)
    }

    /// How long `len` takes.
    #[inline]
    pub fn time_for(self, len: Bytes) -> Time {
        Time(u128::from(self.0) * u128::from(len.0))
    }
}
