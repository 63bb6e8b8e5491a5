//! A port's settings, and the bounds that follow from them.

use shiftplane_sched::{Bytes, Discipline, Link, Nanos, Pace, Rate, Time};

/// How an egress port is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PortSpec {
    pub rate: Rate,
    pub discipline: Discipline,
    /// FMCF's g.
    pub granularity: f64,
    /// Shorter frames are charged as this long.
    pub min_frame: Bytes,
    /// Longer frames are dropped. At most 16,384.
    pub max_frame: Bytes,
    /// Charged on top of each frame. At most 256.
    pub overhead: Bytes,
    pub max_flows: u32,
    /// How much traffic the device may hold, in wire time.
    pub tx_ahead: Nanos,
    /// How much wire time may be made up after a stall.
    pub catch_up: Nanos,
    /// How many packets the port can queue.
    pub buffers: u32,
}

/// What a flow holds on its port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowTerms {
    pub rate: Rate,
    /// Buffers that no other flow can take.
    pub set_aside: u32,
    /// The most charged bytes it may queue. `u32::MAX` is no limit.
    pub queue_limit: Bytes,
    /// The most it may send, however much is spare. One below `rate` counts as `rate`.
    pub ceiling: Option<Rate>,
    /// Turns on fair sub-queues and CoDel for whatever arrives while its backlog is above this.
    /// [`PortSpec::backlog_bound`] keeps them from ever touching a conforming flow.
    pub managed_above: Option<Bytes>,
}

impl FlowTerms {
    /// A rate, and nothing else: no buffers of its own, limit, ceiling or queue management.
    pub const fn new(rate: Rate) -> Self {
        Self {
            rate,
            set_aside: 0,
            queue_limit: Bytes(u32::MAX),
            ceiling: None,
            managed_above: None,
        }
    }
}

impl PortSpec {
    /// An Ethernet port with the config's defaults, and 8,192 buffers.
    pub fn new(rate: Rate) -> Self {
        Self {
            rate,
            discipline: Discipline::default(),
            granularity: 0.1,
            min_frame: Bytes(60),
            max_frame: Bytes(1522),
            overhead: Bytes(24),
            max_flows: 65_536,
            tx_ahead: Nanos(20_000),
            catch_up: Nanos(250_000),
            buffers: 8_192,
        }
    }

    /// The most that a port may send through a NIC whose link runs at `link_speed`.
    ///
    /// Its clock and ours may each be 100 ppm off. Sending any faster than it does would build a
    /// queue in its ring, and so would making up for a stall: such a port has no `catch_up`.
    pub fn usable_rate(link_speed: Rate) -> Rate {
        link_speed - Rate(link_speed.0 / 5_000)
    }

    /// The length that a frame is charged as.
    #[inline]
    pub fn charge(&self, frame: Bytes) -> Bytes {
        Bytes(frame.max(self.min_frame).0.wrapping_add(self.overhead.0))
    }

    pub fn link(&self) -> Link {
        let mut link = Link::new(self.rate, self.charge(self.max_frame), self.max_flows);
        link.min_charge = self.charge(self.min_frame);
        link.granularity = self.granularity;
        link
    }

    /// `σ/R + β + tx_ahead`, rounded up; `None` if the discipline promises nothing.
    pub fn delay_bound(&self, rate: Rate, burst: Bytes) -> Option<Nanos> {
        let beta = self.discipline.beta(&self.link(), rate)?;
        let bound = Pace::of_flow(rate).time_for(burst) + beta;
        // Paces are themselves rounded, which must not add a nanosecond to an exact bound.
        let rounding = Time(Time::NANOSECOND.0 / 2 - Time::NANOSECOND.0 / 1024);
        Some(Nanos(
            (bound + rounding)
                .to_nanos()
                .0
                .saturating_add(self.tx_ahead.0),
        ))
    }

    /// The most charged bytes that a conforming flow ever has queued: its burst, and what it may
    /// send while that waits out β, `tx_ahead` and `catch_up`.
    pub fn backlog_bound(&self, rate: Rate, burst: Bytes) -> Bytes {
        let link = self.link();
        let beta = self
            .discipline
            .beta(&link, rate)
            .unwrap_or(link.frame_time());
        let wait = beta + self.tx_ahead.into() + self.catch_up.into();
        let during_wait = wait.0.div_ceil(Pace::of_flow(rate).time_for(Bytes(1)).0);
        let bytes = during_wait + u128::from(burst.0) + u128::from(link.max_charge.0);
        Bytes(u32::try_from(bytes).unwrap_or(u32::MAX))
    }

    /// The buffers that hold [`Self::backlog_bound`] in frames of `min_frame`.
    pub fn buffers_for(&self, rate: Rate, burst: Bytes, min_frame: Bytes) -> u32 {
        // The backlog's last frame is one buffer, however long it may be.
        let before_last = self
            .backlog_bound(rate, burst)
            .saturating_sub(self.charge(self.max_frame));
        before_last
            .0
            .div_ceil(self.charge(min_frame).0.max(1))
            .saturating_add(1)
    }
}
