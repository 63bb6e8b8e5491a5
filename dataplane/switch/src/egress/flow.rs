//! A flow's record: all that its packets read and write, in two cache lines.

use std::hint::select_unpredictable;
use std::mem::offset_of;

use shiftplane_sched::Bytes;
use shiftplane_sched::port::Account;

use super::audit::Clocks;
use super::counters::{DropCount, SentCounts};
use super::delays::Sampling;
use super::queue::Queue;
use super::shape::Ceiling;

const CACHE_LINE: usize = 64;

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct Flags: u8 {
        const CEILING = 1;
        /// It has packets, and waits on a timer in place of the scheduler.
        const PARKED = 1 << 1;
        /// It stays out of the scheduler, and goes only when nothing else waits.
        const UNSCHEDULED = 1 << 2;
        /// New terms wait for the packets that came under the old.
        const CHANGING = 1 << 3;
        /// It may queue the port's default limit, if that is more than its own.
        const PORTS_LIMIT = 1 << 4;
    }
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(128))]
pub struct Flow {
    pub account: Account,
    pub dropped: DropCount,
    pub flags: Flags,
    pub sampling: Sampling,
    pub queue: Queue,
    pub clocks: Clocks,
    pub sent: SentCounts,
    pub ceiling: Ceiling,
}

const _: () = assert!(size_of::<Flow>() == 2 * CACHE_LINE);
const _: () = assert!(offset_of!(Flow, queue) + Queue::PLAIN_BYTES == CACHE_LINE);

impl Flow {
    /// Whether a scheduler that wants every packet is told of those behind this flow's head.
    #[inline(always)]
    pub fn shows_followers(&self) -> bool {
        !self.flags.intersects(Flags::CEILING | Flags::UNSCHEDULED)
    }

    /// Whether its queue's limit leaves room for `charged` more.
    #[inline(always)]
    pub fn is_within_limit(&self, charged: Bytes, ports_limit: Bytes) -> bool {
        let has_ports_limit = self.flags.contains(Flags::PORTS_LIMIT);
        let least = select_unpredictable(has_ports_limit, ports_limit, Bytes::ZERO);
        self.queue.backlog().is_within_limit(charged, least)
    }

    /// Starts loading a record. An id out of range does no harm.
    #[inline(always)]
    pub fn prefetch(flows: &[Self], index: usize) {
        let record = flows.as_ptr().wrapping_add(index);
        shiftplane_memory::prefetch(record);
        shiftplane_memory::prefetch(record.wrapping_byte_add(CACHE_LINE));
    }
}

impl AsMut<Sampling> for Flow {
    #[inline(always)]
    fn as_mut(&mut self) -> &mut Sampling {
        &mut self.sampling
    }
}
