//! Fair sub-queues within a flow, one per connection: Høiland-Jørgensen et al., RFC 8290.
//!
//! All of a port's flows hash into one table. A sub-queue belongs to one flow while it is in use,
//! and a flow that finds its place taken uses a spare of its own.

use shiftplane_sched::{Bytes, Nanos, Packet};

use super::codel::Codel;
use crate::Frame;
use crate::classify::mark_congested;
use crate::egress::slots::{Chain, Slots};

const NONE: u32 = 0;

#[derive(Clone, Copy, Default)]
struct SubQueue {
    chain: Chain,
    bytes: u32,
    deficit: i32,
    /// The spare's number of the flow that is using it.
    user: u32,
    next: u32,
    codel: Codel,
}

#[derive(Clone, Copy, Default)]
struct Line {
    first: u32,
    last: u32,
}

/// One flow's sub-queues.
#[derive(Clone, Copy, Default)]
pub struct Round {
    /// Sub-queues that have just turned busy, which go first.
    new: Line,
    old: Line,
    spare: u32,
    /// The longest, as last seen at an arrival.
    fattest: u32,
    pub packets: u32,
}

/// What CoDel made of a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Send,
    Marked,
    Drop,
}

pub struct SubQueues {
    /// `NONE`, then the hashed ones, then the spares.
    table: Vec<SubQueue>,
    hashed: u32,
    quantum: i32,
}

impl SubQueues {
    pub fn new(buffers: u32, flows: usize, quantum: Bytes) -> Self {
        let hashed = buffers.clamp(1_024, 65_536).next_power_of_two();
        let mut table = Vec::with_capacity(1 + hashed as usize + flows);
        table.resize(1 + hashed as usize, SubQueue::default());
        Self {
            table,
            hashed,
            quantum: quantum.0 as i32,
        }
    }

    pub fn add_round(&mut self) -> Round {
        self.table.push(SubQueue::default());
        Round {
            spare: self.table.len() as u32 - 1,
            ..Round::default()
        }
    }

    pub fn push<F>(&mut self, round: &mut Round, slots: &mut Slots<F>, packet: Packet, hash: u32) {
        let hashed = 1 + (hash ^ round.spare) % self.hashed;
        let user = self.table[hashed as usize].user;
        // While the spare is busy, a connection that was sent there must not overtake itself.
        let is_usable =
            user == round.spare || (user == NONE && self.table[round.spare as usize].bytes == 0);
        let index = if is_usable { hashed } else { round.spare };
        let fattest = self.table[round.fattest as usize];
        let queue = &mut self.table[index as usize];
        slots.push(&mut queue.chain, packet);
        queue.bytes = queue.bytes.wrapping_add(packet.len.0);
        round.packets += 1;
        if queue.bytes > fattest.bytes || fattest.user != round.spare {
            round.fattest = index;
        }
        if queue.user == NONE {
            (queue.user, queue.deficit) = (round.spare, self.quantum);
            self.append(&mut round.new, index);
        }
    }

    /// The next packet in turn. Without a time, CoDel leaves it alone.
    pub fn pop<F: Frame>(
        &mut self,
        round: &mut Round,
        slots: &mut Slots<F>,
        now: Option<Nanos>,
    ) -> Option<(Packet, Verdict)> {
        loop {
            let from_new = round.new.first != NONE;
            let line = if from_new {
                &mut round.new
            } else {
                &mut round.old
            };
            let index = line.first;
            if index == NONE {
                return None;
            }
            let queue = &mut self.table[index as usize];
            if queue.deficit > 0 && !queue.chain.is_empty() {
                let packet = take(queue, round, slots)?;
                let congested = now.is_some_and(|now| {
                    let waited = now.saturating_sub(slots.arrival(packet).service);
                    queue
                        .codel
                        .should_signal(waited, queue.bytes > self.quantum as u32, now)
                });
                let mark = |frame: &mut F| mark_congested(frame.headers_mut());
                if congested && !slots.frame_mut(packet).is_some_and(mark) {
                    return Some((packet, Verdict::Drop));
                }
                queue.deficit -= packet.len.0 as i32;
                return Some((
                    packet,
                    if congested {
                        Verdict::Marked
                    } else {
                        Verdict::Send
                    },
                ));
            }
            line.first = queue.next;
            if queue.deficit <= 0 {
                queue.deficit += self.quantum;
            } else if !from_new {
                queue.user = NONE;
                continue;
            }
            // An emptied new one also waits a turn, or it could be new again at once and for ever.
            self.append(&mut round.old, index);
        }
    }

    /// The packet to lose when the flow must lose one: the oldest of its longest sub-queue.
    pub fn pop_victim<F: Frame>(
        &mut self,
        round: &mut Round,
        slots: &mut Slots<F>,
    ) -> Option<Packet> {
        let fattest = &mut self.table[round.fattest as usize];
        if fattest.user == round.spare && !fattest.chain.is_empty() {
            return take(fattest, round, slots);
        }
        self.pop(round, slots, None).map(|(packet, _)| packet)
    }

    /// Gives up the sub-queues of a flow that has no packets in them.
    pub fn vacate(&mut self, round: &mut Round) {
        for line in [&mut round.new, &mut round.old] {
            while line.first != NONE {
                let queue = &mut self.table[line.first as usize];
                (queue.user, line.first) = (NONE, queue.next);
            }
        }
    }

    fn append(&mut self, line: &mut Line, index: u32) {
        self.table[index as usize].next = NONE;
        match line.first {
            NONE => line.first = index,
            _ => self.table[line.last as usize].next = index,
        }
        line.last = index;
    }
}

fn take<F>(queue: &mut SubQueue, round: &mut Round, slots: &mut Slots<F>) -> Option<Packet> {
    let packet = slots.try_pop(&mut queue.chain)?;
    queue.bytes = queue.bytes.wrapping_sub(packet.len.0);
    round.packets -= 1;
    Some(packet)
}
