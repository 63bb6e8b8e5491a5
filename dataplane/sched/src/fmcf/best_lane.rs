//! The SIMD kernel that finds the lane with the most credit, and its scalar twin.
//!
//! Both write each lane's number over the lowest bits of its credit, so that one maximum yields
//! the two together. They give the same bits.

use wide::f32x4;

pub const LANES: usize = 8;

/// One cache line of lanes.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Block {
    pub at_base: [f32; LANES],
    pub rate: [f32; LANES],
}

impl Block {
    pub const CLOSED: Self = Self {
        at_base: [f32::MIN; LANES],
        rate: [0.0; LANES],
    };

    #[inline]
    pub fn close(&mut self, lane: usize) {
        self.at_base[lane] = f32::MIN;
        self.rate[lane] = 0.0;
    }
}

#[derive(Clone, Copy)]
pub struct Kernel {
    #[cfg(target_arch = "x86_64")]
    has_avx2: bool,
}

impl Kernel {
    pub fn detect() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            has_avx2: is_x86_feature_detected!("avx2"),
        }
    }

    /// The lane with the most credit, `elapsed` ticks after the base, and that credit.
    #[inline(always)]
    pub fn best_lane(self, blocks: &[Block], elapsed: f32) -> (usize, f32) {
        if let [only] = blocks {
            let tagged = most_credit_in(only, elapsed);
            return (tagged.to_bits() as usize % LANES, tagged);
        }
        let lane_mask = (blocks.len() * LANES).next_power_of_two() as u32 - 1;
        let tagged = self.most_credit(blocks, elapsed, lane_mask);
        ((tagged.to_bits() & lane_mask) as usize, tagged)
    }

    #[inline]
    #[allow(unsafe_code)]
    fn most_credit(self, blocks: &[Block], elapsed: f32, lane_mask: u32) -> f32 {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx2 {
            // SAFETY: `detect` found AVX2 on this CPU.
            return unsafe { most_credit_avx2(blocks, elapsed, lane_mask) };
        }
        most_credit_scalar(blocks, elapsed, lane_mask)
    }
}

/// For one block, a call to the kernel costs more than its work.
#[inline(always)]
fn most_credit_in(block: &Block, elapsed: f32) -> f32 {
    let bits = |lanes: [u32; 4]| f32x4::from_array(lanes.map(f32::from_bits));
    let tagged = |first: usize| {
        let half = |lanes: &[f32; LANES]| {
            f32x4::from_array(std::array::from_fn(|lane| lanes[first + lane]))
        };
        let credit = half(&block.at_base) + half(&block.rate) * f32x4::splat(elapsed);
        credit & bits([!(LANES as u32 - 1); 4])
            | bits(std::array::from_fn(|lane| (first + lane) as u32))
    };
    let four = tagged(0).fast_max(tagged(4));
    let [a, b, c, d] = four.to_array();
    let two = four.fast_max(f32x4::from_array([c, d, a, b]));
    let [a, b, c, d] = two.to_array();
    two.fast_max(f32x4::from_array([b, a, d, c])).to_array()[0]
}

fn most_credit_scalar(blocks: &[Block], elapsed: f32, lane_mask: u32) -> f32 {
    let lanes = blocks
        .iter()
        .flat_map(|block| block.at_base.iter().zip(&block.rate));
    let tagged = lanes.zip(0..).map(|((at_base, rate), lane)| {
        f32::from_bits((at_base + rate * elapsed).to_bits() & !lane_mask | lane)
    });
    tagged.fold(f32::NEG_INFINITY, f32::max)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn most_credit_avx2(blocks: &[Block], elapsed: f32, lane_mask: u32) -> f32 {
    use std::arch::x86_64::*;

    let load = |&[a, b, c, d, e, f, g, h]: &[f32; LANES]| _mm256_setr_ps(a, b, c, d, e, f, g, h);
    let elapsed = _mm256_set1_ps(elapsed);
    let lane_mask = _mm256_castsi256_ps(_mm256_set1_epi32(lane_mask as i32));
    let mut lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    let mut most = _mm256_set1_ps(f32::NEG_INFINITY);
    for block in blocks {
        let gained = _mm256_mul_ps(load(&block.rate), elapsed);
        let credit = _mm256_andnot_ps(lane_mask, _mm256_add_ps(load(&block.at_base), gained));
        most = _mm256_max_ps(most, _mm256_or_ps(credit, _mm256_castsi256_ps(lanes)));
        lanes = _mm256_add_epi32(lanes, _mm256_set1_epi32(LANES as i32));
    }
    let four = _mm_max_ps(_mm256_castps256_ps128(most), _mm256_extractf128_ps(most, 1));
    let two = _mm_max_ps(four, _mm_movehl_ps(four, four));
    _mm_cvtss_f32(_mm_max_ss(two, _mm_movehdup_ps(two)))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn this_cpus_kernel_agrees_with_the_scalar_twin_and_finds_the_most_credit() {
        let mut random = SmallRng::seed_from_u64(1);
        for open in 1..400_usize {
            let mut blocks = vec![Block::CLOSED; open.div_ceil(LANES)];
            let elapsed = random.random_range(0.0..1e6);
            let mut credits = Vec::new();
            for lane in 0..open {
                let at_base = random.random_range(-4e3..1e3);
                let rate = random.random_range(0.0..1e-3);
                blocks[lane / LANES].at_base[lane % LANES] = at_base;
                blocks[lane / LANES].rate[lane % LANES] = rate;
                credits.push(f64::from(at_base) + f64::from(rate) * f64::from(elapsed));
            }
            let (lane, credit) = Kernel::detect().best_lane(&blocks, elapsed);
            let lane_mask = (blocks.len() * LANES).next_power_of_two() as u32 - 1;
            let twin = most_credit_scalar(&blocks, elapsed, lane_mask);
            assert_eq!(credit.to_bits(), twin.to_bits());
            assert!(credits.iter().all(|other| *other < credits[lane] + 0.3));
        }
    }
}
