//! The search against a model that tries every packet of a small world on the real classifier.

use std::collections::{BTreeMap, BTreeSet};

use etherparse::Ipv4Header;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use shiftplane_sched::FlowId;
use shiftplane_switch::{Classifier, PortId};

use super::{Index, Leaving, Region, find};
use crate::Warning;
use crate::config::{Config, parse_yaml};
use crate::ledger::{Draft, Flow, Ledger, Origin};
use crate::spec::{FlowSpec, Match, Name};

/// Each value has packets inside and outside it in [`world`].
const FIELDS: [(&str, &[&str]); 9] = [
    ("in_port", &["lan", "wan"]),
    ("vlan", &["1", "2"]),
    ("ethertype", &["ipv4", "ipv6", "arp", "0x8847"]),
    ("src_ip", &["10.0.0.0/8", "10.0.0.1", "a00::/8"]),
    (
        "dst_ip",
        &[
            "0.0.0.0/0",
            "10.0.0.0/8",
            "10.0.0.1",
            "10.0.0.2",
            "a00::/8",
            "a00::1",
        ],
    ),
    ("dscp", &["46"]),
    ("proto", &["udp", "tcp", "icmp"]),
    ("src_port", &["1", "1-2", "2-3"]),
    ("dst_port", &["1", "3", "1-2", "2-3", "1-3", "3-4"]),
];

type Packet = (Vec<u8>, PortId);

fn ip_packets() -> Vec<(u16, Vec<u8>)> {
    let mut transports = vec![(1, vec![0; 20]), (47, vec![0; 20])];
    for proto in [6, 17, 132] {
        for (src, dst) in (1..=4).flat_map(|src| (1..=5).map(move |dst| (src, dst))) {
            transports.push((
                proto,
                [[0, src, 0, dst], [0; 4], [0; 4], [0x50; 4], [0; 4]].concat(),
            ));
        }
    }
    let hosts = [(10, 1), (10, 2), (10, 3), (11, 1)];
    let mut packets = Vec::new();
    for ((proto, payload), dscp) in transports.iter().flat_map(|each| [(each, 0u8), (each, 46)]) {
        for (src, dst) in [hosts[0], hosts[1], hosts[3]]
            .into_iter()
            .flat_map(|src| hosts.map(|dst| (src, dst)))
        {
            let address = |(net, host)| [net, 0, 0, host];
            let mut v4 =
                Ipv4Header::new(20, 64, (*proto).into(), address(src), address(dst)).unwrap();
            v4.dscp = dscp.try_into().unwrap();
            // Under MPLS, only a header with the right checksum is read.
            v4.header_checksum = v4.calc_header_checksum();
            packets.push((0x0800, [&v4.to_bytes()[..], payload].concat()));
            let v6 = [0x60 | dscp >> 2, dscp << 6, 0, 0, 0, 20, *proto, 64];
            let long =
                |(net, host): (u8, u8)| (u128::from(net) << 120 | u128::from(host)).to_be_bytes();
            packets.push((0x86dd, [&v6[..], &long(src), &long(dst), payload].concat()));
        }
    }
    packets
}

fn world() -> Vec<Packet> {
    const LABEL: [u8; 4] = [0, 1, 1, 64];
    let mut payloads = vec![(0x0806, vec![0; 28]), (0x8847, [LABEL, [0; 4]].concat())];
    for (ethertype, packet) in ip_packets() {
        payloads.push((0x8847, [&LABEL[..], &packet].concat()));
        payloads.push((ethertype, packet));
    }
    let mut world = Vec::new();
    for (ethertype, payload) in payloads {
        for tag in [&[][..], &[0x81, 0, 0, 1], &[0x81, 0, 0, 2]] {
            let frame = [&[2; 12][..], tag, &u16::to_be_bytes(ethertype), &payload].concat();
            world.extend([(frame.clone(), PortId(0)), (frame, PortId(1))]);
        }
    }
    world
}

fn ledger() -> Ledger {
    let text = "ports: [{name: lan, rate: 1Gbit}, {name: wan, rate: 100Gbit}]";
    Config::parse(text.to_owned(), "test")
        .unwrap()
        .admit()
        .unwrap()
}

fn flow(name: &str, priority: i32, matches: &str) -> FlowSpec {
    let text = format!("{{name: {name}, port: wan, rate: 1kbit, priority: {priority}}}");
    let mut spec: FlowSpec = parse_yaml(&text, "test").unwrap();
    spec.matches = matches.parse().unwrap();
    spec
}

