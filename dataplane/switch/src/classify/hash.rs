//! The mixing step of the tables' hash and the connection's.

const SEEDS: [u64; 2] = [0x243f_6a88_85a3_08d3, 0x1319_8a2e_0370_7344];
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Every bit of the result depends on both words.
#[inline(always)]
pub fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ SEEDS[0]) * u128::from(b ^ SEEDS[1]);
    product as u64 ^ (product >> 64) as u64
}

/// Evens out what one [`fold`] leaves of a regular input's pattern.
#[inline(always)]
pub fn finish(folded: u64) -> u32 {
    (folded.wrapping_mul(GOLDEN) >> 32) as u32
}

/// Like [`finish`], but less than `count`.
#[inline(always)]
pub fn below(count: usize, folded: u64) -> usize {
    ((u128::from(folded.wrapping_mul(GOLDEN)) * count as u128) >> 64) as usize
}
