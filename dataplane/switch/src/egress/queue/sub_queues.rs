//! Fair sub-queues within a flow, one for each connection: Høiland-Jørgensen et al., RFC 8290.
//!
//! A flow has a home sub-queue for its first connection. Its other connections hash into a table
//! that the port's flows share, and one that finds its place taken is a guest in the home.
//!
//! Only sub-queues with packets are in a flow's round, so taking a packet is O(1). The RFC keeps an
//! emptied one there for a turn, lest it go first for ever. Here it keeps its deficit instead.

use shiftplane_sched::{Bytes, Nanos};

use super::codel::Codel;
use super::descriptors::{Chain, Descriptors, Queued};
use crate::classify::mark_congested;
use crate::device::Frame;
use crate::egress::spec::Tariff;

const NONE: u32 = 0;
/// A flow has at most 1,024 connections, as under Linux's fq_codel.
const CONNECTION_MASK: u32 = 1_023;

#[derive(Clone, Copy, Default)]
struct SubQueue {
    chain: Chain,
    deficit: i16,
    connection: u16,
    bytes: u32,
    /// The home of the flow that used it last.
    user: u32,
    /// The next in the round.
    next: u32,
    /// The flow's count of bytes sent when this was last given a deficit on joining.
    refilled_at: u32,
    codel: Codel,
}

/// The rest of a [`Round`], which a flow with one connection seldom needs.
#[derive(Clone, Copy, Default)]
struct Ends {
    /// The sub-queues up to this one have just turned busy.
    last_new: u32,
    last: u32,
    /// The longest, as last seen at an arrival.
    longest: u32,
    members: u16,
    /// A bit for each guest's connection. It must stay in the home, or it could overtake itself.
    guests: u16,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Entry {
    queue: SubQueue,
    /// Only a home uses these.
    ends: Ends,
}

const _: () = assert!(size_of::<Entry>() == 64);

/// One flow's busy sub-queues, in turn.
#[derive(Clone, Copy, Default)]
pub struct Round {
    home: u32,
    first: u32,
}

/// What CoDel made of a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Send,
    Marked,
    Drop,
}

pub struct SubQueues {
    /// `NONE`, the hashed ones, then the homes. A home's memory is touched when it is given, so
    /// it is in small pages: the kernel could take milliseconds to find a huge one.
    table: Vec<Entry>,
    hash_mask: u32,
    quantum: i16,
    tariff: Tariff,
}

impl Round {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.first == NONE
    }
}

impl SubQueues {
    pub fn new(buffers: u32, flows: usize, quantum: Bytes, tariff: Tariff) -> Self {
        let hashed = (buffers / 2).clamp(4_096, 65_536).next_power_of_two();
        let mut table = Vec::with_capacity(1 + hashed as usize + flows);
        table.resize(1 + hashed as usize, Entry::default());
        Self {
            table,
            hash_mask: hashed - 1,
            quantum: quantum.0 as i16,
            tariff,
        }
    }

    /// A home stays with its flow id for good.
    pub fn give_home(&mut self, round: &mut Round) {
        if round.home == NONE {
            round.home = self.table.len() as u32;
            self.table.push(Entry::default());
        }
    }

    #[inline(always)]
    pub fn has_homes(&self) -> bool {
        self.table.len() > self.hash_mask as usize + 2
    }

    #[inline(always)]
    pub fn prefetch_home(&self, round: &Round) {
        shiftplane_memory::prefetch(self.table.as_ptr().wrapping_add(round.home as usize));
    }

    #[inline(always)]
    pub fn prefetch_first(&self, round: &Round) {
        shiftplane_memory::prefetch(self.table.as_ptr().wrapping_add(round.first as usize));
    }

    #[inline(always)]
    pub fn first_chain(&self, round: &Round) -> &Chain {
        &self.table[round.first as usize].queue.chain
    }

