//! Random frames and rules, drawn from few enough values that they often meet.

use std::net::IpAddr;

use etherparse::{LaxIpSlice, PacketBuilder};
use ipnet::IpNet;
use rand::seq::IndexedRandom;
use rand::{Rng, rngs::SmallRng};
use shiftplane_switch::{PortId, Rule};

const MACS: [[u8; 6]; 3] = [[2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2], [0; 6]];
const VLANS: [u16; 3] = [0, 7, 4095];
const PORTS: [u16; 6] = [0, 5003, 5004, 5100, 5101, 65535];
const PROTOS: [u8; 4] = [1, 6, 17, 132];
const DSCPS: [u8; 3] = [0, 46, 63];
const IPV4: [&str; 3] = ["192.0.2.1", "192.0.2.200", "32.1.13.184"];
const IPV6: [&str; 4] = [
    "2001:db8::1",
    "2001:db8::2",
    "2001:db8:0:1::1",
    "c000:201::",
];

fn one_of<T: Copy>(random: &mut SmallRng, values: &[T]) -> T {
    *values.choose(random).unwrap()
}

fn address(random: &mut SmallRng, ipv6: bool) -> IpAddr {
    one_of(random, if ipv6 { &IPV6 } else { &IPV4 })
        .parse()
        .unwrap()
}

fn sometimes<T>(random: &mut SmallRng, value: impl FnOnce(&mut SmallRng) -> T) -> Option<T> {
    random.random_bool(0.16).then(|| value(random))
}

pub fn random_rule(random: &mut SmallRng) -> Rule {
    let prefix = |random: &mut SmallRng| {
        let ipv6 = random.random();
        let lengths: &[u8] = if ipv6 {
            &[0, 32, 33, 64, 127, 128]
        } else {
            &[0, 24, 25, 32]
        };
        IpNet::new(address(random, ipv6), one_of(random, lengths))
            .unwrap()
            .trunc()
    };
    let ports = |random: &mut SmallRng| {
        let (a, b) = (one_of(random, &PORTS), one_of(random, &PORTS));
        a.min(b)..=a.max(b)
    };
    Rule {
        in_port: sometimes(random, |random| PortId(random.random_range(0..2))),
        src_mac: sometimes(random, |random| one_of(random, &MACS)),
        dst_mac: sometimes(random, |random| one_of(random, &MACS)),
        ethertype: sometimes(random, |random| one_of(random, &[0x0800, 0x86dd, 0x88b5])),
        vlan: sometimes(random, |random| one_of(random, &VLANS)),
        inner_vlan: sometimes(random, |random| one_of(random, &VLANS)),
        pcp: sometimes(random, |random| one_of(random, &[0, 5])),
        src_ip: sometimes(random, prefix),
        dst_ip: sometimes(random, prefix),
        dscp: sometimes(random, |random| one_of(random, &DSCPS)),
        proto: sometimes(random, |random| one_of(random, &PROTOS)),
        src_port: sometimes(random, ports),
        dst_port: sometimes(random, ports),
    }
}

/// An untagged UDP frame. Its addresses must be of one family.
pub fn udp([src, dst]: [IpAddr; 2], [src_port, dst_port]: [u16; 2]) -> Vec<u8> {
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6]);
    let builder = match (src, dst) {
        (IpAddr::V4(src), IpAddr::V4(dst)) => builder.ipv4(src.octets(), dst.octets(), 64),
        (IpAddr::V6(src), IpAddr::V6(dst)) => builder.ipv6(src.octets(), dst.octets(), 64),
        _ => panic!("{src} and {dst} are of different families"),
    };
    let mut frame = Vec::new();
    builder
        .udp(src_port, dst_port)
        .write(&mut frame, &[0; 18])
        .unwrap();
    frame
}

/// A frame's bytes, and where its headers end.
pub struct Headers {
    frame: Vec<u8>,
    /// The end of each header that rules can test, with a rule on all the fields up to there.
    pub layers: Vec<(usize, Rule)>,
}

