//! The rate in use at each stamp, where packets bring rates of their own.

use std::collections::BTreeMap;
use std::ops::Bound::Excluded;

use crate::{Rate, Time};

/// A step function: each entry gives the rate from its key to the next.
#[derive(Default)]
pub struct Bookings(BTreeMap<Time, Rate>);

impl Bookings {
    /// Takes `rate` from `start` to `finish`, or says how much of `capacity` is free throughout.
    pub fn book(
        &mut self,
        start: Time,
        finish: Time,
        rate: Rate,
        capacity: Rate,
    ) -> Result<(), Rate> {
        // Stamps are rounded up and arrivals are whole nanoseconds, so a flow that takes over
        // exactly where another ends may seem to overlap it.
        let settled = start + Time::NANOSECOND.min(Time((finish - start).0 / 2));
        let within = self.0.range((Excluded(settled), Excluded(finish)));
        let peak = within.fold(self.at(settled), |peak, (_, &rate)| peak.max(rate));
        let free = capacity.saturating_sub(peak);
        if rate > free {
            return Err(free);
        }
        self.0.insert(finish, self.at(finish));
        self.0.insert(start, self.at(start));
        self.0
            .range_mut(start..finish)
            .for_each(|(_, level)| *level += rate);
        let before = self.0.range(..start).next_back();
        if before.is_some_and(|(_, &level)| level == self.at(start)) {
            self.0.remove(&start);
        }
        Ok(())
    }

    pub fn forget_before(&mut self, clock: Time) {
        while self.0.keys().nth(1).is_some_and(|&next| next <= clock) {
            self.0.pop_first();
        }
    }

    fn at(&self, stamp: Time) -> Rate {
        self.0
            .range(..=stamp)
            .next_back()
            .map_or(Rate::ZERO, |(_, &rate)| rate)
    }
}
