//! The papers' examples. The departures in tests/vectors come from a model in exact fractions,
//! which gives a tie to the flow listed first.

use crate::rig::{Rig, in_repository};

/// Our departures and the expected ones, by packet.
fn departures(case: &str, scheduler: &str) -> (Vec<u64>, Vec<u64>) {
    let file = |name| in_repository(&format!("tests/vectors/{case}/{name}"));
    let config = file("config.yaml");
    let stated = config
        .lines()
        .find(|line| line.contains("scheduler:"))
        .unwrap();
    let rig = Rig::new(&config.replace(stated, &format!("    scheduler: {scheduler}")));
    let rows = rig
        .write("t.csv", file("trace.csv"))
        .rows("--trace t.csv --lossless");
    for row in &rows {
        assert_eq!(row.deadline_ns.is_none(), scheduler == "psrg");
        assert!(
            row.deadline_ns.is_none() || row.departure_ns <= row.deadline_ns,
            "{row:?}"
        );
    }

    let expected = file("departures.csv");
    let mut expected = csv::Reader::from_reader(expected.as_bytes());
    let column = expected
        .headers()
        .unwrap()
        .iter()
        .position(|name| name == scheduler)
        .unwrap();
    (
        rows.iter().map(|row| row.departure_ns.unwrap()).collect(),
        expected
            .records()
            .map(|row| row.unwrap()[column].parse().unwrap())
            .collect(),
    )
}

fn sorted(mut departures: Vec<u64>) -> Vec<u64> {
    departures.sort_unstable();
    departures
}

#[test]
fn disciplines_that_give_a_tie_to_the_first_flow_match_exactly() {
    for (case, scheduler) in [
        ("credit-table-2", "mcf"),
        ("late-fast-flow", "virtual-clock"),
        ("late-fast-flow", "scfq"),
        ("lecture", "psrg"),
        ("lecture", "virtual-clock"),
        ("punishment", "virtual-clock"),
    ] {
        let (ours, expected) = departures(case, scheduler);
        assert_eq!(ours, expected, "{case} under {scheduler}");
    }
}

#[test]
fn time_shift_sends_the_late_fast_flow_second() {
    let (ours, expected) = departures("late-fast-flow", "time-shift");
    // The ninety slow flows tie.
    assert_eq!(ours.last(), expected.last());
    assert_eq!(sorted(ours), sorted(expected));
}

#[test]
fn time_shift_does_not_punish_the_use_of_spare_capacity() {
    let (ours, expected) = departures("punishment", "time-shift");
    // The two flows' packets may tie in pairs, and so trade one slot.
    for (ours, expected) in ours.iter().zip(&expected) {
        assert!(
            ours.abs_diff(*expected) <= 500_000_000,
            "{ours} for {expected}"
        );
    }
    assert_eq!(sorted(ours), sorted(expected));
}
