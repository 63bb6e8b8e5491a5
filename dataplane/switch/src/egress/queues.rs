//! Each flow's queue, and the buffers that they share.
//!
//! A flow's first `set_aside` packets always find a buffer. The rest compete for the shared ones,
//! and when those run out the flow furthest over its share loses a packet.

use std::hint::black_box;

use shiftplane_sched::{Bytes, FlowId, Packet};

use super::audit::Arrival;
use super::front::{FrontId, NO_FRONT};
use super::hogs::{self, Hogs};
use super::slots::{Chain, Freed, Slots};
use super::spec::Tariff;
use super::{DropReason, FlowTerms};

/// How many flows a search for a hog may find too highly filed before it gives up.
const SEARCH_STEPS: usize = 32;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Queue {
    /// The packets that the scheduler knows of.
    chain: Chain,
    /// These two also count those held in its front.
    packets: u32,
    /// Wraps only if there is no limit.
    bytes: u32,
    limit: u32,
    set_aside: u32,
    /// The length at which it must be filed again among the hogs.
    refile_at: u32,
    front: FrontId,
}

/// Whether an arriving packet can be queued.
pub enum Room {
    Yes,
    /// Once this flow has lost a packet.
    After(FlowId),
    No(DropReason),
}

pub struct Queues<F> {
    queues: Vec<Queue>,
    pub slots: Slots<F>,
    hogs: Hogs,
    usage: Usage,
}

#[derive(Default)]
struct Usage {
    queued: u32,
    /// Negative while admissions have set aside buffers that are still in use.
    shared_free: i64,
}

impl Queue {
    /// The buffers that no other flow can have.
    fn claimed(&self) -> i64 {
        self.packets.max(self.set_aside).into()
    }

    #[inline(always)]
    fn would_pass_limit(&self, charged: Bytes) -> bool {
        self.bytes.wrapping_add(charged.0) > self.limit && self.packets > 0
    }

    #[inline(always)]
    fn count_in(&mut self, charged: Bytes, usage: &mut Usage) {
        usage.shared_free -= i64::from(self.packets >= self.set_aside);
        usage.queued += 1;
        self.packets += 1;
        self.bytes = self.bytes.wrapping_add(charged.0);
    }

    #[inline(always)]
    fn count_out(&mut self, charged: Bytes, usage: &mut Usage) {
        usage.shared_free += i64::from(self.packets > self.set_aside);
        usage.queued -= 1;
        self.packets -= 1;
        self.bytes = self.bytes.wrapping_sub(charged.0);
    }

    /// The packets it could be made to lose. The head is already stamped, so it stays.
    fn excess(&self) -> u32 {
        self.packets.saturating_sub(self.set_aside.max(1))
    }
}

impl<F> Queues<F> {
    pub fn new(flows: usize, tariff: Tariff) -> Self {
        Self {
            queues: vec![Queue::default(); flows],
            slots: Slots::new(tariff),
            hogs: Hogs::new(flows),
            usage: Usage::default(),
        }
    }

    /// Allocates. Returns how many packet ids there now are.
    pub fn add_buffers(&mut self, count: u32) -> u32 {
        self.usage.shared_free += i64::from(count);
        self.slots.grow(count)
    }

    pub fn flows(&self) -> usize {
        self.queues.len()
    }

    #[inline]
    pub fn queued(&self) -> u32 {
        self.usage.queued
    }

    #[inline]
    pub fn len(&self, flow: FlowId) -> u32 {
        self.queues[flow.index()].packets
    }

    pub fn bytes(&self, flow: FlowId) -> Bytes {
        Bytes(self.queues[flow.index()].bytes)
    }

    #[inline]
    pub fn front(&self, flow: FlowId) -> FrontId {
        self.queues[flow.index()].front
    }

    pub fn has_head(&self, flow: FlowId) -> bool {
        !self.queues[flow.index()].chain.is_empty()
    }

    #[inline]
    pub fn would_pass_limit(&self, flow: FlowId, charged: Bytes) -> bool {
        self.queues[flow.index()].would_pass_limit(charged)
    }

    pub fn set_terms(&mut self, flow: FlowId, terms: &FlowTerms, front: FrontId) {
        let queue = &mut self.queues[flow.index()];
        queue.front = front;
        self.usage.shared_free += queue.claimed();
        (queue.set_aside, queue.limit) = (terms.set_aside, terms.queue_limit.0);
        self.usage.shared_free -= queue.claimed();
        self.refile(flow);
    }

    #[inline]
    pub fn room_for(&mut self, flow: FlowId, charged: Bytes) -> Room {
        let queue = &self.queues[flow.index()];
        if self.would_pass_limit(flow, charged) {
            return Room::No(DropReason::QueueLimit);
        }
        let shared_is_full = self.usage.shared_free <= 0;
        if self.slots.is_full() || (shared_is_full && queue.packets >= queue.set_aside) {
            return self.contest(flow);
        }
        Room::Yes
    }

