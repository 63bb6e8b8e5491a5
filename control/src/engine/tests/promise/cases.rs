//! Changes and stalls that have broken a bound, or hidden that one broke.

use shiftplane_sched::Rate;

use super::lab::{Findings, Lab, MILLISECOND, UNMATCHED};
use super::traffic::Sender;
use crate::engine::tests::rig::Outcome;

const KBIT: u64 = 1_000;
const MBIT: u64 = 1_000_000;
const SCHEDULERS: [&str; 2] = ["time-shift", "fmcf"];

/// A port of this many Mbit/s, and twice as much unmatched traffic.
fn flooded(mbit: u64, scheduler: &str) -> Lab {
    let mut lab = Lab::new(&format!("rate: {mbit}Mbit, scheduler: {scheduler}"));
    lab.offer(UNMATCHED, flood(2 * mbit * MBIT));
    lab
}

fn flood(rate: u64) -> Sender {
    let mut sender = Sender::steady(rate);
    sender.burst = 4_000;
    sender
}

#[track_caller]
fn assert_kept(mut lab: Lab, least_judged: u64) {
    let findings = lab.conclude();
    findings.iter().try_for_each(Findings::kept).unwrap();
    let judged: u64 = findings.iter().map(|flow| flow.verdict.judged).sum();
    assert!(judged >= least_judged, "only {judged} were judged");
    let port = lab.port("wan");
    assert_eq!((port.late, port.late_stalled), (0, 0));
}

#[test]
fn waiting_packets_keep_their_place_while_the_ports_rate_follows_a_radio() {
    let changes: [fn(&mut Lab, u64); 3] = [
        |lab, rate| drop(lab.set_port(&format!("rate: {rate}")).unwrap()),
        |lab, rate| drop(lab.reload(&format!("rate: {rate}")).unwrap()),
        |lab, rate| lab.set_link(true, Some(Rate(rate - MBIT))),
    ];
    for change in changes {
        let mut lab = flooded(10, "time-shift");
        lab.put("slow", 1, "rate: 32kbit, burst: 1024").unwrap();
        lab.offer(1, Sender::steady(16 * KBIT));
        for step in 1..=10 {
            lab.run(200 * MILLISECOND);
            change(&mut lab, 10 * MBIT + step * KBIT);
        }
        assert_kept(lab, 4);
    }
}

#[test]
fn nothing_is_late_when_a_busy_port_gets_faster_or_slower() {
    for scheduler in SCHEDULERS {
        let mut lab = flooded(5, scheduler);
        lab.put("fast", 1, "rate: 4Mbit, burst: 1500").unwrap();
        lab.offer(1, Sender::bursty(4 * MBIT, 1_500, 1));
        for rate in [50, 5, 10, 5].repeat(15) {
            lab.run(7 * MILLISECOND);
            lab.set_port(&format!("rate: {rate}Mbit")).unwrap();
        }
        assert_kept(lab, 100);
    }
}

#[test]
fn a_raised_rate_gives_its_bound_from_the_answer_on() {
    for scheduler in SCHEDULERS {
        let mut lab = flooded(10, scheduler);
        lab.put("line", 1, "rate: 16kbit, burst: 3000").unwrap();
        lab.run(50 * MILLISECOND);
        let mut two_frames = Sender::steady(KBIT);
        two_frames.burst = 2_000;
        lab.offer(1, two_frames);
        lab.run(10 * MILLISECOND);
        lab.put("line", 1, "rate: 4Mbit, burst: 3000").unwrap();
        lab.offer(1, Sender::steady(MBIT));
        lab.run(800 * MILLISECOND);
        assert_kept(lab, 100);
    }
}

#[test]
fn a_name_that_is_used_again_brings_no_backlog_with_it() {
    for scheduler in SCHEDULERS {
        let mut lab = flooded(10, scheduler);
        lab.put("line", 1, "rate: 400kbit, burst: 3000").unwrap();
        lab.offer(1, flood(10 * MBIT));
        lab.run(300 * MILLISECOND);
        lab.silence(1);
        lab.delete("line");
        lab.put("line", 2, "rate: 2Mbit, burst: 3000").unwrap();
        lab.offer(2, Sender::steady(MBIT));
        lab.run(400 * MILLISECOND);
        assert_kept(lab, 50);
    }
}

#[test]
fn nothing_is_late_when_flows_trade_a_short_delay() {
    let mut lab = flooded(10, "delay-edd");
    // The port can keep the short delay for only one flow at a time.
    let terms = |delay| format!("rate: 4Mbit, burst: 9228, delay: {delay}");
    for turn in 0..600 {
        let (first, second) = (turn % 2, 1 - turn % 2);
        lab.put(&format!("f{first}"), first, &terms("30ms"))
            .unwrap();
        lab.put(&format!("f{second}"), second, &terms("1300us"))
            .unwrap();
        if turn == 0 {
            for flow in [0, 1] {
                let mut sender = Sender::bursty(4 * MBIT, 9_228, flow.into());
                sender.lengths = 1_514..=1_514;
                lab.offer(flow, sender);
            }
        }
        lab.run(u64::from(turn % 7) * MILLISECOND);
    }
    assert_kept(lab, 100);
}