    pub fn chains(&self, round: Round) -> impl Iterator<Item = Chain> + '_ {
        let present = |index: u32| (index != NONE).then(|| &self.table[index as usize].queue);
        std::iter::successors(present(round.first), move |queue| present(queue.next))
            .map(|queue| queue.chain)
    }

    /// `sent` is the flow's count of bytes sent, which may wrap.
    #[inline(always)]
    pub fn push<F>(
        &mut self,
        round: &mut Round,
        descriptors: &mut Descriptors<F>,
        (packet, hash): (Queued, u32),
        sent: u32,
    ) {
        let index = self.place(round, hash);
        let queue = &mut self.table[index as usize].queue;
        queue.bytes = (queue.bytes).wrapping_add(self.tariff.charge(packet.len).0);
        if descriptors.push(&mut queue.chain, packet) {
            self.join(round, index, hash, sent);
        }
        if index == round.home && connection_of(hash) != self.queue(index).connection {
            self.ends(round).guests |= guest_bit(hash);
        }
        self.longest(round, index);
    }

    /// The next packet of a round that has one. Without a time, CoDel leaves it alone.
    #[inline(always)]
    pub fn pop<F: Frame>(
        &mut self,
        round: &mut Round,
        descriptors: &mut Descriptors<F>,
        now: Option<Nanos>,
    ) -> (Queued, Verdict) {
        let queue = &mut self.table[round.first as usize].queue;
        let packet = descriptors.pop(&mut queue.chain);
        descriptors.prefetch_head(&queue.chain);
        let charged = self.tariff.charge(packet.len);
        queue.bytes = queue.bytes.wrapping_sub(charged.0);
        let mut verdict = Verdict::Send;
        if let Some(now) = now {
            let waited = now.saturating_sub(descriptors.arrival(packet).service);
            let has_frame_left = queue.bytes > self.quantum as u32;
            if queue.codel.should_signal(waited, has_frame_left, now) {
                let mark = |frame: &mut F| mark_congested(frame.headers_mut());
                if !descriptors.frame_mut(packet).is_some_and(mark) {
                    return (packet, Verdict::Drop);
                }
                verdict = Verdict::Marked;
            }
        }
        queue.deficit -= charged.0 as i16;
        if queue.deficit <= 0 || queue.chain.is_empty() {
            self.end_turn(round);
        }
        (packet, verdict)
    }

    /// Whether a connection has nothing queued, or with `charged` more would still have less than
    /// half of what the others have on average. The flow has `backlog` in all.
    #[inline(always)]
    pub fn is_light(&self, round: &Round, (hash, charged): (u32, Bytes), backlog: Bytes) -> bool {
        let own = u64::from(self.queue(self.place(round, hash)).bytes);
        let members = u64::from(self.table[round.home as usize].ends.members);
        (own == 0) | (2 * members * (own + u64::from(charged.0)) <= backlog.0.into())
    }

    /// The oldest packet of the longest sub-queue, unless it is the only one there.
    pub fn pop_longest<F>(
        &mut self,
        round: &Round,
        descriptors: &mut Descriptors<F>,
    ) -> Option<Queued> {
        let longest = self.longest(round, round.first);
        let queue = &mut self.table[longest as usize].queue;
        if !queue.chain.has_several() {
            return None;
        }
        let packet = descriptors.pop(&mut queue.chain);
        queue.bytes = (queue.bytes).wrapping_sub(self.tariff.charge(packet.len).0);
        Some(packet)
    }

    /// A connection's sub-queue: an empty one, or one of this flow's.
    #[inline(always)]
    fn place(&self, round: &Round, hash: u32) -> u32 {
        let (connection, home) = (connection_of(hash), &self.table[round.home as usize]);
        if round.is_empty() || home.queue.connection == connection {
            return round.home;
        }
        let mixed = (round.home << CONNECTION_MASK.count_ones() | u32::from(connection))
            .wrapping_mul(0x9e37_79b1);
        let index = 1 + (mixed >> u16::BITS & self.hash_mask);
        let queue = self.queue(index);
        let is_usable = match queue.chain.is_empty() {
            true => home.ends.guests & guest_bit(hash) == 0,
            false => queue.user == round.home && queue.connection == connection,
        };
        if is_usable { index } else { round.home }
    }

    /// Puts a sub-queue that has its first packet into the round.
    fn join(&mut self, round: &mut Round, index: u32, hash: u32, sent: u32) {
        let (quantum, ends) = (self.quantum, *self.ends(round));
        let queue = &mut self.table[index as usize].queue;
        let is_guest = index == round.home && !round.is_empty();
        let is_known =
            queue.user == round.home && (is_guest || queue.connection == connection_of(hash));
        if !is_known {
            (queue.user, queue.connection) = (round.home, connection_of(hash));
            (queue.codel, queue.deficit) = (Codel::default(), 0);
        }
        let whole_round = (u32::from(ends.members) + 1) * quantum as u32;
        if !is_known || sent.wrapping_sub(queue.refilled_at) >= whole_round {
            (queue.deficit, queue.refilled_at) = (queue.deficit.min(0) + quantum, sent);
        }
        if queue.deficit > 0 {
            self.insert_after(round, ends.last_new, index);
            self.ends(round).last_new = index;
        } else {
            (queue.deficit, queue.refilled_at) = (queue.deficit + quantum, sent);
            let last = if round.is_empty() { NONE } else { ends.last };
            self.insert_after(round, last, index);
        }
        self.ends(round).members += 1;
    }

    /// Sends the first sub-queue to the back, or out of the round if it is empty.
    #[inline]
    fn end_turn(&mut self, round: &mut Round) {
        let index = round.first;
        let queue = &mut self.table[index as usize].queue;
        let (is_empty, next) = (queue.chain.is_empty(), queue.next);
        if !is_empty {
            queue.deficit += self.quantum;
        }
        let ends = &mut self.table[round.home as usize].ends;
        if ends.last_new == index {
            ends.last_new = NONE;
        }
        if is_empty {
            round.first = next;
            ends.members -= 1;
            if index == round.home {
                ends.guests = 0;
            }
        } else if next != NONE {
            round.first = next;
            let last = ends.last;
            self.insert_after(round, last, index);
        }
    }

    /// After `NONE` is at the front.
    fn insert_after(&mut self, round: &mut Round, earlier: u32, index: u32) {
        let link = match earlier {
            NONE => &mut round.first,
            _ => &mut self.table[earlier as usize].queue.next,
        };
        let next = std::mem::replace(link, index);
        self.table[index as usize].queue.next = next;
        if next == NONE {
            self.ends(round).last = index;
        }
    }

    /// The longer of `rival` and the longest seen so far.
    #[inline(always)]
    fn longest(&mut self, round: &Round, rival: u32) -> u32 {
        let known = self.ends(round).longest;
        if known != rival {
            let longest = self.queue(known);
            if longest.user == round.home && longest.bytes >= self.queue(rival).bytes {
                return known;
            }
            self.ends(round).longest = rival;
        }
        rival
    }

    #[inline(always)]
    fn queue(&self, index: u32) -> &SubQueue {
        &self.table[index as usize].queue
    }

    #[inline(always)]
    fn ends(&mut self, round: &Round) -> &mut Ends {
        &mut self.table[round.home as usize].ends
    }
}

#[inline(always)]
fn connection_of(hash: u32) -> u16 {
    ((hash ^ hash >> u16::BITS) & CONNECTION_MASK) as u16
}

#[inline(always)]
fn guest_bit(hash: u32) -> u16 {
    1 << (connection_of(hash) % 16)
}
