//! A hierarchical timing wheel. Setting a timer is O(1), and each moves down at most once a level.

use shiftplane_sched::Time;

use crate::egress::lists::Lists;

/// A tick is about a microsecond. Timers fire at the start of theirs, so never late.
const TICK_BITS: u32 = 42;
const LEVEL_BITS: u32 = 6;
const LEVELS: usize = 10;
pub const NEVER: Time = Time(u128::MAX);

pub fn tick_of(time: Time) -> u64 {
    (time.0 >> TICK_BITS) as u64
}

fn time_of(tick: u64) -> Time {
    Time(u128::from(tick) << TICK_BITS)
}

pub struct Timers {
    slots: Lists,
    due: Vec<u64>,
    /// A slot's bit is set if it may hold a timer.
    filled: [u64; LEVELS],
    elapsed: u64,
    /// No timer fires before this.
    pub next: Time,
}

impl Timers {
    pub fn new(capacity: usize) -> Self {
        Self {
            slots: Lists::new((LEVELS as u32) << LEVEL_BITS, capacity),
            due: Vec::with_capacity(capacity),
            filled: [0; LEVELS],
            elapsed: 0,
            next: NEVER,
        }
    }

    pub fn add_timer(&mut self) {
        self.slots.add_member();
        self.due.push(0);
    }

    pub fn set(&mut self, timer: u32, at: Time) {
        let due = tick_of(at).max(self.elapsed);
        let level = ((due ^ self.elapsed) | 1).ilog2() / LEVEL_BITS % LEVELS as u32;
        let slot = (due >> (level * LEVEL_BITS)) as u32 % u64::BITS;
        self.due[timer as usize] = due;
        self.filled[level as usize] |= 1 << slot;
        self.slots.move_to(timer, Some(level << LEVEL_BITS | slot));
        self.next = self.next.min(time_of(due));
    }

    pub fn cancel(&mut self, timer: u32) {
        self.slots.move_to(timer, None);
    }

    /// Takes the earliest timer if it is due by `now`, with the time it was due.
    pub fn pop_due(&mut self, now: Time) -> Option<(u32, Time)> {
        loop {
            let Some((list, timer)) = self.earliest_slot() else {
                self.next = NEVER;
                return None;
            };
            let below = (list >> LEVEL_BITS) * LEVEL_BITS;
            let begins = self.due[timer as usize] >> below << below;
            self.next = time_of(begins);
            if self.next > now {
                return None;
            }
            self.elapsed = begins;
            if below == 0 {
                self.cancel(timer);
                return Some((timer, self.next));
            }
            while let Some(timer) = self.slots.first(list) {
                self.set(timer, time_of(self.due[timer as usize]));
            }
        }
    }

    /// Takes a timer, however far off.
    pub fn pop_any(&mut self) -> Option<u32> {
        let (_, timer) = self.earliest_slot()?;
        self.cancel(timer);
        Some(timer)
    }

    /// The first slot that holds a timer, and one of its timers.
    fn earliest_slot(&mut self) -> Option<(u32, u32)> {
        for (level, filled) in (0..).zip(&mut self.filled) {
            while *filled != 0 {
                let list = level << LEVEL_BITS | filled.trailing_zeros();
                if let Some(timer) = self.slots.first(list) {
                    return Some((list, timer));
                }
                *filled &= *filled - 1;
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{Rng, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn timers_fire_in_order_at_their_tick() {
        let mut random = SmallRng::seed_from_u64(1);
        let (mut timers, mut model, mut now) = (Timers::new(50), BTreeMap::new(), 1 << 45);
        (0..50).for_each(|_| timers.add_timer());
        for _ in 0..20_000 {
            let (timer, range) = (random.random_range(0..50), 1 << random.random_range(1..28));
            let due = now + random.random_range(1..range);
            timers.set(timer, time_of(due));
            model.insert(timer, due);
            now += random.random_range(0..range) / 16;
            while let Some((timer, at)) = timers.pop_due(time_of(now)) {
                assert_eq!(model.values().min(), Some(&tick_of(at)));
                assert_eq!(model.remove(&timer), Some(tick_of(at)));
                assert!(tick_of(at) <= now);
            }
            assert!(
                model
                    .values()
                    .all(|&due| due > now && time_of(due) >= timers.next)
            );
        }
    }
}
