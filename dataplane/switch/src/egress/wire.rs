//! The port's model of its wire: when the last frame handed over will have left.
//!
//! A device's ring is first in, first out, so anything waiting there is out of the scheduler's
//! hands. The port hands frames over only while the wire frees within `tx_ahead`.
//!
//! After a stall the wire is behind the clock and makes up at most `catch_up`; the rest is lost.
//! Schedulers run on *service time*, which is real time less all that was lost, so to them the
//! wire never stalls.

use shiftplane_sched::{Bytes, Nanos, Pace, Time};

use super::front::NEVER;
use super::{PortSpec, PortStats};

pub struct Wire {
    pace: Pace,
    tx_ahead: Time,
    catch_up: Time,
    lost: Time,
    /// The instants below are in service time.
    now: Time,
    free: Time,
    /// The latest time the scheduler has been given. It must not see an earlier one.
    scheduler_time: Time,
    /// From when a packet is ready for the wire: zero if one is now.
    pub wanted_from: Time,
    /// How far the wire is behind, as already counted.
    stall_counted_to: Time,
    stalls: u64,
    stalled: Time,
}

/// Keeps a rare branch from being computed for every frame.
#[cold]
fn behind() {}

impl Wire {
    pub fn new(spec: &PortSpec) -> Self {
        Self {
            pace: Pace::of_wire(spec.rate),
            tx_ahead: spec.tx_ahead.into(),
            catch_up: spec.catch_up.into(),
            lost: Time::ZERO,
            now: Time::ZERO,
            free: Time::ZERO,
            scheduler_time: Time::ZERO,
            wanted_from: NEVER,
            stall_counted_to: Time::ZERO,
            stalls: 0,
            stalled: Time::ZERO,
        }
    }

    pub fn reshape(&mut self, spec: &PortSpec) {
        let new = Self::new(spec);
        (self.pace, self.tx_ahead, self.catch_up) = (new.pace, new.tx_ahead, new.catch_up);
    }

    /// Moves to the real time `now`.
    #[inline]
    pub fn advance(&mut self, now: Nanos) {
        self.now = self.now.max(Time::from(now).saturating_sub(self.lost));
        self.free = self.free.max(self.now.min(self.wanted_from));
        if self.now > self.free + Time::NANOSECOND {
            self.count_stall();
        }
    }

    #[cold]
    fn count_stall(&mut self) {
        // While the wire catches up, the lag seen at the last poll is the same stall.
        self.stalls += u64::from(self.free > self.stall_counted_to);
        self.stalled += self.now - self.free.max(self.stall_counted_to);
        let lost = (self.now - self.free).saturating_sub(self.catch_up);
        self.lost += lost;
        self.now -= lost;
        self.stall_counted_to = self.now;
    }

    /// The service time of something that happens now, as far as the wire has got.
    #[inline]
    pub fn present(&self) -> Time {
        self.now.min(self.free)
    }

    /// The service time at which the scheduler sees something that happens now.
    #[inline]
    pub fn event_time(&mut self) -> Time {
        self.scheduler_time_at(self.present())
    }

    /// The service time at which the scheduler sees something that happens at `time`.
    #[inline]
    pub fn scheduler_time_at(&mut self, time: Time) -> Time {
        self.scheduler_time = self.scheduler_time.max(time);
        self.scheduler_time
    }

    /// The real time by which a device that keeps up has sent all that it was handed.
    pub fn drained_by(&self) -> Nanos {
        (self.free.max(self.now) + self.lost + self.catch_up).to_nanos()
    }

    /// Frames that start before this service time may be handed over now.
    #[inline]
    pub fn horizon(&self) -> Time {
        self.now + self.tx_ahead
    }

    /// The service time of a real instant to come.
    pub fn service_time(&self, instant: Nanos) -> Time {
        Time::from(instant).saturating_sub(self.lost)
    }

    #[inline]
    pub fn free(&self) -> Time {
        self.free
    }

    /// Leaves the wire unused until `time`.
    pub fn idle_until(&mut self, time: Time) {
        self.free = self.free.max(time);
    }

    /// The service time at which the next frame starts, which the scheduler is about to be given.
    #[inline]
    pub fn start(&mut self) -> Time {
        self.scheduler_time = self.free;
        self.free
    }

    /// Sends a frame. Returns when its last bit leaves, in service time and in real time.
    #[inline(always)]
    pub fn send(&mut self, len: Bytes) -> (Time, Time) {
        let (start, duration) = (self.free, self.pace.time_for(len));
        self.free += duration;
        if start < self.now {
            // However far behind the wire is, a frame cannot start before it is handed over.
            behind();
            return (self.free, self.now + duration + self.lost);
        }
        (self.free, self.free + self.lost)
    }

    #[inline]
    pub fn tx_ahead(&self) -> Time {
        self.tx_ahead
    }

    pub fn report(&self, stats: &mut PortStats) {
        stats.stalls = self.stalls;
        stats.stalled = self.stalled.to_nanos();
        stats.lost = self.lost.to_nanos();
    }
}
