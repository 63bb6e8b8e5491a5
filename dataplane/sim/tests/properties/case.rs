//! Random ports and traffic. The models count nanoseconds in floating point.

use proptest::test_runner::{Config, RngSeed};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Discipline, Nanos, Rate};
use shiftplane_sim::{Fate, Fault, Offer, Plan, PortPlan, RouteId, Simulation};
use shiftplane_switch::{FlowTerms, PortSpec};

/// Times are reported in whole nanoseconds, and paces are rounded.
pub const ROUNDING: f64 = 3.0;

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}

pub fn time_for(len: Bytes, rate: Rate) -> f64 {
    f64::from(len.0) * 8e9 / rate.0 as f64
}

/// A port that charges each frame its length.
pub fn bare_port(
    discipline: Discipline,
    rate: Rate,
    frames: (u32, u32),
    max_flows: u32,
) -> PortSpec {
    PortSpec {
        discipline,
        min_frame: Bytes(frames.0),
        max_frame: Bytes(frames.1),
        overhead: Bytes::ZERO,
        max_flows,
        tx_ahead: Nanos::ZERO,
        ..PortSpec::new(rate)
    }
}

pub fn random_port(discipline: Discipline, random: &mut ChaCha8Rng) -> PortSpec {
    let rate = *[1_000_000, 155_520_000, 10_000_000_000]
        .choose(random)
        .unwrap();
    let frames = *[(64, 1500), (64, 1500), (64, 9000), (53, 53)]
        .choose(random)
        .unwrap();
    bare_port(discipline, Rate(rate), frames, random.random_range(1..=12))
}

pub fn random_length(port: &PortSpec, random: &mut ChaCha8Rng) -> Bytes {
    let between = Bytes(random.random_range(port.min_frame.0..=port.max_frame.0));
    *[port.min_frame, between, port.max_frame]
        .choose(random)
        .unwrap()
}

pub fn delays_fit(port: &PortSpec, flows: impl Iterator<Item = FlowTerms> + Clone) -> bool {
    let others = flows
        .clone()
        .filter(|terms| terms.delay.is_none())
        .map(|terms| terms.rate.0);
    let delayed: Vec<_> = flows
        .filter_map(|terms| Some((terms.rate, terms.delay?)))
        .collect();
    port.discipline
        .check_delays(&port.link(), Rate(others.sum()), &delayed)
        .is_ok()
}

/// A fixed set of flows, and their packets in order of time.
pub struct Case {
    pub port: PortSpec,
    /// The first is best-effort.
    pub flows: Vec<FlowTerms>,
    pub offers: Vec<Offer<'static>>,
}

/// A packet that was sent.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub flow: usize,
    pub len: Bytes,
    pub rate: Rate,
    pub arrival: f64,
    pub start: f64,
    pub departure: f64,
    pub deadline: Option<f64>,
}

impl Case {
    /// The port is fully booked and delays are as short as admission allows, where promises are
    /// hardest to keep.
    pub fn new(discipline: Discipline, seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let port = random_port(discipline, random);
        let weights: Vec<u64> = (0..=port.max_flows)
            .map(|_| 1 << random.random_range(0..7))
            .collect();
        let share = |weight| Rate(port.rate.0 * weight / weights.iter().sum::<u64>());
        let flows = weights
            .iter()
            .map(|&weight| FlowTerms::new(share(weight)))
            .collect();
        let mut case = Self {
            port,
            flows,
            offers: Vec::new(),
        };
        if discipline.traits().takes_delay {
            case.add_delays(random);
        }
        case.add_offers(random);
        case
    }

    pub fn frame_time(&self) -> f64 {
        time_for(self.port.max_frame, self.port.rate)
    }

