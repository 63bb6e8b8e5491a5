//! Numbers for sampling, the same in every run, at two instructions each.

/// Knuth's linear congruential generator. Only its high bits are of use.
#[derive(Clone, Copy, Default)]
pub struct Random(u64);

impl Random {
    #[inline(always)]
    pub fn next(&mut self) -> u64 {
        self.0 = (self.0.wrapping_mul(6_364_136_223_846_793_005)).wrapping_add(1);
        self.0
    }
}
