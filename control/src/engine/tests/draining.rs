//! Rate changes hands only once its last holder has let go.

use shiftplane_sched::Rate;

use super::rig::{Rig, assert_near, batch, delete, mbit, millis, options, put, set_port, spec};
use crate::Code;
use crate::request::Options;
use crate::view::FlowState;

/// A 10 Mbit/s port where `big` has 8 and a full queue, and best-effort is flooded.
fn congested(scheduler: &str) -> Rig {
    let mut rig = Rig::new(&format!(
        "rate: 10Mbit, max_flows: 16, scheduler: {scheduler}"
    ));
    rig.make(put("big", "rate: 8Mbit, match: {dst_port: 1}"))
        .unwrap();
    rig.world().offer(1, mbit(20));
    rig.world().offer(9, mbit(20));
    rig.run(millis(500));
    rig
}

#[test]
fn a_removed_flow_sends_its_queue_and_holds_its_rate_until_then() {
    for scheduler in ["time-shift", "fmcf"] {
        let mut rig = congested(scheduler);
        rig.make(delete("big")).unwrap();
        rig.world().offer(1, Rate::ZERO);
        let dropped = rig.world().stream(1).dropped;
        assert_eq!(rig.flow("big").state, Some(FlowState::Draining));
        let port = rig.port();
        assert_eq!(
            (port.reserved_bps, port.draining_bps, port.available_bps),
            (0, 8_000_000, 1_900_000)
        );

        let next = || put("next", "rate: 5Mbit, match: {dst_port: 2}");
        assert_eq!(rig.make(next()).unwrap_err().code, Code::Draining);
        assert_eq!(
            rig.make_with(next(), options("wait: 10ms"))
                .unwrap_err()
                .code,
            Code::Draining
        );
        let hopeless = rig.make_with(put("huge", "rate: 11Mbit"), options("wait: 10min"));
        assert_eq!(hopeless.unwrap_err().code, Code::NoCapacity);
        rig.make_with(next(), options("wait: 5s")).unwrap();

        assert_eq!(rig.engine.flow("big").unwrap_err().code, Code::NotFound);
        let world = rig.world();
        let big = world.stream(1);
        assert_eq!(
            (big.dropped, big.delivered + big.dropped),
            (dropped, big.offered)
        );
    }
}

#[test]
fn a_client_that_stops_waiting_is_not_admitted_later() {
    let mut rig = congested("time-shift");
    rig.make(delete("big")).unwrap();
    drop(rig.begin(put("next", "rate: 5Mbit"), options("wait: 5s")));
    rig.run(millis(1_000));
    assert_eq!(rig.port().available_bps, 9_900_000);
}

#[test]
fn a_lowered_rate_comes_free_though_the_flow_stays_backlogged() {
    for scheduler in ["time-shift", "fmcf", "mcf", "wfq", "scfq", "drr"] {
        let mut rig = congested(scheduler);
        let swap = [
            ("big", "rate: 2Mbit, match: {dst_port: 1}"),
            ("new", "rate: 7Mbit, match: {dst_port: 2}"),
        ];
        rig.make(batch(swap.map(|(name, keys)| spec(name, keys)).into(), &[]))
            .unwrap();
        rig.world().offer(2, mbit(20));
        rig.run(millis(500));
        assert_near(rig.measure([1, 2, 9], millis(10_000)), [2.0, 7.0, 1.0]);
    }
}

#[test]
fn a_flow_that_is_put_back_while_it_drains_keeps_its_queue() {
    let mut rig = congested("time-shift");
    rig.make(delete("big")).unwrap();
    rig.make(put("big", "rate: 8Mbit, match: {dst_port: 1}"))
        .unwrap();
    assert_near(rig.measure([1, 9], millis(2_000)), [8.0, 2.0]);
    assert_eq!(rig.world().stream(1).reordered, 0);
    assert_eq!(rig.port().draining_bps, 0);
}

#[test]
fn a_new_flow_does_not_wait_behind_an_earlier_one_of_its_name() {
    for (scheduler, key) in [("time-shift", 1), ("time-shift", 2), ("fmcf", 2)] {
        let mut rig = Rig::new(&format!("rate: 10Mbit, scheduler: {scheduler}"));
        rig.make(put("line", "rate: 400kbit, match: {dst_port: 1}"))
            .unwrap();
        [1, 9]
            .into_iter()
            .for_each(|key| rig.world().offer(key, mbit(20)));
        rig.run(millis(500));
        rig.make(delete("line")).unwrap();
        rig.world().offer(1, Rate::ZERO);
        let terms = format!("rate: 2Mbit, burst: 3000, match: {{dst_port: {key}}}");
        let told = rig.make_with(put("line", &terms), options("create: true"));
        let bound = told.unwrap().flow.unwrap().delay_bound_ns.unwrap();
        rig.world().offer(key, mbit(1));
        rig.run(millis(800));
        let stats = rig.flow("line").stats.unwrap();
        assert!((99..=101).contains(&stats.tx_packets) && stats.delay_ns.max <= bound);
        assert_eq!(rig.port().draining_bps, 400_000);

        rig.make(set_port("rate: 11Mbit")).unwrap();
        [key, 9]
            .into_iter()
            .for_each(|key| rig.world().offer(key, Rate::ZERO));
        rig.run(millis(1_000));
        let port = rig.port();
        assert_eq!(
            (port.flows, port.reserved_bps, port.draining_bps),
            (1, 2_000_000, 0)
        );
        let world = rig.world();
        let first = world.stream(1);
        assert_eq!(first.delivered + first.dropped, first.offered);
    }
}

