//! What a port promises a flow, and what that takes in buffers.

use shiftplane_sched::{Bytes, Nanos, Pace, Rate, Time};

use super::spec::PortSpec;

/// A port's bounds for flows with one `delay`, or with none.
#[derive(Clone, Copy)]
pub struct Bounds<'a> {
    port: &'a PortSpec,
    delay: Option<Nanos>,
}

impl PortSpec {
    /// The bounds of a flow with this `delay`. The three below are those of a flow with none.
    pub fn bounds(&self, delay: Option<Nanos>) -> Bounds<'_> {
        Bounds { port: self, delay }
    }

    pub fn delay_bound(&self, rate: Rate, burst: Bytes) -> Option<Nanos> {
        self.bounds(None).delay_bound(rate, burst)
    }

    pub fn backlog_bound(&self, rate: Rate, burst: Bytes) -> Bytes {
        self.bounds(None).backlog_bound(rate, burst)
    }

    pub fn buffers_for(&self, rate: Rate, burst: Bytes, min_frame: Bytes) -> u32 {
        self.bounds(None).buffers_for(rate, burst, min_frame)
    }
}

impl Bounds<'_> {
    /// The largest β of the flow's packets, which wraps if a short `delay` makes it negative.
    /// `None` if the discipline promises nothing.
    pub fn beta(self, rate: Rate) -> Option<Time> {
        let (discipline, link) = (self.port.discipline, self.port.link());
        match self.delay.filter(|_| discipline.traits().takes_delay) {
            Some(delay) => discipline.delay_beta(&link, rate, delay),
            None => discipline.beta(&link, rate),
        }
    }

    /// `σ/R + β + tx_ahead`, rounded up.
    pub fn delay_bound(self, rate: Rate, burst: Bytes) -> Option<Nanos> {
        let burst = burst.max(self.port.charge(Bytes::ZERO));
        let bound = Pace::of_flow(rate)
            .time_for(burst)
            .wrapping_add(self.beta(rate)?);
        // Paces are themselves rounded, which must not add a nanosecond to an exact bound.
        let rounding = Time(Time::NANOSECOND.0 / 2 - Time::NANOSECOND.0 / 1024);
        let bound = (bound + rounding).to_nanos();
        Some(Nanos(bound.0.saturating_add(self.port.tx_ahead.0)))
    }

    /// The most charged bytes that a conforming flow ever has queued: its burst, and what it may
    /// send while that waits out β, `tx_ahead` and `catch_up`.
    pub fn backlog_bound(self, rate: Rate, burst: Bytes) -> Bytes {
        let link = self.port.link();
        let beta = self.beta(rate).filter(|beta| beta.0.cast_signed() >= 0);
        let wait = beta.unwrap_or(link.frame_time())
            + self.port.tx_ahead.into()
            + self.port.catch_up.into();
        let during_wait = wait.0.div_ceil(Pace::of_flow(rate).time_for(Bytes(1)).0);
        let bytes = during_wait + u128::from(burst.0) + u128::from(link.max_charge.0);
        Bytes(u32::try_from(bytes).unwrap_or(u32::MAX))
    }

    /// The buffers that hold [`Self::backlog_bound`] in frames of `min_frame`.
    pub fn buffers_for(self, rate: Rate, burst: Bytes, min_frame: Bytes) -> u32 {
        // The backlog's last frame is one buffer, however long it may be.
        let longest = self.port.charge(self.port.max_frame);
        let before_last = self.backlog_bound(rate, burst).saturating_sub(longest);
        before_last
            .0
            .div_ceil(self.port.charge(min_frame).0.max(1))
            .saturating_add(1)
    }
}
