//! The tight loops, compiled once for each discipline, that carry packets which need nothing
//! unusual. Each stops at the first that does, and hands it back.
//!
//! They call nothing, so the compiler knows what their stores can and cannot change.

use shiftplane_sched::{FlowId, Nanos, Packet, Scheduler, Time};

use super::audit::Arrival;
use super::path::{Leaving, Path};
use super::{BEST_EFFORT, Outlet};
use crate::{BURST, Frame};

/// Why [`Path::send_plain`] stopped.
pub enum Stop {
    /// The queues, the time or the outlet's room ran out.
    Done,
    /// The scheduler made this choice, which has yet to be acted on.
    Picked(Option<FlowId>),
}

/// A queued packet that the scheduler has yet to hear of.
#[derive(Clone, Copy, Default)]
struct News {
    flow: FlowId,
    packet: Packet,
    is_head: bool,
}

#[inline(never)]
fn tell<S: Scheduler>(scheduler: &mut S, news: &[News], now: Time) {
    for item in news {
        let is_head = item.is_head || scheduler.needs_only_heads();
        scheduler.arrive(item.flow, item.packet, is_head, now);
    }
}

impl<F: Frame> Path<F> {
    /// Sends frames without queueing them, on a port where nothing waits.
    #[inline(never)]
    pub fn pass_plain<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        frames: &mut impl Iterator<Item = (F, FlowId)>,
        arrived: Nanos,
        outlet: &mut impl Outlet<F>,
    ) -> Option<(F, FlowId)> {
        let horizon = self.wire.horizon();
        for (frame, flow) in frames {
            let frame_len = frame.length();
            let has_room = self.wire.free() < horizon && outlet.has_room();
            if !has_room || frame_len > self.spec.max_frame || self.has_ceiling(flow) {
                return Some((frame, flow));
            }
            self.pass(scheduler, (frame, frame_len, flow), arrived, outlet);
        }
        None
    }

    /// Queues frames, and then tells the scheduler. Two short loops keep their values in registers,
    /// and whether a packet is a head, which is a coin toss, need not be a branch.
    #[inline(always)]
    pub fn queue_plain<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        frames: &mut impl Iterator<Item = (F, FlowId)>,
        (arrival, now): (Arrival, Time),
    ) -> Option<(F, FlowId)> {
        let mut news = [News::default(); BURST];
        let (count, unusual) =
            self.store_plain(frames, arrival, &mut news, scheduler.needs_only_heads());
        tell(scheduler, &news[..count], now);
        unusual
    }

    /// Also returns how many of `news` it has written.
    #[inline(never)]
    fn store_plain(
        &mut self,
        frames: &mut impl Iterator<Item = (F, FlowId)>,
        arrival: Arrival,
        news: &mut [News; BURST],
        only_heads: bool,
    ) -> (usize, Option<(F, FlowId)>) {
        let mut count = 0;
        for (frame, flow) in frames {
            let frame_len = frame.length();
            if frame_len > self.spec.max_frame || flow == BEST_EFFORT {
                return (count, Some((frame, flow)));
            }
            let lengths = (frame_len, self.spec.charge(frame_len));
            match self.queues.push_plain(flow, frame, lengths, arrival) {
                Ok((packet, is_head)) => {
                    news[count % BURST] = News {
                        flow,
                        packet,
                        is_head,
                    };
                    count += usize::from(is_head || !only_heads);
                }
                Err(frame) => return (count, Some((frame, flow))),
            }
        }
        (count, None)
    }

    /// Sends frames that start before the service time `limit`.
    #[inline(never)]
    pub fn send_plain<S: Scheduler>(
        &mut self,
        scheduler: &mut S,
        limit: Time,
        outlet: &mut impl Outlet<F>,
    ) -> Stop {
        while self.can_send(limit, outlet) {
            let start = self.wire.start();
            let picked = scheduler.pick(start);
            let Some(flow) = picked.filter(|&flow| flow != BEST_EFFORT) else {
                return Stop::Picked(picked);
            };
            let Some((packet, next, freed)) = self.queues.pop_plain(flow) else {
                return Stop::Picked(picked);
            };
            let promise = scheduler.depart(flow, packet, next, start);
            if let Some(leaving) = Leaving::new(flow, packet, freed, promise) {
                self.transmit(leaving, outlet);
            }
        }
        Stop::Done
    }

    #[inline(always)]
    pub fn can_send(&self, limit: Time, outlet: &impl Outlet<F>) -> bool {
        self.queues.queued() > 0 && self.wire.free() < limit && outlet.has_room()
    }
}
