//! Loads flows' records before they are needed, on a port with more flows than the cache holds.
//!
//! Each record tells where the next one is, so a packet would wait for several misses in a row.
//! Loading a step at a time, for many packets at once, lets the misses overlap.

use shiftplane_sched::{FlowId, Scheduler};

use super::path::Path;

/// With fewer flows, or fewer packets queued, their records stay in the second-level cache.
const CACHED: u32 = 2_048;
/// Packets between loading a queue and reading it, which is about one miss of time.
const LEAD: usize = 4;

#[derive(Default)]
pub struct Foresight {
    has_many_flows: bool,
    /// The last flows foretold, as a ring.
    foretold: [FlowId; LEAD],
    next: usize,
}

impl Foresight {
    /// Ids are given out from the lowest, so the highest tells how many are in use.
    pub fn admitted(&mut self, flow: FlowId) {
        self.has_many_flows |= flow.0 > CACHED;
    }
}

impl<F> Path<F> {
    #[inline(always)]
    pub fn prepare_arrivals(&self, scheduler: &impl Scheduler, flows: &[FlowId], may_pass: bool) {
        if !self.foresight.has_many_flows {
            return;
        }
        let leaves_soon = self.queues.queued() <= CACHED;
        for &flow in flows {
            scheduler.prefetch(flow);
            if leaves_soon {
                self.audit.prefetch(flow);
            }
            if !may_pass {
                self.queues.prefetch(flow);
            }
        }
        if !leaves_soon {
            for &flow in flows {
                self.queues.slots.prefetch_tail(self.queues.chain(flow));
            }
        }
    }

    #[inline(always)]
    pub fn departures_need_foresight(&self) -> bool {
        self.foresight.has_many_flows && self.queues.queued() > CACHED
    }

    /// The scheduler expects to serve this flow soon.
    #[inline(always)]
    pub fn prepare_departure(&mut self, flow: FlowId) {
        self.queues.prefetch(flow);
        self.audit.prefetch(flow);
        let Foresight { foretold, next, .. } = &mut self.foresight;
        let earlier = std::mem::replace(&mut foretold[*next % LEAD], flow);
        *next = next.wrapping_add(1);
        self.queues.slots.prefetch_head(self.queues.chain(earlier));
    }
}
