//! What tells one stamping discipline from another.

use crate::{FlowId, Link, Nanos, Rate, Time, Traits, Unschedulable};

/// A flow's head packet, as stamped.
#[derive(Clone, Copy, Default)]
pub struct Head {
    /// `max(the clock at its arrival, the stamp before)`.
    pub start: Time,
    /// `start + L/R`.
    pub finish: Time,
    /// The flow's `delay`, if it has one.
    pub delay: Option<Nanos>,
}

impl Head {
    /// `start + d`, where d is L/R for a flow with no delay of its own.
    pub fn due(&self) -> Time {
        self.delay
            .map_or(self.finish, |delay| self.start + delay.into())
    }
}

/// The defaults describe Virtual Clock with no promise.
pub trait Policy: Sized {
    const TRAITS: Traits;
    /// Whether a rate controller holds each packet until its start.
    const HOLDS_BACK: bool = false;
    /// Whether the clock can get far ahead of a backlogged flow's stamps.
    const CLOCK_LEAPS: bool = false;
    /// The head with the least key is served.
    type Key: Ord + Copy;

    fn new(link: &Link) -> Self;

    /// β for a flow with no delay of its own.
    fn beta(link: &Link) -> Option<Time>;

    fn key(head: &Head) -> Self::Key;

    /// The clock that arrivals are stamped from.
    fn clock(&self, now: Time) -> Time {
        now
    }

    fn set_link(&mut self, _link: &Link) {}

    /// Called before anything happens at `now`.
    fn advance(&mut self, _now: Time) {}

    /// The head starts to leave, and will have left at `gone`. Returns the stamp that the flow's
    /// next packet follows.
    fn serve(&mut self, head: &Head, _gone: Time) -> Time {
        head.finish
    }

    /// The β of a packet that is leaving, given the discipline's own.
    fn beta_of(_head: &Head, beta: Option<Time>, _link: &Link) -> Option<Time> {
        beta
    }

    /// Whether a rate that was held until `stamp` is free, given every backlogged flow's head.
    fn has_passed(&mut self, stamp: Time, now: Time, heads: impl Iterator<Item = Head>) -> bool {
        all_finish_after(stamp, heads) && self.clock(now) >= stamp
    }

    fn check_delays(_: &Link, _others: Rate, _: &[(Rate, Nanos)]) -> Result<(), Unschedulable> {
        Ok(())
    }

    /// A flow's queued packets now have stamps up to `tail`.
    fn extend(&mut self, _flow: FlowId, _rate: Rate, _tail: Time) {}

    /// A flow's stamps up to `until` were made at a rate that it no longer has.
    fn reprice(&mut self, _flow: FlowId, _rate: Rate, _until: Time) {}

    /// A packet with a rate of its own has the stamps from `start` to `finish`.
    fn book(&mut self, _start: Time, _finish: Time, _rate: Rate) {}
}

/// A backlogged flow's next stamp starts at its head's finish, which can be behind the clock. If
/// that flow is given a freed rate, the stamp must not overlap the old holder's.
fn all_finish_after(stamp: Time, mut heads: impl Iterator<Item = Head>) -> bool {
    heads.all(|head| head.finish >= stamp)
}

/// A real-time clock that skips ahead, but only to free a rate.
///
/// A flow that used spare capacity has stamps far in the future, and would hold its rate until
/// then. Skipping to the earliest start is as if that time had passed with nothing to send.
#[derive(Default)]
pub struct RealTime {
    skipped: Time,
}

impl RealTime {
    pub fn clock(&self, now: Time) -> Time {
        now + self.skipped
    }

    /// Whether the clock is at `stamp` with no packet overdue to start, so that nothing from before
    /// can add to a later busy period.
    pub fn catch_up(&mut self, stamp: Time, now: Time, heads: impl Iterator<Item = Head>) -> bool {
        let earliest = heads
            .map(|head| head.start)
            .min()
            .unwrap_or(Time(u128::MAX));
        self.skipped = self.skipped.max(earliest.min(stamp).saturating_sub(now));
        earliest >= self.clock(now) && self.clock(now) >= stamp
    }

    /// Skips as [`Self::catch_up`] does, and tells whether no stamp before `stamp` is still to come.
    pub fn pass(&mut self, stamp: Time, now: Time, heads: impl Iterator<Item = Head>) -> bool {
        let bounds = (stamp, stamp);
        let (start, finish) = heads.fold(bounds, |(start, finish), head| {
            (start.min(head.start), finish.min(head.finish))
        });
        self.skipped = self.skipped.max(start.saturating_sub(now));
        self.clock(now).min(finish) >= stamp
    }
}
