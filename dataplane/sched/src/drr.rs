//! Deficit Round Robin, after Shreedhar and Varghese, with quanta in proportion to R.
//!
//! Each visit gives a flow `R·T` bytes, where T is the time of 100 full frames: a flow with 1% of
//! the link gets a frame a round. Deficits are kept as time, so a change of rate does not revalue them.
//!
//! β = T + (N+1)·Lmax/C. A flow that has been backlogged for B bytes needs at most `B/(R·T) + 1`
//! visits, and meanwhile each other flow gets as many and spends at most one frame that it had
//! saved. A round takes at most T, and one frame may be on the wire already.

use std::collections::VecDeque;

use crate::account::rescale;
use crate::{Bytes, FlowId, Link, Pace, Packet, Promise, Rate, Scheduler, Time};

const FRAMES_PER_ROUND: u128 = 100;

#[derive(Clone, Copy, Default)]
struct Flow {
    deficit: Time,
    /// The head packet's L/R; zero with no backlog.
    cost: Time,
    /// When the round of its last packet has surely ended.
    live_until: Time,
    pace: Pace,
}

pub struct Drr {
    flows: Vec<Flow>,
    /// The front flow is being visited, or is next.
    turns: VecDeque<FlowId>,
    visiting: bool,
    turns_left_in_round: usize,
    /// T for each round begun.
    clock: Time,
    quantum: Time,
    beta: Time,
}

impl Drr {
    fn begin_visit(&mut self, flow: FlowId) {
        if self.turns_left_in_round == 0 {
            self.turns_left_in_round = self.turns.len();
            self.clock += self.quantum;
        }
        self.turns_left_in_round -= 1;
        self.flows[flow.index()].deficit += self.quantum;
        self.visiting = true;
    }

    fn end_visit(&mut self) {
        self.turns.rotate_left(1);
        self.visiting = false;
    }

    /// Passes at once over the rounds in which no flow could send.
    fn skip_idle_rounds(&mut self) {
        let lacking = |id: &FlowId| {
            self.flows[id.index()]
                .cost
                .saturating_sub(self.flows[id.index()].deficit)
        };
        let least = self.turns.iter().map(lacking).min().unwrap_or_default();
        let skipped = Time(least.0.saturating_sub(1) / self.quantum.0 * self.quantum.0);
        for flow in &self.turns {
            self.flows[flow.index()].deficit += skipped;
        }
        self.clock += skipped;
    }
}

fn quantum(link: &Link) -> Time {
    Time(link.frame_time().0 * FRAMES_PER_ROUND)
}

fn beta(link: &Link) -> Time {
    quantum(link) + Time(link.frame_time().0 * link.flow_ids() as u128)
}

impl Scheduler for Drr {
    fn new(link: &Link) -> Self {
        Self {
            flows: vec![Flow::default(); link.flow_ids()],
            turns: VecDeque::with_capacity(link.flow_ids()),
            visiting: false,
            turns_left_in_round: 0,
            clock: Time::ZERO,
            quantum: quantum(link),
            beta: beta(link),
        }
    }

    fn beta(link: &Link, _rate: Rate) -> Option<Time> {
        Some(beta(link))
    }

    fn admit(&mut self, flow: FlowId, rate: Rate) {
        self.flows[flow.index()] = Flow {
            pace: Pace::of_flow(rate),
            ..Flow::default()
        };
    }

    fn set_rate(&mut self, flow: FlowId, rate: Rate, _now: Time) -> Time {
        self.flows[flow.index()].pace = Pace::of_flow(rate);
        self.stamp(flow)
    }

    fn hasten(&mut self, id: FlowId, head: Option<Bytes>, old: Rate, _now: Time) -> Option<Rate> {
        let flow = &mut self.flows[id.index()];
        let Some(len) = head else { return Some(old) };
        let (old, cost) = (Pace::rate_of(len, flow.cost), flow.pace.time_for(len));
        if cost >= flow.cost {
            return None;
        }
        flow.deficit = rescale(flow.deficit, old, Pace::rate_of(len, cost));
        flow.cost = cost;
        Some(old)
    }

    fn set_link(&mut self, link: &Link, _now: Time) {
        (self.quantum, self.beta) = (quantum(link), beta(link));
    }

    fn arrive(&mut self, id: FlowId, packet: Packet, is_head: bool, _now: Time) {
        if is_head {
            let flow = &mut self.flows[id.index()];
            flow.cost = flow.pace.time_for(packet.len);
            self.turns.push_back(id);
        }
    }

    fn pick(&mut self, _now: Time) -> Option<FlowId> {
        let mut fruitless = 0;
        loop {
            let id = *self.turns.front()?;
            if !self.visiting {
                self.begin_visit(id);
            }
            if self.flows[id.index()].deficit >= self.flows[id.index()].cost {
                return Some(id);
            }
            self.end_visit();
            fruitless += 1;
            if fruitless == self.turns.len() {
                self.skip_idle_rounds();
            }
        }
    }

    fn depart(&mut self, id: FlowId, _: Packet, next: Option<Packet>, _: Time) -> Option<Promise> {
        let flow = &mut self.flows[id.index()];
        let next_cost = next.map_or(Time::ZERO, |next| flow.pace.time_for(next.len));
        let service = std::mem::replace(&mut flow.cost, next_cost);
        flow.deficit -= service;
        flow.live_until = self.clock + self.quantum + self.quantum;
        if next.is_none() {
            flow.deficit = Time::ZERO;
            self.turns.pop_front();
            self.visiting = false;
        } else if flow.deficit < flow.cost {
            self.end_visit();
        }
        Some(Promise {
            service,
            beta: self.beta,
        })
    }

    fn stamp(&self, flow: FlowId) -> Time {
        let flow = &self.flows[flow.index()];
        match flow.cost {
            Time::ZERO if self.turns.is_empty() => Time::ZERO,
            Time::ZERO => flow.live_until,
            cost => self.clock + cost.saturating_sub(flow.deficit) + Time(3 * self.quantum.0),
        }
    }

    fn clock(&self, _now: Time) -> Time {
        self.clock
    }

    fn has_passed(&mut self, stamp: Time, _now: Time) -> bool {
        if self.turns.is_empty() {
            self.clock = self.clock.max(stamp);
        }
        self.clock >= stamp
    }
}
