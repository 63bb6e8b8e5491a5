//! Every packet leaves by `GRC + β`, with β as the papers give it.

use proptest::prelude::*;
use shiftplane_sched::{Discipline, Rate, Spare};

use crate::case::{Case, ROUNDING, Sent, guaranteed_rate_clocks, seeded, time_for};

fn beta(case: &Case, packet: &Sent) -> Option<f64> {
    let (frame_time, flows) = (case.frame_time(), f64::from(case.port.max_flows));
    let credit = |g: f64| {
        let takes_spare = case.port.spare == Spare::BestEffort && packet.flow == 0;
        let beta =
            (1.0 + g) * (1.0 + flows.max(2.0).ln()) * time_for(case.port.max_frame, packet.rate);
        (case.port.spare != Spare::Banked && !takes_spare).then_some(beta + frame_time)
    };
    let delay = case.flows[packet.flow].delay;
    let with_delay =
        delay.map(|delay| frame_time + delay.0 as f64 - time_for(packet.len, packet.rate));
    match case.port.discipline.name() {
        "time-shift" | "virtual-clock" | "wfq" => Some(frame_time),
        "fmcf" => credit(case.port.granularity),
        "mcf" => credit(0.0),
        "scfq" => Some(flows * frame_time),
        "delay-edd" | "rc-edd" => with_delay.or(Some(frame_time)),
        "rcsp" => with_delay,
        "drr" => Some((101.0 + flows) * frame_time),
        "psrg" | "fifo" => None,
        other => panic!("add {other}'s β here"),
    }
}

fn check(case: &Case, packets: &[Sent]) {
    let name = case.port.discipline;
    for (packet, (_, clock)) in packets.iter().zip(guaranteed_rate_clocks(packets)) {
        let deadline = beta(case, packet).map(|beta| clock + beta);
        assert_eq!(deadline.is_some(), packet.deadline.is_some(), "{name}");
        if let Some((deadline, told)) = deadline.zip(packet.deadline) {
            let slack = ROUNDING + 1e-7 * (deadline - packet.arrival);
            assert!(
                (told - deadline).abs() <= slack,
                "{name} told {told} for {deadline}"
            );
            assert!(
                packet.departure <= deadline + ROUNDING,
                "{name} was late: {packet:?}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn no_discipline_misses_a_deadline(seed: u64) {
        for &discipline in Discipline::ALL {
            let case = Case::new(discipline, seed);
            check(&case, &case.run().unwrap());
        }
    }

    #[test]
    fn nor_with_a_rate_per_packet(seed: u64) {
        for discipline in [Discipline::VirtualClock, Discipline::Wfq, Discipline::Scfq] {
            let mut case = Case::new(discipline, seed).with_packet_rates(seed);
            let packets = case.run_while_rates_fit();
            check(&case, &packets);
        }
    }

    #[test]
    fn nor_under_the_other_spare_policies(seed: u64) {
        for discipline in [Discipline::Mcf, Discipline::Fmcf] {
            for spare in [Spare::BestEffort, Spare::Banked] {
                let mut case = Case::new(discipline, seed);
                case.port.spare = spare;
                check(&case, &case.run().unwrap());
            }
        }
    }

    /// The framework's Theorem 5.
    #[test]
    fn nor_behind_a_rate_controller(seed: u64) {
        for &discipline in Discipline::ALL {
            let mut case = Case::new(discipline, seed);
            for (flow, terms) in case.flows.iter_mut().enumerate().skip(1) {
                terms.ceiling = [None, Some(terms.rate), Some(Rate(2 * terms.rate.0))][flow % 3];
            }
            check(&case, &case.run().unwrap());
        }
    }
}
