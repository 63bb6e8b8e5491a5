//! The audit must see lateness, and lay it at the right door.

use shiftplane_sched::{Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{Action, DelayCounts, Delays, FlowTerms, Reply};

use crate::rig::*;

#[test]
fn an_overbooked_port_is_caught() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(1, 60 * MBIT, 60 * MBIT, 1500);
        rig.add(2, 60 * MBIT, 60 * MBIT, 1500);
        rig.run(100 * MILLISECOND, 10 * MICROSECOND);
        assert!(rig.flow(1).late > 300);
        assert_eq!(rig.stats().late_stalled, 0);
    }
}

#[test]
fn lateness_from_a_stall_is_counted_apart() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(1, 50 * MBIT, 45 * MBIT, 200);
        rig.add(2, 50 * MBIT, 100 * MBIT, 1500);
        for stall in [100 * MICROSECOND, 20 * MILLISECOND, MILLISECOND] {
            rig.run(20 * MILLISECOND, 10 * MICROSECOND);
            rig.now += stall;
        }
        rig.run(20 * MILLISECOND, 10 * MICROSECOND);
        let stats = rig.stats();
        assert_eq!(stats.late, 0, "{discipline}");
        assert!(stats.late_stalled > 0 && stats.lost > Nanos(19 * MILLISECOND));
    }
}

#[test]
fn delays_reach_the_histograms_and_each_read_starts_them_afresh() {
    let mut rig = Rig::new(spec(MBIT, Discipline::TimeShift));
    let (flow, terms) = (FlowId(1), FlowTerms::new(Rate(MBIT)));
    let delays = Some(DelayCounts::new());
    rig.apply(Action::Admit {
        flow,
        terms,
        delays,
    });
    // Each takes 1 ms, so the hundred wait 1 to 100 ms.
    rig.offer(Source {
        burst: 100,
        ..Source::new(1, 1, 101)
    });
    rig.run(200 * MILLISECOND, 10 * MICROSECOND);
    assert_eq!(rig.flow(1).max_delay, Nanos(100 * MILLISECOND));
    for expected in [100, 0] {
        let spare = || Some(DelayCounts::new());
        for action in [
            Action::ReadFlow {
                flow,
                spare: spare(),
            },
            Action::ReadPort { spare: spare() },
        ] {
            let (Reply::Flow(_, Some(mut counts)) | Reply::Port(_, Some(mut counts))) =
                rig.apply(action)
            else {
                panic!("no histogram")
            };
            let mut delays = Delays::new();
            delays.absorb(&mut counts);
            assert_eq!(delays.count(), expected);
            if expected > 0 {
                assert_within(
                    delays.quantile(0.5).unwrap().0 as f64,
                    50 * MILLISECOND,
                    0.01,
                );
                assert_within(
                    delays.quantile(0.99).unwrap().0 as f64,
                    99 * MILLISECOND,
                    0.01,
                );
            }
        }
    }
}

#[test]
fn a_histogram_takes_no_more_memory_than_stated() {
    let used = allocation_counter::measure(|| drop((Delays::new(), DelayCounts::new()))).bytes_total
        as usize
        / 2;
    assert!(
        (Delays::BYTES * 3 / 4..=Delays::BYTES).contains(&used),
        "{used}"
    );
}

#[test]
fn the_packet_path_never_allocates() {
    for &discipline in Discipline::ALL {
        let mut rig = Rig::new(spec(GBIT, discipline));
        for flow in 0..20 {
            rig.add(flow, u64::from(flow + 1) * MBIT, 200 * MBIT, 60 + 70 * flow);
        }
        let allocations = allocation_counter::measure(|| {
            rig.run(30 * MILLISECOND, 5 * MICROSECOND);
            let (flow, terms) = (FlowId(3), FlowTerms::new(Rate(99 * MBIT)));
            rig.apply(Action::Change { flow, terms });
            rig.run(30 * MILLISECOND, 5 * MICROSECOND);
        });
        assert_eq!(allocations.count_total, 0, "{discipline}");
        assert!(rig.stats().drops.total() > 0);
    }
}

/// This many flows take the paths that load their records ahead.
#[test]
fn thousands_of_greedy_flows_get_their_rates_on_time() {
    const FLOWS: u32 = 4_000;
    for discipline in [Discipline::TimeShift, Discipline::Fmcf] {
        let mut port = spec(10 * GBIT, discipline);
        (port.max_flows, port.buffers) = (FLOWS, 16 * FLOWS);
        let mut rig = Rig::new(port);
        let rate = |flow: u32| u64::from(1 + flow % 4) * MBIT;
        (1..=FLOWS).for_each(|flow| rig.add(flow, rate(flow), 2 * rate(flow), 476));
        rig.run(20 * MILLISECOND, 20 * MICROSECOND);
        let delivered = rig.measure(200 * MILLISECOND, 20 * MICROSECOND);
        (1..=FLOWS).for_each(|flow| assert_within(delivered[flow as usize], rate(flow), 0.03));
        let stats = rig.stats();
        assert_eq!((stats.late, stats.late_stalled), (0, 0), "{discipline}");
    }
}
