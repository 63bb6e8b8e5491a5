//! The real worker and the table of drivers, against models of those drivers.

mod bench;
mod driver;

use bench::{Case, MILLISECOND, Outcome, Upset, run};

const SIGHTED: [&str; 5] = ["net_i40e", "net_iavf", "net_igc", "mlx5_pci", "net_bnxt"];
/// The last is a driver of Intel's kind that the table does not know.
const BLIND: [&str; 3] = ["net_virtio", "net_ice", "net_unheard_of"];

/// Each driver at each speed, with best-effort at 70% and at 150%. It lasts as long as 20 rings of
/// full frames, and `upset` is given the time that one takes.
fn each(drivers: &[&'static str], vary: impl Fn(&mut Case, f64), check: impl Fn(&Case, &Outcome)) {
    for &driver in drivers {
        for gigabits in [10, 25, 100] {
            for load in [0.7, 1.5] {
                let ring = 12.6 * MILLISECOND / gigabits as f64;
                let mut case = Case {
                    driver,
                    flow_control: driver != "net_ice",
                    gigabits,
                    load,
                    latency: 2_000.0,
                    upset: Upset::None,
                    duration: 20.0 * ring,
                };
                vary(&mut case, ring);
                let outcome = run(&case);
                println!("{case:?}: {outcome:?}");
                assert!(outcome.sent > 1_000);
                check(&case, &outcome);
            }
        }
    }
}

/// The upset ends 8 rings into the 20, and misses end within 4 more.
fn is_counted_and_ends(case: &Case, outcome: &Outcome) {
    assert!(outcome.missed > 0 && outcome.last_miss < 0.6 * case.duration);
    assert!(outcome.stats.stalls > 0 && outcome.stats.late_stalled > 0);
    assert_eq!(outcome.stats.late, 0);
    assert!(!outcome.stats.device_stuck);
}

#[test]
fn a_healthy_nic_keeps_the_bound_and_its_rate_however_it_reports() {
    for (latency, flow_control) in [(2_000.0, false), (8_000.0, true)] {
        let vary = |case: &mut Case, _| (case.latency, case.flow_control) = (latency, flow_control);
        each(&[&SIGHTED[..], &BLIND].concat(), vary, |case, outcome| {
            assert_eq!((outcome.missed, outcome.stats.stalls), (0, 0));
            assert!(outcome.used > 0.999 * case.load.min(1.0));
        });
    }
}

#[test]
fn a_pause_too_short_to_fill_the_ring_is_seen_where_the_driver_reports() {
    let pause = |case: &mut Case, ring| case.upset = Upset::Pause(7.2 * ring..8.0 * ring);
    each(&SIGHTED, pause, is_counted_and_ends);
}

#[test]
fn a_pause_that_fills_the_ring_is_seen_with_any_driver() {
    let pause = |case: &mut Case, ring| case.upset = Upset::Pause(6.0 * ring..8.0 * ring);
    each(&[&SIGHTED[..], &BLIND].concat(), pause, is_counted_and_ends);
}

/// This is what the warning at the start is about, and why it suggests a lower rate.
#[test]
fn a_short_pause_on_a_blind_driver_lasts_until_spare_capacity_drains_it() {
    let pause = |case: &mut Case, ring| case.upset = Upset::Pause(7.5 * ring..8.0 * ring);
    each(&BLIND, pause, |case, outcome| {
        assert_eq!(outcome.last_miss > 0.6 * case.duration, case.load > 1.0);
    });
}

#[test]
fn the_port_goes_on_after_a_driver_resets_its_ring() {
    let reset = |case: &mut Case, ring| case.upset = Upset::Reset(6.0 * ring..8.0 * ring);
    each(&[&SIGHTED[..], &BLIND].concat(), reset, is_counted_and_ends);
}