    fn add_delays(&mut self, random: &mut ChaCha8Rng) {
        let frame_time = self.frame_time();
        for terms in &mut self.flows[1..] {
            let delay = Nanos((frame_time * random.random_range(0.5..6.0)) as u64);
            terms.delay = random.random_bool(0.8).then_some(delay);
        }
        while !delays_fit(&self.port, self.flows.iter().copied()) {
            let flow = random.random_range(1..self.flows.len());
            self.flows[flow].delay = self.flows[flow].delay.map(|delay| Nanos(delay.0 * 11 / 10));
        }
    }

    fn add_offers(&mut self, random: &mut ChaCha8Rng) {
        let mut now = *[0, 1 << 40].choose(random).unwrap();
        while self.offers.len() < 500 {
            let one = random.random_range(0..self.flows.len());
            let (flows, each) = match random.random_range(0..12) {
                0 => (0..self.flows.len(), 1),
                1 => (one..one + 1, random.random_range(2..20)),
                _ => (one..one + 1, 1),
            };
            for flow in flows.flat_map(|flow| std::iter::repeat_n(flow as u32, each)) {
                let (at, route, bytes) =
                    (Nanos(now), RouteId(flow), random_length(&self.port, random));
                self.offers.push(Offer {
                    at,
                    route,
                    bytes,
                    ..Offer::default()
                });
            }
            // Heavy and light load take turns, so that queues both build and empty.
            let gap = if self.offers.len() % 200 < 100 {
                1.5
            } else {
                10.0
            };
            now += (self.frame_time() * random.random_range(0.0..gap)) as u64;
        }
    }

    /// Gives each packet a rate of up to its flow's, or now and then more.
    pub fn with_packet_rates(mut self, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        for offer in &mut self.offers {
            let most = if random.random_bool(0.004) { 3.0 } else { 1.0 };
            let rate =
                self.flows[offer.route.index()].rate.0 as f64 * random.random_range(0.3..most);
            offer.rate = Some(Rate(rate as u64).max(Rate::MIN));
        }
        self
    }

    /// The packets in order of arrival.
    pub fn run(&self) -> Result<Vec<Sent>, Fault> {
        let mut plan = Plan::of_port(PortPlan {
            spec: self.port,
            flows: self.flows.clone(),
        });
        (plan.lossless, plan.packet_rates) = (true, self.offers[0].rate.is_some());
        let fates = fates(&plan, &self.offers)?;
        let origin = self.offers[0].at;
        let since = |time: Nanos| (time - origin).0 as f64;
        let sent = fates.iter().zip(&self.offers).map(|(fate, offer)| Sent {
            flow: fate.route.index(),
            len: fate.bytes,
            rate: offer.rate.unwrap_or(self.flows[fate.route.index()].rate),
            arrival: since(fate.arrival),
            start: since(fate.departure.unwrap()) - time_for(fate.bytes, self.port.rate),
            departure: since(fate.departure.unwrap()),
            deadline: fate.deadline.map(since),
        });
        Ok(sent.collect())
    }

    /// The packets before the first whose rate is refused.
    pub fn run_while_rates_fit(&mut self) -> Vec<Sent> {
        if let Err(Fault::Rate { packet, .. }) = self.run() {
            self.offers.truncate(packet as usize);
        }
        if self.offers.is_empty() {
            Vec::new()
        } else {
            self.run().unwrap()
        }
    }
}

pub fn fates(plan: &Plan, offers: &[Offer]) -> Result<Vec<Fate>, Fault> {
    let mut simulation = Simulation::new(plan)?;
    simulation.keep_fates();
    offers
        .iter()
        .try_for_each(|&offer| simulation.offer(offer))?;
    simulation.finish()?;
    Ok(std::iter::from_fn(|| simulation.next_fate()).collect())
}

/// Each packet's `max(arrival, previous GRC)` and its GRC.
pub fn guaranteed_rate_clocks(packets: &[Sent]) -> Vec<(f64, f64)> {
    let mut last = [0.0_f64; 16];
    let each = packets.iter().map(|packet| {
        let start = last[packet.flow].max(packet.arrival);
        last[packet.flow] = start + time_for(packet.len, packet.rate);
        (start, last[packet.flow])
    });
    each.collect()
}
