//! The frame shared by disciplines that stamp each packet `max(clock at arrival, previous stamp) +
//! L/R`. A [`Policy`] supplies the clock and the order.
//!
//! A packet records the clock when it arrives and is stamped when it reaches the head. The stamps
//! are the same as if made on arrival, but a dropped packet costs its flow nothing.

mod bookings;
mod policy;

use bookings::Bookings;
pub use policy::{Head, Policy, RealTime};

use crate::account::{hastened, rescale};
use crate::heap::Heap;
use crate::{
    Bytes, FlowId, Link, Nanos, Pace, Packet, Promise, Rate, RateRefused, Scheduler, Time, Traits,
    Unschedulable,
};

/// A paced flow may have any number of packets to come, so this stands for its last stamp.
const UNKNOWN_TAIL: Time = Time(u128::MAX >> 1);

#[derive(Clone, Copy, Default)]
struct Flow {
    /// With no backlog, the last packet's.
    head: Head,
    /// The stamp that the next head follows.
    resume: Time,
    /// No stamp starts before this, or new terms would owe the flow more than the old did.
    not_before: Time,
    /// The finish stamp of the last packet queued.
    tail: Time,
    rate: Rate,
    pace: Pace,
    delay: Option<Nanos>,
    bytes_behind_head: u64,
    backlogged: bool,
    /// Whether its packets bring their own rates, which fixes their stamps on arrival.
    books: bool,
    /// See [`Scheduler::set_paced`].
    paced: bool,
}

#[derive(Clone, Copy, Default)]
struct Arrival {
    clock: Time,
    /// Zero unless the packet brought its own rate.
    finish: Time,
}

pub struct Stamped<P: Policy> {
    policy: P,
    link: Link,
    beta: Option<Time>,
    wire_pace: Pace,
    flows: Vec<Flow>,
    arrivals: Vec<Arrival>,
    ready: Heap<P::Key>,
    /// Heads in the rate controller, by their start.
    held: Heap<Time>,
    bookings: Bookings,
}

impl<P: Policy> Stamped<P> {
    fn clock_at(&mut self, now: Time) -> Time {
        self.policy.advance(now);
        self.policy.clock(now)
    }

    fn stamp_head(&mut self, id: FlowId, packet: Packet) {
        let (flow, arrival) = (
            &mut self.flows[id.index()],
            self.arrivals[packet.id.index()],
        );
        let start = arrival.clock.max(flow.resume).max(flow.not_before);
        let finish = match arrival.finish {
            Time::ZERO => start + flow.pace.time_for(packet.len),
            booked => booked,
        };
        flow.head = Head {
            start,
            finish,
            delay: flow.delay,
        };
        self.file_head(id);
    }

    fn file_head(&mut self, id: FlowId) {
        let head = &self.flows[id.index()].head;
        if P::HOLDS_BACK && Some(id) != self.link.best_effort {
            self.ready.remove(id.0);
            self.held.set(id.0, head.start);
        } else {
            self.ready.set(id.0, P::key(head));
        }
    }

    fn tell_tail(&mut self, id: FlowId) {
        let flow = &self.flows[id.index()];
        let is_open = flow.paced && flow.backlogged;
        let tail = if is_open { UNKNOWN_TAIL } else { flow.tail };
        self.policy.extend(id, flow.rate, tail);
    }

    /// Works out a flow's last stamp again, after a drop or a change of rate.
    fn recount_tail(&mut self, id: FlowId, clock: Time) {
        let flow = &mut self.flows[id.index()];
        if !flow.books {
            let behind = flow.pace.time_for(Bytes(1)).0 * u128::from(flow.bytes_behind_head);
            flow.tail = flow.head.finish.max(clock) + Time(behind);
            self.tell_tail(id);
        }
    }
}

impl<P: Policy> Scheduler for Stamped<P> {
    fn new(link: &Link) -> Self {
        Self {
            policy: P::new(link),
            link: *link,
            beta: P::beta(link),
            wire_pace: Pace::of_wire(link.rate),
            flows: vec![Flow::default(); link.flow_ids()],
            arrivals: vec![Arrival::default()],
            ready: Heap::new(link.flow_ids()),
            held: Heap::new(if P::HOLDS_BACK { link.flow_ids() } else { 0 }),
            bookings: Bookings::default(),
        }
    }

    fn traits() -> Traits {
        P::TRAITS
    }

    fn beta(link: &Link, _rate: Rate) -> Option<Time> {
        P::beta(link)
    }

    fn delay_beta(link: &Link, rate: Rate, delay: Nanos) -> Option<Time> {
        let finish = Pace::of_flow(rate).time_for(link.min_charge);
        let shortest = Head {
            start: Time::ZERO,
            finish,
            delay: Some(delay),
        };
        P::beta_of(&shortest, P::beta(link), link)
    }

    fn check_delays(
        link: &Link,
        others: Rate,
        flows: &[(Rate, Nanos)],
    ) -> Result<(), Unschedulable> {
        P::check_delays(link, others, flows)
    }

    fn reserve_packets(&mut self, count: u32) {
        let count = self.arrivals.len().max(count as usize);
        self.arrivals.resize(count, Arrival::default());
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        let (rate, pace) = (rate.max(Rate::MIN), Pace::of_flow(rate));
        self.flows[flow.index()] = Flow {
            rate,
            pace,
            ..Flow::default()
        };
    }

    fn set_rate(&mut self, id: FlowId, rate: Rate, now: Time) -> Time {
        let clock = self.clock_at(now);
        let flow = &mut self.flows[id.index()];
        (flow.rate, flow.pace) = (rate.max(Rate::MIN), Pace::of_flow(rate));
        self.policy.reprice(id, flow.rate, flow.head.finish);
        self.recount_tail(id, clock);
        self.stamp(id)
    }

