//! Random changes under overload. The world itself checks every action against the port's rate.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use shiftplane_sched::{Nanos, Rate};

use super::rig::{Rig, batch, delete, mbit, millis, options, put, set_port, spec};
use crate::request::{Change, FlowQuery};
use crate::spec::FlowSpec;

const FLOOD: u16 = 999;

#[derive(Clone, Debug)]
enum Step {
    /// For each flow, its new rate in kbit/s, or none to remove it.
    Flows(Vec<(u16, Option<u64>)>),
    PortRate(u64),
    Offer(u16, u64),
    Wait(u64),
}

fn step() -> impl Strategy<Value = Step> {
    let rate = prop::option::weighted(0.7, prop_oneof![50..500u64, 500..9_000u64]);
    let flows = prop::collection::btree_map(0..6u16, rate, 1..4);
    prop_oneof![
        12 => flows.prop_map(|flows| Step::Flows(flows.into_iter().collect())),
        1 => (5..15u64).prop_map(Step::PortRate),
        4 => (0..6u16, 0..12u64).prop_map(|(key, rate)| Step::Offer(key, rate)),
        6 => (0..30_000u64).prop_map(Step::Wait),
    ]
}

fn keyed(key: u16, kbit: u64) -> FlowSpec {
    spec(
        &format!("f{key}"),
        &format!("rate: {kbit}kbit, queue_limit: 20kB, match: {{dst_port: {key}}}"),
    )
}

fn change_of(flows: &[(u16, Option<u64>)]) -> Change {
    let put = flows
        .iter()
        .filter_map(|&(key, kbit)| Some(keyed(key, kbit?)));
    let removed = flows.iter().filter(|(_, kbit)| kbit.is_none());
    let removed = Vec::from_iter(removed.map(|(key, _)| format!("f{key}")));
    batch(
        put.collect(),
        &Vec::from_iter(removed.iter().map(String::as_str)),
    )
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: if std::env::var_os("PROPTEST_CASES").is_some() { Config::default().cases } else { 48 },
        ..Config::default()
    })]

    /// Requests overlap: none waits for the answer to the last.
    #[test]
    fn live_rates_never_exceed_the_ports_and_no_deadline_is_missed(
        scheduler in prop::sample::select(vec!["time-shift", "time-shift", "fmcf", "mcf"]),
        least in prop::sample::select(vec!["0", "1%"]),
        steps in prop::collection::vec(step(), 20..80),
    ) {
        let mut rig = Rig::new(&format!(
            "rate: 10Mbit, max_flows: 5, scheduler: {scheduler}, best_effort_min: {least}"
        ));
        rig.world().latency = Nanos(3_000);
        [0, 1, 2, FLOOD].into_iter().for_each(|key| rig.world().offer(key, mbit(8)));
        let mut answers = Vec::new();
        for step in steps {
            match step {
                Step::Flows(flows) => answers.push(rig.begin(change_of(&flows), options("wait: 20ms"))),
                Step::PortRate(rate) => {
                    answers.push(rig.begin(set_port(&format!("rate: {rate}Mbit")), options("")));
                }
                Step::Offer(key, rate) => rig.world().offer(key, mbit(rate)),
                Step::Wait(micros) => rig.run(Nanos(micros * 1_000)),
            }
            let port = rig.port();
            prop_assert!(port.reserved_bps + port.best_effort.min_rate_bps <= port.rate_bps);
        }
        answers.into_iter().for_each(|answer| drop(rig.finish(answer)));

        (0..6).chain([FLOOD]).for_each(|key| rig.world().offer(key, Rate::ZERO));
        rig.run(millis(600));
        prop_assert_eq!(rig.port().draining_bps, 0);
        prop_assert!(!rig.engine.is_busy() && rig.engine.in_flight.is_empty());
        let flows = rig.engine.flows(&FlowQuery::default()).unwrap().flows;
        prop_assert_eq!(rig.port().reserved_bps, flows.iter().map(|flow| flow.rate_bps).sum::<u64>());
        for (key, stream) in &rig.world().ports[0].streams.0 {
            prop_assert_eq!(stream.late, 0, "late packets to port {}", key);
        }
    }
}

#[test]
fn a_thousand_changes_lose_and_reorder_nothing() {
    const STEADY: std::ops::Range<u16> = 100..104;
    // Each sends 2 Mbit/s, and never reserves less.
    let steady = |key: u16, kbit: u64, also: u16| {
        let matches = format!("[{{dst_port: {key}}}, {{dst_port: {key}, src_port: {also}}}]");
        put(
            &format!("s{key}"),
            &format!("rate: {kbit}kbit, burst: 3000, min_frame: 976, match: {matches}"),
        )
    };
    let mut rig = Rig::new("rate: 50Mbit, max_flows: 64");
    let mut random = SmallRng::seed_from_u64(11);
    rig.world().latency = Nanos(3_000);
    for key in STEADY {
        rig.make(steady(key, 2_000, 1)).unwrap();
        rig.world().offer(key, mbit(2));
    }
    (0..6)
        .chain([FLOOD])
        .for_each(|key| rig.world().offer(key, mbit(15)));

    let mut made = 0;
    while made < 1_000 {
        let (greedy, kbit) = (random.random_range(0..6), random.random_range(2_000..6_000));
        let change = match random.random_range(0..40) {
            0 => set_port(&format!("rate: {}Mbit", random.random_range(45..60))),
            1 => set_port(["scheduler: fmcf", "scheduler: time-shift"][made % 2]),
            2..16 => steady(random.random_range(STEADY), kbit, random.random_range(0..3)),
            16..30 => Change::Put(Box::new(keyed(greedy, kbit))),
            _ => delete(&format!("f{greedy}")),
        };
        made += usize::from(rig.make_with(change, options("wait: 1s")).is_ok());
        rig.run(Nanos(random.random_range(0..4_000_000)));
    }

    STEADY.for_each(|key| rig.world().offer(key, Rate::ZERO));
    rig.run(millis(200));
    let world = rig.world();
    assert!(
        world.stream(FLOOD).dropped > 0,
        "the port was not overloaded"
    );
    for stream in STEADY.map(|key| world.stream(key)) {
        assert!(stream.offered > 400);
        assert_eq!(
            (stream.delivered, stream.reordered, stream.late),
            (stream.offered, 0, 0)
        );
    }
}