fn classifier_of(flows: &[&Flow], ports: &[Name]) -> Classifier {
    let mut classifier = Classifier::default();
    for (id, flow) in (1..).map(FlowId).zip(flows) {
        flow.add_to(&mut classifier, id, ports);
    }
    classifier
}

/// Which packets each match takes.
struct Model {
    world: Vec<Packet>,
    taken: BTreeMap<String, Vec<u64>>,
}

impl Model {
    fn with_matches(rng: &mut SmallRng, count: usize) -> Self {
        let (world, ledger, mut taken) = (world(), ledger(), BTreeMap::new());
        while taken.len() < count {
            // Few sets of fields, so that many matches have one shape.
            let fields = match rng.random_range(0..6) {
                0 => vec![&FIELDS[4], &FIELDS[8]],
                1 => vec![&FIELDS[7], &FIELDS[8]],
                _ => FIELDS.iter().filter(|_| rng.random_bool(0.22)).collect(),
            };
            let word =
                |(key, values): &(&str, &[&str])| format!("{key}={}", values.choose(rng).unwrap());
            let text = Vec::from_iter(fields.into_iter().map(word)).join(",");
            let Ok(read) = text.parse::<Match>() else {
                continue;
            };
            let mut draft = Draft::new(&ledger);
            let alone = draft.put(flow("alone", 0, &text), Origin::Rpc).unwrap();
            let classifier = classifier_of(&[alone], ledger.port_names());
            let takes = |(frame, port): &Packet| u64::from(classifier.classify(frame, *port).0);
            let word = |packets: &[Packet]| {
                packets
                    .iter()
                    .rev()
                    .fold(0, |bits, each| bits << 1 | takes(each))
            };
            taken.insert(read.to_string(), world.chunks(64).map(word).collect());
        }
        Self { world, taken }
    }

    fn words(&self, a: &str, b: &str) -> impl Iterator<Item = (u64, u64)> {
        self.taken[a]
            .iter()
            .copied()
            .zip(self.taken[b].iter().copied())
    }

    fn partly_overlap(&self, a: &str, b: &str) -> bool {
        self.words(a, b).any(|(a, b)| a & b != 0)
            && self.words(a, b).any(|(a, b)| a & !b != 0)
            && self.words(a, b).any(|(a, b)| b & !a != 0)
    }

    fn shared_packet(&self, a: &str, b: &str) -> &Packet {
        let shared = self
            .words(a, b)
            .map(|(a, b)| a & b)
            .enumerate()
            .find(|(_, bits)| *bits != 0);
        let (word, bits) = shared.unwrap();
        &self.world[64 * word + bits.trailing_zeros() as usize]
    }
}

/// Checks the warnings against every pair of matches, of which one's flow `is_new`.
fn check(
    model: &Model,
    ledger: &Ledger,
    is_new: impl Fn(&Name) -> bool,
    warnings: &[Warning],
) -> usize {
    let mut largest = 0;
    for priority in 0..2 {
        let flows = ledger
            .all_admitted()
            .filter(|flow| flow.spec.priority == priority);
        let all = Vec::from_iter(flows.flat_map(|flow| {
            (flow.spec.matches.0.iter()).map(|each| (&flow.spec.name, each.to_string()))
        }));
        let (mut pairs, mut matches) = (BTreeSet::new(), BTreeSet::new());
        for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
            if a.0 < b.0 && (is_new(a.0) || is_new(b.0)) && model.partly_overlap(&a.1, &b.1) {
                pairs.insert([a.0, b.0]);
                matches.extend([a, b]);
            }
        }
        let level = format!("overlap at priority {priority}:");
        let warning = warnings.iter().find(|each| each.message.contains(&level));
        assert_eq!(warning.is_some(), !pairs.is_empty(), "{all:?} {warnings:?}");
        let Some(Warning { message, flows, .. }) = warning else {
            continue;
        };
        let involved = BTreeSet::from_iter(pairs.iter().flatten().copied());
        assert!(
            flows.iter().all(|name| involved.contains(name)),
            "{message}"
        );
        if pairs.len() <= 10 {
            assert_eq!(flows.len(), involved.len().min(10), "{message}");
        }
        let count = format!("among {} matches", matches.len());
        assert_eq!(
            message.contains(&count),
            pairs.len() > 3,
            "{count}: {message}"
        );
        let told = Vec::from_iter(message.split('`').skip(3).step_by(2));
        for pair in told.chunks(2).take(pairs.len().min(3)) {
            let [winner, loser] = [0, 1].map(|at| &**ledger.admitted(pair[at]).unwrap());
            let (a, b) = (&winner.spec.name, &loser.spec.name);
            assert!(pairs.contains(&[a.min(b), a.max(b)]), "{message}");
            if let ([x], [y]) = (&*winner.spec.matches.0, &*loser.spec.matches.0) {
                let (frame, port) = model.shared_packet(&x.to_string(), &y.to_string());
                let classifier = classifier_of(&[winner, loser], ledger.port_names());
                assert_eq!(classifier.classify(frame, *port), FlowId(1), "{message}");
            }
        }
        largest = largest.max(pairs.len());
    }
    largest
}

