//! Many rules on the same fields: nested prefixes, overlapping ranges and big tables.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use shiftplane_sched::FlowId;
use shiftplane_switch::{BEST_EFFORT, Classifier, PortId, Rule};

use crate::frames::udp;
use crate::{classes, oracle};

/// Draws addresses and ports that are a few bits away from one connection's.
struct Neighbours {
    random: SmallRng,
    /// How likely a rule is to name the source, the destination, and each of their ports.
    chances: [f64; 4],
    ipv6_chance: f64,
    top_priority: i32,
}

impl Neighbours {
    fn new(seed: u64) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut chance = || [0.0, 0.5, 1.0][random.random_range(0..3)];
        Self {
            chances: [chance(), chance().max(0.5), chance() * chance(), chance()],
            ipv6_chance: chance(),
            top_priority: [0, 0, 1, 50][seed as usize % 4],
            random,
        }
    }

    fn near(&mut self, width: u32) -> u128 {
        let flips = 0..self.random.random_range(0..4);
        let base = 0x2001_0db8_5a5a_00ff_8000_0001_c612_13c4;
        flips.fold(base, |bits, _| {
            bits ^ 1 << self.random.random_range(0..width)
        })
    }

    fn address(&mut self, ipv6: bool) -> IpAddr {
        if ipv6 {
            Ipv6Addr::from_bits(self.near(128)).into()
        } else {
            Ipv4Addr::from_bits(self.near(32) as u32).into()
        }
    }

    fn prefix(&mut self, side: usize, ipv6: bool) -> Option<IpNet> {
        let longest = if ipv6 { 128 } else { 32 };
        let length = self
            .random
            .random_range(0..longest + longest / 4)
            .min(longest);
        let prefix = IpNet::new(self.address(ipv6), length).unwrap().trunc();
        self.random
            .random_bool(self.chances[side])
            .then_some(prefix)
    }

    fn range(&mut self, side: usize) -> Option<RangeInclusive<u16>> {
        let (a, b) = (self.near(16) as u16, self.near(16) as u16);
        let is_named = self.random.random_bool(self.chances[2 + side]);
        is_named.then_some(a.min(b)..=a.max(b))
    }

    fn flow(&mut self, id: FlowId) -> oracle::Flow {
        let ipv6 = self.random.random_bool(self.ipv6_chance);
        let rules = (0..self.random.random_range(1..3)).map(|_| Rule {
            src_ip: self.prefix(0, ipv6),
            dst_ip: self.prefix(1, ipv6),
            src_port: self.range(0),
            dst_port: self.range(1),
            dscp: self
                .random
                .random_bool(0.2)
                .then(|| self.random.random_range(0..8)),
            ..Rule::default()
        });
        oracle::Flow {
            id,
            rules: rules.collect(),
            name: format!("{}-{}", self.random.random_range(0..1000), id.0),
            priority: self
                .random
                .random_range(-self.top_priority..=self.top_priority),
        }
    }

    fn frame(&mut self) -> Vec<u8> {
        let ipv6 = self.random.random_bool(self.ipv6_chance);
        let addresses = [self.address(ipv6), self.address(ipv6)];
        udp(addresses, [self.near(16) as u16, self.near(16) as u16])
    }
}

