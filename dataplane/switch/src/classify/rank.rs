//! Which of two matching rules wins: by priority, then by fixed bits, then by name.

use std::cmp::Ordering;
use std::sync::Arc;

use shiftplane_sched::FlowId;

const FINE_BITS: u32 = 9;

/// The header bits that a rule fixes, in a form that compares exactly. More is more specific.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Specificity(u64);

impl Specificity {
    /// Of a rule that takes `port_pairs` of the 2³² pairs of ports, and fixes `bits` elsewhere.
    pub fn new(bits: u32, port_pairs: u64) -> Self {
        let whole = port_pairs.ilog2();
        let fraction = (port_pairs << (32 - whole)) as u32;
        Self(u64::from(bits + 32 - whole) << 32 | u64::from(!fraction))
    }
}

/// A priority and a [`Specificity`]. The greater wins, and the default is below every rule's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    pub coarse: Level,
    pub fine: u16,
}

/// All but the last few bits of a [`Rank`]: enough to tell that a search is in vain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u64);

impl Rank {
    #[inline]
    pub fn new(priority: i32, Specificity(specificity): Specificity) -> Self {
        let priority = u64::from(priority.abs_diff(i32::MIN));
        Self {
            coarse: Level(priority << 32 | specificity >> FINE_BITS),
            fine: (specificity % (1 << FINE_BITS)) as u16,
        }
    }
}

/// A rule that a frame meets.
#[derive(Clone, Copy, Default)]
pub struct Hit {
    pub rank: Rank,
    pub flow: FlowId,
}

/// Each flow's priority and name, by its id.
#[derive(Clone, Default)]
pub struct Flows {
    priorities: Vec<i32>,
    names: Vec<Option<Arc<str>>>,
}

impl Flows {
    pub fn insert(&mut self, flow: FlowId, name: Arc<str>, priority: i32) {
        if self.names.len() <= flow.index() {
            self.names.resize(flow.index() + 1, None);
            self.priorities.resize(flow.index() + 1, 0);
        }
        self.names[flow.index()] = Some(name);
        self.priorities[flow.index()] = priority;
    }

    pub fn remove(&mut self, flow: FlowId) {
        if let Some(name) = self.names.get_mut(flow.index()) {
            *name = None;
        }
    }

    #[inline]
    pub fn priority(&self, flow: FlowId) -> i32 {
        self.priorities.get(flow.index()).map_or(0, |own| *own)
    }

    #[inline]
    pub fn name(&self, flow: FlowId) -> Option<&Arc<str>> {
        self.names.get(flow.index())?.as_ref()
    }

    #[cold]
    #[inline(never)]
    fn is_named_before(&self, flow: FlowId, other: FlowId) -> bool {
        self.name(flow) < self.name(other)
    }

    /// Makes `hit` the best, if it outranks that.
    #[inline(always)]
    pub fn offer(&self, hit: Hit, best: &mut Hit) {
        let wins = match hit.rank.cmp(&best.rank) {
            Ordering::Equal => self.is_named_before(hit.flow, best.flow),
            order => order.is_gt(),
        };
        if wins {
            *best = hit;
        }
    }
}
