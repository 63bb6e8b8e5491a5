//! Drives a scheduler with random traffic and churn, and shows each step to a model.
//!
//! Models count exactly, in [`Units`]: every rate used divides `TOP_RATE`, so L/R is whole.

use std::collections::VecDeque;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::{
    AnyScheduler, Bytes, Discipline, FlowId, Link, Packet, PacketId, Promise, Rate, Time,
};

/// 720,720 has 240 divisors.
const TOP_RATE: u64 = 720_720 * 1_000_000;
const UNITS_PER_NANO: i128 = TOP_RATE as i128 / 1_000;

pub type Units = i128;
/// What the scheduler's fixed-point arithmetic may be off by.
pub const ROUNDING: Units = 2 * UNITS_PER_NANO;

pub fn units_for(len: u32, rate: u64) -> Units {
    i128::from(len) * 8_000_000 * i128::from(TOP_RATE / rate)
}

pub fn units_of(time: Time) -> Units {
    let (whole, part) = (time.0 / Time::NANOSECOND.0, time.0 % Time::NANOSECOND.0);
    whole as i128 * UNITS_PER_NANO + part as i128 * UNITS_PER_NANO / Time::NANOSECOND.0 as i128
}

fn time_of(units: Units) -> Time {
    let (whole, part) = (units / UNITS_PER_NANO, units % UNITS_PER_NANO);
    let unit = Time::NANOSECOND.0;
    Time(whole as u128 * unit + part as u128 * unit / UNITS_PER_NANO as u128)
}

#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub link_rate: u64,
    pub flows: usize,
    pub max_len: u32,
    pub cells: bool,
    pub granularity: f64,
    /// The slowest flow has this share of the link, or 1 kbit/s.
    pub spread: u64,
    pub start_ns: u64,
}

pub fn scenarios() -> impl Strategy<Value = Scenario> {
    let link_rate = prop::sample::select(vec![TOP_RATE / 1_000_000, TOP_RATE / 1_000, TOP_RATE]);
    let max_len = prop::sample::select(vec![84, 1546, 9042]);
    let granularity = prop::sample::select(vec![0.02, 0.1, 0.1, 0.5, 1.0]);
    let spread = prop::sample::select(vec![30, 1_000, 1_000_000]);
    // Just before Time-Shift's keys wrap, and after ten years.
    let start_ns = prop::sample::select(vec![0, (1 << 40) - 1_000_000, 315_576 * 10_u64.pow(12)]);
    let shape = (link_rate, 1..48_usize, max_len, prop::bool::weighted(0.2));
    (any::<u64>(), shape, granularity, spread, start_ns).prop_map(
        |(seed, (link_rate, flows, max_len, cells), granularity, spread, start_ns)| Scenario {
            seed,
            link_rate,
            flows,
            max_len,
            cells,
            granularity,
            spread,
            start_ns,
        },
    )
}

pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 16,
        ..Config::default()
    }
}

#[derive(Clone, Copy)]
pub struct Queued {
    pub len: u32,
    pub arrival: Units,
}

#[derive(Default)]
pub struct Flow {
    /// Zero while its id is free.
    pub rate: u64,
    pub queue: VecDeque<Queued>,
    removed: bool,
    /// What it holds beyond `rate`, and until when.
    draining: Vec<(u64, Time)>,
}

/// What a model can see.
pub struct World {
    pub scenario: Scenario,
    pub flows: Vec<Flow>,
    pub now: Units,
    pub scheduler: AnyScheduler,
}

impl World {
    pub fn backlogged(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.flows.len()).filter(|&id| !self.flows[id].queue.is_empty())
    }

    pub fn frame_time(&self) -> Units {
        units_for(self.scenario.max_len, self.scenario.link_rate)
    }

    pub fn time(&self) -> Time {
        time_of(self.now)
    }
}

/// Each call comes after the scheduler has seen the step.
pub trait Model {
    fn admitted(&mut self, id: usize);
    fn rate_changed(&mut self, world: &mut World, id: usize, old_rate: u64);
    /// A packet reached an empty queue.
    fn activated(&mut self, world: &mut World, id: usize);
    /// The head is still queued.
    fn picked(&mut self, world: &mut World, id: usize);
    fn departed(&mut self, world: &mut World, id: usize, sent: Queued, promise: Promise);
    /// The harness asked whether a drain was over.
    fn probed(&mut self, world: &mut World);
}

struct Harness<M> {
    world: World,
    model: M,
    random: SmallRng,
    rates: Vec<u64>,
    wire_free: Units,
    sent: u32,
}

pub fn run<M: Model>(discipline: Discipline, scenario: Scenario, model: M) {
    let max_flows = scenario.flows as u32;
    let mut link = Link::new(Rate(scenario.link_rate), Bytes(scenario.max_len), max_flows);
    link.granularity = scenario.granularity;
    if scenario.cells {
        link.min_charge = link.max_charge;
    }
    let slowest = (scenario.link_rate / scenario.spread).max(1_000);
    let divisors = (1..=720_720).filter(|divisor| 720_720 % divisor == 0);
    let rates = divisors.flat_map(|divisor| [1, 1_000, 1_000_000].map(|scale| divisor * scale));
    let rates =
        rates.filter(|rate| (slowest..=scenario.link_rate).contains(rate) && rate % 1_000 == 0);
    let now = i128::from(scenario.start_ns) * UNITS_PER_NANO;
    let mut harness = Harness {
        world: World {
            scenario,
            flows: (0..scenario.flows).map(|_| Flow::default()).collect(),
            now,
            scheduler: discipline.scheduler(&link),
        },
        model,
        random: SmallRng::seed_from_u64(scenario.seed),
        rates: rates.collect(),
        wire_free: now,
        sent: 0,
    };
    (0..scenario.flows).for_each(|id| harness.churn(id));
    while harness.sent < 1_500 {
        harness.step();
    }
}

