//! Flows that may not use all that is spare.

use shiftplane_sched::{Bytes, Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{Action, DropReason, FlowTerms};

use crate::rig::*;

fn capped(rate: u64, ceiling: u64) -> FlowTerms {
    FlowTerms {
        ceiling: Some(Rate(ceiling)),
        queue_limit: Bytes(200_000),
        ..FlowTerms::new(Rate(rate))
    }
}

fn add_capped(rig: &mut Rig, flow: u32, (rate, ceiling): (u64, u64), len: u32) {
    rig.admit(flow, capped(rate, ceiling));
    rig.offer(Source::new(flow, 2 * ceiling, len));
}

#[test]
fn a_lone_flow_stays_at_its_ceiling_with_frames_of_any_size() {
    for &discipline in Discipline::ALL {
        for (ceiling, len) in [(5 * MBIT, 60), (5 * MBIT, 1_514), (MBIT, 1_522)] {
            let mut rig = Rig::new(spec(100 * MBIT, discipline));
            add_capped(&mut rig, 1, (ceiling, ceiling), len);
            let rates = rig.measure(2 * SECOND, 10 * MICROSECOND);
            assert_within(rates[1], ceiling, 0.01);
            assert_eq!(rig.stats().stalls, 0, "{discipline}");
        }
    }
}

#[test]
fn what_a_ceiling_leaves_is_shared_by_rate() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        add_capped(&mut rig, 1, (10 * MBIT, 16 * MBIT), 1_000);
        rig.add(2, 10 * MBIT, 100 * MBIT, 700);
        rig.add(3, 20 * MBIT, 100 * MBIT, 1_514);
        rig.run(200 * MILLISECOND, 10 * MICROSECOND);
        let rates = rig.measure(SECOND, 10 * MICROSECOND);
        for (flow, expected) in [(1, 16), (2, 28), (3, 56)] {
            assert_within(rates[flow], expected * MBIT, 0.01);
        }
        assert_eq!(rig.stats().late, 0, "{discipline}");
    }
}

#[test]
fn a_ceiling_at_the_rate_keeps_every_deadline_on_a_full_port() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        let bursty = Source {
            burst: 20,
            ..Source::new(1, 5 * MBIT, 1_514)
        };
        let bound = rig.add_conforming(bursty).unwrap();
        let terms = FlowTerms {
            set_aside: 200,
            ..capped(5 * MBIT, 5 * MBIT)
        };
        let flow = FlowId(1);
        rig.apply(Action::Change { flow, terms });
        (2..21).for_each(|flow| rig.add(flow, 5 * MBIT, 10 * MBIT, 70 * flow));
        rig.run(2 * SECOND, 10 * MICROSECOND);
        let tally = rig.out.0[1];
        assert_within(tally.rate(2 * SECOND), 5 * MBIT, 0.02);
        assert!(tally.longest_delay <= bound.0, "{discipline}: {tally:?}");
        let stats = rig.stats();
        assert_eq!((tally.dropped, stats.late, stats.late_stalled), (0, 0, 0));
    }
}

#[test]
fn a_silent_spell_buys_no_burst_above_the_ceiling() {
    let mut rig = Rig::new(spec(GBIT, Discipline::TimeShift));
    rig.admit(1, capped(MBIT, 10 * MBIT));
    rig.run(SECOND, 20 * MICROSECOND);
    rig.offer(Source::new(1, GBIT, 1_226));
    rig.run(10 * MILLISECOND, MICROSECOND);
    // A frame takes a millisecond at the ceiling, and the first goes at once.
    assert!((10..=11).contains(&rig.out.0[1].packets));
}

#[test]
fn a_ceiling_changes_and_lifts_under_traffic() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.admit(1, capped(MBIT, 5 * MBIT));
        rig.offer(Source::new(1, 80 * MBIT, 500));
        rig.run(100 * MILLISECOND, 10 * MICROSECOND);
        for (ceiling, expected) in [(Some(40), 40), (Some(2), 2), (None, 80)] {
            let terms = FlowTerms {
                ceiling: ceiling.map(|ceiling| Rate(ceiling * MBIT)),
                ..capped(MBIT, MBIT)
            };
            let flow = FlowId(1);
            rig.apply(Action::Change { flow, terms });
            rig.run(100 * MILLISECOND, 10 * MICROSECOND);
            let rates = rig.measure(SECOND / 2, 10 * MICROSECOND);
            assert_within(rates[1], expected * MBIT, 0.01);
        }
        assert_eq!(rig.stats().late, 0);
    }
}

#[test]
fn a_dead_link_drops_what_ceilings_hold_back() {
    let mut rig = Rig::new(spec(100 * MBIT, Discipline::TimeShift));
    (1..9).for_each(|flow| add_capped(&mut rig, flow, (MBIT, MBIT), 200));
    rig.run(100 * MILLISECOND, 10 * MICROSECOND);
    let held = rig.port.queued();
    assert!(held > 400);
    rig.sources.clear();
    rig.apply(Action::SetLink { up: false });
    rig.run(MILLISECOND, 10 * MICROSECOND);
    assert_eq!(rig.stats().drops[DropReason::LinkDown], u64::from(held));
}

/// The flows that have to wait for a later poll hold the wire up, so none is served out of turn.
#[test]
fn thousands_of_ceilings_that_come_due_at_once_are_woken_over_several_polls() {
    const FLOWS: u32 = 5_000;
    for discipline in [Discipline::TimeShift, Discipline::Fmcf] {
        let mut port = spec(100 * GBIT, discipline);
        (port.max_flows, port.buffers) = (FLOWS, 4 * FLOWS);
        port.tx_ahead = Nanos(200 * MICROSECOND);
        let mut rig = Rig::new(port);
        for flow in 1..=FLOWS {
            rig.admit(flow, capped(MBIT, MBIT));
            rig.offer(Source {
                burst: 2,
                ..Source::new(flow, 1, 101)
            });
        }
        // Best-effort fills the wire first, so that every flow's first frame is queued at once.
        rig.sources.insert(
            0,
            Source {
                burst: 2_000,
                ..Source::new(0, 1, 1_500)
            },
        );
        // Each flow's second frame is due 1 ms after the scheduler saw its first, at 184 µs.
        rig.run(700 * MICROSECOND, 10 * MICROSECOND);
        assert_eq!(rig.port.queued(), FLOWS);
        // All are now within `tx_ahead`. None is sent until all are awake, 256 at a poll.
        rig.now = 1_100 * MICROSECOND;
        let polls = (1..).find(|_| {
            rig.run(1, 100);
            rig.port.queued() < FLOWS
        });
        assert_eq!(polls, Some(FLOWS.div_ceil(256)));
        rig.run(MILLISECOND, MICROSECOND);
        let stats = rig.stats();
        assert_eq!(
            (stats.queued_packets, stats.late, stats.late_stalled),
            (0, 0, 0)
        );
    }
}
