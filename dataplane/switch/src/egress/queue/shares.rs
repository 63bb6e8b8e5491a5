//! How many of the port's buffers a flow may hold.
//!
//! A flow's first `set_aside` packets always find a buffer. The other buffers are shared. While a
//! quarter of those are free, any flow may take more. As they run short, each flow is held to a
//! share that follows its rate, or to an equal part of a quarter of them if that is more.

use std::hint::select_unpredictable;

use shiftplane_sched::{Bytes, Rate};

/// Shares are least when no more than this part of the shared buffers is free. They then add up
/// to half, which leaves room for flows that are under theirs.
const LEAST_AT: i64 = 16;
const UNLIMITED_AT: i64 = 4;
/// How many times shares double between those two points.
const DOUBLINGS: f64 = 12.0;
/// Until only this part is free, even a flow whose share is less than a buffer may have one.
const SPARE_UNTIL: i64 = 32;
const RATE_BITS: u32 = 40;

/// What one flow has queued, and may.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    packets: u32,
    /// Charged. It wraps only if there is no limit.
    bytes: u32,
    limit: u32,
    set_aside: u32,
}

#[derive(Default)]
pub struct Shares {
    buffers: u32,
    queued: u32,
    shared: i64,
    /// Negative while admissions have set aside buffers that are still in use.
    shared_free: i64,
}

/// The shares in force for one burst.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// Buffers for each 2⁴⁰ bit/s.
    by_rate: u64,
    equal: u64,
}

impl Backlog {
    #[inline(always)]
    pub fn packets(&self) -> u32 {
        self.packets
    }

    #[inline(always)]
    pub fn bytes(&self) -> Bytes {
        Bytes(self.bytes)
    }

    pub fn set_aside(&self) -> u32 {
        self.set_aside
    }

    /// The limit is taken to be no less than `least`.
    #[inline(always)]
    pub fn is_within_limit(&self, charged: Bytes, least: Bytes) -> bool {
        (self.bytes.wrapping_add(charged.0) <= self.limit.max(least.0)) | (self.packets == 0)
    }

    /// The buffers that no other flow can have.
    fn claimed(&self) -> i64 {
        self.packets.max(self.set_aside).into()
    }
}

impl Allowance {
    /// Whether a flow of this rate may have one more packet.
    #[inline(always)]
    pub fn admits(self, backlog: &Backlog, rate: Rate) -> bool {
        u64::from(backlog.packets) < u64::from(backlog.set_aside) + self.share(rate)
    }

    /// How many packets a flow has beyond its share. Its head is stamped, and never counts.
    pub fn excess(self, backlog: &Backlog, rate: Rate) -> u64 {
        let allowed = u64::from(backlog.set_aside) + self.share(rate);
        u64::from(backlog.packets).saturating_sub(allowed.max(1))
    }

    /// No share at all: only the buffers set aside.
    pub const NONE: Self = Self {
        by_rate: 0,
        equal: 0,
    };

    #[inline(always)]
    fn share(self, rate: Rate) -> u64 {
        let scaled = u128::from(rate.0 << (u64::BITS - RATE_BITS)) * u128::from(self.by_rate);
        ((scaled >> u64::BITS) as u64).max(self.equal)
    }
}

impl Shares {
    pub fn add_buffers(&mut self, count: u32) {
        self.buffers += count;
        self.shared += i64::from(count);
        self.shared_free += i64::from(count);
    }

    #[inline(always)]
    pub fn queued(&self) -> u32 {
        self.queued
    }

    pub fn set_terms(&mut self, backlog: &mut Backlog, set_aside: u32, limit: Bytes) {
        self.shared += i64::from(backlog.set_aside) - i64::from(set_aside);
        self.shared_free += backlog.claimed();
        (backlog.set_aside, backlog.limit) = (set_aside, limit.0);
        self.shared_free -= backlog.claimed();
    }

    /// `busy_flows` have packets queued.
    #[inline]
    pub fn allowance(&self, port: Rate, busy_flows: u32) -> Allowance {
        let (shared, free) = (self.shared.max(0), self.shared_free);
        if free * UNLIMITED_AT > shared {
            return Allowance {
                by_rate: 0,
                equal: u32::MAX.into(),
            };
        }
        let span = (shared / UNLIMITED_AT - shared / LEAST_AT).max(1);
        let doublings = (free - shared / LEAST_AT).max(0) as f64 * DOUBLINGS / span as f64;
        let least = (shared << (RATE_BITS - 1)) as f64 / port.0 as i64 as f64;
        // Adding to a float's exponent multiplies it by nearly 2^doublings, with no call.
        let exponent = (doublings * (1_u64 << 52) as f64) as i64 as u64;
        let equal = shared as u32 / busy_flows.saturating_add(1).saturating_mul(4);
        Allowance {
            by_rate: f64::from_bits(least.to_bits() + exponent) as u64,
            equal: equal.max(self.has_spare_buffers().into()).into(),
        }
    }

    /// Whether this many packets would all find buffers, whatever their flows.
    #[inline(always)]
    pub fn has_buffers_for(&self, packets: usize) -> bool {
        self.shared_free >= packets as i64
    }

    /// Whether a flow or connection with nothing queued may have a buffer beyond any share.
    #[inline(always)]
    pub fn has_spare_buffers(&self) -> bool {
        self.shared_free * SPARE_UNTIL > self.shared.max(0)
    }

    pub fn has_buffer_for(&self, backlog: &Backlog) -> bool {
        self.shared_free > 0 || (self.is_owed_buffer(backlog) && self.queued < self.buffers)
    }

    pub fn is_owed_buffer(&self, backlog: &Backlog) -> bool {
        backlog.packets < backlog.set_aside
    }

    /// Counts a packet if it is `accepted`, without a branch: under overload that is a coin toss.
    #[inline(always)]
    pub fn count_in(&mut self, backlog: &mut Backlog, charged: Bytes, accepted: bool) {
        self.shared_free -= i64::from(accepted & (backlog.packets >= backlog.set_aside));
        self.queued += u32::from(accepted);
        backlog.packets += u32::from(accepted);
        backlog.bytes = (backlog.bytes).wrapping_add(select_unpredictable(accepted, charged.0, 0));
    }

    #[inline(always)]
    pub fn count_out(&mut self, backlog: &mut Backlog, charged: Bytes) {
        self.shared_free += i64::from(backlog.packets > backlog.set_aside);
        self.queued -= 1;
        backlog.packets -= 1;
        backlog.bytes = backlog.bytes.wrapping_sub(charged.0);
    }
}
