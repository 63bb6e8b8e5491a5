//! What the answer to a change warns of.

use super::rig::{Outcome, Rig, batch, delete, options, put, set_port, spec};
use crate::config::Config;

/// Each warning as its code and its flows.
fn warned(outcome: Outcome) -> Vec<String> {
    let warnings = outcome.unwrap().warnings.into_iter();
    let brief = warnings.map(|each| format!("{} {}", each.code, each.flows.join(" ")));
    brief.collect()
}

fn message(outcome: Outcome) -> String {
    outcome.unwrap().warnings.remove(0).message
}

const NONE: [&str; 0] = [];

#[test]
fn an_overlap_is_told_once_and_a_priority_ends_it() {
    let mut rig = Rig::new("rate: 100Mbit");
    let host = |more| put("host", &format!("{more}, match: {{dst_ip: 192.0.2.2}}"));
    rig.make(put(
        "voice",
        "rate: 1Mbit, match: {proto: udp, dst_port: 5004}",
    ))
    .unwrap();
    let told = message(rig.make_with(host("rate: 1Mbit"), options("dry_run: true")));
    assert!(told.contains("`host` (dst_ip=192.0.2.2) takes"), "{told}");
    assert!(told.ends_with("`priority: 1` for `voice`"), "{told}");
    assert_eq!(message(rig.make(host("rate: 1Mbit"))), told);
    assert_eq!(warned(rig.make(host("rate: 2Mbit"))), NONE);
    assert_eq!(warned(rig.make(host("rate: 2Mbit, priority: -1"))), NONE);
    assert_eq!(
        warned(rig.make(put("udp", "rate: 1Mbit, match: {proto: udp}"))),
        NONE
    );
}

#[test]
fn thousands_of_overlaps_are_a_few_names_and_a_count() {
    let mut rig = Rig::new("rate: 100Mbit");
    let home = |n: u32| {
        let keys = format!(
            "rate: 1kbit, match: {{dst_ip: 10.0.{}.{}}}",
            n / 256,
            n % 256
        );
        spec(&format!("home{n}"), &keys)
    };
    assert_eq!(
        warned(rig.make(batch((0..2_000).map(home).collect(), &[]))),
        NONE
    );
    let voice = spec("voice", "rate: 1Mbit, match: {dscp: ef}");
    let warnings = rig.make(batch(vec![voice], &["home0"])).unwrap().warnings;
    assert_eq!((warnings.len(), warnings[0].flows.len()), (1, 10));
    assert!(
        warnings[0].message.contains("among 2000 matches"),
        "{warnings:?}"
    );
    assert!(!warnings[0].message.contains("`home0`"), "{warnings:?}");
}

#[test]
fn a_ports_change_names_the_bounds_that_grow_or_end() {
    let mut rig = Rig::new("rate: 100Mbit");
    rig.make(put("voice", "rate: 2Mbit, burst: 3000")).unwrap();
    rig.make(put("bulk", "rate: 2Mbit")).unwrap();
    for (change, expected) in [
        ("rate: 200Mbit", &NONE[..]),
        ("rate: 10Mbit", &["bound_grew voice"]),
        ("scheduler: fmcf, granularity: 0.1", &["bound_grew voice"]),
        ("granularity: 1", &["bound_grew voice"]),
        ("scheduler: fifo", &["bound_void voice"]),
        ("rate: 5Mbit", &NONE),
        ("scheduler: time-shift", &NONE),
        ("granularity: 0.2", &NONE),
        ("scheduler: wfq", &["bound_restarted voice"]),
    ] {
        assert_eq!(warned(rig.make(set_port(change))), expected, "{change}");
    }
}

