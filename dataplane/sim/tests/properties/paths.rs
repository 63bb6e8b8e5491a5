//! Theorem 9's bounds hold in the simulator, on full ports with greedy neighbours.

use proptest::prelude::*;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_sim::{
    Crossing, Fate, Hop, Offer, Path, PathBound, Pattern, Plan, PortPlan, RouteId, Shape, Sizes,
    Source, Stage,
};
use shiftplane_switch::{FlowTerms, PortSpec};

use crate::case::{bare_port, delays_fit, fates, seeded, time_for};

const RATE: Rate = Rate(1_000_000);
const DURATION: Nanos = Nanos(400_000_000);
const OURS: RouteId = RouteId(0);
const NEIGHBOURS: u32 = 3;

struct Network {
    frames: (Bytes, Bytes),
    stages: Vec<Stage>,
}

impl Network {
    fn random(seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (least, most) = *[(100, 1200), (1000, 1000), (300, 400)]
            .choose(random)
            .unwrap();
        let (mut stages, mut longest) = (Vec::new(), most);
        for hop in 0..random.random_range(1..=5) {
            let reassemble = longest < most && random.random_bool(0.5);
            let max_frame = if hop == 0 {
                1500
            } else {
                *[1500, 1500, 576, 250].choose(random).unwrap()
            };
            let arriving = if reassemble { most } else { longest };
            longest = arriving.min(max_frame);
            let crossing = Crossing {
                reassemble,
                fragment: arriving > max_frame,
                jitter_control: random.random_bool(0.2),
                propagation: Nanos(random.random_range(0..2_000_000)),
            };
            let promises = |discipline: &&Discipline| !matches!(discipline.name(), "fifo" | "psrg");
            let disciplines: Vec<_> = Discipline::ALL.iter().filter(promises).collect();
            let discipline = **disciplines.choose(random).unwrap();
            let rate = Rate(random.random_range(6..12) * RATE.0);
            let overhead = Bytes(*[0, 4, 24].choose(random).unwrap());
            let port = PortSpec {
                overhead,
                ..bare_port(discipline, rate, (60, max_frame), 1 + NEIGHBOURS)
            };
            let delay = time_for(port.charge(port.max_frame), RATE) * random.random_range(0.5..2.0);
            let delay = discipline
                .traits()
                .takes_delay
                .then_some(Nanos(delay as u64));
            stages.push(Stage {
                port,
                rate: random.random_bool(0.3).then_some(Rate(3 * RATE.0)),
                delay,
                crossing,
            });
        }
        Self {
            frames: (Bytes(least), Bytes(most)),
            stages,
        }
    }

    fn bound(&self, shape: Shape) -> PathBound {
        Path::new(RATE, self.frames, &self.stages)
            .unwrap()
            .bound(shape)
            .unwrap()
    }

    fn charge(&self, frame: Bytes) -> Bytes {
        self.stages[0].port.charge(frame)
    }

    /// Our flow may queue only the bound's `buffer` at each hop, so a wrong one shows as a drop.
    fn plan(&self, bound: &PathBound, seed: u64) -> Plan {
        let mut plan = Plan {
            seed,
            routes: vec![Vec::new()],
            ..Plan::default()
        };
        for (port, (stage, hop)) in self.stages.iter().zip(&bound.hops).enumerate() {
            let ours = FlowTerms {
                queue_limit: hop.buffer,
                delay: stage.delay,
                ..FlowTerms::new(hop.rate)
            };
            let rest = (stage.port.rate - hop.rate).0;
            let mut flows = vec![FlowTerms::new(Rate::ZERO), ours];
            flows.extend([rest / 2, rest / 3, rest / 6].map(|rate| FlowTerms::new(Rate(rate))));
            while !delays_fit(&stage.port, flows.iter().copied()) {
                flows[2..]
                    .iter_mut()
                    .for_each(|terms| terms.rate.0 = terms.rate.0 * 9 / 10);
            }
            plan.ports.push(PortPlan {
                spec: stage.port,
                flows,
            });
            plan.routes[0].push(Hop {
                port,
                flow: FlowId(1),
                crossing: stage.crossing,
            });
            for flow in (2..2 + NEIGHBOURS).map(FlowId) {
                let on_off = Pattern::OnOff {
                    rate: stage.port.rate,
                    on: Nanos(9_000_000),
                    off: Nanos(20_000_000),
                };
                plan.sources.push(Source {
                    route: RouteId(plan.routes.len() as u32),
                    pattern: if flow.0 == 2 { on_off } else { Pattern::Greedy },
                    sizes: Sizes::Between(Bytes(stage.port.max_frame.0 / 2), stage.port.max_frame),
                    start: Nanos::ZERO,
                    stop: DURATION,
                });
                plan.routes.push(vec![Hop {
                    port,
                    flow,
                    crossing: Crossing::default(),
                }]);
            }
        }
        plan
    }

    fn source(&self, pattern: Pattern, stop: Nanos) -> Source {
        Source {
            route: OURS,
            pattern,
            sizes: Sizes::Between(self.frames.0, self.frames.1),
            start: Nanos::ZERO,
            stop,
        }
    }

    /// Full-length frames, in bursts of these counts at these times.
    fn bursts(&self, bursts: impl Iterator<Item = (u64, u32)>) -> Vec<Offer<'static>> {
        let offer = |at| Offer {
            at: Nanos(at),
            route: OURS,
            bytes: self.frames.1,
            ..Offer::default()
        };
        bursts
            .flat_map(|(at, count)| std::iter::repeat_n(offer(at), count as usize))
            .collect()
    }
}

