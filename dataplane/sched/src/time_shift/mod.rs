//! Time-Shift: Cobb, Gouda and El-Nahas, "Time-Shift Scheduling: Fair Scheduling of Flows in High
//! Speed Networks", §3.
//!
//! A flow's head packet has an ideal arrival I and a finish stamp F = I + L/R, and the least F is
//! served. Flows that use spare capacity push their stamps past the clock. So that a newcomer
//! cannot then shut them out, the clock first shifts forward to the least I.
//!
//! This file has the exact order, and [`OnCalendar`] the faster one of a live port.

mod keys;
mod levels;
mod on_calendar;
mod tree;

pub use on_calendar::OnCalendar;
use tree::WinnerTree;

use crate::account::hastened;
use crate::{Bytes, FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Flow {
    finish: Time,
    pace: Pace,
    /// The pace that `finish` was stamped at; a new rate waits for the next stamp.
    stamped_pace: Pace,
}

pub struct TimeShift {
    flows: Vec<Flow>,
    backlogged: WinnerTree,
    /// How far the clock is ahead of the wire.
    shift: Time,
    /// Whether the clock is known not to be behind the least I. Only a departure can raise that.
    is_shifted: bool,
    frame_time: Time,
}

impl Flow {
    #[inline(always)]
    fn stamp(&mut self, start: Time, packet: Packet) {
        self.stamped_pace = self.pace;
        self.finish = start + self.pace.time_for(packet.len);
    }
}

impl TimeShift {
    /// Shifts the clock to the least I, if that is ahead, and reads it.
    #[inline(always)]
    fn shift_to_least_start(&mut self, now: Time) -> Time {
        if !self.is_shifted
            && let Some(least_start) = self.backlogged.least_start()
        {
            self.shift_to(least_start, now);
            self.is_shifted = true;
        }
        now + self.shift
    }

    #[inline(always)]
    fn shift_to(&mut self, stamp: Time, now: Time) {
        self.shift = self.shift.max(stamp.saturating_sub(now));
    }
}

impl Scheduler for TimeShift {
    fn new(link: &Link) -> Self {
        Self {
            flows: vec![Flow::default(); link.flow_ids()],
            backlogged: WinnerTree::new(link.flow_ids()),
            shift: Time::ZERO,
            is_shifted: false,
            frame_time: link.frame_time(),
        }
    }

    fn beta(link: &Link, _rate: Rate) -> Option<Time> {
        Some(link.frame_time())
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        self.flows[flow.index()] = Flow {
            pace: Pace::of_flow(rate),
            ..Flow::default()
        };
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, _now: Time) -> Time {
        let flow = &mut self.flows[flow.index()];
        flow.pace = Pace::of_flow(rate);
        flow.finish
    }

    fn hasten(&mut self, id: FlowId, head: Option<Bytes>, old: Rate, now: Time) -> Option<Rate> {
        let clock = self.shift_to_least_start(now);
        let flow = &mut self.flows[id.index()];
        let rate_at = |pace: Pace| Pace::rate_of(Bytes(1), pace.time_for(Bytes(1)));
        let (old, new) = (
            head.map_or(old, |_| rate_at(flow.stamped_pace)),
            rate_at(flow.pace),
        );
        if new <= old {
            return None;
        }
        let service = flow.pace.time_for(head.unwrap_or_default());
        flow.finish = hastened(flow.finish, clock, (old, new), service);
        if head.is_some() {
            flow.stamped_pace = flow.pace;
            let start = flow.finish.saturating_sub(service);
            self.backlogged.restamp(id, start, flow.finish);
            self.is_shifted = false;
        }
        Some(old)
    }

    fn set_link(&mut self, link: &Link, _now: Time) {
        self.frame_time = link.frame_time();
    }

    #[inline(always)]
    fn arrive(&mut self, id: FlowId, packet: Packet, is_head: bool, now: Time) {
        if is_head {
            let clock = self.shift_to_least_start(now);
            let flow = &mut self.flows[id.index()];
            let start = clock.max(flow.finish);
            flow.stamp(start, packet);
            self.backlogged.insert(id, start, flow.finish);
        }
    }

    #[inline(always)]
    fn pick(&mut self, _now: Time) -> Option<FlowId> {
        self.backlogged.winner()
    }

    #[inline(always)]
    fn depart(
        &mut self,
        id: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        self.is_shifted = false;
        let flow = &mut self.flows[id.index()];
        let service = flow.stamped_pace.time_for(sent.len);
        let finish = flow.finish;
        let stamps = next.map(|next| {
            flow.stamp(finish, next);
            (finish, flow.finish)
        });
        self.backlogged.restamp_winner(stamps);
        if self.backlogged.is_empty() {
            self.shift_to(finish, now);
        }
        Some(Promise {
            service,
            beta: self.frame_time,
        })
    }

    #[inline(always)]
    fn pass(&mut self, id: FlowId, packet: Packet, now: Time) -> Option<Promise> {
        let flow = &mut self.flows[id.index()];
        let service = flow.pace.time_for(packet.len);
        flow.finish = flow.finish.max(now + self.shift) + service;
        self.shift = flow.finish - now;
        Some(Promise {
            service,
            beta: self.frame_time,
        })
    }

    #[inline(always)]
    fn needs_only_heads(&self) -> bool {
        true
    }

    fn stamp(&self, flow: FlowId) -> Time {
        self.flows[flow.index()].finish
    }

    fn clock(&self, now: Time) -> Time {
        now + self.shift
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        // A backlogged flow's next stamp can start up to Lmax/C behind the clock (Theorem 1). If
        // that flow is given the freed rate, its stamp must not overlap the old holder's.
        let clear_at = stamp + self.frame_time;
        if self.backlogged.is_empty() {
            self.shift_to(clear_at, now);
        }
        self.shift_to_least_start(now) >= clear_at
    }
}
