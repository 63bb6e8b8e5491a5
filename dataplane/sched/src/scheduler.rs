//! What every discipline implements.

use crate::{Bytes, FlowId, Nanos, Pace, Rate, RateRefused, Spare, Time, Traits, Unschedulable};

/// The link that a scheduler feeds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// C, from [`Rate::MIN`] to [`Rate::MAX`].
    pub rate: Rate,
    /// The charged length of the smallest frame. If it equals `max_charge`, frames are cells.
    pub min_charge: Bytes,
    /// Lmax, the charged length of the largest frame: at most [`Link::MAX_CHARGE`].
    pub max_charge: Bytes,
    /// N, at most [`Link::MAX_FLOWS`]. Flow ids run from 0 to this, inclusive.
    pub max_flows: u32,
    /// FMCF's g, from 0.01 to 1.
    pub granularity: f64,
    /// What MCF and FMCF do with spare capacity.
    pub spare: Spare,
    /// The flow of unreserved traffic, if there is one. No rate controller holds it back.
    pub best_effort: Option<FlowId>,
}

impl Link {
    /// The largest `max_charge`.
    pub const MAX_CHARGE: Bytes = Bytes(16_384 + 256);
    /// The largest `max_flows`.
    pub const MAX_FLOWS: u32 = 1 << 20;

    /// A link for frames of any length up to `max_charge`, with a granularity of 0.1.
    pub fn new(rate: Rate, max_charge: Bytes, max_flows: u32) -> Self {
        Self {
            rate,
            min_charge: Bytes(1),
            max_charge,
            max_flows,
            granularity: 0.1,
            spare: Spare::Shared,
            best_effort: None,
        }
    }

    /// Lmax/C.
    pub fn frame_time(&self) -> Time {
        Pace::of_wire(self.rate).time_for(self.max_charge)
    }

    pub(crate) fn flow_ids(&self) -> usize {
        self.max_flows as usize + 1
    }
}

/// Names a queued packet, so that a discipline can keep facts about it in a table of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PacketId(pub u32);

impl PacketId {
    /// The id as a table index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A packet, as far as a scheduler cares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// Below the count given to [`Scheduler::reserve_packets`], and unique among queued packets.
    pub id: PacketId,
    /// Its charged length, L.
    pub len: Bytes,
}

/// The terms of one packet's deadline, `max(arrival, previous GRC) + service + beta`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Promise {
    /// L/R, at the rate the packet was stamped with.
    pub service: Time,
    /// β. A `delay` shorter than L/R makes it negative, and it then wraps: add it with
    /// [`Time::wrapping_add`].
    pub beta: Time,
}

/// Chooses which flow's head packet goes on the wire next.
///
/// The caller keeps a FIFO queue per flow, never lets `now` run backwards, and keeps the rates of
/// live flows within the link's.
pub trait Scheduler {
    /// A scheduler with no flows.
    fn new(link: &Link) -> Self
    where
        Self: Sized;

    /// How long after its guaranteed-rate clock a packet may leave, whatever else is admitted.
    /// `None` if the discipline promises nothing.
    fn beta(link: &Link, rate: Rate) -> Option<Time>
    where
        Self: Sized;

    /// Which settings it uses.
    fn traits() -> Traits
    where
        Self: Sized,
    {
        Traits::PLAIN
    }

    /// The largest β of a flow with a `delay`. It can be negative, as [`Promise::beta`] can.
    fn delay_beta(link: &Link, rate: Rate, _delay: Nanos) -> Option<Time>
    where
        Self: Sized,
    {
        Self::beta(link, rate)
    }

    /// Whether flows with these rates and delays can all keep them, beside flows with no delay
    /// whose rates sum to `others`.
    fn check_delays(
        _link: &Link,
        _others: Rate,
        _flows: &[(Rate, Nanos)],
    ) -> Result<(), Unschedulable>
    where
        Self: Sized,
    {
        Ok(())
    }

    /// Makes room for packet ids below `count`. May allocate.
    fn reserve_packets(&mut self, _count: u32) {}

    /// Starts a flow with no history, under an id that is not live.
    fn admit(&mut self, flow: FlowId, rate: Rate);

