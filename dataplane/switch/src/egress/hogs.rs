//! Finds the flow that is furthest over its share of buffers, to within a quarter.
//!
//! Flows are filed by level of excess. One moves up when its queue grows into a new level, and
//! down only when a search finds it too high, so a steady queue costs nothing here.

use shiftplane_sched::FlowId;

use super::lists::Lists;

/// Below this each excess has its own level; above, there are four to an octave.
const EXACT_BELOW: u32 = 8;

pub struct Hogs {
    levels: Lists,
    /// A level's bit is set if its list may have a member.
    in_use: u128,
}

pub fn level_of(excess: u32) -> u32 {
    if excess < EXACT_BELOW {
        return excess;
    }
    let dropped_bits = excess.ilog2() - 2;
    4 * dropped_bits + (excess >> dropped_bits)
}

/// The least excess of the level above.
pub fn next_level_at(excess: u32) -> u32 {
    let dropped_bits = excess.max(4).ilog2() - 2;
    (excess | ((1 << dropped_bits) - 1)).saturating_add(1)
}

impl Hogs {
    pub fn new(flows: usize) -> Self {
        let mut levels = Lists::new(u128::BITS, flows);
        (0..flows).for_each(|_| levels.add_member());
        Self { levels, in_use: 0 }
    }

    /// Files a flow under its excess, or nowhere if it has none.
    pub fn file(&mut self, flow: FlowId, excess: u32) {
        let level = level_of(excess);
        self.in_use |= 1 << level;
        self.levels.move_to(flow.0, (level > 0).then_some(level));
    }

    /// A flow on the highest level, and that level. Its queue may have shrunk since.
    pub fn highest(&mut self) -> Option<(FlowId, u32)> {
        loop {
            let level = self.in_use.checked_ilog2()?;
            match self.levels.first(level) {
                Some(flow) => return Some((FlowId(flow), level)),
                None => self.in_use &= !(1 << level),
            }
        }
    }
}
