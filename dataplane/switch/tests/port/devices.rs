//! Devices that take less than they are given, stop, or lose their link.

use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::Discipline;
use shiftplane_switch::{Action, DropReason};

use crate::rig::*;
use crate::workers::Switch;

#[test]
fn partial_transmits_keep_order_and_leak_nothing() {
    let mut switch = Switch::new(spec(100 * GBIT, Discipline::TimeShift), [0, 0]);
    let mut random = SmallRng::seed_from_u64(1);
    let mut next = 0;
    while next < 5_000_000 {
        if switch.offered < 5_000_000 && switch.offered - next < 1_000 {
            switch.offer(
                0,
                random.random_range(0..=40).min(5_000_000 - switch.offered),
            );
        }
        switch.tx[1].take_at_most(random.random_range(0..=32));
        switch.poll(MICROSECOND);
        while let Some(frame) = switch.tx[1].pop() {
            assert_eq!(frame.number, next);
            next += 1;
        }
        assert!(switch.now < SECOND, "stuck at frame {next}");
    }
    assert_eq!(switch.buffers_out(), 0);
}

#[test]
fn a_paused_device_loses_nothing_and_its_pause_is_counted() {
    let mut switch = Switch::new(spec(100 * MBIT, Discipline::TimeShift), [0, 0]);
    switch.offer(0, 5_000);
    (0..100).for_each(|_| switch.poll(10 * MICROSECOND));
    switch.tx[1].take_at_most(0);
    (0..3_000).for_each(|_| switch.poll(10 * MICROSECOND));
    switch.tx[1].take_at_most(32);
    (0..4_000).for_each(|_| switch.poll(10 * MICROSECOND));
    assert!(switch.sent(1).into_iter().eq(0..5_000));
    assert_within(switch.stats(1).stalled.0 as f64, 30 * MILLISECOND, 0.01);
}

#[test]
fn a_stuck_device_is_shown_and_recovered_from() {
    let mut switch = Switch::new(spec(GBIT, Discipline::TimeShift), [0, 0]);
    switch.tx[1].take_at_most(0);
    switch.offer(0, 100);
    (0..250).for_each(|_| switch.poll(MILLISECOND));
    let stats = switch.stats(1);
    assert!(stats.device_stuck);
    assert_eq!(stats.drops[DropReason::DeviceRefused], 2);
    switch.tx[1].take_at_most(32);
    (0..10).for_each(|_| switch.poll(MILLISECOND));
    assert!(switch.sent(1).into_iter().eq(2..100));
    let stats = switch.stats(1);
    assert_eq!((stats.device_stuck, stats.tx_packets), (false, 98));
}

#[test]
fn a_dead_link_frees_its_buffers_and_leaves_the_other_direction_alone() {
    let mut switch = Switch::new(spec(GBIT, Discipline::TimeShift), [0, 0]);
    switch.tx[1].take_at_most(0);
    switch.offer(0, 1_000);
    (0..100).for_each(|_| switch.poll(MICROSECOND));
    switch.apply(1, Action::SetLink { up: false });
    switch.offer(1, 100);
    (0..100).for_each(|_| switch.poll(MICROSECOND));
    assert!(switch.sent(0).into_iter().eq(1_000..1_100));
    assert_eq!(switch.stats(1).drops[DropReason::LinkDown], 1_000);
    assert_eq!(switch.buffers_out(), 0);
}

#[test]
fn a_flapping_link_resumes_at_its_rate_with_no_credit_piled_up() {
    for discipline in PROMISING {
        let mut rig = Rig::new(spec(100 * MBIT, discipline));
        rig.add(1, 25 * MBIT, 100 * MBIT, 200);
        rig.add(2, 75 * MBIT, 100 * MBIT, 200);
        for _ in 0..10 {
            rig.apply(Action::SetLink { up: false });
            assert_eq!(
                rig.measure(20 * MILLISECOND, 10 * MICROSECOND)[1..3],
                [0.0, 0.0]
            );
            assert_eq!(rig.port.queued(), 0);
            rig.apply(Action::SetLink { up: true });
            let rates = rig.measure(30 * MILLISECOND, 10 * MICROSECOND);
            assert_within(rates[1], 25 * MBIT, 0.01);
            assert_within(rates[2], 75 * MBIT, 0.01);
        }
        let stats = rig.stats();
        assert_eq!(
            (stats.late, stats.late_stalled, stats.stalls),
            (0, 0, 0),
            "{discipline}"
        );
    }
}
