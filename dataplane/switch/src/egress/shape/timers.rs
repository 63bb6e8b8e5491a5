//! Flows that wait for their ceilings, by when they may go.
//!
//! A timer fires up to a tick early and never late. The ceiling's own count is exact, so that costs
//! the flow's rate nothing.

use shiftplane_sched::port::{Calendar, Foretold, Tick};
use shiftplane_sched::{FlowId, Nanos, Time};

use crate::egress::wire::NEVER;

const TICK_BITS: u32 = 10;

pub struct Timers {
    calendar: Box<Calendar>,
    len: u32,
    next_due: Time,
}

#[inline(always)]
fn tick_of(time: Nanos) -> Tick {
    Tick(time.0 >> TICK_BITS)
}

#[inline(always)]
fn start_of(tick: Tick) -> Time {
    Nanos(tick.0 << TICK_BITS).into()
}

impl Timers {
    pub fn new(flows: usize) -> Self {
        Self {
            calendar: Box::new(Calendar::new(flows)),
            len: 0,
            next_due: NEVER,
        }
    }

    /// Whether a timer set for `due` would have fired by `now`.
    #[inline(always)]
    pub fn would_fire(due: Nanos, now: Nanos) -> bool {
        due.0 >> TICK_BITS <= now.0 >> TICK_BITS
    }

    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline(always)]
    pub fn next_due(&self) -> Time {
        self.next_due
    }

    /// The flow must have no timer.
    #[inline(always)]
    pub fn set(&mut self, flow: FlowId, due: Nanos, now: Nanos) {
        if self.len == 0 {
            self.calendar.advance(tick_of(now));
        }
        self.len += 1;
        self.calendar.file(flow, tick_of(due));
        self.next_due = self.next_due.min(start_of(tick_of(due)));
    }

    /// `due` is what it was set for.
    pub fn cancel(&mut self, flow: FlowId, due: Nanos) {
        self.calendar.remove(flow, tick_of(due));
        self.len -= 1;
        self.find_next();
    }

    /// Takes a flow whose timer is for [`Self::next_due`].
    #[inline(always)]
    pub fn pop(&mut self) -> Option<FlowId> {
        let flow = self.calendar.pop()?;
        self.len -= 1;
        self.find_next();
        Some(flow)
    }

    /// Moves on to `now`, and names flows that will soon be due.
    #[inline]
    pub fn foretell(&mut self, now: Nanos, foretold: &mut Foretold) {
        if self.len > 0 {
            self.calendar.advance(tick_of(now));
            self.calendar.foretell(foretold);
        }
    }

    #[inline(always)]
    fn find_next(&mut self) {
        self.next_due = self.calendar.first().map_or(NEVER, start_of);
    }
}
