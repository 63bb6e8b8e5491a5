//! Each flow's queue, and the buffers that they share.
//!
//! A flow's first `set_aside` packets always find a buffer. The rest compete for the shared ones,
//! and when those run out the flow furthest over its share loses a packet.

use shiftplane_sched::{Bytes, FlowId, Packet};

use super::audit::Arrival;
use super::front::FrontId;
use super::hogs::{self, Hogs};
use super::slots::{Chain, Slots};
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
    queued: u32,
    shared_in_use: u32,
    set_aside: u32,
    buffers: u32,
}

impl Queue {
    fn shared_in_use(&self) -> u32 {
        self.packets.saturating_sub(self.set_aside)
    }

    /// The packets it could be made to lose. The head is already stamped, so it stays.
    fn excess(&self) -> u32 {
        self.packets.saturating_sub(self.set_aside.max(1))
    }
}

impl<F> Queues<F> {
    pub fn new(flows: usize) -> Self {
        Self {
            queues: vec![Queue::default(); flows],
            slots: Slots::new(),
            hogs: Hogs::new(flows),
            queued: 0,
            shared_in_use: 0,
            set_aside: 0,
            buffers: 0,
        }
    }

    /// Allocates. Returns how many packet ids there now are.
    pub fn add_buffers(&mut self, count: u32) -> u32 {
        self.buffers += count;
        self.slots.grow(count)
    }

    pub fn flows(&self) -> usize {
        self.queues.len()
    }

    #[inline]
    pub fn queued(&self) -> u32 {
        self.queued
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
        let queue = &self.queues[flow.index()];
        queue.bytes.wrapping_add(charged.0) > queue.limit && queue.packets > 0
    }

    pub fn set_terms(&mut self, flow: FlowId, terms: &FlowTerms, front: FrontId) {
        let queue = &mut self.queues[flow.index()];
        queue.front = front;
        self.shared_in_use -= queue.shared_in_use();
        self.set_aside = (self.set_aside - queue.set_aside).saturating_add(terms.set_aside);
        (queue.set_aside, queue.limit) = (terms.set_aside, terms.queue_limit.0);
        self.shared_in_use += queue.shared_in_use();
        self.refile(flow);
    }

    #[inline]
    pub fn room_for(&mut self, flow: FlowId, charged: Bytes) -> Room {
        let queue = &self.queues[flow.index()];
        if self.would_pass_limit(flow, charged) {
            return Room::No(DropReason::QueueLimit);
        }
        let shared_is_full = self.shared_in_use >= self.buffers.saturating_sub(self.set_aside);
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
            } else if excess > own_excess {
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
    pub fn store(&mut self, flow: FlowId, frame: F, charged: Bytes, arrival: Arrival) -> Packet {
        let queue = &mut self.queues[flow.index()];
        self.shared_in_use += u32::from(queue.packets >= queue.set_aside);
        self.queued += 1;
        queue.packets += 1;
        queue.bytes = queue.bytes.wrapping_add(charged.0);
        if queue.packets >= queue.refile_at {
            self.refile(flow);
        }
        self.slots.store(frame, charged, arrival)
    }

    /// Takes back the buffer of a packet that is in no queue.
    #[inline]
    pub fn release(&mut self, flow: FlowId, packet: Packet) -> (Option<F>, Arrival) {
        let queue = &mut self.queues[flow.index()];
        self.shared_in_use -= u32::from(queue.packets > queue.set_aside);
        self.queued -= 1;
        queue.packets -= 1;
        queue.bytes = queue.bytes.wrapping_sub(packet.len.0);
        self.slots.free(packet)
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
