//! Who loses packets, and who never does.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use shiftplane_sched::{Bytes, Discipline, Rate};
use shiftplane_switch::{DropReason, FlowTerms, PortSpec};

use crate::rig::*;

#[test]
fn a_declared_burst_is_never_dropped_and_meets_its_bound() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(0, 90 * MBIT, 300 * MBIT, 60);
        rig.run(100 * MILLISECOND, 10 * MICROSECOND);
        // 64 KiB, in the smallest frames.
        let bound = rig.add_conforming(Source {
            burst: 780,
            ..Source::new(1, 10 * MBIT, 60)
        });
        rig.run(300 * MILLISECOND, 10 * MICROSECOND);
        let tally = rig.out.0[1];
        assert!(tally.packets > 4_000 && tally.dropped == 0);
        assert!(tally.longest_delay <= bound.unwrap().0);
    }
}

#[test]
fn greedy_flows_cannot_starve_a_conforming_one_of_buffers_even_if_it_declares_no_burst() {
    for discipline in PROMISING {
        let mut rig = Rig::new(PortSpec {
            buffers: 8_191,
            ..spec(100 * MBIT, discipline)
        });
        rig.add(1, 45 * MBIT, 450 * MBIT, 200);
        rig.add(2, 45 * MBIT, 450 * MBIT, 1500);
        rig.run(200 * MILLISECOND, 10 * MICROSECOND);
        rig.add(3, 10 * MBIT, 10 * MBIT, 200);
        let rates = rig.measure(500 * MILLISECOND, 10 * MICROSECOND);
        assert_eq!(rig.flow(3).dropped, 0);
        assert!(rig.flow(1).dropped > 0 && rig.flow(2).dropped > 0);
        assert_within(rates[1], 45 * MBIT, 0.01);
        assert_within(rates[2], 45 * MBIT, 0.01);
        assert_eq!(rig.stats().late, 0);
    }
}

#[test]
fn a_flow_over_its_share_gives_buffers_back_even_after_it_falls_silent() {
    for &discipline in &[Discipline::TimeShift, Discipline::Fifo] {
        let mut rig = Rig::new(PortSpec {
            buffers: 1_000,
            ..spec(100_000, discipline)
        });
        // Each of the later flows' shares is a half of 45% of the buffers.
        for (flow, rate, burst) in [(1, 10_000, 2_000), (2, 45_000, 200), (3, 45_000, 200)] {
            rig.admit(flow, FlowTerms::new(Rate(rate)));
            rig.sources = vec![Source {
                burst,
                ..Source::new(flow, 1, 1500)
            }];
            rig.run(1, 1);
        }
        assert_eq!([2, 3].map(|flow| rig.flow(flow).dropped), [0, 0]);
        assert_eq!(rig.flow(1).queued_packets, 600);
        assert!(rig.stats().drops[DropReason::PushedOut] > 100);
    }
}

#[test]
fn a_fast_flow_with_no_declared_burst_loses_nothing_among_thousands_of_greedy_ones() {
    const GREEDY: u32 = 10_000;
    for discipline in [Discipline::TimeShift, Discipline::Fmcf] {
        let mut rig = Rig::new(PortSpec {
            max_flows: GREEDY + 1,
            ..spec(10 * GBIT, discipline)
        });
        let each = 9 * GBIT / u64::from(GREEDY);
        for flow in 2..=GREEDY + 1 {
            rig.add(flow, each, 3 * each, 1500);
            // Spread over the 4.5 ms between a flow's frames.
            rig.sources.last_mut().unwrap().start = u64::from(flow) * 450;
        }
        rig.run(20 * MILLISECOND, 20 * MICROSECOND);
        rig.admit(1, FlowTerms::new(Rate(GBIT)));
        rig.offer(Source {
            burst: 16,
            ..Source::new(1, 800 * MBIT, 1500)
        });
        rig.run(20 * MILLISECOND, 20 * MICROSECOND);
        assert!(rig.stats().drops.total() > 10_000);
        assert_eq!(rig.flow(1).dropped, 0, "{discipline}");
        assert!(rig.flow(1).tx_packets > 1_200);
    }
}

#[test]
fn a_queue_stops_at_its_limit_and_an_oversized_frame_is_counted() {
    let mut rig = Rig::new(spec(MBIT, Discipline::TimeShift));
    let terms = FlowTerms {
        queue_limit: Bytes(10_000),
        ..FlowTerms::new(Rate(MBIT))
    };
    rig.admit(1, terms);
    for len in [1523, 976, 1523] {
        rig.offer(Source {
            burst: 20,
            ..Source::new(1, 1, len)
        });
    }
    rig.run(1, 1);
    let stats = rig.stats();
    assert_eq!((stats.tx_packets, stats.queued_packets), (1, 10));
    assert_eq!(stats.drops[DropReason::QueueLimit], 9);
    assert_eq!(stats.drops[DropReason::Oversize], 40);
}

#[test]
fn jumbo_frames_are_charged_in_full() {
    for len in [1514, 1522, 2049, 9014] {
        let mut rig = Rig::new(PortSpec {
            max_frame: Bytes(9014),
            ..spec(GBIT, Discipline::TimeShift)
        });
        rig.add(1, GBIT, 2 * GBIT, len);
        assert_within(
            rig.measure(100 * MILLISECOND, 5 * MICROSECOND)[1],
            GBIT,
            0.001,
        );
    }
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn conforming_flows_keep_their_promise_on_a_full_port_with_few_buffers(
        discipline in prop::sample::select(PROMISING.to_vec()),
        flows in prop::collection::vec((1..100_u64, 60..=1522_u32, 1..20_u64, any::<bool>()), 2..12),
        // The calendar takes 2 µs of the 20 by which a port hands frames over early.
        interval in 1..17 * MICROSECOND,
    ) {
        let total: u64 = flows.iter().map(|flow| flow.0 * MBIT).sum();
        let spec = spec(total, discipline);
        let needs = |&(mbit, len, burst, _): &(u64, u32, u64, bool)| {
            spec.buffers_for(Rate(mbit * MBIT), Bytes(burst as u32 * (len + OVERHEAD)), Bytes(len))
        };
        let buffers = flows.iter().filter(|flow| flow.3).map(needs).sum::<u32>() + 50;
        let mut rig = Rig::new(PortSpec { buffers, ..spec });
        let mut bounds = Vec::new();
        for (id, &(mbit, len, burst, conforms)) in (1..).zip(&flows) {
            if conforms {
                let source = Source { burst, ..Source::new(id, mbit * MBIT, len) };
                bounds.push((id as usize, rig.add_conforming(source).unwrap()));
            } else {
                rig.add(id, mbit * MBIT, 3 * mbit * MBIT, len);
            }
        }
        rig.run(100 * MILLISECOND, interval);
        for (id, bound) in bounds {
            let tally = rig.out.0[id];
            prop_assert_eq!(tally.dropped, 0);
            // The source is read once a poll, which can bunch its packets by that much.
            prop_assert!(tally.longest_delay <= bound.0 + interval);
        }
        let stats = rig.stats();
        prop_assert_eq!((stats.late, stats.late_stalled, stats.stalls), (0, 0, 0));
    }
}
