//! Where a delay is counted: 128 buckets to each of the 30 octaves from 64 ns to 69 s.

use shiftplane_sched::Nanos;

pub const OCTAVES: usize = 30;
pub const PER_OCTAVE: usize = 128;
pub const BUCKETS: usize = OCTAVES * PER_OCTAVE;
const SHORTEST: u64 = 64;
const LONGEST: u64 = (SHORTEST << OCTAVES) - 1;
/// A float's exponent and the top of its mantissa are the bucket, less a constant.
const DROPPED_BITS: u32 = 52 - PER_OCTAVE.ilog2();
const FIRST: u64 = (SHORTEST as f64).to_bits() >> DROPPED_BITS;

#[derive(Clone, Copy, Default)]
pub struct Bucket(u16);

impl Bucket {
    #[inline(always)]
    pub fn of(delay: Nanos) -> Self {
        let delay = delay.0.clamp(SHORTEST, LONGEST) as i64 as f64;
        Self(((delay.to_bits() >> DROPPED_BITS) - FIRST) as u16)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn start_of(index: usize) -> Nanos {
        Nanos(f64::from_bits((index as u64 + FIRST) << DROPPED_BITS) as u64)
    }
}
