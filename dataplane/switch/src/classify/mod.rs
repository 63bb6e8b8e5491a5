//! Finds a frame's flow by tuple-space search: one hash look-up for each shape of match in use.

mod congestion;
mod key;
mod parse;
mod pattern;
mod rule;
mod specificity;
mod table;

use std::cmp::Ordering;
use std::sync::Arc;

use arrayvec::ArrayVec;
pub(crate) use congestion::{connection_hash, mark_congested};
use pattern::Pattern;
pub use rule::Rule;
use shiftplane_sched::FlowId;
use table::{Breadth, Hit, Table};

use crate::{BEST_EFFORT, BURST, PortId};

/// What the port needs to know of a frame's headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class {
    pub flow: FlowId,
    /// A hash that is the same for all frames of one connection.
    pub connection: u32,
}

/// The matches of one egress port's flows.
///
/// Among overlapping matches the higher priority wins, then the one that fixes more bits (a range
/// of 2ⁿ ports leaves n free), then the first name. A worker only reads its classifier: the
/// control thread edits a second copy and swaps the two.
#[derive(Clone, Default)]
pub struct Classifier {
    tables: Vec<Table>,
    names: Vec<Option<Arc<str>>>,
}

impl Classifier {
    /// Adds a flow that takes frames meeting any of `rules`.
    pub fn insert(&mut self, flow: FlowId, name: Arc<str>, priority: i32, rules: &[Rule]) {
        if self.names.len() <= flow.index() {
            self.names.resize(flow.index() + 1, None);
        }
        self.names[flow.index()] = Some(name);
        for pattern in rules.iter().filter_map(Pattern::of) {
            let place = self.place_of(&pattern).unwrap_or_else(|| {
                self.tables.push(Table::new(pattern.shape));
                self.tables.len() - 1
            });
            self.tables[place].insert(&pattern, flow, priority);
        }
    }

    /// Removes a flow, given the rules it was inserted with.
    pub fn remove(&mut self, flow: FlowId, rules: &[Rule]) {
        for pattern in rules.iter().filter_map(Pattern::of) {
            let Some(place) = self.place_of(&pattern) else {
                continue;
            };
            self.tables[place].remove(&pattern, flow);
            if self.tables[place].is_empty() {
                self.tables.swap_remove(place);
            }
        }
        if let Some(name) = self.names.get_mut(flow.index()) {
            *name = None;
        }
    }

    /// How many look-ups each frame costs.
    pub fn shapes(&self) -> usize {
        self.tables.len()
    }

    /// The flow that a frame joins. A truncated or odd frame is best-effort.
    pub fn classify(&self, frame: &[u8], in_port: PortId) -> FlowId {
        let mut classes = [Class::default(); BURST];
        self.classify_burst([frame].into_iter(), in_port, &mut classes);
        classes[0].flow
    }

    /// Writes the classes of up to a burst of frames.
    #[inline]
    pub(crate) fn classify_burst<'a>(
        &self,
        frames: impl Iterator<Item = &'a [u8]>,
        in_port: PortId,
        classes: &mut [Class; BURST],
    ) {
        let mut keys = ArrayVec::<_, BURST>::new();
        for (frame, class) in frames.zip(classes.iter_mut()) {
            *class = Class {
                flow: BEST_EFFORT,
                connection: connection_hash(frame),
            };
            keys.push(parse::parse(frame, in_port));
        }
        let mut best = [None::<Hit>; BURST];
        for table in &self.tables {
            table.search(&keys, |place, hit| {
                let place = place % BURST;
                if best[place].is_none_or(|best| self.outranks(&hit, &best)) {
                    best[place] = Some(hit);
                    classes[place].flow = hit.flow;
                }
            });
        }
    }

    fn place_of(&self, pattern: &Pattern) -> Option<usize> {
        self.tables
            .iter()
            .position(|table| table.shape == pattern.shape)
    }

    fn outranks(&self, hit: &Hit, other: &Hit) -> bool {
        let name = |hit: &Hit| self.names.get(hit.flow.index());
        (other.priority.cmp(&hit.priority))
            .then_with(|| compare_breadth(hit.breadth, other.breadth))
            .then_with(|| name(hit).cmp(&name(other)))
            .is_lt()
    }
}

fn compare_breadth(a: Breadth, b: Breadth) -> Ordering {
    // A mantissa is at most 2³², so a larger gap in halvings settles it alone.
    let scaled = |own: Breadth, other: Breadth| {
        u128::from(own.mantissa) << other.halvings.saturating_sub(own.halvings).min(64)
    };
    scaled(a, b).cmp(&scaled(b, a))
}
