//! A scheduler as an egress port drives it: in stages over a burst, with each flow's [`Account`]
//! in the port's own record.

mod any;
mod plain;

pub use any::{AnyOrder, OrderVisitor};

use crate::account::Account;
use crate::foretold::Foretold;
use crate::{Bytes, FlowId, Link, Nanos, Packet, Promise, Rate, RateRefused, Time};

/// The terms on which a packet left.
#[derive(Clone, Copy, Default)]
pub struct Served {
    pub promise: Option<Promise>,
    /// The flow's stamps so far amount to a guaranteed-rate clock no later than this time on the
    /// wire, or than the present.
    pub finish: Nanos,
}

/// What a new rate did.
pub struct Repriced {
    /// The old rate is held until the clock has passed this.
    pub held_until: Time,
    /// If the bytes by which the flow was ahead or behind now count at the new rate, the rate that
    /// they counted at.
    pub rescaled_from: Option<Rate>,
}

/// Methods that share a name with one of [`crate::Scheduler`]'s mean the same. Those with a default
/// are for the disciplines that keep tables of their own.
pub trait Order {
    /// How much its rounding adds to β. The port takes that out of `tx_ahead`.
    fn rounding(&self) -> Time {
        Time::ZERO
    }

    fn admit(&mut self, flow: FlowId, account: &mut Account, rate: Rate);

    /// `head` is the length of the packet that it has joined with, if any.
    fn set_rate(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        head: Option<Bytes>,
        rate_and_now: (Rate, Time),
    ) -> Repriced;

    /// Whether a lower rate would apply to the head, and so must wait for that to leave.
    fn would_demote_head(&self) -> bool {
        false
    }

    /// Takes a new rate for the link, and keeps every stamp.
    fn set_link(&mut self, link: &Link, now: Time);

    /// Comes before any flows join at `now`.
    fn prepare(&mut self, _now: Time) {}

    /// A flow that had nothing to send has a head.
    fn join(&mut self, flow: FlowId, account: &mut Account, head: Packet, now: Time);

    fn pass(&mut self, flow: FlowId, account: &mut Account, len: Bytes, now: Time) -> Served;

    fn pick(&mut self, now: Time) -> Option<FlowId>;

    fn depart(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        sent_and_next: (Packet, Option<Packet>),
        now: Time,
    ) -> Served;

    /// Comes after each burst of departures, and names flows that were not named before.
    fn foretell(&mut self, _now: Time, _foretold: &mut Foretold) {}

    fn stamp(&self, flow: FlowId, account: &Account) -> Time;

    fn clock(&self, now: Time) -> Time;

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool;

    /// Whether it must be told of packets behind the head, by the next three.
    #[inline(always)]
    fn wants_every_packet(&self) -> bool {
        false
    }

    fn follow(&mut self, _flow: FlowId, _packet: Packet, _now: Time) {}

    fn discard(&mut self, _flow: FlowId, _packet: Packet) {}

    fn set_paced(&mut self, _flow: FlowId, _paced: bool, _now: Time) {}

    #[inline(always)]
    fn is_work_conserving(&self) -> bool {
        true
    }

    #[inline(always)]
    fn next_release(&self) -> Option<Time> {
        None
    }

    fn reserve_packets(&mut self, _count: u32) {}

    fn set_delay(&mut self, _flow: FlowId, _delay: Option<Nanos>) {}

    fn book(&mut self, _: FlowId, _: Bytes, _: Rate, _now: Time) -> Result<(), RateRefused> {
        Err(RateRefused::Unsupported)
    }
}
