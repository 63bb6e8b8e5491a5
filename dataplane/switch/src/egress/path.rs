//! A packet's way through the port, compiled once for each discipline.

use shiftplane_sched::{FlowId, Nanos, Packet, PacketId, Promise, Scheduler, Time, Visitor};

use super::audit::{Arrival, Audit, Sent};
use super::queues::{Queues, Room, Taken};
use super::wire::Wire;
use super::{BEST_EFFORT, DropReason, FlowTerms, Outlet, PortSpec};
use crate::{Burst, Frame};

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
    pub wire: Wire,
    pub audit: Audit,
    pub best_effort: BestEffort,
    /// Counts the schedulers that the port has had.
    pub generation: u32,
}

impl<F: Frame> Path<F> {
    pub fn new(spec: PortSpec) -> Self {
        let flows = spec.max_flows as usize + 1;
        let mut queues = Queues::new(flows);
        queues.set_terms(BEST_EFFORT, &FlowTerms::new(Default::default()));
        Self {
            queues,
            wire: Wire::new(&spec),
            audit: Audit::new(flows),
            best_effort: BestEffort::without_rate(&spec),
            generation: 0,
            spec,
        }
    }

    #[inline]
    pub fn is_scheduled(&self, flow: FlowId) -> bool {
        self.best_effort != BestEffort::Unscheduled || flow != BEST_EFFORT
    }

    /// Sends a frame at once, on a port where nothing waits.
    #[inline]
    fn pass<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        (frame, flow): (F, FlowId),
        arrived: Nanos,
        outlet: &mut impl Outlet<F>,
    ) {
        let packet = Packet {
            id: PacketId(0),
            len: self.spec.charge(frame.length()),
        };
        let start = self.wire.start();
        let promise = if self.is_scheduled(flow) {
            scheduler.pass(flow, packet, start)
        } else {
            None
        };
        let arrival = Arrival {
            real: arrived,
            service: start.to_nanos(),
        };
        self.transmit((frame, flow), packet, arrival, promise, outlet);
    }

    #[inline]
    fn queue<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        (frame, flow): (F, FlowId),
        (arrival, now): (Arrival, Time),
        outlet: &mut impl Outlet<F>,
    ) {
        let charged = self.spec.charge(frame.length());
        match self.queues.room_for(flow, charged) {
            Room::Yes => {}
            Room::After(hog) => self.push_out(scheduler, hog, outlet),
            Room::No(reason) => return self.drop(frame, flow, reason, outlet),
        }
        let (packet, is_head) = self.queues.push(flow, frame, charged, arrival);
        if self.is_scheduled(flow) {
            scheduler.arrive(flow, packet, is_head, now);
        }
    }

    fn push_out<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        hog: FlowId,
        outlet: &mut impl Outlet<F>,
    ) {
        let taken = self.queues.pop_second(hog);
        if self.is_scheduled(hog) {
            scheduler.discard(hog, taken.packet);
        }
        if let Some(frame) = taken.frame {
            self.drop(frame, hog, DropReason::PushedOut, outlet);
        }
    }

    #[inline]
    fn drop(&mut self, frame: F, flow: FlowId, reason: DropReason, outlet: &mut impl Outlet<F>) {
        self.audit.dropped(flow, reason);
        outlet.dropped(frame, flow, reason);
    }

    /// Takes the packet that should start at `now`.
    #[inline]
    fn take_next<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        now: Time,
    ) -> Option<(FlowId, Taken<F>, Option<Promise>)> {
        let Some(flow) = scheduler.pick(now) else {
            let waits = !self.is_scheduled(BEST_EFFORT) && self.queues.len(BEST_EFFORT) > 0;
            return waits.then(|| (BEST_EFFORT, self.queues.pop(BEST_EFFORT), None));
        };
        let taken = self.queues.pop(flow);
        let mut next = taken.next;
        if self.best_effort == BestEffort::Leaving && flow == BEST_EFFORT {
            self.unschedule_best_effort(scheduler);
            next = None;
        }
        let promise = scheduler.depart(flow, taken.packet, next, now);
        Some((flow, taken, promise))
    }

    #[cold]
    fn unschedule_best_effort<S: Scheduler>(&mut self, scheduler: &mut S) {
        self.best_effort = BestEffort::Unscheduled;
        for packet in self.queues.packets(BEST_EFFORT) {
            scheduler.discard(BEST_EFFORT, packet);
        }
    }

    #[inline]
    fn transmit(
        &mut self,
        (frame, flow): (F, FlowId),
        packet: Packet,
        arrival: Arrival,
        promise: Option<Promise>,
        outlet: &mut impl Outlet<F>,
    ) {
        let (service_end, real_end) = self.wire.send(packet.len);
        let sent = Sent {
            flow,
            frame_len: frame.length(),
            charged: packet.len,
            arrival,
            promise,
            service_end,
            real_end,
        };
        let departure = self.audit.sent(&sent, self.wire.tx_ahead());
        outlet.sent(frame, departure);
    }
}

