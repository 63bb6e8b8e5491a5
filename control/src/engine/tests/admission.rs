//! What is admitted, what is refused, and whether a refusal's advice works.

use super::rig::{Rig, batch, delete, millis, options, put, set_port, spec};
use crate::request::{Change, FlowQuery};
use crate::{Code, Refusal};

#[track_caller]
fn refused(rig: &mut Rig, change: Change, code: Code) -> Refusal {
    let state = |rig: &mut Rig| {
        let flows = rig.engine.flows(&FlowQuery::default()).unwrap();
        serde_json::json!([rig.port(), flows])
    };
    let before = state(rig);
    let refusal = rig.make(change).unwrap_err();
    assert_eq!(refusal.code, code, "{refusal}");
    assert_eq!(state(rig), before, "a refusal changed something");
    refusal
}

fn figure(refusal: &Refusal, name: &str) -> u64 {
    refusal.details[name].as_u64().unwrap()
}

#[test]
fn exactly_what_is_said_to_be_available_fits() {
    let mut rig = Rig::new("rate: 100Mbit");
    rig.make(put("a", "rate: 60Mbit")).unwrap();
    let refusal = refused(&mut rig, put("b", "rate: 39000001"), Code::NoCapacity);
    assert_eq!(figure(&refusal, "available_bps"), 39_000_000);
    assert_eq!(figure(&refusal, "overbooked_bps"), 1);
    rig.make(put("b", "rate: 39Mbit")).unwrap();
    assert_eq!(rig.port().available_bps, 0);
}

#[test]
fn the_bound_is_burst_over_rate_plus_a_frame_and_tx_ahead() {
    let mut rig = Rig::new("rate: 100Mbit");
    let flow = rig
        .make(put("voice", "rate: 2Mbit, burst: 3000"))
        .unwrap()
        .flow
        .unwrap();
    assert_eq!(flow.delay_bound_ns, Some(12_000_000 + 123_680 + 20_000));
}

#[test]
fn a_delay_refusal_names_the_least_rate_and_auto_takes_it() {
    let mut rig = Rig::new("rate: 100Mbit");
    let asking = |rate: String| put("v", &format!("rate: {rate}, burst: 3000, max_delay: 5ms"));
    let refusal = refused(&mut rig, asking("2Mbit".into()), Code::DelayUnreachable);
    let least = figure(&refusal, "required_rate_bps");
    // 24,000 bits in what a frame time and tx_ahead leave of 5 ms.
    assert!(
        least.abs_diff((24_000.0 / (5e-3 - 143.68e-6)) as u64) <= 2,
        "{least}"
    );
    refused(
        &mut rig,
        asking((least - 1).to_string()),
        Code::DelayUnreachable,
    );
    let auto = rig.make(asking("auto, sustained: 1Mbit".into())).unwrap();
    assert_eq!(auto.flow.unwrap().rate_bps, least);
    let auto = rig.make(asking("auto, sustained: 9Mbit".into())).unwrap();
    assert_eq!(auto.flow.unwrap().rate_bps, 9_000_000);
}

#[test]
fn a_buffer_refusal_names_a_pool_that_would_do() {
    let keys = "rate: 10Mbit, burst: 1MB";
    let refusal = refused(
        &mut Rig::new("rate: 100Mbit"),
        put("a", keys),
        Code::NoBuffers,
    );
    let pool = figure(&refusal, "required_buffers");
    let text =
        format!("dpdk: {{buffers: {pool}}}\nports: [{{name: wan, peer: wan, rate: 100Mbit}}]");
    let mut rig = Rig::start(crate::config::Config::parse(text, "test").unwrap()).unwrap();
    rig.make(put("a", keys)).unwrap();
}

