//! The accounts that MCF and FMCF share: Pan and Yang, "Credit Based Fair Scheduling for Packet
//! Switched Networks".
//!
//! A flow's credit is `R · (clock − I)`, so no step has to add to every flow's. Each packet moves
//! the clock by `L / (sum of backlogged R)`, which hands out exactly the credit that it spends and
//! shares spare capacity in proportion to R. An idle flow banks nothing and keeps its debt.

use std::hint::black_box;

use crate::{Bytes, FlowId, Link, Pace, Promise, Rate, Time};

/// Leaves room below the clock for the I of a flow that has credit.
const CLOCK_START: Time = Time(1 << 80);
const RATE_BITS: u32 = 40;
const BOUND_FRACTION_BITS: u32 = 16;

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub struct Account {
    /// The head packet's I; with no backlog, the last packet's F.
    pub start: Time,
    pace: Pace,
    /// The rate, and above it the scheduler's own label, packed to keep two accounts to a line.
    rate_and_class: u64,
}

impl Account {
    fn new(start: Time, rate: Rate, class: u32) -> Self {
        let rate = rate.clamp(Rate::MIN, Rate::MAX);
        Self {
            start,
            pace: Pace::of_flow(rate),
            rate_and_class: u64::from(class) << RATE_BITS | rate.0,
        }
    }

    #[inline(always)]
    pub fn rate(&self) -> Rate {
        Rate(self.rate_and_class & ((1 << RATE_BITS) - 1))
    }

    #[inline(always)]
    pub fn class(&self) -> usize {
        (self.rate_and_class >> RATE_BITS) as usize
    }
}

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
    accounts: Vec<Account>,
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
            accounts: vec![Account::default(); link.flow_ids()],
            clock: CLOCK_START,
            wire_free: Time::ZERO,
            wire_pace: Pace::of_wire(link.rate),
            backlogged_rate: Rate::ZERO,
            cell: (link.min_charge == link.max_charge).then_some(link.max_charge),
            bound: CreditBound::new(link, granularity),
        }
    }

    #[inline(always)]
    pub fn account(&self, flow: FlowId) -> &Account {
        &self.accounts[flow.index()]
    }

    #[inline(always)]
    pub fn preload(&self, flow: FlowId) {
        black_box(
            self.accounts
                .get(flow.index())
                .map_or(0, |account| account.pace.0),
        );
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.backlogged_rate == Rate::ZERO
    }

    #[inline(always)]
    pub fn clock(&self, now: Time) -> Time {
        self.clock + now.saturating_sub(self.wire_free)
    }

    pub fn open(&mut self, flow: FlowId, rate: Rate, class: u32) {
        self.accounts[flow.index()] = Account::new(Time::ZERO, rate, class);
    }

    /// Changes the rate of a flow and keeps its credit.
    pub fn reprice(&mut self, flow: FlowId, rate: Rate, class: u32, backlogged: bool, now: Time) {
        self.advance(now);
        let old = *self.account(flow);
        let mut new = Account::new(Time::ZERO, rate, class);
        let (old_rate, new_rate) = (u128::from(old.rate().0), u128::from(new.rate().0));
        let rescale = |time: Time| Time(time.0.saturating_mul(old_rate) / new_rate);
        if old.start > self.clock {
            new.start = self.clock + rescale(old.start - self.clock);
        } else if backlogged {
            new.start = self.clock.saturating_sub(rescale(self.clock - old.start));
        }
        if backlogged {
            self.backlogged_rate = self.backlogged_rate - old.rate() + new.rate();
        }
        self.accounts[flow.index()] = new;
    }

    /// A packet reached the flow's empty queue.
    #[inline(always)]
    pub fn join(&mut self, flow: FlowId, now: Time) -> Account {
        self.advance(now);
        let account = &mut self.accounts[flow.index()];
        account.start = account.start.max(self.clock);
        self.backlogged_rate += account.rate();
        *account
    }

    #[inline(always)]
    pub fn leave(&mut self, flow: FlowId) {
        self.backlogged_rate -= self.account(flow).rate();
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
    pub fn spend(&mut self, flow: FlowId, len: Bytes, all_in_debt: bool, now: Time) -> Promise {
        let earned = Bytes(len.0 << u32::from(all_in_debt));
        self.clock += self.clock_pace().time_for(earned);
        self.wire_free = now + self.wire_pace.time_for(len);
        self.charge(flow, len)
    }

    /// A lone packet passes: its flow earns all that it spends, or double while in debt.
    #[inline(always)]
    pub fn pass(&mut self, flow: FlowId, len: Bytes, now: Time) -> Promise {
        self.advance(now);
        let account = &mut self.accounts[flow.index()];
        let in_debt = account.start > self.clock;
        account.start = account.start.max(self.clock);
        self.clock += account.pace.time_for(Bytes(len.0 << u32::from(in_debt)));
        self.wire_free = now + self.wire_pace.time_for(len);
        self.charge(flow, len)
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
    fn charge(&mut self, flow: FlowId, len: Bytes) -> Promise {
        let account = &mut self.accounts[flow.index()];
        let service = account.pace.time_for(len);
        account.start += service;
        Promise {
            service,
            beta: self.bound.beta(account.pace),
        }
    }

    #[inline(always)]
    fn advance(&mut self, now: Time) {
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
