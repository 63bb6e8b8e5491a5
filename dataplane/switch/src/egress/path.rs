//! One packet's way through the port.

use shiftplane_sched::{
    Bytes, Discipline, FlowId, Nanos, Packet, PacketId, Promise, Rate, Scheduler, Spare, Time,
};

use super::audit::{Arrival, Audit, Sent};
use super::foresight::Foresight;
use super::front::{Fronts, NO_FRONT};
use super::queues::{Queues, Room};
use super::slots::Freed;
use super::wire::Wire;
use super::{BEST_EFFORT, DropReason, FlowTerms, Outlet, PortSpec};
use crate::Frame;

/// Best-effort traffic with no rate stays out of the scheduler, and goes when nothing else waits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BestEffort {
    Scheduled,
    /// It has lost its rate, but the scheduler still has its head packet.
    Leaving,
    Unscheduled,
}

/// All of a port but its classifier and scheduler.
pub struct Path<F> {
    pub spec: PortSpec,
    pub queues: Queues<F>,
    pub fronts: Fronts,
    pub wire: Wire,
    pub audit: Audit,
    pub foresight: Foresight,
    pub best_effort: BestEffort,
    /// Counts the schedulers that the port has had.
    pub generation: u32,
}

/// A packet that the scheduler has let go.
pub struct Leaving<F> {
    pub flow: FlowId,
    pub frame: F,
    pub frame_len: Bytes,
    pub charged: Bytes,
    pub arrival: Arrival,
    pub promise: Option<Promise>,
}

impl<F: Frame> Path<F> {
    pub fn new(spec: PortSpec) -> Self {
        let flows = spec.max_flows as usize + 1;
        let mut queues = Queues::new(flows, spec.tariff());
        queues.set_terms(BEST_EFFORT, &FlowTerms::new(Rate::ZERO), NO_FRONT);
        Self {
            queues,
            fronts: Fronts::new(&spec),
            wire: Wire::new(&spec),
            audit: Audit::new(flows),
            foresight: Foresight::default(),
            best_effort: BestEffort::without_rate(&spec),
            generation: 0,
            spec,
        }
    }

    #[inline]
    pub fn is_scheduled(&self, flow: FlowId) -> bool {
        self.best_effort != BestEffort::Unscheduled || flow != BEST_EFFORT
    }

    #[inline]
    pub fn has_ceiling(&self, flow: FlowId) -> bool {
        self.fronts.has_ceilings() && self.fronts.has_ceiling(self.queues.front(flow))
    }

