//! Each rate class's ring of holes, indexed by I. An earlier hole has more credit.

use super::Tick;
use crate::FlowId;
use crate::foretold::Foretold;

/// A ring spans at least this many Lmax of credit. Anything beyond goes into its end hole.
const RING_SPAN: f64 = 5.0;
/// How far along a hole its flows are foretold, which is two bursts of the busiest class.
const SCOUT_LEAD: u8 = 96;
const WORD: usize = u64::BITS as usize;

/// Flow `id` is member `id + 1`, so that zeroed memory is empty and writes to `NOBODY` are free.
type Member = u32;
const NOBODY: Member = 0;
/// Marks a `previous` that is the number of the hole whose first member this is.
const HOLE_TAG: u32 = 1 << 31;

#[derive(Clone, Copy, Default)]
struct Neighbours {
    next: Member,
    /// `NOBODY` for a flow that is in no hole.
    previous: u32,
}

#[derive(Clone, Copy, Default)]
struct Ring {
    /// Where the best hole begins.
    best: Tick,
    /// No filled hole begins after this.
    last: Tick,
    /// A hole is `1 << width_bits` ticks wide.
    width_bits: u32,
    /// The last flow foretold in the best hole, and about how far along that is.
    scout: Member,
    lead: u8,
    occupied: bool,
    prepared: bool,
}

pub struct Holes {
    rings: Vec<Ring>,
    /// A power of two, and at least a word.
    ring_len: usize,
    firsts: Vec<Member>,
    filled: Vec<u64>,
    neighbours: Vec<Neighbours>,
}

impl Holes {
    /// `widest` is each class's widest hole in ticks, and `widest_credit` is that in Lmax.
    pub fn new(widest: impl Iterator<Item = u64>, widest_credit: f64, flows: usize) -> Self {
        let ring = |ticks: u64| Ring {
            width_bits: ticks.max(1).ilog2(),
            ..Ring::default()
        };
        let rings: Vec<_> = widest.map(ring).collect();
        // Rounding a width down to a power of two can halve it.
        let needed = (RING_SPAN / (widest_credit / 2.0)) as usize;
        let ring_len = needed.next_power_of_two().max(WORD);
        Self {
            firsts: vec![NOBODY; rings.len() * ring_len],
            filled: vec![0; rings.len() * ring_len / WORD],
            neighbours: vec![Neighbours::default(); flows + 1],
            rings,
            ring_len,
        }
    }

    /// Touches a ring's memory at admission, so that unused classes cost none and packets meet
    /// no page fault.
    pub fn prepare(&mut self, class: usize) {
        if !std::mem::replace(&mut self.rings[class].prepared, true) {
            self.firsts[class * self.ring_len..][..self.ring_len].fill(NOBODY);
        }
    }

    /// Returns where the class's best hole begins, if this changed it.
    #[inline(always)]
    pub fn insert(&mut self, class: usize, flow: FlowId, start: Tick) -> Option<Tick> {
        let ring = &mut self.rings[class];
        let mut begins = Tick(start.0 >> ring.width_bits << ring.width_bits);
        let reach = (self.ring_len as i64 - 1) << ring.width_bits;
        let after_best = begins.since(ring.best);
        let mut new_best = None;
        if !ring.occupied {
            (ring.best, ring.last, ring.occupied) = (begins, begins, true);
            new_best = Some(begins);
        } else if after_best < 0 {
            let before_last = ring.last.since(begins).min(reach);
            begins = Tick(ring.last.0.wrapping_sub(before_last as u64));
            (ring.best, ring.lead) = (begins, 0);
            new_best = Some(begins);
        } else {
            let after_best = after_best.min(reach);
            let furthest = after_best.max(ring.last.since(ring.best));
            begins = Tick(ring.best.0.wrapping_add(after_best as u64));
            ring.last = Tick(ring.best.0.wrapping_add(furthest as u64));
        }
        self.push(self.hole(class, begins), flow.0 + 1);
        new_best
    }