impl BestEffort {
    /// Where nothing is promised, rates do not matter and best-effort keeps its place in line.
    pub fn without_rate(spec: &PortSpec) -> Self {
        match spec.discipline {
            shiftplane_sched::Discipline::Fifo => Self::Scheduled,
            _ => Self::Unscheduled,
        }
    }
}

pub struct Receive<'a, F, O> {
    pub path: &'a mut Path<F>,
    pub burst: &'a mut Burst<F>,
    pub flows: &'a [FlowId],
    pub arrived: Nanos,
    pub outlet: &'a mut O,
}

impl<F: Frame, O: Outlet<F>> Visitor for Receive<'_, F, O> {
    type Output = ();

    fn visit<S: Scheduler>(self, scheduler: &mut S) {
        let Self {
            path,
            outlet,
            arrived,
            ..
        } = self;
        let mut frames = self.burst.drain(..).zip(self.flows.iter().copied());
        if !path.audit.port.link_up {
            return frames
                .for_each(|(frame, flow)| path.drop(frame, flow, DropReason::LinkDown, outlet));
        }
        if path.queues.queued() == 0 && scheduler.is_work_conserving() {
            let horizon = path.wire.horizon();
            while path.wire.free() < horizon && outlet.has_room() {
                match frames.next() {
                    None => return,
                    Some((frame, flow)) if frame.length() > path.spec.max_frame => {
                        path.drop(frame, flow, DropReason::Oversize, outlet);
                    }
                    Some(frame) => path.pass(scheduler, frame, arrived, outlet),
                }
            }
        }
        let now = path.wire.event_time();
        let arrival = Arrival {
            real: arrived,
            service: now.to_nanos(),
        };
        for (frame, flow) in frames {
            if frame.length() > path.spec.max_frame {
                path.drop(frame, flow, DropReason::Oversize, outlet);
            } else {
                path.queue(scheduler, (frame, flow), (arrival, now), outlet);
            }
        }
        path.wire.wanted = path.queues.queued() > 0;
    }
}

pub struct Send<'a, F, O> {
    pub path: &'a mut Path<F>,
    /// Frames must start before this service time.
    pub limit: Time,
    pub outlet: &'a mut O,
}

impl<F: Frame, O: Outlet<F>> Visitor for Send<'_, F, O> {
    type Output = ();

    fn visit<S: Scheduler>(self, scheduler: &mut S) {
        let Self {
            path,
            limit,
            outlet,
        } = self;
        while path.queues.queued() > 0 && path.wire.free() < limit && outlet.has_room() {
            let start = path.wire.start();
            if let Some((flow, taken, promise)) = path.take_next(scheduler, start) {
                if let Some(frame) = taken.frame {
                    path.transmit((frame, flow), taken.packet, taken.arrival, promise, outlet);
                }
                continue;
            }
            match scheduler
                .next_release()
                .filter(|&release| start < release && release < limit)
            {
                Some(release) => path.wire.idle_until(release),
                None => {
                    path.wire.wanted = false;
                    return;
                }
            }
        }
        path.wire.wanted = path.queues.queued() > 0;
    }
}

pub struct Purge<'a, F, O> {
    pub path: &'a mut Path<F>,
    pub most: usize,
    pub reason: DropReason,
    pub outlet: &'a mut O,
}

impl<F: Frame, O: Outlet<F>> Visitor for Purge<'_, F, O> {
    type Output = ();

    fn visit<S: Scheduler>(self, scheduler: &mut S) {
        let Self { path, outlet, .. } = self;
        path.wire.wanted = false;
        let now = path.wire.event_time();
        for _ in 0..self.most {
            let Some((flow, taken, promise)) = path.take_next(scheduler, now) else {
                break;
            };
            if let Some(promise) = promise {
                path.audit.forfeited(flow, taken.arrival, promise);
            }
            if let Some(frame) = taken.frame {
                path.drop(frame, flow, self.reason, outlet);
            }
        }
    }
}
