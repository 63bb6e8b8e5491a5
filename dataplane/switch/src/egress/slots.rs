//! The table of queued packets, and the chains that link them into queues.

use std::hint::{black_box, select_unpredictable};

use shiftplane_sched::{Bytes, Packet, PacketId};

use super::audit::Arrival;
use super::spec::Tariff;

/// Slot 0 holds no packet. It takes the writes meant for the tail of an empty chain.
const NONE: u32 = 0;

#[repr(align(32))]
struct Slot<F> {
    frame: Option<F>,
    arrival: Arrival,
    /// The next packet in the chain, or the next free slot.
    next: u32,
    /// Kept here so that sending a packet does not wait for its buffer.
    frame_len: u16,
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
    tariff: Tariff,
}

/// A packet that has given up its slot.
pub struct Freed<F> {
    pub frame: Option<F>,
    pub frame_len: Bytes,
    pub arrival: Arrival,
}

impl Chain {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == NONE
    }

    #[inline(always)]
    fn last(&self) -> u32 {
        select_unpredictable(self.is_empty(), NONE, self.tail)
    }
}

impl<F> Slot<F> {
    #[inline(always)]
    fn packet(&self, index: u32, tariff: Tariff) -> Packet {
        Packet {
            id: PacketId(index),
            len: tariff.charge(Bytes(self.frame_len.into())),
        }
    }
}

impl<F> Slots<F> {
    pub fn new(tariff: Tariff) -> Self {
        let mut slots = Self {
            slots: Vec::new(),
            first_free: NONE,
            tariff,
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
            frame_len: 0,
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
    #[inline(always)]
    pub fn store(&mut self, frame: F, frame_len: Bytes, arrival: Arrival) -> Packet {
        let index = self.first_free;
        let slot = &mut self.slots[index as usize];
        self.first_free = std::mem::replace(&mut slot.next, NONE);
        // A free slot holds no frame, so there is nothing to drop.
        std::mem::forget(slot.frame.replace(frame));
        (slot.arrival, slot.frame_len) = (arrival, frame_len.0 as u16);
        Packet {
            id: PacketId(index),
            len: self.tariff.charge(frame_len),
        }
    }

    /// Frees the slot of a packet that is in no chain.
    #[inline(always)]
    pub fn free(&mut self, packet: Packet) -> Freed<F> {
        let slot = &mut self.slots[packet.id.index()];
        slot.next = std::mem::replace(&mut self.first_free, packet.id.0);
        Freed {
            frame: slot.frame.take(),
            frame_len: Bytes(slot.frame_len.into()),
            arrival: slot.arrival,
        }
    }

    #[inline]
    pub fn preload_head(&self, chain: Chain) {
        black_box(self.slots[chain.head as usize].next);
    }

    #[inline]
    pub fn preload_tail(&self, chain: Chain) {
        black_box(self.slots[chain.last() as usize].next);
    }

    pub fn arrival(&self, packet: Packet) -> Arrival {
        self.slots[packet.id.index()].arrival
    }

    pub fn frame_mut(&mut self, packet: Packet) -> Option<&mut F> {
        self.slots[packet.id.index()].frame.as_mut()
    }

    /// Tells whether the packet is the chain's head.
    #[inline(always)]
    pub fn push(&mut self, chain: &mut Chain, packet: Packet) -> bool {
        let is_head = chain.is_empty();
        let tail = &mut self.slots[chain.last() as usize];
        (tail.next, tail.next_charged) = (packet.id.0, packet.len.0 as u16);
        chain.head = select_unpredictable(is_head, packet.id.0, chain.head);
        chain.tail = packet.id.0;
        is_head
    }

    /// Unlinks the head of a chain that has one. Returns it and the new head.
    #[inline(always)]
    pub fn pop(&mut self, chain: &mut Chain) -> (Packet, Option<Packet>) {
        let slot = &mut self.slots[chain.head as usize];
        let head = slot.packet(chain.head, self.tariff);
        chain.head = std::mem::replace(&mut slot.next, NONE);
        let next = Packet {
            id: PacketId(chain.head),
            len: Bytes(slot.next_charged.into()),
        };
        (head, (!chain.is_empty()).then_some(next))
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
        let third_charged = self.slots[second.id.index()].next_charged;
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
            .map(|index| self.slots[index as usize].packet(index, self.tariff))
    }
}
