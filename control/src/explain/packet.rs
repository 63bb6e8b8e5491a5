//! A packet that is described by the fields of a match.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use etherparse::{IpNumber, Ipv4Header, Ipv6Header};
use ipnet::IpNet;
use shiftplane_switch::Rule;

use crate::spec::Match;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TAG: u16 = 0x8100;
const UDP: u8 = 17;
/// Room for any transport's header.
const PAYLOAD: usize = 32;

/// Each field that the packet has holds one value. Only `in_port` and the MACs may be unknown.
pub(super) struct Packet(pub Match);

impl Packet {
    /// What is left out makes an untagged IPv4 packet, with zeros for its addresses and ports.
    pub fn new(mut described: Match) -> Result<Self, String> {
        let rule = &mut described.rule;
        let addresses = || [rule.src_ip, rule.dst_ip].into_iter().flatten();
        if let Some(prefix) = addresses().find(|net| net.prefix_len() < net.max_prefix_len()) {
            return Err(format!("has one address, not the prefix {prefix}"));
        }
        let ranges = || [&rule.src_port, &rule.dst_port].into_iter().flatten();
        if let Some((low, high)) = ranges().find(|range| range.len() > 1).map(ends) {
            return Err(format!("has one port, not the range {low}-{high}"));
        }
        if rule.inner_vlan.is_some() && rule.vlan.is_none() {
            return Err("has an `inner_vlan` only inside a `vlan`".into());
        }
        let is_ipv6 = addresses().any(|net| net.addr().is_ipv6());
        if rule.vlan.is_some() || rule.pcp.is_some() {
            rule.vlan.get_or_insert(0);
            rule.pcp.get_or_insert(0);
        }
        match *(rule.ethertype).get_or_insert(if is_ipv6 { IPV6 } else { IPV4 }) {
            IPV4 => fill_in_ip(rule, Ipv4Addr::UNSPECIFIED.into()),
            IPV6 => fill_in_ip(rule, Ipv6Addr::UNSPECIFIED.into()),
            _ => {}
        }
        let is_extension = |proto| IpNumber(proto).is_ipv6_ext_header_value();
        let is_payload = |proto| matches!(proto, 50 | 253 | 254);
        let proto = rule.proto.filter(|_| rule.ethertype == Some(IPV6));
        if let Some(proto) = proto.filter(|&proto| is_extension(proto) && !is_payload(proto)) {
            return Err(format!(
                "needs the `proto` that follows IPv6's extension headers, and {proto} is one of them"
            ));
        }
        Ok(Self(described))
    }

    /// The fields of `wanted` that this does not meet.
    pub fn misses(&self, wanted: &Match) -> impl Iterator<Item = &'static str> {
        fn same<T: PartialEq>(wanted: &Option<T>, had: &Option<T>) -> bool {
            wanted.is_none() || wanted == had
        }
        let inside = |net: Option<IpNet>, had: Option<IpNet>| {
            net.is_none_or(|net| had.is_some_and(|had| net.contains(&had)))
        };
        let among = |ports: &Option<RangeInclusive<u16>>, had: &Option<RangeInclusive<u16>>| {
            let port = had.as_ref().map(RangeInclusive::start);
            (ports.as_ref()).is_none_or(|ports| port.is_some_and(|port| ports.contains(port)))
        };
        let (rule, had) = (&wanted.rule, &self.0.rule);
        let mac = |had: Option<[u8; 6]>| had.or(Some([0; 6]));
        let met = [
            same(&wanted.in_port, &self.0.in_port),
            same(&rule.src_mac, &mac(had.src_mac)),
            same(&rule.dst_mac, &mac(had.dst_mac)),
            same(&rule.ethertype, &had.ethertype),
            same(&rule.vlan, &had.vlan),
            same(&rule.inner_vlan, &had.inner_vlan),
            same(&rule.pcp, &had.pcp),
            inside(rule.src_ip, had.src_ip),
            inside(rule.dst_ip, had.dst_ip),
            same(&rule.dscp, &had.dscp),
            same(&rule.proto, &had.proto),
            among(&rule.src_port, &had.src_port),
            among(&rule.dst_port, &had.dst_port),
        ];
        (Match::KEYS.into_iter().zip(met)).filter_map(|(key, met)| (!met).then_some(key))
    }

    pub fn frame(&self) -> Vec<u8> {
        let rule = &self.0.rule;
        let mut frame = ([rule.dst_mac, rule.src_mac].map(Option::unwrap_or_default)).concat();
        let outer = (rule.vlan).map(|id| id | u16::from(rule.pcp.unwrap_or(0)) << 13);
        for tag in [outer, rule.inner_vlan].into_iter().flatten() {
            frame.extend([VLAN_TAG, tag].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(rule.ethertype.unwrap_or(IPV4).to_be_bytes());
        frame.extend(ip_header(rule));
        let end = frame.len() + PAYLOAD;
        for port in [&rule.src_port, &rule.dst_port].into_iter().flatten() {
            frame.extend(port.start().to_be_bytes());
        }
        frame.resize(end, 0);
        frame
    }
}

fn ends(range: &RangeInclusive<u16>) -> (u16, u16) {
    (*range.start(), *range.end())
}

fn fill_in_ip(rule: &mut Rule, unspecified: IpAddr) {
    rule.src_ip.get_or_insert(unspecified.into());
    rule.dst_ip.get_or_insert(unspecified.into());
    rule.dscp.get_or_insert(0);
    if Match::WITH_PORTS.contains(rule.proto.get_or_insert(UDP)) {
        rule.src_port.get_or_insert(0..=0);
        rule.dst_port.get_or_insert(0..=0);
    }
}

fn ip_header(rule: &Rule) -> Vec<u8> {
    let (dscp, proto) = (rule.dscp.unwrap_or(0), IpNumber(rule.proto.unwrap_or(UDP)));
    match (rule.src_ip, rule.dst_ip) {
        (Some(IpNet::V4(source)), Some(IpNet::V4(destination))) => {
            let header = Ipv4Header {
                dscp: dscp.try_into().expect("a match's DSCP has six bits"),
                total_len: (Ipv4Header::MIN_LEN + PAYLOAD) as u16,
                protocol: proto,
                source: source.addr().octets(),
                destination: destination.addr().octets(),
                ..Ipv4Header::default()
            };
            header.to_bytes().to_vec()
        }
        (Some(IpNet::V6(source)), Some(IpNet::V6(destination))) => {
            let header = Ipv6Header {
                traffic_class: dscp << 2,
                payload_length: PAYLOAD as u16,
                next_header: proto,
                source: source.addr().octets(),
                destination: destination.addr().octets(),
                ..Ipv6Header::default()
            };
            header.to_bytes().to_vec()
        }
        _ => Vec::new(),
    }
}
