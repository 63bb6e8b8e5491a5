//! The stage in front of the queue of a flow that has a ceiling or queue management.
//!
//! Its packets wait here, and move on only just before the scheduler needs them. A ceiling lets
//! each move on no later than the previous one's guaranteed-rate clock, so the flow's deadlines
//! are unchanged (Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms", Theorem 5).

mod codel;
mod fair;
mod feed;
mod timers;

use fair::{Round, SubQueues};
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Pace, Rate, Time};
pub use timers::NEVER;
use timers::Timers;

use super::slots::Chain;
use super::{FlowTerms, PortSpec};

/// A flow's place among the fronts. Zero is none.
pub type FrontId = u32;
pub const NO_FRONT: FrontId = 0;

#[derive(Clone, Copy, Default)]
struct Front {
    flow: FlowId,
    rate: Rate,
    delay: Option<Nanos>,
    ceiling: Option<Pace>,
    /// When the ceiling lets the next packet move on.
    eligible: Time,
    /// Arrivals join `plain` while the flow's backlog is within this, and sub-queues beyond it.
    managed_above: Option<Bytes>,
    /// The backlog that the scheduler must be shown.
    shown_bytes: u32,
    held_packets: u32,
    held_bytes: u32,
    plain: Chain,
    round: Round,
}

/// Memory is reserved for every flow, and touched only for those that have a front.
pub struct Fronts {
    fronts: Vec<Front>,
    free: Vec<FrontId>,
    sub_queues: SubQueues,
    timers: Timers,
    ceilings: u32,
}

impl Fronts {
    pub fn new(spec: &PortSpec) -> Self {
        let capacity = spec.max_flows as usize + 2;
        let mut new = Self {
            fronts: Vec::with_capacity(capacity),
            free: Vec::with_capacity(capacity),
            sub_queues: SubQueues::new(spec.buffers, capacity, spec.charge(spec.max_frame)),
            timers: Timers::new(capacity),
            ceilings: 0,
        };
        new.add();
        new
    }

    /// No flow's ceiling lets a packet go before this service time.
    #[inline]
    pub fn next_due(&self) -> Time {
        self.timers.next
    }

    #[inline]
    pub fn has_ceilings(&self) -> bool {
        self.ceilings > 0
    }

    #[inline]
    pub fn has_ceiling(&self, id: FrontId) -> bool {
        self.fronts[id as usize].ceiling.is_some()
    }

    /// Applies a flow's terms, and returns its front. It keeps one it no longer needs, which may
    /// hold packets, until [`Self::close`].
    pub fn set_terms(
        &mut self,
        id: FrontId,
        flow: FlowId,
        terms: &FlowTerms,
        spec: &PortSpec,
    ) -> FrontId {
        let id = match id {
            NO_FRONT if terms.ceiling.is_none() && terms.managed_above.is_none() => return id,
            NO_FRONT => self.free.pop().unwrap_or_else(|| self.add()),
            _ => id,
        };
        let front = &mut self.fronts[id as usize];
        let ceiling = terms
            .ceiling
            .map(|ceiling| Pace::of_wire(ceiling.max(terms.rate)));
        if ceiling != front.ceiling {
            self.ceilings =
                self.ceilings + u32::from(ceiling.is_some()) - u32::from(front.ceiling.is_some());
            front.eligible = Time::ZERO;
        }
        (front.flow, front.rate, front.ceiling) = (flow, terms.rate, ceiling);
        (front.managed_above, front.delay) = (terms.managed_above, terms.delay);
        self.reshape(id, spec);
        id
    }

    /// Works out how much of its backlog the port's discipline must see.
    pub fn reshape(&mut self, id: FrontId, spec: &PortSpec) {
        if id == NO_FRONT {
            return;
        }
        let front = &mut self.fronts[id as usize];
        front.shown_bytes = match spec.discipline {
            // These stamp a packet only when it becomes the head.
            Discipline::TimeShift | Discipline::Fmcf | Discipline::Mcf => 0,
            Discipline::Fifo if front.ceiling.is_none() => u32::MAX,
            // Behind this much, a packet's clock no longer depends on when it arrives.
            _ => {
                spec.bounds(front.delay)
                    .backlog_bound(front.rate, spec.charge(spec.max_frame))
                    .0
            }
        };
    }

    /// Frees the front of a flow with no packets.
    pub fn close(&mut self, id: FrontId) {
        if id != NO_FRONT {
            let front = &mut self.fronts[id as usize];
            self.ceilings -= u32::from(front.ceiling.take().is_some());
            self.timers.cancel(id);
            self.free.push(id);
        }
    }

    fn add(&mut self) -> FrontId {
        self.timers.add_timer();
        self.fronts.push(Front {
            round: self.sub_queues.add_round(),
            ..Front::default()
        });
        self.fronts.len() as u32 - 1
    }
}
