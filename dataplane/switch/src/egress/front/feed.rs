//! Moves packets into a flow's front, and on from there to the scheduler.

use shiftplane_sched::{Bytes, Packet, Scheduler, Time};

use super::fair::Verdict;
use super::timers::tick_of;
use super::{Front, FrontId};
use crate::Frame;
use crate::classify::connection_hash;
use crate::egress::path::Path;
use crate::egress::{DropReason, Outlet};

/// Bounds the work of one step against a sender that ignores losses.
const MOST_DROPS: usize = 32;
/// A flow that waited for the wire may make up this many full frames above its ceiling.
const CEILING_SLACK_FRAMES: u32 = 4;

impl<F: Frame> Path<F> {
    /// Takes in a packet that has just been stored.
    pub(in crate::egress) fn hold(&mut self, id: FrontId, packet: Packet) {
        let front = &mut self.fronts.fronts[id as usize];
        let backlog = self.queues.bytes(front.flow);
        let slots = &mut self.queues.slots;
        front.held_packets += 1;
        front.held_bytes = front.held_bytes.wrapping_add(packet.len.0);
        if front.round.packets > 0 || front.managed_above.is_some_and(|allowed| backlog > allowed) {
            let hash = slots
                .frame_mut(packet)
                .map_or(0, |frame| connection_hash(frame.headers()));
            self.fronts
                .sub_queues
                .push(&mut front.round, slots, packet, hash);
        } else {
            slots.push(&mut front.plain, packet);
        }
    }

    /// Moves packets on until the scheduler has at least `wanted`, or the ceiling says wait.
    pub(in crate::egress) fn feed(
        &mut self,
        scheduler: &mut dyn Scheduler,
        id: FrontId,
        wanted: u32,
        now: Time,
        outlet: &mut impl Outlet<F>,
    ) {
        loop {
            let front = &self.fronts.fronts[id as usize];
            let shown_packets = self.queues.len(front.flow) - front.held_packets;
            let shown_bytes = self
                .queues
                .bytes(front.flow)
                .0
                .wrapping_sub(front.held_bytes);
            if front.held_packets == 0
                || (shown_packets >= wanted && shown_bytes >= front.shown_bytes)
            {
                return;
            }
            if tick_of(front.eligible) > tick_of(now) {
                return self.fronts.timers.set(id, front.eligible);
            }
            let flow = front.flow;
            let Some(packet) = self.next_held(id, now, outlet) else {
                return;
            };
            self.charge_ceiling(id, packet, now);
            self.show(scheduler, flow, packet, now);
        }
    }

    /// Feeds the flows whose ceilings let them go by `limit`, each at its own time.
    #[cold]
    pub(in crate::egress) fn feed_due(
        &mut self,
        scheduler: &mut dyn Scheduler,
        limit: Time,
        outlet: &mut impl Outlet<F>,
    ) {
        while let Some((id, due)) = self.fronts.timers.pop_due(limit) {
            let now = self.wire.scheduler_time_at(due);
            self.feed(scheduler, id, 1, now, outlet);
        }
    }

    /// Drops one packet that waits for a ceiling, if there is any.
    pub(in crate::egress) fn purge_held(
        &mut self,
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) -> bool {
        let Some(id) = self.fronts.timers.pop_any() else {
            return false;
        };
        if self.drop_held(id, reason, outlet) {
            self.fronts
                .timers
                .set(id, self.fronts.fronts[id as usize].eligible);
        }
        true
    }

    /// At its queue limit, a flow with sub-queues loses from the longest, and not the newcomer.
    pub(in crate::egress) fn shed(
        &mut self,
        id: FrontId,
        charged: Bytes,
        outlet: &mut impl Outlet<F>,
    ) {
        for _ in 0..MOST_DROPS {
            let front = &self.fronts.fronts[id as usize];
            if front.round.packets == 0 || !self.queues.would_pass_limit(front.flow, charged) {
                break;
            }
            self.drop_held(id, DropReason::QueueLimit, outlet);
        }
    }

    /// Drops the held packet that the flow can best spare, if it holds any.
    pub(in crate::egress) fn drop_held(
        &mut self,
        id: FrontId,
        reason: DropReason,
        outlet: &mut impl Outlet<F>,
    ) -> bool {
        let (front, slots) = (&mut self.fronts.fronts[id as usize], &mut self.queues.slots);
        let victim = match front.round.packets {
            0 => slots.try_pop(&mut front.plain),
            _ => self.fronts.sub_queues.pop_victim(&mut front.round, slots),
        };
        let (flow, Some(packet)) = (front.flow, victim) else {
            return false;
        };
        self.let_go(id, packet);
        self.drop_stored(flow, packet, reason, outlet);
        true
    }

    fn next_held(&mut self, id: FrontId, now: Time, outlet: &mut impl Outlet<F>) -> Option<Packet> {
        let mut drops = 0;
        loop {
            let (front, slots) = (&mut self.fronts.fronts[id as usize], &mut self.queues.slots);
            let is_managed = front.managed_above.is_some() && drops < MOST_DROPS;
            let (flow, now) = (front.flow, is_managed.then(|| now.to_nanos()));
            let (packet, verdict) = match slots.try_pop(&mut front.plain) {
                Some(packet) => (packet, Verdict::Send),
                None => self.fronts.sub_queues.pop(&mut front.round, slots, now)?,
            };
            self.audit.port.ecn_marked += u64::from(verdict == Verdict::Marked);
            self.let_go(id, packet);
            if verdict != Verdict::Drop {
                return Some(packet);
            }
            self.drop_stored(flow, packet, DropReason::Codel, outlet);
            drops += 1;
        }
    }

    fn let_go(&mut self, id: FrontId, packet: Packet) {
        let front = &mut self.fronts.fronts[id as usize];
        front.held_packets -= 1;
        front.held_bytes = front.held_bytes.wrapping_sub(packet.len.0);
        if front.round.packets == 0 {
            self.fronts.sub_queues.vacate(&mut front.round);
        }
    }

    fn charge_ceiling(&mut self, id: FrontId, packet: Packet, now: Time) {
        let Front {
            flow,
            ceiling,
            eligible,
            ..
        } = &mut self.fronts.fronts[id as usize];
        let Some(pace) = ceiling else { return };
        // Time spent below the ceiling is not saved up, unless the guarantee is owed it.
        let slack = pace.time_for(Bytes(
            CEILING_SLACK_FRAMES * self.spec.charge(self.spec.max_frame).0,
        ));
        let forgotten = now
            .saturating_sub(slack)
            .min(self.audit.service_clock(*flow));
        let arrived = self.queues.slots.arrival(packet).service.into();
        *eligible = (*eligible).max(arrived).max(forgotten) + pace.time_for(packet.len);
    }
}
