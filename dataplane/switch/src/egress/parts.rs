//! The parts of a port that its stages work on, and the steps that several stages take.

use shiftplane_memory::Table;
use shiftplane_sched::port::Order;
use shiftplane_sched::{Bytes, FlowId, Nanos, Rate, Time};

use super::audit::Audit;
use super::backlogged::Backlogged;
use super::counters::Counters;
use super::deferred::Deferred;
use super::delays::Recorder;
use super::flow::{Flags, Flow};
use super::lookahead::Lookahead;
use super::outlet::Outlet;
use super::queue::{Arrival, Queued, Queues};
use super::random::Random;
use super::spec::{BEST_EFFORT, FlowTerms, PortSpec};
use super::stats::DropReason;
use super::wire::Wire;
use crate::device::Frame;

/// How many parked flows one call may wake. Any more wait for the next poll, and so does the wire.
pub const WAKES_PER_CALL: u32 = 256;

pub struct Parts<F> {
    pub spec: PortSpec,
    /// The charged length of the longest frame.
    pub full_frame: Bytes,
    pub link_is_up: bool,
    pub flows: Table<Flow>,
    pub queues: Queues<F>,
    pub backlogged: Backlogged,
    pub deferred: Deferred,
    pub wire: Wire,
    pub audit: Audit,
    pub counters: Counters,
    pub delays: Recorder,
    pub lookahead: Lookahead,
    pub random: Random,
}

impl<F: Frame> Parts<F> {
    /// It has no buffers yet. `rounding` is the scheduler's.
    pub fn new(spec: PortSpec, rounding: Time) -> Self {
        let ids = spec.max_flows as usize + 1;
        let mut parts = Self {
            spec: PortSpec { buffers: 0, ..spec },
            full_frame: spec.charge(spec.max_frame),
            link_is_up: true,
            flows: Table::filled(ids, Flow::default()),
            queues: Queues::new(&spec, ids),
            backlogged: Backlogged::new(ids),
            deferred: Deferred::new(ids),
            wire: Wire::new(&spec, rounding),
            audit: Audit::default(),
            counters: Counters::new(ids),
            delays: Recorder::new(ids),
            lookahead: Lookahead::default(),
            random: Random::default(),
        };
        parts.audit.set_port(spec.tx_ahead, rounding);
        let best_effort = &mut parts.flows[BEST_EFFORT.index()];
        let is_unscheduled = spec.leaves_unscheduled(BEST_EFFORT, Rate::ZERO);
        best_effort.flags.set(Flags::UNSCHEDULED, is_unscheduled);
        (parts.queues).set_terms(&mut best_effort.queue, &FlowTerms::new(Rate::ZERO));
        parts
    }

    /// An event at the real time `real`, and the service time at which the scheduler sees it.
    #[inline(always)]
    pub fn event(&mut self, real: Nanos) -> (Arrival, Time) {
        let now = self.wire.event_time();
        let service = now.to_nanos_wrapping();
        (Arrival { real, service }, now)
    }

    /// Wakes the parked flows that are due by `limit`, each at its own time. False if `budget` ran
    /// out first.
    #[inline(always)]
    pub fn wake<O: Order + ?Sized>(
        &mut self,
        order: &mut O,
        limit: Time,
        budget: &mut u32,
    ) -> bool {
        while self.backlogged.next_due() <= limit {
            let due = self.backlogged.next_due();
            let now = self.wire.scheduler_time_at(due);
            order.prepare(now);
            while self.backlogged.next_due() == due {
                let Some(rest) = budget.checked_sub(1) else {
                    return false;
                };
                *budget = rest;
                self.wake_first(order, now);
            }
        }
        true
    }

    /// Wakes the flow that is due first. The order must have been prepared for `now`.
    #[inline(always)]
    pub fn wake_first<O: Order + ?Sized>(&mut self, order: &mut O, now: Time) {
        if let Some((id, flow)) = self.backlogged.unpark_first(&mut self.flows)
            && let Some(head) = flow.queue.head()
        {
            let head = self.queues.charged(head);
            self.backlogged.make_ready(order, (id, flow), head, now);
        }
    }

    #[inline(always)]
    pub fn drop_frame(
        &mut self,
        (frame, id): (F, FlowId),
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) {
        (self.counters).dropped(id, &mut self.flows[id.index()].dropped, reason);
        outlet.dropped(frame, id, reason);
    }

    /// Drops a packet that has been unlinked from behind its flow's head.
    pub fn drop_follower<O: Order + ?Sized>(
        &mut self,
        order: &mut O,
        (packet, id): (Queued, FlowId),
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) {
        let flow = &mut self.flows[id.index()];
        if order.wants_every_packet() && flow.shows_followers() {
            order.discard(id, self.queues.charged(packet));
        }
        if let (Some(frame), _) = self.queues.release(&mut flow.queue, packet) {
            self.drop_frame((frame, id), reason, outlet);
        }
    }
}
