//! Where a winner tree's nodes are kept.
//!
//! Four levels share a block of fixed size. Within it every offset is a constant and no index
//! needs checking, which takes a third off each level's instructions.

pub const FAN_OUT: usize = 4;
/// Where each of a block's levels begins, from its lowest.
const LEVEL_STARTS: [usize; 4] = [0, 64, 80, 84];
const BLOCK_FAMILIES: usize = 85;
const BLOCK_LEAVES: usize = 256;
const MAX_TIERS: usize = 3;

/// One cache line of siblings.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Family<N>([N; FAN_OUT]);

/// Levels count from the leaves, and a node is named by any leaf below it.
pub struct Levels<N> {
    blocks: Vec<[Family<N>; BLOCK_FAMILIES]>,
    /// Where each tier of blocks begins, from the lowest.
    tier_starts: [usize; MAX_TIERS],
}

impl<N: Copy> Levels<N> {
    pub fn new(leaves: usize, empty: N) -> Self {
        let (mut width, mut total) = (leaves, 0);
        let tier_starts = std::array::from_fn(|_| {
            width = width.div_ceil(BLOCK_LEAVES);
            total += width;
            total - width
        });
        Self {
            blocks: vec![[Family([empty; FAN_OUT]); BLOCK_FAMILIES]; total],
            tier_starts,
        }
    }

    #[inline(always)]
    pub fn node(&mut self, level: usize, leaf: usize) -> &mut N {
        let (block, family) = self.place(level, leaf);
        &mut self.blocks[block][family].0[(leaf >> (2 * level)) % FAN_OUT]
    }

    /// Gives `step` each family from the leaf's up, and the place in it of the leaf's ancestor.
    /// `depth` is at least 1.
    #[inline(always)]
    pub fn climb(
        &mut self,
        leaf: usize,
        depth: usize,
        mut step: impl FnMut(&mut [N; FAN_OUT], usize),
    ) {
        let mut position = leaf;
        for (tier, &tier_start) in self.tier_starts.iter().enumerate() {
            let tier_start = if tier == 0 { 0 } else { tier_start };
            let block = &mut self.blocks[tier_start + position / BLOCK_LEAVES];
            for (level, start) in LEVEL_STARTS.into_iter().enumerate() {
                let node = (position % BLOCK_LEAVES) >> (2 * level);
                step(&mut block[start + node / FAN_OUT].0, node % FAN_OUT);
                if tier * LEVEL_STARTS.len() + level + 1 == depth {
                    return;
                }
            }
            position /= BLOCK_LEAVES;
        }
    }

    /// A family's block, and its place there.
    #[inline(always)]
    fn place(&self, level: usize, leaf: usize) -> (usize, usize) {
        let (tier, level) = (level / LEVEL_STARTS.len(), level % LEVEL_STARTS.len());
        let position = leaf >> (BLOCK_LEAVES.ilog2() as usize * tier);
        (
            self.tier_starts[tier] + position / BLOCK_LEAVES,
            LEVEL_STARTS[level] + ((position % BLOCK_LEAVES) >> (2 * level + 2)),
        )
    }
}