#[test]
fn nested_prefixes_and_ranges_agree_with_a_linear_search_as_they_fill_and_drain() {
    let mut winners = std::collections::HashSet::new();
    for seed in 0..48 {
        let mut draw = Neighbours::new(seed);
        let (mut classifier, mut flows) = (Classifier::default(), Vec::<oracle::Flow>::new());
        let mut free: Vec<_> = (1..=300).map(FlowId).collect();
        for wanted in [2, 10, 300, 150, 250, 40, 5, 60, 1, 0] {
            flows.shuffle(&mut draw.random);
            for gone in flows.drain(wanted.min(flows.len())..) {
                classifier.remove(gone.id, &gone.rules);
                free.push(gone.id);
            }
            while flows.len() < wanted {
                let flow = draw.flow(free.pop().unwrap());
                classifier.insert(
                    flow.id,
                    flow.name.as_str().into(),
                    flow.priority,
                    &flow.rules,
                );
                flows.push(flow);
            }
            let frames: Vec<_> = (0..70).map(|_| draw.frame()).collect();
            for (frame, class) in frames.iter().zip(classes(&classifier, &frames, PortId(0))) {
                let expected = oracle::classify(&flows, frame, PortId(0));
                assert_eq!(class.flow, expected, "seed {seed}: {frame:02x?}");
                winners.insert((seed, wanted, expected));
            }
        }
        assert_eq!(classifier.lookups(), 0);
    }
    assert!(winners.len() > 2_000, "only {} flows won", winners.len());
}

/// Flow `n` has the `n`th block of addresses to itself, so it takes that block's frame or none does.
#[test]
fn big_tables_keep_each_flow_through_growth_and_removals() {
    const FLOWS: u32 = 20_000;
    let ipv4 = |n: u32| IpAddr::from(Ipv4Addr::from_bits(n.wrapping_mul(0x0001_0f00)));
    let ipv6 = |n: u32| IpAddr::from(Ipv6Addr::from_bits(0x2001 << 112 | u128::from(n) << 80));
    let to = |address, length: u32| Rule {
        dst_ip: IpNet::new(address, length as u8).ok(),
        ..Rule::default()
    };
    let five_tuple = |address: IpAddr| Rule {
        src_ip: Some(address.into()),
        dst_ip: Some(address.into()),
        proto: Some(17),
        src_port: Some(9..=9),
        dst_port: Some(5004..=5004),
        ..Rule::default()
    };
    let kinds: [&dyn Fn(u32) -> Rule; 6] = [
        &|n| to(ipv4(n), 32),
        &|n| to(ipv4(n), 24 + n % 9),
        &|n| five_tuple(ipv4(n)),
        &|n| to(ipv6(n), 56),
        &|n| to(ipv6(n), 48 + n % 17),
        &|n| five_tuple(ipv6(n)),
    ];
    let mut random = SmallRng::seed_from_u64(4);
    for rule in kinds {
        let frame = |n| udp([rule(n).dst_ip.unwrap().addr(); 2], [9, 5004]);
        let frames: Vec<_> = (1..=FLOWS).map(frame).collect();
        let (mut classifier, mut is_in) = (Classifier::default(), vec![false; FLOWS as usize]);
        for share in [1.0, 0.5, 0.9, 0.01] {
            for (n, is_in) in (1..).zip(&mut is_in) {
                match (*is_in, random.random_bool(share)) {
                    (false, true) => classifier.insert(FlowId(n), "flow".into(), 0, &[rule(n)]),
                    (true, false) => classifier.remove(FlowId(n), &[rule(n)]),
                    _ => continue,
                }
                *is_in = !*is_in;
            }
            let found = classes(&classifier.clone(), &frames, PortId(0));
            for ((n, &is_in), class) in (1..).zip(&is_in).zip(found) {
                let expected = if is_in { FlowId(n) } else { BEST_EFFORT };
                assert_eq!(class.flow, expected, "{:?}", rule(n));
            }
        }
    }
}

#[test]
fn ranges_that_differ_by_one_pair_of_ports_are_ranked_exactly() {
    // 65,535² is one more than 65,534 × 65,536.
    let ranges = [(0..=65_534, 0..=65_534), (0..=65_533, 0..=65_535)];
    let rules = ranges.map(|(src, dst)| Rule {
        src_port: Some(src),
        dst_port: Some(dst),
        ..Rule::default()
    });
    let flow = crate::classifier(&rules).classify(&crate::udp_to(80), PortId(0));
    assert_eq!(flow, FlowId(2));
}
