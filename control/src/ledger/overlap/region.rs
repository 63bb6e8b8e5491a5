//! A match as the set of packets that it takes.

use std::array::from_fn;
use std::ops::RangeInclusive;

use ipnet::IpNet;

use crate::spec::{Match, Name};

pub const WORDS: usize = 8;
/// Header fields, packed.
pub type Bits = [u64; WORDS];

/// An address takes two words, from its most significant bit.
const SRC_IP: usize = 0;
const DST_IP: usize = 2;
/// The first and last source port, then the same of the destination.
const PORTS: usize = 7;

/// A word, a shift and a width.
type Field = (usize, u32, u32);

const SRC_MAC: Field = (4, 0, 48);
const DST_MAC: Field = (5, 0, 48);
const IN_PORT: Field = (4, 48, 16);
const ETHERTYPE: Field = (5, 48, 16);
const VLAN: Field = (6, 0, 12);
const INNER_VLAN: Field = (6, 12, 12);
const PCP: Field = (6, 24, 3);
const DSCP: Field = (6, 27, 6);
const PROTO: Field = (6, 33, 8);
/// What one field implies of others: an ARP frame has no DSCP, and ICMP no ports.
const IS_IP: Field = (6, 41, 1);
const IS_IPV6: Field = (6, 42, 1);
const PROTO_HAS_PORTS: Field = (6, 43, 1);
/// A later fragment has none, whatever its protocol.
const HAS_PORTS: Field = (6, 44, 1);

/// MPLS and PPPoE, whose frames may or may not hold IP.
const MAY_HOLD_IP: [u16; 3] = [0x8847, 0x8848, 0x8864];

/// Which bits a match fixes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub mask: Bits,
    /// For source and destination, whether it takes several ports but not all.
    pub ranged: [bool; 2],
}

impl Shape {
    /// Whether a match of this shape holds every match of the other that it meets.
    pub fn is_wider_than(&self, other: &Self) -> bool {
        self.fixes_no_more_than(other)
            && (0..2).all(|side| !self.ranged[side] || other.fixes_port(side))
    }

    /// The side, if any, on which a range decides whether matches of the two shapes meet.
    pub fn deciding_range(&self, other: &Self) -> Option<usize> {
        let limits = |shape: &Self, side: usize| shape.ranged[side] || shape.fixes_port(side);
        (0..2).rev().find(|&side| {
            (self.ranged[side] || other.ranged[side]) && limits(self, side) && limits(other, side)
        })
    }

    /// The words in which matches of this shape can differ.
    pub fn words(&self) -> impl Iterator<Item = usize> {
        (0..WORDS)
            .filter(|&word| self.mask[word] != 0 || word == PORTS && self.ranged != [false; 2])
    }

    fn fixes_port(&self, side: usize) -> bool {
        (self.mask[PORTS] >> (32 * side)) as u32 != 0
    }

    fn fixes_no_more_than(&self, other: &Self) -> bool {
        (0..WORDS).all(|word| self.mask[word] & !other.mask[word] == 0)
    }
}

/// The packets that one match takes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Region {
    pub shape: Shape,
    pub value: Bits,
}

impl Region {
    /// `ports` has the names of the switch's ports.
    pub fn of(Match { in_port, rule }: &Match, ports: &[Name]) -> Self {
        let mac = |bytes: [u8; 6]| (bytes.iter()).fold(0, |all, &byte| all << 8 | u64::from(byte));
        let in_port =
            (in_port.as_ref()).and_then(|name| ports.iter().position(|port| port == name));
        let mut region = Self::default();
        region.fix(IN_PORT, in_port.map(|port| port as u64));
        region.fix(SRC_MAC, rule.src_mac.map(mac));
        region.fix(DST_MAC, rule.dst_mac.map(mac));
        region.fix(ETHERTYPE, rule.ethertype);
        region.fix(VLAN, rule.vlan);
        region.fix(INNER_VLAN, rule.inner_vlan);
        region.fix(PCP, rule.pcp);
        region.fix(DSCP, rule.dscp);
        region.fix(PROTO, rule.proto);
        region.fix_prefix(SRC_IP, rule.src_ip);
        region.fix_prefix(DST_IP, rule.dst_ip);
        region.fix_ports(0, rule.src_port.clone());
        region.fix_ports(1, rule.dst_port.clone());

        let has_ports = (rule.src_port.is_some() || rule.dst_port.is_some()).then_some(true);
        let proto_has_ports =
            (rule.proto.map(|proto| Match::WITH_PORTS.contains(&proto))).or(has_ports);
        let is_ipv6 = match (rule.ethertype, rule.src_ip.or(rule.dst_ip)) {
            (Some(0x0800), _) | (_, Some(IpNet::V4(_))) => Some(false),
            (Some(0x86dd), _) | (_, Some(IpNet::V6(_))) => Some(true),
            _ => None,
        };
        let needs_ip = is_ipv6.is_some() || proto_has_ports.is_some() || rule.dscp.is_some();
        let bars_ip = (rule.ethertype).is_some_and(|ethertype| !MAY_HOLD_IP.contains(&ethertype));
        region.fix(HAS_PORTS, has_ports);
        region.fix(PROTO_HAS_PORTS, proto_has_ports);
        region.fix(IS_IPV6, is_ipv6);
        region.fix(IS_IP, (needs_ip || bars_ip).then_some(needs_ip));
        region
    }