#[test]
fn a_name_is_no_claim_to_the_rate_that_its_last_flow_drains() {
    let mut rig = congested("time-shift");
    rig.make(delete("big")).unwrap();
    let other = || put("big", "rate: 8Mbit, match: {dst_port: 2}");
    assert_eq!(rig.make(other()).unwrap_err().code, Code::Draining);
    let admitted = rig.make_with(other(), options("wait: 5s")).unwrap();
    assert_eq!(admitted.flow.unwrap().stats.unwrap().queued_packets, 0);
}

#[test]
fn an_admission_waits_for_best_effort_while_other_requests_go_on() {
    // In the exact order, a head packet keeps the stamp that it has.
    let mut rig = Rig::new("rate: 1Mbit, max_flows: 16, best_effort_min: 0, tx_ahead: 0s");
    rig.make(put("big", "rate: 980kbit, match: {dst_port: 1}"))
        .unwrap();
    rig.make(put("spare", "rate: 1kbit")).unwrap();
    rig.world().offer(1, mbit(2));
    rig.world().offer(9, mbit(2));
    rig.run(millis(100));

    // Best-effort's head packet was stamped at 19 kbit/s, so it lasts 420 ms.
    let mut first = rig.begin(put("new", "rate: 15kbit"), Options::default());
    let mut repeated = rig.begin(put("new", "rate: 15kbit"), Options::default());
    let as_batch = batch(vec![spec("new", "rate: 15kbit")], &[]);
    let mut as_batch = rig.begin(as_batch, Options::default());
    let mut other = rig.begin(delete("spare"), Options::default());
    assert!(other.try_recv().unwrap().is_ok());
    rig.run(millis(50));
    assert!(first.try_recv().is_err() && repeated.try_recv().is_err());
    assert!(as_batch.try_recv().is_err());
    assert_eq!(rig.finish(first).unwrap().summary.added, 1);
    assert_eq!(rig.finish(repeated).unwrap().summary.unchanged, 1);
    assert_eq!(rig.finish(as_batch).unwrap().summary.unchanged, 1);
}

#[test]
fn a_port_changes_rate_and_scheduler_under_load() {
    let mut rig = congested("time-shift");
    rig.make(set_port("rate: 20Mbit, scheduler: fmcf")).unwrap();
    assert_near(rig.measure([1, 9], millis(2_000)), [8.0, 12.0]);
    rig.make(set_port("rate: 9Mbit")).unwrap();
    assert_near(rig.measure([1, 9], millis(4_000)), [8.0, 1.0]);
    assert_eq!(rig.world().stream(1).reordered, 0);
}

#[test]
fn a_ceiling_is_set_and_lifted_under_load() {
    let mut rig = congested("time-shift");
    rig.world().offer(9, Rate::ZERO);
    rig.make(put(
        "big",
        "rate: 2Mbit, ceiling: 3Mbit, match: {dst_port: 1}",
    ))
    .unwrap();
    rig.run(millis(1_000));
    assert_near(rig.measure([1], millis(2_000)), [3.0]);
    rig.make(put("big", "rate: 2Mbit, match: {dst_port: 1}"))
        .unwrap();
    assert_near(rig.measure([1], millis(2_000)), [10.0]);
}

#[test]
fn only_flows_within_the_memory_budget_have_percentiles() {
    let mut rig = Rig::new("rate: 10Mbit, max_flows: 200");
    let add = |rig: &mut Rig, key: u16| {
        rig.make(put(
            &format!("f{key}"),
            &format!("rate: 1Mbit, match: {{dst_port: {key}}}"),
        ))
        .unwrap();
        rig.world().offer(key, mbit(1));
        rig.run(millis(20));
        let delay = rig.flow(&format!("f{key}")).stats.unwrap().delay_ns;
        // A frame alone takes 800 us.
        assert!(delay.max >= 800_000 && delay.p50.is_none_or(|p50| p50 >= 760_000));
        delay.p99.is_some()
    };
    // The rig's 100 KiB hold three blocks of 64 ids, and best-effort has the first id.
    let fillers = (3..192).map(|number| spec(&format!("idle{number}"), "rate: 1kbit"));
    assert!(add(&mut rig, 1));
    rig.make(batch(fillers.collect(), &[])).unwrap();
    assert_eq!([2, 3].map(|key| add(&mut rig, key)), [true, false]);
    rig.make(delete("f1")).unwrap();
    rig.run(millis(20));
    assert!(add(&mut rig, 4));
}
