//! The least of the flows' ticks, where nobody asks whose it is.

use shiftplane_memory::Table;

use super::Tick;
use super::bitmap::{Bitmap, MOST_BUCKETS, buckets_for};
use crate::FlowId;
use crate::heap::Heap;

/// A wheel of counts, and a heap for the ticks outside its window.
pub struct Counts {
    counts: Table<u32>,
    /// No tick on the wheel is before this.
    window: Tick,
    far: Heap<Tick>,
    filled: Bitmap,
}

impl Counts {
    pub fn new(flows: usize) -> Self {
        // Its ticks are longer than a calendar's, so fewer reach as far.
        let buckets = buckets_for(flows / 4).min(MOST_BUCKETS / 4);
        Self {
            counts: Table::filled(buckets, 0),
            window: Tick(0),
            far: Heap::new(flows),
            filled: Bitmap::new(buckets),
        }
    }

    /// Tells whether the tick is far, which [`Self::remove`] needs to know.
    #[inline(always)]
    pub fn add(&mut self, flow: FlowId, tick: Tick) -> bool {
        let is_far = tick.since(self.window) as usize >= self.counts.len();
        if is_far {
            self.add_far(flow, tick);
        } else {
            let bucket = self.bucket(tick);
            self.counts[bucket] = self.filled.fill(bucket, &self.counts[bucket], &0) + 1;
        }
        is_far
    }

    #[inline(always)]
    pub fn remove(&mut self, flow: FlowId, tick: Tick, is_far: bool) {
        if is_far {
            return self.remove_far(flow);
        }
        let bucket = self.bucket(tick);
        self.counts[bucket] -= 1;
        self.filled.clear_if(bucket, self.counts[bucket] == 0);
    }

    /// The least tick, of which there must be one. The window moves up to it, or up to `soonest`,
    /// before which few ticks will be added.
    #[inline]
    pub fn least(&mut self, soonest: Tick) -> Tick {
        let distance = self.filled.distance_to_next(self.bucket(self.window));
        let near = distance.map(|distance| self.window.plus(distance as i64));
        let far = self.far.least().map(|(tick, _)| tick);
        let least = near.into_iter().chain(far).min().unwrap_or(soonest);
        let next = soonest.max(least);
        self.window = near.map_or(next, |near| self.window.max(near.min(next)));
        least
    }

    /// Starts the window of an empty wheel at `tick`.
    #[inline]
    pub fn restart(&mut self, tick: Tick) {
        self.window = tick;
    }

    #[inline(always)]
    fn bucket(&self, tick: Tick) -> usize {
        tick.0 as usize & (self.counts.len() - 1)
    }

    #[cold]
    fn add_far(&mut self, flow: FlowId, tick: Tick) {
        self.far.set(flow.0, tick);
    }

    #[cold]
    fn remove_far(&mut self, flow: FlowId) {
        self.far.remove(flow.0);
    }
}
