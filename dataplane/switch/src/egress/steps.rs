//! The port's steps over a burst: the tight loops, and what to do when they stop.

use shiftplane_sched::{FlowId, Nanos, Scheduler, Time, Visitor};

use super::audit::Arrival;
use super::front::NEVER;
use super::path::Path;
use super::plain::Stop;
use super::{DropReason, Outlet};
use crate::{Burst, Frame};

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
        let flows = &self.flows[..self.burst.len().min(self.flows.len())];
        let may_pass = path.queues.queued() == 0 && scheduler.is_work_conserving();
        path.prepare_arrivals(scheduler, (self.burst, flows), may_pass);
        let mut frames = self.burst.drain(..).zip(flows.iter().copied());
        if !path.audit.port.link_up {
            return frames
                .for_each(|(frame, flow)| path.drop(frame, flow, DropReason::LinkDown, outlet));
        }
        let mut handed_back = None;
        if may_pass {
            handed_back = path.pass_plain(scheduler, &mut frames, arrived, outlet);
            if handed_back.is_none() {
                return;
            }
        }
        if path.fronts.next_due() <= path.wire.present() {
            path.feed_due(scheduler, path.wire.present(), outlet);
        }
        let now = path.wire.event_time();
        let arrival = Arrival {
            real: arrived,
            service: now.to_nanos(),
        };
        while let Some(unusual) = handed_back
            .take()
            .or_else(|| path.queue_plain(scheduler, &mut frames, (arrival, now)))
        {
            path.queue(scheduler, unusual, (arrival, now), outlet);
        }
        path.note_backlog();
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
        while path.can_send(limit, outlet) {
            if path.fronts.next_due() <= path.wire.free() {
                path.feed_due(scheduler, path.wire.free(), outlet);
            }
            let undisturbed_until = limit.min(path.fronts.next_due());
            if let Stop::Picked(picked) = path.send_plain(scheduler, undisturbed_until, outlet)
                && !path.send_picked(scheduler, picked, limit, outlet)
            {
                return;
            }
        }
        path.prepare_departures(scheduler);
        path.note_backlog();
    }
}

impl<F: Frame> Path<F> {
    #[inline]
    fn note_backlog(&mut self) {
        self.wire.wanted_from = if self.queues.queued() > 0 {
            Time::ZERO
        } else {
            NEVER
        };
    }

    /// Sends a packet, or leaves the wire idle until one is released. False if neither happens
    /// before `limit`.
    #[inline(never)]
    fn send_picked(
        &mut self,
        scheduler: &mut dyn Scheduler,
        picked: Option<FlowId>,
        limit: Time,
        outlet: &mut impl Outlet<F>,
    ) -> bool {
        let start = self.wire.start();
        if let Some(leaving) = self.take(scheduler, picked, start, outlet) {
            self.transmit(leaving, outlet);
            return true;
        }
        let release = scheduler
            .next_release()
            .unwrap_or(NEVER)
            .min(self.fronts.next_due());
        let is_soon = start < release && release < limit;
        match is_soon {
            true => self.wire.idle_until(release),
            false => self.wire.wanted_from = release,
        }
        is_soon
    }

    /// Drops up to `most` queued packets.
    pub fn purge(
        &mut self,
        scheduler: &mut dyn Scheduler,
        most: usize,
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) {
        self.wire.wanted_from = NEVER;
        let mut now = self.wire.event_time();
        for _ in 0..most {
            let picked = scheduler.pick(now);
            if let Some(leaving) = self.take(scheduler, picked, now, outlet) {
                if let Some(promise) = leaving.promise {
                    self.audit.forfeited(leaving.flow, leaving.arrival, promise);
                }
                self.drop(leaving.frame, leaving.flow, reason, outlet);
            } else if !self.purge_held(reason, outlet) {
                // Only a port that will never send again can skip ahead to what is held back.
                match scheduler.next_release().filter(|&release| release > now) {
                    Some(release) if reason == DropReason::Shutdown => {
                        now = self.wire.scheduler_time_at(release)
                    }
                    _ => break,
                }
            }
        }
    }
}
