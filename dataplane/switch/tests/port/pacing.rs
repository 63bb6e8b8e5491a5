//! Rates: the port's, each flow's, and best-effort's.

use shiftplane_sched::{Discipline, FlowId, Nanos, Rate};
use shiftplane_switch::{Action, BEST_EFFORT, FlowTerms, PortSpec, Reply, Reshape};

use crate::rig::*;

#[test]
fn very_fast_ports_and_flows_keep_their_rates() {
    for discipline in PROMISING {
        for rate in [68, 69, 100, 400, 800].map(|gbit| gbit * GBIT) {
            let mut rig = Rig::new(spec(rate, discipline));
            rig.add(1, rate / 4, rate / 2, 1500);
            rig.add(2, rate / 4 * 3, rate, 1000);
            rig.run(100 * MICROSECOND, 333);
            let rates = rig.measure(6_000 * 333, 333);
            assert_within(rates[1], rate / 4, 0.001);
            assert_within(rates[2], rate / 4 * 3, 0.001);
            assert_eq!(rig.stats().late, 0);
        }
    }
}

#[test]
fn a_slow_port_sends_the_same_however_often_it_is_polled() {
    for rate in [64_000, MBIT] {
        for interval in [50, 10 * MICROSECOND] {
            let mut rig = Rig::new(spec(rate, Discipline::TimeShift));
            rig.admit(1, FlowTerms::new(Rate(rate)));
            rig.offer(Source {
                burst: 2_000,
                ..Source::new(1, 1, 76)
            });
            rig.run(1, 1);
            let end = rig.now + SECOND;
            for now in (rig.now..end).step_by(interval as usize) {
                rig.port.dequeue(Nanos(now), &mut rig.out);
            }
            assert!(rig.out.0[1].charged_bytes.abs_diff(rate / 8) <= 100);
        }
    }
}

#[test]
fn short_stalls_are_made_up_and_reported() {
    let mut rig = Rig::new(spec(900 * MBIT, Discipline::TimeShift));
    rig.add(1, 900 * MBIT, GBIT, 1500);
    for _ in 0..50 {
        rig.run(9_900 * MICROSECOND, MICROSECOND);
        rig.now += 100 * MICROSECOND;
    }
    rig.run(MILLISECOND, MICROSECOND);
    assert_within(rig.out.0[1].rate(rig.now), 900 * MBIT, 0.001);
    let stats = rig.stats();
    assert_eq!((stats.stalls, stats.lost, stats.late), (50, Nanos(0), 0));
    // The device had `tx_ahead` and up to a frame's worth in hand each time.
    assert!((50 * 66..=50 * 81).contains(&(stats.stalled.0 / MICROSECOND)));
}

#[test]
fn a_long_stall_is_made_up_only_as_far_as_catch_up() {
    let mut rig = Rig::new(spec(GBIT, Discipline::TimeShift));
    rig.add(1, GBIT, 2 * GBIT, 1226);
    rig.run(10 * MILLISECOND, MICROSECOND);
    rig.now += 50 * MILLISECOND;
    let before = rig.out.0[1].packets;
    rig.run(1, 1);
    // Frames take 10 µs: 250 µs of catch-up and 20 µs ahead.
    assert!((27..=28).contains(&(rig.out.0[1].packets - before)));
    assert_within(
        rig.stats().lost.0 as f64,
        50 * MILLISECOND - 275 * MICROSECOND,
        0.001,
    );
}

#[test]
fn spare_capacity_is_shared_in_proportion_to_rates() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(0, 10 * MBIT, 100 * MBIT, 700);
        rig.add(1, 20 * MBIT, 100 * MBIT, 1500);
        rig.add(2, 10 * MBIT, 100 * MBIT, 200);
        rig.add(3, 60 * MBIT, 20 * MBIT, 1000);
        let rates = rig.measure(SECOND, 10 * MICROSECOND);
        for (flow, share) in [20, 40, 20, 20].into_iter().enumerate() {
            assert_within(rates[flow], share * MBIT, 0.005);
        }
    }
}

