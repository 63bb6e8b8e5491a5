//! MCF and FMCF against credits kept the paper's way: a number per flow, all updated in each slot.

use proptest::prelude::*;
use shiftplane_sched::{Discipline, Promise};

use crate::harness::{self, Model, Queued, ROUNDING, Scenario, Units, World, units_for, units_of};

/// In Lmax. The model's credits are floating-point sums.
const NOISE: f64 = 1e-3;

struct Ledger {
    /// In bytes. An idle flow's may only climb back to zero.
    credits: Vec<f64>,
    guaranteed_rate_clocks: Vec<Units>,
    granularity: f64,
    /// The scheduler's clock at the last step.
    clock: Option<Units>,
    /// The least and the most that the clock may gain from the packet just picked.
    allowed_gain: (f64, f64),
}

impl Ledger {
    fn new(scenario: &Scenario, granularity: f64) -> Self {
        Self {
            credits: vec![0.0; scenario.flows],
            guaranteed_rate_clocks: vec![0; scenario.flows],
            granularity,
            clock: None,
            allowed_gain: (0.0, 0.0),
        }
    }

    /// Pays every flow for the clock's advance, and returns what the backlogged ones got.
    fn pay(&mut self, world: &mut World, earns: impl Fn(&World, usize) -> bool) -> f64 {
        let now = world.time();
        let clock = units_of(world.scheduler.as_dyn().clock(now));
        let gain = clock - self.clock.replace(clock).unwrap_or(clock);
        assert!(gain >= 0, "the clock ran backwards");
        let mut paid = 0.0;
        for (id, flow) in world
            .flows
            .iter()
            .enumerate()
            .filter(|(_, flow)| flow.rate > 0)
        {
            let earned = gain as f64 / units_for(1, flow.rate) as f64;
            self.credits[id] += earned;
            if earns(world, id) {
                paid += earned;
            } else {
                self.credits[id] = self.credits[id].min(0.0);
            }
        }
        paid
    }

    fn beta(&self, world: &World, rate: u64) -> Units {
        let frames = (1.0 + self.granularity) * (1.0 + (world.scenario.flows.max(2) as f64).ln());
        (frames * units_for(world.scenario.max_len, rate) as f64) as Units + world.frame_time()
    }
}

fn is_backlogged(world: &World, id: usize) -> bool {
    !world.flows[id].queue.is_empty()
}

impl Model for Ledger {
    fn admitted(&mut self, id: usize) {
        (self.credits[id], self.guaranteed_rate_clocks[id]) = (0.0, 0);
    }

    fn rate_changed(&mut self, world: &mut World, id: usize, old_rate: u64) {
        let new_rate = std::mem::replace(&mut world.flows[id].rate, old_rate);
        self.pay(world, is_backlogged);
        world.flows[id].rate = new_rate;
        let ahead = (self.guaranteed_rate_clocks[id] - world.now).max(0);
        self.guaranteed_rate_clocks[id] = world.now + ahead * old_rate as i128 / new_rate as i128;
    }

    fn activated(&mut self, world: &mut World, id: usize) {
        self.pay(world, |world, other| {
            other != id && is_backlogged(world, other)
        });
    }

    fn picked(&mut self, world: &mut World, id: usize) {
        self.pay(world, is_backlogged);
        let max_len = f64::from(world.scenario.max_len);
        let sharers: u64 = world
            .backlogged()
            .map(|other| world.flows[other].rate)
            .sum();
        assert!(sharers <= world.scenario.link_rate, "live rates exceed C");
        let available = |other: usize| {
            let share = world.flows[other].rate as f64 / sharers as f64;
            self.credits[other] / max_len + if world.scenario.cells { share } else { 0.0 }
        };
        let most = world.backlogged().map(available).fold(f64::MIN, f64::max);
        let error = most - available(id);
        assert!(
            error <= self.granularity + NOISE,
            "{error} short of the most, {most}"
        );

        let len = f64::from(world.flows[id].queue[0].len);
        self.allowed_gain = match most {
            _ if most > NOISE => (len, len),
            _ if most < -self.granularity - NOISE => (2.0 * len, 2.0 * len),
            _ => (len, 2.0 * len),
        };
    }

    fn departed(&mut self, world: &mut World, id: usize, sent: Queued, promise: Promise) {
        self.credits[id] -= f64::from(sent.len);
        let paid = self.pay(world, |world, other| {
            other == id || is_backlogged(world, other)
        });
        let (least, most) = self.allowed_gain;
        assert!(
            (least - 0.01..most + 0.01).contains(&paid),
            "paid {paid} for {}",
            sent.len
        );

        let rate = world.flows[id].rate;
        let beta = self.beta(world, rate);
        let clock = &mut self.guaranteed_rate_clocks[id];
        *clock = (*clock).max(sent.arrival) + units_for(sent.len, rate);
        let gone = world.now + units_for(sent.len, world.scenario.link_rate);
        assert!(gone <= *clock + beta + ROUNDING, "late");
        assert!((units_of(promise.beta) - beta).abs() <= ROUNDING + beta / 1_000_000);
    }

    fn probed(&mut self, world: &mut World) {
        let paid = self.pay(world, is_backlogged);
        assert!(paid < 0.01, "a probe gave out {paid} bytes of credit");
    }
}

proptest! {
    #![proptest_config(harness::seeded())]

    #[test]
    fn mcf_serves_the_most_credit_and_is_never_late(scenario in harness::scenarios()) {
        harness::run(Discipline::Mcf, scenario, Ledger::new(&scenario, 0.0));
    }

    #[test]
    fn fmcf_serves_within_g_of_the_most_credit_and_is_never_late(scenario in harness::scenarios()) {
        harness::run(Discipline::Fmcf, scenario, Ledger::new(&scenario, scenario.granularity));
    }
}
