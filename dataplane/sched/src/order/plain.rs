//! Any [`Scheduler`] as an [`Order`]. It keeps its own tables, and the account only notes the rate.

use super::{Order, Repriced, Served};
use crate::account::Account;
use crate::{
    Bytes, FlowId, Link, Nanos, Packet, PacketId, Promise, Rate, RateRefused, Scheduler, Time,
};

pub struct Plain<'a, S>(pub &'a mut S);

impl<S: Scheduler> Plain<'_, S> {
    fn served(&self, flow: FlowId, promise: Option<Promise>, now: Time) -> Served {
        let ahead = self.0.stamp(flow).saturating_sub(self.0.clock(now));
        let finish = (now + ahead).to_nanos();
        Served { promise, finish }
    }
}

impl<S: Scheduler> Order for Plain<'_, S> {
    fn admit(&mut self, flow: FlowId, account: &mut Account, rate: Rate) {
        *account = Account::new(Time::ZERO, rate, 0);
        self.0.admit(flow, rate);
    }

    fn set_rate(
        &mut self,
        flow: FlowId,
        account: &mut Account,
        head: Option<Bytes>,
        (rate, now): (Rate, Time),
    ) -> Repriced {
        let old = std::mem::replace(account, Account::new(Time::ZERO, rate, 0)).rate();
        let in_force = self.0.rate_in_force(flow);
        let held_until = self.0.set_rate(flow, rate, now);
        let hastened = (rate > old).then(|| self.0.hasten(flow, head, old, now));
        Repriced {
            held_until: hastened.flatten().map_or(held_until, |_| Time::ZERO),
            rescaled_from: in_force.or(hastened.flatten()),
        }
    }

    fn set_link(&mut self, link: &Link, now: Time) {
        self.0.set_link(link, now);
    }

    #[inline]
    fn join(&mut self, flow: FlowId, _account: &mut Account, head: Packet, now: Time) {
        self.0.arrive(flow, head, true, now);
    }

    #[inline]
    fn pass(&mut self, flow: FlowId, _account: &mut Account, len: Bytes, now: Time) -> Served {
        let id = PacketId(0);
        let promise = self.0.pass(flow, Packet { id, len }, now);
        self.served(flow, promise, now)
    }

    #[inline]
    fn pick(&mut self, now: Time) -> Option<FlowId> {
        self.0.pick(now)
    }

    #[inline]
    fn depart(
        &mut self,
        flow: FlowId,
        _account: &mut Account,
        (sent, next): (Packet, Option<Packet>),
        now: Time,
    ) -> Served {
        let promise = self.0.depart(flow, sent, next, now);
        self.served(flow, promise, now)
    }

    fn stamp(&self, flow: FlowId, _account: &Account) -> Time {
        self.0.stamp(flow)
    }

    fn clock(&self, now: Time) -> Time {
        self.0.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.0.has_passed(stamp, now)
    }

    #[inline(always)]
    fn wants_every_packet(&self) -> bool {
        !self.0.needs_only_heads()
    }

    fn follow(&mut self, flow: FlowId, packet: Packet, now: Time) {
        self.0.arrive(flow, packet, false, now);
    }

    fn discard(&mut self, flow: FlowId, packet: Packet) {
        self.0.discard(flow, packet);
    }

    fn set_paced(&mut self, flow: FlowId, paced: bool, now: Time) {
        self.0.set_paced(flow, paced, now);
    }

    #[inline(always)]
    fn is_work_conserving(&self) -> bool {
        self.0.is_work_conserving()
    }

    fn next_release(&self) -> Option<Time> {
        self.0.next_release()
    }

    fn reserve_packets(&mut self, count: u32) {
        self.0.reserve_packets(count);
    }

    fn set_delay(&mut self, flow: FlowId, delay: Option<Nanos>) {
        self.0.set_delay(flow, delay);
    }

    fn book(&mut self, flow: FlowId, len: Bytes, rate: Rate, now: Time) -> Result<(), RateRefused> {
        self.0.book(flow, len, rate, now)
    }
}
