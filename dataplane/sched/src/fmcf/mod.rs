//! Fast Most Credit First: Pan and Yang, "Credit Based Fair Scheduling for Packet Switched
//! Networks", §V. It serves a flow within g·Lmax of the most credit.
//!
//! The paper drops every flow into a hole in every slot, which is O(N) on a CPU. Here flows of
//! nearly equal rate form a class. They gain credit together, so each is put in its class's hole
//! once per packet and stays there. A pass over the backlogged classes finds the best hole. The
//! number of classes depends on g and the range of rates, and never on N.
//!
//! The error allowed is spent three ways: a hole's width, a choice's staleness, and a class's spread of
//! rates, which costs 0.22·g for each Lmax of credit. They stay within g while the best credit is
//! within 2.3·Lmax of zero, and with one rate to a class the spread costs nothing.

mod best_lane;
mod classes;
mod holes;
mod lanes;

pub use classes::Classes;

use crate::account::Account;
use crate::credit::{CreditBound, Credits};
use crate::order::Order;
use crate::spare::CreditBased;
use crate::{FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

/// The clock in units of 2⁻¹² ns. It wraps after 52 days; backlogged flows' I are hours apart
/// at most.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Tick(u64);

impl Tick {
    const DROPPED_BITS: u32 = 20;

    #[inline(always)]
    fn of(time: Time) -> Self {
        Self((time.0 >> Self::DROPPED_BITS) as u64)
    }

    #[inline(always)]
    fn since(self, earlier: Self) -> i64 {
        self.0.wrapping_sub(earlier.0) as i64
    }

    fn bytes_at(rate: f64) -> f64 {
        rate / (Pace::AT_UNIT_RATE >> Self::DROPPED_BITS) as f64
    }
}

/// [`Classes`] with a table of accounts.
pub struct Fmcf {
    classes: Classes,
    accounts: Vec<Account>,
}

impl CreditBased for Fmcf {
    fn credits(&mut self) -> &mut Credits {
        self.classes.credits()
    }
}

impl Scheduler for Fmcf {
    fn new(link: &Link) -> Self {
        Self {
            classes: Classes::new(link),
            accounts: vec![Account::default(); link.flow_ids()],
        }
    }

    fn beta(link: &Link, rate: Rate) -> Option<Time> {
        let bound = CreditBound::new(link, link.granularity.clamp(0.01, 1.0));
        Some(bound.beta(Pace::of_flow(rate)))
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        (self.classes).admit(flow, &mut self.accounts[flow.index()], rate);
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Time) -> Time {
        let account = &mut self.accounts[flow.index()];
        (self.classes.set_rate(flow, account, None, (rate, now))).held_until
    }

    fn set_link(&mut self, link: &Link, now: Time) {
        self.classes.set_link(link, now);
    }

    fn rate_in_force(&self, flow: FlowId) -> Option<Rate> {
        Some(self.accounts[flow.index()].rate())
    }

    #[inline(always)]
    fn arrive(&mut self, flow: FlowId, packet: Packet, is_head: bool, now: Time) {
        if is_head {
            self.classes.prepare(now);
            (self.classes).join(flow, &mut self.accounts[flow.index()], packet, now);
        }
    }

    #[inline(always)]
    fn pick(&mut self, now: Time) -> Option<FlowId> {
        self.classes.pick(now)
    }

    #[inline(always)]
    fn depart(
        &mut self,
        flow: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        let account = &mut self.accounts[flow.index()];
        (self.classes.depart(flow, account, (sent, next), now)).promise
    }

    #[inline(always)]
    fn pass(&mut self, flow: FlowId, packet: Packet, now: Time) -> Option<Promise> {
        let account = &mut self.accounts[flow.index()];
        self.classes.pass(flow, account, packet.len, now).promise
    }

    #[inline(always)]
    fn needs_only_heads(&self) -> bool {
        true
    }

    fn stamp(&self, flow: FlowId) -> Time {
        self.accounts[flow.index()].stamp
    }

    fn clock(&self, now: Time) -> Time {
        self.classes.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.classes.has_passed(stamp, now)
    }
}