#[test]
fn the_same_match_needs_another_priority_or_the_same_batch() {
    let mut rig = Rig::new("rate: 100Mbit");
    let keys = "rate: 1Mbit, match: {proto: udp}";
    rig.make(put("a", keys)).unwrap();
    let refusal = refused(
        &mut rig,
        put("b", "rate: 1Mbit, match: {proto: 17}"),
        Code::MatchConflict,
    );
    assert_eq!(refusal.text("conflicts_with"), Some("a"));
    rig.make(put("c", &format!("{keys}, priority: 1"))).unwrap();
    rig.make(batch(vec![spec("b", keys)], &["a"])).unwrap();
}

#[test]
fn a_batch_is_all_or_nothing() {
    let mut rig = Rig::new("rate: 100Mbit");
    rig.make(put("old", "rate: 50Mbit")).unwrap();
    let flows = |last| vec![spec("a", "rate: 60Mbit"), spec("b", last)];
    let refusal = refused(
        &mut rig,
        batch(flows("rate: 40Mbit"), &["old"]),
        Code::NoCapacity,
    );
    assert_eq!(refusal.text("flow"), Some("b"));
    refused(&mut rig, batch(flows("rate: 1Mbit"), &["b"]), Code::Invalid);
    let summary = rig
        .make(batch(flows("rate: 39Mbit"), &["old", "absent"]))
        .unwrap()
        .summary;
    assert_eq!((summary.added, summary.removed), (2, 1));
}

#[test]
fn a_dry_run_gives_the_bound_and_changes_nothing() {
    let mut rig = Rig::new("rate: 100Mbit");
    let applied = rig.make_with(
        put("a", "rate: 2Mbit, burst: 3000"),
        options("dry_run: true"),
    );
    assert!(applied.unwrap().flow.unwrap().delay_bound_ns.is_some());
    let applied = rig.make_with(set_port("rate: 10Mbit"), options("dry_run: true"));
    assert_eq!(applied.unwrap().port.unwrap().rate_bps, 10_000_000);
    assert_eq!((rig.port().flows, rig.port().rate_bps), (0, 100_000_000));
}

#[test]
fn a_port_change_that_would_break_a_promise_names_the_flow() {
    let mut rig = Rig::new("rate: 100Mbit");
    rig.make(put("voice", "rate: 2Mbit, burst: 3000, max_delay: 13ms"))
        .unwrap();
    for change in ["scheduler: fmcf", "scheduler: fifo", "rate: 5Mbit"] {
        let refusal = refused(&mut rig, set_port(change), Code::DelayUnreachable);
        assert_eq!(refusal.text("flow"), Some("voice"));
    }
    rig.make(batch(
        vec![spec("video", "rate: 50Mbit, burst: 375kB")],
        &["voice"],
    ))
    .unwrap();
    let refusal = refused(&mut rig, set_port("scheduler: scfq"), Code::NoBuffers);
    assert_eq!(refusal.text("flow"), Some("video"));
    let refusal = refused(&mut rig, set_port("rate: 50Mbit"), Code::NoCapacity);
    let least = figure(&refusal, "required_rate_bps");
    assert_eq!(least, 50_505_051);
    rig.make(set_port(&format!("rate: {least}"))).unwrap();
}

#[test]
fn shares_follow_the_port() {
    let mut rig = Rig::new("rate: 100Mbit");
    rig.make(put("a", "rate: 90%, ceiling: 95%")).unwrap();
    rig.make(set_port("rate: 10Mbit")).unwrap();
    assert_eq!(
        (rig.flow("a").rate_bps, rig.flow("a").ceiling_bps),
        (9_000_000, Some(9_500_000))
    );
    refused(
        &mut rig,
        put("b", "rate: 20kbit, ceiling: 10kbit"),
        Code::Invalid,
    );
}

