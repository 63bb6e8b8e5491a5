//! Each flow's queue, and the buffers that they share.
//!
//! A queue is a chain whose first packet is the one that the scheduler stamps. Under `aqm`, what
//! arrives beyond the flow's terms waits in sub-queues, and each packet from there joins the chain
//! as its new head.

mod codel;
mod descriptors;
mod shares;
mod sub_queues;

pub use descriptors::{Arrival, Queued};
use descriptors::{Chain, Descriptors};
use shares::Shares;
pub use shares::{Allowance, Backlog};
use shiftplane_sched::{Bytes, FlowId, Nanos, Packet, PacketId, Rate};
pub use sub_queues::Verdict;
use sub_queues::{Round, SubQueues};

use super::spec::{FlowTerms, PortSpec, Tariff};
use crate::device::Frame;

/// One flow's queue. All that a flow without `aqm` reads comes first.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Queue {
    is_managed: bool,
    has_round: bool,
    chain: Chain,
    backlog: Backlog,
    managed_above: Bytes,
    round: Round,
}

pub struct Queues<F> {
    descriptors: Descriptors<F>,
    sub_queues: SubQueues,
    shares: Shares,
    tariff: Tariff,
}

impl Queue {
    /// Where the fields that only `aqm` needs begin.
    pub const PLAIN_BYTES: usize = std::mem::offset_of!(Self, managed_above);

    #[inline(always)]
    pub fn backlog(&self) -> &Backlog {
        &self.backlog
    }

    #[inline(always)]
    pub fn head(&self) -> Option<Queued> {
        self.chain.head()
    }

    /// Whether any of its packets are in sub-queues.
    #[inline(always)]
    pub fn has_round(&self) -> bool {
        self.has_round
    }

    /// Whether the packet counted last belongs in a sub-queue.
    #[inline(always)]
    pub fn wants_sub_queue(&self) -> bool {
        self.has_round
            || (self.is_managed
                && self.backlog.bytes() > self.managed_above
                && !self.chain.is_empty())
    }
}

impl<F: Frame> Queues<F> {
    pub fn new(spec: &PortSpec, flows: usize) -> Self {
        let (quantum, tariff) = (spec.charge(spec.max_frame), spec.tariff());
        Self {
            descriptors: Descriptors::new(),
            sub_queues: SubQueues::new(spec.buffers, flows, quantum, tariff),
            shares: Shares::default(),
            tariff,
        }
    }

    /// Allocates. Returns how many packet ids there now are.
    pub fn add_buffers(&mut self, count: u32) -> u32 {
        self.shares.add_buffers(count);
        self.descriptors.grow(count);
        self.descriptors.ids()
    }

    #[inline(always)]
    pub fn queued(&self) -> u32 {
        self.shares.queued()
    }

    pub fn set_terms(&mut self, queue: &mut Queue, terms: &FlowTerms) {
        (self.shares).set_terms(&mut queue.backlog, terms.set_aside, terms.queue_limit);
        queue.is_managed = terms.managed_above.is_some();
        if let Some(above) = terms.managed_above {
            queue.managed_above = above;
            self.sub_queues.give_home(&mut queue.round);
        }
    }

    /// A packet as its scheduler sees it.
    #[inline(always)]
    pub fn charged(&self, packet: Queued) -> Packet {
        Packet {
            id: PacketId(packet.id),
            len: self.tariff.charge(packet.len),
        }
    }

    pub fn arrival(&self, packet: Queued) -> Arrival {
        self.descriptors.arrival(packet)
    }

