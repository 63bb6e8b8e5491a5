//! Lists of flows by tick, within a window of ticks that moves forward.

use shiftplane_memory::Table;

use super::Tick;
use super::bitmap::{Bitmap, buckets_for};
use crate::FlowId;

const NONE: u32 = u32::MAX;
/// Further from the window than any tick in use.
const NEVER: i64 = 1 << 60;

pub struct Wheel {
    /// By bucket, the flow that was filed last.
    firsts: Table<u32>,
    /// By flow, the next in its bucket.
    links: Table<u32>,
    len: u32,
    window: Tick,
    first: Tick,
    filled: Bitmap,
}

impl Wheel {
    pub fn new(flows: usize) -> Self {
        let buckets = buckets_for(flows);
        Self {
            firsts: Table::filled(buckets, NONE),
            links: Table::filled(flows, NONE),
            len: 0,
            window: Tick(0),
            first: Tick(0).plus(NEVER),
            filled: Bitmap::new(buckets),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.len
    }

    /// The ticks in its window.
    #[inline(always)]
    pub fn span(&self) -> i64 {
        self.firsts.len() as i64
    }

    /// The least tick filed. If there is none, one that is later than any in use.
    #[inline(always)]
    pub fn first(&self) -> Tick {
        self.first
    }

    #[inline(always)]
    pub fn covers(&self, tick: Tick) -> bool {
        (tick.since(self.window) as usize) < self.firsts.len()
    }

    /// Starts the window at `tick`, or as near as it can with what is filed.
    #[inline(always)]
    pub fn move_window(&mut self, tick: Tick) {
        if self.len == 0 {
            (self.window, self.first) = (tick, tick.plus(NEVER));
        } else {
            self.window = self.window.max(tick.min(self.first));
        }
    }

    /// The window must cover `tick`.
    #[inline(always)]
    pub fn file(&mut self, flow: FlowId, tick: Tick) {
        let bucket = self.bucket(tick);
        self.links[flow.index()] = self.filled.fill(bucket, &self.firsts[bucket], &NONE);
        self.firsts[bucket] = flow.0;
        self.len += 1;
        self.first = std::hint::select_unpredictable(tick < self.first, tick, self.first);
    }

    /// Takes a flow of the first tick. There must be one.
    #[inline(always)]
    pub fn pop(&mut self) -> FlowId {
        let bucket = self.bucket(self.first);
        let flow = self.firsts[bucket];
        self.unlink_first(bucket, flow);
        FlowId(flow)
    }

    /// Walks the one bucket. False if the flow is not in it.
    pub fn remove(&mut self, flow: FlowId, tick: Tick) -> bool {
        let bucket = self.bucket(tick);
        let mut previous = self.firsts[bucket];
        if previous == flow.0 {
            self.unlink_first(bucket, flow.0);
            return true;
        }
        while previous != NONE && self.links[previous as usize] != flow.0 {
            previous = self.links[previous as usize];
        }
        if previous != NONE {
            self.links[previous as usize] = self.links[flow.index()];
            self.len -= 1;
        }
        previous != NONE
    }

    #[inline(always)]
    fn bucket(&self, tick: Tick) -> usize {
        tick.0 as usize & (self.firsts.len() - 1)
    }

    #[inline(always)]
    fn unlink_first(&mut self, bucket: usize, flow: u32) {
        let next = self.links[flow as usize];
        self.firsts[bucket] = next;
        self.len -= 1;
        if next == NONE {
            self.filled.clear_if(bucket, true);
            let from = self.bucket(self.first);
            self.first = match (self.len > 0).then(|| self.filled.distance_to_next(from)) {
                Some(Some(distance)) => self.first.plus(distance as i64),
                _ => self.window.plus(NEVER),
            };
        }
    }
}
