//! A port's settings, and a flow's terms.

use shiftplane_sched::{Bytes, Discipline, FlowId, Link, Nanos, Rate, Spare};

/// The flow of unmatched traffic. It exists from the start, with no rate and no queue limit.
pub const BEST_EFFORT: FlowId = FlowId(0);

/// How an egress port is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PortSpec {
    pub rate: Rate,
    pub discipline: Discipline,
    /// FMCF's g.
    pub granularity: f64,
    pub spare: Spare,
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
    /// Whether it may queue [`PortSpec::default_queue_limit`], if that is more. It then needs no
    /// new terms when the port's rate changes.
    pub has_ports_limit: bool,
    /// The most it may send, however much is spare. One below `rate` counts as `rate`.
    pub ceiling: Option<Rate>,
    /// Turns on fair sub-queues and CoDel for whatever arrives while its backlog is above this.
    /// [`PortSpec::backlog_bound`] keeps them from ever touching a conforming flow.
    pub managed_above: Option<Bytes>,
    /// Its d, under the disciplines that take one.
    pub delay: Option<Nanos>,
}

/// How a port charges for frames.
#[derive(Clone, Copy)]
pub(super) struct Tariff {
    min_frame: Bytes,
    overhead: Bytes,
}

impl Tariff {
    #[inline(always)]
    pub fn charge(self, frame: Bytes) -> Bytes {
        Bytes(frame.0.max(self.min_frame.0).wrapping_add(self.overhead.0))
    }
}

impl FlowTerms {
    /// A rate, and nothing else: no buffers of its own, limit, ceiling or queue management.
    pub const fn new(rate: Rate) -> Self {
        Self {
            rate,
            set_aside: 0,
            queue_limit: Bytes(u32::MAX),
            has_ports_limit: false,
            ceiling: None,
            managed_above: None,
            delay: None,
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
            spare: Spare::Shared,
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

    /// A tenth of a second of the port, within bounds.
    #[inline]
    pub fn default_queue_limit(&self) -> Bytes {
        Bytes((self.rate.0 / 8 / 10).clamp(256 << 10, 2 << 30) as u32)
    }

    /// The length that a frame is charged as.
    #[inline]
    pub fn charge(&self, frame: Bytes) -> Bytes {
        self.tariff().charge(frame)
    }

    #[inline]
    pub(super) fn tariff(&self) -> Tariff {
        Tariff {
            min_frame: self.min_frame,
            overhead: self.overhead,
        }
    }

    /// Whether a flow stays out of the scheduler, and goes only when nothing else waits.
    ///
    /// That is best-effort with no rate. But where nothing is promised it keeps its place in line,
    /// and where it takes the spare capacity the scheduler must know that it waits.
    pub(super) fn leaves_unscheduled(&self, flow: FlowId, rate: Rate) -> bool {
        let takes_spare = self.discipline.takes_spare() && self.spare == Spare::BestEffort;
        let keeps_place = takes_spare || self.discipline == Discipline::Fifo;
        flow == BEST_EFFORT && rate < Rate::MIN && !keeps_place
    }

    pub fn link(&self) -> Link {
        let mut link = Link::new(self.rate, self.charge(self.max_frame), self.max_flows);
        link.min_charge = self.charge(self.min_frame);
        link.granularity = self.granularity;
        (link.spare, link.best_effort) = (self.spare, Some(BEST_EFFORT));
        link
    }
}