#[test]
fn best_effort_with_no_rate_gets_only_what_is_left_and_can_get_a_rate_back() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        let set_rate = |rig: &mut Rig, flow, rate| {
            let terms = FlowTerms::new(Rate(rate));
            let Reply::Changed(mark) = rig.apply(Action::Change { flow, terms }) else {
                panic!("not changed")
            };
            let started = rig.now;
            while !matches!(rig.apply(Action::Settle(mark)), Reply::Settled(true)) {
                rig.run(10 * MICROSECOND, 10 * MICROSECOND);
                assert!(rig.now - started < 5 * MILLISECOND, "never settles");
            }
        };
        rig.add(0, 90 * MBIT, 200 * MBIT, 1500);
        rig.add(1, 10 * MBIT, 70 * MBIT, 1500);
        rig.run(50 * MILLISECOND, 10 * MICROSECOND);
        set_rate(&mut rig, BEST_EFFORT, 0);
        set_rate(&mut rig, FlowId(1), 100 * MBIT);
        assert_eq!(rig.measure(50 * MILLISECOND, 10 * MICROSECOND)[0], 0.0);
        rig.run(200 * MILLISECOND, 10 * MICROSECOND);
        assert_within(
            rig.measure(200 * MILLISECOND, 10 * MICROSECOND)[0],
            30 * MBIT,
            0.01,
        );
        set_rate(&mut rig, FlowId(1), 50 * MBIT);
        set_rate(&mut rig, BEST_EFFORT, 50 * MBIT);
        assert_within(
            rig.measure(200 * MILLISECOND, 10 * MICROSECOND)[0],
            50 * MBIT,
            0.01,
        );
        assert_eq!(rig.stats().late, 0, "{discipline}");
    }
}

#[test]
fn a_port_changes_rate_and_discipline_without_loss_or_reordering() {
    let first = PortSpec {
        buffers: 60_000,
        ..spec(100 * MBIT, Discipline::TimeShift)
    };
    let mut rig = Rig::new(first);
    rig.add(1, 10 * MBIT, 100 * MBIT, 1500);
    rig.add(2, 30 * MBIT, 200 * MBIT, 1500);
    for (step, discipline) in (1..).zip([
        Discipline::Fmcf,
        Discipline::Fifo,
        Discipline::Mcf,
        Discipline::TimeShift,
    ]) {
        rig.run(50 * MILLISECOND, 10 * MICROSECOND);
        let rate = Rate(40 * step * MBIT);
        let flows = [(1, 10), (2, 30)].map(|(id, rate)| {
            (
                FlowId(id),
                shiftplane_switch::FlowTerms::new(Rate(rate * MBIT)),
            )
        });
        rig.apply(Action::Reshape(Reshape::new(
            PortSpec {
                rate,
                discipline,
                ..first
            },
            flows,
        )));
        let rates = rig.measure(200 * MILLISECOND, 10 * MICROSECOND);
        assert_within(rates[1] + rates[2], rate.0, 0.005);
        if discipline != Discipline::Fifo {
            assert_within(rates[1], rate.0 / 4, 0.01);
        }
    }
    let stats = rig.stats();
    assert_eq!((stats.drops.total(), stats.late), (0, 0));
}

#[test]
fn a_removed_flow_is_released_soon_after_its_queue_empties_however_much_spare_it_used() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(GBIT, discipline));
        rig.add(1, 10_000, 2 * GBIT, 1500);
        rig.run(10 * MILLISECOND, MICROSECOND);
        rig.sources.clear();
        let release = || Action::Release { flow: FlowId(1) };
        assert!(matches!(rig.apply(release()), Reply::StillLive));
        rig.run(11 * MILLISECOND, MICROSECOND);
        assert!(matches!(rig.apply(release()), Reply::Released(_)));
        assert_eq!(rig.stats().drops.total(), 0);
    }
}