    /// The first and last port of the source (0) or the destination (1).
    pub fn ports(&self, side: usize) -> (u16, u16) {
        let both = self.value[PORTS] >> (32 * side);
        (both as u16, (both >> 16) as u16)
    }

    /// Whether the two share some packets, and each also has packets of its own.
    pub fn partly_overlaps(&self, other: &Self) -> bool {
        self.meets(other) && !self.holds(other) && !other.holds(self)
    }

    pub fn holds(&self, other: &Self) -> bool {
        let holds_ports = |side| {
            let (own, other) = (self.ports(side), other.ports(side));
            own.0 <= other.0 && other.1 <= own.1
        };
        self.shape.fixes_no_more_than(&other.shape) && self.meets(other) && (0..2).all(holds_ports)
    }

    /// The packets that two regions which meet have in common.
    pub fn shared_with(&self, other: &Self) -> Self {
        let mut shared = Self::default();
        shared.shape.mask = from_fn(|word| self.shape.mask[word] | other.shape.mask[word]);
        shared.value = from_fn(|word| self.value[word] | other.value[word]);
        (shared.shape.mask[PORTS], shared.value[PORTS]) = (0, 0);
        for side in 0..2 {
            let (own, other) = (self.ports(side), other.ports(side));
            shared.fix_ports(side, Some(own.0.max(other.0)..=own.1.min(other.1)));
        }
        shared
    }

    fn meets(&self, other: &Self) -> bool {
        let common = |word: usize| self.shape.mask[word] & other.shape.mask[word];
        let ports_meet = |side| {
            let (own, other) = (self.ports(side), other.ports(side));
            own.0 <= other.1 && other.0 <= own.1
        };
        (0..WORDS).all(|word| (self.value[word] ^ other.value[word]) & common(word) == 0)
            && (0..2).all(ports_meet)
    }

    fn fix(&mut self, (word, shift, width): Field, value: Option<impl Into<u64>>) {
        if let Some(value) = value {
            self.shape.mask[word] |= u64::MAX >> (64 - width) << shift;
            self.value[word] |= value.into() << shift;
        }
    }

    fn fix_prefix(&mut self, word: usize, prefix: Option<IpNet>) {
        let (mask, value) = match prefix {
            Some(IpNet::V4(net)) => (
                u128::from(net.netmask().to_bits()) << 96,
                u128::from(net.network().to_bits()) << 96,
            ),
            Some(IpNet::V6(net)) => (net.netmask().to_bits(), net.network().to_bits()),
            None => return,
        };
        (self.shape.mask[word], self.shape.mask[word + 1]) = ((mask >> 64) as u64, mask as u64);
        (self.value[word], self.value[word + 1]) = ((value >> 64) as u64, value as u64);
    }

    fn fix_ports(&mut self, side: usize, ports: Option<RangeInclusive<u16>>) {
        let (first, last) = ports.map_or((0, u16::MAX), RangeInclusive::into_inner);
        self.value[PORTS] |= (u64::from(first) | u64::from(last) << 16) << (32 * side);
        if first == last {
            self.shape.mask[PORTS] |= u64::from(u32::MAX) << (32 * side);
        } else {
            self.shape.ranged[side] = (first, last) != (0, u16::MAX);
        }
    }
}
