//! Finds the flow that is furthest over its share of buffers, to within a quarter.
//!
//! Flows are filed by level of excess. One moves up when its queue grows into a new level, and
//! down only when a search finds it too high, so a steady queue costs nothing here.

use shiftplane_sched::FlowId;

const LEVELS: usize = u128::BITS as usize;
/// Below this each excess has its own level; above, there are four to an octave.
const EXACT_BELOW: u32 = 8;

/// Entries `0..LEVELS` anchor each level's circular list, and flows follow.
#[derive(Clone, Copy)]
struct Entry {
    previous: u32,
    next: u32,
}

pub struct Hogs {
    entries: Vec<Entry>,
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
        let alone = |entry| Entry {
            previous: entry,
            next: entry,
        };
        Self {
            entries: (0..(LEVELS + flows) as u32).map(alone).collect(),
            in_use: 0,
        }
    }

    /// Files a flow under its excess, or nowhere if it has none.
    pub fn file(&mut self, flow: FlowId, excess: u32) {
        let own = LEVELS as u32 + flow.0;
        let Entry { previous, next } = self.entries[own as usize];
        self.entries[previous as usize].next = next;
        self.entries[next as usize].previous = previous;
        let (previous, next) = match level_of(excess) {
            0 => (own, own),
            level => {
                self.in_use |= 1 << level;
                (level, self.entries[level as usize].next)
            }
        };
        self.entries[own as usize] = Entry { previous, next };
        self.entries[previous as usize].next = own;
        self.entries[next as usize].previous = own;
    }

    /// A flow on the highest level, and that level. Its queue may have shrunk since.
    pub fn highest(&mut self) -> Option<(FlowId, u32)> {
        loop {
            let level = self.in_use.checked_ilog2()?;
            match self.entries[level as usize].next.checked_sub(LEVELS as u32) {
                Some(flow) => return Some((FlowId(flow), level)),
                None => self.in_use &= !(1 << level),
            }
        }
    }
}