#[test]
fn a_flows_own_terms_can_lengthen_or_end_its_bound() {
    let mut rig = Rig::new("rate: 1Gbit");
    rig.make(put("voice", "rate: 2Mbit, burst: 3000")).unwrap();
    // 3,000 bytes take 12 ms at 2 Mbit/s, and 24 ms at 1.
    let told = message(rig.make(put("voice", "rate: 1Mbit, burst: 3000")));
    assert!(
        told.contains("`voice` from 12") && told.contains(" to 24"),
        "{told}"
    );
    assert_eq!(
        warned(rig.make(put("voice", "rate: 3Mbit, burst: 3000"))),
        NONE
    );
    assert_eq!(
        warned(rig.make(put("voice", "rate: 3Mbit"))),
        ["bound_void voice"]
    );
    rig.make(put("voice", "rate: 3Mbit, burst: 3000")).unwrap();
    assert_eq!(warned(rig.make(delete("voice"))), NONE);
}

#[test]
fn a_move_to_a_slower_port_lengthens_a_bound() {
    let text = "ports: [{name: wan, rate: 1Gbit, peer: dsl}, {name: dsl, rate: 5Mbit}]";
    let mut rig = Rig::start(Config::parse(text.to_owned(), "test").unwrap()).unwrap();
    let mut voice = spec("voice", "rate: 2Mbit, burst: 3000");
    rig.make(batch(vec![voice.clone()], &[])).unwrap();
    voice.port = "dsl".parse().unwrap();
    assert_eq!(
        warned(rig.make(batch(vec![voice], &[]))),
        ["bound_grew voice"]
    );
}

#[test]
fn of_many_bounds_the_worst_hit_are_named_and_all_counted() {
    let mut rig = Rig::new("rate: 1Gbit");
    let flow = |n| spec(&format!("f{n}"), &format!("rate: {n}00kbit, burst: 1600"));
    rig.make(batch((1..=30).map(flow).collect(), &[])).unwrap();
    // A slower port adds the same time to each, which matters most to the fastest flow.
    let warning = rig
        .make(set_port("rate: 50Mbit"))
        .unwrap()
        .warnings
        .remove(0);
    assert_eq!(
        warning.flows.join(" "),
        "f30 f29 f28 f27 f26 f25 f24 f23 f22 f21"
    );
    assert!(warning.message.contains("30 flows have"), "{warning}");
    assert!(warning.message.ends_with("and 20 more"), "{warning}");
}

#[test]
fn a_classifier_that_becomes_slow_or_slower_draws_a_warning() {
    let mut rig = Rig::new("rate: 100Mbit");
    // Each set of exact fields costs one look-up.
    let set = |name: &str, set: u32, vlan: u32| {
        let fields = [
            "pcp: 5",
            "dscp: 46",
            "src_port: 9",
            "dst_port: 9",
            "inner_vlan: 3",
        ];
        let chosen = (0..5).filter(|bit| set >> bit & 1 == 1);
        let fields: String = chosen.map(|bit| format!(", {}", fields[bit])).collect();
        spec(
            name,
            &format!("rate: 1kbit, match: {{vlan: {vlan}{fields}}}"),
        )
    };
    let quick = (0..24).map(|at| set(&format!("n{at}"), at, at + 1));
    assert_eq!(warned(rig.make(batch(quick.collect(), &[]))), NONE);
    for (new, gone, expected) in [
        (set("a", 24, 101), &[][..], &["slow_classifier a"][..]),
        (set("b", 25, 102), &[], &["slow_classifier b"]),
        (set("c", 25, 103), &[], &NONE),
        (set("d", 26, 104), &["a"], &NONE),
        (set("e", 27, 105), &["b"], &["slow_classifier e"]),
    ] {
        assert_eq!(warned(rig.make(batch(vec![new], gone))), expected);
    }
}

#[test]
fn many_prefix_lengths_of_one_address_draw_no_warning() {
    let mut rig = Rig::new("rate: 100Mbit");
    let nets = (8..=32).map(|length| {
        let terms = format!("rate: 1kbit, match: {{dst_ip: {length}.0.0.0/{length}}}");
        spec(&format!("n{length}"), &terms)
    });
    assert_eq!(warned(rig.make(batch(nets.collect(), &[]))), NONE);
}
