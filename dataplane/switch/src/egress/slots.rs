//! The table of queued packets, and the chains that link them into queues.

use shiftplane_sched::{Bytes, Packet, PacketId};

use super::audit::Arrival;

/// Slot 0 holds no packet. It takes the writes meant for the tail of an empty chain.
const NONE: u32 = 0;

#[repr(align(32))]
struct Slot<F> {
    frame: Option<F>,
    arrival: Arrival,
    /// The next packet in the chain, or the next free slot.
    next: u32,
    charged: u16,
    /// Kept here so that stamping the next packet does not wait for its slot.
    next_charged: u16,
}

/// Packets in first-in, first-out order.
#[derive(Clone, Copy, Default)]
pub struct Chain {
    head: u32,
    tail: u32,
}

pub struct Slots<F> {
    slots: Vec<Slot<F>>,
    first_free: u32,
}

impl Chain {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == NONE
    }
}

#[inline]
fn packet(slot: u32, charged: u16) -> Packet {
    Packet {
        id: PacketId(slot),
        len: Bytes(charged.into()),
    }
}

impl<F> Slots<F> {
    pub fn new() -> Self {
        let mut slots = Self {
            slots: Vec::new(),
            first_free: NONE,
        };
        slots.grow(1);
        slots
    }

    /// Allocates. Returns how many packet ids there now are.
    pub fn grow(&mut self, count: u32) -> u32 {
        let first = self.slots.len() as u32;
        self.slots.resize_with((first + count) as usize, || Slot {
            frame: None,
            arrival: Arrival::default(),
            next: NONE,
            charged: 0,
            next_charged: 0,
        });
        for index in (first..first + count).rev() {
            self.slots[index as usize].next = std::mem::replace(&mut self.first_free, index);
        }
        first + count
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.first_free == NONE
    }

    /// Stores a packet, in no chain yet. There must be room.
    #[inline]
    pub fn store(&mut self, frame: F, charged: Bytes, arrival: Arrival) -> Packet {
        let index = self.first_free;
        let slot = &mut self.slots[index as usize];
        self.first_free = std::mem::replace(&mut slot.next, NONE);
        // A free slot holds no frame, so there is nothing to drop.
        std::mem::forget(slot.frame.replace(frame));
        (slot.arrival, slot.charged) = (arrival, charged.0 as u16);
        packet(index, slot.charged)
    }

    /// Frees the slot of a packet that is in no chain.
    #[inline]
    pub fn free(&mut self, packet: Packet) -> (Option<F>, Arrival) {
        let slot = &mut self.slots[packet.id.index()];
        slot.next = std::mem::replace(&mut self.first_free, packet.id.0);
        (slot.frame.take(), slot.arrival)
    }

    pub fn arrival(&self, packet: Packet) -> Arrival {
        self.slots[packet.id.index()].arrival
    }

    pub fn frame_mut(&mut self, packet: Packet) -> Option<&mut F> {
        self.slots[packet.id.index()].frame.as_mut()
    }

    /// Tells whether the packet is the chain's head.
    #[inline]
    pub fn push(&mut self, chain: &mut Chain, packet: Packet) -> bool {
        let is_head = chain.is_empty();
        let tail = &mut self.slots[if is_head { NONE } else { chain.tail } as usize];
        (tail.next, tail.next_charged) = (packet.id.0, packet.len.0 as u16);
        chain.head = if is_head { packet.id.0 } else { chain.head };
        chain.tail = packet.id.0;
        is_head
    }

    /// Unlinks the head of a chain that has one. Returns it and the new head.
    #[inline]
    pub fn pop(&mut self, chain: &mut Chain) -> (Packet, Option<Packet>) {
        let slot = &mut self.slots[chain.head as usize];
        let head = packet(chain.head, slot.charged);
        chain.head = std::mem::replace(&mut slot.next, NONE);
        (
            head,
            (!chain.is_empty()).then(|| packet(chain.head, slot.next_charged)),
        )
    }

    pub fn try_pop(&mut self, chain: &mut Chain) -> Option<Packet> {
        (!chain.is_empty()).then(|| self.pop(chain).0)
    }

    /// Unlinks the packet behind the head of a chain that has a head.
    pub fn pop_second(&mut self, chain: &mut Chain) -> Option<Packet> {
        let mut rest = Chain {
            head: self.slots[chain.head as usize].next,
            tail: chain.tail,
        };
        let second = self.try_pop(&mut rest)?;
        let third_charged = self.slots[rest.head as usize].charged;
        let head = &mut self.slots[chain.head as usize];
        (head.next, head.next_charged) = (rest.head, third_charged);
        if rest.is_empty() {
            chain.tail = chain.head;
        }
        Some(second)
    }

    /// A chain's packets, from its head.
    pub fn packets(&self, chain: Chain) -> impl Iterator<Item = Packet> + '_ {
        let present = |index: u32| (index != NONE).then_some(index);
        let after = move |&index: &u32| present(self.slots[index as usize].next);
        std::iter::successors(present(chain.head), after)
            .map(|index| packet(index, self.slots[index as usize].charged))
    }
}