    /// Changes a flow's rate. The old rate is held until [`Self::has_passed`] the stamp returned.
    fn set_rate(&mut self, flow: FlowId, rate: Rate, now: Time) -> Time;

    /// After [`Self::set_rate`] has raised a rate from `old`, moves the flow's stamps up to the new
    /// one. `head` is the length of its head. Returns the rate that they were made at, if it did.
    #[doc(hidden)]
    fn hasten(&mut self, _: FlowId, _head: Option<Bytes>, _old: Rate, _now: Time) -> Option<Rate> {
        None
    }

    /// Takes a link that differs only in its rate, and keeps every stamp.
    #[doc(hidden)]
    fn set_link(&mut self, _link: &Link, _now: Time) {}

    /// Of a paced flow's packets, the caller shows only the head, and the next just before the head
    /// departs. That one counts as having waited all along.
    #[doc(hidden)]
    fn set_paced(&mut self, _flow: FlowId, _paced: bool, _now: Time) {}

    /// Sets a flow's delay from its next stamp on. The set must pass [`Self::check_delays`].
    fn set_delay(&mut self, _flow: FlowId, _delay: Option<Nanos>) {}

    /// Gives a rate of its own to the flow's packet that is about to [`Self::arrive`], unless the
    /// rates of packets would then exceed the link's. Once one packet is booked, every packet of
    /// every flow must be. A booking stands even if the packet is dropped. May allocate.
    fn book(
        &mut self,
        _flow: FlowId,
        _len: Bytes,
        _rate: Rate,
        _now: Time,
    ) -> Result<(), RateRefused> {
        Err(RateRefused::Unsupported)
    }

    /// The flow's rate, if [`Self::set_rate`] applies at once and so restarts its
    /// guaranteed-rate clock. `None` if a new rate waits for the next stamp.
    fn rate_in_force(&self, _flow: FlowId) -> Option<Rate> {
        None
    }

    /// A packet joined a flow's queue; `is_head` if that queue was empty.
    fn arrive(&mut self, flow: FlowId, packet: Packet, is_head: bool, now: Time);

    /// Whether [`Self::arrive`] may be left out for a packet that is not its queue's head.
    fn needs_only_heads(&self) -> bool {
        false
    }

    /// The packet right behind a flow's head was dropped.
    fn discard(&mut self, _flow: FlowId, _packet: Packet) {}

    /// The wire is free: whose head goes next? Must be followed by [`Self::depart`] for that flow.
    fn pick(&mut self, now: Time) -> Option<FlowId>;

    /// When [`Self::pick`] will next have an answer, if it holds queued packets back.
    fn next_release(&self) -> Option<Time> {
        None
    }

    /// The picked flow's head starts to leave, and `next` takes its place.
    fn depart(
        &mut self,
        flow: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise>;

    /// Whether a packet that finds every queue empty and the wire free always leaves at once.
    fn is_work_conserving(&self) -> bool {
        true
    }

    /// A packet finds every queue empty and leaves at once. The same as arrive, pick and depart.
    #[inline]
    fn pass(&mut self, flow: FlowId, packet: Packet, now: Time) -> Option<Promise> {
        self.arrive(flow, packet, true, now);
        self.pick(now);
        self.depart(flow, packet, None, now)
    }

    /// A hint that this flow is about to have a packet. Any id may be given.
    fn preload(&self, _flow: FlowId) {}

    /// After some departures, may name flows that will probably be served soon, so that the caller can
    /// load its own records of them. These are guesses, and may not be valid ids.
    fn foretell(&mut self, _each: impl FnMut(FlowId))
    where
        Self: Sized,
    {
    }

    /// The flow's last finish stamp. With no backlog, it is live until the clock passes this.
    fn stamp(&self, flow: FlowId) -> Time;

    /// The clock that stamps are measured on.
    fn clock(&self, now: Time) -> Time;

    /// Whether a rate held until `stamp` may be given to another flow. Shifts the clock forward
    /// where that is safe.
    fn has_passed(&mut self, stamp: Time, now: Time) -> bool;
}