impl Headers {
    pub fn random(random: &mut SmallRng) -> Self {
        let mut rule = Rule {
            in_port: Some(PortId(0)),
            ..Rule::default()
        };
        let mut layers = vec![(0, rule.clone())];
        let macs = [one_of(random, &MACS), one_of(random, &MACS)];
        let mut frame = macs.concat();
        [rule.dst_mac, rule.src_mac] = macs.map(Some);
        layers.push((14, rule.clone()));
        for depth in 0..random.random_range(0..4) {
            frame.extend(one_of(random, &[0x8100_u16, 0x88a8, 0x9100]).to_be_bytes());
            let (vlan, high) = (one_of(random, &VLANS), one_of(random, &[0, 0xa000, 0xb000]));
            frame.extend((vlan | high).to_be_bytes());
            match depth {
                0 => (rule.vlan, rule.pcp) = (Some(vlan), Some((high >> 13) as u8)),
                1 => rule.inner_vlan = Some(vlan),
                _ => continue,
            }
            layers.push((frame.len(), rule.clone()));
        }
        let proto = one_of(random, &PROTOS);
        let ports = [one_of(random, &PORTS), one_of(random, &PORTS)];
        let transport = [ports.map(u16::to_be_bytes).concat(), vec![0; 20]].concat();
        let fragment_offset = one_of(random, &[0, 0, 0, 185]);
        let (ethertype, network): (u16, _) = match random.random_range(0..7) {
            0 => (0x88b5, Vec::new()),
            1..4 => (
                0x0800,
                ipv4(random, proto, fragment_offset, transport.len()),
            ),
            _ => (
                0x86dd,
                ipv6(random, proto, fragment_offset, transport.len()),
            ),
        };
        frame.extend(ethertype.to_be_bytes());
        rule.ethertype = Some(ethertype);
        layers.push((frame.len(), rule.clone()));
        if let Ok((ip, _)) = LaxIpSlice::from_slice(&network) {
            rule.src_ip = Some(ip.source_addr().into());
            rule.dst_ip = Some(ip.destination_addr().into());
            let is_ipv4 = ip.ipv4().is_some();
            if !is_ipv4 {
                layers.push((frame.len() + 40, rule.clone()));
            }
            rule.proto = Some(proto);
            layers.push((
                frame.len() + if is_ipv4 { 20 } else { network.len() },
                rule.clone(),
            ));
            if proto != 1 && !ip.is_fragmenting_payload() {
                [rule.src_port, rule.dst_port] = ports.map(|port| Some(port..=port));
                layers.push((frame.len() + network.len() + 4, rule));
            }
        }
        let frame = [frame, network, transport].concat();
        Self { frame, layers }
    }

    pub fn frame(&self) -> Vec<u8> {
        self.frame.clone()
    }
}

fn addresses(random: &mut SmallRng, ipv6: bool) -> Vec<u8> {
    let mut octets = || match address(random, ipv6) {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    [octets(), octets()].concat()
}

fn ipv4(random: &mut SmallRng, proto: u8, fragment_offset: u16, payload: usize) -> Vec<u8> {
    let words = one_of(random, &[5_u8, 5, 6, 15]);
    let mut header = vec![
        0x40 | words,
        one_of(random, &DSCPS) << 2 | random.random_range(0..4),
    ];
    header.extend((u16::from(words) * 4 + payload as u16).to_be_bytes());
    header.extend([0, 1]);
    header.extend((fragment_offset | one_of(random, &[0, 0x2000, 0x4000])).to_be_bytes());
    header.extend([64, proto, 0, 0]);
    header.extend(addresses(random, false));
    header.resize(usize::from(words) * 4, 1);
    header
}

fn ipv6(random: &mut SmallRng, proto: u8, fragment_offset: u16, payload: usize) -> Vec<u8> {
    // Built from the last extension header to the first, each a type and its bytes after `next`.
    let [high, low] = (fragment_offset << 3 | random.random_range(0..2)).to_be_bytes();
    let fragment = (44, vec![0, high, low, 0, 0, 0, 9]);
    let authentication = (51, [vec![2], vec![0; 14]].concat());
    let options = (60, [vec![1, 1, 12], vec![0; 12]].concat());
    let (routing, hop_by_hop) = ((43, vec![0; 7]), (0, vec![0, 1, 4, 0, 0, 0, 0]));
    let (mut next, mut extensions) = (proto, Vec::new());
    for (kind, body) in [fragment, authentication, options, routing, hop_by_hop] {
        if random.random_bool(0.25) || (kind == 44 && fragment_offset > 0) {
            extensions = [vec![next], body, extensions].concat();
            next = kind;
        }
    }
    let first_word =
        6 << 28 | u32::from(one_of(random, &DSCPS)) << 22 | random.random_range(0..1 << 22);
    let mut header = first_word.to_be_bytes().to_vec();
    header.extend(((extensions.len() + payload) as u16).to_be_bytes());
    header.extend([next, 64]);
    [header, addresses(random, true), extensions].concat()
}
