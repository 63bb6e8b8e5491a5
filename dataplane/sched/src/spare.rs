//! What MCF and FMCF do with capacity that no backlogged flow has reserved: Pan and Yang, "Credit
//! Based Fair Scheduling for Packet Switched Networks", §VIII.B.
//!
//! They share it by letting their clock run ahead of the wire. The other two policies hold the
//! clock to the wire's speed, from outside, so that sharing pays nothing for them.

use crate::credit::Credits;
use crate::{FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

/// Who gets the capacity that no backlogged flow has reserved, under MCF and FMCF.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spare {
    /// Every backlogged flow, in proportion to its rate.
    #[default]
    Shared,
    /// [`Link::best_effort`], whenever it waits and no other flow has credit.
    BestEffort,
    /// Whoever is least in debt, while idle flows bank credit. Nothing is promised.
    Banked,
}

/// A scheduler that keeps [`Credits`].
pub trait CreditBased: Scheduler {
    fn credits(&mut self) -> &mut Credits;
}

pub struct Spared<S> {
    inner: S,
    /// The flow that takes the spare capacity. `inner` does not know it.
    taker: Option<FlowId>,
    taker_waits: bool,
    others_waiting: u32,
    /// The clock from which each flow banks credit; empty unless flows do.
    opened_at: Vec<Time>,
    wire_pace: Pace,
    /// One slot, if the link has cells.
    look_ahead: Time,
}

fn look_ahead(link: &Link) -> Time {
    Time(link.frame_time().0 * u128::from(link.min_charge == link.max_charge))
}

impl<S: CreditBased> Spared<S> {
    fn banks(&self) -> bool {
        !self.opened_at.is_empty()
    }

    fn shares(&self) -> bool {
        !self.banks() && !self.taker_waits
    }

    fn open_bank(&mut self, flow: FlowId, now: Time) {
        if self.banks() {
            self.opened_at[flow.index()] = self.inner.clock(now);
        }
    }

    /// Runs `step` with the clock set to `clock`, and then puts the clock back.
    fn with_clock<T>(&mut self, clock: Time, now: Time, step: impl FnOnce(&mut S) -> T) -> T {
        let real = self.inner.credits().replace_clock(clock, now);
        let result = step(&mut self.inner);
        self.inner.credits().replace_clock(real, now);
        result
    }
}

impl<S: CreditBased> Scheduler for Spared<S> {
    fn new(link: &Link) -> Self {
        let banks = link.spare == Spare::Banked;
        Self {
            inner: S::new(link),
            taker: link.best_effort.filter(|_| !banks),
            taker_waits: false,
            others_waiting: 0,
            opened_at: vec![Time::ZERO; if banks { link.flow_ids() } else { 0 }],
            wire_pace: Pace::of_wire(link.rate),
            look_ahead: look_ahead(link),
        }
    }

    fn beta(link: &Link, rate: Rate) -> Option<Time> {
        S::beta(link, rate).filter(|_| link.spare != Spare::Banked)
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        self.open_bank(flow, Time::ZERO);
        self.inner.admit(flow, rate);
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Time) -> Time {
        if Some(flow) == self.taker {
            return Time::ZERO;
        }
        self.open_bank(flow, now);
        self.inner.set_rate(flow, rate, now)
    }

    fn set_link(&mut self, link: &Link, now: Time) {
        (self.wire_pace, self.look_ahead) = (Pace::of_wire(link.rate), look_ahead(link));
        self.inner.set_link(link, now);
    }

    fn rate_in_force(&self, flow: FlowId) -> Option<Rate> {
        (self.inner.rate_in_force(flow)).filter(|_| Some(flow) != self.taker)
    }

    fn arrive(&mut self, flow: FlowId, packet: Packet, is_head: bool, now: Time) {
        if Some(flow) == self.taker {
            self.taker_waits = true;
            return;
        }
        self.others_waiting += u32::from(is_head);
        // A flow that joins is credited from the clock, so one that banks is shown an old clock.
        match self.opened_at.get(flow.index()) {
            Some(&opened_at) => self.with_clock(opened_at, now, |inner| {
                inner.arrive(flow, packet, is_head, now)
            }),
            None => self.inner.arrive(flow, packet, is_head, now),
        }
    }

    fn pick(&mut self, now: Time) -> Option<FlowId> {
        if self.others_waiting == 0 {
            return self.taker.filter(|_| self.taker_waits);
        }
        if self.shares() {
            return self.inner.pick(now);
        }
        let clock = self.inner.clock(now);
        let shared_look_ahead = self.inner.credits().choice_time(now) - clock;
        let at = clock + self.look_ahead;
        let best = self.with_clock(at - shared_look_ahead, now, |inner| inner.pick(now))?;
        let has_credit = self.inner.stamp(best) <= at;
        self.taker.filter(|_| !has_credit).or(Some(best))
    }

    fn depart(
        &mut self,
        flow: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        if Some(flow) == self.taker {
            self.taker_waits = next.is_some();
            return None;
        }
        self.others_waiting -= u32::from(next.is_none());
        let at_wire_speed = self.inner.clock(now) + self.wire_pace.time_for(sent.len);
        let promise = self.inner.depart(flow, sent, next, now);
        if !self.shares() {
            self.inner.credits().replace_clock(at_wire_speed, now);
        }
        promise.filter(|_| !self.banks())
    }

    fn stamp(&self, flow: FlowId) -> Time {
        self.inner.stamp(flow)
    }

    fn clock(&self, now: Time) -> Time {
        self.inner.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.inner.has_passed(stamp, now)
    }
}
