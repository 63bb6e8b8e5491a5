//! The least F and the least I among the backlogged flows.
//!
//! Each backlogged flow has a slot, a leaf of a four-way tree whose nodes hold both minima. The
//! tree is only as deep as the most slots in use since it was last empty, and a change rewrites
//! one path with no branch that depends on the stamps.

use std::hint::black_box;

use super::keys::{ABSENT, DROPPED_BITS, KEY_BITS, Node, UPPER_HALF, key, tie_order};
use super::levels::{FAN_OUT, Levels};
use crate::{FlowId, Time};

const NO_SLOT: u32 = u32::MAX;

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

    /// Gives any backlogged flow another I and F. This searches the slots.
    pub fn restamp(&mut self, flow: FlowId, start: Time, finish: Time) {
        let mut slots = 0..self.first_unused as usize;
        let is_own = |&slot: &usize| {
            self.slots[slot] == flow.0 && self.levels.node(0, slot).finish() < ABSENT
        };
        if let Some(slot) = slots.find(is_own) {
            let leaf = self.leaf(slot, start, finish);
            match self.wrapping {
                true => self.replay_wrapping(slot, leaf),
                false => self.replay::<false>(slot, leaf),
            }
        }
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
mod tests;