impl<M: Model> Harness<M> {
    fn step(&mut self) {
        let id = self.random.random_range(0..self.world.flows.len());
        // Alternates between light and heavy load, so that queues both build and empty.
        let heavy = self.sent % 500 < 250;
        match self.random.random_range(0..100) {
            0..4 => self.churn(id),
            4..10 => self.probe(id),
            10..12 if heavy => (0..self.random.random_range(1..30)).for_each(|_| self.offer(id)),
            12..14 if heavy => (0..self.world.flows.len()).for_each(|id| self.offer_if_idle(id)),
            14..35 => self.offer(id),
            _ => self.pass_time(),
        }
    }

    fn spare(&self) -> u64 {
        let held = |flow: &Flow| flow.rate + flow.draining.iter().map(|held| held.0).sum::<u64>();
        self.world.scenario.link_rate - self.world.flows.iter().map(held).sum::<u64>()
    }

    fn churn(&mut self, id: usize) {
        let (old_rate, most) = (
            self.world.flows[id].rate,
            self.world.flows[id].rate + self.spare(),
        );
        let fitting = self.rates.iter().copied().filter(|&rate| rate <= most);
        let fitting: Vec<_> = fitting.collect();
        if fitting.is_empty() || self.world.flows[id].removed {
            return;
        }
        // Taking the most that fits keeps the link nearly full, where promises are hardest.
        let rate = match self.random.random_range(0..5) {
            0 => fitting.iter().copied().max().unwrap(),
            _ => fitting[self.random.random_range(0..fitting.len())],
        };
        let now = self.world.time();
        let (flow, scheduler) = (&mut self.world.flows[id], self.world.scheduler.as_dyn());
        if old_rate == 0 {
            flow.rate = rate;
            scheduler.admit(FlowId(id as u32), Rate(rate));
            self.model.admitted(id);
        } else if self.random.random_bool(0.3) {
            flow.removed = true;
        } else {
            flow.rate = rate;
            let until = scheduler.set_rate(FlowId(id as u32), Rate(rate), now);
            flow.draining.push((old_rate.saturating_sub(rate), until));
            self.model.rate_changed(&mut self.world, id, old_rate);
        }
    }

    fn probe(&mut self, id: usize) {
        let now = self.world.time();
        let (flow, scheduler) = (&mut self.world.flows[id], self.world.scheduler.as_dyn());
        if !flow.removed && flow.draining.is_empty() {
            return;
        }
        flow.draining
            .retain(|&(_, until)| !scheduler.has_passed(until, now));
        let stamp = scheduler.stamp(FlowId(id as u32));
        if flow.removed && flow.queue.is_empty() && scheduler.has_passed(stamp, now) {
            *flow = Flow::default();
        }
        self.model.probed(&mut self.world);
    }

    fn offer_if_idle(&mut self, id: usize) {
        if self.world.flows[id].queue.is_empty() {
            self.offer(id);
        }
    }

    fn offer(&mut self, id: usize) {
        let Scenario { max_len, cells, .. } = self.world.scenario;
        let len = match self.random.random_range(0..3) {
            0 if !cells => 64,
            1 if !cells => self.random.random_range(64..=max_len),
            _ => max_len,
        };
        let (now, arrival) = (self.world.time(), self.world.now);
        let flow = &mut self.world.flows[id];
        if flow.rate == 0 || flow.removed || flow.queue.len() > 40 {
            return;
        }
        flow.queue.push_back(Queued { len, arrival });
        let is_head = flow.queue.len() == 1;
        let scheduler = self.world.scheduler.as_dyn();
        scheduler.arrive(FlowId(id as u32), packet(len), is_head, now);
        if is_head {
            self.model.activated(&mut self.world, id);
        }
    }

    /// Moves into the frame on the wire, or to its end and sends the next.
    fn pass_time(&mut self) {
        if self.world.backlogged().next().is_none() {
            self.world.now += self.random.random_range(0..2 * self.world.frame_time());
        } else if self.world.now < self.wire_free && self.random.random_bool(0.3) {
            self.world.now = self.random.random_range(self.world.now..=self.wire_free);
        } else {
            self.world.now = self.world.now.max(self.wire_free);
            self.send();
        }
    }

    fn send(&mut self) {
        let now = self.world.time();
        let flow = self
            .world
            .scheduler
            .as_dyn()
            .pick(now)
            .expect("a packet waits");
        self.model.picked(&mut self.world, flow.index());
        let queue = &mut self.world.flows[flow.index()].queue;
        let sent = queue.pop_front().expect("the picked flow has a packet");
        let next = queue.front().map(|next| packet(next.len));
        let promise = self
            .world
            .scheduler
            .as_dyn()
            .depart(flow, packet(sent.len), next, now);
        self.wire_free = self.world.now + units_for(sent.len, self.world.scenario.link_rate);
        self.model
            .departed(&mut self.world, flow.index(), sent, promise.unwrap());
        self.sent += 1;
    }
}

pub fn packet(len: u32) -> Packet {
    Packet {
        id: PacketId(0),
        len: Bytes(len),
    }
}