    /// Sends a frame at once, on a port where nothing waits.
    #[inline(always)]
    pub fn pass<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        (frame, frame_len, flow): (F, Bytes, FlowId),
        arrived: Nanos,
        outlet: &mut impl Outlet<F>,
    ) {
        let charged = self.spec.charge(frame_len);
        let start = self.wire.start();
        let promise = if self.is_scheduled(flow) {
            scheduler.pass(
                flow,
                Packet {
                    id: PacketId(0),
                    len: charged,
                },
                start,
            )
        } else {
            None
        };
        let arrival = Arrival {
            real: arrived,
            service: start.to_nanos_wrapping(),
        };
        self.transmit(
            Leaving {
                flow,
                frame,
                frame_len,
                charged,
                arrival,
                promise,
            },
            outlet,
        );
    }

    /// Takes in a frame, whatever that needs.
    pub fn queue(
        &mut self,
        scheduler: &mut dyn Scheduler,
        (frame, flow): (F, FlowId),
        (arrival, now): (Arrival, Time),
        outlet: &mut impl Outlet<F>,
    ) {
        let frame_len = frame.length();
        if frame_len > self.spec.max_frame {
            return self.drop(frame, flow, DropReason::Oversize, outlet);
        }
        let (charged, front) = (self.spec.charge(frame_len), self.queues.front(flow));
        if front != NO_FRONT {
            self.shed(front, charged, outlet);
        }
        match self.queues.room_for(flow, charged) {
            Room::Yes => {}
            Room::After(hog) => self.push_out(scheduler, hog, outlet),
            Room::No(reason) => return self.drop(frame, flow, reason, outlet),
        }
        let packet = self.queues.store(flow, frame, frame_len, arrival);
        if front == NO_FRONT {
            self.show(scheduler, flow, packet, now);
        } else {
            self.hold(front, packet);
            self.feed(scheduler, front, 1, now, outlet);
        }
    }

    /// Puts a stored packet in its flow's queue, and tells the scheduler.
    #[inline]
    pub fn show(&mut self, scheduler: &mut dyn Scheduler, flow: FlowId, packet: Packet, now: Time) {
        let is_head = self.queues.push(flow, packet);
        if self.is_scheduled(flow) {
            scheduler.arrive(flow, packet, is_head, now);
        }
    }

    fn push_out(
        &mut self,
        scheduler: &mut dyn Scheduler,
        hog: FlowId,
        outlet: &mut impl Outlet<F>,
    ) {
        let front = self.queues.front(hog);
        if front != NO_FRONT && self.drop_held(front, DropReason::PushedOut, outlet) {
            return;
        }
        if let Some(packet) = self.queues.pop_second(hog) {
            if self.is_scheduled(hog) {
                scheduler.discard(hog, packet);
            }
            self.drop_stored(hog, packet, DropReason::PushedOut, outlet);
        }
    }

    #[inline]
    pub fn drop(
        &mut self,
        frame: F,
        flow: FlowId,
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) {
        self.audit.dropped(flow, reason);
        outlet.dropped(frame, flow, reason);
    }

    /// Drops a packet that has a buffer and is in no queue.
    pub fn drop_stored(
        &mut self,
        flow: FlowId,
        packet: Packet,
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) {
        if let Some(frame) = self.queues.release(flow, packet).frame {
            self.drop(frame, flow, reason, outlet);
        }
    }

    /// Takes the packet that starts at `now`, given what the scheduler picked.
    #[inline]
    pub fn take(
        &mut self,
        scheduler: &mut dyn Scheduler,
        picked: Option<FlowId>,
        now: Time,
        outlet: &mut impl Outlet<F>,
    ) -> Option<Leaving<F>> {
        let unscheduled_waits =
            || !self.is_scheduled(BEST_EFFORT) && self.queues.has_head(BEST_EFFORT);
        let flow = picked.or_else(|| unscheduled_waits().then_some(BEST_EFFORT))?;
        let front = self.queues.front(flow);
        if front != NO_FRONT {
            self.feed(scheduler, front, 2, now, outlet);
        }
        let (packet, mut next) = self.queues.pop(flow);
        if self.best_effort == BestEffort::Leaving && flow == BEST_EFFORT {
            self.unschedule_best_effort(scheduler);
            next = None;
        }
        let promise = picked.and_then(|_| scheduler.depart(flow, packet, next, now));
        Leaving::new(flow, packet, self.queues.release(flow, packet), promise)
    }

    #[cold]
    fn unschedule_best_effort(&mut self, scheduler: &mut dyn Scheduler) {
        self.best_effort = BestEffort::Unscheduled;
        for packet in self.queues.packets(BEST_EFFORT) {
            scheduler.discard(BEST_EFFORT, packet);
        }
    }

    #[inline(always)]
    pub fn transmit(&mut self, leaving: Leaving<F>, outlet: &mut impl Outlet<F>) {
        let (service_end, real_end) = self.wire.send(leaving.charged);
        let sent = Sent {
            flow: leaving.flow,
            frame_len: leaving.frame_len,
            charged: leaving.charged,
            arrival: leaving.arrival,
            promise: leaving.promise,
            service_end,
            real_end,
        };
        let departure = self.audit.sent(&sent, self.wire.tx_ahead());
        outlet.sent(leaving.frame, departure);
    }
}

impl<F> Leaving<F> {
    #[inline(always)]
    pub fn new(
        flow: FlowId,
        packet: Packet,
        freed: Freed<F>,
        promise: Option<Promise>,
    ) -> Option<Self> {
        Some(Self {
            flow,
            frame: freed.frame?,
            frame_len: freed.frame_len,
            charged: packet.len,
            arrival: freed.arrival,
            promise,
        })
    }
}

impl BestEffort {
    /// Where nothing is promised, rates do not matter and best-effort keeps its place in line.
    /// Where it takes the spare capacity, the scheduler must know that it waits.
    pub fn without_rate(spec: &PortSpec) -> Self {
        match spec.discipline {
            Discipline::Fifo => Self::Scheduled,
            other if other.takes_spare() && spec.spare == Spare::BestEffort => Self::Scheduled,
            _ => Self::Unscheduled,
        }
    }
}
