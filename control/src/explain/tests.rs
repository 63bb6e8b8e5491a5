use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use crate::config::Config;
use crate::spec::{FlowSpec, Matches};

const PORTS: &str = "
ports:
  - {name: lan, rate: 1Gbit, peer: wan, max_flows: 64}
  - {name: wan, rate: 1Gbit, max_flows: 64}
  - {name: a, rate: 1Gbit, max_flows: 64}
  - {name: b, rate: 1Gbit, max_flows: 64}
  - {name: c, rate: 1Gbit, max_flows: 64}
";
const FLOWS: &str = "
flows:
  - {name: voice, port: wan, rate: 1M, match: {proto: udp, dst_port: 5004-5007}}
  - {name: office, port: wan, rate: 1M, match: {dst_ip: 192.0.0.0/16}}
  - {name: other, port: wan, rate: 1M, match: {src_ip: 198.51.0.0/16}}
  - {name: urgent, port: wan, rate: 1M, priority: 3, match: {dscp: ef}}
  - {name: tagged, port: wan, rate: 1M, match: [{vlan: 7, proto: tcp, dscp: 1}, {vlan: 7}]}
";

fn ledger(flows: &str) -> Ledger {
    let config = Config::parse(format!("{PORTS}{flows}"), "test");
    config.unwrap().admit().unwrap()
}

fn query(packet: &str, port: Option<&str>) -> ExplainQuery {
    ExplainQuery {
        packet: packet.into(),
        port: port.map(String::from),
    }
}

fn on_wan(packet: &str) -> Verdict {
    let explained = ledger(FLOWS).explain(&query(packet, Some("wan")));
    explained.unwrap().ports.remove(0)
}

fn reasons(rivals: &[Rival]) -> Vec<String> {
    Vec::from_iter((rivals.iter()).map(|rival| format!("{} {}", rival.flow, rival.reason)))
}

#[test]
fn each_loser_is_told_what_beat_it() {
    let verdict = on_wan("dscp=ef dst_port=5004");
    assert_eq!(verdict.flow, "urgent");
    assert!(reasons(&verdict.outranked)[0].ends_with("its priority is 0, against 3"));

    // The protocol fixes 8 bits, and four ports leave 2 of 16 free.
    let verdict = on_wan("dst_ip=192.0.2.7 dst_port=5005");
    assert_eq!(verdict.reason, "it matches proto=udp dst_port=5004-5007");
    assert_eq!(
        reasons(&verdict.outranked),
        ["office also matches, with dst_ip=192.0.0.0/16, but it fixes 16 bits, against 22"]
    );

    let verdict = on_wan("src_ip=198.51.100.1 dst_ip=192.0.2.7");
    assert_eq!(verdict.flow, "office");
    assert!(reasons(&verdict.outranked)[0].ends_with("its name comes later"));
}

#[test]
fn a_near_miss_names_its_field() {
    let verdict = on_wan("proto=udp dst_port=5008");
    assert_eq!(verdict.flow, "best-effort");
    let misses = reasons(&verdict.near_misses);
    assert!(misses.contains(&"voice needs dst_port=5004-5007, and the packet has 5008".into()));
    assert!(misses.contains(&"tagged needs vlan=7, and the packet has none".into()));
    let far = reasons(&on_wan("proto=tcp dst_port=5008").near_misses);
    assert!(!far.iter().any(|miss| miss.starts_with("voice")));
}

#[test]
fn the_ingress_port_decides_where_to_look() {
    let ledger = ledger("");
    for (packet, expected) in [
        ("in_port=lan", "wan"),
        ("in_port=wan", "lan"),
        ("in_port=b", "a c"),
        ("any", "lan wan a b c"),
    ] {
        let ports = ledger.explain(&query(packet, None)).unwrap().ports;
        let names = Vec::from_iter(ports.iter().map(|verdict| &*verdict.port));
        assert_eq!(names.join(" "), expected);
    }
}

#[test]
fn what_is_not_one_packet_is_refused() {
    let ledger = ledger("");
    for (packet, cause) in [
        ("dst_ip=192.0.2.0/24", "not the prefix"),
        ("src_port=1-9", "not the range 1-9"),
        ("inner_vlan=3", "inside a `vlan`"),
        ("dst_ip=2001:db8::1 proto=44", "extension headers"),
        ("dst_prot=1", "dst_port"),
        ("in_port=lam", "no port"),
    ] {
        let refusal = ledger.explain(&query(packet, None)).unwrap_err();
        assert!(refusal.message.contains(cause), "{refusal}");
    }
}

#[rustfmt::skip]
const VALUES: [&str; 22] = [
    "in_port=lan", "in_port=a", "src_mac=02:00:00:00:00:01", "dst_mac=02:00:00:00:00:01",
    "ethertype=ipv6", "ethertype=arp", "vlan=0", "vlan=7", "inner_vlan=7", "pcp=0", "pcp=5",
    "src_ip=192.0.2.1", "dst_ip=192.0.2.1", "dst_ip=2001:db8::1", "dscp=0", "dscp=ef", "proto=udp",
    "proto=tcp", "proto=esp", "src_port=9", "dst_port=9", "dst_port=11",
];
#[rustfmt::skip]
const RANGES: [&str; 6] = [
    "src_ip=0.0.0.0/0", "dst_ip=192.0.2.0/24", "dst_ip=2001:db8::/32", "src_port=0-9",
    "dst_port=8-10", "dst_port=9-11",
];

fn fields(from: Vec<&'static str>, most: usize) -> impl Strategy<Value = Match> {
    let parse = |fields: Vec<&str>| fields.join(" ").parse().ok();
    vec(select(from), 1..=most).prop_filter_map("no packet has these", parse)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn it_agrees_with_the_ports_whole_classifier(
        flows in vec((vec(fields([&VALUES[..], &RANGES].concat(), 2), 1..3), 0..2), 1..25),
        packets in vec(fields(VALUES.into(), 5), 20),
    ) {
        let mut ledger = ledger("");
        for (number, (matches, priority)) in flows.into_iter().enumerate() {
            let name = format!("f{number}").parse().unwrap();
            let mut flow = FlowSpec::new(name, "wan".parse().unwrap(), "1M".parse().unwrap());
            (flow.matches, flow.priority) = (Matches(matches.into()), priority);
            // One that repeats another's match is refused.
            let _ = ledger.admit_all([flow]);
        }
        let wan = ledger.blueprint(PortId(1));
        let classifier = wan.classifier();
        for packet in packets.into_iter().filter_map(|fields| Packet::new(fields).ok()) {
            let in_port = packet.0.in_port.as_ref().map(|name| ledger.port_id(name).unwrap());
            let id = classifier.classify(&packet.frame(), in_port.unwrap_or(PortId(99)));
            let flow = wan.seats().find(|(seat, _)| *seat == id).map(|(_, flow)| flow);
            let verdict = ledger.verdict(&packet, in_port, PortId(1));
            prop_assert_eq!(&verdict.flow, flow.map_or("best-effort", |flow| &flow.spec.name));

            let winner = flow.and_then(|flow| Candidate::of(flow, &packet));
            let rank = |of: Candidate| (of.flow.spec.priority, of.bits);
            let best = winner.map(rank);
            for other in wan.seats().filter_map(|(_, flow)| Candidate::of(flow, &packet)) {
                prop_assert!(Some(rank(other)) <= best, "the reasons would be wrong");
            }
        }
    }
}
