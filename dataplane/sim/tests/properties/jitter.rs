//! The credit-based paper's Theorems 8 and 9. On a port of equal cells, one that joins its queue
//! in place k leaves after `k/c` slots, give or take `(UB − LB)/c`. c is its flow's share of the
//! port, and UB and LB are the bounds on credit.

use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use shiftplane_sched::{Bytes, Discipline, Nanos, Rate};
use shiftplane_sim::{Offer, RouteId};
use shiftplane_switch::FlowTerms;

use crate::case::{Case, Sent, bare_port, seeded};

const CELL: u32 = 125;
const SLOT_NS: u64 = 1_000;
const PORT_RATE: u64 = 1_000_000_000;
const SLOTS: u64 = 1_500;

/// Each discipline with the paper's g.
const CREDIT_BASED: [(Discipline, f64); 4] = [
    (Discipline::Mcf, 0.0),
    (Discipline::Fmcf, 0.01),
    (Discipline::Fmcf, 0.1),
    (Discipline::Fmcf, 1.0),
];

#[derive(Clone, Copy, PartialEq)]
enum Traffic {
    /// No queue ever empties, so each flow's share is what it reserves, as the paper assumes.
    Backlogged,
    /// Flows fall idle, and others use their share.
    Bursts,
}

/// A fully booked port. After the first, cells arrive in the middle of a slot.
fn case((discipline, g): (Discipline, f64), traffic: Traffic, seed: u64) -> Case {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let flows = random.random_range(2..=16);
    let weights = Vec::from_iter((0..flows).map(|_| random.random_range(1..=10_u64).pow(2)));
    let total: u64 = weights.iter().sum();
    let mut cells = vec![(0, 0)];
    for (flow, &weight) in (0..).zip(&weights) {
        // A backlogged flow sends each burst before the last can have left.
        let (mut slot, mut sent) = (0, 0);
        while slot < SLOTS {
            let burst = if slot == 0 {
                12
            } else {
                random.random_range(1..=12)
            };
            cells.extend((0..burst).map(|_| (slot * SLOT_NS + SLOT_NS / 2, flow)));
            sent += burst;
            slot = match traffic {
                Traffic::Backlogged => (sent - 6) * total / weight,
                Traffic::Bursts => slot + random.random_range(1..=2 * burst * total / weight),
            };
        }
    }
    cells.sort_by_key(|&(at, _)| at);
    let offer = |(at, flow)| Offer {
        at: Nanos(at),
        route: RouteId(flow),
        bytes: Bytes(CELL),
        ..Offer::default()
    };
    let mut port = bare_port(discipline, Rate(PORT_RATE), (CELL, CELL), flows);
    port.granularity = g.max(0.01);
    Case {
        port,
        flows: Vec::from_iter(
            weights
                .iter()
                .map(|weight| FlowTerms::new(Rate(PORT_RATE * weight / total))),
        ),
        offers: cells.into_iter().map(offer).collect(),
    }
}

/// `UB − LB`, in cells. The theorems leave UB's constant open, so this is the sum on which the
/// proofs of Theorems 3 and 6 end.
fn credit_range(flows: usize, g: f64) -> f64 {
    let harmonic: f64 = (1..flows).map(|j| 1.0 / j as f64).sum();
    let upper = 1.0 / flows as f64 - g + (1.0 + g) * harmonic;
    let lower = 1.0 / flows as f64 - g - 1.0;
    upper - lower
}

/// The least and the greatest jitter, each over the bound on its size.
fn jitter(subject: (Discipline, f64), traffic: Traffic, seed: u64) -> (f64, f64) {
    let case = case(subject, traffic, seed);
    let packets = case.run().unwrap();
    let slots = |time: f64| time / SLOT_NS as f64;
    let range = credit_range(case.flows.len(), subject.1);
    let (mut least, mut most, mut judged) = (0.0_f64, 0.0_f64, 0);
    for (flow, terms) in case.flows.iter().enumerate() {
        let share = terms.rate.0 as f64 / PORT_RATE as f64;
        let own: Vec<&Sent> = packets.iter().filter(|each| each.flow == flow).collect();
        for (number, cell) in own.iter().enumerate() {
            // Once the arrivals end, queues empty.
            if traffic == Traffic::Backlogged && slots(cell.departure) > SLOTS as f64 {
                break;
            }
            let place =
                1 + number - own[..number].partition_point(|each| each.start < cell.arrival);
            // From the end of the slot in which it arrived.
            let delay = (slots(cell.departure - cell.arrival) + 0.01).floor();
            let ratio = (delay - place as f64 / share) / (range / share);
            (least, most, judged) = (least.min(ratio), most.max(ratio), judged + 1);
        }
    }
    assert!(judged > SLOTS / 2);
    (least, most)
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn backlogged_flows_are_neither_late_nor_early(seed: u64) {
        for subject in CREDIT_BASED {
            let (least, most) = jitter(subject, Traffic::Backlogged, seed);
            prop_assert!(-1.0 < least && most < 1.0, "{subject:?}: {least} to {most}");
        }
    }

    #[test]
    fn flows_that_fall_idle_are_not_late(seed: u64) {
        for subject in CREDIT_BASED {
            let (_, most) = jitter(subject, Traffic::Bursts, seed);
            prop_assert!(most < 1.0, "{subject:?}: {most}");
        }
    }
}

#[test]
fn spare_capacity_makes_cells_earlier_than_the_lower_bound() {
    for subject in CREDIT_BASED {
        assert!((0..20).any(|seed| jitter(subject, Traffic::Bursts, seed).0 < -1.0));
    }
}

#[test]
fn drr_and_fifo_break_both_bounds() {
    for discipline in [Discipline::Drr, Discipline::Fifo] {
        let each = (0..20).map(|seed| jitter((discipline, 0.0), Traffic::Backlogged, seed));
        let all = Vec::from_iter(each);
        assert!(all.iter().any(|&(least, _)| least < -1.0), "{discipline}");
        assert!(all.iter().any(|&(_, most)| most > 1.0), "{discipline}");
    }
}