fn our_fates(plan: &Plan, offers: &[Offer]) -> Vec<Fate> {
    fates(plan, offers)
        .unwrap()
        .into_iter()
        .filter(|fate| fate.route == OURS)
        .collect()
}

/// Each hop rounds to the nanosecond.
fn is_within(fate: &Fate, bound: Nanos) -> bool {
    fate.departure
        .is_ok_and(|departure| departure - fate.arrival <= bound + Nanos(10))
}

fn assert_all_within(fates: &[Fate], bound: Nanos) {
    assert!(fates.len() > 10);
    for fate in fates {
        assert!(
            is_within(fate, bound) && !fate.late,
            "{fate:?} is beyond {bound:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn a_leaky_bucket_stays_within_the_delay_and_the_buffers(seed: u64, burst in 1_300..8_000_u32) {
        let (network, burst) = (Network::random(seed), Bytes(burst));
        let bound = network.bound(Shape::LeakyBucket { burst });
        let mut plan = network.plan(&bound, seed);
        plan.sources.push(network.source(Pattern::LeakyBucket { rate: RATE, burst }, DURATION));
        assert_all_within(&our_fates(&plan, &[]), bound.delay);
    }

    #[test]
    fn so_does_a_uniform_flow_that_sends_each_window_at_once(seed: u64, count in 1..6_u32) {
        let network = Network::random(seed);
        let window = time_for(Bytes(count * network.charge(network.frames.1).0), RATE) as u64;
        let bound = network.bound(Shape::Uniform { window: Nanos(window) });
        let offers = network.bursts((0..DURATION.0).step_by(window as usize).map(|at| (at, count)));
        assert_all_within(&our_fates(&network.plan(&bound, seed), &offers), bound.delay);
    }

    #[test]
    fn a_flow_specification_has_a_shorter_bound_for_each_first_packet(seed: u64, counts in prop::collection::vec(1..5_u32, 12)) {
        let network = Network::random(seed);
        let frame = network.charge(network.frames.1);
        let bound = network.bound(Shape::FlowSpecification { burst: Bytes(4 * frame.0) });
        let starts = counts.iter().scan(0, |next, &count| {
            Some((std::mem::replace(next, *next + time_for(frame, RATE) as u64 * u64::from(count)), count))
        });
        let mut fates = our_fates(&network.plan(&bound, seed), &network.bursts(starts));
        assert_all_within(&fates, bound.delay);
        fates.dedup_by_key(|fate| fate.arrival);
        assert_all_within(&fates, bound.first_of_burst.unwrap());
        prop_assert!(bound.first_of_burst < Some(bound.delay));
    }
}

/// Poisson arrivals of L bytes at 80% of the rate have `decay·L` = 0.4308, the root of
/// `0.8·(eˣ − 1) = x` (Kingman's bound). A packet also waits for itself, which is the prefactor.
#[test]
fn an_exponentially_bounded_source_passes_its_bound_no_more_often_than_stated() {
    let port = bare_port(
        Discipline::RcEdd,
        Rate(100 * RATE.0),
        (60, 1000),
        1 + NEIGHBOURS,
    );
    let stage = Stage {
        port,
        rate: None,
        delay: None,
        crossing: Crossing::default(),
    };
    let network = Network {
        frames: (Bytes(1000), Bytes(1000)),
        stages: vec![stage],
    };
    let bound = network.bound(Shape::Exponential {
        prefactor: 0.4308_f64.exp(),
        decay: 0.4308e-3,
        probability: 0.01,
    });
    let mut plan = network.plan(&bound, 1);
    // Jitter control makes every packet take all the time that it may.
    (plan.lossless, plan.routes[0][0].crossing.jitter_control) = (true, true);
    plan.sources = vec![network.source(
        Pattern::Poisson {
            rate: Rate(800_000),
        },
        Nanos(3_000_000_000_000),
    )];
    let fates = our_fates(&plan, &[]);
    let beyond = fates
        .iter()
        .filter(|fate| !is_within(fate, bound.delay))
        .count() as f64
        / fates.len() as f64;
    assert!((0.005..=0.01).contains(&beyond), "{beyond}");
}

#[test]
fn on_like_hops_the_bounds_are_the_textbook_ones_and_can_be_reached() {
    let port = bare_port(
        Discipline::TimeShift,
        Rate(10 * RATE.0),
        (60, 1500),
        1 + NEIGHBOURS,
    );
    let crossing = Crossing {
        propagation: Nanos(2_000_000),
        jitter_control: true,
        ..Crossing::default()
    };
    let network = Network {
        frames: (Bytes(500), Bytes(500)),
        stages: vec![
            Stage {
                port,
                rate: None,
                delay: None,
                crossing
            };
            4
        ],
    };
    let bound = network.bound(Shape::LeakyBucket {
        burst: Bytes(3_000),
    });
    // σ/R + (K−1)·L/R + K·(β + propagation), and σ + j·(L + β·R).
    assert_eq!(
        bound.delay,
        Nanos(24_000_000 + 3 * 4_000_000 + 4 * (1_200_000 + 2_000_000))
    );
    assert!(
        bound
            .hops
            .iter()
            .map(|hop| hop.buffer.0)
            .eq([3_650, 4_300, 4_950, 5_600])
    );
    assert!(
        bound
            .hops
            .iter()
            .map(|hop| hop.burst.0)
            .eq([3_000, 3_650, 4_300, 4_950])
    );
    let fates = our_fates(
        &network.plan(&bound, 1),
        &network.bursts([(0, 6)].into_iter()),
    );
    assert_eq!(fates[5].departure, Ok(bound.delay));
}
