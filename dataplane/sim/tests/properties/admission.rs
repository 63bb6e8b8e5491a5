//! The tests that refuse delays and packets' rates.

use proptest::prelude::*;
use shiftplane_sched::{Bytes, Discipline, Link, Nanos, Rate};
use shiftplane_sim::Fault;

use crate::case::{Case, seeded, time_for};

/// Rates that divide 1,200 kbit/s into whole milliseconds for a 150-byte cell, and delays in ms.
fn flows() -> impl Strategy<Value = Vec<(u64, u64)>> {
    let period = prop::sample::select(vec![2, 3, 4, 5, 6, 10, 12, 20]);
    prop::collection::vec((period, 1..14_u64), 1..6)
}

fn verdict(discipline: Discipline, shortest: u32, flows: &[(u64, u64)]) -> bool {
    let mut link = Link::new(Rate(1_200_000), Bytes(150), 8);
    link.min_charge = Bytes(shortest);
    let asked = flows
        .iter()
        .map(|&(period, delay)| (Rate(1_200_000 / period), Nanos(delay * 1_000_000)));
    discipline
        .check_delays(&link, Rate::ZERO, &asked.collect::<Vec<_>>())
        .is_ok()
}

fn fits_the_port(flows: &[(u64, u64)]) -> bool {
    flows.iter().map(|(period, _)| 60 / period).sum::<u64>() <= 60
}

proptest! {
    #![proptest_config(seeded(1_000))]

    /// The framework's condition 9, just after each whole millisecond of many common periods.
    #[test]
    fn cells_are_admitted_exactly_when_condition_9_holds(flows in flows()) {
        let due = |t: u64| flows.iter().filter(move |flow| t >= flow.1).map(move |(period, delay)| (t - delay) / period + 1);
        let holds = fits_the_port(&flows) && (0..300).all(|t| due(t).sum::<u64>() <= t);
        prop_assert_eq!(verdict(Discipline::DelayEdd, 150, &flows), holds);
        prop_assert_eq!(verdict(Discipline::RcEdd, 150, &flows), holds);
    }

    /// Short frames can fill `R·(t − d)` before a full one. In sixtieths of a cell.
    #[test]
    fn frames_of_any_length_are_admitted_when_their_worst_mix_fits(flows in flows()) {
        let due = |t: u64| flows.iter().filter(move |flow| t >= flow.1).map(move |(period, delay)| (t - delay) * 60 / period + 60);
        let holds = fits_the_port(&flows) && (0..300).all(|t| due(t).sum::<u64>() <= 60 * t);
        prop_assert_eq!(verdict(Discipline::DelayEdd, 1, &flows), holds);
    }

    #[test]
    fn static_priority_admits_nothing_that_earliest_due_date_refuses(flows in flows()) {
        prop_assert!(!verdict(Discipline::Rcsp, 1, &flows) || verdict(Discipline::DelayEdd, 1, &flows));
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    /// The framework's equation 3: a packet holds its rate from its start to its stamp.
    #[test]
    fn a_packet_is_refused_exactly_when_the_rates_would_exceed_the_port(seed: u64) {
        let case = Case::new(Discipline::VirtualClock, seed).with_packet_rates(seed);
        let (mut held, mut last) = (Vec::<(f64, f64, u64)>::new(), [0.0_f64; 16]);
        let first_over = case.offers.iter().position(|offer| {
            let (last, rate) = (&mut last[offer.route.index()], offer.rate.unwrap());
            let start = last.max((offer.at - case.offers[0].at).0 as f64);
            *last = start + time_for(offer.bytes, rate);
            held.push((start, *last, rate.0));
            let load = |at: f64| held.iter().filter(|span| span.0 <= at && at < span.1).map(|span| span.2).sum::<u64>();
            held.iter().any(|span| (start..*last).contains(&span.0) && load(span.0) > case.port.rate.0)
        });
        let refused = case.run().err().map(|fault| match fault {
            Fault::Rate { packet, .. } => packet as usize,
            other => panic!("{other}"),
        });
        prop_assert_eq!(refused, first_over);
    }
}
