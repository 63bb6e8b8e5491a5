//! Weighted Fair Queuing: Goyal and Vin, "Generalized Guaranteed Rate Scheduling Algorithms: A
//! Framework", equations 6 and 7.
//!
//! The clock is the virtual time of a fluid server, which runs at C over the rates of the flows
//! backlogged in it. Those are not the flows with packets queued, so the server is tracked event
//! by event. One arrival can find every flow due to leave it, and then costs O(N log N).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::heap::Heap;
use crate::stamped::{Head, Policy};
use crate::{FlowId, Link, Rate, Time, Traits};

pub struct Wfq {
    capacity: Rate,
    clock: Time,
    updated_at: Time,
    /// The sum of the rates backlogged in the fluid server.
    load: Rate,
    /// Each flow has two shares of the load: its rate, and what it had above that before a change.
    shares: Vec<Rate>,
    share_ends: Heap<Time>,
    /// Changes of load from packets with rates of their own. At one stamp, rises come first.
    steps: BinaryHeap<Reverse<(Time, bool, Rate)>>,
}

impl Wfq {
    fn set_share(&mut self, share: u32, rate: Rate, end: Time) {
        let rate = if end > self.clock { rate } else { Rate::ZERO };
        self.load = self.load + rate - std::mem::replace(&mut self.shares[share as usize], rate);
        match rate {
            Rate::ZERO => self.share_ends.remove(share),
            _ => self.share_ends.set(share, end),
        }
    }

    fn next_event(&self) -> Option<Time> {
        let step = self.steps.peek().map(|step| step.0.0);
        self.share_ends
            .least()
            .map(|(end, _)| end)
            .into_iter()
            .chain(step)
            .min()
    }

    fn apply_event(&mut self) {
        match self.share_ends.least() {
            Some((end, share)) if end <= self.clock => self.set_share(share, Rate::ZERO, end),
            _ => match self.steps.pop() {
                Some(Reverse((_, false, rate))) => self.load += rate,
                Some(Reverse((_, true, rate))) => self.load -= rate,
                None => {}
            },
        }
    }
}

impl Policy for Wfq {
    const TRAITS: Traits = Traits {
        takes_packet_rates: true,
        ..Traits::PLAIN
    };
    const CLOCK_LEAPS: bool = true;
    type Key = Time;

    fn new(link: &Link) -> Self {
        Self {
            capacity: link.rate,
            clock: Time::ZERO,
            updated_at: Time::ZERO,
            load: Rate::ZERO,
            shares: vec![Rate::ZERO; 2 * link.flow_ids()],
            share_ends: Heap::new(2 * link.flow_ids()),
            steps: BinaryHeap::new(),
        }
    }

    fn beta(link: &Link) -> Option<Time> {
        Some(link.frame_time())
    }

    fn set_link(&mut self, link: &Link) {
        self.capacity = link.rate;
    }

    fn key(head: &Head) -> Time {
        head.finish
    }

    fn clock(&self, now: Time) -> Time {
        // Between updates it has run at least as fast as real time.
        self.clock + now.saturating_sub(self.updated_at)
    }

    fn advance(&mut self, now: Time) {
        let elapsed = now.saturating_sub(self.updated_at);
        self.updated_at += elapsed;
        let mut work = elapsed.0.saturating_mul(self.capacity.0.into());
        while let Some(event) = self.next_event() {
            let load = u128::from(self.load.0);
            let needed = event.saturating_sub(self.clock).0.saturating_mul(load);
            if work < needed {
                self.clock += Time(work / load);
                return;
            }
            work -= needed;
            self.clock = self.clock.max(event);
            self.apply_event();
        }
    }

    fn extend(&mut self, flow: FlowId, rate: Rate, tail: Time) {
        self.set_share(2 * flow.0, rate, tail);
    }

    fn reprice(&mut self, flow: FlowId, rate: Rate, until: Time) {
        let held = self.shares[2 * flow.index()] + self.shares[2 * flow.index() + 1];
        self.set_share(2 * flow.0 + 1, held.saturating_sub(rate), until);
    }

    fn book(&mut self, start: Time, finish: Time, rate: Rate) {
        self.steps
            .extend([(start, false, rate), (finish, true, rate)].map(Reverse));
    }
}
