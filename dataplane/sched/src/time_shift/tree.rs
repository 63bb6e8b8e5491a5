//! The least F and the least I among the backlogged flows.
//!
//! Each backlogged flow has a slot, a leaf of a four-way tree whose nodes hold both minima. The
//! tree is only as deep as the most slots in use since it was last empty, and a change rewrites
//! one path with no branch that depends on the stamps.
//!
//! A key holds 61 bits of a stamp, in units of 2⁻²¹ ns, so keys wrap every 2⁴⁰ ns. Backlogged
//! stamps lie within 2·Lmax/Rmin + Lmax/C of each other (Theorem 2). That is at most 400 s, under
//! half of the keys' range, so their order survives the wrap. An F key gives its lowest bits to
//! the slot's number: stamps closer than 1/16 ns tie up to 65,536 flows, and 1 ns at a million.

use std::hint::black_box;

use wide::f64x2;

use super::levels::{FAN_OUT, Levels};
use crate::recent::Recent;
use crate::{FlowId, Time};

const DROPPED_BITS: u32 = 11;
const KEY_BITS: u32 = 61;
/// Makes every key a positive, normal `f64`. Those order as their bits do, and SSE2 takes the
/// minimum of two pairs of them in one instruction, which it cannot do for integers.
const PRESENT: u64 = 1 << KEY_BITS;
const ABSENT: u64 = PRESENT << 1;
const UPPER_HALF: u64 = PRESENT >> 1;

const NO_SLOT: u32 = u32::MAX;
/// A flow that wins its subtree this many levels below the root has about 256 packets to wait.
const FORESIGHT_LEVELS: usize = 4;
/// Above these, each family is used often enough to stay in the cache.
const UNCACHED_LEVELS: usize = 2;

/// The F key, then the I key.
#[derive(Clone, Copy)]
struct Node(f64x2);

impl Node {
    const EMPTY: Self = Self::of(ABSENT, ABSENT);

    #[inline(always)]
    const fn of(finish: u64, start: u64) -> Self {
        Self(f64x2::from_array([
            f64::from_bits(finish),
            f64::from_bits(start),
        ]))
    }

    #[inline(always)]
    fn finish(self) -> u64 {
        self.0.to_array()[0].to_bits()
    }

    #[inline(always)]
    fn start(self) -> u64 {
        self.0.to_array()[1].to_bits()
    }

    #[inline(always)]
    fn least(self, other: Self) -> Self {
        Self(self.0.fast_min(other.0))
    }

    /// While keys straddle the wrap, swapping the halves of their range restores their order.
    #[inline(always)]
    fn unwrapped<const WRAPPING: bool>(self) -> Self {
        if WRAPPING {
            Self(self.0 ^ Self::of(UPPER_HALF, UPPER_HALF).0)
        } else {
            self
        }
    }
}

#[inline(always)]
fn key(stamp: Time) -> u64 {
    (stamp.0 >> DROPPED_BITS) as u64 & (PRESENT - 1) | PRESENT
}

/// Turns a slot into the lowest bits of its F key, and back. Flows that tie are served in this
/// order, which takes them from each subtree in turn, so that they can be foretold.
#[inline(always)]
fn tie_order(bits: u64) -> u64 {
    bits & !0xffff | u64::from((bits as u16).swap_bytes())
}

pub struct WinnerTree {
    root: Node,
    /// The slot in the root's F key.
    winning_slot: usize,
    /// Supplies the bits that keys leave out. The clock cannot: it may be any distance behind.
    last_start: Time,
    levels: Levels<Node>,
    depth: usize,
    /// A used slot's flow, or a free slot's successor in the free list.
    slots: Vec<u32>,
    slot_mask: u64,
    first_free: u32,
    first_unused: u32,
    wrapping: bool,
    served: Recent,
}