#[test]
fn admitted_multicast_is_kept_through_a_storm() {
    let mut lab = Lab::new("rate: 20Mbit");
    lab.put("video", 1, "rate: 8Mbit, burst: 3000").unwrap();
    for (udp_port, mut sender) in [(1, Sender::steady(7 * MBIT)), (UNMATCHED, flood(20 * MBIT))] {
        sender.is_multicast = true;
        lab.offer(udp_port, sender);
    }
    lab.run(500 * MILLISECOND);
    assert!(lab.port("far").drops["flood_limit"] > 1_000);
    assert_kept(lab, 400);
}

/// Gives each flow's late packets, by the judge.
#[track_caller]
fn assert_counted_as_stalled(mut lab: Lab) -> Vec<u64> {
    let late = lab.conclude().into_iter().map(|flow| {
        let (counts, late) = (flow.counts.unwrap(), flow.verdict.late.len() as u64);
        assert!(
            counts.late_stalled >= late,
            "{}: {late}, {counts:?}",
            flow.name
        );
        assert_eq!(counts.late, 0);
        late
    });
    let late = late.collect();
    assert!(lab.port("wan").stalls > 0);
    late
}

#[test]
fn a_stall_on_an_idle_port_is_counted_and_so_are_the_packets_that_waited_for_it() {
    for ingress in [0, 1] {
        let mut lab = Lab::new("rate: 100Mbit");
        lab.put("voice", 1, "rate: 2Mbit, burst: 3000").unwrap();
        let mut voice = Sender::steady(400 * KBIT);
        voice.ingress = ingress;
        lab.offer(1, voice);
        lab.run(110 * MILLISECOND);
        lab.stall(0..2, 300 * MILLISECOND);
        lab.run(400 * MILLISECOND);
        assert_eq!(assert_counted_as_stalled(lab), [14]);
    }
}

#[test]
fn a_flow_that_once_used_spare_capacity_is_audited_as_strictly_as_any() {
    for scheduler in SCHEDULERS {
        let mut lab = Lab::new(&format!("rate: 10Mbit, scheduler: {scheduler}"));
        lab.put("eager", 1, "rate: 100kbit, burst: 3000").unwrap();
        lab.put("steady", 2, "rate: 100kbit, burst: 3000").unwrap();
        lab.offer(1, flood(8 * MBIT));
        lab.run(500 * MILLISECOND);
        lab.silence(1);
        lab.run(300 * MILLISECOND);
        lab.offer(UNMATCHED, flood(20 * MBIT));
        [1, 2]
            .into_iter()
            .for_each(|key| lab.offer(key, Sender::steady(50 * KBIT)));
        lab.run(330 * MILLISECOND);
        lab.silence(UNMATCHED);
        lab.stall(0..2, 1_000 * MILLISECOND);
        lab.run(1_100 * MILLISECOND);
        assert!(assert_counted_as_stalled(lab).iter().all(|&late| late > 0));
    }
}

#[test]
fn a_change_that_waits_out_a_stall_hides_none_of_its_late_packets() {
    let changes: [fn(&mut Lab) -> Outcome; 3] = [
        |lab| lab.set_port("rate: 11Mbit"),
        |lab| lab.put("voice", 1, "rate: 4Mbit, burst: 3000"),
        |lab| lab.put("voice", 1, "rate: 2Mbit, burst: 3000, ceiling: 5Mbit"),
    ];
    for (change, scheduler) in changes
        .into_iter()
        .flat_map(|each| SCHEDULERS.map(|name| (each, name)))
    {
        let mut lab = flooded(10, scheduler);
        lab.put("voice", 1, "rate: 2Mbit, burst: 3000").unwrap();
        lab.offer(1, Sender::steady(400 * KBIT));
        lab.run(110 * MILLISECOND);
        lab.stall(0..2, 300 * MILLISECOND);
        change(&mut lab).unwrap();
        lab.run(100 * MILLISECOND);
        assert!(assert_counted_as_stalled(lab)[0] >= 14);
    }
}

#[test]
fn a_backlog_that_went_with_the_link_puts_no_deadline_off() {
    let mut lab = flooded(10, "time-shift");
    lab.put("line", 1, "rate: 100kbit, burst: 3000").unwrap();
    lab.put("slower", 2, "rate: 50kbit, burst: 3000").unwrap();
    [1, 2]
        .into_iter()
        .for_each(|key| lab.offer(key, flood(5 * MBIT)));
    lab.run(200 * MILLISECOND);
    [1, 2].into_iter().for_each(|key| lab.silence(key));
    lab.set_link(false, None);
    lab.set_link(true, None);
    lab.silence(UNMATCHED);
    lab.run(400 * MILLISECOND);
    lab.stall(0..2, 400 * MILLISECOND);
    lab.offer(1, Sender::steady(KBIT));
    lab.run(500 * MILLISECOND);
    assert_eq!(assert_counted_as_stalled(lab), [1, 0]);
}
