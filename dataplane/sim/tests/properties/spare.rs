//! Who gets the capacity that no backlogged flow has reserved.

use shiftplane_sched::{Bytes, Discipline, Nanos, Rate, Spare};
use shiftplane_sim::{Pattern, Plan, PortPlan, RouteId, Sizes, Source};
use shiftplane_switch::FlowTerms;

use crate::case::{bare_port, fates};

const SECOND: u64 = 1_000_000_000;

/// The Mbit/s of each flow in the second second, on a 10 Mbit/s port. Each flow has a rate in
/// Mbit/s and perhaps the second from which it is greedy.
fn rates(
    discipline: Discipline,
    spare: Spare,
    frames: (u32, u32),
    flows: &[(u64, Option<u64>)],
) -> Vec<f64> {
    let mut spec = bare_port(discipline, Rate(10_000_000), frames, 4);
    spec.spare = spare;
    let terms = flows
        .iter()
        .map(|&(rate, _)| FlowTerms::new(Rate(rate * 1_000_000)));
    let mut plan = Plan::of_port(PortPlan {
        spec,
        flows: terms.collect(),
    });
    for (route, &(_, from)) in (0..).map(RouteId).zip(flows) {
        let (sizes, stop) = (
            Sizes::Between(Bytes(frames.0), Bytes(frames.1)),
            Nanos(2 * SECOND),
        );
        plan.sources.extend(from.map(|from| Source {
            route,
            pattern: Pattern::Greedy,
            sizes,
            start: Nanos(from * SECOND),
            stop,
        }));
    }
    let mut rates = vec![0.0; flows.len()];
    for fate in fates(&plan, &[]).unwrap() {
        if fate.departure.unwrap().0 / SECOND == 1 {
            rates[fate.route.index()] += f64::from(fate.bytes.0) * 8e-6;
        }
    }
    rates
}

#[track_caller]
fn assert_rates(spare: Spare, flows: &[(u64, Option<u64>)], expected: &[f64]) {
    for discipline in [Discipline::Mcf, Discipline::Fmcf] {
        for frames in [(64, 1500), (53, 53)] {
            let rates = rates(discipline, spare, frames, flows);
            let near = rates
                .iter()
                .zip(expected)
                .all(|(rate, expected)| (rate - expected).abs() < 0.06);
            assert!(near, "{discipline} with {frames:?} gave {rates:?}");
        }
    }
}

#[test]
fn shared_goes_to_all_in_proportion() {
    assert_rates(
        Spare::Shared,
        &[(1, Some(0)), (1, Some(0)), (3, Some(0)), (5, None)],
        &[2.0, 2.0, 6.0, 0.0],
    );
}

#[test]
fn best_effort_takes_all_of_it_whatever_its_own_rate() {
    for own in [0, 1] {
        assert_rates(
            Spare::BestEffort,
            &[(own, Some(0)), (1, Some(0)), (3, Some(0)), (5, None)],
            &[6.0, 1.0, 3.0, 0.0],
        );
    }
}

#[test]
fn flows_share_it_while_best_effort_is_idle_and_owe_nothing_for_that() {
    assert_rates(
        Spare::BestEffort,
        &[(6, None), (1, Some(0)), (3, Some(0))],
        &[0.0, 2.5, 7.5],
    );
    assert_rates(
        Spare::BestEffort,
        &[(6, Some(1)), (1, Some(0)), (3, Some(0))],
        &[6.0, 1.0, 3.0],
    );
}

#[test]
fn a_flow_that_banked_credit_spends_it_at_the_cost_of_another() {
    // The third has 2 Mbit banked and the second owes 2. They meet after a quarter of a second.
    let flows = [(0, None), (8, Some(0)), (2, Some(1))];
    assert_rates(Spare::Banked, &flows, &[0.0, 6.0, 4.0]);
    assert_rates(Spare::Shared, &flows, &[0.0, 8.0, 2.0]);
}
