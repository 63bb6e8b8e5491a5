//! Links that go down, and come back at another speed.

use shiftplane_sched::Rate;

use super::rig::{Rig, assert_near, delete, mbit, millis, put, set_port};
use crate::Code;

fn linked(port: &str, speed: Rate) -> Rig {
    let mut rig = Rig::new(port);
    set_speed(&mut rig, speed);
    rig
}

fn set_speed(rig: &mut Rig, speed: Rate) {
    rig.world().ports[0].device.speed = Some(speed);
    rig.run(millis(100));
}

#[test]
fn the_margin_for_a_links_clock_comes_out_of_best_effort() {
    let port = linked("rate: 100Mbit", mbit(100)).port();
    assert_eq!(
        (port.rate_bps, port.available_bps),
        (100_000_000, 99_000_000)
    );
    assert_eq!(port.best_effort.rate_bps, 99_980_000);
}

#[test]
fn a_port_follows_its_link_down_in_speed_and_up_again() {
    let mut rig = linked("rate: 100Mbit", mbit(100));
    rig.make(put("a", "rate: 4Mbit, match: {dst_port: 1}"))
        .unwrap();
    rig.world().offer(1, mbit(20));
    rig.world().offer(9, mbit(20));
    set_speed(&mut rig, mbit(10));
    assert_eq!(
        (rig.port().rate_bps, rig.port().degraded),
        (10_000_000, Some(false))
    );
    assert_near(rig.measure([1, 9], millis(2_000)), [4.0, 6.0]);
    assert_eq!(
        rig.make(put("b", "rate: 7Mbit")).unwrap_err().code,
        Code::NoCapacity
    );
    assert_eq!(
        rig.make(set_port("rate: 20Mbit")).unwrap_err().code,
        Code::Invalid
    );

    set_speed(&mut rig, mbit(1_000));
    assert_eq!(rig.port().rate_bps, 100_000_000);
}

#[test]
fn flows_that_do_not_fit_a_slower_link_are_slowed_in_proportion() {
    let mut rig = linked("rate: 100Mbit", mbit(1_000));
    rig.make(put("a", "rate: 60Mbit, match: {dst_port: 1}"))
        .unwrap();
    rig.make(put("b", "rate: 8Mbit, match: {dst_port: 2}"))
        .unwrap();
    [1, 2, 9]
        .into_iter()
        .for_each(|key| rig.world().offer(key, mbit(12)));

    set_speed(&mut rig, mbit(10));
    assert_eq!(
        (rig.port().degraded, rig.port().available_bps),
        (Some(true), 0)
    );
    assert_near(rig.measure([1, 2, 9], millis(3_000)), [6.0, 0.8, 3.2]);
    assert_eq!(
        rig.make(put("c", "rate: 1kbit")).unwrap_err().code,
        Code::NoCapacity
    );

    set_speed(&mut rig, mbit(1_000));
    rig.run(millis(500));
    assert_eq!(rig.port().degraded, Some(false));
    assert_near(rig.measure([1, 2, 9], millis(1_000)), [12.0; 3]);

    set_speed(&mut rig, mbit(10));
    rig.make(delete("a")).unwrap();
    rig.run(millis(4_000));
    assert_eq!(
        (rig.port().degraded, rig.port().rate_bps),
        (Some(false), 10_000_000)
    );
    assert_near(rig.measure([2], millis(2_000)), [8.0]);
}

#[test]
fn a_dead_link_drops_its_queues_so_that_rates_come_free() {
    let mut rig = Rig::new("rate: 1Mbit");
    rig.make(put("a", "rate: 900kbit, match: {dst_port: 1}"))
        .unwrap();
    rig.world().offer(1, mbit(10));
    rig.run(millis(300));
    rig.world().ports[0].device.link_up = false;
    rig.make(delete("a")).unwrap();
    rig.run(millis(100));
    let port = rig.port();
    assert_eq!((port.link_up, port.draining_bps), (Some(false), 0));
    assert!(port.stats.unwrap().drops["link_down"] > 200);

    rig.world().ports[0].device.link_up = true;
    rig.run(millis(100));
    assert_near(rig.measure([1], millis(1_000)), [1.0]);
}
