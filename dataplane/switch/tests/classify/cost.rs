//! What rules are said to cost.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use rand::{SeedableRng, rngs::SmallRng};
use shiftplane_switch::{MatchCost, Rule};

use crate::classifier;
use crate::frames::random_rule;

fn lookups(rules: impl IntoIterator<Item = Rule>) -> usize {
    let mut cost = MatchCost::default();
    for rule in rules {
        cost.add(&rule);
    }
    cost.lookups()
}

fn prefix(address: impl Into<IpAddr>, length: u8) -> Option<IpNet> {
    Some(IpNet::new(address.into(), length).unwrap().trunc())
}

fn to(dst_ip: Option<IpNet>) -> Rule {
    Rule {
        dst_ip,
        ..Rule::default()
    }
}

#[test]
fn more_hosts_prefix_lengths_ranges_or_families_cost_no_more() {
    assert_eq!(
        lookups((0..=255).map(|host| to(prefix([10, 0, 0, host], 32)))),
        1
    );
    let ipv4 = (8..32).map(|length| to(prefix([10, length, 0, 0], length)));
    let ipv6 = (32..=64).map(|length| to(prefix(Ipv6Addr::LOCALHOST, length)));
    assert_eq!(lookups(ipv4.clone().chain(ipv6)), lookups(ipv4.take(1)));
    let ranges = (1..600).map(|flow| Rule {
        dst_port: Some(flow * 100..=flow * 101),
        ..Rule::default()
    });
    assert_eq!(lookups(ranges.clone()), lookups(ranges.take(1)));
}

#[test]
fn many_sets_of_fields_are_slow_and_sixteen_lengths_of_each_address_are_not() {
    let pairs = (0..=255).map(|pair| Rule {
        src_ip: prefix([10, pair, 0, 0], 16 + pair % 16),
        ..to(prefix([11, pair, 0, 0], 16 + pair / 16))
    });
    assert!(lookups(pairs) <= MatchCost::SLOW);
    let sets = (0..32).map(|set| Rule {
        vlan: (set & 1 != 0).then_some(7),
        pcp: (set & 2 != 0).then_some(5),
        dscp: (set & 4 != 0).then_some(46),
        src_port: (set & 8 != 0).then_some(9..=9),
        dst_port: (set & 16 != 0).then_some(9..=9),
        ..Rule::default()
    });
    assert_eq!(lookups(sets), 32);
}

#[test]
fn the_cost_is_that_of_the_rules_that_are_left() {
    let mut random = SmallRng::seed_from_u64(5);
    let rules: Vec<_> = (0..200).map(|_| random_rule(&mut random)).collect();
    let mut cost = MatchCost::default();
    for rule in &rules {
        cost.add(rule);
    }
    for (gone, rule) in rules.iter().enumerate() {
        assert_eq!(cost.lookups(), classifier(&rules[gone..]).lookups());
        cost.remove(rule);
    }
    assert_eq!(cost.lookups(), 0);
}

#[test]
fn adding_says_whether_a_rule_brings_new_fields_or_lengths() {
    let mut cost = MatchCost::default();
    let nets = [(1, 32), (2, 32), (3, 24), (4, 24), (5, 25)];
    let news = nets.map(|(net, length)| cost.add(&to(prefix([10, 0, net, 0], length))));
    assert_eq!(news, [true, false, true, false, true]);
}
