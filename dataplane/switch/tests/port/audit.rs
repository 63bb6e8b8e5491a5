//! The audit must see lateness, and lay it at the right door.

use shiftplane_sched::{Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{Action, DelayBlock, DelayCounts, DelayRecord, Delays, FlowTerms, Reply};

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
    let delays = Some(DelayRecord::Fine(DelayCounts::new()));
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

/// Each burst's packets take 1 µs to 1 ms, and wait for those before them.
#[test]
fn a_flows_coarse_percentiles_are_within_five_percent_also_after_its_counts_are_halved() {
    for (rate, burst, bursts) in [(GBIT, 3, 200_000), (7 * MBIT, 1_000, 1), (MBIT, 77, 3)] {
        let mut rig = Rig::new(spec(rate, Discipline::TimeShift));
        let (flow, terms, block) = (FlowId(1), FlowTerms::new(Rate(rate)), DelayBlock::new());
        let delays = Some(DelayRecord::Coarse(block.clone()));
        rig.apply(Action::Admit {
            flow,
            terms,
            delays,
        });
        let each = 1_000 * SECOND / rate;
        rig.offer(Source {
            burst,
            ..Source::new(1, rate / 2, 101)
        });
        rig.run(
            bursts * 2 * burst * each - each,
            2 * each.min(5 * MICROSECOND),
        );
        assert_eq!(rig.flow(1).tx_packets, burst * bursts);
        for share in [0.1, 0.5, 0.9, 0.99] {
            let expected = (share * burst as f64).ceil() as u64 * each;
            assert_within(
                block.read(flow).quantile(share).unwrap().0 as f64,
                expected,
                0.05,
            );
        }
        assert_eq!(block.read(FlowId(2)).quantile(0.5), None);
    }
}

#[test]
fn a_flow_that_used_spare_capacity_is_audited_as_strictly_as_any_other() {
    for discipline in [Discipline::TimeShift, Discipline::Fmcf] {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(1, MBIT, 50 * MBIT, 1_000);
        rig.run(200 * MILLISECOND, 10 * MICROSECOND);
        rig.sources.clear();
        rig.admit(2, FlowTerms::new(Rate(MBIT)));
        rig.run(10 * MILLISECOND, 10 * MICROSECOND);
        // Both send a frame just before a stall of a second.
        for flow in [0, 1, 2] {
            rig.offer(Source::new(flow, 1, 1_000));
        }
        rig.run(1, SECOND);
        rig.run(10 * MILLISECOND, 10 * MICROSECOND);
        assert_eq!([1, 2].map(|flow| rig.flow(flow).late_stalled), [1, 1]);
    }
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
