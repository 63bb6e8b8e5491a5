//! Random changes, link events and stalls, on a port that is overloaded.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use shiftplane_sched::Rate;

use super::lab::{Lab, MILLISECOND, UNMATCHED, counted_late};
use super::traffic::Sender;

const FLOWS: u16 = 6;

#[derive(Clone, Debug)]
enum Step {
    /// A flow's number, its rate in kbit/s, its burst, its other keys, and how it then sends.
    Put(u16, u64, u64, &'static str, Manner),
    /// The flow's sender goes on.
    Delete(u16),
    /// It stops, and a new flow takes the name.
    Reuse(u16, u64),
    /// It sends this many Mbit/s for some milliseconds, and then as before.
    Overrun(u16, u64, u64),
    /// In kbit/s, as are the two below.
    PortRate(u64),
    Reload(u64),
    LinkSpeed(u64),
    LinkDown,
    Scheduler(&'static str),
    /// Some of the workers, for some microseconds.
    Stall(std::ops::Range<usize>, u64),
    Wait(u64),
}

#[derive(Clone, Copy, Debug)]
struct Manner {
    ingress: usize,
    is_multicast: bool,
    /// Of its reserved rate.
    percent: u64,
}

const PLAIN: Manner = Manner {
    ingress: 0,
    is_multicast: false,
    percent: 100,
};

fn scheduler() -> impl Strategy<Value = &'static str> {
    select(vec!["time-shift", "time-shift", "fmcf", "mcf"])
}

fn step() -> impl Strategy<Value = Step> {
    let (flow, port) = (|| 0..FLOWS, || 8_000..30_000u64);
    let rate = || prop_oneof![30..300u64, 300..5_000u64];
    let manner = (
        0..2usize,
        prop::bool::weighted(0.2),
        select(vec![50, 100, 100, 300]),
    );
    let manner = manner.prop_map(|(ingress, is_multicast, percent)| Manner {
        ingress,
        is_multicast,
        percent,
    });
    let keys = select(vec!["", "", ", aqm: true", ", ceiling: 6Mbit"]);
    let put = (flow(), rate(), 3_000..9_000u64, keys, manner);
    prop_oneof![
        12 => put.prop_map(|(flow, rate, burst, keys, manner)| Step::Put(flow, rate, burst, keys, manner)),
        2 => flow().prop_map(Step::Delete),
        2 => (flow(), rate()).prop_map(|(flow, rate)| Step::Reuse(flow, rate)),
        2 => (flow(), 1..10u64, 1..60u64).prop_map(|(flow, rate, time)| Step::Overrun(flow, rate, time)),
        4 => port().prop_map(Step::PortRate),
        1 => port().prop_map(Step::Reload),
        1 => port().prop_map(Step::LinkSpeed),
        1 => prop_oneof![Just(Step::LinkDown), scheduler().prop_map(Step::Scheduler)],
        2 => (select(vec![0..1, 1..2, 0..2]), 200..400_000u64).prop_map(|(workers, time)| Step::Stall(workers, time)),
        14 => (0..100_000u64).prop_map(Step::Wait),
    ]
}

fn put(lab: &mut Lab, flow: u16, (kbit, burst, keys): (u64, u64, &str), manner: Manner) {
    let terms = format!("rate: {kbit}kbit, burst: {burst}{keys}");
    if lab.put(&format!("f{flow}"), flow, &terms).is_ok() {
        let mut sender = Sender::bursty(kbit * 10 * manner.percent, burst, lab.now());
        (sender.ingress, sender.is_multicast) = (manner.ingress, manner.is_multicast);
        lab.offer(flow, sender);
    }
}

fn take(lab: &mut Lab, step: Step) {
    match step {
        Step::Put(flow, kbit, burst, keys, manner) => put(lab, flow, (kbit, burst, keys), manner),
        Step::Delete(flow) => lab.delete(&format!("f{flow}")),
        Step::Reuse(flow, kbit) => {
            lab.silence(flow);
            lab.delete(&format!("f{flow}"));
            put(lab, flow, (kbit, 3_000, ""), PLAIN);
        }
        Step::Overrun(flow, mbit, millis) => {
            let before = lab.switch().senders.remove(&flow);
            lab.offer(flow, Sender::steady(mbit * 1_000_000));
            lab.run(millis * MILLISECOND);
            lab.silence(flow);
            before
                .into_iter()
                .for_each(|sender| lab.offer(flow, sender));
        }
        Step::PortRate(kbit) => drop(lab.set_port(&format!("rate: {kbit}kbit"))),
        Step::Reload(kbit) => drop(lab.reload(&format!("rate: {kbit}kbit"))),
        Step::LinkSpeed(kbit) => lab.set_link(true, Some(Rate(kbit * 1_000))),
        Step::LinkDown => {
            let speed = lab.switch().link.speed;
            lab.set_link(false, None);
            lab.set_link(true, speed);
        }
        Step::Scheduler(name) => drop(lab.set_port(&format!("scheduler: {name}"))),
        Step::Stall(workers, micros) => lab.stall(workers, micros * 1_000),
        Step::Wait(micros) => lab.run(micros * 1_000),
    }
}

/// Gives the packets judged, and how many of them were late or lost.
fn trial(scheduler: &str, steps: Vec<Step>) -> Result<[u64; 2], TestCaseError> {
    let mut lab = Lab::new(&format!("rate: 15Mbit, scheduler: {scheduler}"));
    let mut flood = Sender::bursty(40_000_000, 6_000, 1);
    (flood.pauses, flood.lengths) = (false, 1_000..=1_514);
    lab.offer(UNMATCHED, flood);
    let stalled = steps.iter().any(|step| matches!(step, Step::Stall(..)));
    steps.into_iter().for_each(|step| take(&mut lab, step));

    let findings = lab.conclude();
    let wan = lab.port("wan");
    prop_assert_eq!(
        (wan.late, wan.late_overloaded),
        (0, 0),
        "no stall is to blame"
    );
    let unclassified = ["far", "near"].map(|port| lab.port(port).drops["handoff_full"]);
    let unclassified = unclassified.iter().sum::<u64>() + lab.switch().missed;
    let (mut judged, mut late, mut lost) = (0, 0, 0);
    for flow in &findings {
        let verdict = &flow.verdict;
        let [own_late, own_lost] =
            [verdict.late.len(), verdict.lost.len()].map(|count| count as u64);
        (judged, late, lost) = (judged + verdict.judged, late + own_late, lost + own_lost);
        let is_counted = flow.counts.as_ref().is_none_or(|counts| {
            counted_late(counts) >= own_late && counts.dropped + unclassified >= own_lost
        });
        if !(stalled && is_counted) {
            flow.kept().map_err(TestCaseError::fail)?;
        }
    }
    prop_assert!(wan.late_stalled >= late);
    if !stalled {
        prop_assert_eq!((wan.late_stalled, unclassified), (0, 0));
    }
    Ok([judged, late + lost])
}

/// `PROPTEST_CASES` asks for a longer run, and `--nocapture` shows the totals.
fn run(with_stalls: bool) -> [u64; 2] {
    let mut config = Config {
        rng_seed: RngSeed::Fixed(with_stalls.into()),
        failure_persistence: None,
        max_shrink_time: 60_000,
        ..Config::default()
    };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = 24;
    }
    let totals = std::cell::Cell::new([0; 2]);
    let steps = prop::collection::vec(step(), 1..80).prop_map(move |mut steps| {
        steps.retain(|step| with_stalls || !matches!(step, Step::Stall(..)));
        steps
    });
    let outcome = TestRunner::new(config).run(&(scheduler(), steps), |(scheduler, steps)| {
        let counts = trial(scheduler, steps)?;
        totals.set([0, 1].map(|at| totals.get()[at] + counts[at]));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| {
        panic!(
            "{}",
            Vec::from_iter(failure.to_string().split_whitespace()).join(" ")
        )
    });
    let [judged, missed] = totals.get();
    println!("{judged} packets were judged, and {missed} of them were late or lost");
    [judged, missed]
}

#[test]
fn with_no_stall_no_conforming_packet_is_late_or_lost() {
    assert!(run(false)[0] > 2_000);
}

#[test]
fn with_stalls_the_switch_counts_every_miss_that_the_judge_finds() {
    assert!(run(true)[1] > 200);
}
