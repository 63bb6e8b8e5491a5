//! The clock that MCF and FMCF share: Pan and Yang, "Credit Based Fair Scheduling for Packet
//! Switched Networks".
//!
//! A flow's credit is `R · (clock − I)`, so no step has to add to every flow's. Each packet moves
//! the clock by `L / (sum of backlogged R)`, which hands out exactly the credit that it spends and
//! shares spare capacity in proportion to R. An idle flow banks nothing and keeps its debt.

use crate::account::{Account, rescale};
use crate::{Bytes, Link, Nanos, Pace, Promise, Rate, Time};

/// Leaves room below the clock for the I of a flow that has credit.
const CLOCK_START: Time = Time(1 << 80);
const BOUND_FRACTION_BITS: u32 = 16;

/// β = (1+g)(1+ln N)·Lmax/R + Lmax/C.
#[derive(Clone, Copy)]
pub struct CreditBound {
    /// The most credit that a flow can hold, in 2⁻¹⁶ bytes.
    most_credit: u64,
    frame_time: Time,
}

impl CreditBound {
    pub fn new(link: &Link, granularity: f64) -> Self {
        // Even a lone flow shares the link with best-effort.
        let frames = (1.0 + granularity) * (1.0 + f64::from(link.max_flows.max(2)).ln());
        let bytes = frames * f64::from(link.max_charge.0);
        Self {
            most_credit: (bytes * f64::from(1 << BOUND_FRACTION_BITS)).ceil() as u64,
            frame_time: link.frame_time(),
        }
    }

    #[inline(always)]
    pub fn beta(&self, pace: Pace) -> Time {
        let scaled = u128::from(pace.0) * u128::from(self.most_credit);
        Time(scaled >> BOUND_FRACTION_BITS) + self.frame_time
    }
}

pub struct Credits {
    /// The clock at `wire_free`. A flow that arrives during a frame starts from here, as in the
    /// paper's slots.
    clock: Time,
    wire_free: Time,
    wire_pace: Pace,
    backlogged_rate: Rate,
    /// The length of every frame, if the link has only one.
    cell: Option<Bytes>,
    bound: CreditBound,
}

impl Credits {
    pub fn new(link: &Link, granularity: f64) -> Self {
        Self {
            clock: CLOCK_START,
            wire_free: Time::ZERO,
            wire_pace: Pace::of_wire(link.rate),
            backlogged_rate: Rate::ZERO,
            cell: (link.min_charge == link.max_charge).then_some(link.max_charge),
            bound: CreditBound::new(link, granularity),
        }
    }

    pub fn set_link(&mut self, link: &Link) {
        (self.wire_pace, self.bound.frame_time) = (Pace::of_wire(link.rate), link.frame_time());
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.backlogged_rate == Rate::ZERO
    }

    #[inline(always)]
    pub fn clock(&self, now: Time) -> Time {
        self.clock + now.saturating_sub(self.wire_free)
    }

    /// The wire's time by which the clock will have reached the flow's stamp, or an earlier one if
    /// it has already.
    #[inline(always)]
    pub fn wire_time_of(&self, account: &Account) -> Nanos {
        let debt = account.stamp.wrapping_sub(self.clock).whole_nanos().0 as i64;
        Nanos(self.wire_free.whole_nanos().0 + debt.max(0) as u64 + 1)
    }

    /// Changes the rate of a flow and keeps its credit.
    pub fn reprice(
        &mut self,
        account: &mut Account,
        rate: Rate,
        class: u32,
        backlogged: bool,
        now: Time,
    ) {
        self.advance(now);
        let old = std::mem::replace(account, Account::new(Time::ZERO, rate, class));
        let rescale = |time| rescale(time, old.rate(), rate.min(Rate::MAX));
        if old.stamp > self.clock {
            account.stamp = self.clock + rescale(old.stamp - self.clock);
        } else if backlogged {
            account.stamp = self.clock.saturating_sub(rescale(self.clock - old.stamp));
        }
        if backlogged {
            self.backlogged_rate = self.backlogged_rate - old.rate() + account.rate();
        }
    }

    /// A packet reached the flow's empty queue. Call [`Self::advance`] first.
    #[inline(always)]
    pub fn join(&mut self, account: &mut Account) {
        let in_debt = account.stamp > self.clock;
        account.stamp = std::hint::select_unpredictable(in_debt, account.stamp, self.clock);
        self.backlogged_rate += account.rate();
    }

    #[inline(always)]
    pub fn leave(&mut self, account: &Account) {
        self.backlogged_rate -= account.rate();
    }

    /// The clock at which to compare credits. With cells that is the end of the coming slot (the
    /// paper's Table 1); otherwise it is now (Table 5).
    #[inline(always)]
    pub fn choice_time(&mut self, now: Time) -> Time {
        self.advance(now);
        match self.cell {
            Some(cell) => self.clock + self.clock_pace().time_for(cell),
            None => self.clock,
        }
    }

    /// Charges a backlogged flow for a packet, and credits all of them with it.
    ///
    /// Flows that leave take credit with them. So that the rest do not sink into debt, the clock
    /// gains double while `all_in_debt`.
    #[inline(always)]
    pub fn spend(
        &mut self,
        account: &mut Account,
        len: Bytes,
        all_in_debt: bool,
        now: Time,
    ) -> Promise {
        let earned = Bytes(len.0 << u32::from(all_in_debt));
        self.clock += self.clock_pace().time_for(earned);
        self.wire_free = now + self.wire_pace.time_for(len);
        self.charge(account, len)
    }

    /// A lone packet passes: its flow earns all that it spends, or double while in debt.
    #[inline(always)]
    pub fn pass(&mut self, account: &mut Account, len: Bytes, now: Time) -> Promise {
        self.advance(now);
        let in_debt = account.stamp > self.clock;
        account.stamp = account.stamp.max(self.clock);
        self.clock += account.pace().time_for(Bytes(len.0 << u32::from(in_debt)));
        self.wire_free = now + self.wire_pace.time_for(len);
        self.charge(account, len)
    }

    /// Sets the clock, and returns what it was. The other `spare` policies are built on this.
    pub fn replace_clock(&mut self, clock: Time, now: Time) -> Time {
        self.advance(now);
        std::mem::replace(&mut self.clock, clock)
    }

    /// With a backlog the clock already keeps up with the least I. With none it may jump.
    pub fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.advance(now);
        if self.is_idle() {
            self.clock = self.clock.max(stamp);
        }
        self.clock >= stamp
    }

    #[inline(always)]
    fn charge(&self, account: &mut Account, len: Bytes) -> Promise {
        let service = account.pace().time_for(len);
        account.stamp += service;
        Promise {
            service,
            beta: self.bound.beta(account.pace()),
        }
    }

    #[inline(always)]
    pub fn advance(&mut self, now: Time) {
        if now > self.wire_free {
            self.clock += now - self.wire_free;
            self.wire_free = now;
        }
    }

    /// The clock's gain per byte sent, never less than the wire's.
    #[inline(always)]
    fn clock_pace(&self) -> Pace {
        let sharers = self.backlogged_rate.max(Rate::MIN).0 as i64 as f64;
        let pace = (Pace::AT_UNIT_RATE as f64 / sharers) as i64 as u64;
        Pace(pace.max(self.wire_pace.0))
    }
}
