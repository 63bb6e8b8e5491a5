//! The port's model of its wire: when the last frame handed over will have left.
//!
//! A device's ring is first in, first out, so anything waiting there is out of the scheduler's
//! hands. The port hands frames over only while the wire frees within `tx_ahead`.
//!
//! After a stall the wire is behind the clock and makes up at most `catch_up`; the rest is lost.
//! Schedulers run on *service time*, which is real time less all that was lost, so to them the
//! wire never stalls.

use shiftplane_sched::port::rescale;
use shiftplane_sched::{Bytes, Nanos, Pace, Rate, Time};

use super::spec::PortSpec;
use super::stats::PortStats;

/// Later than any instant.
pub const NEVER: Time = Time(u128::MAX);

/// A frame's time on the wire.
#[derive(Clone, Copy)]
pub struct Transmission {
    /// In service time.
    pub start: Nanos,
    pub service_end: Time,
    pub real_end: Time,
    /// How far real time is ahead of service time.
    pub lost: Nanos,
}

pub struct Wire {
    pace: Pace,
    /// `tx_ahead`, less the scheduler's rounding.
    lead: Time,
    catch_up: Time,
    lost: Time,
    /// The instants below are in service time.
    now: Time,
    free: Time,
    /// The latest time the scheduler has been given. It must not see an earlier one.
    scheduler_time: Time,
    /// From when a packet is ready for the wire: zero if one is now.
    wanted_from: Time,
    /// How far the wire is behind, as already counted.
    stall_counted_to: Time,
    stalls: u64,
    stalled: Time,
}

impl Wire {
    pub fn new(spec: &PortSpec, rounding: Time) -> Self {
        Self {
            pace: Pace::of_wire(spec.rate),
            lead: Time::from(spec.tx_ahead) - rounding,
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

    /// What has been handed over leaves at the new rate, if that is higher than `old`.
    pub fn reshape(&mut self, spec: &PortSpec, rounding: Time, old: Rate) {
        let new = Self::new(spec, rounding);
        (self.pace, self.lead, self.catch_up) = (new.pace, new.lead, new.catch_up);
        if spec.rate > old {
            let from = self.event_time();
            self.free = from + rescale(self.free - from, old, spec.rate);
        }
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

    /// Counts a stall that the wire did not notice, because nothing waited.
    pub fn count_idle_stall(&mut self, length: Nanos) {
        self.stalls += 1;
        self.stalled += length.into();
    }

    /// Says from when a packet is ready for the wire.
    #[inline]
    pub fn want_from(&mut self, time: Time) {
        self.wanted_from = time;
    }

    /// The service time before which the next frame can be handed over to an ideal wire.
    pub fn next_handover(&self) -> Option<Time> {
        let start = self.free.max(self.wanted_from);
        (start != NEVER).then(|| start.saturating_sub(self.lead))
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

    /// The real time, as last given.
    pub fn real_time(&self) -> Nanos {
        (self.now + self.lost).to_nanos()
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
        self.now + self.lead
    }

    /// What [`Self::horizon`] will be at a real instant to come.
    pub fn horizon_at(&self, instant: Nanos) -> Time {
        Time::from(instant).saturating_sub(self.lost) + self.lead
    }

    #[inline]
    pub fn free(&self) -> Time {
        self.free
    }

    /// How far real time is ahead of service time.
    pub fn lost(&self) -> Nanos {
        self.lost.whole_nanos()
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

    #[inline(always)]
    pub fn send(&mut self, len: Bytes) -> Transmission {
        let (start, duration) = (self.free, self.pace.time_for(len));
        self.free += duration;
        Transmission {
            start: start.whole_nanos(),
            service_end: self.free,
            // However far behind the wire is, a frame cannot start before it is handed over.
            real_end: start.max(self.now) + duration + self.lost,
            lost: self.lost.whole_nanos(),
        }
    }

    pub fn stalled(&self) -> Nanos {
        self.stalled.to_nanos()
    }

    pub fn report(&self, stats: &mut PortStats) {
        stats.stalls = self.stalls;
        stats.stalled = self.stalled();
        stats.lost = self.lost.to_nanos();
    }
}