    fn hasten(&mut self, id: FlowId, head: Option<Bytes>, old: Rate, now: Time) -> Option<Rate> {
        let clock = self.clock_at(now);
        let flow = &mut self.flows[id.index()];
        let old = head.map_or(old, |len| {
            Pace::rate_of(len, flow.head.finish - flow.head.start)
        });
        if flow.books || flow.rate <= old {
            return None;
        }
        let behind = clock.saturating_sub(flow.head.finish.max(flow.not_before));
        flow.not_before = clock - rescale(behind, old, flow.rate);
        let (rates, service) = (
            (old, flow.rate),
            flow.pace.time_for(head.unwrap_or_default()),
        );
        flow.head.finish = hastened(flow.head.finish, clock, rates, service);
        flow.head.start = flow.head.finish.saturating_sub(service);
        flow.resume = hastened(flow.resume, clock, rates, Time::ZERO);
        if head.is_some() {
            self.file_head(id);
        }
        self.recount_tail(id, clock);
        Some(old)
    }

    fn set_link(&mut self, link: &Link, now: Time) {
        self.policy.advance(now);
        self.policy.set_link(link);
        (self.link, self.beta, self.wire_pace) = (*link, P::beta(link), Pace::of_wire(link.rate));
    }

    fn set_paced(&mut self, id: FlowId, paced: bool, now: Time) {
        let clock = self.clock_at(now);
        if std::mem::replace(&mut self.flows[id.index()].paced, paced) != paced {
            if P::CLOCK_LEAPS {
                self.flows[id.index()].not_before = clock;
            }
            self.recount_tail(id, clock);
        }
    }

    fn set_delay(&mut self, flow: FlowId, delay: Option<Nanos>) {
        self.flows[flow.index()].delay = delay.filter(|_| P::TRAITS.takes_delay);
    }

    #[inline]
    fn arrive(&mut self, id: FlowId, packet: Packet, is_head: bool, now: Time) {
        let clock = self.clock_at(now);
        let flow = &mut self.flows[id.index()];
        let clock = if flow.paced && !is_head {
            Time::ZERO
        } else {
            clock
        };
        flow.backlogged = true;
        let finish = if flow.books {
            flow.tail
        } else {
            let last = if is_head { flow.resume } else { flow.tail };
            flow.tail = last.max(clock) + flow.pace.time_for(packet.len);
            self.tell_tail(id);
            Time::ZERO
        };
        self.arrivals[packet.id.index()] = Arrival { clock, finish };
        if is_head {
            self.stamp_head(id, packet);
        } else {
            self.flows[id.index()].bytes_behind_head += u64::from(packet.len.0);
        }
    }

    fn book(&mut self, id: FlowId, len: Bytes, rate: Rate, now: Time) -> Result<(), RateRefused> {
        if !P::TRAITS.takes_packet_rates {
            return Err(RateRefused::Unsupported);
        }
        let clock = self.clock_at(now);
        let (flow, rate) = (&mut self.flows[id.index()], rate.max(Rate::MIN));
        let start = flow.tail.max(clock);
        let finish = start + Pace::of_flow(rate).time_for(len.max(Bytes(1)));
        self.bookings.forget_before(clock);
        (self.bookings.book(start, finish, rate, self.link.rate))
            .map_err(|free| RateRefused::OverCapacity { free })?;
        self.policy.book(start, finish, rate);
        (flow.tail, flow.books) = (finish, true);
        Ok(())
    }

    fn discard(&mut self, id: FlowId, packet: Packet) {
        self.flows[id.index()].bytes_behind_head -= u64::from(packet.len.0);
        self.recount_tail(id, self.policy.clock(Time::ZERO));
    }

    #[inline]
    fn pick(&mut self, now: Time) -> Option<FlowId> {
        while let Some((start, id)) = self.held.least()
            && start <= now
        {
            self.held.remove(id);
            self.ready.set(id, P::key(&self.flows[id as usize].head));
        }
        self.ready.least().map(|(_, id)| FlowId(id))
    }

    fn next_release(&self) -> Option<Time> {
        self.held.least().map(|(start, _)| start)
    }

    #[inline]
    fn depart(
        &mut self,
        id: FlowId,
        sent: Packet,
        next: Option<Packet>,
        now: Time,
    ) -> Option<Promise> {
        let flow = &mut self.flows[id.index()];
        let head = flow.head;
        flow.resume = self
            .policy
            .serve(&head, now + self.wire_pace.time_for(sent.len));
        flow.backlogged = next.is_some();
        match next {
            Some(next) => {
                flow.bytes_behind_head -= u64::from(next.len.0);
                self.stamp_head(id, next);
            }
            None if flow.paced => {
                self.ready.remove(id.0);
                self.policy.advance(now);
                self.tell_tail(id);
            }
            None => self.ready.remove(id.0),
        }
        let beta = P::beta_of(&head, self.beta, &self.link)?;
        Some(Promise {
            service: head.finish - head.start,
            beta,
        })
    }

    fn is_work_conserving(&self) -> bool {
        !P::HOLDS_BACK
    }

    fn stamp(&self, flow: FlowId) -> Time {
        let flow = &self.flows[flow.index()];
        match (flow.books, flow.backlogged) {
            (true, _) => flow.tail,
            (false, true) => flow.head.finish,
            (false, false) => flow.resume,
        }
    }

    fn clock(&self, now: Time) -> Time {
        self.policy.clock(now)
    }

    fn has_passed(&mut self, stamp: Time, now: Time) -> bool {
        self.policy.advance(now);
        let backlogged = self.ready.ids().chain(self.held.ids());
        let heads = backlogged.map(|id| self.flows[id as usize].head);
        self.policy.has_passed(stamp, now, heads)
    }
}
