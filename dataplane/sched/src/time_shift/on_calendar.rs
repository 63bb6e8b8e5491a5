//! Time-Shift for a live port, which hands frames over early and so gains nothing from their exact
//! order.
//!
//! Stamps are exact, but flows whose F fall in one bucket of width w are served in any order. A
//! packet can therefore wait for stamps up to w past its own, and β is `Lmax/C + w`. The clock
//! shifts to the start of the least I's bucket: a shorter shift than the paper's is always safe.

use crate::account::{Account, hastened};
use crate::calendar::{Calendar, Counts, Width};
use crate::foretold::Foretold;
use crate::order::{Order, Repriced, Served};
use crate::{Bytes, FlowId, Link, Nanos, Packet, Promise, Rate, Time};

/// Starts are kept this many times more coarsely. That costs a newcomer's rivals no deadline.
const START_BUCKET: u32 = 8;
/// The label of a flow whose I is outside the wheel of starts.
const FAR: usize = 1;

pub struct OnCalendar {
    /// How far the clock is ahead of the wire.
    shift: Time,
    /// `Lmax/C + w`: how far a backlogged flow's next stamp can start behind the clock.
    lag: Time,
    frame_time: Time,
    width: Width,
    start_width: Width,
    finishes: Calendar,
    starts: Counts,
}

impl OnCalendar {
    /// The widest bucket that takes at most an eighth of `tx_ahead`, if any is worth having.
    pub fn width_within(tx_ahead: Nanos) -> Option<Width> {
        let bits = (tx_ahead.0 / 8).checked_ilog2()?.min(13);
        (bits >= 6).then(|| Width::of_bits(bits))
    }

    pub fn new(link: &Link, width: Width) -> Self {
        Self {
            shift: Time::ZERO,
            lag: link.frame_time() + width.time(),
            frame_time: link.frame_time(),
            width,
            start_width: width.times(START_BUCKET),
            finishes: Calendar::new(link.flow_ids()),
            starts: Counts::new(link.flow_ids()),
        }
    }

    #[inline(always)]
    fn stamp(&mut self, flow: FlowId, account: &mut Account, start: Time, len: Bytes) {
        account.stamp = start + account.pace().time_for(len);
        if self.starts.add(flow, self.start_width.tick_of(start)) {
            account.set_label(FAR as u32);
        }
        self.finishes.file(flow, self.width.tick_of(account.stamp));
    }

    #[inline(always)]
    fn forget_start(&mut self, flow: FlowId, account: &mut Account, start: Time) {
        let is_far = account.label() == FAR;
        (self.starts).remove(flow, self.start_width.tick_of(start), is_far);
        if is_far {
            account.set_label(0);
        }
    }

    #[inline(always)]
    fn shift_to(&mut self, stamp: Time, now: Time) {
        self.shift = self.shift.max(stamp.saturating_sub(now));
    }

    #[inline(always)]
    fn served(&self, service: Time, finish: Nanos) -> Served {
        Served {
            promise: Some(Promise {
                service,
                beta: self.frame_time,
            }),
            finish,
        }
    }
}

impl Order for OnCalendar {
    fn rounding(&self) -> Time {
        self.width.time()
    }

    fn admit(&mut self, _flow: FlowId, account: &mut Account, rate: Rate) {
        *account = Account::new(Time::ZERO, rate, 0);
    }

    /// A higher rate takes over at the clock. A lower one takes over at the head's I.
    fn set_rate(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        head: Option<Bytes>,
        (rate, now): (Rate, Time),
    ) -> Repriced {
        self.prepare(now);
        let (old, clock) = (*account, now + self.shift);
        let start = old.stamp - old.pace().time_for(head.unwrap_or_default());
        if head.is_some() {
            self.forget_start(flow, account, start);
            self.finishes.remove(flow, self.width.tick_of(old.stamp));
        }
        *account = Account::new(start, rate, 0);
        let is_raised = account.rate() > old.rate();
        if is_raised {
            let service = account.pace().time_for(head.unwrap_or_default());
            account.stamp =
                hastened(old.stamp, clock, (old.rate(), rate), service).saturating_sub(service);
        }
        if let Some(len) = head {
            self.stamp(flow, account, account.stamp, len);
        }
        Repriced {
            held_until: if is_raised { Time::ZERO } else { start },
            rescaled_from: is_raised.then_some(old.rate()),
        }
    }

    fn would_demote_head(&self) -> bool {
        true
    }

    fn set_link(&mut self, link: &Link, _now: Time) {
        self.frame_time = link.frame_time();
        self.lag = self.frame_time + self.width.time();
    }

    /// Shifts the clock to the least I, and moves the wheels' windows along.
    #[inline]
    fn prepare(&mut self, now: Time) {
        let (clock, width) = (now + self.shift, self.start_width);
        if self.finishes.is_empty() {
            self.starts.restart(width.tick_of(clock));
        } else {
            let least = self.starts.least(width.tick_of(clock));
            self.shift_to(width.time_of(least, clock), now);
        }
        let soonest = (now + self.shift).saturating_sub(self.lag);
        self.finishes.advance(self.width.tick_of(soonest));
    }

    #[inline(always)]
    fn join(&mut self, flow: FlowId, account: &mut Account, head: Packet, now: Time) {
        let (clock, last) = (now + self.shift, account.stamp);
        let start = std::hint::select_unpredictable(last > clock, last, clock);
        self.stamp(flow, account, start, head.len);
    }

    #[inline(always)]
    fn pass(&mut self, _flow: FlowId, account: &mut Account, len: Bytes, now: Time) -> Served {
        let service = account.pace().time_for(len);
        account.stamp = account.stamp.max(now + self.shift) + service;
        self.shift = account.stamp - now;
        self.served(service, Nanos::ZERO)
    }

    #[inline(always)]
    fn pick(&mut self, _now: Time) -> Option<FlowId> {
        self.finishes.pop()
    }

    #[inline(always)]
    fn depart(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        (sent, next): (Packet, Option<Packet>),
        now: Time,
    ) -> Served {
        let (finish, service) = (account.stamp, account.pace().time_for(sent.len));
        self.forget_start(flow, account, finish - service);
        match next {
            Some(next) => self.stamp(flow, account, finish, next.len),
            None if self.finishes.is_empty() => self.shift_to(finish, now),
            None => {}
        }
        self.served(service, finish.wrapping_sub(self.shift).whole_nanos())
    }

    #[inline]
    fn foretell(&mut self, now: Time, foretold: &mut Foretold) {
        self.prepare(now);
        self.finishes.foretell(foretold);
    }

    fn stamp(&self, _flow: FlowId, account: &Account) -> Time {
        account.stamp
    }

    #[inline(always)]
    fn clock(&self, now: Time) -> Time {
        now + self.shift
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        // A flow that is given the freed rate must not have stamps that overlap the old holder's.
        let clear_at = stamp + self.lag;
        if self.finishes.is_empty() {
            self.shift_to(clear_at, now);
        }
        self.prepare(now);
        now + self.shift >= clear_at
    }
}
