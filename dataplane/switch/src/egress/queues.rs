//! Each flow's queue, and the buffers that they share.
//!
//! A flow's first `set_aside` packets always find a buffer. The rest compete for the shared ones,
//! and when those run out the flow furthest over its share loses a packet.

use shiftplane_sched::{Bytes, FlowId, Packet, PacketId};

use super::audit::Arrival;
use super::hogs::{self, Hogs};
use super::{DropReason, FlowTerms};

/// Slot 0 holds no packet. It takes the writes meant for the tail of an empty queue.
const NONE: u32 = 0;
/// How many flows a search for a hog may find too highly filed before it gives up.
const SEARCH_STEPS: usize = 32;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Queue {
    head: u32,
    tail: u32,
    packets: u32,
    /// Wraps only if there is no limit.
    bytes: u32,
    limit: u32,
    set_aside: u32,
    /// The length at which it must be filed again among the hogs.
    refile_at: u32,
}

#[repr(align(32))]
struct Slot<F> {
    frame: Option<F>,
    arrival: Arrival,
    /// The next packet in the queue, or the next free slot.
    next: u32,
    charged: u16,
    /// Kept here so that stamping the next packet does not wait for its slot.
    next_charged: u16,
}

/// A packet taken from a queue.
pub struct Taken<F> {
    pub frame: Option<F>,
    pub packet: Packet,
    pub arrival: Arrival,
    pub next: Option<Packet>,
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
    slots: Vec<Slot<F>>,
    first_free: u32,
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

impl<F> Slot<F> {
    fn free(next: u32) -> Self {
        Self {
            frame: None,
            arrival: Arrival::default(),
            next,
            charged: 0,
            next_charged: 0,
        }
    }
}

#[inline]
fn packet(slot: u32, charged: u16) -> Packet {
    Packet {
        id: PacketId(slot),
        len: Bytes(charged.into()),
    }
}

impl<F> Queues<F> {
    pub fn new(flows: usize) -> Self {
        Self {
            queues: vec![Queue::default(); flows],
            slots: vec![Slot::free(NONE)],
            first_free: NONE,
            hogs: Hogs::new(flows),
            queued: 0,
            shared_in_use: 0,
            set_aside: 0,
            buffers: 0,
        }
    }

    /// Allocates. Returns how many packet ids there now are.
    pub fn add_buffers(&mut self, count: u32) -> u32 {
        let (first, end) = (self.slots.len() as u32, self.slots.len() as u32 + count);
        let after = |slot: u32| {
            if slot + 1 < end {
                slot + 1
            } else {
                self.first_free
            }
        };
        self.slots
            .extend((first..end).map(|slot| Slot::free(after(slot))));
        if count > 0 {
            self.first_free = first;
        }
        self.buffers += count;
        end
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

    pub fn set_terms(&mut self, flow: FlowId, terms: &FlowTerms) {
        let queue = &mut self.queues[flow.index()];
        self.shared_in_use -= queue.shared_in_use();
        self.set_aside = (self.set_aside - queue.set_aside).saturating_add(terms.set_aside);
        (queue.set_aside, queue.limit) = (terms.set_aside, terms.queue_limit.0);
        self.shared_in_use += queue.shared_in_use();
        self.refile(flow);
    }

    #[inline]
    pub fn room_for(&mut self, flow: FlowId, charged: Bytes) -> Room {
        let queue = &self.queues[flow.index()];
        if queue.bytes.wrapping_add(charged.0) > queue.limit && queue.packets > 0 {
            return Room::No(DropReason::QueueLimit);
        }
        let shared_is_full = self.shared_in_use >= self.buffers.saturating_sub(self.set_aside);
        if self.first_free == NONE || (shared_is_full && queue.packets >= queue.set_aside) {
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

    /// Appends a packet that there is room for. Tells whether it is its queue's head.
    #[inline]
    pub fn push(
        &mut self,
        flow: FlowId,
        frame: F,
        charged: Bytes,
        arrival: Arrival,
    ) -> (Packet, bool) {
        let (index, charged) = (self.first_free, charged.0 as u16);
        let slot = &mut self.slots[index as usize];
        self.first_free = std::mem::replace(&mut slot.next, NONE);
        // A free slot holds no frame, so there is nothing to drop.
        std::mem::forget(slot.frame.replace(frame));
        (slot.arrival, slot.charged) = (arrival, charged);

        let queue = &mut self.queues[flow.index()];
        let is_head = queue.packets == 0;
        let tail = &mut self.slots[if is_head { NONE } else { queue.tail } as usize];
        (tail.next, tail.next_charged) = (index, charged);
        queue.head = if is_head { index } else { queue.head };
        queue.tail = index;
        self.shared_in_use += u32::from(queue.packets >= queue.set_aside);
        self.queued += 1;
        queue.packets += 1;
        queue.bytes = queue.bytes.wrapping_add(charged.into());
        if queue.packets >= queue.refile_at {
            self.refile(flow);
        }
        (packet(index, charged), is_head)
    }

    /// Takes the head of a queue that has one.
    #[inline]
    pub fn pop(&mut self, flow: FlowId) -> Taken<F> {
        let taken = self.release(flow, self.queues[flow.index()].head);
        self.queues[flow.index()].head = taken.next.map_or(NONE, |next| next.id.0);
        taken
    }

    /// Takes the packet behind the head. An old loss also tells a TCP sender soonest.
    pub fn pop_second(&mut self, flow: FlowId) -> Taken<F> {
        let head = self.queues[flow.index()].head;
        let taken = self.release(flow, self.slots[head as usize].next);
        let next = taken.next.unwrap_or(packet(NONE, 0));
        let slot = &mut self.slots[head as usize];
        (slot.next, slot.next_charged) = (next.id.0, next.len.0 as u16);
        if taken.next.is_none() {
            self.queues[flow.index()].tail = head;
        }
        taken
    }

    /// A flow's queued packets, from its head.
    pub fn packets(&self, flow: FlowId) -> impl Iterator<Item = Packet> + '_ {
        let present = |index: u32| (index != NONE).then_some(index);
        let after = move |&index: &u32| present(self.slots[index as usize].next);
        std::iter::successors(present(self.queues[flow.index()].head), after)
            .map(|index| packet(index, self.slots[index as usize].charged))
    }

    #[inline]
    fn release(&mut self, flow: FlowId, index: u32) -> Taken<F> {
        let slot = &mut self.slots[index as usize];
        let next = std::mem::replace(&mut slot.next, self.first_free);
        self.first_free = index;
        let queue = &mut self.queues[flow.index()];
        self.shared_in_use -= u32::from(queue.packets > queue.set_aside);
        self.queued -= 1;
        queue.packets -= 1;
        queue.bytes = queue.bytes.wrapping_sub(slot.charged.into());
        Taken {
            frame: slot.frame.take(),
            packet: packet(index, slot.charged),
            arrival: slot.arrival,
            next: (next != NONE).then(|| packet(next, slot.next_charged)),
        }
    }
}
