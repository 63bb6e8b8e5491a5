//! The table of queued packets, and the chains that link them into queues.

use std::hint::select_unpredictable;

use shiftplane_memory::Table;
use shiftplane_sched::{Bytes, FlowId, Nanos};

/// Descriptor 0 holds no packet. It takes the writes meant for the tail of an empty chain.
const NONE: u32 = 0;

/// When a packet arrived: in real time, and as the scheduler saw it.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    pub real: Nanos,
    pub service: Nanos,
}

/// A packet that has a descriptor.
#[derive(Clone, Copy)]
pub struct Queued {
    pub id: u32,
    /// Of its frame, before any charge.
    pub len: Bytes,
}

#[repr(align(32))]
struct Descriptor<F> {
    frame: Option<F>,
    arrival: Arrival,
    /// The next packet in the chain.
    next: u32,
    /// Kept here so that stamping the next packet does not wait for its descriptor.
    next_len: u16,
    /// The low bits of its flow's id.
    owner: u16,
}

/// Packets in first-in, first-out order.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
pub struct Chain {
    head: u32,
    tail: u32,
    head_len: u16,
}

pub struct Descriptors<F> {
    table: Table<Descriptor<F>>,
    /// A stack, so that a burst's descriptors are found without waiting for one another.
    free: Vec<u32>,
}

impl Chain {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.head == NONE
    }

    #[inline(always)]
    pub fn has_several(&self) -> bool {
        !self.is_empty() && self.head != self.tail
    }

    #[inline(always)]
    pub fn head(&self) -> Option<Queued> {
        (!self.is_empty()).then(|| self.first())
    }

    /// Makes a chain of one packet that has just left another.
    #[inline(always)]
    pub fn of(packet: Queued) -> Self {
        Self {
            head: packet.id,
            tail: packet.id,
            head_len: packet.len.0 as u16,
        }
    }

    #[inline(always)]
    fn first(&self) -> Queued {
        Queued {
            id: self.head,
            len: Bytes(self.head_len.into()),
        }
    }
}

impl<F> Descriptor<F> {
    fn empty() -> Self {
        Self {
            frame: None,
            arrival: Arrival::default(),
            next: NONE,
            next_len: 0,
            owner: 0,
        }
    }
}

impl<F> Descriptors<F> {
    pub fn new() -> Self {
        Self {
            table: Table::from_fn(1, |_| Descriptor::empty()),
            free: Vec::new(),
        }
    }

    /// Every packet's id is below this.
    pub fn ids(&self) -> u32 {
        self.table.len() as u32
    }

    /// Allocates.
    pub fn grow(&mut self, count: u32) {
        let (first, end) = (self.ids(), self.ids() + count);
        self.table = Table::from_fn(end as usize, |id| match self.table.get_mut(id) {
            Some(old) => std::mem::replace(old, Descriptor::empty()),
            None => Descriptor::empty(),
        });
        self.free.reserve_exact(end as usize - self.free.len());
        self.free.extend((first..end).rev());
    }

    /// Stores a packet, in no chain yet. There must be room.
    #[inline(always)]
    pub fn store(&mut self, frame: F, len: Bytes, flow: FlowId, arrival: Arrival) -> Queued {
        let id = self.free.pop().unwrap_or(NONE);
        let descriptor = &mut self.table[id as usize];
        // A free descriptor holds no frame, so there is nothing to drop.
        std::mem::forget(descriptor.frame.replace(frame));
        (descriptor.arrival, descriptor.owner) = (arrival, flow.0 as u16);
        Queued { id, len }
    }

    /// Frees the descriptor of a packet that is in no chain.
    #[inline(always)]
    pub fn free(&mut self, packet: Queued) -> (Option<F>, Arrival) {
        let descriptor = &mut self.table[packet.id as usize];
        self.free.push(packet.id);
        (descriptor.frame.take(), descriptor.arrival)
    }

    #[inline(always)]
    pub fn prefetch_head(&self, chain: &Chain) {
        self.table.prefetch(chain.head as usize);
    }

    #[inline(always)]
    pub fn head_frame(&self, chain: &Chain) -> Option<&F> {
        self.table[chain.head as usize].frame.as_ref()
    }

    #[inline(always)]
    pub fn arrival(&self, packet: Queued) -> Arrival {
        self.table[packet.id as usize].arrival
    }

    pub fn frame_mut(&mut self, packet: Queued) -> Option<&mut F> {
        self.table[packet.id as usize].frame.as_mut()
    }

    /// The ids below `flows` that may own a descriptor, which `random` chooses.
    pub fn likely_owners(&self, random: u32, flows: u32) -> impl Iterator<Item = FlowId> + use<F> {
        let id = (u64::from(random) * u64::from(self.ids())) >> u32::BITS;
        let lowest = u32::from(self.table[id as usize].owner);
        (lowest..flows).step_by(1 << u16::BITS).map(FlowId)
    }

    /// Tells whether the packet is the chain's head.
    #[inline(always)]
    pub fn push(&mut self, chain: &mut Chain, packet: Queued) -> bool {
        let (is_head, len) = (chain.is_empty(), packet.len.0 as u16);
        let tail = &mut self.table[select_unpredictable(is_head, NONE, chain.tail) as usize];
        (tail.next, tail.next_len) = (packet.id, len);
        chain.head = select_unpredictable(is_head, packet.id, chain.head);
        chain.head_len = select_unpredictable(is_head, len, chain.head_len);
        chain.tail = packet.id;
        is_head
    }

    /// Unlinks the head of a chain that has one.
    #[inline(always)]
    pub fn pop(&mut self, chain: &mut Chain) -> Queued {
        let head = chain.first();
        let descriptor = &mut self.table[head.id as usize];
        chain.head = std::mem::replace(&mut descriptor.next, NONE);
        chain.head_len = descriptor.next_len;
        head
    }

    /// Unlinks the packet behind the head.
    pub fn pop_second(&mut self, chain: &mut Chain) -> Option<Queued> {
        if !chain.has_several() {
            return None;
        }
        let mut rest = *chain;
        let (head, second) = (self.pop(&mut rest), self.pop(&mut rest));
        let descriptor = &mut self.table[head.id as usize];
        (descriptor.next, descriptor.next_len) = (rest.head, rest.head_len);
        if rest.is_empty() {
            chain.tail = head.id;
        }
        Some(second)
    }

    /// A chain's packets, from its head.
    pub fn packets(&self, chain: Chain) -> impl Iterator<Item = Queued> + '_ {
        std::iter::successors(chain.head(), |packet| {
            let descriptor = &self.table[packet.id as usize];
            (descriptor.next != NONE).then_some(Queued {
                id: descriptor.next,
                len: Bytes(descriptor.next_len.into()),
            })
        })
    }
}
