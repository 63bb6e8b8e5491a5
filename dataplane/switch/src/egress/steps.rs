//! The port's loops over a burst, each compiled once for each discipline.

use shiftplane_sched::{FlowId, Nanos, Scheduler, Time, Visitor};

use super::audit::Arrival;
use super::front::NEVER;
use super::path::Path;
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
        let mut frames = self.burst.drain(..).zip(self.flows.iter().copied());
        if !path.audit.port.link_up {
            return frames
                .for_each(|(frame, flow)| path.drop(frame, flow, DropReason::LinkDown, outlet));
        }
        let mut first_to_queue = None;
        if path.queues.queued() == 0 && scheduler.is_work_conserving() {
            let horizon = path.wire.horizon();
            while path.wire.free() < horizon && outlet.has_room() {
                let Some((frame, flow)) = frames.next() else {
                    return;
                };
                if frame.length() > path.spec.max_frame || path.has_ceiling(flow) {
                    first_to_queue = Some((frame, flow));
                    break;
                }
                path.pass(scheduler, (frame, flow), arrived, outlet);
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
        while let Some((frame, flow)) = first_to_queue.take().or_else(|| frames.next()) {
            if frame.length() > path.spec.max_frame {
                path.drop(frame, flow, DropReason::Oversize, outlet);
            } else {
                path.queue(scheduler, (frame, flow), (arrival, now), outlet);
            }
        }
        path.wire.wanted_from = if path.queues.queued() > 0 {
            Time::ZERO
        } else {
            NEVER
        };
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
            if path.fronts.next_due() <= path.wire.free() {
                path.feed_due(scheduler, path.wire.free(), outlet);
            }
            let start = path.wire.start();
            if let Some(leaving) = path.take_next(scheduler, start, outlet) {
                path.transmit(leaving, outlet);
                continue;
            }
            let release = scheduler
                .next_release()
                .unwrap_or(NEVER)
                .min(path.fronts.next_due());
            if release <= start || release >= limit {
                path.wire.wanted_from = release;
                return;
            }
            path.wire.idle_until(release);
        }
        path.wire.wanted_from = if path.queues.queued() > 0 {
            Time::ZERO
        } else {
            NEVER
        };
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
        let Self {
            path,
            reason,
            outlet,
            ..
        } = self;
        path.wire.wanted_from = NEVER;
        let mut now = path.wire.event_time();
        for _ in 0..self.most {
            if let Some(leaving) = path.take_next(scheduler, now, outlet) {
                if let Some(promise) = leaving.promise {
                    path.audit.forfeited(leaving.flow, leaving.arrival, promise);
                }
                path.drop(leaving.frame, leaving.flow, reason, outlet);
            } else if !path.purge_held(reason, outlet) {
                // Only a port that will never send again can skip ahead to what is held back.
                match scheduler.next_release().filter(|&release| release > now) {
                    Some(release) if reason == DropReason::Shutdown => {
                        now = path.wire.scheduler_time_at(release)
                    }
                    _ => break,
                }
            }
        }
    }
}