impl WinnerTree {
    pub fn new(capacity: usize) -> Self {
        Self {
            root: Node::EMPTY,
            winning_slot: 0,
            last_start: Time::ZERO,
            levels: Levels::new(capacity, Node::EMPTY),
            depth: 1,
            slots: vec![0; capacity],
            slot_mask: (capacity.next_power_of_two() as u64 - 1) | 0xffff,
            first_free: NO_SLOT,
            first_unused: 0,
            wrapping: false,
            served: Recent::default(),
        }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.root.finish() >= ABSENT
    }

    /// The flow with the least F.
    #[inline(always)]
    pub fn winner(&self) -> Option<FlowId> {
        (!self.is_empty()).then(|| FlowId(self.slots[self.winning_slot]))
    }

    /// The least I, rounded down to a key's precision.
    #[inline(always)]
    pub fn least_start(&self) -> Option<Time> {
        const UNUSED_BITS: u32 = u64::BITS - KEY_BITS;
        let lead = self.root.start().wrapping_sub(key(self.last_start));
        let lead = ((lead << UNUSED_BITS) as i64) >> UNUSED_BITS;
        let least = (self.last_start.0 >> DROPPED_BITS).wrapping_add_signed(lead.into());
        (!self.is_empty()).then_some(Time(least << DROPPED_BITS))
    }

    #[inline(always)]
    pub fn insert(&mut self, flow: FlowId, start: Time, finish: Time) {
        let slot = self.take_slot();
        self.slots[slot] = flow.0;

        let leaf = self.leaf(slot, start, finish);
        if self.wrapping {
            self.replay_wrapping(slot, leaf);
        } else {
            self.lower(slot, leaf);
        }
    }

    /// Gives the winner its next I and F, or removes it.
    #[inline(always)]
    pub fn restamp_winner(&mut self, stamps: Option<(Time, Time)>) {
        let slot = self.winning_slot;
        self.served.note(slot);
        let leaf = if let Some((start, finish)) = stamps {
            self.leaf(slot, start, finish)
        } else {
            self.slots[slot] = std::mem::replace(&mut self.first_free, slot as u32);
            Node::EMPTY
        };
        if self.wrapping {
            self.replay_wrapping(slot, leaf);
        } else {
            self.replay::<false>(slot, leaf);
        }
        if self.is_empty() {
            (self.first_free, self.first_unused, self.depth) = (NO_SLOT, 0, 1);
        }
    }

    /// Names the flows that now lead the subtrees lately served, and loads their paths.
    #[inline(always)]
    pub fn foretell(&mut self, mut each: impl FnMut(FlowId)) {
        let Some(level) = self.depth.checked_sub(FORESIGHT_LEVELS) else {
            return;
        };
        let slots = self.served.take();
        for slot in slots.iter_mut() {
            let subtree = self.levels.node(level, *slot as usize);
            *slot = tie_order(subtree.finish() & self.slot_mask) as u32;
        }
        for level in 0..UNCACHED_LEVELS {
            for &slot in slots.iter() {
                black_box(self.levels.node(level, slot as usize).finish());
            }
        }
        let flows = slots
            .iter()
            .filter_map(|&slot| self.slots.get(slot as usize));
        flows.for_each(|&flow| each(FlowId(flow)));
    }

    #[inline(always)]
    fn crown(&mut self, winner: Node) {
        self.winning_slot = tie_order(winner.finish() & self.slot_mask) as usize;
    }

    #[inline(always)]
    fn take_slot(&mut self) -> usize {
        if self.first_free != NO_SLOT {
            let slot = self.first_free as usize;
            self.first_free = self.slots[slot];
            return slot;
        }
        let slot = self.first_unused as usize;
        self.first_unused += 1;
        if slot == 1 << (FAN_OUT.ilog2() as usize * self.depth) {
            *self.levels.node(self.depth, 0) = self.root;
            self.depth += 1;
        }
        slot
    }

    #[inline(always)]
    fn leaf(&mut self, slot: usize, start: Time, finish: Time) -> Node {
        self.last_start = start;
        let (start, finish) = (key(start), key(finish));
        if (self.root.start() | start) & !finish & UPPER_HALF != 0 {
            self.wrapping = true;
        }
        Node::of(finish & !self.slot_mask | tie_order(slot as u64), start)
    }