#[test]
fn delays_that_cannot_all_be_kept_are_refused() {
    let mut rig = Rig::new("rate: 10Mbit, scheduler: delay-edd");
    // A full frame takes 1.24 ms, so 2 ms has room for one flow's and not for two.
    rig.make(put("a", "rate: 100kbit, delay: 2ms")).unwrap();
    refused(
        &mut rig,
        put("b", "rate: 100kbit, delay: 2ms"),
        Code::DelayUnreachable,
    );
    rig.make(batch(vec![spec("b", "rate: 100kbit, delay: 2ms")], &["a"]))
        .unwrap();
}

#[test]
fn a_hold_ends_unless_it_is_confirmed() {
    let mut rig = Rig::new("rate: 100Mbit");
    let confirm = |name: &str| Change::Confirm(name.parse().unwrap());
    let hold = |rig: &mut Rig, name, rate| rig.make_with(put(name, rate), options("hold: 1s"));
    for name in ["kept", "renewed", "left"] {
        hold(&mut rig, name, "rate: 10Mbit").unwrap();
    }
    rig.run(millis(900));
    assert_eq!(rig.flow("left").expires_in_ns, Some(millis(100).0));
    assert_eq!(
        hold(&mut rig, "left", "rate: 1Mbit").unwrap_err().code,
        Code::Exists
    );
    hold(&mut rig, "renewed", "rate: 10Mbit").unwrap();
    rig.make(confirm("kept")).unwrap();
    assert_eq!(
        hold(&mut rig, "kept", "rate: 10Mbit").unwrap_err().code,
        Code::Exists
    );

    rig.run(millis(200));
    refused(&mut rig, confirm("left"), Code::NotFound);
    assert_eq!(rig.port().reserved_bps, 20_000_000);
    rig.run(millis(1_000));
    assert_eq!(
        (rig.port().reserved_bps, rig.flow("kept").expires_in_ns),
        (10_000_000, None)
    );
}

#[test]
fn pages_list_each_flow_once_in_order() {
    let mut rig = Rig::new("rate: 100Mbit");
    let names = Vec::from_iter((0..2_500).map(|number| format!("f{number:04}")));
    rig.make(batch(
        names
            .iter()
            .rev()
            .map(|name| spec(name, "rate: 1kbit"))
            .collect(),
        &[],
    ))
    .unwrap();
    for (limit, pages) in [(None, 3), (Some(500), 5), (Some(1_000_000), 3)] {
        let mut asked = 0;
        let all = crate::view::all_pages(
            FlowQuery {
                limit,
                ..FlowQuery::default()
            },
            |query| {
                asked += 1;
                rig.engine.flows(&query)
            },
        );
        assert_eq!(
            Vec::from_iter(all.map(|flow| flow.unwrap().name.to_string())),
            names
        );
        assert_eq!(asked, pages);
    }
}

#[test]
fn one_flow_too_many_is_refused_and_ids_are_used_again() {
    let mut rig = Rig::new("rate: 100Mbit, max_flows: 4");
    for name in ["a", "b", "c", "d"] {
        rig.make(put(name, "rate: 1Mbit")).unwrap();
    }
    let refusal = refused(&mut rig, put("e", "rate: 1Mbit"), Code::FlowLimit);
    assert_eq!(figure(&refusal, "max_flows"), 4);
    rig.make(delete("d")).unwrap();

    let model = spec("x", "rate: 1Mbit, burst: 3000");
    let mut cycle = |number: u32| {
        let mut flow = model.clone();
        flow.name = format!("customer-{number}").parse().unwrap();
        flow.matches = format!("dst_ip={}", std::net::Ipv4Addr::from(number))
            .parse()
            .unwrap();
        let name = flow.name.clone();
        rig.make(Change::Put(Box::new(flow))).unwrap();
        rig.make(Change::Delete(name)).unwrap();
    };
    (0..100).for_each(&mut cycle);
    let memory = allocation_counter::measure(|| (100..100_100).for_each(&mut cycle));
    assert!(memory.bytes_current < 4_096, "{memory:?}");
    assert_eq!(rig.world().ports[0].highest_id, 4);
}