    #[cold]
    fn contest(&mut self, flow: FlowId) -> Room {
        let queue = &self.queues[flow.index()];
        let own_excess = (queue.packets + 1).saturating_sub(queue.set_aside.max(1));
        for _ in 0..SEARCH_STEPS {
            let Some((hog, level)) = self.hogs.highest() else {
                break;
            };
            let excess = self.queues[hog.index()].excess();
            if hogs::level_of(excess) < level {
                self.refile(hog);
            } else if level > hogs::level_of(own_excess) {
                return Room::After(hog);
            } else {
                break;
            }
        }
        Room::No(DropReason::NoBuffer)
    }

    #[cold]
    fn refile(&mut self, flow: FlowId) {
        let queue = &mut self.queues[flow.index()];
        let excess = queue.excess();
        queue.refile_at = hogs::next_level_at(excess).saturating_add(queue.set_aside.max(1));
        self.hogs.file(flow, excess);
    }

    /// Gives a buffer to a packet that there is room for. It is in no queue yet.
    #[inline]
    pub fn store(&mut self, flow: FlowId, frame: F, frame_len: Bytes, arrival: Arrival) -> Packet {
        let (packet, queue) = (
            self.slots.store(frame, frame_len, arrival),
            &mut self.queues[flow.index()],
        );
        queue.count_in(packet.len, &mut self.usage);
        if queue.packets >= queue.refile_at {
            self.refile(flow);
        }
        packet
    }

    /// [`Self::store`] and [`Self::push`], unless the packet needs anything more than that.
    #[inline(always)]
    pub fn push_plain(
        &mut self,
        flow: FlowId,
        frame: F,
        (frame_len, charged): (Bytes, Bytes),
        arrival: Arrival,
    ) -> Result<(Packet, bool), F> {
        let queue = &mut self.queues[flow.index()];
        // While a shared buffer is free, so is a slot.
        if queue.front != NO_FRONT
            || self.usage.shared_free <= 0
            || queue.packets + 1 >= queue.refile_at
            || queue.bytes.wrapping_add(charged.0) > queue.limit
        {
            return Err(frame);
        }
        queue.count_in(charged, &mut self.usage);
        let packet = Packet {
            len: charged,
            ..self.slots.store(frame, frame_len, arrival)
        };
        Ok((packet, self.slots.push(&mut queue.chain, packet)))
    }

    /// [`Self::pop`] and [`Self::release`], unless the flow has a front.
    #[inline(always)]
    pub fn pop_plain(&mut self, flow: FlowId) -> Option<(Packet, Option<Packet>, Freed<F>)> {
        let queue = &mut self.queues[flow.index()];
        if queue.front != NO_FRONT {
            return None;
        }
        let (packet, next) = self.slots.pop(&mut queue.chain);
        queue.count_out(packet.len, &mut self.usage);
        Some((packet, next, self.slots.free(packet)))
    }

    /// Takes back the buffer of a packet that is in no queue.
    #[inline]
    pub fn release(&mut self, flow: FlowId, packet: Packet) -> Freed<F> {
        self.queues[flow.index()].count_out(packet.len, &mut self.usage);
        self.slots.free(packet)
    }

    #[inline]
    pub fn preload(&self, flow: FlowId) {
        black_box(
            self.queues
                .get(flow.index())
                .map_or(0, |queue| queue.packets),
        );
    }

    /// The packets that the scheduler knows of; none for an id that is out of range.
    #[inline]
    pub fn chain(&self, flow: FlowId) -> Chain {
        self.queues
            .get(flow.index())
            .map_or(Chain::default(), |queue| queue.chain)
    }

    /// Tells whether the packet is its queue's head.
    #[inline]
    pub fn push(&mut self, flow: FlowId, packet: Packet) -> bool {
        self.slots
            .push(&mut self.queues[flow.index()].chain, packet)
    }

    /// Unlinks the head of a queue that has one. Returns it and the new head.
    #[inline]
    pub fn pop(&mut self, flow: FlowId) -> (Packet, Option<Packet>) {
        self.slots.pop(&mut self.queues[flow.index()].chain)
    }

    /// Unlinks the packet behind the head. An old loss also tells a TCP sender soonest.
    pub fn pop_second(&mut self, flow: FlowId) -> Option<Packet> {
        self.slots.pop_second(&mut self.queues[flow.index()].chain)
    }

    /// The packets that the scheduler knows of, from the head.
    pub fn packets(&self, flow: FlowId) -> impl Iterator<Item = Packet> + '_ {
        self.slots.packets(self.queues[flow.index()].chain)
    }
}
