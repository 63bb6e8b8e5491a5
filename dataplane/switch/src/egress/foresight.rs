//! Loads flows' records before they are needed, on a port with more flows than the cache holds.
//!
//! Each record tells where the next one is, so a packet would wait for several misses in a row.
//! Loading a step at a time, for many packets at once, lets the misses overlap. These are real loads in short
//! loops: a CPU may drop a prefetch whose page it has yet to find.

use arrayvec::ArrayVec;
use shiftplane_sched::{FlowId, Scheduler};

use super::path::Path;
use crate::device::preload_frames;
use crate::{BURST, Frame};

/// With fewer flows, or fewer packets queued, their records stay in the second-level cache.
const CACHED: u32 = 2_048;

#[derive(Default)]
pub struct Foresight {
    has_many_flows: bool,
}

impl Foresight {
    /// Ids are given out from the lowest, so the highest tells how many are in use.
    pub fn admitted(&mut self, flow: FlowId) {
        self.has_many_flows |= flow.0 > CACHED;
    }
}

impl<F: Frame> Path<F> {
    #[inline(always)]
    pub fn prepare_arrivals(
        &self,
        scheduler: &impl Scheduler,
        (frames, flows): (&[F], &[FlowId]),
        may_pass: bool,
    ) {
        let leaves_soon = self.queues.queued() <= CACHED;
        if !leaves_soon {
            preload_frames(frames);
        }
        if !self.foresight.has_many_flows {
            return;
        }
        for &flow in flows {
            scheduler.preload(flow);
            if leaves_soon {
                self.audit.preload(flow);
            }
            if !may_pass {
                self.queues.preload(flow);
            }
        }
        if !leaves_soon {
            for &flow in flows {
                self.queues.slots.preload_tail(self.queues.chain(flow));
            }
        }
    }

    #[inline(always)]
    pub fn prepare_departures(&self, scheduler: &mut impl Scheduler) {
        if !self.foresight.has_many_flows || self.queues.queued() <= CACHED {
            return;
        }
        let mut flows = ArrayVec::<_, { 2 * BURST }>::new();
        scheduler.foretell(|flow| _ = flows.try_push(flow));
        for &flow in &flows {
            self.queues.preload(flow);
            self.audit.preload(flow);
            scheduler.preload(flow);
        }
        for &flow in &flows {
            self.queues.slots.preload_head(self.queues.chain(flow));
        }
    }
}