    /// A flow in a hole that has one.
    #[inline(always)]
    pub fn first(&self, hole: usize) -> FlowId {
        FlowId(self.firsts[hole] - 1)
    }

    /// Removes [`Self::first`], and tells whether that emptied its hole.
    #[inline(always)]
    pub fn pop(&mut self, hole: usize, first: FlowId) -> bool {
        let next = std::mem::take(&mut self.neighbours[first.index() + 1]).next;
        self.set_first(hole, next);
        next == NOBODY
    }

    /// After `popped` flows have left the class's best hole, names more from further along it.
    #[inline(always)]
    pub fn scout(&mut self, class: usize, popped: u8, foretold: &mut Foretold) {
        let first = self.firsts[self.best_hole(class)];
        let ring = &mut self.rings[class];
        ring.lead = ring.lead.saturating_sub(popped);
        // Many classes have holes that empty long before a full lead would pay.
        for _ in 0..(SCOUT_LEAD - ring.lead).min(2 * popped) {
            let next = match ring.lead {
                0 => first,
                _ => self.neighbours[ring.scout as usize].next,
            };
            if next == NOBODY {
                return;
            }
            (ring.scout, ring.lead) = (next, ring.lead + 1);
            foretold.push(FlowId(next - 1));
        }
    }

    /// Removes a flow from whichever hole it is in, and tells whether it was in one.
    pub fn remove(&mut self, flow: FlowId) -> bool {
        let Neighbours { next, previous } = std::mem::take(&mut self.neighbours[flow.index() + 1]);
        if previous & HOLE_TAG != 0 {
            self.set_first((previous & !HOLE_TAG) as usize, next);
        } else if previous != NOBODY {
            self.neighbours[previous as usize].next = next;
            self.neighbours[next as usize].previous = previous;
        }
        previous != NOBODY
    }

    /// Moves a class on to its first filled hole, and returns where that begins.
    #[inline(always)]
    pub fn find_best(&mut self, class: usize) -> Option<Tick> {
        let first_hole = class * self.ring_len;
        let ring = &mut self.rings[class];
        ring.lead = 0;
        let from = (ring.best.0 >> ring.width_bits) as usize;
        let span = (ring.last.since(ring.best) >> ring.width_bits) as usize;
        let mut skipped = 0;
        while skipped <= span {
            let at = (from + skipped) & (self.ring_len - 1);
            let ahead = self.filled[(first_hole + at) / WORD] >> (at % WORD);
            if ahead != 0 {
                let holes = skipped as u64 + u64::from(ahead.trailing_zeros());
                ring.best.0 = ring.best.0.wrapping_add(holes << ring.width_bits);
                return Some(ring.best);
            }
            skipped += WORD - at % WORD;
        }
        ring.occupied = false;
        None
    }

    #[inline(always)]
    fn hole(&self, class: usize, begins: Tick) -> usize {
        let in_ring = (begins.0 >> self.rings[class].width_bits) as usize & (self.ring_len - 1);
        class * self.ring_len + in_ring
    }

    #[inline(always)]
    pub fn best_hole(&self, class: usize) -> usize {
        self.hole(class, self.rings[class].best)
    }

    #[inline(always)]
    fn push(&mut self, hole: usize, member: Member) {
        let next = std::mem::replace(&mut self.firsts[hole], member);
        let previous = HOLE_TAG | hole as u32;
        self.neighbours[next as usize].previous = member;
        self.neighbours[member as usize] = Neighbours { next, previous };
        self.filled[hole / WORD] |= 1 << (hole % WORD);
    }

    #[inline(always)]
    fn set_first(&mut self, hole: usize, member: Member) {
        self.firsts[hole] = member;
        self.neighbours[member as usize].previous = HOLE_TAG | hole as u32;
        if member == NOBODY {
            self.filled[hole / WORD] &= !(1 << (hole % WORD));
        }
    }
}