    /// All of a flow's packets but its head.
    pub fn followers(&self, queue: &Queue) -> impl Iterator<Item = Packet> + '_ {
        let chains = std::iter::once(queue.chain).chain(self.sub_queues.chains(queue.round));
        let packets = chains.flat_map(|chain| self.descriptors.packets(chain));
        packets.skip(1).map(|packet| self.charged(packet))
    }

    #[inline(always)]
    pub fn allowance(&self, port: Rate, busy_flows: u32) -> Allowance {
        self.shares.allowance(port, busy_flows)
    }

    #[inline(always)]
    pub fn has_buffers_for(&self, packets: usize) -> bool {
        self.shares.has_buffers_for(packets)
    }

    pub fn has_spare_buffers(&self) -> bool {
        self.shares.has_spare_buffers()
    }

    pub fn has_buffer_for(&self, queue: &Queue) -> bool {
        self.shares.has_buffer_for(&queue.backlog)
    }

    pub fn is_owed_buffer(&self, queue: &Queue) -> bool {
        self.shares.is_owed_buffer(&queue.backlog)
    }

    /// Flows that probably have many packets.
    pub fn sample(&self, random: u32, flows: u32) -> impl Iterator<Item = FlowId> + use<F> {
        self.descriptors.likely_owners(random, flows)
    }

    /// Counts a packet against its flow if it is `accepted`. It is stored and pushed later.
    #[inline(always)]
    pub fn count_in(&mut self, queue: &mut Queue, charged: Bytes, accepted: bool) {
        self.shares.count_in(&mut queue.backlog, charged, accepted);
    }

    #[inline(always)]
    pub fn store(&mut self, frame: F, len: Bytes, flow: FlowId, arrival: Arrival) -> Queued {
        self.descriptors.store(frame, len, flow, arrival)
    }

    /// Tells whether the packet is the flow's head.
    #[inline(always)]
    pub fn push(&mut self, queue: &mut Queue, packet: Queued) -> bool {
        self.descriptors.push(&mut queue.chain, packet)
    }

    /// `sent` is the flow's count of bytes sent, which may wrap.
    #[inline(always)]
    pub fn push_to_sub_queue(&mut self, queue: &mut Queue, packet: Queued, hash: u32, sent: u32) {
        queue.has_round = true;
        (self.sub_queues).push(
            &mut queue.round,
            &mut self.descriptors,
            (packet, hash),
            sent,
        );
    }

    /// Unlinks the head of a queue that has one.
    #[inline(always)]
    pub fn pop(&mut self, queue: &mut Queue) -> Queued {
        self.descriptors.pop(&mut queue.chain)
    }

    /// Makes the round's next packet the head of a queue that has none. One that CoDel drops is
    /// only unlinked. Without a time, CoDel leaves it alone.
    #[inline(always)]
    pub fn promote(&mut self, queue: &mut Queue, now: Option<Nanos>) -> (Queued, Verdict) {
        let now = now.filter(|_| queue.is_managed);
        let (packet, verdict) = (self.sub_queues).pop(&mut queue.round, &mut self.descriptors, now);
        if verdict != Verdict::Drop {
            queue.chain = Chain::of(packet);
        }
        queue.has_round = !queue.round.is_empty();
        (packet, verdict)
    }

    /// Whether a packet, by its hash and charged length, is of a connection that has little queued
    /// beside the flow's others.
    #[inline(always)]
    pub fn is_light(&self, queue: &Queue, arriving: (u32, Bytes)) -> bool {
        queue.has_round && (self.sub_queues).is_light(&queue.round, arriving, queue.backlog.bytes())
    }

    /// Unlinks a packet of the connection that has the most queued, if that has several.
    pub fn pop_heaviest(&mut self, queue: &Queue) -> Option<Queued> {
        let descriptors = &mut self.descriptors;
        (queue.has_round).then(|| self.sub_queues.pop_longest(&queue.round, descriptors))?
    }

    /// Unlinks the packet that a flow can best spare, which is never its head.
    pub fn pop_spare(&mut self, queue: &mut Queue) -> Option<Queued> {
        let descriptors = &mut self.descriptors;
        if !queue.has_round {
            return descriptors.pop_second(&mut queue.chain);
        }
        let packet = (self.sub_queues.pop_longest(&queue.round, descriptors))
            .unwrap_or_else(|| self.sub_queues.pop(&mut queue.round, descriptors, None).0);
        queue.has_round = !queue.round.is_empty();
        Some(packet)
    }

    /// Frees the buffer of a packet that has been unlinked.
    #[inline(always)]
    pub fn release(&mut self, queue: &mut Queue, packet: Queued) -> (Option<F>, Arrival) {
        (self.shares).count_out(&mut queue.backlog, self.tariff.charge(packet.len));
        self.descriptors.free(packet)
    }

    #[inline(always)]
    pub fn has_had_sub_queues(&self) -> bool {
        self.sub_queues.has_homes()
    }

    /// Starts loading what an arrival will read.
    #[inline(always)]
    pub fn prefetch_for_arrival(&self, queue: &Queue) {
        if queue.is_managed {
            self.sub_queues.prefetch_home(&queue.round);
        }
    }

    /// Starts loading what a departure will read first.
    #[inline(always)]
    pub fn prefetch_head(&self, queue: &Queue) {
        self.descriptors.prefetch_head(&queue.chain);
        self.sub_queues.prefetch_first(&queue.round);
    }

    /// Starts loading what a departure will read after that.
    #[inline(always)]
    pub fn prefetch_frame(&self, queue: &Queue) {
        (self.descriptors.head_frame(&queue.chain)).inspect(|frame| frame.prefetch());
        (self.descriptors).prefetch_head(self.sub_queues.first_chain(&queue.round));
    }
}
