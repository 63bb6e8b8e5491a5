//! Finds a frame's flow.
//!
//! Rules that name the same fields form a group: a hash table if their addresses and ports are
//! single ones, or else a trie, whatever the prefix lengths and ranges. The lengths that come first
//! get a table of their own. A burst is parsed into keys, which pass through the groups together.

mod cost;
mod group;
mod hash;
mod headers;
mod key;
mod pattern;
mod rank;
mod rule;
mod search;
mod shape;
mod table;
mod trie;

use std::cmp::Reverse;
use std::sync::Arc;

use arrayvec::ArrayVec;
pub use cost::MatchCost;
use cost::Novelty;
use group::Group;
pub(crate) use headers::{connection_hash, mark_congested};
use key::{Key, NARROW, WIDE};
use pattern::Pattern;
use rank::Flows;
pub use rule::Rule;
pub use search::Class;
use shape::Shape;
use shiftplane_sched::FlowId;

use crate::{BEST_EFFORT, BURST, PortId};

/// The matches of one egress port's flows.
///
/// Among overlapping matches the higher priority wins, then the one that fixes more bits (a range
/// of 2ⁿ ports leaves n free), then the first name. A worker only reads its classifier: the
/// control thread edits a second copy and swaps the two.
#[derive(Clone, Default)]
pub struct Classifier {
    /// From the one with the best rule down.
    groups: Vec<Group>,
    /// Whether any rule reads a field that a narrow key lacks.
    is_wide: bool,
    flows: Flows,
    cost: MatchCost,
}

impl Classifier {
    /// Adds an admitted flow, which it does not hold yet, that takes frames meeting any of `rules`.
    pub fn insert(&mut self, flow: FlowId, name: Arc<str>, priority: i32, rules: &[Rule]) {
        debug_assert_ne!(flow, BEST_EFFORT, "best-effort takes what no rule does");
        self.flows.insert(flow, name, priority);
        for pattern in rules.iter().filter_map(Pattern::of) {
            let shape = pattern.shape();
            let is_first = self.cost.add_pattern(&pattern, shape) == Novelty::Shape;
            let place = self.place_of(&pattern, &shape).unwrap_or_else(|| {
                // Most lists of prefixes have one length, for which a table is quicker and smaller.
                let table = pattern.shape_of_its_lengths().filter(|_| is_first);
                self.groups
                    .push(Group::new(table.unwrap_or(shape), &pattern));
                self.groups.len() - 1
            });
            self.edit(place, |group, flows| group.insert(&pattern, flow, flows));
        }
    }

    /// Removes a flow, given the rules it was inserted with.
    pub fn remove(&mut self, flow: FlowId, rules: &[Rule]) {
        if self.flows.name(flow).is_none() {
            return;
        }
        for pattern in rules.iter().filter_map(Pattern::of) {
            let shape = pattern.shape();
            self.cost.remove_pattern(&pattern, shape);
            if let Some(place) = self.place_of(&pattern, &shape) {
                self.edit(place, |group, flows| group.remove(&pattern, flow, flows));
            }
        }
        self.flows.remove(flow);
    }

    /// Whether every frame is best-effort.
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    /// The most look-ups that a frame can cost, as [`MatchCost::lookups`] counts them.
    pub fn lookups(&self) -> usize {
        self.cost.lookups()
    }

    /// The flow that a frame joins. One that is cut short or damaged is matched on what can be read.
    pub fn classify(&self, frame: &[u8], in_port: PortId) -> FlowId {
        let mut classes = [Class::default(); BURST];
        self.classify_burst([frame].into_iter(), in_port, &mut classes);
        classes[0].flow
    }

    /// Writes the classes of up to a burst of frames.
    #[inline]
    pub fn classify_burst<'a>(
        &self,
        frames: impl Iterator<Item = &'a [u8]>,
        in_port: PortId,
        classes: &mut [Class; BURST],
    ) {
        if self.is_wide {
            self.classify_by::<WIDE>(frames, in_port, classes);
        } else {
            self.classify_by::<NARROW>(frames, in_port, classes);
        }
    }

    #[inline(never)]
    fn classify_by<'a, const V: usize>(
        &self,
        frames: impl Iterator<Item = &'a [u8]>,
        in_port: PortId,
        classes: &mut [Class; BURST],
    ) {
        let mut keys = ArrayVec::<Key<V>, BURST>::new();
        for (class, frame) in classes.iter_mut().zip(frames) {
            keys.push(Key::default());
            if let Some(key) = keys.last_mut() {
                *class = Class {
                    flow: BEST_EFFORT,
                    connection: headers::read(frame, in_port, key),
                };
            }
        }
        search::search(&self.groups, &self.flows, &keys, classes);
    }

    fn place_of(&self, pattern: &Pattern, shape: &Shape) -> Option<usize> {
        let place = |shape: &Shape| self.groups.iter().position(|group| group.shape == *shape);
        let table = pattern.shape_of_its_lengths();
        table.as_ref().and_then(place).or_else(|| place(shape))
    }

    fn edit(&mut self, place: usize, edit: impl FnOnce(&mut Group, &Flows)) {
        let top = self.groups[place].top;
        edit(&mut self.groups[place], &self.flows);
        if self.groups[place].top != top {
            self.groups.retain(|group| group.top.is_some());
            self.groups.sort_by_key(|group| Reverse(group.top));
            self.is_wide = !self.groups.iter().all(|group| group.shape.is_narrow());
        }
    }
}