#[test]
fn overlaps_are_those_that_trying_every_packet_finds() {
    let mut rng = SmallRng::seed_from_u64(1);
    let model = Model::with_matches(&mut rng, 90);
    let texts = Vec::from_iter(model.taken.keys().map(String::as_str));
    let ports = ledger().port_names().to_vec();
    let region = |text: &str| Region::of(&text.parse().unwrap(), &ports);
    for (a, b) in texts.iter().flat_map(|a| texts.iter().map(move |b| (a, b))) {
        let found = region(a).partly_overlaps(&region(b));
        assert_eq!(found, model.partly_overlap(a, b), "{a} and {b}");
    }

    // How many changes had no overlap, a few, and more than are listed.
    let mut seen = [0; 3];
    for names in [3, 6, 12, 40].repeat(6) {
        let mut ledger = ledger();
        for _ in 0..60 {
            let (mut draft, mut new) = (Draft::new(&ledger), BTreeSet::new());
            for _ in 0..rng.random_range(1..=3) {
                let name: Name = format!("f{}", rng.random_range(0..names)).parse().unwrap();
                let count = *[1, 1, 1, 2, 3].choose(&mut rng).unwrap();
                let matches = Vec::from_iter(texts.choose_multiple(&mut rng, count).copied());
                let mut spec = flow(&name, rng.random_bool(0.2).into(), &matches.join("|"));
                match (rng.random_range(0..6), ledger.admitted(&name)) {
                    _ if draft.mentions(&name) => continue,
                    (0, _) => {
                        draft.delete(&name).unwrap();
                        continue;
                    }
                    (1, Some(old)) => {
                        spec = FlowSpec {
                            aqm: !old.spec.aqm,
                            ..old.spec.clone()
                        }
                    }
                    _ => {}
                }
                let matching = |spec: &FlowSpec| (spec.priority, spec.matches.clone());
                if ledger
                    .admitted(&name)
                    .is_none_or(|old| matching(&old.spec) != matching(&spec))
                {
                    new.insert(name);
                }
                draft.put(spec, Origin::Rpc).unwrap();
            }
            // Two flows may have drawn the same match.
            let Ok(plan) = draft.finish() else { continue };
            let warnings = ledger.warnings_of(&plan);
            ledger.commit(&plan);
            let pairs = check(&model, &ledger, |name| new.contains(name), &warnings);
            seen[usize::from(pairs > 0) + usize::from(pairs > 10)] += 1;
        }
        check(&model, &ledger, |_| true, &ledger.warnings());
    }
    assert!(seen.iter().all(|&changes| changes > 50), "{seen:?}");
}

#[test]
fn a_search_that_would_take_too_long_says_that_it_gave_up() {
    // Each range holds the next, so none overlaps partly, and only comparing them all shows it.
    let (ledger, mut arriving) = (ledger(), Index::default());
    let mut draft = Draft::new(&ledger);
    for n in 0..3_000 {
        let spec = flow(
            &format!("f{n}"),
            0,
            &format!("dst_port={}-{}", 1 + n, 60_000 - n),
        );
        let flow = draft.put(spec, Origin::Rpc).unwrap();
        arriving.insert(flow, &Region::of(&flow.spec.matches.0[0], &[]));
    }
    let (none, leaving) = (Index::default(), Leaving::default());
    let found = find(&arriving, &none, &leaving);
    assert!(matches!(&found[..], [(_, found)] if found.is_partial && found.matches == 0));
}