    /// Fills an empty leaf. That can only lower the nodes above, so no sibling need be read.
    #[inline(always)]
    fn lower(&mut self, slot: usize, leaf: Node) {
        self.levels.climb(slot, self.depth, |family, own| {
            family[own] = family[own].least(leaf)
        });
        self.root = self.root.least(leaf);
        self.crown(self.root);
    }

    #[cold]
    #[inline(never)]
    fn replay_wrapping(&mut self, slot: usize, leaf: Node) {
        self.replay::<true>(slot, leaf);
        self.wrapping = self.root.start() & UPPER_HALF != 0;
    }

    #[inline(always)]
    fn replay<const WRAPPING: bool>(&mut self, slot: usize, leaf: Node) {
        let leaf = leaf.unwrapped::<WRAPPING>();
        let (mut best, mut rivals) = (leaf, Node::EMPTY);
        self.levels.climb(slot, self.depth, |family, own| {
            // Blanking its own node first keeps the rivals' minimum from waiting for `best`.
            family[own] = Node::EMPTY;
            let [a, b, c, d] = family.map(Node::unwrapped::<WRAPPING>);
            family[own] = best.unwrapped::<WRAPPING>();
            rivals = rivals.least(a.least(b).least(c).least(d));
            best = leaf.least(rivals);
        });
        // The new stamp waits for its packet's length, and seldom wins. As a branch, this lets the next
        // departure start without it.
        if leaf.finish() < rivals.finish() {
            self.winning_slot = black_box(slot);
        } else {
            self.crown(rivals);
        }
        self.root = best.unwrapped::<WRAPPING>();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashSet};

    use rand::{Rng, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::Nanos;

    #[test]
    fn a_tree_of_every_tier_agrees_with_sorted_sets() {
        const FLOWS: u32 = 70_000;
        let mut random = SmallRng::seed_from_u64(1);
        let mut tree = WinnerTree::new(FLOWS as usize);
        let (mut by_finish, mut by_start) = (BTreeSet::new(), BTreeSet::new());
        // No two stamps are equal, and they straddle the keys' wrap.
        let mut stamps = |flow: u32| {
            let mut time = |from: u64| {
                let nanos = from + (random.random_range(0..1_000) << 17) + u64::from(flow);
                Time::from(Nanos(nanos))
            };
            (time((1 << 40) - (1 << 26)), time((1 << 40) + (1 << 26)))
        };
        for flow in 0..FLOWS {
            let (start, finish) = stamps(flow);
            tree.insert(FlowId(flow), start, finish);
            by_finish.insert((finish, flow, start));
            by_start.insert(start);
        }
        for step in 0.. {
            assert_eq!(tree.least_start(), by_start.first().copied());
            let Some((_, flow, start)) = by_finish.pop_first() else {
                break;
            };
            assert_eq!(tree.winner(), Some(FlowId(flow)));
            by_start.remove(&start);
            let next = (step % 3 == 0).then(|| stamps(flow));
            tree.restamp_winner(next);
            by_finish.extend(next.map(|(start, finish)| (finish, flow, start)));
            by_start.extend(next.map(|(start, _)| start));
        }
    }

    #[test]
    fn flows_that_tie_are_foretold() {
        const FLOWS: u32 = 65_536;
        let mut tree = WinnerTree::new(FLOWS as usize);
        (0..FLOWS).for_each(|flow| tree.insert(FlowId(flow), Time::ZERO, Time::NANOSECOND));
        let (mut foretold, mut surprises) = (HashSet::new(), 0);
        while let Some(flow) = tree.winner() {
            surprises += u32::from(!foretold.contains(&flow));
            tree.restamp_winner(None);
            if flow.0 >> 8 & 31 == 31 {
                tree.foretell(|flow| _ = foretold.insert(flow));
            }
        }
        assert!(surprises < FLOWS / 100, "{surprises}");
    }
}
